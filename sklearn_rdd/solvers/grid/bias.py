"""The bias over a class that is known only through constraints on a grid of nodes.

On a grid the bias is linear in the values at the nodes, so each end of its range is one convex
program. The class need not be symmetric, so both ends are computed.
"""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.grid.convex_set import GridClass
from sklearn_rdd.solvers.grid.nodes import CELL_COUNTS, Grid, lay_grid, value_at_cutoff

# The range has settled once a refinement moves its ends by less than this share of its length,
# plus this share of the standard error, which serves a range of no length.
_SETTLED_SHARE = 5e-4
_NEGLIGIBLE_BIAS = 1e-9

# Weights are rough if over this share of their size cancels on the way to the nodes.
_CANCELLED_SHARE = 1e-4
# Every point becomes a node only if that makes at most this many, for the sake of time, and if no
# cell is below this share of the whole, for the sake of rounding.
_MAX_EXACT_NODES = 4000
_SHORTEST_EXACT_CELL = 1e-10


def grid_bias_range(design: Design, weights: Floats, grid_class: GridClass) -> tuple[float, float]:
    """Refine until the range settles, and widen it by the last change."""
    std_error = np.sqrt(design.variance(weights))

    previous_extremes = np.full(2, np.inf)
    for n_cells in CELL_COUNTS:
        extremes = _extremes(design, weights, grid_class, n_cells, std_error)
        if not np.isfinite(extremes).all():
            return -np.inf, np.inf

        change = np.abs(extremes - previous_extremes)
        range_length = extremes.sum()
        if change.sum() <= _SETTLED_SHARE * range_length + _NEGLIGIBLE_BIAS * std_error:
            break
        previous_extremes = extremes

    downward, upward = extremes + change
    low = -float(downward)
    high = float(upward)
    # The solver's error could reverse the ends of a range of no length.
    return min(low, high), high


def _extremes(
    design: Design, weights: Floats, grid_class: GridClass, n_cells: int, std_error: float
) -> Floats:
    """The largest values of -bias and of bias, on grids with so many cells."""
    extremes = np.zeros(2)
    for rows, sign in design.surfaces:
        x = design.x[rows, 0]
        grid = lay_grid(x, sign, n_cells)
        nodes, functional = _bias_on_nodes(grid, x, weights[rows], grid_class.order)

        # The height only scales the program. At a bound of zero, another scale has to stand in.
        height = grid_class.typical_height(nodes) or std_error or 1.0
        functions = grid_class.on_nodes(nodes, height)
        extremes += [functions.maximum(-functional), functions.maximum(functional)]
    return extremes


def _bias_on_nodes(grid: Grid, x: Floats, weights: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes that can see the bias of these weights, and its coefficients on the values there."""
    if not _is_rough(grid, weights):
        return grid.nodes, grid.bias_functional(weights)

    # A node at every point is exact, but only first differences can stand nodes that close.
    nodes = np.union1d(x, grid.nodes[grid.nodes == 0])
    is_too_fine = np.diff(nodes).min() < _SHORTEST_EXACT_CELL * np.ptp(nodes)
    if order > 1 or len(nodes) > _MAX_EXACT_NODES or is_too_fine:
        return _interleaved(grid, x, weights)

    exact_grid = Grid.from_nodes(nodes, x, grid.sign)
    return nodes, exact_grid.bias_functional(weights)


def _is_rough(grid: Grid, weights: Floats) -> bool:
    """Whether weights of opposite signs cancel between nodes, where the grid cannot see."""
    if np.isin(grid.fraction, (0, 1)).all():
        # Every point is at a node.
        return False

    size_at_nodes = np.abs(grid.node_weights(weights)).sum()
    size_at_points = np.abs(weights).sum()
    return bool(size_at_nodes < (1 - _CANCELLED_SHARE) * size_at_points)


def _interleaved(grid: Grid, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Nodes and a functional that keep positive and negative weights on alternate nodes.

    Nothing cancels then, so a class that allows jagged functions is charged for all of the
    weights. Lines are still reproduced, and a smooth class barely notices.
    """
    nodes = _with_outer_nodes(grid)

    # Both signs need the two ends, to cover all the points, and the cutoff if it matters.
    is_shared = (nodes == 0) & (grid.sign != 0)
    is_shared[[0, -1]] = True
    is_even = np.arange(len(nodes)) % 2 == 0

    functional = -value_at_cutoff(nodes, grid.sign)
    positive_weights = weights.clip(min=0)
    negative_weights = weights.clip(max=0)
    for signed_weights, is_allotted in ((positive_weights, is_even), (negative_weights, ~is_even)):
        is_used = is_allotted | is_shared
        coarser_grid = Grid.from_nodes(nodes[is_used], x, sign=0.0)
        functional[is_used] += coarser_grid.node_weights(signed_weights)
    return nodes, functional


def _with_outer_nodes(grid: Grid) -> Floats:
    """The nodes and one more cell at each end, unless that end is the estimand's cutoff."""
    ends = grid.nodes[[0, -1]]
    next_to_ends = grid.nodes[[1, -2]]
    beyond_ends = 2 * ends - next_to_ends

    is_cutoff = (ends == 0) & (grid.sign != 0)
    return np.union1d(grid.nodes, beyond_ends[~is_cutoff])
