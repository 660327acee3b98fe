"""Certified weights for a problem at a bound: the optimal ones, or a kernel's."""

from dataclasses import replace
from math import inf, isfinite

from sklearn.exceptions import ConvergenceWarning

from sklearn_rdd.data.parameters import check_choice, check_number
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.smoothness.certified import Certified, certify, least_length, least_mse
from sklearn_rdd.solvers.bandwidth import KERNELS, best_bandwidth, local_linear_weights
from sklearn_rdd.solvers.design import Design


def weigh(design: Design, settings: Settings, bound: float) -> Certified:
    smoothness, tol = settings.smoothness, settings.tolerance(design.x.shape[1])
    if settings.method == "local linear":
        certified = _by_kernel(design, settings, bound)
        optimal = least_mse(smoothness, design, bound, tol)
        return certified.against(optimal.mse / (1 + optimal.gap))
    if settings.criterion == "mse":
        certified = least_mse(smoothness, design, bound, tol)
    else:
        certified = least_length(smoothness, design, bound, tol, settings.confidence_level)
    warn_if_unconverged(certified.gap, tol)
    return certified


def warn_if_unconverged(gap: float, tol: float) -> None:
    if gap > tol:
        warn(
            f"The optimality gap is {gap:.3g}, above tol={tol:g}. The interval is valid, but a "
            "shorter one may exist.",
            ConvergenceWarning,
        )


def _by_kernel(design: Design, settings: Settings, bound: float) -> Certified:
    smoothness, kernel = settings.smoothness, settings.kernel
    check_choice(kernel, "kernel", KERNELS)
    if design.x.shape[1] > 1 or smoothness.order > 2:
        raise ValueError(
            "LocalLinearRD supports one running variable and a class of order 1 or 2; got "
            f"{design.x.shape[1]} and {smoothness!r}. Use OptimizedRD."
        )

    def at(bandwidth: float) -> Certified | None:
        weights = local_linear_weights(design, kernel, bandwidth)
        return None if weights is None else certify(smoothness, design, weights, bound)

    def loss(bandwidth: float) -> float:
        if (found := at(bandwidth)) is None:
            return inf
        return (
            found.mse
            if settings.criterion == "mse"
            else found.half_width(settings.confidence_level)
        )

    if settings.bandwidth is not None:
        bandwidth = check_number(settings.bandwidth, "bandwidth", strict=True)
    else:
        bandwidth = best_bandwidth(loss, design.distance, kernel) if design.distance.any() else 1.0
    certified = at(bandwidth)
    if certified is None or not isfinite(certified.bias):
        which = "any bandwidth" if settings.bandwidth is None else f"bandwidth={bandwidth:g}"
        raise ValueError(
            f"With {which}, no local linear fit has a finite bias under {smoothness!r}. Each "
            "arm needs two distinct values inside it, and more to balance covariates."
        )
    return replace(certified, bandwidth=bandwidth)
