"""Local linear regression, with the same certified bias as the optimized estimator."""

from collections.abc import Callable
from math import inf, isfinite
from typing import Any

from sklearn_rdd._typing import Estimand, Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.parameters import check_choice, check_number
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified, certify, least_mse
from sklearn_rdd.solvers.bandwidth import (
    KERNELS,
    best_bandwidth,
    kernel_weights,
    local_linear_weights,
)
from sklearn_rdd.solvers.design import Design


class LocalLinearRD(BoundedRD):
    """Local linear regression with a bias-aware interval (Armstrong and Kolesár).

    It is weighted least squares, under the kernel times `sample_weight`.
    For one running variable and a smoothness class of order 1 or 2. The other parameters and
    the results are those of `OptimizedRD`, and `optimality_gap_` says how much larger the
    worst-case MSE is than that of the optimal weights, to within `tol`.

    Parameters
    ----------
    kernel : {"triangular", "uniform", "epanechnikov"}, default="triangular"
    bandwidth : float, default=None
        None is the one that is best by `criterion`.

    Attributes
    ----------
    bandwidth_ : float
    """

    def __init__(
        self,
        *,
        kernel: str = "triangular",
        bandwidth: float | None = None,
        cutoff: Any = 0.0,
        treated: str | Callable[[Any], Any] = ">=",
        running: Any = None,
        covariates: Any = None,
        smoothness: SmoothnessClass | None = None,
        bound: float | BoundSelector | None = None,
        estimand: Estimand = "point",
        criterion: str = "mse",
        window: float | None = None,
        variance: str = "auto",
        confidence_level: float = 0.95,
        tol: float | None = None,
        missing: str = "raise",
    ) -> None:
        super().__init__(
            cutoff=cutoff,
            treated=treated,
            running=running,
            covariates=covariates,
            smoothness=smoothness,
            bound=bound,
            estimand=estimand,
            criterion=criterion,
            window=window,
            variance=variance,
            confidence_level=confidence_level,
            tol=tol,
            missing=missing,
        )
        self.kernel = kernel
        self.bandwidth = bandwidth

    def _weigh(self, smoothness: SmoothnessClass, design: Design, bound: float) -> Certified:
        check_choice(self.kernel, "kernel", KERNELS)
        if design.x.shape[1] > 1 or smoothness.order > 2:
            raise ValueError(
                "LocalLinearRD supports one running variable and a class of order 1 or 2; got "
                f"{design.x.shape[1]} and {smoothness!r}. Use OptimizedRD."
            )

        def at(bandwidth: float) -> Certified | None:
            weights = local_linear_weights(design, self.kernel, bandwidth)
            return None if weights is None else certify(smoothness, design, weights, bound)

        if self.bandwidth is not None:
            bandwidth = check_number(self.bandwidth, "bandwidth", strict=True)
        elif design.distance.any():
            bandwidth = best_bandwidth(lambda h: self._loss(at(h)), design.distance, self.kernel)
        else:
            bandwidth = 1.0
        certified = at(bandwidth)
        if certified is None or not isfinite(certified.bias):
            which = "any bandwidth" if self.bandwidth is None else f"bandwidth={bandwidth:g}"
            raise ValueError(
                f"With {which}, no local linear fit has a finite bias under {smoothness!r}. Each "
                "arm needs two distinct values inside it, and more to balance covariates."
            )
        self.bandwidth_ = bandwidth
        optimal = least_mse(smoothness, design, bound, self._tol(design))
        return certified.against(optimal.mse / (1 + optimal.gap))

    def _loss(self, certified: Certified | None) -> float:
        if certified is None:
            return inf
        is_mse = self.criterion == "mse"
        return certified.mse if is_mse else certified.half_width(self.confidence_level)

    def _covariate_coefficients(self, total: WeightedSum, outcome: Floats) -> Floats:
        study = total.study
        rows, height = kernel_weights(study.distance, self.kernel, self.bandwidth_)
        return LinearFit(study, rows, height * study.weight[rows]).covariate_coefficients(outcome)

    def _method_rows(self) -> list[tuple[str, str]]:
        return [("Kernel", f"{self.kernel}, bandwidth {self.bandwidth_:.4g}")]
