"""The search for minimax weights under a bounded Hessian, in any dimension.

The full program, with every point a node and every pair of them, is far too large. So start from
pilot weights, solve on a window with few nodes and pairs, and add what the solution shows to be
lacking: a wider window, more nodes or more pairs. The weights of every solve have a proven bias,
and the caller stops asking once the best are close enough to a lower bound.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.pilot import (
    Bandwidths,
    least_squares_proposal,
    pilot_bandwidths,
    pilot_weights,
)
from sklearn_rdd.solvers.space.jet_bias import tangent_bias
from sklearn_rdd.solvers.space.layout import MAX_NODES, lay_network
from sklearn_rdd.solvers.space.program import PLANES, NetworkSolution, solve_on_network

# Limits the time spent on a gap that will not close.
_MAX_SOLVES = 9

# If the pilot's squared bias is below this share of its variance, least squares may be optimal.
_NEGLIGIBLE_BIAS = 1e-3
# The crude bound on the pilot's squared bias is taken to overstate it by at most this factor.
_MAX_OVERSTATEMENT = 100

# The first window, in pilot bandwidths. The optimal weights die out more slowly than the pilot's.
_WINDOW = 1.7
# With few points or many variables, a wider window costs less than the risk of widening it.
_WINDOW_MARGIN = 0.1
# Distinct distances in each arm of the window, for each running variable: more than a plane needs.
_DISTANCES_PER_VARIABLE = 4
# A window that proves too narrow grows by this factor.
_WIDENING = 1.5

# A first, cheap solve shows where the nodes should go. It has this many for each running variable
# after the first. In the plane there is none: the pilot weights place the nodes as well.
_SCOUTING_NODES = 60
# The fewest nodes for a solve whose weights are meant to be kept.
_WORKING_NODES = 260
# Up to this many points, every one is a node, and there is no remainder.
_FEW_POINTS = 500
# Up to this many points, solves are cheap enough to go on until the bias is all but exact.
_VERY_FEW_POINTS = 200

# Importance for where the next weights may be, as a share of that for where the last ones were.
# Beyond two variables, nodes are too scarce to spare many.
_SPARE_SHARE_IN_PLANE = 0.25
_SPARE_SHARE_BEYOND = 0.1

# More nodes make every later solve slower, so they are added only if the gap due to the nodes is
# this many times that due to the pairs, or is this share of the MSE.
_NODE_GAP_RATIO = 2
_NODE_GAP_SHARE = 0.1
# Pairs cannot close a gap that is due to the nodes. If it is over this share of the MSE, the search
# ends once a solve leaves the MSE above this share of the last one's.
_STALLED_GAP_SHARE = 1 / 8
_STALLED_MSE_SHARE = 0.99


def propose_jet_weights(design: Design, bound: float) -> Iterator[Proposal]:
    """The lower bounds refer to the points in a window, outside which weights have died out."""
    if bound == 0:
        yield least_squares_proposal(design, PLANES)
        return

    pilot, bandwidth = pilot_weights(design, PLANES, pilot_bandwidths(design, PLANES.order, bound))
    variance = design.variance(pilot)
    crude_bias = bound * tangent_bias(design, pilot)
    yield Proposal(pilot, proven_bias=crude_bias)

    if crude_bias**2 < _NEGLIGIBLE_BIAS * variance and len(bandwidth.rows(design)) == len(design):
        # Its variance is a lower bound for any class. Its bias is zero only at a bound of zero.
        least_squares = least_squares_proposal(design, PLANES)
        yield Proposal(least_squares.weights, least_squares.lower_bound)

    window = _first_window(design, bandwidth)
    rmse = _guess_rmse(variance, crude_bias)
    yield from _search(design, bound, window, pilot, rmse)


def _search(
    design: Design, bound: float, window: Bandwidths, weights: Floats, rmse: float
) -> Iterator[Proposal]:
    """Solve again and again. The last weights place the next nodes, and their RMSE is the scale."""
    n_variables = design.x.shape[1]
    max_nodes = MAX_NODES[n_variables]
    n_scouting_nodes = _n_scouting_nodes(n_variables)
    n_nodes = n_scouting_nodes or min(max_nodes, _WORKING_NODES)

    # None whenever the window or the number of nodes has changed.
    network = None
    for _ in range(_MAX_SOLVES):
        if network is None:
            rows = window.rows(design)
            near = design.take(rows)
            if len(near) <= min(_FEW_POINTS, max_nodes):
                n_nodes = max(n_nodes, len(near))
            network = lay_network(near, _importance(near, weights[rows]), n_nodes)
            previous_mse = np.inf

        solution = solve_on_network(near, network, bound, rmse)
        if solution is None:
            window = window.scaled(_WIDENING)
            network = None
            continue

        weights = design.spread(solution.weights, rows)
        rmse = np.sqrt(solution.mse)
        if len(near) < len(design) and window.cuts_short(near, solution.weights):
            # The weights are valid, but points outside the window might beat the lower bound.
            yield Proposal(weights, proven_bias=solution.bias)
            window = window.scaled(_WIDENING)
            network = None
            continue

        for lower_bound in _lower_bounds(near, solution):
            yield Proposal(weights, lower_bound, proven_bias=solution.bias)

        can_add_nodes = n_nodes < min(max_nodes, len(near))
        was_scouting = n_nodes == n_scouting_nodes
        has_new_pairs = len(solution.tightened.pairs) > len(network.pairs)
        if can_add_nodes and (was_scouting or _lacks_nodes(solution)):
            n_nodes = min(max_nodes, max(2 * n_nodes, _WORKING_NODES))
            network = None
        elif has_new_pairs and not _has_stalled(solution, previous_mse):
            network = solution.tightened
            previous_mse = solution.mse
        else:
            return


def _first_window(design: Design, bandwidth: Bandwidths) -> Bandwidths:
    n_variables = design.x.shape[1]
    factor = _WINDOW
    if len(design) <= _FEW_POINTS or n_variables > 2:
        factor += _WINDOW_MARGIN
    return bandwidth.scaled(factor).widened_to_hold(design, _DISTANCES_PER_VARIABLE * n_variables)


def _guess_rmse(variance: float, crude_bias: float) -> float:
    """The order of size of the optimal root MSE, which scales the program, from the pilot's.

    At the optimum, the squared bias is usually of the order of the variance. That is the guess,
    as far as the crude bound on the bias allows.
    """
    largest = crude_bias**2
    smallest = largest / _MAX_OVERSTATEMENT
    squared_bias = min(largest, max(variance, smallest))
    return np.sqrt(variance + squared_bias)


def _n_scouting_nodes(n_variables: int) -> int:
    """Zero if there is no scouting solve."""
    if n_variables <= 2:
        return 0
    return _SCOUTING_NODES * (n_variables - 1)


def _importance(near: Design, weights: Floats) -> Floats:
    """Mostly the size of the last weights, with some for where the next ones may be instead."""
    spare_share = _SPARE_SHARE_IN_PLANE if near.x.shape[1] == 2 else _SPARE_SHARE_BEYOND

    importance = np.abs(weights)
    for arm in near.arms:
        spare = spare_share * importance[arm].sum()
        precision = near.precision[arm]
        importance[arm] += spare * precision / precision.sum()
    return importance


def _lower_bounds(near: Design, solution: NetworkSolution) -> Iterator[float]:
    """The lower bounds to offer with a solution's weights, the cheapest first."""
    if len(near) <= _VERY_FEW_POINTS and solution.violates_pairs:
        # Withholding the bound keeps the caller asking, and the next solve has more pairs.
        yield 0.0
    else:
        yield solution.lower_bound
    yield from solution.smoothed_lower_bounds


def _lacks_nodes(solution: NetworkSolution) -> bool:
    """Whether more nodes, rather than more pairs, are the way to close the gap."""
    node_gap = solution.mse - solution.optimistic_bound
    pair_gap = solution.optimistic_bound - solution.lower_bound
    return node_gap > min(_NODE_GAP_RATIO * pair_gap, _NODE_GAP_SHARE * solution.mse)


def _has_stalled(solution: NetworkSolution, previous_mse: float) -> bool:
    """Whether the nodes leave a wide gap, and more pairs have stopped helping."""
    node_gap = solution.mse - solution.optimistic_bound
    is_wide = node_gap > _STALLED_GAP_SHARE * solution.mse
    return is_wide and solution.mse > _STALLED_MSE_SHARE * previous_mse
