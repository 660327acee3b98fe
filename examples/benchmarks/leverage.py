"""Coverage by the largest share of the variance that one row has, and how often that is warned of.

    python leverage.py

Prints three Markdown tables. The first two are of designs that strain the normal approximation.
The third is of default fits to the standard designs of 500 rows.
"""

import sys
import warnings
from pathlib import Path

# A dependency may import a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
import pandas as pd

from sklearn_rdd import OptimizedRD, datasets

# For each strained design and each kind of noise; and for each standard design.
N_DRAWS = 500
N_STANDARD_DRAWS = 300

LEVERAGE_EDGES = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 1]
STANDARD_DESIGNS = ("cct1", "cct2", "cct3", "ik", "noise")

# With these means, the last noise below makes an outcome of zeros and ones.
CONTROL_MEAN = 0.7
TREATED_MEAN = 0.3

# Each has a mean of 0.
NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(size=n) - np.exp(0.5),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n),
    "0/1": lambda rng, n: (rng.random(n) < TREATED_MEAN) - TREATED_MEAN,
}


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def few_rows(rng):
    """Each design gives the scores, the bound, the sample weights and each row's noise scale."""
    return rng.uniform(-1, 1, int(log_uniform(rng, 12, 200))), 1, None, 1


def large_bound(rng):
    return rng.uniform(-1, 1, 500), log_uniform(rng, 10, 1e4), None, 1


def sampling_weights(rng):
    return rng.uniform(-1, 1, 300), 1, rng.lognormal(0, rng.uniform(0.5, 3), 300), 1


def one_extreme_weight(rng):
    x = rng.uniform(-1, 1, 300)
    weight = rng.uniform(1, 2, 300)
    weight[np.abs(x - 0.1).argmin()] = log_uniform(rng, 3, 400)
    return x, 1, weight, 1


def precisions(rng):
    weight = rng.lognormal(0, 1, 500)
    return rng.uniform(-1, 1, 500), 1, weight, weight**-0.5


DESIGNS = (few_rows, large_bound, sampling_weights, one_extreme_weight, precisions)


def fit_and_listen(estimator, x, y, **given):
    """The fit, and whether it warned of one row's share."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = estimator.fit(x, y, **given)
    return fit, any("One row accounts for" in str(warning.message) for warning in caught)


def strained_trial(rng, design, noise):
    x, bound, weight, scale = design(rng)
    while min((x < 0).sum(), (x >= 0).sum()) < 3:
        x, bound, weight, scale = design(rng)

    # The arms are skewed in opposite directions, so that their skews add up in the estimate.
    errors = np.sign(x) * scale * NOISES[noise](rng, len(x))
    y = np.where(x >= 0, TREATED_MEAN, CONTROL_MEAN) + errors
    if noise == "0/1" and design is not precisions:
        y = np.rint(y)
    fit, is_warned = fit_and_listen(OptimizedRD(bound=bound), x, y, sample_weight=weight)

    # The mean is flat, so add the largest bias, of either sign: no allowance is then to spare.
    errors = fit.estimate_ - (TREATED_MEAN - CONTROL_MEAN) + np.array([-1, 1]) * fit.max_bias_
    return {
        "design": design.__name__.replace("_", " "),
        "noise": noise,
        "leverage": fit.max_leverage_,
        "coverage": 100 * np.mean(np.abs(errors) <= fit.half_width_),
        "verdict": "warned" if is_warned else "silent",
    }


def standard_trial(rng, design):
    data = datasets.make_sharp(500, design=design, random_state=rng)
    fit, is_warned = fit_and_listen(OptimizedRD(), data.X, data.y)
    low, high = fit.conf_int_
    return {
        "design": design,
        "coverage": 100 * (low <= data.effect <= high),
        "leverage above 0.1": 100 * (fit.max_leverage_ > 0.1),
        "warned": 100 * is_warned,
    }


def print_table(table):
    print("| " + " | ".join([str(table.index.name), *map(str, table.columns)]) + " |")
    print("|---" * (1 + table.shape[1]) + "|")
    for label, row in table.iterrows():
        print("| " + " | ".join([str(label), *map(str, row)]) + " |")
    print()


def coverage_by(draws, rows, columns):
    """Each cell has the coverage, and in brackets the number of draws."""
    cells = draws.groupby([rows, columns], observed=True)["coverage"]
    return cells.agg(lambda own: f"{own.mean():.1f} ({len(own)})").unstack(fill_value="")


def main():
    strained = pd.DataFrame(
        strained_trial(np.random.default_rng([seed, i, j]), design, noise)
        for i, design in enumerate(DESIGNS)
        for j, noise in enumerate(NOISES)
        for seed in range(N_DRAWS)
    )

    # One extreme weight is often read as a precision, and the leverage then understates its share.
    read_rightly = strained[strained["design"] != "one extreme weight"]
    leverage = pd.cut(read_rightly["leverage"], LEVERAGE_EDGES)
    print_table(coverage_by(read_rightly, leverage, "noise"))
    print_table(coverage_by(strained, "design", "verdict"))

    standard = pd.DataFrame(
        standard_trial(np.random.default_rng(seed), design)
        for design in STANDARD_DESIGNS
        for seed in range(N_STANDARD_DRAWS)
    )
    print_table(standard.groupby("design").mean().round(1))


if __name__ == "__main__":
    main()
