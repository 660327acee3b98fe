"""Kinks beside rdrobust, the warning about a named rule, and learned covariate adjustment.

    python checks.py [kinks] [bends] [doubts] [learning]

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

from sklearn_rdd import (
    CrossFitted,
    LocalLinearRD,
    OptimizedRD,
    PartiallyLinearRD,
    PolynomialBound,
    QuadraticBound,
    SplineRidgeBound,
    datasets,
)

# The numbers of draws behind each row of the tables. On bends, the slower methods get fewer.
N_KINK_DRAWS = 200
N_PEER_KINK_DRAWS = 500
N_BEND_DRAWS = {OptimizedRD: 300, LocalLinearRD: 100, rdrobust: 60}
N_DOUBT_DRAWS = 40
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


def judge_kink(method, x, y, kink):
    """Whether the method's interval covers the kink, and its width."""
    if method is rdrobust:
        low, high = rdrobust(y, x, deriv=1).ci.loc["Robust"]
    else:
        low, high = method(derivative=1).fit(x, y).conf_int_
    return low <= kink <= high, high - low


def coverage_and_width(trial, draws_by_method, *design):
    """A table's cell for each method."""
    for method, n_draws in draws_by_method.items():
        coverage, width = simulate(trial, n_draws, method, *design).mean(axis=0)
        yield f"{100 * coverage:.1f} / {width:.3g}"


def kink_trial(rng, method, design, n):
    data = datasets.make_sharp(n, design=design, random_state=rng)
    return judge_kink(method, data.X[:, 0], data.y, data.kink)


# Means with no kink, which bend at the cutoff.
BENDS = {
    "log(1 + exp(12x)) / 12": lambda x: np.logaddexp(0, 12 * x) / 12,
    "exp(−16x²) / 10": lambda x: np.exp(-16 * x**2) / 10,
    "√(x² + 0.04) / 2": lambda x: np.hypot(x, 0.2) / 2,
    "0.2 / (1 + 9x²)": lambda x: 0.2 / (1 + 9 * x**2),
    "log(1 + exp(20x)) / 20": lambda x: np.logaddexp(0, 20 * x) / 20,
}
# Each has a mean, a number of rows and the noise's standard deviation.
BEND_DESIGNS = [
    ("log(1 + exp(12x)) / 12", 3000, 0.1),
    ("log(1 + exp(12x)) / 12", 1000, 0.1),
    ("exp(−16x²) / 10", 3000, 0.1),
    ("√(x² + 0.04) / 2", 1000, 0.05),
    ("0.2 / (1 + 9x²)", 2000, 0.2),
    ("log(1 + exp(20x)) / 20", 5000, 0.05),
]


def bend_trial(rng, method, bend, n, noise_sd):
    x = rng.uniform(-1, 1, n)
    y = BENDS[bend](x) + rng.normal(0, noise_sd, n)
    return judge_kink(method, x, y, kink=0)


def kinks():
    draws_by_method = {OptimizedRD: N_KINK_DRAWS, rdrobust: N_PEER_KINK_DRAWS}

    print_row("design, n", "coverage / width", "rdrobust")
    for n in (1000, 10_000):
        for design in ("cct1", "cct2", "cct3", "ik", "noise"):
            cells = coverage_and_width(kink_trial, draws_by_method, design, n)
            print_row(f"{design}, {n:,}", *cells)


def bends():
    print_row("mean; n; noise sd", *(method.__name__ for method in N_BEND_DRAWS))
    for bend, n, noise_sd in BEND_DESIGNS:
        cells = coverage_and_width(bend_trial, N_BEND_DRAWS, bend, n, noise_sd)
        print_row(f"{bend}; {n:,}; {noise_sd}", *cells)


def doubt_trial(rng, estimator, design):
    """Whether the fit warns about its rule's bound, and whether it covers."""
    data = datasets.make_sharp(5000, design=design, random_state=rng)
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator.fit(data.X, data.y)

    warns = any("under half" in str(warning.message) for warning in caught)
    return warns, abs(estimator.estimate_ - data.effect) <= estimator.half_width_


def doubts():
    estimators = {
        "quartic": OptimizedRD(bound=PolynomialBound()),
        "quadratic": OptimizedRD(bound=QuadraticBound()),
        "spline": OptimizedRD(bound=SplineRidgeBound()),
        "partially linear": PartiallyLinearRD(),
    }

    print_row("design", *estimators)
    for design in ("noise", "cct1", "cct2", "cct3", "ik", "tails"):
        cells = []
        for estimator in estimators.values():
            warned, covered = simulate(doubt_trial, N_DOUBT_DRAWS, estimator, design).mean(axis=0)
            cells.append(f"{100 * warned:.0f} / {100 * covered:.0f}")
        print_row(design, *cells)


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


BENCHMARKS = {"kinks": kinks, "bends": bends, "doubts": doubts, "learning": learning}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
