"""The standard error of weights on cells: from the cells' own noise, or from clusters.

Every outcome of a fit is a combination of its stages, y and take-up, each less its covariates'
effects. So each variance here is a matrix over the stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.engine.clusters import cluster_products
from sklearn_rdd.data.engine.reading import CellObservations
from sklearn_rdd.exceptions import refuse_lazy
from sklearn_rdd.inference.cell_covariates import CellAdjustment
from sklearn_rdd.inference.cell_noise import square_roots
from sklearn_rdd.inference.clustering import MIN_EFFECTIVE_CLUSTERS, ClusterCount, Clustering
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.scores import AnyScores, ModelledScores, Scores
from sklearn_rdd.inference.weighted_sum import WeightedSum

# The rows near the boundary are cut into so many blocks in each arm. Their means, with alternating
# signs, feel the noise as a rule for the bound does: what clusters share across blocks cancels.
_N_BLOCKS = 8
# A ratio of variances is drawn towards 1, on the log scale, as if by so many more clusters.
_PRIOR_CLUSTERS = 5
_MIN_RATIO = 1e-8
# Each arm's line takes up about this many clusters' worth of their residuals, and never over half.
_CLUSTERS_USED_UP = 2


@dataclass(frozen=True, eq=False)
class ClusterEffect:
    """The variance of one contrast of the cells, with the clusters and without them."""

    clustered: Floats
    independent: Floats
    n_effective: float

    def ratio(self, combination: Floats) -> float:
        independent = combination @ self.independent @ combination
        if independent <= 0:
            return 1.0
        ratio = max(float(combination @ self.clustered @ combination / independent), _MIN_RATIO)
        return float(ratio ** (self.n_effective / (self.n_effective + _PRIOR_CLUSTERS)))


@dataclass(frozen=True, eq=False)
class CellErrors:
    adjustment: CellAdjustment
    near: Integers
    # Of the cells' means, if rows are independent. Shape (cells, stages, stages).
    covariances: Floats

    # With clusters: their number, and their effect on a difference of the arms' means near the
    # boundary, and on differences between neighbouring blocks.
    n_clusters: int = 0
    on_levels: ClusterEffect | None = None
    on_bends: ClusterEffect | None = None

    @property
    def observations(self) -> CellObservations:
        return self.adjustment.observations

    @cached_property
    def stage_means(self) -> Floats:
        """Shape (cells, stages)."""
        return self.observations.sums.means @ self.adjustment.stage_vectors.T

    @cached_property
    def roots(self) -> Floats:
        return square_roots(self.covariances)

    def variances(self, combination: Floats) -> Floats:
        """Of each cell's mean."""
        return ((combination @ self.roots) ** 2).sum(axis=1)

    def with_clusters(self) -> "CellErrors":
        """One scan finds what the tuning and the bound must know of the clusters."""
        observations = self.observations
        lines = LinearFit(
            observations, self.near, observations.sample_weight[self.near], has_covariates=False
        )
        contrasts = [_block_contrast(observations, self.near, n) for n in (1, _N_BLOCKS)]
        every_cell = np.arange(len(observations))
        clustered, n_effective, n_clusters = self.sum_by_cluster(contrasts, lines, every_cell)
        if n_clusters < 2:
            raise ValueError("clusters has a single label; clustered errors need several clusters.")

        on_levels, on_bends = (
            ClusterEffect(matrix, np.tensordot(gamma**2, self.covariances, 1), n_effective)
            for gamma, matrix in zip(contrasts, clustered, strict=True)
        )
        return replace(self, n_clusters=n_clusters, on_levels=on_levels, on_bends=on_bends)

    def sum_by_cluster(
        self, weights: list[Floats], lines: LinearFit, cells: Integers
    ) -> tuple[list[Floats], float, int]:
        """One scan of these cells' rows, with residuals from the lines.

        It gives the clustered variance under each set of weights, the effective number of clusters
        under the first, and the number of clusters.
        """
        observations = self.observations
        rows = observations.rows
        row_weight: Any = 1.0 if rows.weight is None else nw.col("weight")

        by_cell = {}
        residuals = []
        for stage, vector in enumerate(self.adjustment.stage_vectors):
            fitted = self.stage_means[:, stage].copy()
            fitted[lines.rows] -= lines.residuals(self.stage_means[:, stage])
            by_cell[f"fitted_{stage}"] = fitted[cells]
            terms = [float(vector[j]) * nw.col(f"v{j}") for j in np.flatnonzero(vector)]
            residuals.append(sum(terms[1:], start=terms[0]) - nw.col(f"fitted_{stage}"))

        row_gammas = []
        for k, gamma in enumerate(weights):
            by_cell[f"gamma_{k}"] = (gamma / observations.sample_weight)[cells]
            row_gammas.append(nw.col(f"gamma_{k}") * row_weight)

        scores = [gamma * residual for gamma in row_gammas for residual in residuals]
        frame = rows.select().filter(nw.col("status") == 0)
        products, n_clusters = cluster_products(
            rows.source, frame, observations.sums.key[cells], by_cell, [*scores, row_gammas[0] ** 2]
        )

        # The last term is each cluster's share of the variance, up to the total.
        n_effective = (weights[0] ** 2 @ observations.sums.concentration) ** 2 / products[-1, -1]
        n_stages = len(residuals)
        blocks = [slice(k * n_stages, (k + 1) * n_stages) for k in range(len(weights))]
        return [products[block, block] for block in blocks], float(n_effective), n_clusters


