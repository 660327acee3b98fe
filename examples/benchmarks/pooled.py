"""Coverage of the pooled ratio of three fuzzy fits, whose effects and first stages differ.

python examples/benchmarks/pooled.py [draws]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from sklearn_rdd import (
    FuzzyRD,
    LocalLinearRD,
    OptimizedRD,
    RDWarning,
    effects_along_boundary,
    effects_by_group,
)

CUTOFFS = {0: 40, 1: 80, 2: 120}
EFFECTS = np.array([1.0, 2.0, 4.0])
FIRST_STAGES = np.array([0.6, 0.45, 0.3])


def draw(seed, n_rows=1500, strength=1.0, shocks=0.0):
    """Take-up is confounded, and the outcome bends by its bound in the worst direction."""
    rng = np.random.default_rng(seed)
    group = np.arange(n_rows) % 3
    x = rng.uniform(-1, 1, n_rows)
    town = rng.integers(0, 60, n_rows)
    year = rng.integers(0, 40, n_rows)

    ability = rng.normal(size=n_rows)
    takeup = strength * FIRST_STAGES[group] * (x >= 0) + 0.3 * ability
    shared = rng.normal(size=60)[town] + rng.normal(size=40)[year]
    y = EFFECTS[group] * takeup + ability + 0.3 * rng.normal(size=n_rows)
    y += shocks * shared * (x >= 0) + 0.5 * x * np.abs(x)

    columns = {"group": group, "town": town, "year": year, "takeup": takeup, "y": y}
    size = x + 40 * (group + 1)
    return pd.DataFrame({"size": size, **columns})


# The design, and its clusters.
DESIGNS = {
    "strong first stages": ({}, None),
    "a tenth as strong": ({"strength": 0.1}, None),
    "two-way clusters": ({"shocks": 0.7}, ["town", "year"]),
}


def coverage(design, clusters, n_draws):
    truth = np.average(EFFECTS, weights=FIRST_STAGES)
    sharp = LocalLinearRD(running="size", outcome="y", bound=1, bandwidth=0.8, clusters=clusters)
    rd = FuzzyRD(sharp, takeup="takeup", takeup_bound=0)

    covers = []
    for seed in range(n_draws):
        effects = effects_by_group(rd, draw(seed, **design), groups="group", cutoffs=CUTOFFS)
        covers.append(any(low <= truth <= high for low, high in effects.average().conf_set_))
    return np.mean(covers)


def coverage_along_boundary(n_draws, n_rows=800):
    """Two points on a straight boundary, near enough to share most of their rows."""
    points = np.array([(0, -0.3), (0, 0.3)])
    first_stages = 0.5 + 0.3 * points[:, 1]
    reduced_forms = 1 + points[:, 1]
    truth = reduced_forms.sum() / first_stages.sum()
    rd = FuzzyRD(OptimizedRD(cutoff=(0, 0), bound=1), takeup_bound=0)

    covers = []
    for seed in range(n_draws):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (n_rows, 2))
        across, along = X.T
        is_treated = across >= 0

        ability = rng.normal(size=n_rows)
        takeup = is_treated * (0.5 + 0.3 * along) + 0.3 * ability
        y = is_treated * (1 + along) + 0.5 * across * np.abs(across)
        y += ability + rng.normal(size=n_rows)

        effects = effects_along_boundary(rd, X, y, points, treatment=is_treated, takeup=takeup)
        covers.append(any(low <= truth <= high for low, high in effects.average().conf_set_))
    return np.mean(covers)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RDWarning)
    n_draws = int(sys.argv[1]) if sys.argv[1:] else 200
    for name, settings in DESIGNS.items():
        print(f"{name}: {coverage(*settings, n_draws):.1%}")
    print(f"along a boundary: {coverage_along_boundary(n_draws):.1%}")
