"""Coverage and width of `effect_change`, beside the difference of two fits and beside rdhte.

    python change.py [draws] [part of a design's name]

Prints a Markdown table of the coverage and the mean half-width.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

# A dependency may import a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
import pandas as pd

from sklearn_rdd import (
    GaussianProcessBound,
    OptimizedRD,
    PolynomialBound,
    effect_change,
    effects_by_group,
)

N_DRAWS = 200
N_ROWS = 4000
NOISE = 0.1295
CHANGE = 0.1


def lee(x):
    """The first mean of Calonico, Cattaneo and Titiunik (2014)."""
    left = np.polyval([7.33, 21.54, 20.21, 7.18, 1.27, 0.48], x)
    right = np.polyval([3.56, -9.01, 7.99, -3.00, 0.84, 0.52], x)
    return np.where(x < 0, left, right)


def ludwig_miller(x):
    """Their second, which bends far more."""
    left = np.polyval([0.03, 0.23, 1.45, 3.28, 2.30, 3.71], x)
    right = np.polyval([9.83, -45.02, 74.30, -54.81, 18.49, 0.26], x)
    return np.where(x < 0, left, right)


def scores(rng, n_rows=N_ROWS):
    return 2 * rng.beta(2, 4, n_rows) - 1


def table(rng, x, by, level=lee, bend=0.0, noise=NOISE, **columns):
    """The change is a line and a jump, and `bend` adds the curvature that biases a fit most."""
    change = 0.2 * x + CHANGE * (x >= 0) + bend * x * np.abs(x) / 2
    y = level(x) + by * change + noise * rng.normal(size=len(x))
    return pd.DataFrame({"x": x, "by": by, "y": y, **columns})


def periods(rng, **options):
    return table(rng, scores(rng), np.arange(N_ROWS) % 2, **options)


def unshared(rng):
    """The first period is flat, so the change has all the curvature of Lee's mean."""
    df = periods(rng, level=np.zeros_like)
    return df.assign(y=df["y"] + df["by"] * (lee(df["x"]) - 0.04 * (df["x"] >= 0)))


def uneven_periods(rng):
    """The later period is rare, noisier, and commoner at high scores."""
    x = scores(rng)
    by = (rng.random(N_ROWS) < 0.2 + 0.15 * x).astype(int)
    return table(rng, x, by, noise=NOISE * (1 + by))


def few_values(rng):
    return table(rng, (np.floor(10 * scores(rng)) + 0.5) / 10, np.arange(N_ROWS) % 2)


def weighted(rng):
    return periods(rng).assign(weight=rng.lognormal(0, 0.7, N_ROWS))


def clustered(rng):
    """Each of 80 regions has a shock for each period and arm."""
    df = periods(rng).assign(unit=rng.integers(0, 80, N_ROWS))
    shocks = 0.5 * NOISE * rng.normal(size=(80, 2, 2))
    return df.assign(y=df["y"] + shocks[df["unit"], df["by"], (df["x"] >= 0).astype(int)])


def panel(rng):
    """Units have levels of their own and drifting scores, and a tenth of the rows are lost."""
    n_units = N_ROWS // 4
    unit = np.repeat(np.arange(n_units), 4)
    by = np.tile([0, 0, 1, 1], n_units)
    x = scores(rng, n_units)[unit] + 0.01 * rng.normal(size=(n_units, 2))[unit, by]

    df = table(rng, x, by, unit=unit)
    df["y"] += NOISE * (rng.normal(size=n_units)[unit] + rng.normal(size=(n_units, 2))[unit, by])
    return df[rng.random(N_ROWS) < 0.9]


def two_way(rng):
    """200 units by 40 years, with a shock for each unit and period, and each year and arm."""
    unit, year = np.divmod(np.arange(200 * 40), 40)
    by = (year >= 20).astype(int)
    x = scores(rng, len(unit))

    df = table(rng, x, by, unit=unit, year=year)
    arm = (x >= 0).astype(int)
    shocks = rng.normal(size=(200, 2, 2))[unit, by, arm] + 0.5 * rng.normal(size=(40, 2))[year, arm]
    return df.assign(y=df["y"] + 0.5 * NOISE * shocks)


def continuous(rng, **options):
    x = scores(rng)
    return table(rng, x, rng.normal(size=N_ROWS) + x, **options)


