"""An outcome whose rows stay in an engine. The flow of the fit is the same, on their cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.bounds.choice import Bound, choose_bound
from sklearn_rdd.bounds.spline_ridge import SplineRidgeBound
from sklearn_rdd.data.engine.reading import CellObservations
from sklearn_rdd.exceptions import refuse_lazy
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.inference.cell_covariates import CellAdjustment, adjust_for_covariates
from sklearn_rdd.inference.cell_errors import CellClustering, CellErrors, EngineClustering
from sklearn_rdd.inference.cell_noise import near_cells, row_covariances
from sklearn_rdd.inference.clustering import Clustering
from sklearn_rdd.inference.dependence import warn_if_constant_in_cells
from sklearn_rdd.inference.noise import MIN_VARIANCE_SHARE
from sklearn_rdd.inference.scores import AnyScores
from sklearn_rdd.inference.spread import Spread
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.summary import Line
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified
from sklearn_rdd.smoothness.on_cells import allows_spread, bias_on_rows, certify_on_rows

# A standard deviation below this share of the means' size is what rounding leaves in a variance.
_ROUNDING = 1e-14
_UNCHECKED = (
    "The rows stayed in the engine, and the bias is proven for them. These checks of the noise "
    "could not be made: for repeated rows, and for noise that neighbouring rows share."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CellOutcome(Outcome):
    observations: CellObservations
    errors: CellErrors
    # Of the stages, y and take-up.
    combination: Floats

    @classmethod
    def of(cls, name: str, errors: CellErrors, combination: Floats) -> "CellOutcome":
        observations = errors.observations
        is_known = observations.input_noise is not None
        noise: Floats = observations.sample_weight * errors.variances(combination)
        if not is_known:
            noise = _noise_by_arm(errors, noise)
        if errors.on_levels is not None:
            noise = noise * errors.on_levels.ratio(combination)

        values = observed = None
        if observations.y is not None:
            values = errors.stage_means @ combination
            observed = observations.sums.means[:, : len(combination)] @ combination
            noise = noise * (noise.max() > (_ROUNDING * np.abs(values).max()) ** 2)

        plain = Outcome.with_noise(observations, name, "known" if is_known else "cells", noise)
        fields: dict[str, Any] = vars(plain) | {"values": values, "observed": observed}
        return cls(**fields, errors=errors, combination=combination)

    def less(self, multiple: float, other: Any) -> "CellOutcome":
        return self.of(self.name, self.errors, self.combination - multiple * other.combination)

    def choose_bound(self, bound: Any, order: int, parameter: str = "bound") -> Bound:
        """A rule gets the cells as means with a known noise."""
        if isinstance(bound, SplineRidgeBound):
            refuse_lazy("SplineRidgeBound, whose folds are of rows,")

        noise = self.observations.sample_weight * self.errors.variances(self.combination)
        if self.errors.on_bends is not None:
            noise = noise * self.errors.on_bends.ratio(self.combination)
        observations = replace(self.observations, input_noise=noise)
        return choose_bound(bound, observations, self.values, order, parameter)

    def on_rows(self, smoothness: SmoothnessClass, certified: Certified, bound: float) -> Certified:
        return certify_on_rows(smoothness, self.design, self.observations.sums, certified, bound)

    def certify(self, smoothness: SmoothnessClass, weights: Floats, bound: float) -> Certified:
        return bias_on_rows(smoothness, self.design, self.observations.sums, weights, bound)

    def clustering(self, weighted_sum: WeightedSum) -> Clustering:
        if self.errors.n_clusters:
            return EngineClustering(weighted_sum, self.errors)
        return CellClustering(weighted_sum, self.errors)

    def scores(self, clustering: Clustering) -> AnyScores:
        return clustering.scores(self.combination)

    def spread(self, weighted_sum: WeightedSum) -> Spread:
        """A row of weight w has the share w / Σ w of its cell's γ."""
        sums = self.observations.sums.take(weighted_sum.rows)
        gamma = weighted_sum.gamma
        variances = gamma**2 * sums.concentration
        mass = self.observations.estimand.mass
        control, treated = (
            float(mass(gamma[arm]) ** 2 / variances[arm].sum()) for arm in weighted_sum.arms
        )

        leverage = (gamma * sums.max_weight / sums.weight) ** 2 / variances.sum()
        heaviest = int(weighted_sum.rows[leverage.argmax()])
        return Spread(
            row_variances=variances,
            effective_n=(control, treated),
            max_leverage=float(leverage.max()),
            heaviest_row=heaviest,
            n_sharing=float(variances.sum() / (variances @ leverage)),
            max_share_if_imprecise=0.0,
            heaviest_row_if_imprecise=heaviest,
        )

    def check_noise(self, weighted_sum: WeightedSum, std_error: float, *_: Any, **__: Any) -> None:
        self.check_for_lack_of_noise(weighted_sum, std_error)

    def check_for_lack_of_noise(self, weighted_sum: WeightedSum, std_error: float) -> None:
        if self.variance != "known" and (self.is_noiseless or std_error == 0):
            warn_if_constant_in_cells(self.observations, self.y, self.name)

    def covariate_coefficients(self) -> pd.Series | None:
        adjustment = self.errors.adjustment
        if not self.observations.has_covariates or self.values is None:
            return None
        coefficients = -(self.combination @ adjustment.stage_vectors)[adjustment.columns]
        return pd.Series(coefficients, index=adjustment.names, name="coef")

    def extra_attributes(self, weighted_sum: WeightedSum) -> dict[str, Any]:
        sums = self.observations.sums
        table = {
            "low": sums.low,
            "high": sums.high,
            "x": sums.x,
            "treated": self.observations.treated,
            "n_rows": sums.n_rows.astype(np.int64),
            "total_weight": sums.weight,
            "mean": np.nan if self.observed is None else self.observed,
            "weight": self.observations.to_input_order(weighted_sum.gamma, weighted_sum.rows),
        }
        return {"cells": pd.DataFrame(table)}

    def source_wording(self) -> tuple[list[Line], list[str]]:
        engine = self.observations.rows.source.engine
        return [("Cells", f"{len(self.observations):,}, summed in {engine}")], [_UNCHECKED]


