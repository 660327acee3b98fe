"""Binned means, and a smooth curve through one arm."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import stdtrit

from sklearn_rdd._typing import Floats, Integers

_CURVE_POINTS = 100
_CAUTION = 2.0


def assign_bins(x: Floats, n_bins: int, spacing: str) -> Integers:
    """Each of a few values, or bins that hold tied values together; numbered without gaps."""
    edges = np.unique(x)
    if len(edges) > 2 * n_bins and spacing == "even":
        edges = np.linspace(edges[0], edges[-1], n_bins, endpoint=False)
    elif len(edges) > 2 * n_bins:
        edges = np.unique(np.quantile(x, np.arange(n_bins) / n_bins, method="lower"))
    cell = np.searchsorted(edges[1:], x, side="right")
    return (np.cumsum(np.bincount(cell) > 0) - 1)[cell]


def bin_means(cell: Integers, values: Floats, weight: Floats) -> Floats:
    return np.bincount(cell, weight * values) / np.bincount(cell, weight)


def bin_margins(
    cell: Integers, y: Floats, weight: Floats, clusters: Integers | None, level: float
) -> Floats:
    """Half the interval for each bin's mean; NaN for a bin of one row or one cluster."""
    scores = weight * (y - bin_means(cell, y, weight)[cell]) / np.bincount(cell, weight)[cell]
    if clusters is not None:
        _, first, unit = np.unique(cell * (clusters.max() + 1) + clusters, True, True)
        cell, scores = cell[first], np.bincount(unit, scores).astype(float)
    sizes = np.bincount(cell).astype(float)
    sizes[sizes < 2] = np.nan
    variance = np.bincount(cell, scores**2) * sizes / (sizes - 1)
    return stdtrit(sizes - 1, (1 + level) / 2) * np.sqrt(variance)


def anchored_curve(
    distance: Floats, y: Floats, weight: Floats, anchor: float, derivative: int
) -> tuple[Floats, Floats]:
    """A smoothing spline whose value (or slope) at a distance of 0 is the anchor."""
    cell = assign_bins(distance, _CURVE_POINTS, "equal-count")
    at, means = bin_means(cell, distance, weight), bin_means(cell, y, weight)
    root, beyond = np.sqrt(np.bincount(cell, weight)), at[at > 0]
    if len(beyond) == 0:
        return np.zeros(1), np.full(1, means[0])
    if len(beyond) < 3 and not derivative:
        # So few values determine no curve.
        return np.append(0, beyond), np.append(anchor, means[at > 0])
    shares = np.linspace(0, 1, int(np.clip(len(beyond) // 3, 1, 6)) + 1)[1:]
    knots = np.unique(np.append(0, np.quantile(beyond, shares)))
    # Columns for the values at the knots, and a last one for the slope at 0.
    unit = np.eye(len(knots) + 1)
    splines = CubicSpline(knots, unit[:-1], bc_type=((1, unit[-1] / knots[1]), "natural"))
    given = unit[-derivative] * anchor * knots[1] ** derivative
    free = np.delete(unit, -derivative, axis=1)
    grid = np.union1d(np.linspace(0, knots[-1], _CURVE_POINTS), beyond)
    bending = splines(grid, 2) * np.sqrt(np.gradient(grid) * knots[-1] ** 3)[:, None]
    fitting, best = splines(at) * root[:, None], (np.inf, given)
    for stiffness in np.linalg.norm(root) * np.geomspace(1e-5, 1, 21):
        system = np.vstack([fitting, stiffness * bending])
        solver = np.linalg.pinv(system @ free)
        found = given + free @ solver @ (np.append(root * means, 0 * grid) - system @ given)
        # Generalised cross-validation, with each degree of freedom charged more than once.
        spare = len(at) - _CAUTION * np.trace(solver[:, : len(at)] @ fitting @ free)
        score = np.sum((root * means - fitting @ found) ** 2) / max(spare, 0.1) ** 2
        best = (score, found) if score <= best[0] else best
    return grid, splines(grid) @ best[1]
