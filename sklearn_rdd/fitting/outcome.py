"""One outcome with its noise: all that a fit can work out before it has a bound."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Booleans, Floats, Rows
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.choice import Bound, choose_bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.clustering import Clustering, clustering_of
from sklearn_rdd.inference.dependence import (
    warn_if_constant_in_places,
    warn_if_dependent,
    warn_if_noiseless,
)
from sklearn_rdd.inference.known_noise import known_scores
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.noise import noise_around_lines, noise_near_boundary, remove_covariates
from sklearn_rdd.inference.panels import without_cancelling_levels
from sklearn_rdd.inference.scores import AnyScores
from sklearn_rdd.inference.spread import Spread, measure_spread
from sklearn_rdd.inference.trends import pooled_noise, pooled_scores, without_steep_trend
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.summary import Line
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified, certify_finite
from sklearn_rdd.solvers.design import Design

# No row is taken to be more than this much less noisy than the typical one.
_MIN_RELATIVE_NOISE = 1e-8
# An outcome without noise gets this share of the least possible bias as its standard deviation.
_TRACE_OF_NOISE = 1e-3
# And never less than this, whose square is still far from underflow.
_MIN_TRACE = 1e-100


@dataclass(frozen=True, eq=False)
class Outcome:
    """The outcome y, or take-up. A plan has the noise and no values."""

    observations: Observations
    name: str
    # How the standard error is found: "neighbors", "local", "ols", "pooled", "cells" or "known".
    variance: str
    # The positive variance, at unit weight, that the weights are tuned to: of each arm, or if it
    # is known, of each input row.
    noise: Floats
    is_noiseless: bool = False

    # What the weights are applied to: the values as observed, less any learned function.
    values: Floats | None = None
    observed: Floats | None = None
    learned: Floats | None = None
    learner: str | None = None
    # The values less a first estimate of the covariates' effects, with their neighbour residuals.
    neighbors: Neighbors | None = None

    # The same, less the levels of clusters that cancel: what a rule for the bound gets.
    for_bound: Floats | None = None
    has_steep_trend: bool = False
    # With a known covariance of y and take-up: how this one loads on two independent errors.
    loadings: Floats | None = None

    # Beside the outcome of a fuzzy design.
    takeup: "Outcome | None" = None

    @classmethod
    def with_estimated_noise(
        cls, name: str, values: Floats, neighbors: Neighbors, variance: str
    ) -> "Outcome":
        observations = neighbors.observations
        observations.require_rows_for_noise()
        adjusted = neighbors.outcome
        for_bound = without_cancelling_levels(observations, adjusted)

        detrended = None
        if variance == "ols":
            noise = noise_around_lines(observations, values)
        elif variance == "pooled":
            noise = pooled_noise(observations, values)
        elif for_bound is not adjusted:
            noise = noise_near_boundary(Neighbors(observations, for_bound), observed=adjusted)
        elif observations.clusters:
            noise = noise_near_boundary(neighbors)
        else:
            detrended = without_steep_trend(neighbors)
            noise = noise_near_boundary(detrended or neighbors)

        return replace(
            cls.with_noise(observations, name, variance, noise),
            values=values,
            observed=values,
            neighbors=neighbors,
            for_bound=for_bound,
            has_steep_trend=detrended is not None,
        )

    @classmethod
    def with_known_noise(
        cls, name: str, values: Floats, neighbors: Neighbors, loadings: Floats | None
    ) -> "Outcome":
        observations = neighbors.observations
        assert observations.input_noise is not None
        return replace(
            cls.with_noise(observations, name, "known", observations.input_noise),
            values=values,
            observed=values,
            neighbors=neighbors,
            for_bound=neighbors.outcome,
            loadings=loadings,
        )

    @classmethod
    def with_noise(
        cls, observations: Observations, name: str, variance: str, noise: Floats
    ) -> "Outcome":
        if not noise.any():
            return cls(observations, name, variance, np.ones(len(noise)), is_noiseless=True)
        floor = _MIN_RELATIVE_NOISE * np.median(noise[noise > 0])
        return cls(observations, name, variance, noise.clip(min=floor))

    def less(self, multiple: float, other: "Outcome") -> "Outcome":
        """This outcome less a multiple of another on the same rows, with the noise of that."""
        observations = self.observations
        values = self.y - multiple * other.y
        if self.variance != "known":
            neighbors = Neighbors(observations, remove_covariates(observations, values))
            return Outcome.with_estimated_noise(self.name, values, neighbors, self.variance)

        if self.loadings is not None and other.loadings is not None:
            noise = ((self.loadings - multiple * other.loadings) ** 2).sum(axis=1)
        else:
            # As in the worst case, when their errors add.
            noise = (self.noise_sd() + abs(multiple) * other.noise_sd()) ** 2
        return Outcome.with_noise(observations, self.name, "known", noise)

    @property
    def y(self) -> Floats:
        """The values, where there must be some."""
        assert self.values is not None
        return self.values

    def choose_bound(
        self, bound: float | BoundSelector | None, order: int, parameter: str = "bound"
    ) -> Bound:
        return choose_bound(bound, self.observations, self.for_bound, order, parameter)

    # The next few differ when the observations are the cells of rows in an engine.

    def on_rows(self, smoothness: SmoothnessClass, certified: Certified, bound: float) -> Certified:
        """Weights that are certified on the design, with their bias on the actual rows."""
        return certified

    def certify(self, smoothness: SmoothnessClass, weights: Floats, bound: float) -> Certified:
        """The bias on the actual rows of weights that are final."""
        return certify_finite(smoothness, self.design, weights, bound)

    def clustering(self, weighted_sum: WeightedSum) -> Clustering:
        return clustering_of(weighted_sum)

    def spread(self, weighted_sum: WeightedSum) -> Spread:
        return measure_spread(weighted_sum, self.noise)

    def covariate_coefficients(self) -> pd.Series | None:
        """If the covariates' effects are off the values already."""
        return None

    def extra_attributes(self, weighted_sum: WeightedSum) -> dict[str, Any]:
        return {}

    def source_wording(self) -> tuple[list[Line], list[str]]:
        """Lines and notes for the summary, on where the rows were."""
        return [], []

    def scores(self, clustering: Clustering) -> AnyScores:
        """Of this outcome's sum under some weights."""
        weighted_sum = clustering.weighted_sum
        if self.observations.input_noise is not None:
            return known_scores(weighted_sum, self.observations.input_noise, self.loadings)
        if self.variance == "pooled":
            return pooled_scores(weighted_sum, self.y)
        return clustering.scores(self.y, self.neighbors)

    @property
    def lacks_covariance(self) -> bool:
        """Whether a fuzzy design's noise is known only in part."""
        is_of_rows = self.neighbors is not None
        return is_of_rows and self.variance == "known" and self.loadings is None

    @cached_property
    def design(self) -> Design:
        """The points that a solver weights: tied rows are merged, unless covariates part them."""
        observations = self.observations
        design = Design(
            x=observations.x,
            treated=observations.treated,
            precision=self._precision(slice(None)),
            distance=observations.distance,
            estimand=observations.estimand.name,
            weight=observations.sample_weight,
            derivative=observations.estimand.derivative,
        )
        if observations.covariates is None:
            return design.merge(observations.starts)
        return replace(design, covariates=observations.covariates.matrix)

    def at_bound(self, bound: float, order: int) -> "Outcome":
        """Weights need some noise to be unique. If there is none, take a trace beside the bias."""
        distance = self.observations.distance
        if not self.is_noiseless or bound == 0 or not distance.any():
            return self

        nearest = distance[distance > 0].min()
        trace = max(_TRACE_OF_NOISE * bound * nearest**order, _MIN_TRACE)
        return replace(self, noise=self.noise * trace**2)

    def share_among_rows(self, point_weights: Floats) -> WeightedSum:
        """Each point's weight goes to its rows in proportion to their precision."""
        observations = self.observations
        points = np.flatnonzero(point_weights != 0)
        if len(self.design) == len(observations):
            return WeightedSum(observations, points, point_weights[points], self.variance)

        # The rows of these points: each point's first row, and those that follow it.
        counts = np.diff(observations.starts, append=len(observations))[points]
        n_before = np.cumsum(counts) - counts
        rows = np.repeat(observations.starts[points] - n_before, counts)
        rows += np.arange(len(rows))

        per_precision = point_weights[points] / self.design.precision[points]
        gamma = np.repeat(per_precision, counts) * self._precision(rows)
        return WeightedSum(observations, rows, gamma, self.variance)

    def noise_by_input_row(self) -> Floats:
        fit_input = self.observations.input
        noise = self._noise_at(slice(None), fit_input.treated)
        noise[fit_input.missing_rows] = np.nan
        return noise

    def noise_sd(self) -> Floats:
        """For each input row, at unit weight."""
        if self.is_noiseless:
            return np.zeros(self.observations.input.header.n_rows)
        return np.sqrt(self._noise_at(slice(None), self.observations.input.treated))

    def check_noise(
        self,
        weighted_sum: WeightedSum,
        std_error: float,
        bound: Bound,
        order: int,
        remedy: str = "",
    ) -> None:
        """Warn if the standard error rests on noise that was misjudged."""
        if self.neighbors is None:
            return

        if not self.is_noiseless:
            n_carrying = len(weighted_sum.rows)
            if warn_if_dependent(
                self.neighbors, n_carrying, bound.value, order, remedy, bool(bound.rule)
            ):
                return
        self.check_for_lack_of_noise(weighted_sum, std_error)

    def check_for_lack_of_noise(self, weighted_sum: WeightedSum, std_error: float) -> None:
        if self.variance == "known":
            return

        # Cell means copied onto every row have their noise between places, where none is sought.
        if self.is_noiseless or std_error == 0:
            has_warned = warn_if_constant_in_places(self.observations, self.y, self.name)
            if has_warned or self.is_noiseless:
                return
        warn_if_noiseless(weighted_sum, self.y, std_error, self.name)

    def _noise_at(self, input_rows: Rows, treated: Booleans) -> Floats:
        if self.variance == "known":
            return self.noise[input_rows].copy()
        control_noise, treated_noise = self.noise
        return np.where(treated, treated_noise, control_noise)

    def _precision(self, rows: Rows) -> Floats:
        observations = self.observations
        noise = self._noise_at(observations.input_rows[rows], observations.treated[rows])
        return np.divide(observations.sample_weight[rows], noise, out=noise)
