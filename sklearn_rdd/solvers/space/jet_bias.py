"""A proven bound on the bias of given weights, when the Hessian's norm is at most 1."""

import numpy as np

from sklearn_rdd._algebra import centre_and_scale
from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.conic import ROUGH, solve_conic
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.space.network import MAX_NODES, lay_network

_MAX_ROUNDS = 5


def jet_bias(design: Design, weights: Floats, n_nodes: int | None = None) -> float:
    """Maximise the bias over the nodes' jets. The weights are nonzero and reproduce planes."""
    n_nodes = n_nodes or MAX_NODES[design.x.shape[1]] // 2
    network = lay_network(design, np.abs(weights), n_nodes)
    remainder, nodal = float(np.abs(weights) @ network.remainders), np.inf
    size = np.abs(weights).sum() / 20
    for _ in range(_MAX_ROUNDS if len(network.pairs) else 0):
        objective = -network.functional(weights) / size
        solution = solve_conic(None, objective, *network.constraints(), accuracy=ROUGH)
        nodal = min(nodal, network.nodal_bias(weights, -size * solution.dual))
        if not np.isfinite(solution.primal).all():
            break
        network, needed = network.tightened(solution.primal, 1.0)
        # More pairs can lower the nodal bias by no more than this share.
        if nodal * (1 - 1 / max(needed, 1.0)) < max(0.01 * nodal, remainder):
            break
    return min(network.unit**2 * (nodal + remainder), tangent_bias(design, weights))


def tangent_bias(design: Design, weights: Floats) -> float:
    """The cruder bound from one tangent plane per function, which needs no solver."""
    total = 0.0
    for rows, sign in design.surfaces:
        x, size = design.x[rows], np.abs(weights[rows])
        total += size @ ((x if sign else x - centre_and_scale(x, size)[0]) ** 2).sum(axis=1) / 2
    return float(total)
