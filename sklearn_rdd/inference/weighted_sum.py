"""The standard error of a weighted sum of outcomes."""

from functools import cached_property
from typing import Any

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.clusters import leave_out_weights
from sklearn_rdd.inference.neighbors import Neighbors, neighbor_residuals
from sklearn_rdd.inference.noise import boundary_fit, global_fit
from sklearn_rdd.inference.regression import SATURATED, LinearFit

# When covariates absorb more than this share of the noise, only their own fit's residuals can be
# corrected for it.
_MUCH = 0.2


class WeightedSum:
    """Weights on some sorted rows of a study, and what they imply for any outcome.

    `method` names the residuals behind the standard error: "neighbors", "local", "ols", "known",
    or "squared" for lines fitted under the squared weights.
    """

    def __init__(
        self, observations: Observations, rows: Integers, weights: Floats, method: str
    ) -> None:
        self.observations, self.rows, self.weights, self.method = (
            observations,
            rows,
            weights,
            method,
        )

    def of(self, outcome: Floats) -> float:
        values = outcome[self.rows]
        # If the weights add up to zero, centring changes nothing but the rounding error.
        is_level_free = abs(self.weights.sum()) <= 1e-9 * np.abs(self.weights).sum()
        return float(self.weights @ (values - values[0] * is_level_free))

    def levels(self, outcome: Floats) -> tuple[float, float]:
        """What the weights make of the control arm and of the treated arm at the cutoff."""
        terms = self.weights * outcome[self.rows]
        split = np.searchsorted(self.rows, self.observations.arms[1].start)
        return -float(terms[:split].sum()), float(terms[split:].sum())

    def centred(self, values: Floats) -> Floats:
        """Measured from their level at the cutoff; their mean says it best, unless they drift."""
        centred = values - np.average(values, weights=self.observations.sample_weight)
        level = sum(self.levels(centred)) / 2
        drifts = abs(level) > 1.5 * np.linalg.norm(self.weights * centred[self.rows])
        return centred - level if drifts and not self.observations.estimand.derivative else centred

    def scores(self, outcome: Floats, neighbors: Neighbors | None = None) -> Floats:
        """Independent contributions to the error, whose norm is the standard error.

        They are linear in the outcome, which is what a fuzzy design needs. `neighbors` may hold
        residuals of this outcome that were found before.
        """
        scores: Floats
        is_plain = self.method == "neighbors" and not self.observations.covariates
        if self.clusters is None and is_plain and neighbors is not None:
            scores = self.weights * neighbors.residuals(self.rows)
        elif self.clusters is None:
            scores = self.weights * self._residuals(outcome)
        elif self._is_jackknife:
            scores = self._jackknife_scores(outcome)
        else:
            scores = np.bincount(self.clusters, self.weights * self._residuals(outcome)).astype(
                float
            )
            scores = scores * np.sqrt(len(scores) / (len(scores) - 1))
        rounding = 1e-14 * np.linalg.norm(self.weights * outcome[self.rows])
        return scores * (np.linalg.norm(scores) > rounding)

    def known_scores(self, noise: Floats) -> Floats:
        rows = self.rows
        return self.weights * np.sqrt(
            noise[self.observations.input_rows[rows]] / self.observations.sample_weight[rows]
        )

    @cached_property
    def clusters(self) -> Integers | None:
        """The clusters that carry weight, numbered from 0."""
        if self.observations.clusters is None:
            return None
        labels, cluster = np.unique(self.observations.clusters[self.rows], return_inverse=True)
        self.observations.require_several_clusters(len(labels))
        return cluster

    @property
    def score_units(self) -> tuple[Any, Integers]:
        """The labels of the clusters that the scores belong to, and the input rows of the rest."""
        observations, rows = self.observations, self.observations.input_rows[self.rows]
        if observations.clusters is None:
            return np.zeros(0, dtype=object), rows
        labels = observations.cluster_labels[np.unique(observations.clusters[self.rows])]
        return labels.to_numpy(dtype=object), rows[self.is_pivotal]

    @property
    def is_pivotal(self) -> Booleans:
        """The rows of clusters that cannot be left out, and so count as independent."""
        if self.clusters is None or not self._is_jackknife:
            return np.zeros(len(self.rows), dtype=bool)
        fit, _, is_pivotal = self._jackknife
        return is_pivotal[fit.locate(self.rows)]

    @cached_property
    def fit(self) -> LinearFit:
        """The fit under the weights, or a wider one if covariates leave that few residuals."""
        fit = LinearFit(self.observations, self.rows, size := np.abs(self.weights))
        n_spare = np.count_nonzero(size > 1e-3 * size.max()) - fit.rank
        if self.observations.covariates is None or n_spare >= min(fit.rank, 40):
            return fit
        return boundary_fit(self.observations, including=self.rows)

    @cached_property
    def _global_fit(self) -> LinearFit:
        return global_fit(self.observations)

    def _residuals(self, outcome: Floats) -> Floats:
        if self.method == "ols":
            fit = self._global_fit
            return fit.residuals(outcome)[self.rows] / np.sqrt(self._kept_by(fit))
        if self.method == "squared":
            fit = LinearFit(self.observations, self.rows, self.weights**2)
            return fit.residuals(outcome) / np.sqrt((1 - fit.leverage).clip(min=1e-12))
        if self.method == "local":
            return self._regression_residuals(outcome)
        kept = self._kept_by(self.fit) if self.observations.covariates else 1.0
        if np.sum(kept * self.weights**2) < (1 - _MUCH) * np.sum(self.weights**2):
            return self._regression_residuals(outcome)
        return self._neighbor_residuals(outcome) / np.sqrt(kept)

    def _kept_by(self, fit: LinearFit) -> Floats | float:
        """The share of each row's noise that fitting the covariates' coefficients leaves."""
        if self.observations.covariates is None:
            return 1.0
        kept = fit.shrinkage / fit.without_covariates.shrinkage.clip(min=SATURATED)
        # A row that a covariate singles out has a weight of zero, so its factor is idle.
        return np.where(kept > SATURATED, kept, 1.0)[fit.locate(self.rows)]

    def _neighbor_residuals(self, outcome: Floats) -> Floats:
        if self.observations.covariates is not None:
            outcome = (
                outcome
                - self.observations.covariates.matrix @ self.fit.covariate_coefficients(outcome)
            )
        return neighbor_residuals(self.observations, outcome, self.rows)

    def _regression_residuals(self, outcome: Floats) -> Floats:
        own = self.fit.locate(self.rows)
        shrinkage = self.fit.shrinkage[own]
        residuals = self.fit.residuals(outcome)[own] / np.sqrt(shrinkage.clip(min=SATURATED))
        if (is_saturated := shrinkage < SATURATED).any():
            residuals[is_saturated] = self._neighbor_residuals(outcome)[is_saturated]
        return residuals

    @property
    def _is_jackknife(self) -> bool:
        """Covariates may be constant within clusters, and then use up clusters rather than rows."""
        return self.method == "local" or (
            self.method == "ols" and bool(self.observations.covariates)
        )

    @cached_property
    def _jackknife(self) -> tuple[LinearFit, Floats, Booleans]:
        found = self._leave_out(self._global_fit if self.method == "ols" else self.fit)
        if found[2].any() and self.observations.covariates is not None:
            return self._leave_out(self._global_fit)
        return found

    def _leave_out(self, fit: LinearFit) -> tuple[LinearFit, Floats, Booleans]:
        assert self.observations.clusters is not None
        weights = np.zeros(len(fit.rows))
        weights[fit.locate(self.rows)] = self.weights
        return fit, *leave_out_weights(self.observations.clusters[fit.rows], weights, fit)

    def _jackknife_scores(self, outcome: Floats) -> Floats:
        assert self.observations.clusters is not None and self.clusters is not None
        fit, weights, is_pivotal = self._jackknife
        totals = np.bincount(
            self.observations.clusters[fit.rows], weights * fit.residuals(outcome) * ~is_pivotal
        )
        scores = totals[np.unique(self.observations.clusters[self.rows])].astype(float)
        if not is_pivotal.any():
            return scores
        by_row = self.weights * self._regression_residuals(outcome)
        return np.append(scores, by_row[self.is_pivotal])
