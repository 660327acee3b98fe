"""Where the spline's knots go, at first and after each solve."""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.line.peano import kernel_integrals, pivot

# Cells are split into this many pieces, which cuts their share of the gap about 16-fold.
_PIECES = 4
_MAX_SPLITS = 30


def spread_knots(points: Floats, n_cells: int) -> Floats:
    """Knots over sorted points: at and between a few, or half by rank and half by distance."""
    sampled = np.unique(np.append(points[:: 1 + len(points) // 1000], points[-1]))
    if len(sampled) <= n_cells:
        return subdivide(sampled, max(1, n_cells // len(sampled)))
    position = np.linspace(0, 1, len(sampled)) + (sampled - sampled[0]) / np.ptp(sampled)
    return np.interp(np.linspace(0, 2, n_cells + 1), position, sampled)


def subdivide(knots: Floats, pieces: int) -> Floats:
    steps = np.arange(pieces) / pieces
    return np.append((knots[:-1, None] + np.diff(knots)[:, None] * steps).ravel(), knots[-1])


def grade(knots: Floats, finest: float) -> Floats:
    """Split cells that dwarf a neighbour, so that lengths change gradually."""
    knots = np.unique(knots)
    length = np.diff(knots)
    size = np.maximum(length, finest)
    extra = [knots]
    for cell in np.flatnonzero(length[1:] > 8 * size[:-1]) + 1:
        extra.append(knots[cell] + _growing_steps(size[cell - 1], length[cell]))
    for cell in np.flatnonzero(length[:-1] > 8 * size[1:]):
        extra.append(knots[cell + 1] - _growing_steps(size[cell + 1], length[cell]))
    return np.unique(np.concatenate(extra))


def _growing_steps(first: float, length: float) -> Floats:
    return first * 4.0 ** np.arange(1, np.log(length / first / 2) / np.log(4))


def shortfall(knots: Floats, x: Floats, weights: Floats, order: int, sign: float) -> Floats:
    """For each cell, the bias that a spline cannot reach: the integral of |K| less that of K."""
    origin = pivot(x, weights, sign)
    points = np.concatenate([x, knots])
    by_position = np.argsort(points, kind="stable")
    points = points[by_position]
    padded = np.concatenate([weights, np.zeros(len(knots))])[by_position]
    signed, size = kernel_integrals(points, padded, order, origin)
    # Each integral covers the stretch from its point towards the origin.
    cell = np.where(
        points < origin, np.searchsorted(knots, points, "right"), np.searchsorted(knots, points)
    )
    cell = (cell - 1).clip(0, len(knots) - 2)
    return (np.bincount(cell, size) - np.abs(np.bincount(cell, signed))).astype(float)


def split_cells(knots: Floats, shortfalls: Floats, threshold: float, x: Floats) -> Floats:
    """Split the cells that fall short by more than the threshold, at their data if it is few."""
    worst = np.argsort(-shortfalls)[:_MAX_SPLITS]
    extra = [knots]
    for cell in worst[shortfalls[worst] > threshold]:
        low, high = knots[cell : cell + 2]
        inside = np.unique(x[(x > low) & (x < high)])
        if 0 < len(inside) <= _PIECES:
            extra.append(subdivide(np.concatenate([[low], inside, [high]]), 2))
        else:
            extra.append(subdivide(np.array([low, high]), _PIECES))
    return np.unique(np.concatenate(extra))
