"""Group points into cells, each with one node, so that weighted points lie close to a node."""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers

# Cells with less than this share of the whole scatter stay whole. Their points are as good as
# tied, and nodes that close together would make the program ill conditioned.
_NEGLIGIBLE = 1e-9
_PICKS_PER_NODE = 10


def place_nodes(x: Floats, emphasis: Floats, n_nodes: int) -> tuple[Floats, Integers]:
    """At most so many nodes and each point's node, aiming at a small weighted squared distance."""
    if x.shape[1] == 2 and len(x) > 2 * (n_picks := _PICKS_PER_NODE * n_nodes):
        # In the plane a sample places them as well. Even steps of the running total pick points,
        # the more often the heavier they are.
        total = np.cumsum(np.sqrt(emphasis))
        picks = np.diff(np.floor(total / total[-1] * n_picks + 0.5), prepend=0)
        rows = np.flatnonzero(picks)
        return _round_off(
            x, emphasis, place_nodes(x[rows], (picks * np.sqrt(emphasis))[rows], n_nodes)[0]
        )
    cell = np.zeros(len(x), dtype=np.intp)
    nodes, floor = _centroids(x, emphasis, cell), None
    while len(nodes) < n_nodes:
        offset = (x - nodes[cell]).T
        scatter = _scatter(offset, emphasis, cell)
        size = np.trace(scatter, axis1=1, axis2=2)
        floor = _NEGLIGIBLE * size[0] if floor is None else floor
        largest = np.argsort(-size, kind="stable")[: n_nodes - len(nodes)]
        # With nodes enough for every point, there is no need to take the largest cells first.
        split = largest[size[largest] > max(floor, size.max() / 4 * (len(x) > n_nodes))]
        if len(split) == 0:
            return nodes, cell
        axis, new_cell = np.zeros_like(nodes), np.arange(len(nodes))
        axis[split] = np.linalg.eigh(scatter[split])[1][:, :, -1]
        new_cell[split] = len(nodes) + np.arange(len(split))
        is_beyond = sum(along * part[cell] for along, part in zip(offset, axis.T, strict=True)) > 0
        cell = _renumber(np.where(is_beyond, new_cell[cell], cell))
        if cell.max() < len(nodes):
            return nodes, cell
        nodes = _centroids(x, emphasis, cell)
    return _round_off(x, emphasis, nodes)


def _round_off(x: Floats, emphasis: Floats, nodes: Floats) -> tuple[Floats, Integers]:
    """One step of Lloyd's algorithm."""
    cell = _renumber(KDTree(nodes).query(x)[1])
    return _centroids(x, emphasis, cell), cell


def _renumber(cell: Integers) -> Integers:
    return (np.cumsum(np.bincount(cell) > 0) - 1)[cell]


def _centroids(x: Floats, emphasis: Floats, cell: Integers) -> Floats:
    sums = np.column_stack([np.bincount(cell, emphasis * column) for column in x.T])
    return sums / np.bincount(cell, emphasis)[:, None]


def _scatter(offset: Floats, emphasis: Floats, cell: Integers) -> Floats:
    scatter = np.empty((cell.max() + 1, len(offset), len(offset)))
    for i, along in enumerate(offset):
        weighted = emphasis * along
        for j in range(i + 1):
            scatter[:, i, j] = scatter[:, j, i] = np.bincount(cell, weighted * offset[j])
    return scatter
