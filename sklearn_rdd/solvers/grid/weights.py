"""Minimax weights for a class that is known only through constraints on a grid of nodes.

The class need not be symmetric. An offset takes care of the middle of the bias's range, so what
the weights must keep small is half of its length. That is the worst-case bias over the functions
(f - g) / 2 with f and g in the class. They form a symmetric class, to which the program of
`solvers/minimax.py` applies.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.grid.bias import grid_bias_range
from sklearn_rdd.solvers.grid.convex_set import ConvexSet, GridClass, unbounded_error
from sklearn_rdd.solvers.grid.nodes import CELL_COUNTS, Grid, lay_grid
from sklearn_rdd.solvers.minimax import FunctionSpace, add_jump, solve_minimax, typical_heights
from sklearn_rdd.solvers.moments import Moments, without_specks
from sklearn_rdd.solvers.pilot import Bandwidths, pilot_bandwidths, pilot_weights

# Limits the time spent on widening the window and refining the grid, together.
_MAX_SOLVES = 8
# The highest order that a smoothness class may have.
_MAX_ORDER = 4
# A pilot of a higher order than the class's is tried only with this many points for each term of
# its polynomial: two in each arm.
_POINTS_PER_TERM = 4

# The first window, in pilot bandwidths. The optimal weights die out more slowly than the pilot's.
_WINDOW = 2.2
# A window that proves too narrow grows by this factor.
_WIDENING = 1.6
# Weights all but reproduce some polynomials if less than this share of their size must change.
_SLIGHT_CHANGE = 1e-3


@dataclass(frozen=True)
class _Pilot:
    """Local polynomial weights that reproduce degrees below `order`, with their bias's range."""

    weights: Floats
    bandwidth: Bandwidths
    order: int
    low_bias: float
    high_bias: float


def propose_grid_weights(design: Design, grid_class: GridClass) -> Iterator[Proposal]:
    """The lower bounds refer to the grid, and to a window outside which weights have died out."""
    pilot = _pilot_with_finite_bias(design, grid_class)
    yield Proposal(pilot.weights, proven_bias=max(-pilot.low_bias, pilot.high_bias))

    # The pilot sets the scales of the program.
    centred_bias = (pilot.high_bias - pilot.low_bias) / 2
    rmse = np.sqrt(design.variance(pilot.weights) + centred_bias**2)
    heights = typical_heights(design, pilot.weights, rmse)

    # Each arm gets well over the number of distinct distances that a polynomial needs.
    window = pilot.bandwidth.scaled(_WINDOW).widened_to_hold(design, 2 * pilot.order + 3)
    # The finest grid is left for the bias, which must be able to see more than the weights did.
    cell_counts = list(CELL_COUNTS[:-1])

    for _ in range(_MAX_SOLVES):
        rows = window.rows(design)
        near = design.take(rows)
        space = _function_space(near, grid_class, cell_counts[0], heights, rmse)
        solution = solve_minimax(near, space, rmse)

        weights = _restore_moments(near, solution.weights, pilot.order)
        if weights is not None:
            if len(near) < len(design) and window.cuts_short(near, weights):
                window = window.scaled(_WIDENING)
                continue
            yield Proposal(design.spread(weights, rows), solution.lower_bound)

        cell_counts.pop(0)
        if not cell_counts:
            return


def _pilot_with_finite_bias(design: Design, grid_class: GridClass) -> _Pilot:
    """The class may leave more polynomials free than its order says, so try higher orders too."""
    first_bandwidth = pilot_bandwidths(design, grid_class.order, grid_class.bound)

    for order in range(grid_class.order, _MAX_ORDER + 1):
        if order > grid_class.order and len(design) < _POINTS_PER_TERM * order:
            break

        weights, bandwidth = pilot_weights(design, Moments(order), first_bandwidth)
        places, place_weights = design.support(weights)
        low, high = grid_bias_range(places, place_weights, grid_class)
        if np.isfinite(high - low):
            return _Pilot(weights, bandwidth, order, low, high)

    raise unbounded_error(grid_class.name)


def _restore_moments(near: Design, weights: Floats, highest_order: int) -> Floats | None:
    """Make the weights reproduce exactly the polynomials that they all but reproduce.

    Those are the ones that the class leaves free, so any error in them makes the bias infinite.
    """
    for order in range(highest_order, 0, -1):
        restored = Moments(order).restore(near, without_specks(weights))
        if restored is None:
            continue

        change = np.abs(restored - weights).sum()
        if change < _SLIGHT_CHANGE * np.abs(weights).sum():
            return restored
    return None


