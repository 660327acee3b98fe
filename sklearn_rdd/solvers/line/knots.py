"""Where the spline's knots go, at first and after each solve. A cell lies between two knots."""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.line.peano import kernel_integrals

# The first knots need only the rough distribution of the points, so about this many are read.
_MAX_SAMPLED_POINTS = 1000

# A cell more than this many times as long as its neighbour is split, at distances from that
# neighbour which grow by this factor. So a very long cell takes few knots.
_MAX_LENGTH_RATIO = 8
_GRADING_FACTOR = 4.0

# Cells are split into this many pieces, which cuts their share of the gap about 16-fold.
_PIECES = 4
# No more cells of a mesh are split in one round, which keeps the program small.
_MAX_SPLITS = 30


def spread_knots(points: Floats, n_cells: int) -> Floats:
    """Knots for about so many cells, from the first of the sorted points to the last."""
    stride = 1 + len(points) // _MAX_SAMPLED_POINTS
    sampled = np.unique(np.append(points[::stride], points[-1]))

    # A few points are all knots, and the cells to spare go between them.
    if len(sampled) <= n_cells:
        n_pieces = max(1, n_cells // len(sampled))
        return subdivide(sampled, n_pieces)

    # Even steps in rank would leave long cells where data are sparse, and even steps in distance
    # crowded cells where they are dense. So take even steps in their sum, which runs from 0 to 2.
    by_rank = np.linspace(0, 1, len(sampled))
    by_distance = (sampled - sampled[0]) / np.ptp(sampled)
    even_steps = np.linspace(0, 2, n_cells + 1)
    return np.interp(even_steps, by_rank + by_distance, sampled)


def subdivide(knots: Floats, n_pieces: int) -> Floats:
    """The knots with every cell cut into equal pieces."""
    fractions = np.arange(n_pieces) / n_pieces
    lengths = np.diff(knots)
    piece_starts = knots[:-1, None] + lengths[:, None] * fractions
    return np.append(piece_starts.ravel(), knots[-1])


def grade(knots: Floats, finest: float) -> Floats:
    """Split cells that dwarf a neighbour, so that lengths change gradually.

    A neighbour shorter than `finest` counts as being that long.
    """
    knots = np.unique(knots)
    lengths = np.diff(knots)
    floored_lengths = np.maximum(lengths, finest)
    graded = [knots]

    dwarfs_previous = lengths[1:] > _MAX_LENGTH_RATIO * floored_lengths[:-1]
    for cell in np.flatnonzero(dwarfs_previous) + 1:
        offsets = _growing_offsets(floored_lengths[cell - 1], lengths[cell])
        graded.append(knots[cell] + offsets)

    dwarfs_next = lengths[:-1] > _MAX_LENGTH_RATIO * floored_lengths[1:]
    for cell in np.flatnonzero(dwarfs_next):
        offsets = _growing_offsets(floored_lengths[cell + 1], lengths[cell])
        graded.append(knots[cell + 1] - offsets)

    return np.unique(np.concatenate(graded))


def _growing_offsets(neighbour_length: float, cell_length: float) -> Floats:
    """The neighbour's length times each power of the grading factor, up to half the cell."""
    power_at_middle = np.log(cell_length / neighbour_length / 2) / np.log(_GRADING_FACTOR)
    return neighbour_length * _GRADING_FACTOR ** np.arange(1, power_at_middle)


def bias_shortfalls(knots: Floats, x: Floats, weights: Floats, order: int, origin: float) -> Floats:
    """For each cell, how much less bias the worst spline has than the worst function.

    At a bound of 1, the worst function's k-th derivative follows the sign of the Peano kernel K,
    for a bias of ∫|K|. A spline's is constant on the cell, for a bias of at most |∫K|.
    """
    # With the knots added as points of zero weight, every piece of K lies within one cell.
    points = np.concatenate([x, knots])
    point_weights = np.concatenate([weights, np.zeros(len(knots))])
    by_position = np.argsort(points, kind="stable")
    points = points[by_position]
    integrals = kernel_integrals(points, point_weights[by_position], order, origin)

    # A piece runs from its point towards the origin, which decides the cell of a point on a knot.
    cell_on_right = np.searchsorted(knots, points, side="right") - 1
    cell_on_left = np.searchsorted(knots, points, side="left") - 1
    last_cell = len(knots) - 2
    cell = np.where(points < origin, cell_on_right, cell_on_left).clip(0, last_cell)

    function_bias = np.bincount(cell, integrals.absolute)
    spline_bias = np.abs(np.bincount(cell, integrals.signed))
    return (function_bias - spline_bias).astype(float)


def split_cells(knots: Floats, shortfalls: Floats, threshold: float, x: Floats) -> Floats:
    """The knots, with more in the cells whose shortfall of bias exceeds the threshold."""
    worst_cells = np.argsort(-shortfalls)[:_MAX_SPLITS]
    cells_to_split = worst_cells[shortfalls[worst_cells] > threshold]

    refined = [knots]
    for cell in cells_to_split:
        low, high = knots[cell : cell + 2]
        inside = np.unique(x[(x > low) & (x < high)])
        if 0 < len(inside) <= _PIECES:
            # K changes its formula at the points, so a few get knots at and midway between them.
            breaks = np.concatenate([[low], inside, [high]])
            refined.append(subdivide(breaks, n_pieces=2))
        else:
            refined.append(subdivide(np.array([low, high]), _PIECES))
    return np.unique(np.concatenate(refined))
