"""The weights of a local linear regression, with their bias certified like any others."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np

from sklearn_rdd.data.distances import read_distance, rounding_error
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_choice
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
    # A number or a duration. None is the one that is best by the criterion.
    bandwidth: Any = None

    @property
    def follows_precision(self) -> bool:
        return False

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

        bandwidth = self._choose_bandwidth(outcome, bound)
        edge = self._edge(outcome, bandwidth)
        certified = self._certify(design, bound, edge)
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
            regression=self._regression(outcome.observations, edge),
        )

    def _choose_bandwidth(self, outcome: Outcome, bound: float) -> float:
        if self.bandwidth is not None:
            return read_distance(self.bandwidth, "bandwidth", outcome.observations.axes)

        design = outcome.design
        if not design.distance.any():
            # Every row is at the cutoff, so any bandwidth holds them all.
            return 1.0

        def loss(bandwidth: float) -> float:
            certified = self._certify(design, bound, self._edge(outcome, bandwidth))
            if certified is None:
                return inf
            if self.criterion == "mse":
                return certified.mse
            return certified.half_width(self.confidence_level)

        return best_bandwidth(loss, design.distance, self.kernel)

    def _edge(self, outcome: Outcome, bandwidth: float) -> float:
        """The bandwidth, moved so that the points on its edge fare alike, however they were stored.

        The uniform kernel takes them all, and the others give none of them weight.
        """
        distance = outcome.design.distance
        rounding = rounding_error(outcome.observations, bandwidth)
        on_edge = distance[np.abs(distance - bandwidth) <= rounding]

        if self.kernel == "uniform":
            return float(on_edge.max(initial=bandwidth))
        return float(on_edge.min(initial=bandwidth))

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
