"""Seeded data whose noise is awkward, and data whose noise is plain. The effect is 1 throughout.

Each function gives an estimator's parameters, X, y and the further arguments of fit.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_rdd import GaussianProcessBound


def units(rng, n=1000):
    x = rng.uniform(-1, 1, n)
    return x, (x >= 0) + x**2 / 2 + rng.normal(size=n)


def repeated_rows(rng):
    x, y = units(rng, 500)
    unit = np.repeat(np.arange(len(x)), rng.integers(1, 6, len(x)))
    return {"bound": 1}, x[unit], y[unit], {"clusters": unit}


def schools(rng):
    school = np.repeat(np.arange(300), 6)
    x, y = units(rng, 300)
    y = y[school] + 0.1 * rng.normal(size=len(school))
    return {"bound": 1}, x[school], y, {"clusters": school}


def daily(rng, rho=0.8):
    days = pd.Series(pd.date_range("2015-01-01", periods=2000), name="day")
    y = (days >= "2017-10-01") + lfilter([1], [1, -rho], rng.normal(size=len(days)))
    return {"cutoff": "2017-10-01", "bound": 1e-5}, days, y, {"clusters": days.dt.to_period("M")}


def weighted(rng, are_precisions=False, variance="auto"):
    x, weight = rng.uniform(-1, 1, 2000), rng.lognormal(0, 1.2, 2000)
    y = (x >= 0) + rng.normal(size=len(x)) / (np.sqrt(weight) if are_precisions else 1)
    return {"bound": 0.5, "variance": variance}, x, y, {"sample_weight": weight}


def cell_means(rng):
    months = rng.integers(-20, 20, 2000)
    y = pd.Series((months >= 0) + rng.normal(size=len(months)))
    cells = y.groupby(months).agg(["mean", "size", "var"])
    given = {"sample_weight": cells["size"], "noise_variance": cells["var"]}
    return {"bound": 0.002}, cells.index, cells["mean"], given


def school_covariates(rng, variance="auto"):
    school = np.repeat(np.arange(80), 4)
    X = np.c_[rng.uniform(-1, 1, 80), rng.normal(size=(80, 16))][school]
    y = (X[:, 0] >= 0) + rng.normal(size=80)[school] + rng.normal(size=len(school))
    design = {"bound": 0, "running": 0, "covariates": "remainder", "variance": variance}
    return design, X, y, {"clusters": school}


def pair_effects(rng, variance="auto"):
    pair = np.tile(np.arange(100), 2)
    x = rng.uniform(0, 1, 200) * np.repeat([-1, 1], 100)
    y = (x >= 0) + 3 * rng.normal(size=100)[pair] + rng.normal(size=200)
    X = pd.DataFrame({"x": x, "pair": pd.Categorical(pair)})
    return {"running": "x", "covariates": ["pair"], "bound": 0, "variance": variance}, X, y, {}


def plain(rng, score, outcome, n=2000):
    x = rng.uniform(-1, 1, n)
    x = {"continuous": x, "rounded": np.round(x, 2), "coarse": np.floor(10 * x) / 10}[score]
    mean = 0.3 + 0.1 * x + 0.1 * x**2 + 0.2 * (x >= 0)
    if outcome == "normal":
        return x, 5 * mean + rng.normal(size=n)
    if outcome == "skewed":
        return x, 5 * mean + rng.lognormal(size=n)
    if outcome == "counts":
        return x, rng.poisson(5 * mean)
    return x, rng.random(n) < mean * {"binary": 1, "rare": 0.1}[outcome]


def panel(rng, share_seen=1.0, level_sd=8.0):
    """The units' levels dwarf a mean that bends near the cutoff."""
    day, unit = np.tile(np.arange(-50, 50), 40), np.repeat(np.arange(40), 100)
    levels = level_sd * rng.normal(size=40)[unit]
    y = (day >= 0) + 1.5 * np.cos(day / 6 + 1) + levels + rng.normal(size=len(day))
    is_seen = rng.random(len(day)) < share_seen
    return {"bound": GaussianProcessBound()}, day[is_seen], y[is_seen], {"clusters": unit[is_seen]}


def two_way(rng, n_periods=60, shock_sd=0.3):
    """Each unit has a level and an effect of its own, and each period a shock."""
    period, unit = np.tile(np.arange(n_periods), 50), np.repeat(np.arange(50), n_periods)
    x = period - n_periods // 2
    levels, effects = rng.normal(size=(2, 50))[:, unit]
    shocks = shock_sd * rng.normal(size=n_periods)[period]
    y = (x >= 0) * (1 + effects) + levels + shocks + rng.normal(size=len(x))
    return {"bound": 0.001}, x, y, {"clusters": np.column_stack([unit, period])}


def steep_table(rng):
    """Cell means with counts and no variances, on a steep line that bends as far as it may."""
    x, counts = np.arange(-20, 20) + 0.5, rng.integers(300, 1500, 40)
    y = (x > 0) + 0.3 * x + 0.0005 * x * abs(x) + rng.normal(size=40) / np.sqrt(counts)
    return {"bound": 0.001}, x, y, {"sample_weight": counts}