def prepare_cells(observations: CellObservations, smoothness: SmoothnessClass) -> CellOutcome:
    sums = observations.sums
    if sums.x_variance.any() and not allows_spread(smoothness):
        refuse_lazy(f"{smoothness!r}, on a score whose cells hold several values,")

    near = near_cells(observations)
    adjustment, covariances = _adjust(observations, near, smoothness.order)
    observations = adjustment.observations
    if "noise_variance" in observations.rows.known:
        observations = replace(observations, input_noise=sums.weight * sums.known[:, 0])
        covariances = _with_known(covariances, sums.known)

    errors = CellErrors(replace(adjustment, observations=observations), near, covariances)
    if observations.rows.cluster is not None:
        errors = errors.with_clusters()

    y, *takeup = np.eye(covariances.shape[1])
    outcome = CellOutcome.of(observations.y_name, errors, y)
    if takeup:
        return replace(outcome, takeup=CellOutcome.of("takeup", errors, *takeup))
    return outcome


def _adjust(
    observations: CellObservations, near: Integers, order: int
) -> tuple[CellAdjustment, Floats]:
    """The covariates' effects, and the estimated covariance of the stages' means without them."""
    rows = observations.rows
    if not rows.stages and rows.covariate_names:
        refuse_lazy("A plan with covariates")

    needs_estimate = "noise_variance" not in rows.known or len(rows.variables) > 1
    if not needs_estimate:
        adjustment = CellAdjustment(observations, [], np.zeros(0, dtype=np.intp), np.eye(1))
        return adjustment, np.zeros((len(observations), 1, 1))

    of_rows = row_covariances(observations)
    adjustment = adjust_for_covariates(observations, of_rows, near, order)
    vectors = adjustment.stage_vectors
    of_means = observations.sums.concentration[:, None, None] * (vectors @ of_rows @ vectors.T)
    return adjustment, of_means


def _with_known(estimated: Floats, known: Floats) -> Floats:
    """Known variances take the place of estimated ones. The correlation stays, unless known too."""
    n_stages = estimated.shape[1]
    estimated_sd = np.sqrt(np.diagonal(estimated, axis1=1, axis2=2).clip(min=0))
    sd = np.where(np.isnan(known[:, :n_stages]), estimated_sd, np.sqrt(known[:, :n_stages]))

    covariances = sd[:, :, None] * sd[:, None, :]
    if n_stages == 2:
        both = estimated_sd.prod(axis=1)
        correlation = np.divide(estimated[:, 0, 1], both, where=both > 0, out=np.zeros(len(both)))
        covariance = np.where(np.isnan(known[:, 2]), correlation * sd.prod(axis=1), known[:, 2])
        covariances[:, 0, 1] = covariances[:, 1, 0] = covariance
    return covariances


def _noise_by_arm(errors: CellErrors, noise: Floats) -> Floats:
    """In each arm, the σ² for which σ² / Σ w is the variance of its mean near the boundary."""
    observations = errors.observations
    near_by_arm = [errors.near[arm] for arm in observations.arms_among(errors.near)]
    by_arm = np.array(
        [np.average(noise[near], weights=observations.sample_weight[near]) for near in near_by_arm]
    )
    return by_arm.clip(min=MIN_VARIANCE_SHARE * by_arm.mean())
