"""Minimax weights for a bounded Hessian, in any dimension and with no grid.

Each point is tied to a node's tangent plane. The bias is that of the planes, which the program's
multipliers prove, plus the most that the function can stray from them at the points.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.conic import ROUGH
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.minimax import FunctionSpace, add_jump, solve_minimax
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import least_squares_proposal, pilot_reach, pilot_weights
from sklearn_rdd.solvers.space.jet_bias import tangent_bias
from sklearn_rdd.solvers.space.network import MAX_NODES, Network, lay_network

_MOMENTS = Moments(2)
_MAX_SOLVES = 9
# For each running variable after the first. In the plane, the pilot weights place the nodes as well
# as a scouting solve would.
_SCOUTING_NODES = 60
_WORKING_NODES = 260
# Up to this many points, every one is a node.
_FEW_POINTS = 500
_WINDOW = 1.7
_ANCHORING, _SMOOTHINGS = 1000, 3


@dataclass(frozen=True)
class _Round:
    """One solve on the window."""

    weights: Floats
    bias: float
    mse: float
    lower_bound: float
    # Better ones, each found only if it is asked for.
    further_bounds: Iterator[float]
    # What the lower bound would be if the pairs left out were not violated.
    hoped_for: float
    violation: float
    tightened: Network


def propose_jet_weights(design: Design, bound: float) -> Iterator[Proposal]:
    """The lower bounds refer to the points in a window, outside which weights have died out."""
    if bound == 0:
        yield least_squares_proposal(design, _MOMENTS)
        return
    weights, core = pilot_weights(design, _MOMENTS, pilot_reach(design, 2, bound))
    variance, bias = design.variance(weights), bound * tangent_bias(design, weights)
    yield Proposal(weights, proven_bias=bias)
    if bias**2 < 1e-3 * variance and len(core.rows(design)) == len(design):
        plain = least_squares_proposal(design, _MOMENTS)
        yield Proposal(plain.weights, plain.lower_bound)

    rmse = np.sqrt(variance + min(bias**2, max(variance, bias**2 / 100)))
    # With few points or many variables, a wider window costs less than the risk of widening it.
    window = core.times(
        _WINDOW + 0.1 * (len(design) <= _FEW_POINTS or design.x.shape[1] > 2)
    ).holding(design, 4 * design.x.shape[1])
    most = MAX_NODES[design.x.shape[1]]
    scouts = _SCOUTING_NODES * (design.x.shape[1] - 1) if design.x.shape[1] > 2 else 0
    network, n_nodes = None, scouts or min(most, _WORKING_NODES)
    for _ in range(_MAX_SOLVES):
        if network is None:
            rows = window.rows(design)
            near = design.take(rows)
            n_nodes = max(n_nodes, len(near)) if len(near) <= min(_FEW_POINTS, most) else n_nodes
            network = lay_network(near, _emphasis(near, weights[rows]), n_nodes)
            earlier_mse = np.inf
        found = _solve(near, network, bound, rmse)
        if found is None:
            window, network = window.times(1.5), None
            continue
        weights, rmse = design.spread(found.weights, rows), np.sqrt(found.mse)
        if len(near) < len(design) and window.cuts_short(near, found.weights):
            yield Proposal(weights, proven_bias=found.bias)
            window, network = window.times(1.5), None
            continue
        # Small programs are cheap enough to go on until the bias is all but exact.
        is_early = len(near) <= 200 and found.violation > 1.02
        yield Proposal(weights, 0.0 if is_early else found.lower_bound, proven_bias=found.bias)
        for lower_bound in found.further_bounds if n_nodes > scouts else ():
            yield Proposal(weights, lower_bound, proven_bias=found.bias)

        coarseness = found.mse - found.hoped_for
        is_coarse = coarseness > min(2 * (found.hoped_for - found.lower_bound), 0.1 * found.mse)
        if n_nodes < min(most, len(near)) and (is_coarse or n_nodes == scouts):
            n_nodes, network = min(most, max(2 * n_nodes, _WORKING_NODES)), None
        elif len(found.tightened.pairs) == len(network.pairs):
            return
        elif coarseness > found.mse / 8 and found.mse > 0.99 * earlier_mse:
            # Out of nodes, and more pairs have stopped helping.
            return
        else:
            network, earlier_mse = found.tightened, found.mse


def _emphasis(near: Design, weights: Floats) -> Floats:
    """Mostly the size of the last weights, with some for where the next ones may be instead."""
    # Beyond two variables, nodes are too scarce to spare many.
    emphasis, spare = np.abs(weights), 0.25 if near.x.shape[1] == 2 else 0.1
    for arm in near.arms:
        emphasis[arm] += (
            spare * emphasis[arm].sum() * near.precision[arm] / near.precision[arm].sum()
        )
    return emphasis


def _solve(near: Design, network: Network, bound: float, rmse: float) -> _Round | None:
    height = bound * network.unit**2
    space = _function_space(near, network, height, rmse)
    # With fewer nodes than points, the remainders dwarf the solver's error. With more variables,
    # stopping that early leaves violations that cost whole solves.
    is_large = len(network.nodes) < len(near) and near.x.shape[1] == 2
    solution = solve_minimax(near, space, rmse, accuracy=1e-3 if is_large else ROUGH)
    weights = _MOMENTS.restore(near, solution.weights)
    if weights is None or not np.isfinite(solution.variables).all():
        return None
    nodal = network.nodal_bias(weights, solution.multipliers / height)
    bias = height * (nodal + float(np.abs(weights) @ network.remainders))
    jets, t = solution.variables[: len(network.effect)], solution.inflation
    tightened, needed = network.tightened(jets, t)
    values, effect = solution.values(), space.effect @ solution.variables

    def lower_bound(t: float, change: Floats | None = None) -> float:
        moved, gain = values, 0.0
        if change is not None:
            at_nodes = change.reshape(len(network.nodes), -1)[network.cell].T
            moved = values + height * (at_nodes * network.features).sum(axis=0)
            gain = height * float(network.effect @ change)
        cost = near.precision @ (np.abs(moved) + t * height * network.remainders) ** 2 + t**2
        return float((effect + gain) ** 2 / cost) if cost > 0 else 0.0

    def smoothed_bounds() -> Iterator[float]:
        masses = [
            np.bincount(network.cell, near.precision * f**2, len(network.nodes))
            for f in network.features
        ]
        anchoring, smooth, pairs = (
            _ANCHORING * height**2 * np.column_stack(masses).ravel(),
            jets,
            tightened,
        )
        for _ in range(_SMOOTHINGS):
            smooth = pairs.smoothed(smooth, t, anchoring)
            pairs, left = pairs.tightened(smooth, t)
            yield lower_bound(left, smooth - jets)

    mse, hoped_for = near.variance(weights) + bias**2, lower_bound(t)
    may_help = is_large and needed > 1.02 * t > 0 and hoped_for > 0.8 * mse
    further = smoothed_bounds() if may_help else iter(())
    return _Round(
        weights,
        bias,
        mse,
        lower_bound(needed),
        further,
        hoped_for,
        needed / max(t, 1e-300),
        tightened,
    )


def _function_space(near: Design, network: Network, height: float, rmse: float) -> FunctionSpace:
    cell, effect = network.cell, height * network.effect
    variables = np.arange(len(effect)).reshape(len(network.nodes), -1, 1)
    scales = np.full(variables.shape, height)
    if not near.target.is_at_cutoff:
        cell, variables, scales = add_jump(near, cell, variables, scales, len(effect), rmse)
        effect = np.append(effect, rmse)
    return FunctionSpace(cell, network.features, variables, scales, effect, *network.constraints())
