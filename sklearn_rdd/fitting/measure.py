"""From certified weights to the result for one outcome."""

from math import nan

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.fitting import describe
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.spread import measure_spread
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.record import Result
from sklearn_rdd.smoothness.certified import Certified
from sklearn_rdd.solvers.bandwidth import kernel_weights


def measure(
    problem: Problem,
    settings: Settings,
    bound: Bound,
    certified: Certified,
    total: WeightedSum,
    method_rows: tuple[tuple[str, str], ...] = (),
    warns: bool = True,
) -> Result:
    """`total` holds the certified weights, shared among the rows."""
    observations, outcome, bandwidth = problem.observations, problem.outcome, certified.bandwidth
    spread, scores = measure_spread(total, problem.noise, warns=warns), problem.scores(total)
    if bandwidth is not None:
        method_rows = (("Kernel", f"{settings.kernel}, bandwidth {bandwidth:.4g}"),)
    coefficients, effects, levels = None, None, (nan, nan)
    if observations.has_covariates and outcome is not None:
        scaled = _covariate_coefficients(total, outcome, settings.kernel, bandwidth)
        coefficients = pd.Series(scaled, name="coef")
        if observations.covariates is not None:
            coefficients = (
                coefficients.set_axis(observations.covariates.names) / observations.covariates.scale
            )
            effects = total.centred(observations.covariates.matrix @ scaled)
    offset, removed = certified.offset, None
    if problem.learned is not None and problem.observed is not None:
        effects, offset = total.centred(problem.learned), offset - total.of(problem.learned)
        before = np.linalg.norm(total.scores(problem.observed))
        removed = float(1 - (np.linalg.norm(scores) / before) ** 2) if before else 0.0
        learner = type(getattr(settings.adjustment, "regressor", None)).__name__
        method_rows += (("Covariates", f"{learner} removed {removed:.0%} of the variance"),)
    if (observed := problem.observed) is not None:
        control, treated = total.levels(observed if effects is None else observed - effects)
        levels = control - certified.offset / 2, treated + certified.offset / 2
    score_clusters, score_rows = total.score_units
    origin = np.array([axis.origin for axis in observations.axes])
    return Result(
        estimate=nan if outcome is None else total.of(outcome) + certified.offset,
        max_bias=float(certified.bias),
        std_error=float(np.linalg.norm(scores)),
        level=float(settings.confidence_level),
        weights=observations.to_input_order(total.weights, total.rows),
        offset=float(offset),
        scores=scores,
        effect=describe.effect(observations),
        rows=(
            *describe.data_rows(total, spread),
            *method_rows,
            *describe.assumption_rows(problem, settings.smoothness, bound),
        ),
        notes=describe.notes(problem, total, settings.smoothness, bound),
        score_clusters=score_clusters,
        score_rows=score_rows,
        outcome=problem.name,
        bound=bound,
        levels=levels,
        n_rows=(observations.arms[1].start, len(observations.x) - observations.arms[1].start),
        effective_n=spread.effective_n,
        max_leverage=spread.max_leverage,
        optimality_gap=float(certified.gap),
        smoothness=settings.smoothness,
        treated=observations.input_treated.copy(),
        noise_variance=problem.input_noise,
        centroid=describe.centroid(total) + origin
        if not observations.estimand.is_at_cutoff
        else None,
        covariate_coef=coefficients,
        bandwidth=bandwidth,
        variance_removed=removed,
        reading=settings.reading,
        columns=tuple(observations.columns),
        given=observations.given,
        sample_weight=observations.to_input_order(observations.sample_weight)
        if observations.is_weighted
        else None,
        adjustment=None if effects is None else observations.to_input_order(effects),
        totals=(float(observations.x.sum()), nan if observed is None else float(observed.sum())),
        missing_rows=observations.missing_rows,
    )


def _covariate_coefficients(
    total: WeightedSum, outcome: Floats, kernel: str, bandwidth: float | None
) -> Floats:
    observations = total.observations
    if observations.covariates is None:
        return np.zeros(0)
    fit = total.fit
    if bandwidth is not None:
        rows, height = kernel_weights(observations.distance, kernel, bandwidth)
        fit = LinearFit(observations, rows, height * observations.sample_weight[rows])
    return fit.covariate_coefficients(outcome)
