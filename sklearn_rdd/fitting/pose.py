"""A study with one outcome and its noise: all that a fit can work out before it has a bound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_rdd._typing import Booleans, Data, Floats, Rows
from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_study, recentre
from sklearn_rdd.data.table import Table
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.adjust import learn_near_boundary
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.inference.dependence import warn_if_dependent, warn_if_noiseless
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.noise import noise_around_lines, noise_near_boundary, remove_covariates
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.inference.weighting import classify_weights
from sklearn_rdd.solvers.design import Design


@dataclass(frozen=True, eq=False)
class Problem:
    observations: Observations
    # How the standard error is found: "neighbors", "local", "ols" or "known".
    variance: str
    # The positive noise variance that the weights are tuned to: for each arm, or if it is known,
    # for each input row.
    noise: Floats
    outcome: Floats | None = None
    # The outcome less a first estimate of the covariates' effects, with its neighbour residuals.
    neighbors: Neighbors | None = None
    name: str = "y"
    is_noiseless: bool = False
    # A learned function of the covariates, which has been taken off the outcome.
    adjustment: CrossFitted | None = None
    learned: Floats | None = None
    is_takeup: bool = False

    @property
    def adjusted(self) -> Floats | None:
        return None if self.neighbors is None else self.neighbors.outcome

    @property
    def observed(self) -> Floats | None:
        """The outcome as it was given."""
        return self.observations.takeup if self.is_takeup else self.observations.y

    @cached_property
    def takeup(self) -> "Problem":
        assert self.observations.takeup is not None
        outcome, learned = _less_learned(
            self.adjustment, self.observations, self.observations.takeup
        )
        return replace(self.with_outcome(outcome, "takeup"), learned=learned, is_takeup=True)

    def with_outcome(self, outcome: Floats, name: str) -> "Problem":
        adjusted = remove_covariates(self.observations, outcome)
        return _with_noise(self.observations, outcome, adjusted, self.variance, name)

    @property
    def y(self) -> Floats:
        """The outcome, where there must be one."""
        assert self.outcome is not None
        return self.outcome

    @cached_property
    def design(self) -> Design:
        observations = self.observations
        precision = self._precision(slice(None))
        points = (
            observations.x,
            observations.treated,
            precision,
            observations.distance,
            observations.estimand.name,
        )
        design = Design(
            *points, weight=observations.sample_weight, derivative=observations.estimand.derivative
        )
        if observations.covariates is None:
            return design.merge(observations.starts)
        return replace(design, covariates=observations.covariates.matrix)

    @property
    def input_noise(self) -> Floats:
        noise = self._noise_at(slice(None), self.observations.input_treated)
        noise[self.observations.missing_rows] = np.nan
        return noise

    def scores(self, total: WeightedSum) -> Floats:
        if self.observations.input_noise is not None:
            return total.known_scores(self.observations.input_noise)
        return total.scores(self.y, self.neighbors)

    def check_noise(
        self, total: WeightedSum, std_error: float, bound: float, order: int, remedy: str = ""
    ) -> None:
        if self.neighbors is None or self.is_noiseless:
            return
        if not warn_if_dependent(self.neighbors, len(total.rows), bound, order, remedy):
            warn_if_noiseless(total, self.y, std_error, self.name)

    def at_bound(self, bound: float, order: int) -> "Problem":
        """Weights need some noise to be unique. If there is none, take a trace beside the bias."""
        distance = self.observations.distance
        if not self.is_noiseless or bound == 0 or not distance.any():
            return self
        trace = 1e-3 * bound * distance[distance > 0].min() ** order
        return replace(self, noise=self.noise * max(trace, 1e-100) ** 2)

    def on_rows(self, weights: Floats) -> WeightedSum:
        """Share each point's weight among its rows, in proportion to their precision."""
        observations, points = self.observations, np.flatnonzero(weights != 0)
        if len(self.design) == len(observations.x):
            return WeightedSum(observations, points, weights[points], self.variance)
        counts = np.diff(observations.starts, append=len(observations.x))[points]
        rows = np.repeat(observations.starts[points] - np.cumsum(counts) + counts, counts)
        rows += np.arange(len(rows))
        per_precision = np.repeat(weights[points] / self.design.precision[points], counts)
        return WeightedSum(observations, rows, per_precision * self._precision(rows), self.variance)

    def _noise_at(self, input_rows: Rows, treated: Booleans) -> Floats:
        if self.variance == "known":
            return self.noise[input_rows].copy()
        return np.where(treated, self.noise[1], self.noise[0])

    def _precision(self, rows: Rows) -> Floats:
        noise = self._noise_at(self.observations.input_rows[rows], self.observations.treated[rows])
        return np.divide(self.observations.sample_weight[rows], noise, out=noise)


