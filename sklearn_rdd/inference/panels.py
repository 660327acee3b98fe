"""The levels of clusters that span the running variable, as the units of a panel do.

If the same units make up every cell, their levels cancel in the estimate and in its clustered
error. But within a cell they look like noise, which can hide all curvature from a rule for the
bound. So as much of them as cancels is taken out before a rule sees the outcome.

With pₖ the shares that the clusters have of cell k, the part of the levels' variance that is left
in a difference between neighbouring cells is

    s² = Σ |pₖ − pₖ₊₁|² / Σ (|pₖ|² + |pₖ₊₁|²).

It is 0 in a balanced panel, and 1 for clusters that lie within cells. Each row's level is drawn
towards its cell's mean level, until s of the distance is left. The cells' means do not change,
so curvature that comes from who is in each cell stays in sight.
"""

import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.data.observations import Observations

# If more than this is left, the noise is overstated too little to matter.
_MAX_SHARE_LEFT = 0.5
# Long clusters that follow each other, as months do, also persist from cell to cell. But they meet
# two at a time, and their levels are the mean itself.
_MIN_CLUSTERS_PER_CELL = 2
# The levels are fixed only up to a constant, which makes their equations singular.
_RANK_TOLERANCE = 1e-10


def without_cancelling_levels(observations: Observations, outcome: Floats) -> Floats:
    """The outcome itself, unless its clusters span the running variable."""
    for labels in observations.clusters:
        cells = observations.cells
        sample_weight = observations.sample_weight
        _, cluster = np.unique(labels.codes, return_inverse=True)

        # The total weight of each cell (rows) in each cluster (columns).
        table = sparse.csr_array((sample_weight, (cells, cluster)))
        share_left = _share_left(table)
        if share_left > _MAX_SHARE_LEFT:
            continue

        levels = _cluster_levels(table, cells, cluster, sample_weight * (outcome - outcome[0]))
        cell_levels = table @ levels / table.sum(axis=1)
        outcome = outcome - (1 - np.sqrt(share_left)) * (levels[cluster] - cell_levels[cells])
    return outcome


def _share_left(table: Sparse) -> float:
    shares = sparse.diags_array(1 / table.sum(axis=1)) @ table
    concentration = shares.power(2).sum(axis=1)
    if np.median(1 / concentration) <= _MIN_CLUSTERS_PER_CELL:
        return 1.0

    changes = (shares[1:] - shares[:-1]).power(2).sum(axis=1)
    # Each pair of cells counts alike, so that a few thin cells do not decide for all.
    return float(np.mean(changes / (concentration[1:] + concentration[:-1])))


def _cluster_levels(
    table: Sparse, cells: Integers, cluster: Integers, weighted_outcome: Floats
) -> Floats:
    """The a of the weighted least squares fit y = m[cell] + a[cluster].

    Given m, each a is a mean. Putting that in leaves as many equations as there are cells.
    """
    cluster_weight = table.sum(axis=0)
    cluster_means = np.bincount(cluster, weighted_outcome) / cluster_weight
    cell_shares = sparse.diags_array(1 / cluster_weight) @ table.T

    gram = np.diag(table.sum(axis=1)) - (table @ cell_shares).toarray()
    sums = np.bincount(cells, weighted_outcome) - table @ cluster_means
    cell_means, *_ = np.linalg.lstsq(gram, sums, rcond=_RANK_TOLERANCE)
    return cluster_means - cell_shares @ cell_means
