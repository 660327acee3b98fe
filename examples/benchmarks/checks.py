"""The density test beside rddensity, kinks beside rdrobust, and learned covariate adjustment.

    python checks.py [density] [kinks] [learning]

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
from causaldata import gov_transfers_density
from joblib import Parallel, delayed
from rddensity import rddensity
from rdrobust import rdrobust
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.neighbors import KNeighborsRegressor

from sklearn_rdd import CrossFitted, OptimizedRD, datasets, density_test

# The numbers of draws behind each row of the three tables.
N_DENSITY_DRAWS = 400
N_KINK_DRAWS = 500
N_LEARNING_DRAWS = 300

SIGNIFICANCE_LEVEL = 0.05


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


def sorted_across(rng, n, share, within):
    """A share of the units that are `within` this far below the cutoff move as far above it."""
    x = rng.normal(size=n)
    is_just_below = (-within < x) & (x < 0)
    moves = is_just_below & (rng.random(n) < share)
    return np.where(moves, -x, x)


def heaped(rng):
    """A tenth of the scores are rounded to a multiple of 5, on both sides of the cutoff."""
    x = rng.normal(3, 20, 5000)
    is_rounded = rng.random(len(x)) < 0.1
    return np.where(is_rounded, 5 * np.round(x / 5), x)


# How each score is drawn. Only those named "sorting" have a density that jumps at the cutoff.
SCORES = {
    "normal, 500": lambda rng: rng.normal(size=500),
    "normal off centre, 5,000": lambda rng: rng.normal(1, 1, 5000),
    "uniform, 2,000": lambda rng: rng.uniform(-1, 1, 2000),
    "beta, 2,000": lambda rng: 2 * rng.beta(2, 4, 2000) - 1,
    "lognormal, 5,000": lambda rng: rng.lognormal(size=5000) - 1,
    "exponential, 2,000": lambda rng: rng.exponential(size=2000) - 0.5,
    "Student's t, 5,000": lambda rng: rng.standard_t(2, 5000) - 0.5,
    "two modes, 5,000": lambda rng: rng.normal(size=5000) + rng.choice([-1.2, 2], 5000),
    "coarse lattice, 10,000": lambda rng: np.floor(rng.normal(2, 6, 10_000)),
    "heaped, 5,000": heaped,
    "whole numbers, heaped, 5,000": lambda rng: np.rint(heaped(rng)),
    "sorting: 20% within 0.2, 5,000": lambda rng: sorted_across(rng, 5000, share=0.2, within=0.2),
    "sorting: 30% within 0.5, 2,000": lambda rng: sorted_across(rng, 2000, share=0.3, within=0.5),
    "sorting: 50% within 0.1, 2,000": lambda rng: sorted_across(rng, 2000, share=0.5, within=0.1),
    "sorting: 15% of all, 5,000": lambda rng: sorted_across(rng, 5000, share=0.15, within=np.inf),
}


def p_values(x):
    ours = density_test(OptimizedRD(), x).p_value_
    theirs = rddensity(x).test["p_jk"]
    return ours, theirs


def density_trial(rng, draw_scores):
    return p_values(draw_scores(rng))


def density():
    print_row("score, n", "rejected at 5%", "by rddensity")
    for name, draw_scores in SCORES.items():
        is_rejected = simulate(density_trial, N_DENSITY_DRAWS, draw_scores) < SIGNIFICANCE_LEVEL
        ours, theirs = 100 * is_rejected.mean(axis=0)
        print_row(name, f"{ours:.1f}", f"{theirs:.1f}")

    real_scores = {
        "Senate": datasets.fetch_senate().X["demmv"],
        "mayors": datasets.fetch_turkish_mayors().X["X"],
        "government transfers": gov_transfers_density.load_pandas().data["Income_Centered"],
    }
    for name, x in real_scores.items():
        ours, theirs = quietly(p_values, x.to_numpy(float))
        print_row(f"{name}: p-value", f"{ours:.2g}", f"{theirs:.2g}")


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


BENCHMARKS = {"density": density, "kinks": kinks, "learning": learning}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