@dataclass(frozen=True)
class _HalfDifference:
    """One unknown function, as G = (f - g) / 2 + constant with f and g in the class.

    Its variables are those of f, then those of g, then the constant. The constant is free, so
    that the weights add up as they should whatever the class is.
    """

    grid: Grid
    functions: ConvexSet

    @property
    def n_cells(self) -> int:
        return len(self.grid.nodes) - 1

    @property
    def n_variables(self) -> int:
        return 2 * self.functions.n_variables + 1

    @property
    def _f_columns(self) -> Integers:
        return self.functions.columns

    @property
    def _g_columns(self) -> Integers:
        return self.functions.n_variables + self.functions.columns

    def cell_variables(self) -> Integers:
        """The variables behind each cell's level and rise, with shape (n_cells, 2, 5).

        For both they are f and g at the left node, f and g at the right node, and the constant.
        """
        f = self._f_columns
        g = self._g_columns
        constant = np.full(self.n_cells, self.n_variables - 1)
        by_cell = np.column_stack([f[:-1], g[:-1], f[1:], g[1:], constant])
        return np.stack([by_cell, by_cell], axis=1)

    def cell_scales(self) -> Floats:
        """The coefficients on `cell_variables`, with the same shape.

        Within a cell, G = level + rise * fraction, where

            2 level = f_left - g_left + 2 constant,
            2 rise = (f_right - g_right) - (f_left - g_left).
        """
        level = [1, -1, 0, 0, 2]
        rise = [-1, 1, 1, -1, 0]
        scales = np.array([level, rise]) * self.functions.unit / 2
        return np.broadcast_to(scales, (self.n_cells, *scales.shape))

    def effect(self) -> Floats:
        """sign * G(0), as coefficients on the variables."""
        coefficients = np.zeros(self.n_variables)
        coefficients[self._f_columns] = self.grid.effect / 2
        coefficients[self._g_columns] = -self.grid.effect / 2
        coefficients[-1] = self.grid.sign
        return self.functions.unit * coefficients

    def constraint_blocks(self) -> list[Sparse]:
        """The diagonal blocks of the constraints: on f, on g, and none on the constant."""
        return [self.functions.matrix, self.functions.matrix, sparse.csc_array((0, 1))]


def _function_space(
    near: Design, grid_class: GridClass, n_cells: int, heights: list[float], rmse: float
) -> FunctionSpace:
    """The half differences of all the unknown functions, with their cells and variables in turn."""
    cell = np.empty(len(near), dtype=np.intp)
    fraction = np.empty(len(near))
    parts = []
    variables_by_part = []
    first_cell = 0
    first_variable = 0
    for (rows, sign), height in zip(near.surfaces, heights, strict=True):
        grid = lay_grid(near.x[rows, 0], sign, n_cells)
        functions = grid_class.on_nodes(grid.nodes, grid_class.typical_height(grid.nodes) + height)
        part = _HalfDifference(grid, functions)

        cell[rows] = first_cell + grid.cell
        fraction[rows] = grid.fraction
        parts.append(part)
        variables_by_part.append(first_variable + part.cell_variables())
        first_cell += part.n_cells
        first_variable += part.n_variables

    variables = np.concatenate(variables_by_part)
    scales = np.concatenate([part.cell_scales() for part in parts])
    effect = np.concatenate([part.effect() for part in parts])
    if not near.target.is_at_cutoff:
        # The effect is one more variable, in multiples of the root MSE.
        jump_position = len(effect)
        cell, variables, scales = add_jump(near, cell, variables, scales, jump_position, rmse)
        effect = np.append(effect, rmse)

    # Each part's limits and cones come twice, for f and for g.
    blocks = []
    limits = []
    cones = []
    for part in parts:
        blocks += part.constraint_blocks()
        limits += 2 * [part.functions.limit]
        cones += 2 * part.functions.cones

    return FunctionSpace(
        cell=cell,
        features=np.array([np.ones(len(near)), fraction]),
        variables=variables,
        scales=scales,
        effect=effect,
        constraints=sparse.block_diag(blocks),
        radius=np.concatenate(limits),
        cones=cones,
    )
