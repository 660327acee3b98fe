"""A bound on the curvature that biases an estimator's weights, under a Gaussian process.

Start at `rule.py`, which runs these steps:

1. `layout.py` groups the rows into cells, which are finest where the effect is estimated.
2. `cells.py` reduces each cell to a mean outcome, from the sums of `moments.py`, and `noise.py`
   estimates the variance of that mean.
3. `units.py` rescales the cells, so that one prior serves data in any units.
4. `pilots.py` puts local polynomial weights on the cells, at many bandwidths. Each such set of
   weights is a *pilot*, and stands in for the estimator's own weights.
5. `posterior.py` says how large each pilot's actual bias may be, under the prior of `prior.py`.
6. `rule.py` turns that into a bound, at the bandwidth that the bound itself would choose.
"""
