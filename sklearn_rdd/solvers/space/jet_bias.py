"""A proven bound on the bias of given weights, when the Hessian's norm is at most 1."""

import numpy as np

from sklearn_rdd._algebra import centre_and_scale
from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.conic import ROUGH, solve_conic
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.space.layout import MAX_NODES, lay_network
from sklearn_rdd.solvers.space.network import Network

# Each round costs a solve. Every round's bound is valid, so stopping early only loosens it.
_MAX_ROUNDS = 5
# No further round is run to lower the nodal bias by less than this share.
_NEGLIGIBLE_GAIN = 0.01
# The objective is scaled so that the sizes of the weights add up to this. The bias is a small part
# of that sum, and the solver's tolerances suit an optimum of order one.
_SCALED_WEIGHT_SUM = 20


def jet_bias(design: Design, weights: Floats, n_nodes: int | None = None) -> float:
    """The nodal bias plus the remainder. The weights are nonzero and reproduce planes."""
    if not n_nodes:
        n_nodes = MAX_NODES[design.x.shape[1]] // 2
    network = lay_network(design, np.abs(weights), n_nodes)

    remainder_bias = network.remainder_bias(weights)
    nodal_bias = _maximise_over_jets(network, weights, remainder_bias)
    bias = network.unit**2 * (nodal_bias + remainder_bias)
    return min(bias, tangent_bias(design, weights))


def _maximise_over_jets(network: Network, weights: Floats, remainder_bias: float) -> float:
    """A bound on the nodal bias. Each round adds the pairs that the last worst case violated."""
    if len(network.pairs) == 0:
        return np.inf

    scale = np.abs(weights).sum() / _SCALED_WEIGHT_SUM
    objective = -network.bias_functional(weights) / scale

    nodal_bias = np.inf
    for _ in range(_MAX_ROUNDS):
        matrix, radius, cones = network.constraints()
        solution = solve_conic(None, objective, matrix, radius, cones, accuracy=ROUGH)
        multipliers = -scale * solution.dual
        nodal_bias = min(nodal_bias, network.nodal_bias(weights, multipliers))

        worst_jets = solution.primal
        if not np.isfinite(worst_jets).all():
            break
        network, needed_t = network.tightened(worst_jets, 1.0)

        # Divided by the t that they need, these jets meet every pair. So no choice of pairs
        # brings the nodal bias below nodal_bias / needed_t.
        possible_gain = nodal_bias * (1 - 1 / max(needed_t, 1.0))
        if possible_gain < max(_NEGLIGIBLE_GAIN * nodal_bias, remainder_bias):
            break
    return nodal_bias


def tangent_bias(design: Design, weights: Floats) -> float:
    """The cruder bound from one tangent plane for each function, which needs no solver.

    The weights reproduce the plane, so the bias is at most sum_i |weight_i| |x_i - centre|² / 2.
    The centre is the cutoff if the estimand is there. Otherwise any will do, and the mean is best.
    """
    bias = 0.0
    for rows, _ in design.surfaces:
        x = design.x[rows]
        abs_weights = np.abs(weights[rows])
        if not design.target.is_at_cutoff:
            centre, _ = centre_and_scale(x, abs_weights)
            x = x - centre

        squared_distance = (x**2).sum(axis=1)
        bias += abs_weights @ squared_distance / 2
    return float(bias)
