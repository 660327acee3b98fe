"""Minimax weights for a class that is known only through constraints on a grid of nodes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.grid.bias import CELLS, GridClass, grid_bias_range, lay_grid
from sklearn_rdd.solvers.grid.convex_set import unbounded_error
from sklearn_rdd.solvers.minimax import FunctionSpace, add_jump, solve_minimax, typical_heights
from sklearn_rdd.solvers.moments import Moments, without_specks
from sklearn_rdd.solvers.pilot import pilot_reach, pilot_weights

_MAX_SOLVES = 8


def propose_grid_weights(design: Design, stated: GridClass) -> Iterator[Proposal]:
    """The lower bounds refer to the grid, and to a window outside which weights have died out."""
    reach = pilot_reach(design, stated.order, stated.bound)
    for order in range(stated.order, 5):
        if order > stated.order and len(design) < 4 * order:
            raise unbounded_error(stated.name)
        pilot, core = pilot_weights(design, Moments(order), reach)
        low, high = grid_bias_range(*design.support(pilot), stated)
        if np.isfinite(high - low):
            break
    else:
        raise unbounded_error(stated.name)
    yield Proposal(pilot, proven_bias=max(-low, high))

    rmse = np.sqrt(design.variance(pilot) + (high - low) ** 2 / 4)
    heights = typical_heights(design, pilot, rmse)
    window, levels = core.times(2.2).holding(design, 2 * order + 3), list(CELLS[:-1])
    for _ in range(_MAX_SOLVES):
        rows = window.rows(design)
        near = design.take(rows)
        solution = solve_minimax(near, _space(near, stated, levels[0], heights, rmse), rmse)
        weights = _restore(near, solution.weights, order)
        if weights is not None and len(near) < len(design) and window.cuts_short(near, weights):
            window = window.times(1.6)
            continue
        if weights is not None:
            yield Proposal(design.spread(weights, rows), solution.lower_bound)
        levels.pop(0)
        if not levels:
            return


def _restore(near: Design, weights: Floats, order: int) -> Floats | None:
    """The class leaves free those polynomials that the solver's weights all but reproduce."""
    for free in range(order, 0, -1):
        restored = Moments(free).restore(near, without_specks(weights))
        if restored is not None and np.abs(restored - weights).sum() < 1e-3 * np.abs(weights).sum():
            return restored
    return None


def _space(
    near: Design, stated: GridClass, n_cells: int, heights: list[float], rmse: float
) -> FunctionSpace:
    """Half the difference of two functions of the class, which is symmetric, plus a constant."""
    cell, along = np.empty(len(near), dtype=np.intp), np.empty(len(near))
    variables: list[Integers] = []
    effects: list[Floats] = []
    scales, sets = [], []
    for (rows, sign), height in zip(near.surfaces, heights, strict=True):
        grid = lay_grid(near.x[rows, 0], sign, n_cells)
        functions = stated.at(grid.nodes, stated.size(grid.nodes) + height)
        width, first = functions.matrix.shape[1], sum(map(len, effects))
        cell[rows], along[rows] = sum(map(len, variables)) + grid.cell, grid.along
        # The variables are those of the two functions, then the constant.
        pair = first + np.column_stack([functions.columns, width + functions.columns])
        used = np.column_stack([pair[:-1], pair[1:], np.full(len(pair) - 1, first + 2 * width)])
        level_and_rise = np.array([[1, -1, 0, 0, 2], [-1, 1, 1, -1, 0]]) * functions.unit / 2
        variables.append(np.stack([used, used], axis=1))
        scales.append(np.broadcast_to(level_and_rise, variables[-1].shape))
        effect = np.zeros(2 * width + 1)
        effect[pair - first], effect[-1] = np.outer(grid.effect, [0.5, -0.5]), sign
        effects.append(functions.unit * effect)
        sets.append(functions)
    index, scale, effect = (
        np.concatenate(variables),
        np.concatenate(scales),
        np.concatenate(effects),
    )
    if not near.target.is_at_cutoff:
        cell, index, scale = add_jump(near, cell, index, scale, len(effect), rmse)
        effect = np.append(effect, rmse)
    blocks = [block for s in sets for block in (s.matrix, s.matrix, sparse.csc_array((0, 1)))]
    return FunctionSpace(
        cell=cell,
        features=np.array([np.ones(len(near)), along]),
        variables=index,
        scales=scale,
        effect=effect,
        constraints=sparse.block_diag(blocks),
        radius=np.concatenate([np.tile(s.limit, 2) for s in sets]),
        cones=[cone for s in sets for cone in 2 * s.cones],
    )
