"""Ghosh, Imbens and Wager's procedure: each half of the rows takes its bound from the other."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from sklearn.utils import check_random_state

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound, warn_if_doubtful
from sklearn_rdd.bounds.cubic import TEST_LEVEL, CubicModels
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.roles import Roles
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.fitting.build_result import build_result
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import WeightRule, warn_if_unconverged
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.result import Result
from sklearn_rdd.smoothness.certified import certify_finite, least_mse
from sklearn_rdd.smoothness.shared_curvature import SharedCurvature

_REFUSED_ROLES = ("clusters", "noise_variance", "sample_weight")


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitSampleRule(WeightRule):
    """`smoothness` is the class for arms whose curvatures differ; a test may find them the same."""

    random_state: Any = 0

    def check_roles(self, roles: Roles) -> None:
        super().check_roles(roles)
        for role in _REFUSED_ROLES:
            if role in roles:
                raise ValueError(f"PartiallyLinearRD does not support {role}. Use OptimizedRD.")
        if "y" not in roles:
            raise ValueError("PartiallyLinearRD requires y to be passed, but the target y is None.")

    def check_observations(self, observations: Observations) -> None:
        if len(observations.axes) > 1:
            raise ValueError(
                f"PartiallyLinearRD supports one running variable; got {len(observations.axes)}. "
                "Use OptimizedRD."
            )

    def require_bound(self, caller: str) -> NoReturn:
        raise NotApplicableError(
            f"{caller} does not support PartiallyLinearRD, which takes no bound. Use OptimizedRD."
        )

    def solve(self, outcome: Outcome, checks_noise: bool = True) -> Result:
        # Ties in x are put in order of y, so that the split ignores the order of the input.
        observations = outcome.observations
        row_order = np.lexsort([outcome.y, observations.x[:, 0], observations.treated])
        observations = observations.take(row_order)
        y = outcome.y[row_order]

        models = CubicModels(observations.x, y, observations.treated)
        weighting = _with_form(self._cross_fit(observations, y, models), models)
        outcome = weighting.tuned_to
        bound = Bound(weighting.bound, "cross-fitted cubics")
        result = build_result(outcome, weighting, bound, self.confidence_level)

        order = self.smoothness.order
        weighting.warn_if_concentrated()
        warn_if_unconverged(weighting.certified.gap, self.tolerance(n_variables=1))
        alternative = "OptimizedRD(bound=GaussianProcessBound())"
        warn_if_doubtful(bound, observations.sample(y), order, alternative)
        if checks_noise:
            std_error = result.inference.std_error
            remedy = " For clusters or weights, use OptimizedRD."
            outcome.check_noise(weighting.weighted_sum, std_error, bound, order, remedy)

        if not models.is_shared:
            return result
        # The shared curvature cancels from the jump, but not from either arm's mean.
        arm_means = weighting.weighted_sum.arm_means(y - shared_bend(weighting.weighted_sum, y))
        return replace(result, inference=replace(result.inference, arm_means=arm_means))

    def _cross_fit(self, observations: Observations, y: Floats, models: CubicModels) -> Weighting:
        """Solve each half at the other's bound and noise, and certify the mean of their weights."""
        smoothness = SharedCurvature() if models.is_shared else self.smoothness
        tol = self.tolerance(n_variables=1)
        halves, bounds, noises = models.split(check_random_state(self.random_state))

        gamma = np.zeros(len(y))
        gap = 0.0
        for rows, bound, noise in zip(halves, bounds, noises, strict=True):
            half = Outcome(observations.take(rows), "y", "local", np.full(2, noise))
            certified = least_mse(smoothness, half.design, bound, tol)
            on_half = half.share_among_rows(certified.weights)
            gamma[rows[on_half.rows]] = on_half.gamma / 2
            gap = max(gap, certified.gap)

        whole = Outcome(
            observations=observations,
            name=observations.y_name,
            variance="local",
            noise=np.full(2, noises.mean()),
            values=y,
            observed=y,
            neighbors=Neighbors(observations, y),
        )
        bound = float(bounds.mean())
        point_weights = np.add.reduceat(gamma, observations.starts)
        certified = replace(certify_finite(smoothness, whole.design, point_weights, bound), gap=gap)
        weighted_sum = WeightedSum.of_all_rows(observations, gamma, "squared")
        return Weighting.of(whole, certified, smoothness, bound, weighted_sum)


def _with_form(weighting: Weighting, models: CubicModels) -> Weighting:
    form = "shared" if models.is_shared else "separate"
    test = f"p = {models.p_value:.2g}; separate at {TEST_LEVEL} or less"
    lines = (
        ("Form", f"{form} curvature, chosen by an F-test ({test})"),
        ("Guarantee", "asymptotic, unlike that of a bound fixed in advance"),
    )
    extras = {"form": form, "curvature_p_value": models.p_value}
    return replace(weighting, lines=lines, extras=extras)


def shared_bend(weighted_sum: WeightedSum, y: Floats) -> Floats:
    """The quadratic term of a fit under the weights, with a line for each arm."""
    observations = weighted_sum.observations
    rows = weighted_sum.rows
    x = observations.x[:, 0]
    square = (x / np.abs(x).max()) ** 2

    # By Frisch and Waugh, its coefficient comes from the part of x² that the lines leave.
    regression_weight = np.abs(weighted_sum.gamma)
    lines = LinearFit(observations, rows, regression_weight)
    contrast = regression_weight * lines.residuals(square)
    return square * (contrast @ y[rows]) / (contrast @ square[rows])
