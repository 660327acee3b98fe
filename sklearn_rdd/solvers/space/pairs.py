"""The pairs of nodes at which the bound on the Hessian is imposed.

Values f and gradients g at nodes z extend to a function whose Hessian has norm at most t if and
only if (Wells 1973; Le Gruyer 2009), for every pair of nodes, with v = z_j - z_i,

    bend = (g_j - g_i) / |v|,    twist = (2 (f_j - f_i) - (g_i + g_j)'v) / |v|²,
    |(bend, twist)| <= t - |twist|.

Leaving pairs out enlarges the class, so a bias bound from any subset of them is valid.
"""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.conic import assemble

_N_NEAREST = 8


def starting_pairs(nodes: Floats) -> Integers:
    """Near neighbours, and enough further pairs to join all the nodes."""
    n_nodes, n_variables = nodes.shape
    if n_nodes <= 2 * _N_NEAREST:
        return np.column_stack(np.triu_indices(n_nodes, 1))
    nearest = KDTree(nodes).query(nodes, k=_N_NEAREST + 1)[1]
    pairs = [np.column_stack([np.repeat(np.arange(n_nodes), _N_NEAREST + 1), nearest.ravel()])]
    if n_variables == 2:
        # Joggling lets lattices and straight lines be triangulated too.
        triangles = Delaunay(nodes - nodes.mean(axis=0), qhull_options="QJ").simplices
        pairs += [triangles[:, edge] for edge in ([0, 1], [0, 2], [1, 2])]
    else:
        tree = minimum_spanning_tree(cdist(nodes, nodes))
        pairs.append(np.column_stack(tree.nonzero()))
    return distinct_pairs(np.concatenate(pairs))


def distinct_pairs(pairs: Integers) -> Integers:
    low, high, size = pairs.min(axis=1), pairs.max(axis=1), pairs.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique((low * size + high)[low != high]), size))


def differences(nodes: Floats, pairs: Integers) -> Sparse:
    """The map from each node's (f, g) to each pair's (twist, bend)."""
    size = nodes.shape[1] + 1
    v = nodes[pairs[:, 1]] - nodes[pairs[:, 0]]
    square = (v**2).sum(axis=1, keepdims=True)
    row, gradient = size * np.arange(len(pairs))[:, None], np.arange(1, size)
    blocks = []
    for column, sign in zip(size * pairs.T[:, :, None], (-1, 1), strict=True):
        blocks += [
            (row, column, 2 * sign / square),
            (row, column + gradient, -v / square),
            (row + gradient, column + gradient, sign / np.sqrt(square)),
        ]
    return assemble(blocks, (size * len(pairs), size * len(nodes)))


def hardest_partners(nodes: Floats, jets: Floats) -> tuple[Floats, Integers]:
    """For each node's (f, g), the largest t that any pair with it needs, and the other node."""
    needed, partner = np.zeros(len(nodes)), np.zeros(len(nodes), dtype=np.intp)
    for start in range(0, len(nodes), 32):
        block = slice(start, start + 32)
        twist = 2 * (jets[:, 0] - jets[block, :1])
        square, bend = np.zeros_like(twist), np.zeros_like(twist)
        for z, g in zip(nodes.T, jets.T[1:], strict=True):
            v = z - z[block, None]
            square += v * v
            bend += (g - g[block, None]) ** 2
            twist -= (g + g[block, None]) * v
        square[square == 0] = np.inf
        twist = np.abs(twist) / square
        t = twist + np.sqrt(twist**2 + bend / square)
        needed[block], partner[block] = t.max(axis=1), t.argmax(axis=1)
    return needed, partner


def largest_response(prices: Floats) -> float:
    """The most that prices on each pair's (twist, bend) can add up to, at t = 1."""
    twist, bend = np.abs(prices[:, 0]), np.linalg.norm(prices[:, 1:], axis=1)
    is_inner = twist > bend
    inner = (twist[is_inner] ** 2 + bend[is_inner] ** 2) / (2 * twist[is_inner])
    return float(inner.sum() + bend[~is_inner].sum())
