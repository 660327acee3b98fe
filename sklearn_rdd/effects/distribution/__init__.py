"""Effects on the outcome's distribution at the cutoff: on its quantiles, and on P(y ≤ t).

Each arm's distribution function F(t | x) is the mean of an indicator, 1{y ≤ t}. The assumption is

    |∂²F(t | x) / ∂x²| ≤ R √(F (1 − F))    for every t, with F = F(t | 0).

The bias and the standard error then both scale with √(F (1 − F)), so the weights for the bound R
and unit noise suit every t at once.

    arm.py          one arm's estimated distribution, and the limits of its error
    trend.py        atoms, and the trend that may be taken out of an outcome without them
    fit.py          the bound R, the weights, and the design effect of clusters
    quantiles.py    `quantile_effects`
    thresholds.py   `distribution_effects`
    curve.py        what both return
"""
