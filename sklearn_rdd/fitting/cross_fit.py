"""Ghosh, Imbens and Wager's procedure: each half of the rows takes its bound from the other."""

from dataclasses import replace

import numpy as np
from sklearn.utils import check_random_state

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound, warn_if_doubtful
from sklearn_rdd.bounds.cubic import TEST_LEVEL, CubicModels
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.fitting.measure import measure
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.weigh import warn_if_unconverged
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.record import Result
from sklearn_rdd.smoothness.certified import certify_finite, least_mse
from sklearn_rdd.smoothness.shared_curvature import SharedCurvature


def solve_partially_linear(observations: Observations, settings: Settings) -> Result:
    # Ties in x are put in order of y, so that the split ignores the order of the input.
    observations = observations.take(
        np.lexsort([np.asarray(observations.y), observations.x[:, 0], observations.treated])
    )
    assert observations.y is not None
    models, tol = (
        CubicModels(observations.x, observations.y, observations.treated),
        settings.tolerance(1),
    )
    settings = replace(settings, smoothness=SharedCurvature()) if models.is_shared else settings
    halves, bounds, noises = models.split(check_random_state(settings.random_state))
    weights, gap = np.zeros(len(observations.x)), 0.0
    for rows, other_bound, other_noise in zip(halves, bounds, noises, strict=True):
        part = Problem(observations.take(rows), "local", np.full(2, other_noise))
        found = least_mse(settings.smoothness, part.design, other_bound, tol)
        own = part.on_rows(found.weights)
        weights[rows[own.rows]], gap = own.weights / 2, max(gap, found.gap)

    bound = Bound(float(bounds.mean()), "cross-fitted cubics")
    noise = np.full(2, noises.mean())
    problem = Problem(
        observations,
        "local",
        noise,
        observations.y,
        Neighbors(observations, observations.y),
        observations.y_name,
    )
    on_points = np.add.reduceat(weights, observations.starts)
    certified = certify_finite(settings.smoothness, problem.design, on_points, bound.value)
    total = WeightedSum(observations, np.flatnonzero(weights), weights[weights != 0], "squared")
    form = "shared" if models.is_shared else "separate"
    test = f"p = {models.p_value:.2g}; separate at {TEST_LEVEL} or less"
    about = (
        ("Form", f"{form} curvature, chosen by an F-test ({test})"),
        ("Guarantee", "asymptotic, unlike that of a bound fixed in advance"),
    )
    result = measure(problem, settings, bound, replace(certified, gap=gap), total, about)
    warn_if_unconverged(gap, tol)
    warn_if_doubtful(
        bound, observations.sample(observations.y), 3, "OptimizedRD(bound=GaussianProcessBound())"
    )
    remedy = " For clusters or weights, use OptimizedRD."
    problem.check_noise(total, result.std_error, bound.value, 3, remedy)
    # The shared curvature cancels from the jump, but not from either level.
    bend = shared_bend(total, observations.y) if models.is_shared else np.zeros(len(observations.y))
    return replace(
        result,
        levels=total.levels(observations.y - bend),
        form=form,
        curvature_p_value=models.p_value,
    )


def shared_bend(total: WeightedSum, y: Floats) -> Floats:
    """The quadratic term of a fit under the weights, with a line for each arm."""
    x, size = total.observations.x[:, 0], np.abs(total.weights)
    square = (x / np.abs(x).max()) ** 2
    curve = size * LinearFit(total.observations, total.rows, size).residuals(square)
    return square * (curve @ y[total.rows]) / (curve @ square[total.rows])
