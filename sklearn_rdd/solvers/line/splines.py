"""Minimax weights for a bounded derivative of one running variable.

The program is solved for the points within a window, and for splines on a mesh. Each of these
restrictions leaves a gap between the weights' worst-case MSE and the lower bound. Every round
refines the mesh, and widens the window too if the mesh does not explain the gap.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_rdd._typing import Integers
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.line.mesh import Mesh, lay_meshes, refine_meshes
from sklearn_rdd.solvers.line.peano import unit_bias
from sklearn_rdd.solvers.line.spline_space import spline_space
from sklearn_rdd.solvers.minimax import solve_minimax, typical_heights
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import (
    Bandwidths,
    least_squares_proposal,
    pilot_bandwidths,
    pilot_weights,
)

# The caller stops as soon as the gap is small enough. This ends a search that never gets there.
_MAX_ROUNDS = 14

# By order: the optimal weights have died out by this many pilot bandwidths.
_WINDOW_BANDWIDTHS = {1: 1.3, 2: 1.5, 3: 1.7, 4: 2.0}
# With a discrete running variable that may be very few points, and k of them leave the weights no
# choice. So each arm's window holds at least 2k distinct distances, and this many more.
_SPARE_DISTANCES = 3

# If coarse cells explain less than this share of the gap, the rest is the price of pinning the
# mesh's ends, and the window is widened.
_MIN_EXPLAINED_SHARE = 0.7
# It is first widened by this factor. The factor itself then grows, since the points that are
# missing may be far off, as beyond a second boundary.
_FIRST_WIDENING = 1.6
_WIDENING_GROWTH = 1.5
# A factor may add no point to a window that has few. So each arm must also get this many more
# distinct distances than the window had points, until it has plenty.
_ADDED_DISTANCES = 2
_PLENTY_OF_DISTANCES = 100


def propose_spline_weights(design: Design, moments: Moments, bound: float) -> Iterator[Proposal]:
    """The pilot's weights, then the program's from each round, all with their exact bias."""
    if bound == 0:
        yield least_squares_proposal(design, moments)
        return

    # The pilot is a candidate itself, so the result is never worse, whatever the solver does.
    order = moments.order
    pilot, bandwidths = pilot_weights(design, moments, pilot_bandwidths(design, order, bound))
    places, place_weights = design.support(pilot)
    bias = bound * unit_bias(places, place_weights, order)
    yield Proposal(pilot, proven_bias=bias)

    # It also tells what sizes to expect, by which the program is scaled.
    rmse = np.sqrt(design.variance(pilot) + bias**2)
    heights = typical_heights(places, place_weights, rmse)
    yield from _solve_in_rounds(design, moments, bound, bandwidths, heights, rmse)


def _solve_in_rounds(
    design: Design,
    moments: Moments,
    bound: float,
    pilot: Bandwidths,
    heights: list[float],
    rmse: float,
) -> Iterator[Proposal]:
    """Solve on a window and a coarse mesh, then refine and widen as the gap calls for."""
    order = moments.order
    min_distances = 2 * order + _SPARE_DISTANCES
    window = pilot.scaled(_WINDOW_BANDWIDTHS[order]).widened_to_hold(design, min_distances)
    is_window_new = True
    widening = _FIRST_WIDENING
    meshes: list[Mesh] = []

    for _ in range(_MAX_ROUNDS):
        if is_window_new:
            rows = _unbroken_rows(design, window)
            near = design.take(rows)
            meshes = lay_meshes(design, near, pilot, meshes, order)
            is_window_new = False

        space = spline_space(near, meshes, moments, bound, heights, rmse)
        solution = solve_minimax(near, space, rmse)
        weights = moments.restore(near, solution.weights)
        if weights is None:
            # More points make the moment conditions easier to meet.
            window = window.scaled(2)
            is_window_new = True
            continue

        places, place_weights = near.support(weights)
        bias = bound * unit_bias(places, place_weights, order)
        yield Proposal(design.spread(weights, rows), solution.lower_bound, proven_bias=bias)

        mse = near.variance(weights) + bias**2
        rmse = min(rmse, np.sqrt(mse))
        meshes, unit_shortfall = refine_meshes(near, meshes, weights, order)

        # The program missed bound * unit_shortfall of the bias, so about 2 * bias times as much
        # of its square.
        gap = mse - solution.lower_bound
        gap_from_mesh = 2 * bias * bound * unit_shortfall
        is_too_narrow = gap_from_mesh < _MIN_EXPLAINED_SHARE * gap
        if is_too_narrow and len(rows) < len(design):
            min_distances = min(len(rows) + _ADDED_DISTANCES, _PLENTY_OF_DISTANCES)
            window = window.scaled(widening).widened_to_hold(design, min_distances)
            is_window_new = True
            widening *= _WIDENING_GROWTH


def _unbroken_rows(design: Design, window: Bandwidths) -> Integers:
    """The window's rows, and any between two boundaries: a spline is pinned only at its ends."""
    rows = window.rows(design)
    if design.target.is_at_cutoff:
        return rows

    x = design.x[:, 0]
    window_x = x[rows]
    return np.flatnonzero((x >= window_x.min()) & (x <= window_x.max()))
