"""Minimax weights for a bounded derivative of one running variable."""

from collections.abc import Iterator

import numpy as np

from sklearn_rdd._typing import Integers
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.line.mesh import Mesh, cover, refine
from sklearn_rdd.solvers.line.peano import unit_bias
from sklearn_rdd.solvers.line.spline_space import spline_space
from sklearn_rdd.solvers.minimax import solve_minimax, typical_heights
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import Reach, least_squares_proposal, pilot_reach, pilot_weights

_MAX_ROUNDS = 14
# The optimal weights have died out by this many pilot widths.
_WINDOW = {1: 1.3, 2: 1.5, 3: 1.7, 4: 2.0}


def propose_spline_weights(design: Design, moments: Moments, bound: float) -> Iterator[Proposal]:
    """Solve on a window and a coarse mesh, then refine or widen, whichever the gap calls for."""
    if bound == 0:
        yield least_squares_proposal(design, moments)
        return
    order = moments.order
    pilot, core = pilot_weights(design, moments, pilot_reach(design, order, bound))
    support, weights = design.support(pilot)
    bias = bound * unit_bias(support, weights, order)
    yield Proposal(pilot, proven_bias=bias)

    rmse = np.sqrt(design.variance(pilot) + bias**2)
    heights = typical_heights(support, weights, rmse)
    window = core.times(_WINDOW[order]).holding(design, 2 * order + 3)
    meshes: list[Mesh] = []
    rows, growth = None, 1.6
    for _ in range(_MAX_ROUNDS):
        if rows is None:
            rows = _unbroken_rows(design, window)
            near = design.take(rows)
            meshes = cover(design, near, core, meshes, order)
        space = spline_space(near, meshes, moments, bound, heights, rmse)
        solution = solve_minimax(near, space, rmse)
        restored = moments.restore(near, solution.weights)
        if restored is None:
            window, rows = window.times(2), None
            continue
        bias = bound * unit_bias(*near.support(restored), order)
        yield Proposal(design.spread(restored, rows), solution.lower_bound, proven_bias=bias)

        mse = near.variance(restored) + bias**2
        rmse = min(rmse, np.sqrt(mse))
        meshes, unreached = refine(near, meshes, restored, order)
        # What coarse cells do not explain of the gap is the price of pinning the ends.
        is_too_narrow = 2 * bias * bound * unreached < 0.7 * (mse - solution.lower_bound)
        if is_too_narrow and len(rows) < len(design):
            window, rows = window.times(growth).holding(design, min(len(rows) + 2, 100)), None
            # The points that are missing may be far off, as beyond a second boundary.
            growth *= 1.5


def _unbroken_rows(design: Design, window: Reach) -> Integers:
    """The window's rows, and any between two boundaries: a spline is pinned only at its ends."""
    rows = window.rows(design)
    if design.target.is_at_cutoff:
        return rows
    x = design.x[:, 0]
    return np.flatnonzero((x >= x[rows].min()) & (x <= x[rows].max()))
