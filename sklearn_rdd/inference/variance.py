"""The standard error of a weighted sum of outcomes."""

from functools import cached_property

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.inference.clusters import effective_clusters, jackknife_scores, plain_scores
from sklearn_rdd.inference.neighbors import neighbor_residuals
from sklearn_rdd.inference.noise import boundary_fit, global_fit
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.sample.study import Study

# A fit leaves nothing of a row's noise in its residual when the shrinkage is below this.
_SATURATED = 1e-6


class WeightedSum:
    """Weights on some sorted rows of a study, and what they imply for any outcome."""

    def __init__(self, study: Study, rows: Integers, weights: Floats) -> None:
        self.study, self.rows, self.weights = study, rows, weights

    def of(self, outcome: Floats) -> float:
        values = outcome[self.rows]
        # If the weights add up to zero, centring changes nothing but the rounding error.
        is_level_free = abs(self.weights.sum()) <= 1e-9 * np.abs(self.weights).sum()
        return float(self.weights @ (values - values[0] * is_level_free))

    def scores(self, outcome: Floats, method: str) -> Floats:
        """Independent contributions to the error, whose norm is the standard error.

        They are linear in the outcome, which is what a fuzzy design needs.
        """
        if method == "ols":
            residuals = global_fit(self.study).residuals(outcome)[self.rows]
        elif method == "local" and self.clusters is not None:
            return self._jackknife_scores(outcome, self.clusters)
        elif method == "local":
            residuals = self._local_residuals(outcome)
        else:
            residuals = self._neighbor_residuals(outcome)
        scores = self.weights * residuals
        return scores if self.clusters is None else plain_scores(self.clusters, scores)

    def known_std_error(self, noise: Floats) -> float:
        return float(np.sqrt(self.unit_variances @ noise[self.study.input_rows[self.rows]]))

    @cached_property
    def local_fit(self) -> LinearFit:
        return LinearFit(self.study, self.rows, np.abs(self.weights))

    @cached_property
    def unit_variances(self) -> Floats:
        """Each row's share of the variance, at a noise variance of 1."""
        return self.weights**2 / self.study.weight[self.rows]

    @cached_property
    def clusters(self) -> Integers | None:
        """The clusters that carry weight, numbered from 0."""
        if self.study.clusters is None:
            return None
        labels, cluster = np.unique(self.study.clusters[self.rows], return_inverse=True)
        self.study.require_several_clusters(len(labels))
        return cluster

    @property
    def effective_clusters(self) -> float | None:
        if self.clusters is None:
            return None
        return effective_clusters(self.clusters, self.unit_variances)

    @property
    def effective_n(self) -> tuple[float, float]:
        split = np.searchsorted(self.rows, self.study.arms[1].start)
        control, treated = np.split(self.unit_variances, [split])
        return float(1 / control.sum()), float(1 / treated.sum())

    @property
    def max_leverage(self) -> float:
        per_unit = self.unit_variances / self.study.weight[self.rows]
        return float(per_unit.max() / self.unit_variances.sum())

    def covariate_coefficients(self, outcome: Floats) -> Floats:
        """From the fit under the weights, unless too few rows carry weight to leave residuals."""
        fit = self.local_fit if self._has_spare_rows else boundary_fit(self.study)
        return fit.covariate_coefficients(outcome)

    def _adjusted(self, outcome: Floats) -> Floats:
        if self.study.covariates is None:
            return outcome
        return outcome - self.study.covariates.matrix @ self.covariate_coefficients(outcome)

    def _neighbor_residuals(self, outcome: Floats) -> Floats:
        residuals = neighbor_residuals(self.study, self._adjusted(outcome), self.rows)
        return residuals * self._covariate_correction

    def _jackknife_scores(self, outcome: Floats, clusters: Integers) -> Floats:
        lines = self.local_fit.without_covariates
        residuals = lines.residuals(self._adjusted(outcome)) * self._covariate_correction
        scores, is_pivotal = jackknife_scores(clusters, self.weights, residuals, lines)
        if not is_pivotal.any():
            return scores
        return np.append(scores, (self.weights * self._local_residuals(outcome))[is_pivotal])

    def _local_residuals(self, outcome: Floats) -> Floats:
        shrinkage = self.local_fit.shrinkage
        residuals = self.local_fit.residuals(outcome) / np.sqrt(shrinkage.clip(min=_SATURATED))
        is_saturated = shrinkage < _SATURATED
        if is_saturated.any():
            residuals[is_saturated] = self._neighbor_residuals(outcome)[is_saturated]
        return residuals

    @cached_property
    def _has_spare_rows(self) -> bool:
        size = np.abs(self.weights)
        return bool(np.count_nonzero(size > 1e-3 * size.max()) >= 2 * self.local_fit.rank)

    @cached_property
    def _covariate_correction(self) -> Floats | float:
        """Makes up for the noise that fitting the covariates' coefficients absorbs."""
        if self.study.covariates is None or not self._has_spare_rows:
            return 1.0
        plain = self.local_fit.without_covariates.shrinkage.clip(min=_SATURATED)
        kept = self.local_fit.shrinkage / plain
        # A row that a covariate singles out has a weight of zero, so its factor is idle.
        return 1 / np.sqrt(np.where(kept > _SATURATED, kept, 1.0))