class CellClustering(Clustering):
    """Independent rows; or for a first look at clustered ones, scaled by the clusters' effect."""

    def __init__(self, weighted_sum: WeightedSum, errors: CellErrors) -> None:
        super().__init__(weighted_sum)
        self.errors = errors

    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> AnyScores:
        """`outcome` is a combination of the stages."""
        cells = self.weighted_sum.rows
        loadings = self.weighted_sum.gamma[:, None] * (outcome @ self.errors.roots[cells])
        loadings = loadings * self._allowance_for_coefficients
        if self.errors.on_levels is not None:
            loadings = loadings * np.sqrt(self.errors.on_levels.ratio(outcome))
        return ModelledScores(
            np.linalg.norm(loadings, axis=1), rows=cells, loadings=loadings.ravel()
        )

    @cached_property
    def _allowance_for_coefficients(self) -> float:
        """A β from within cells adds its own error, times the imbalance Σ γ z̄ across them."""
        adjustment = self.errors.adjustment
        if adjustment.coefficient_root is None:
            return 1.0

        sums = self.errors.observations.sums.take(self.weighted_sum.rows)
        gamma = self.weighted_sum.gamma
        imbalance = gamma @ sums.means[:, adjustment.columns]
        added = np.sum((imbalance @ adjustment.coefficient_root) ** 2)
        return float(np.sqrt(1 + added / (gamma**2 @ sums.concentration)))


class EngineScores(Scores):
    """A factor of the clustered variance. The clusters' own scores stay in the engine."""

    @staticmethod
    def join(fits: Sequence[Any], table_rows: Sequence[Integers | None], n_rows: int) -> NoReturn:
        refuse_lazy("A combination or a band of fits with clusters")


class EngineClustering(CellClustering):
    """The rows' scores are summed by cluster in the engine, in one scan for all the stages."""

    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> AnyScores:
        root, _ = self._scan
        return EngineScores(self._allowance_for_coefficients * outcome @ root)

    def counts(self, row_variances: Floats) -> tuple[ClusterCount, ...]:
        _, n_effective = self._scan
        return (ClusterCount(self.errors.n_clusters, n_effective),)

    def warn_if_too_few(self, row_variances: Floats) -> None:
        """With few clusters, each must be left out of the lines in turn, which takes the rows."""
        _, n_effective = self._scan
        if n_effective < MIN_EFFECTIVE_CLUSTERS:
            refuse_lazy(
                f"A fit that rests on {n_effective:.1f} effective clusters, fewer than "
                f"{MIN_EFFECTIVE_CLUSTERS},"
            )

    def first_look(self) -> Clustering:
        return CellClustering(self.weighted_sum, self.errors)

    @cached_property
    def _scan(self) -> tuple[Floats, float]:
        observations = self.errors.observations
        cells = self.weighted_sum.rows
        gamma = observations.to_input_order(self.weighted_sum.gamma, cells)
        lines = LinearFit(observations, cells, np.abs(gamma[cells]), has_covariates=False)

        (variance,), n_effective, n_carrying = self.errors.sum_by_cluster([gamma], lines, cells)
        observations.require_several_clusters(n_carrying)

        # Leaving a cluster out would enlarge its residuals by about 1 / (1 − leverage).
        leverage = min(_CLUSTERS_USED_UP / n_effective, 0.5)
        return square_roots(variance) / (1 - leverage), n_effective


def _block_contrast(observations: CellObservations, near: Integers, n_blocks: int) -> Floats:
    """The means of blocks of about equal weight in each arm, with alternating signs."""
    gamma = np.zeros(len(observations))
    for side, arm in enumerate(observations.arms_among(near)):
        cells = near[arm]
        weight = observations.sample_weight[cells]
        midpoints = (np.cumsum(weight) - weight / 2) / weight.sum()
        _, block = np.unique((n_blocks * midpoints).astype(int), return_inverse=True)

        # Each sign's cells get a total weight of 1, so that levels cancel.
        is_even = (block + side) % 2 == 0
        for sign, members in ((1, is_even), (-1, ~is_even)):
            if members.any():
                gamma[cells[members]] = sign * weight[members] / weight[members].sum()
    return gamma
