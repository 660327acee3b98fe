"""Which rows share their noise, and so how their scores γᵢ rᵢ add up to a standard error.

independent rows:    se² = Σᵢ (γᵢ rᵢ)²
one-way clusters:    se² = Σ over clusters of (Σᵢ γᵢ rᵢ)²
two-way clusters:    se² = max(V₁ + V₂ − V₁₂, V₁, V₂), each V one-way
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.labels import Labels
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.clusters import effective_clusters, leave_out_weights
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.scores import AnyScores, Scores, TwoWayScores
from sklearn_rdd.inference.weighted_sum import WeightedSum

# With fewer, the clustered variance is too uncertain for a normal critical value.
MIN_EFFECTIVE_CLUSTERS = 20
# The periods of a panel need fewer, since leaving one out of a short line errs high. With under one
# for each arm there is nothing to leave out.
_MIN_EFFECTIVE_PERIODS = 2
# Clusters that cannot be left out draw a warning when they carry this share of the variance.
_MAX_PIVOTAL_SHARE = 0.2
# Scores below this share of the size of the terms summed are rounding error.
_ROUNDING = 1e-14


class ClusterCount(NamedTuple):
    n_clusters: int
    n_effective: float


class Clustering(ABC):
    """The sampling error of one set of weights, for any outcome."""

    def __init__(self, weighted_sum: WeightedSum) -> None:
        self.weighted_sum = weighted_sum
        self.observations = weighted_sum.observations

    @abstractmethod
    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> AnyScores:
        """`neighbors` may hold residuals of this outcome that were found before."""

    def counts(self, row_variances: Floats) -> tuple[ClusterCount, ...]:
        """For each way of clustering, given each weighted row's part of the variance."""
        return ()

    def warn_if_too_few(self, row_variances: Floats) -> None:  # noqa: B027
        """Warn if the clusters cannot support a standard error."""

    def first_look(self) -> "Clustering":
        """Good enough to compare candidate weights, where the real one would cost a scan."""
        return self

    def _without_rounding(self, values: Floats, outcome: Floats) -> Floats:
        terms = self.weighted_sum.gamma * outcome[self.weighted_sum.rows]
        is_rounding = np.linalg.norm(values) <= _ROUNDING * np.linalg.norm(terms)
        return np.zeros_like(values) if is_rounding else values


def warn_of_few_clusters(
    n_effective: float, needed: int = MIN_EFFECTIVE_CLUSTERS, where: str = ""
) -> None:
    if n_effective < needed:
        warn(
            f"The weight rests on {n_effective:.1f} effective clusters{where}, fewer than "
            f"{needed}, so the interval may cover less often than it claims."
        )


def clustering_of(weighted_sum: WeightedSum) -> Clustering:
    clusters = weighted_sum.observations.clusters
    if not clusters:
        return Independent(weighted_sum)
    if len(clusters) == 1:
        return OneWay(weighted_sum, *clusters)
    return TwoWay(weighted_sum, *clusters)


class Independent(Clustering):
    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> Scores:
        gamma = self.weighted_sum.gamma
        rows = self.weighted_sum.rows
        input_rows = self.observations.input_rows[rows]

        values = gamma * self.weighted_sum.residuals(outcome, neighbors)
        return Scores(self._without_rounding(values, outcome), rows=input_rows)


class _Jackknife(NamedTuple):
    fit: LinearFit
    # For each of the fit's rows: the weight on its residual, and whether its cluster is pivotal.
    # A pivotal cluster alone fixes some coefficient, and so cannot be left out.
    gamma: Floats
    is_pivotal: Booleans