def skewed(rng):
    """The noise grows with a skewed moderator."""
    by = rng.exponential(size=N_ROWS)
    return table(rng, scores(rng), by, noise=NOISE * np.sqrt(0.2 + by))


def not_linear(rng):
    """The level and the effect gain a square, which leaves their best lines' slopes as they are."""
    df = table(rng, scores(rng), rng.normal(size=N_ROWS))
    return df.assign(y=df["y"] + 0.1 * df["by"] ** 2 * (1 + (df["x"] >= 0)))


def population(rng, is_effect_concave=False):
    """The outcome follows the logarithm of a lognormal moderator, in both arms or in one."""
    x = scores(rng)
    by = rng.lognormal(size=N_ROWS)

    # The logarithm's best line has the slope 1 / (√e (e − 1)), which is taken out.
    beyond_line = np.log(by) - by / (np.sqrt(np.e) * (np.e - 1))
    df = table(rng, x, by)
    return df.assign(y=df["y"] + 0.5 * beyond_line * ((x >= 0) | (not is_effect_concave)))


# Each with the roles that it needs.
DESIGNS = {
    "two periods, Lee's mean": (periods, {}),
    "two periods, Ludwig and Miller's": (partial(periods, level=ludwig_miller), {}),
    "two periods, a curved change": (partial(periods, bend=4), {}),
    "two periods, no shared curve": (unshared, {}),
    "a rare and noisy period": (uneven_periods, {}),
    "20 values of the score": (few_values, {}),
    "sampling weights": (weighted, {"sample_weight": "weight"}),
    "80 clusters": (clustered, {"clusters": "unit"}),
    "an unbalanced panel": (panel, {"clusters": "unit"}),
    "two-way clusters": (two_way, {"clusters": ["unit", "year"]}),
    "a moderator": (continuous, {}),
    "a moderator, a curved change": (partial(continuous, bend=4), {}),
    "a skewed moderator": (skewed, {}),
    "a moderator, not linear": (not_linear, {}),
    "lognormal, the level in its logarithm": (population, {}),
    "lognormal, the effect in its logarithm": (partial(population, is_effect_concave=True), {}),
}


def changed(df, **parameters):
    rd = OptimizedRD(running="x", outcome="y", **parameters)
    return effect_change(rd, df, by="by").conf_int_


def combined(df, **parameters):
    rd = OptimizedRD(running="x", outcome="y", **parameters)
    return effects_by_group(rd, df, groups="by").combine({1: 1, 0: -1}).conf_int_


def by_rdhte(df):
    from rdhte import rdhte

    fit = rdhte(df["y"].to_numpy(), df["x"].to_numpy(), covs_hte=df["by"].to_numpy())
    return fit.ci_rb[1]


PROCESS = {"`combine`, `GaussianProcessBound`": partial(combined, bound=GaussianProcessBound())}
OTHER_METHODS = {
    "two periods, Lee's mean": {
        **PROCESS,
        "`combine`, default bound": combined,
        "`effect_change`, `PolynomialBound`": partial(changed, bound=PolynomialBound()),
    },
    "two periods, Ludwig and Miller's": PROCESS,
    "a moderator": {"rdhte": by_rdhte},
    "a moderator, a curved change": {"rdhte": by_rdhte},
    "lognormal, the level in its logarithm": {"rdhte": by_rdhte},
    "lognormal, the effect in its logarithm": {"rdhte": by_rdhte},
}


def measure(method, draw, n_draws):
    intervals = [method(draw(np.random.default_rng(seed))) for seed in range(n_draws)]
    low, high = np.transpose(intervals)
    covers = (low <= CHANGE) & (high >= CHANGE)
    return f"{covers.mean():.1%} | {np.mean(high - low) / 2:.3f}"


def main(n_draws=N_DRAWS, part=""):
    warnings.simplefilter("ignore")
    print("| design | method | coverage | half-width |")
    print("|---|---|---|---|")

    for name, (draw, roles) in DESIGNS.items():
        if part not in name:
            continue
        methods = {"`effect_change`": partial(changed, **roles), **OTHER_METHODS.get(name, {})}
        for label, method in methods.items():
            print(f"| {name} | {label} | {measure(method, draw, int(n_draws))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
