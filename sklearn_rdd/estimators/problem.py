"""A study with one outcome and its noise: all that a fit can work out before it has a bound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Rows
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.neighbors import neighbor_residuals
from sklearn_rdd.inference.noise import noise_around_lines, noise_near_boundary, remove_covariates
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.parameters import check_choice
from sklearn_rdd.sample.study import Study
from sklearn_rdd.solvers.design import Design


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study
    outcome: Floats | None
    # The outcome less a first estimate of the covariates' effects.
    adjusted: Floats | None
    # How the standard error is found: "neighbors", "local", "ols" or "known".
    variance: str
    # The positive noise variance that the weights are tuned to: for each arm, or if it is known,
    # for each input row.
    noise: Floats
    is_noiseless: bool = False
    # Every row's residual, if it was worth finding them all ahead of the weights.
    residuals: Floats | None = None

    @property
    def y(self) -> Floats:
        """The outcome, where there must be one."""
        assert self.outcome is not None
        return self.outcome

    @cached_property
    def design(self) -> Design:
        study = self.study
        precision = self._precision(slice(None))
        design = Design(study.x, study.treated, precision, study.distance, study.estimand)
        if study.covariates is None:
            return design.merge(study.starts)
        return replace(design, covariates=study.covariates.matrix)

    @property
    def input_noise(self) -> Floats:
        if self.variance == "known":
            return self.noise.copy()
        return self._by_arm(self.study.input_treated)

    def for_many_bounds(self) -> "Problem":
        """Plain neighbour residuals do not depend on the weights, so a sweep finds them once."""
        study = self.study
        if self.variance != "neighbors" or study.covariates or study.clusters is not None:
            return self
        return replace(self, residuals=neighbor_residuals(study, self.y, np.arange(len(self.y))))

    def std_error(self, total: WeightedSum) -> float:
        if self.study.input_noise is not None:
            return total.known_std_error(self.study.input_noise)
        if self.residuals is not None:
            return float(np.linalg.norm(total.weights * self.residuals[total.rows]))
        return float(np.linalg.norm(total.scores(self.y, self.variance)))

    def at_bound(self, bound: float, order: int) -> "Problem":
        """Weights need some noise to be unique. If there is none, take a trace beside the bias."""
        distance = self.study.distance
        if not self.is_noiseless or bound == 0 or not distance.any():
            return self
        trace = 1e-3 * bound * distance[distance > 0].min() ** order
        return replace(self, noise=self.noise * max(trace, 1e-100) ** 2)

    def on_rows(self, weights: Floats) -> WeightedSum:
        """Share each point's weight among its rows, in proportion to their precision."""
        study, points = self.study, np.flatnonzero(weights != 0)
        if len(self.design) == len(study.x):
            return WeightedSum(study, points, weights[points])
        counts = np.diff(study.starts, append=len(study.x))[points]
        rows = np.repeat(study.starts[points] - np.cumsum(counts) + counts, counts)
        rows += np.arange(len(rows))
        per_precision = np.repeat(weights[points] / self.design.precision[points], counts)
        return WeightedSum(study, rows, per_precision * self._precision(rows))

    def _by_arm(self, treated: Booleans) -> Floats:
        return self.noise.take(treated.view(np.uint8))

    def _precision(self, rows: Rows) -> Floats:
        if self.variance == "known":
            noise = self.noise[self.study.input_rows[rows]]
        else:
            noise = self._by_arm(self.study.treated[rows])
        return np.divide(self.study.weight[rows], noise, out=noise)


def variance_method(study: Study, variance: str) -> str:
    check_choice(variance, "variance", ("auto", "neighbors", "local", "ols"))
    if study.input_noise is not None:
        return "known"
    if variance == "auto":
        return "neighbors" if study.clusters is None else "local"
    if variance == "neighbors" and study.clusters is not None:
        warn(
            'variance="neighbors" cancels whatever neighbouring rows of a cluster share, so the '
            'clustered standard error may be too small. Use variance="local".'
        )
    return variance


def pose(study: Study, outcome: Floats | None, variance: str) -> Problem:
    adjusted = None if outcome is None else remove_covariates(study, outcome)
    if study.input_noise is not None:
        noise = study.input_noise
    elif outcome is None or adjusted is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. To plan a study "
            "without outcomes, pass noise_variance."
        )
    elif variance == "ols":
        study.require_rows_for_noise()
        noise = noise_around_lines(study, outcome)
    else:
        study.require_rows_for_noise()
        noise = noise_near_boundary(study, adjusted)
    if not noise.any():
        return Problem(study, outcome, adjusted, variance, np.ones(len(noise)), is_noiseless=True)
    floor = 1e-8 * np.median(noise[noise > 0])
    return Problem(study, outcome, adjusted, variance, noise.clip(min=floor))
