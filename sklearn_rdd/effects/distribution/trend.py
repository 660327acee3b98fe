"""Atoms, and the trend that may be taken out of an outcome without them.

y − bx has the distribution of y at the cutoff, whatever b is. With b the slope, it changes less
with x, so more rows can be used. But an atom of y, such as its zeros, would then slide with x, and
F(t | x) would jump where it passes t.
"""

import numpy as np

from sklearn_rdd._typing import Floats

# A value is an atom if more than this times √n of n rows have it. A smaller one holds too little
# beside the standard error of F̂, which is at least 1 / (2√n) at the median, to move an interval.
_ATOM_ROWS_PER_ROOT = 0.2
# A pair of equal values is what rounding alone produces.
_CHANCE_TIES = 2

# Residuals are capped at these quantiles, so that a heavy tail cannot set the slope.
_CAPS = (0.1, 0.9)
# Capped residuals show most of the slope that is left, so a few passes find nearly all of it.
_SLOPE_PASSES = 5

# How crowded outcomes are is judged by the shortest span that holds this share of them.
_CROWD_SHARE = 0.1


def has_atoms(outcomes: Floats) -> bool:
    _, counts = np.unique(outcomes, return_counts=True)
    return bool(counts.max() > max(_CHANCE_TIES, _ATOM_ROWS_PER_ROOT * np.sqrt(len(outcomes))))


def removable_slope(x: Floats, outcomes: Floats, weights: Floats) -> float:
    """The slope of an arm without atoms, under positive weights; or 0 if it must stay in."""
    if np.ptp(x) == 0:
        return 0.0

    centred = x - np.average(x, weights=weights)
    slope_weights = weights * centred / (weights @ centred**2)

    slope = 0.0
    for _ in range(_SLOPE_PASSES):
        residuals = outcomes - slope * x
        low, high = np.quantile(residuals, _CAPS)
        slope += float(slope_weights @ (residuals.clip(low, high) - low))

    # A spike in the density, as of many tiny amounts, acts like an atom though no values are equal.
    # Taking out a trend that it does not follow would spread it.
    is_tighter = _shortest_span(outcomes - slope * x) < _shortest_span(outcomes)
    return slope if is_tighter else 0.0


def _shortest_span(outcomes: Floats) -> float:
    ordered = np.sort(outcomes)
    n_steps = int(np.ceil(_CROWD_SHARE * len(ordered)))
    return float((ordered[n_steps:] - ordered[:-n_steps]).min())