class OneWay(Clustering):
    """With residuals from a regression, each cluster's are those of a fit without it (CR3)."""

    def __init__(self, weighted_sum: WeightedSum, labels: Labels) -> None:
        super().__init__(weighted_sum)
        self.labels = labels

        # The clusters that carry weight, and which of them each weighted row is in.
        codes = labels.codes[weighted_sum.rows]
        self.carrying, self.cluster_of_row = np.unique(codes, return_inverse=True)
        self.observations.require_several_clusters(len(self.carrying))

    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> Scores:
        values = self._jackknife_sums(outcome) if self._leaves_out else self._plain_sums(outcome)

        pivotal_rows = self.weighted_sum.rows[self._is_pivotal]
        return Scores(
            self._without_rounding(values, outcome),
            clusters=self.labels.categories[self.carrying].to_numpy(dtype=object),
            rows=self.observations.input_rows[pivotal_rows],
        )

    def counts(self, row_variances: Floats) -> tuple[ClusterCount, ...]:
        n_effective = effective_clusters(self.cluster_of_row, row_variances)
        return (ClusterCount(self.labels.n_used, n_effective),)

    def warn_if_too_few(
        self, row_variances: Floats, needed: int = MIN_EFFECTIVE_CLUSTERS, where: str = ""
    ) -> None:
        n_effective = effective_clusters(self.cluster_of_row, row_variances)
        if n_effective < needed:
            warn_of_few_clusters(n_effective, needed, where)
        elif row_variances @ self._is_pivotal > _MAX_PIVOTAL_SHARE * row_variances.sum():
            warn(
                "The covariates use up the clusters that carry weight, so their rows were counted "
                "as independent and the standard error may be too small. Use fewer covariates."
            )

    @property
    def are_periods(self) -> bool:
        """Whether the jackknife leaves out one value of the running variable at a time."""
        places = np.searchsorted(self.observations.starts, self.weighted_sum.rows, "right")
        n_pairs = len(np.unique(places * len(self.carrying) + self.cluster_of_row))
        return self._leaves_out and n_pairs == len(self.carrying) == len(np.unique(places))

    def _plain_sums(self, outcome: Floats) -> Floats:
        """With the usual correction for G clusters, G / (G − 1)."""
        row_scores = self.weighted_sum.gamma * self.weighted_sum.residuals(outcome)
        sums = np.bincount(self.cluster_of_row, row_scores).astype(float)
        return sums * np.sqrt(len(sums) / (len(sums) - 1))

    def _jackknife_sums(self, outcome: Floats) -> Floats:
        """A score for each cluster, and then one for each row of a pivotal cluster."""
        fit, gamma, is_pivotal = self._jackknife
        row_scores = gamma * fit.residuals(outcome) * ~is_pivotal
        sums = np.bincount(self.labels.codes[fit.rows], row_scores)[self.carrying].astype(float)
        if not is_pivotal.any():
            return sums

        independent = self.weighted_sum.gamma * self.weighted_sum.local_residuals(outcome)
        return np.append(sums, independent[self._is_pivotal])

    @property
    def _leaves_out(self) -> bool:
        """Covariates may be constant within clusters, and then use up clusters rather than rows."""
        method = self.weighted_sum.method
        return method == "local" or (method == "ols" and self.observations.covariates is not None)

    @property
    def _is_pivotal(self) -> Booleans:
        """For each weighted row."""
        rows = self.weighted_sum.rows
        if not self._leaves_out:
            return np.zeros(len(rows), dtype=bool)
        return self._jackknife.is_pivotal[self._jackknife.fit.locate(rows)]

    @cached_property
    def _jackknife(self) -> _Jackknife:
        if self.weighted_sum.method == "ols":
            return self._leave_out(self.weighted_sum.global_fit)

        local = self._leave_out(self.weighted_sum.local_fit)
        if local.is_pivotal.any() and self.observations.covariates is not None:
            # Clusters farther out may fix the coefficient that a single one fixes nearby.
            return self._leave_out(self.weighted_sum.global_fit)
        return local

    def _leave_out(self, fit: LinearFit) -> _Jackknife:
        gamma = np.zeros(len(fit.rows))
        gamma[fit.locate(self.weighted_sum.rows)] = self.weighted_sum.gamma
        return _Jackknife(fit, *leave_out_weights(self.labels.codes[fit.rows], gamma, fit))


class TwoWay(Clustering):
    """Rows are independent only if they share neither label, as with units and periods."""

    def __init__(self, weighted_sum: WeightedSum, first: Labels, second: Labels) -> None:
        super().__init__(weighted_sum)
        self.ways = (OneWay(weighted_sum, first), OneWay(weighted_sum, second))

        rows = weighted_sum.rows
        self.pairs = first.take(rows).crossed_with(second.take(rows))

    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> TwoWayScores:
        first, second = (way.scores(outcome) for way in self.ways)

        # What both ways count is taken off without the jackknife's allowance, which errs high.
        row_scores = self.weighted_sum.gamma * self.weighted_sum.residuals(outcome)
        sums = np.bincount(self.pairs.codes, row_scores).astype(float)
        labels = self.pairs.categories.to_numpy(dtype=object)
        return TwoWayScores(first, second, Scores(self._without_rounding(sums, outcome), labels))

    def counts(self, row_variances: Floats) -> tuple[ClusterCount, ...]:
        return tuple(count for way in self.ways for count in way.counts(row_variances))

    def warn_if_too_few(self, row_variances: Floats) -> None:
        for which, way in zip(("first", "second"), self.ways, strict=True):
            needed = _MIN_EFFECTIVE_PERIODS if way.are_periods else MIN_EFFECTIVE_CLUSTERS
            way.warn_if_too_few(row_variances, needed, f" in the {which} column")
