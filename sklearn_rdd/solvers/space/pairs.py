"""The pairs of nodes at which the bound on the Hessian is imposed.

Values f and gradients g at nodes z extend to a function whose Hessian has norm at most t if and
only if (Wells 1973; Le Gruyer 2009), for every pair of nodes, with v = z_j - z_i,

    bend = (g_j - g_i) / |v|,    twist = (2 (f_j - f_i) - (g_i + g_j)'v) / |v|²,
    |(bend, twist)| <= t - |twist|.

The bend is the mean rate at which the gradient changes between the nodes. The twist measures the
error of the trapezoid rule for f_j - f_i, and is zero for a quadratic.

Leaving pairs out enlarges the class, so a bias bound from any subset of them is valid. Pairs are
held as an (n_pairs, 2) array of node numbers.
"""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.conic import assemble

# Each node starts out paired with this many neighbours. Most pairs that bind are close ones.
_N_NEAREST = 8
# The search over all pairs takes this many nodes at a time, which keeps its arrays small.
_BLOCK_SIZE = 32


def starting_pairs(nodes: Floats) -> Integers:
    """Near neighbours, and enough further pairs to join all the nodes."""
    n_nodes, n_variables = nodes.shape
    if n_nodes <= 2 * _N_NEAREST:
        every_pair = np.triu_indices(n_nodes, 1)
        return np.column_stack(every_pair)

    # Neighbours alone can leave clusters of nodes apart, with nothing to limit their difference.
    pairs = [_nearest_pairs(nodes)]
    if n_variables == 2:
        pairs.append(_delaunay_edges(nodes))
    else:
        pairs.append(_spanning_tree_edges(nodes))
    return distinct_pairs(np.concatenate(pairs))


def _nearest_pairs(nodes: Floats) -> Integers:
    """Each node with its nearest neighbours, the first of which is the node itself."""
    _, neighbours = KDTree(nodes).query(nodes, k=_N_NEAREST + 1)
    node = np.repeat(np.arange(len(nodes)), _N_NEAREST + 1)
    return np.column_stack([node, neighbours.ravel()])


def _delaunay_edges(nodes: Floats) -> Integers:
    centred = nodes - nodes.mean(axis=0)
    # Joggling ("QJ") lets lattices and straight lines be triangulated too.
    triangles = Delaunay(centred, qhull_options="QJ").simplices
    return np.concatenate([triangles[:, edge] for edge in ([0, 1], [0, 2], [1, 2])])


def _spanning_tree_edges(nodes: Floats) -> Integers:
    tree = minimum_spanning_tree(cdist(nodes, nodes))
    return np.column_stack(tree.nonzero())


def distinct_pairs(pairs: Integers) -> Integers:
    """Each pair once, as (lower, higher), without those of a node with itself."""
    lower = pairs.min(axis=1)
    higher = pairs.max(axis=1)

    # One integer for each pair sorts far faster than the rows of an array do.
    n_nodes = pairs.max(initial=0) + 1
    codes = lower * n_nodes + higher
    distinct_codes = np.unique(codes[lower != higher])
    return np.column_stack(np.divmod(distinct_codes, n_nodes))


def difference_matrix(nodes: Floats, pairs: Integers) -> Sparse:
    """The linear map from each node's (f, g) to each pair's (twist, bend).

    With d running variables, each node has 1 + d adjacent columns, and each pair 1 + d rows.
    """
    jet_size = 1 + nodes.shape[1]
    first, second = pairs.T
    v = nodes[second] - nodes[first]
    squared_length = (v**2).sum(axis=1, keepdims=True)

    components = np.arange(1, jet_size)
    twist_row = jet_size * np.arange(len(pairs))[:, None]
    bend_rows = twist_row + components

    blocks = []
    for node, sign in ((first, -1), (second, 1)):
        value_column = jet_size * node[:, None]
        gradient_columns = value_column + components
        blocks += [
            # twist = (2 (f_j - f_i) - (g_i + g_j)'v) / |v|²
            (twist_row, value_column, 2 * sign / squared_length),
            (twist_row, gradient_columns, -v / squared_length),
            # bend = (g_j - g_i) / |v|
            (bend_rows, gradient_columns, sign / np.sqrt(squared_length)),
        ]
    return assemble(blocks, (jet_size * len(pairs), jet_size * len(nodes)))


def hardest_partners(nodes: Floats, jets: Floats) -> tuple[Floats, Integers]:
    """For each node, the largest t that any pair with it needs, and the other node of that pair.

    Each row of `jets` is one node's (f, g).
    """
    needed_t = np.zeros(len(nodes))
    partner = np.zeros(len(nodes), dtype=np.intp)
    for start in range(0, len(nodes), _BLOCK_SIZE):
        block = slice(start, start + _BLOCK_SIZE)
        t_by_pair = _needed_by_pair(nodes, jets, block)
        needed_t[block] = t_by_pair.max(axis=1)
        partner[block] = t_by_pair.argmax(axis=1)
    return needed_t, partner


def _needed_by_pair(nodes: Floats, jets: Floats, block: slice) -> Floats:
    """|twist| + |(bend, twist)|, with a row for each node of the block and a column for any."""
    values = jets[:, 0]
    gradients = jets[:, 1:]

    # The sums run over the running variables, so that no array needs a third axis.
    twist_numerator = 2 * (values - values[block, None])
    squared_length = np.zeros_like(twist_numerator)
    squared_gradient_change = np.zeros_like(twist_numerator)
    for z, g in zip(nodes.T, gradients.T, strict=True):
        v = z - z[block, None]
        squared_length += v * v
        squared_gradient_change += (g - g[block, None]) ** 2
        twist_numerator -= (g + g[block, None]) * v

    # A node paired with itself needs t = 0.
    squared_length[squared_length == 0] = np.inf
    twist = np.abs(twist_numerator) / squared_length
    squared_bend = squared_gradient_change / squared_length
    return twist + np.sqrt(twist**2 + squared_bend)


def largest_priced_sum(prices: Floats) -> float:
    """The most that the sum of prices times (twist, bend) can be, at t = 1. A row is a pair.

    The constraint on a pair is |twist| <= (1 - |bend|²) / 2. Let a be the size of the price on the
    twist, and b that on the bend. The most that a |twist| + b |bend| can be is

        (a² + b²) / (2a), at |bend| = b / a,    if a > b;
        b,                at |bend| = 1,        otherwise.
    """
    twist_price = np.abs(prices[:, 0])
    bend_price = np.linalg.norm(prices[:, 1:], axis=1)

    uses_twist = twist_price > bend_price
    a = twist_price[uses_twist]
    b = bend_price[uses_twist]
    with_twist = (a**2 + b**2) / (2 * a)
    bend_alone = bend_price[~uses_twist]
    return float(with_twist.sum() + bend_alone.sum())
