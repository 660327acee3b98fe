"""Sums within clusters, with their small-sample corrections."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.inference.regression import LinearFit

# Clusters are taken in batches of about this many numbers, to limit the memory in use.
_BATCH_SIZE = 2**21
# A leverage above this is 1 but for rounding: no other cluster informs that direction.
_FULL_LEVERAGE = 1 - 1e-8
# A component of the weights below this share of their norm is taken for rounding error.
_NEGLIGIBLE_COMPONENT = 1e-6


def effective_clusters(cluster: Integers, variance: Floats) -> float:
    """How many equal clusters would spread the rows' shares of the variance as evenly.

    It is 1 / Σ s², where s is a cluster's share of the variance.
    """
    shares = np.bincount(cluster, variance / variance.sum())
    return float(1 / (shares @ shares))


def clustered_variances(
    ways: list[Integers], sums: Integers, rows: Integers, scores: Floats
) -> Floats:
    """The variances of several sums, without small-sample corrections.

    Term j is `scores[j]`, belongs to the sum `sums[j]`, and comes from the row `rows[j]`. `ways`
    holds each row's cluster, for one way of clustering or for two.
    """

    def one_way(cluster: Integers) -> Floats:
        # Terms of one sum and one cluster add up before they are squared.
        by_cluster = sparse.csr_array((scores, (sums, cluster[rows])))
        return np.asarray(by_cluster.power(2).sum(axis=1))

    if len(ways) == 1:
        return one_way(ways[0])

    _, pairs = np.unique(ways[0] * (ways[1].max() + 1) + ways[1], return_inverse=True)
    first, second, both = map(one_way, (*ways, pairs))
    return np.max([first + second - both, first, second], axis=0)


def leave_out_weights(cluster: Integers, gamma: Floats, fit: LinearFit) -> tuple[Floats, Booleans]:
    """Weights on a fit's residuals that stand for those from a fit without each cluster (CR3).

    Let H = Σ λ uu' be the cluster's own block of the hat matrix, and v = γ / √w its weights on the
    scale of the weighted regression. Leaving the cluster out turns them into

        (I − H)⁻¹ v = v + Σ d (d'v) / (1 − λ),    with the directions d = √λ u.

    A direction with λ = 1 is fixed by the cluster alone, as its own indicator would be, and is left
    out of the sum. That does no harm if the weights ignore it. If they do not, the cluster is
    pivotal, and its rows are marked in the mask that is returned beside the weights.
    """
    root_weight = np.sqrt(fit.regression_weight)
    scaled_gamma = gamma / root_weight
    negligible = _NEGLIGIBLE_COMPONENT * np.linalg.norm(scaled_gamma)
    is_pivotal = np.zeros(len(gamma), dtype=bool)

    for positions, is_real in _padded_batches(cluster, fit.rank):
        # Shape (clusters, rows, rank). Rows of zeros keep the padding out of the hat matrix.
        basis = fit.orthonormal_rows(positions.ravel()).reshape(*positions.shape, -1)
        basis = basis * is_real[..., None]
        leverage, directions = _decompose_hat_blocks(basis)

        # d'v and its multiple d'v / (1 − λ), each of shape (clusters, directions).
        components = (scaled_gamma[positions][:, None, :] @ directions)[:, 0]
        is_fixed = leverage > _FULL_LEVERAGE
        inflated = np.zeros_like(components)
        np.divide(components, 1 - leverage, where=~is_fixed, out=inflated)

        correction = (directions @ inflated[..., None])[..., 0]
        scaled_gamma[positions[is_real]] += correction[is_real]

        is_used = np.abs(components) > negligible
        is_pivotal_cluster = (is_fixed & is_used).any(axis=1)
        is_pivotal[positions[is_pivotal_cluster]] = True

    return scaled_gamma * root_weight, is_pivotal


def _decompose_hat_blocks(basis: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues λ of each cluster's block H = QQ', and its directions √λ u.

    The bases Q have shape (clusters, rows, rank), and the directions (clusters, rows, directions).
    QQ' and Q'Q have the same nonzero eigenvalues, so the smaller of the two is decomposed.
    """
    _, n_rows, rank = basis.shape
    if n_rows > rank:
        leverage, eigenvectors = np.linalg.eigh(basis.mT @ basis)
        return leverage, basis @ eigenvectors

    leverage, eigenvectors = np.linalg.eigh(basis @ basis.mT)
    lengths = np.sqrt(leverage.clip(min=0))
    return leverage, eigenvectors * lengths[:, None, :]


def _padded_batches(cluster: Integers, n_columns: int) -> Iterator[tuple[Integers, Booleans]]:
    """The positions of the rows of clusters of about one size, as a (clusters, rows) table.

    Short clusters repeat their last row. The mask beside the table is False for those repeats.
    """
    by_cluster = np.argsort(cluster, kind="stable")
    cluster_sizes = np.bincount(cluster)
    cluster_starts = np.cumsum(cluster_sizes) - cluster_sizes

    # Sizes with the same binary exponent are within a factor of 2, which limits the padding.
    _, exponents = np.frexp(cluster_sizes)
    for exponent in np.unique(exponents[cluster_sizes > 0]):
        members = np.flatnonzero(exponents == exponent)
        slots = np.arange(cluster_sizes[members].max())
        n_numbers = len(members) * len(slots) * n_columns
        n_batches = min(len(members), 1 + n_numbers // _BATCH_SIZE)

        for batch in np.array_split(members[:, None], n_batches):
            is_real = slots < cluster_sizes[batch]
            within_cluster = np.minimum(slots, cluster_sizes[batch] - 1)
            yield by_cluster[cluster_starts[batch] + within_cluster], is_real
