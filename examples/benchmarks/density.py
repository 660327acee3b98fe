"""The density test's size and power, beside rddensity's.

    python density.py [draws] [pattern for the names of the scores]

Needs the extra `benchmarks`. Prints Markdown tables.
"""

import re
import sys
import warnings
from pathlib import Path

# A peer's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
from causaldata import gov_transfers_density
from rddensity import rddensity

from sklearn_rdd import OptimizedRD, datasets, density_test

# The draws for a size. A power needs less precision, and gets a quarter of them.
N_DRAWS = 200
N_UNITS = 5000
SIGNIFICANCE_LEVEL = 0.05


def mirrored(rng, x, share, within):
    """A share of the units that are `within` this far below the cutoff move as far above it."""
    moves = (-within < x) & (x < 0) & (rng.random(len(x)) < share)
    return np.where(moves, -x, x)


def moved(rng, x, share, low, to):
    """A share of the units from `low` up to the cutoff move to one value."""
    moves = (low <= x) & (x < 0) & (rng.random(len(x)) < share)
    return np.where(moves, to, x)


def rounded(rng, x, share, step):
    return np.where(rng.random(len(x)) < share, step * np.round(x / step), x)


def normal(rng, sorts, n=N_UNITS, share=0.2):
    return mirrored(rng, rng.normal(3, 20, n), share * sorts, within=5)


def marks(rng, sorts, n_items):
    """Right answers beyond the 60% that pass. Some who are one short are passed."""
    right = rng.binomial(n_items, rng.beta(6, 4, N_UNITS))
    return moved(rng, right - 0.6 * n_items, 0.25 * sorts, low=-1, to=0)


def working_days(rng, sorts):
    """The cutoff is a Monday."""
    day = np.floor(normal(rng, sorts))
    return day + 2 * (day // 5)


def log_of_count(rng, sorts):
    staff = 1 + rng.negative_binomial(3, 0.1, N_UNITS)
    return np.log1p(moved(rng, staff - 25.0, 0.3 * sorts, low=-2, to=0) / 25)


def brackets(rng, sorts):
    """Scores are recorded as the start of a bracket that is 1, 2 or 3 wide."""
    starts = np.cumsum(np.tile([1, 2, 3], 60)) - 180.0
    return starts[np.searchsorted(starts, normal(rng, sorts), "right") - 1]


def crossing_heap(rng, sorts):
    x = rounded(rng, rng.normal(3, 20, N_UNITS), 0.3, 5) - 2.5
    return np.where((x == -2.5) & (rng.random(N_UNITS) < 0.6 * sorts), 2.5, x)


def irregular_heaps(rng, sorts):
    """A fifth of the units take one of 60 common values."""
    common = rng.choice(rng.normal(3, 20, 60), N_UNITS, p=rng.dirichlet(np.ones(60)))
    return np.where(rng.random(N_UNITS) < 0.2, common, normal(rng, sorts))


def votes(rng, sorts, most_voters):
    """A share of the votes, less a half. Some narrow losses become as narrow wins."""
    voters = rng.integers(10, most_voters, N_UNITS)
    ayes = rng.binomial(voters, rng.beta(6, 5, N_UNITS))
    return mirrored(rng, (2 * ayes - voters) / (2 * voters), 0.3 * sorts, within=0.05)


# How each score is drawn, without sorting and with it.
SCORES = {
    "normal": normal,
    "normal, 500 units": lambda rng, sorts: normal(rng, sorts, n=500, share=0.6),
    "lognormal": lambda rng, sorts: mirrored(
        rng, rng.lognormal(size=N_UNITS) - 1, 0.2 * sorts, within=0.2
    ),
    "uniform, sorting from afar": lambda rng, sorts: mirrored(
        rng, rng.uniform(-1, 1, N_UNITS), 0.15 * sorts, within=1
    ),
    "spike past the cutoff": lambda rng, sorts: moved(
        rng, rng.standard_t(4, N_UNITS), 0.05 * sorts, low=-np.inf, to=0.05
    ),
    "whole numbers": lambda rng, sorts: np.floor(normal(rng, sorts)),
    "coarse lattice": lambda rng, sorts: np.floor(normal(rng, sorts) / 5),
    "marks out of 40": lambda rng, sorts: marks(rng, sorts, 40),
    "40 items as a whole percentage": lambda rng, sorts: np.round(2.5 * marks(rng, sorts, 40)),
    "80 items as a whole percentage": lambda rng, sorts: np.round(1.25 * marks(rng, sorts, 80)),
    "working days": working_days,
    "logarithm of a count": log_of_count,
    "uneven brackets": brackets,
    "10% rounded to 5s": lambda rng, sorts: rounded(rng, normal(rng, sorts), 0.1, 5),
    "70% rounded to 5s": lambda rng, sorts: rounded(rng, normal(rng, sorts), 0.7, 5),
    "whole numbers, 10% rounded to 5s": lambda rng, sorts: np.rint(
        rounded(rng, normal(rng, sorts), 0.1, 5)
    ),
    "whole numbers, rounded to 5s and 10s": lambda rng, sorts: np.rint(
        rounded(rng, rounded(rng, normal(rng, sorts), 0.2, 10), 0.3, 5)
    ),
    "a heap crosses the cutoff": crossing_heap,
    "irregular heaps": irregular_heaps,
    "tied votes, 10 to 40 voters": lambda rng, sorts: votes(rng, sorts, 40),
    "tied votes, 10 to 300 voters": lambda rng, sorts: votes(rng, sorts, 300),
}


def run_both(x):
    """Our p-value, rddensity's, and whether ours named a heap."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = density_test(OptimizedRD(), x).p_value_
    with warnings.catch_warnings(action="ignore"):
        theirs = rddensity(x, bino_flag=False).test["p_jk"]
    return ours, theirs, any("heap" in str(warning.message) for warning in caught)


def percentages(draw, sorts, n_draws):
    trials = [run_both(draw(np.random.default_rng(seed), sorts)) for seed in range(n_draws)]
    ours, theirs, is_named = np.transpose(trials)
    events = (ours < SIGNIFICANCE_LEVEL, theirs < SIGNIFICANCE_LEVEL, is_named)
    return [f"{100 * event.mean():.1f}" for event in events]


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def simulated_scores(n_draws, pattern):
    print_row("score", "size", "rddensity's", "power", "rddensity's", "heap named")
    for name, draw in SCORES.items():
        if re.search(pattern, name):
            *sizes, named_without = percentages(draw, False, n_draws)
            *powers, named_with = percentages(draw, True, n_draws // 4)
            print_row(name, *sizes, *powers, f"{named_without} / {named_with}")


def real_scores():
    scores = {
        "Senate": datasets.fetch_senate().X["demmv"],
        "mayors": datasets.fetch_turkish_mayors().X["X"],
        "government transfers": gov_transfers_density.load_pandas().data["Income_Centered"],
    }
    print_row("score", "p-value", "rddensity's")
    for name, x in scores.items():
        ours, theirs, _ = run_both(x.to_numpy(float))
        print_row(name, f"{ours:.2g}", f"{theirs:.2g}")


if __name__ == "__main__":
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else N_DRAWS
    simulated_scores(n_draws, pattern=sys.argv[2] if len(sys.argv) > 2 else "")
    real_scores()
