"""Coverage of `manipulation_bounds` at the true share, beside that of the plain interval.

The units that sort are the arm's very best or worst, so the effect lies at an end of the bounds.

    python examples/benchmarks/sorting.py [draws]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from sklearn_rdd import OptimizedRD, RDWarning, manipulation_bounds

N_UNITS = 2000
N_CLUSTERS = 100
HEAP_WIDTH = 0.1


def draw(rng, kind="normal", share=0.1, side=1, toward="treated", slope=1.0, n_clusters=0):
    """Scores, outcomes and clusters, with no effect on the units that did not sort."""
    x = rng.uniform(-1, 1, N_UNITS)
    if kind == "discrete score":
        x = (np.floor(10 * x) + 0.5) / 10

    # Those who sort are most common at the cutoff, and fade out away from it.
    is_in_arm = (x >= 0) == (toward == "treated")
    fading = np.abs(x) < HEAP_WIDTH if kind == "heap" else (1 - np.abs(x)) ** 2
    has_sorted = is_in_arm & (rng.random(N_UNITS) < share * fading)

    clusters = None
    noise = rng.uniform(-1, 1, N_UNITS)
    if n_clusters:
        clusters = 2 * rng.integers(0, n_clusters // 2, N_UNITS) + (x >= 0)
        noise += rng.uniform(-0.7, 0.7, n_clusters)[clusters]

    mean = slope * x + 0.5 * x**2
    if kind == "binary":
        y = np.where(has_sorted, side > 0, noise < 0.3 * mean).astype(float)
    elif kind == "zeros":
        y = np.where(has_sorted, 4 * (side > 0), (mean + noise).clip(min=0))
    elif kind == "skewed":
        y = mean + np.where(has_sorted, 15 * (side > 0), rng.lognormal(0, 0.8, N_UNITS))
    elif n_clusters:
        y = mean + np.where(has_sorted, 3 * side, noise)
    else:
        y = mean + np.where(has_sorted, 4 * side, rng.normal(size=N_UNITS))
    return x, y, clusters


# The design, and the estimator's parameters.
DESIGNS = {
    "normal": ({}, {}),
    "a share of 2%": ({"share": 0.02}, {}),
    "a share of 30%": ({"share": 0.3}, {}),
    "into control": ({"toward": "control"}, {}),
    "a steep mean": ({"slope": 15}, {}),
    "a steep mean, bound given": ({"slope": 15}, {"bound": 4}),
    "skewed": ({"kind": "skewed"}, {}),
    "binary": ({"kind": "binary"}, {}),
    "half zeros": ({"kind": "zeros", "side": -1}, {}),
    "20 values of the score": ({"kind": "discrete score"}, {}),
    "100 clusters": ({"n_clusters": N_CLUSTERS}, {}),
    "30%, only next to the cutoff": ({"kind": "heap", "share": 0.3}, {}),
}


def study(design, parameters, n_draws):
    rng = np.random.default_rng(0)
    shares = [0, design.get("share", 0.1)]
    toward = design.get("toward", "treated")

    covers = []
    for _ in range(n_draws):
        x, y, clusters = draw(rng, **design)
        rd = OptimizedRD(**parameters)
        table = manipulation_bounds(rd, x, y, shares=shares, toward=toward, clusters=clusters)
        covers.append((table["conf_low"] <= 0) & (table["conf_high"] >= 0))

    plain, bounds = 100 * np.mean(covers, axis=0)
    return {"bounds": bounds, "plain": plain}


if __name__ == "__main__":
    warnings.simplefilter("ignore", RDWarning)
    n_draws = int(sys.argv[1]) if sys.argv[1:] else 200
    rows = {name: study(*settings, n_draws) for name, settings in DESIGNS.items()}
    print(pd.DataFrame(rows).T.round(1).to_string())
