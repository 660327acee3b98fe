"""The weights of a local linear regression, with their bias certified like any others."""

from dataclasses import dataclass, replace
from math import inf, isfinite

from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_choice, check_number
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.smoothness.certified import Certified, certify, least_mse
from sklearn_rdd.solvers.bandwidth import (
    KERNELS,
    best_bandwidth,
    kernel_weights,
    local_linear_weights,
)
from sklearn_rdd.solvers.design import Design

# A line's bias is finite only in classes that leave no more than lines free.
_MAX_ORDER = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelRule(RuleAtBound):
    kernel: str = "triangular"
    # None is the one that is best by the criterion.
    bandwidth: float | None = None

    def check_observations(self, observations: Observations) -> None:
        n_variables = len(observations.axes)
        if n_variables > 1 or self.smoothness.order > _MAX_ORDER:
            raise ValueError(
                "LocalLinearRD supports one running variable and a class of order 1 or 2; got "
                f"{n_variables} and {self.smoothness!r}. Use OptimizedRD."
            )

    def solve_for_weights(self, outcome: Outcome, bound: float) -> Weighting:
        check_choice(self.kernel, "kernel", KERNELS)
        design = outcome.design

        bandwidth = self._choose_bandwidth(design, bound)
        certified = self._certify(design, bound, bandwidth)
        if certified is None or not isfinite(certified.bias):
            which = "any bandwidth" if self.bandwidth is None else f"bandwidth={bandwidth:g}"
            raise ValueError(
                f"With {which}, no local linear fit has a finite bias under {self.smoothness!r}. "
                "Each arm needs two distinct values inside it, and more to balance covariates."
            )

        # The gap says what the optimal weights would gain.
        optimal = least_mse(self.smoothness, design, bound, self.tolerance(n_variables=1))
        certified = certified.against(optimal.mse / (1 + optimal.gap))

        return replace(
            Weighting.of(outcome, certified, self.smoothness, bound),
            lines=(("Kernel", f"{self.kernel}, bandwidth {bandwidth:.4g}"),),
            extras={"bandwidth": bandwidth},
            regression=self._regression(outcome.observations, bandwidth),
        )

    def _choose_bandwidth(self, design: Design, bound: float) -> float:
        if self.bandwidth is not None:
            return check_number(self.bandwidth, "bandwidth", strict=True)
        if not design.distance.any():
            # Every row is at the cutoff, so any bandwidth holds them all.
            return 1.0

        def loss(bandwidth: float) -> float:
            certified = self._certify(design, bound, bandwidth)
            if certified is None:
                return inf
            if self.criterion == "mse":
                return certified.mse
            return certified.half_width(self.confidence_level)

        return best_bandwidth(loss, design.distance, self.kernel)

    def _certify(self, design: Design, bound: float, bandwidth: float) -> Certified | None:
        """None if the bandwidth holds too few points for a line."""
        weights = local_linear_weights(design, self.kernel, bandwidth)
        if weights is None:
            return None
        return certify(self.smoothness, design, weights, bound)

    def _regression(self, observations: Observations, bandwidth: float) -> LinearFit | None:
        """Only the covariates' coefficients need it."""
        if observations.covariates is None:
            return None
        rows, kernel_weight = kernel_weights(observations.distance, self.kernel, bandwidth)
        return LinearFit(observations, rows, kernel_weight * observations.sample_weight[rows])