def _variance_method(observations: Observations, variance: str) -> str:
    if observations.input_noise is not None:
        return "known"
    if variance == "auto":
        return (
            "neighbors"
            if observations.clusters is None and observations.are_precisions
            else "local"
        )
    if variance == "neighbors" and observations.clusters is not None:
        warn(
            'variance="neighbors" cancels whatever neighbouring rows of a cluster share, so the '
            'clustered standard error may be too small. Use variance="local".'
        )
    return variance


def pose(settings: Settings, X: Data, y: Data, **columns: Data) -> Problem:
    _refuse_unsupported(settings, y, columns)
    observations = read_study(Table(X, settings.missing), y, **settings.reading, **columns)
    if settings.method == "partially linear" and observations.x.shape[1] > 1:
        raise ValueError(
            f"PartiallyLinearRD supports one running variable; got {observations.x.shape[1]}. "
            "Use OptimizedRD."
        )
    return _pose_study(observations, settings)


def pose_elsewhere(problem: Problem, settings: Settings, X: Data) -> Problem:
    """The same rows and arms at another cutoff, which spares reading and ordering them again."""
    observations = recentre(problem.observations, Table(X, settings.missing), **settings.reading)
    return _pose_study(observations, settings, problem.neighbors)


def _pose_study(
    observations: Observations, settings: Settings, known: Neighbors | None = None
) -> Problem:
    outcome, learned = observations.y, None
    if outcome is not None:
        outcome, learned = _less_learned(settings.adjustment, observations, outcome)
    adjusted = None if outcome is None else remove_covariates(observations, outcome)
    observations = classify_weights(observations, adjusted)
    variance = _variance_method(observations, settings.variance)
    problem = _with_noise(observations, outcome, adjusted, variance, observations.y_name, known)
    problem = replace(problem, adjustment=settings.adjustment, learned=learned)
    if settings.is_fuzzy:
        # Found now, so that the workers of a sweep do not each find it again.
        _ = problem.takeup
    return problem


def _less_learned(
    adjustment: CrossFitted | None, observations: Observations, outcome: Floats
) -> tuple[Floats, Floats | None]:
    learned = None if adjustment is None else learn_near_boundary(adjustment, observations, outcome)
    return outcome if learned is None else outcome - learned, learned


def _refuse_unsupported(settings: Settings, y: Data, columns: dict[str, Data]) -> None:
    given = {name for name, values in columns.items() if values is not None}
    if settings.is_fuzzy != ("takeup" in given) or (settings.is_fuzzy and y is None):
        raise ValueError("FuzzyRD requires y and takeup to be passed, and no other takes takeup.")
    if settings.is_fuzzy and "noise_variance" in given:
        raise ValueError("FuzzyRD does not support noise_variance: it has two noises.")
    if settings.adjustment is not None and (settings.derivative or "noise_variance" in given):
        refused_name = "derivative=1" if settings.derivative else "noise_variance"
        raise ValueError(f"CrossFitted does not support {refused_name}. Use adjustment=None.")
    if settings.method == "partially linear":
        if refused := sorted(given - {"treatment"}):
            raise ValueError(f"PartiallyLinearRD does not support {refused[0]}. Use OptimizedRD.")
        if y is None:
            raise ValueError("PartiallyLinearRD requires y to be passed, but the target y is None.")


def _with_noise(
    observations: Observations,
    outcome: Floats | None,
    adjusted: Floats | None,
    variance: str,
    name: str,
    known: Neighbors | None = None,
) -> Problem:
    neighbors = None if adjusted is None else Neighbors(observations, adjusted, known)
    if observations.input_noise is not None:
        noise = observations.input_noise
    elif outcome is None or neighbors is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. To plan a study "
            "without outcomes, pass noise_variance."
        )
    else:
        observations.require_rows_for_noise()
        is_ols = variance == "ols"
        noise = (
            noise_around_lines(observations, outcome) if is_ols else noise_near_boundary(neighbors)
        )
    if not noise.any():
        return Problem(observations, variance, np.ones(len(noise)), outcome, neighbors, name, True)
    floor = 1e-8 * np.median(noise[noise > 0])
    return Problem(observations, variance, noise.clip(min=floor), outcome, neighbors, name)
