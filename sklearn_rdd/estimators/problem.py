"""A study with one outcome and its noise: all that a fit can work out before it has a bound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Rows
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.dependence import warn_if_dependent, warn_if_noiseless
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.noise import noise_around_lines, noise_near_boundary, remove_covariates
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.inference.weighting import classify_weights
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
    # The adjusted outcome's neighbour residuals, which do not depend on the weights.
    neighbors: Neighbors | None = None

    @property
    def y(self) -> Floats:
        """The outcome, where there must be one."""
        assert self.outcome is not None
        return self.outcome

    @cached_property
    def design(self) -> Design:
        study = self.study
        precision = self._precision(slice(None))
        design = Design(
            study.x, study.treated, precision, study.distance, study.estimand, weight=study.weight
        )
        if study.covariates is None:
            return design.merge(study.starts)
        return replace(design, covariates=study.covariates.matrix)

    @property
    def input_noise(self) -> Floats:
        is_known = self.variance == "known"
        noise = self.noise.copy() if is_known else self._by_arm(self.study.input_treated)
        noise[self.study.missing_rows] = np.nan
        return noise

    def scores(self, total: WeightedSum) -> Floats:
        if self.study.input_noise is not None:
            return total.known_scores(self.study.input_noise)
        return total.scores(self.y, self.neighbors)

    def check_noise(
        self, total: WeightedSum, std_error: float, bound: float, order: int, remedy: str = ""
    ) -> None:
        if self.neighbors is None or self.is_noiseless:
            return
        if not warn_if_dependent(self.neighbors, len(total.rows), bound, order, remedy):
            warn_if_noiseless(total, self.y, std_error, self.study.y_name)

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
            return WeightedSum(study, points, weights[points], self.variance)
        counts = np.diff(study.starts, append=len(study.x))[points]
        rows = np.repeat(study.starts[points] - np.cumsum(counts) + counts, counts)
        rows += np.arange(len(rows))
        per_precision = np.repeat(weights[points] / self.design.precision[points], counts)
        return WeightedSum(study, rows, per_precision * self._precision(rows), self.variance)

    def _by_arm(self, treated: Booleans) -> Floats:
        return np.where(treated, self.noise[1], self.noise[0])

    def _precision(self, rows: Rows) -> Floats:
        if self.variance == "known":
            noise = self.noise[self.study.input_rows[rows]]
        else:
            noise = self._by_arm(self.study.treated[rows])
        return np.divide(self.study.weight[rows], noise, out=noise)


def _variance_method(study: Study, variance: str) -> str:
    check_choice(variance, "variance", ("auto", "neighbors", "local", "ols"))
    if study.input_noise is not None:
        return "known"
    if variance == "auto":
        return "neighbors" if study.clusters is None and study.are_precisions else "local"
    if variance == "neighbors" and study.clusters is not None:
        warn(
            'variance="neighbors" cancels whatever neighbouring rows of a cluster share, so the '
            'clustered standard error may be too small. Use variance="local".'
        )
    return variance


def pose(study: Study, variance: str) -> Problem:
    """The problem of the study's own outcome, which also shows what its sample weights are."""
    adjusted = None if study.y is None else remove_covariates(study, study.y)
    study = classify_weights(study, adjusted)
    return _with_noise(study, study.y, adjusted, _variance_method(study, variance))


def pose_another(problem: Problem, outcome: Floats) -> Problem:
    study = problem.study
    return _with_noise(study, outcome, remove_covariates(study, outcome), problem.variance)


def _with_noise(
    study: Study, outcome: Floats | None, adjusted: Floats | None, variance: str
) -> Problem:
    neighbors = None if adjusted is None else Neighbors(study, adjusted)
    if study.input_noise is not None:
        noise = study.input_noise
    elif outcome is None or neighbors is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. To plan a study "
            "without outcomes, pass noise_variance."
        )
    elif variance == "ols":
        study.require_rows_for_noise()
        noise = noise_around_lines(study, outcome)
    else:
        study.require_rows_for_noise()
        noise = noise_near_boundary(neighbors)
    if not noise.any():
        return Problem(study, outcome, adjusted, variance, np.ones(len(noise)), True, neighbors)
    floor = 1e-8 * np.median(noise[noise > 0])
    return Problem(study, outcome, adjusted, variance, noise.clip(min=floor), False, neighbors)
