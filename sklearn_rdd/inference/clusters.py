"""Sums within clusters, with their small-sample corrections."""

from collections.abc import Iterator

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.inference.regression import LinearFit

# Clusters are taken in batches of about this many numbers.
_BATCH = 2**21


def effective_clusters(cluster: Integers, variance: Floats) -> float:
    """How many equal clusters would spread the rows' shares of the variance as evenly."""
    shares = np.bincount(cluster, variance / variance.sum())
    return float(1 / (shares @ shares))


def leave_out_weights(
    cluster: Integers, weights: Floats, fit: LinearFit
) -> tuple[Floats, Booleans]:
    """Weights on a fit's residuals that stand for those from a fit without each cluster (CR3).

    With H the cluster's own block of the hat matrix, they are (I - H)⁺ times the weights. A
    direction that the cluster alone fixes, such as its own indicator, does no harm if the weights
    ignore it. If they do not, the cluster's rows are marked in the mask that is returned.
    """
    root = np.sqrt(fit.emphasis)
    scaled, is_pivotal = weights / root, np.zeros(len(weights), dtype=bool)
    rounding = 1e-6 * np.linalg.norm(scaled)
    for rows, is_real in _padded_batches(cluster, fit.rank):
        basis = fit.orthonormal_rows(rows.ravel()).reshape(*rows.shape, -1) * is_real[..., None]
        if rows.shape[1] > fit.rank:
            leverage, turn = np.linalg.eigh(basis.mT @ basis)
            directions = basis @ turn
        else:
            leverage, directions = np.linalg.eigh(basis @ basis.mT)
            directions *= np.sqrt(leverage.clip(min=0))[:, None, :]
        along = (scaled[rows][:, None, :] @ directions)[:, 0]
        is_fixed = leverage > 1 - 1e-8
        gain = np.divide(along, 1 - leverage, where=~is_fixed, out=np.zeros_like(along))
        scaled[rows[is_real]] += (directions @ gain[..., None])[..., 0][is_real]
        is_pivotal[rows[(is_fixed & (np.abs(along) > rounding)).any(axis=1)]] = True
    return scaled * root, is_pivotal


def _padded_batches(cluster: Integers, width: int) -> Iterator[tuple[Integers, Booleans]]:
    """The rows of clusters of about one size, as a table; short ones repeat their last row."""
    order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster)
    starts = np.cumsum(sizes) - sizes
    size_class = np.frexp(sizes)[1]
    for one in np.unique(size_class[sizes > 0]):
        members = np.flatnonzero(size_class == one)
        steps = np.arange(sizes[members].max())
        n_batches = min(len(members), 1 + len(members) * len(steps) * width // _BATCH)
        for batch in np.array_split(members[:, None], n_batches):
            yield order[starts[batch] + np.minimum(steps, sizes[batch] - 1)], steps < sizes[batch]
