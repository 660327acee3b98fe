"""Kinks beside rdrobust, and learned covariate adjustment.

    python checks.py [kinks] [learning]

Needs the extra `benchmarks`. Each prints a Markdown table.
"""

import contextlib
import io
import sys
import warnings
from pathlib import Path

# rdrobust's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
from joblib import Parallel, delayed
from rdrobust import rdrobust
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.neighbors import KNeighborsRegressor

from sklearn_rdd import CrossFitted, OptimizedRD, datasets

# The numbers of draws behind each row of the two tables.
N_KINK_DRAWS = 500
N_LEARNING_DRAWS = 300


def quietly(function, *arguments):
    """Keep warnings, and whatever the peers print, out of the table."""
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments)


def simulate(trial, n_draws, *arguments):
    """The results of `trial(rng, *arguments)` for each seed, stacked along a new first axis."""
    generators = (np.random.default_rng(seed) for seed in range(n_draws))
    tasks = (delayed(quietly)(trial, rng, *arguments) for rng in generators)
    return np.array(Parallel(n_jobs=-1)(tasks), dtype=float)


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def kink_trial(rng, design, n):
    """For our interval and then rdrobust's: whether it covers the kink, and its width."""
    data = datasets.make_sharp(n, design=design, random_state=rng)
    ours = OptimizedRD(derivative=1).fit(data.X, data.y).conf_int_
    theirs = rdrobust(data.y, data.X[:, 0], deriv=1).ci.loc["Robust"]
    return [(low <= data.kink <= high, high - low) for low, high in (ours, theirs)]


def kinks():
    print_row("design, n", "coverage / width", "rdrobust")
    for n in (1000, 10_000):
        for design in ("cct1", "cct2", "cct3", "ik", "noise"):
            # Of shape (draws, 2 methods, 2 measures).
            trials = simulate(kink_trial, N_KINK_DRAWS, design, n)
            by_method = trials.mean(axis=0)
            cells = [f"{100 * coverage:.1f} / {width:.3g}" for coverage, width in by_method]
            print_row(f"{design}, {n:,}", *cells)


def learning_trial(rng, adjustment):
    """Whether the interval covers, and its width, with three covariates that act non-linearly."""
    n = 2000
    effect = 1
    x = rng.normal(size=n)
    Z = rng.uniform(-1, 1, (n, 3))

    # The second derivative is 0.2 among controls and -0.8 among the treated: the bound is true.
    mean_given_x = 0.1 * x**2 + (x >= 0) * (effect - 0.5 * x**2)
    covariate_part = (Z + 2 * Z**2 + 3 * Z**3 + 4 * Z**4).sum(axis=1)
    y = mean_given_x + covariate_part + rng.normal(0, 0.2, n)

    rd = OptimizedRD(running=0, covariates="remainder", bound=0.8, adjustment=adjustment)
    rd.fit(np.column_stack([x, Z]), y)

    covers = abs(rd.estimate_ - effect) <= rd.half_width_
    return covers, 2 * rd.half_width_


def learning():
    adjustments = {
        "linear balance": None,
        "boosting": CrossFitted(HistGradientBoostingRegressor()),
        "one nearest neighbour, which memorises": CrossFitted(KNeighborsRegressor(n_neighbors=1)),
    }

    print_row("adjustment", "coverage", "mean width")
    for name, adjustment in adjustments.items():
        coverage, width = simulate(learning_trial, N_LEARNING_DRAWS, adjustment).mean(axis=0)
        print_row(name, f"{100 * coverage:.1f}", f"{width:.3f}")


BENCHMARKS = {"kinks": kinks, "learning": learning}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
