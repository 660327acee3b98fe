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
from sklearn_rdd.inference.variance import WeightedSum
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
    study, outcome, bandwidth = problem.study, problem.outcome, certified.bandwidth
    spread, scores = measure_spread(total, problem.noise, warns=warns), problem.scores(total)
    if bandwidth is not None:
        method_rows = (("Kernel", f"{settings.kernel}, bandwidth {bandwidth:.4g}"),)
    coefficients = None
    if study.has_covariates and outcome is not None:
        names = list(study.covariates.names) if study.covariates else []
        values = _covariate_coefficients(total, outcome, settings.kernel, bandwidth)
        coefficients = pd.Series(values, index=names, name="coef")
    origin = np.array([axis.origin for axis in study.axes])
    control, treated = (arm.stop - arm.start for arm in study.arms)
    return Result(
        estimate=nan if outcome is None else total.of(outcome) + certified.offset,
        max_bias=float(certified.bias),
        std_error=float(np.linalg.norm(scores)),
        level=float(settings.confidence_level),
        weights=study.to_input_order(total.weights, total.rows),
        offset=float(certified.offset),
        scores=scores,
        effect=describe.effect(study),
        rows=(
            *describe.data_rows(total, spread),
            *method_rows,
            *describe.assumption_rows(problem, settings.smoothness, bound),
        ),
        notes=describe.notes(problem, total, settings.smoothness, bound),
        bound=bound,
        n_rows=(control, treated),
        effective_n=spread.effective_n,
        max_leverage=spread.max_leverage,
        optimality_gap=float(certified.gap),
        smoothness=settings.smoothness,
        treated=study.input_treated.copy(),
        noise_variance=problem.input_noise,
        centroid=describe.centroid(total) + origin if study.estimand == "weighted" else None,
        covariate_coef=coefficients,
        bandwidth=bandwidth,
        reading=settings.reading,
        columns=tuple(study.columns),
        given=study.given,
        missing_rows=study.missing_rows,
    )


def _covariate_coefficients(
    total: WeightedSum, outcome: Floats, kernel: str, bandwidth: float | None
) -> Floats:
    study = total.study
    if study.covariates is None:
        return np.zeros(0)
    fit = total.fit
    if bandwidth is not None:
        rows, height = kernel_weights(study.distance, kernel, bandwidth)
        fit = LinearFit(study, rows, height * study.weight[rows])
    return fit.covariate_coefficients(outcome) / study.covariates.scale
