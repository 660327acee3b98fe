"""From a class's proposals to the best weights whose bias is proven."""

from dataclasses import dataclass, replace
from math import inf, isfinite, nan, sqrt, tanh

import numpy as np
from sklearn.base import clone

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.parameters import check_integer
from sklearn_rdd.exceptions import CertificationError
from sklearn_rdd.inference.intervals import critical_value, half_width
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative, BoundedSecondDerivative
from sklearn_rdd.smoothness.taylor_remainder import TaylorRemainder
from sklearn_rdd.solvers.design import Design

# Rounding error in the sums behind a bias must not leave it below the exact one.
_ROUND_UP = 1 + 1e-10


@dataclass(frozen=True, eq=False)
class Certified:
    """Weights on a design. With the offset added, their sum's bias is at most `bias` in size."""

    weights: Floats
    variance: float
    bias: float
    offset: float = 0.0
    gap: float = nan
    # Of a kernel's weights.
    bandwidth: float | None = None

    @property
    def mse(self) -> float:
        return self.variance + self.bias**2

    def half_width(self, level: float) -> float:
        return half_width(self.bias, sqrt(self.variance), level) if isfinite(self.bias) else inf

    def against(self, lower_bound: float) -> "Certified":
        """With the gap to a worst-case MSE that no linear estimator beats."""
        gap = max(self.mse / lower_bound - 1, 0.0) if lower_bound > 0 else inf
        return replace(self, gap=gap)


def resolve_smoothness(smoothness: SmoothnessClass | None, derivative: int = 0) -> SmoothnessClass:
    """A private copy of the `smoothness` parameter."""
    check_integer(derivative, "derivative", low=0, high=1)
    if smoothness is None:
        return BoundedDerivative(3) if derivative else BoundedSecondDerivative()
    if not isinstance(smoothness, SmoothnessClass):
        raise ValueError(
            "smoothness must be an instance of SmoothnessClass, such as TaylorRemainder(); "
            f"got {smoothness!r}."
        )
    name = f"The order of {type(smoothness).__name__}"
    check_integer(getattr(smoothness, "order", None), name, low=1, high=4)
    knows_slopes = type(smoothness) in (BoundedDerivative, BoundedSecondDerivative, TaylorRemainder)
    if derivative and not (knows_slopes and smoothness.order >= 2):
        raise ValueError(
            f"derivative=1 does not support {smoothness!r}. Use BoundedDerivative or "
            "TaylorRemainder, of order 2 or more."
        )
    return clone(smoothness)


def certify(
    smoothness: SmoothnessClass, design: Design, weights: Floats, bound: float
) -> Certified:
    low, high = smoothness.bias_range(design, weights, bound)
    if not (isfinite(low) and isfinite(high) and low <= high):
        return Certified(weights, design.variance(weights), inf)
    bias, offset = _ROUND_UP * (high - low) / 2, 0.0 - (low + high) / 2
    return Certified(weights, design.variance(weights), bias, offset)


def certify_finite(
    smoothness: SmoothnessClass, design: Design, weights: Floats, bound: float
) -> Certified:
    certified = certify(smoothness, design, weights, bound)
    if not isfinite(certified.bias):
        raise _uncertified(smoothness)
    return certified


def least_mse(smoothness: SmoothnessClass, design: Design, bound: float, tol: float) -> Certified:
    """Certify proposals until the best is within `tol` of a lower bound, or none are left."""
    best, lower_bound = None, 0.0
    for proposal in smoothness.propose(design, bound):
        weights = np.asarray(proposal.weights, dtype=float)
        if weights.shape != (len(design),) or not np.isfinite(weights).all():
            continue
        if proposal.proven_bias is None:
            found = certify(smoothness, design, weights, bound)
        else:
            found = Certified(weights, design.variance(weights), _ROUND_UP * proposal.proven_bias)
        if isfinite(found.mse) and (best is None or found.mse < best.mse):
            best = found
        lower_bound = max(lower_bound, proposal.lower_bound)
        if best is not None and best.mse <= (1 + tol) * lower_bound:
            break
    if best is None:
        raise _uncertified(smoothness)
    return best.against(lower_bound)


def least_length(
    smoothness: SmoothnessClass, design: Design, bound: float, tol: float, level: float
) -> Certified:
    """The shortest interval minimises variance + price * bias² for the right price.

    That price is the rate at which the half-width itself trades the two, so it is a fixed point.
    """
    price, candidates = 1.0, []
    for _ in range(10):
        priced = replace(design, precision=design.precision * price)
        found = least_mse(smoothness, priced, bound, tol)
        candidates.append(replace(found, variance=found.variance * price))
        ratio = max(found.bias / sqrt(found.variance * price), 1e-6)
        value = critical_value(ratio, level)
        slope = tanh(ratio * value)
        previous, price = price, slope / (ratio * max(value - ratio * slope, 0.01))
        if abs(price / previous - 1) < 0.02:
            break
    return min(candidates, key=lambda candidate: candidate.half_width(level))


def _uncertified(smoothness: SmoothnessClass) -> CertificationError:
    return CertificationError(
        f"{smoothness!r} found no weights with a finite worst-case bias on these data, so there "
        "is no interval to report."
    )
