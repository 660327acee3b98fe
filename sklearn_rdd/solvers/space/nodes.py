"""Group points into cells, each with one node, so that the important points lie close to a node.

The aim is that of weighted k-means: a small *scatter*,

    sum_i importance_i * |x_i - node of i|².

With the size of the estimator's weights as the importance, half of this is the remainder that the
bias is charged for using nodes in place of points.
"""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers

# Cells with less than this share of the whole scatter stay whole. Their points are as good as
# tied, and nodes that close together would make the program ill conditioned.
_NEGLIGIBLE_SHARE = 1e-9
# A round splits the cells with more than this share of the largest cell's scatter. That is close
# to splitting the largest each time, in far fewer passes over the points.
_SPLIT_SHARE = 0.25
# In the plane, a subsample with this many picks for each node places them as well as all points.
_PICKS_PER_NODE = 10


def place_nodes(x: Floats, importance: Floats, n_nodes: int) -> tuple[Floats, Integers]:
    """At most so many nodes, and the number of each point's node. The importance is positive."""
    n_points, n_variables = x.shape
    n_picks = _PICKS_PER_NODE * n_nodes

    # A subsample is worth drawing only if it leaves out most of the points.
    if n_variables == 2 and n_points > 2 * n_picks:
        rows, picked_importance = _subsample(importance, n_picks)
        nodes, _ = _nodes_by_splitting(x[rows], picked_importance, n_nodes)
        return _lloyd_step(x, importance, nodes)
    return _nodes_by_splitting(x, importance, n_nodes)


def _subsample(importance: Floats, n_picks: int) -> tuple[Integers, Floats]:
    """A systematic sample of the points, and the importance that each stands for.

    A point is picked in proportion to the root of its importance, and each pick counts for that
    root again, so the sample has the same distribution of importance as the whole.
    """
    root_importance = np.sqrt(importance)

    # A point is picked each time that the running sum passes one of `n_picks` even steps.
    running_sum = np.cumsum(root_importance)
    picks_so_far = np.floor(running_sum / running_sum[-1] * n_picks + 0.5)
    times_picked = np.diff(picks_so_far, prepend=0)

    rows = np.flatnonzero(times_picked)
    return rows, times_picked[rows] * root_importance[rows]


def _nodes_by_splitting(x: Floats, importance: Floats, n_nodes: int) -> tuple[Floats, Integers]:
    """Start from one cell, and halve the most scattered cells until there are enough."""
    cell = np.zeros(len(x), dtype=np.intp)
    nodes = _centroids(x, importance, cell)
    negligible_scatter = 0.0

    while len(nodes) < n_nodes:
        offsets = (x - nodes[cell]).T
        scatter_matrices = _scatter_matrices(offsets, importance, cell)
        scatter = np.trace(scatter_matrices, axis1=1, axis2=2)
        if len(nodes) == 1:
            negligible_scatter = _NEGLIGIBLE_SHARE * scatter[0]

        threshold = negligible_scatter
        # With nodes enough for every point, there is no need to take the largest cells first.
        if len(x) > n_nodes:
            threshold = max(threshold, _SPLIT_SHARE * scatter.max())

        n_spare_nodes = n_nodes - len(nodes)
        most_scattered = np.argsort(-scatter, kind="stable")[:n_spare_nodes]
        to_split = most_scattered[scatter[most_scattered] > threshold]
        if len(to_split) == 0:
            return nodes, cell

        cell = _split_cells(cell, to_split, offsets, scatter_matrices)
        n_cells = cell.max() + 1
        if n_cells <= len(nodes):
            # The scatter was rounding error: every cut left all of its points on one side.
            return nodes, cell
        nodes = _centroids(x, importance, cell)

    return _lloyd_step(x, importance, nodes)


def _split_cells(
    cell: Integers, to_split: Integers, offsets: Floats, scatter_matrices: Floats
) -> Integers:
    """Each point's cell, once some cells are cut through their node, across their longest axis."""
    n_cells, n_variables, _ = scatter_matrices.shape

    # The eigenvectors have shape (len(to_split), d, d), and the last column is the longest axis.
    # Other cells get an axis of zero, so that none of their points lies beyond the cut.
    _, eigenvectors = np.linalg.eigh(scatter_matrices[to_split])
    axes = np.zeros((n_cells, n_variables))
    axes[to_split] = eigenvectors[:, :, -1]
    along_axis = sum(
        offset * component[cell] for offset, component in zip(offsets, axes.T, strict=True)
    )

    cell_beyond_cut = np.arange(n_cells)
    cell_beyond_cut[to_split] = n_cells + np.arange(len(to_split))
    return _without_empty_cells(np.where(along_axis > 0, cell_beyond_cut[cell], cell))


def _lloyd_step(x: Floats, importance: Floats, nodes: Floats) -> tuple[Floats, Integers]:
    """Tie each point to its nearest node, and move each node to the centroid of its points."""
    _, nearest_node = KDTree(nodes).query(x)
    cell = _without_empty_cells(nearest_node)
    return _centroids(x, importance, cell), cell


def _without_empty_cells(cell: Integers) -> Integers:
    """The same cells in the same order, numbered with no gaps."""
    is_occupied = np.bincount(cell) > 0
    new_number = np.cumsum(is_occupied) - 1
    return new_number[cell]


def _centroids(x: Floats, importance: Floats, cell: Integers) -> Floats:
    sums = np.column_stack([np.bincount(cell, importance * column) for column in x.T])
    cell_importance = np.bincount(cell, importance)
    return sums / cell_importance[:, None]


def _scatter_matrices(offsets: Floats, importance: Floats, cell: Integers) -> Floats:
    """Each cell's sum of importance * offset offset', with shape (n_cells, d, d).

    The offsets of the points from their nodes have shape (d, n_points).
    """
    n_variables = len(offsets)
    matrices = np.empty((cell.max() + 1, n_variables, n_variables))
    for i in range(n_variables):
        weighted_offset = importance * offsets[i]
        for j in range(i + 1):
            entry = np.bincount(cell, weighted_offset * offsets[j])
            matrices[:, i, j] = entry
            matrices[:, j, i] = entry
    return matrices
