"""Lay a network of nodes and pairs over the points of a design."""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.space.network import Network
from sklearn_rdd.solvers.space.nodes import place_nodes
from sklearn_rdd.solvers.space.pairs import starting_pairs

# By the number of running variables. The cost of a solve grows steeply with the dimension.
MAX_NODES = {1: 1600, 2: 1600, 3: 1000, 4: 500, 5: 300}
# A node this close to the cutoff, in the network's unit, is moved onto it. A second node beside it
# would make the program ill conditioned.
_AT_CUTOFF = 1e-3


def lay_network(design: Design, importance: Floats, n_nodes: int) -> Network:
    """About so many nodes, closest together where the importance, which is positive, is high.

    Each unknown function gets a group of nodes of its own. If the estimand is at the cutoff, each
    group has a node there.
    """
    x, unit = _rescaled_points(design, importance)
    node_budgets = _share_nodes(design, n_nodes)

    cell = np.empty(len(x), dtype=np.intp)
    groups = []
    nodes_by_group = []
    pairs_by_group = []
    effect_by_group = []
    first_node = 0
    for (rows, sign), budget in zip(design.surfaces, node_budgets, strict=True):
        nodes, cell_in_group = place_nodes(x[rows], importance[rows], budget)
        if design.target.is_at_cutoff:
            nodes = _with_node_at_cutoff(nodes)

        cell[rows] = first_node + cell_in_group
        groups.append(slice(first_node, first_node + len(nodes)))
        nodes_by_group.append(nodes)
        pairs_by_group.append(first_node + starting_pairs(nodes))
        effect_by_group.append(_value_at_cutoff(nodes, sign))
        first_node += len(nodes)

    nodes = np.concatenate(nodes_by_group)
    offsets = x - nodes[cell]
    return Network(
        unit=unit,
        nodes=nodes,
        groups=groups,
        cell=cell,
        features=np.vstack([np.ones(len(x)), offsets.T]),
        pairs=np.concatenate(pairs_by_group),
        effect=np.concatenate(effect_by_group),
    )


def _rescaled_points(design: Design, importance: Floats) -> tuple[Floats, float]:
    """The points in a unit that makes the program's numbers of order one, and that unit."""
    x = design.x.copy()
    if not design.target.is_at_cutoff:
        # The cutoff plays no part, and an origin among the data rounds least.
        x -= design.x[importance.argmax()]

    # The weights vary over about this distance.
    unit = float(2 * np.sqrt(np.average(design.distance**2, weights=importance)))
    if unit == 0:
        unit = float(np.abs(x).max()) or 1.0

    x /= unit
    return x, unit


def _share_nodes(design: Design, n_nodes: int) -> list[int]:
    """Equal shares of the nodes, except that an arm with few points passes on what it can't use."""
    n_points = [rows.stop - rows.start for rows, _ in design.surfaces]
    if len(n_points) == 1:
        return [n_nodes]

    n_control, n_treated = n_points
    half = n_nodes // 2
    return [max(half, n_nodes - n_treated), max(half, n_nodes - n_control)]


def _with_node_at_cutoff(nodes: Floats) -> Floats:
    """The nodes, in the same order, with one moved or added so that it is exactly at the origin."""
    distance = np.linalg.norm(nodes, axis=1)
    if distance.min() > _AT_CUTOFF:
        return np.vstack([nodes, np.zeros(nodes.shape[1])])

    moved = nodes.copy()
    moved[distance.argmin()] = 0.0
    return moved


def _value_at_cutoff(nodes: Floats, sign: float) -> Floats:
    """The coefficients on one group's jets that give `sign` times its value at the origin."""
    n_nodes, n_variables = nodes.shape
    is_origin = ~nodes.any(axis=1)

    coefficients = np.zeros((n_nodes, 1 + n_variables))
    coefficients[is_origin, 0] = sign
    return coefficients.ravel()
