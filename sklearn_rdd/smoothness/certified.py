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
from sklearn_rdd.solvers.design import Design, Proposal

# Rounding error in the sums behind a bias must not leave it below the exact one.
_ROUND_UP = 1 + 1e-10

# The classes whose solvers and bias bounds handle a change of slope. A subclass may not.
_KINK_CLASSES = (BoundedDerivative, BoundedSecondDerivative, TaylorRemainder)

# Each price of bias costs a whole solve. The length is flat near its minimum, so the search ends
# once the price changes by less than this share.
_MAX_PRICES = 10
_PRICE_TOLERANCE = 0.02
# Floors on the two factors in the price's denominator, which keep it finite and positive.
_MIN_BIAS_RATIO = 1e-6
_MIN_STD_ERROR_SLOPE = 0.01


@dataclass(frozen=True, eq=False)
class Certified:
    """Weights on a design, with a proven bound on their bias.

    Attributes
    ----------
    weights : ndarray of shape (m,)
    variance : float
        Of the weighted sum of outcomes, at the design's precisions.
    bias : float
        With the offset added, the sum's bias is at most this in size. It may be infinite.
    offset : float
        Centres the range of the bias on zero. It is 0 for a symmetric class.
    gap : float
        The share by which the worst-case MSE may exceed the least possible; NaN if unknown.
    bandwidth : float or None
        For the weights of a kernel.
    """

    weights: Floats
    variance: float
    bias: float
    offset: float = 0.0
    gap: float = nan
    bandwidth: float | None = None

    @property
    def mse(self) -> float:
        """The worst-case mean squared error."""
        return self.variance + self.bias**2

    def half_width(self, confidence_level: float) -> float:
        if not isfinite(self.bias):
            return inf
        return half_width(self.bias, sqrt(self.variance), confidence_level)

    def against(self, lower_bound: float) -> "Certified":
        """With the gap to a worst-case MSE that no linear estimator beats."""
        gap = inf
        if lower_bound > 0:
            gap = max(self.mse / lower_bound - 1, 0.0)
        return replace(self, gap=gap)


def resolve_smoothness(smoothness: SmoothnessClass | None, derivative: int = 0) -> SmoothnessClass:
    """A private copy of the `smoothness` parameter, or its default."""
    check_integer(derivative, "derivative", low=0, high=1)
    is_kink = derivative == 1

    if smoothness is None:
        if is_kink:
            return BoundedDerivative(3)
        return BoundedSecondDerivative()

    if not isinstance(smoothness, SmoothnessClass):
        raise ValueError(
            "smoothness must be an instance of SmoothnessClass, such as TaylorRemainder(); "
            f"got {smoothness!r}."
        )
    order_name = f"The order of {type(smoothness).__name__}"
    check_integer(getattr(smoothness, "order", None), order_name, low=1, high=4)

    supports_kink = type(smoothness) in _KINK_CLASSES and smoothness.order >= 2
    if is_kink and not supports_kink:
        raise ValueError(
            f"derivative=1 does not support {smoothness!r}. Use BoundedDerivative or "
            "TaylorRemainder, of order 2 or more."
        )
    return clone(smoothness)


def certify(
    smoothness: SmoothnessClass, design: Design, weights: Floats, bound: float
) -> Certified:
    """Bound the bias of exactly these weights. It is infinite if the class gives no valid range.

    Subtracting the middle of the range leaves a bias of at most half its length.
    """
    low, high = smoothness.bias_range(design, weights, bound)
    variance = design.variance(weights)
    if not (isfinite(low) and isfinite(high) and low <= high):
        return Certified(weights, variance, bias=inf)

    bias = _ROUND_UP * (high - low) / 2
    # Subtracting from 0.0 gives a symmetric range an offset of 0.0, where negating gives -0.0.
    offset = 0.0 - (low + high) / 2
    return Certified(weights, variance, bias, offset)


def certify_finite(
    smoothness: SmoothnessClass, design: Design, weights: Floats, bound: float
) -> Certified:
    """As `certify`, but an infinite bias is an error."""
    certified = certify(smoothness, design, weights, bound)
    if not isfinite(certified.bias):
        raise _uncertified(smoothness)
    return certified


def least_mse(smoothness: SmoothnessClass, design: Design, bound: float, tol: float) -> Certified:
    """Certify proposals until the best is within `tol` of a lower bound, or none are left."""
    best = None
    lower_bound = 0.0
    for proposal in smoothness.propose(design, bound):
        candidate = _certify_proposal(smoothness, design, proposal, bound)
        if candidate is None:
            continue

        if isfinite(candidate.mse) and (best is None or candidate.mse < best.mse):
            best = candidate
        lower_bound = max(lower_bound, proposal.lower_bound)
        if best is not None and best.mse <= (1 + tol) * lower_bound:
            break

    if best is None:
        raise _uncertified(smoothness)
    return best.against(lower_bound)


def _certify_proposal(
    smoothness: SmoothnessClass, design: Design, proposal: Proposal, bound: float
) -> Certified | None:
    """None unless the proposal has one finite weight for each point."""
    weights = np.asarray(proposal.weights, dtype=float)
    if weights.shape != (len(design),) or not np.isfinite(weights).all():
        return None

    if proposal.proven_bias is None:
        return certify(smoothness, design, weights, bound)
    return Certified(weights, design.variance(weights), _ROUND_UP * proposal.proven_bias)


def least_length(
    smoothness: SmoothnessClass, design: Design, bound: float, tol: float, confidence_level: float
) -> Certified:
    """The shortest interval minimises variance + price * bias² for the right price.

    That price is the rate at which the half-width itself trades the two, so it is a fixed point.
    """
    price = 1.0
    candidates = []
    for _ in range(_MAX_PRICES):
        # With every precision multiplied by the price, the MSE is variance / price + bias².
        priced_design = replace(design, precision=design.precision * price)
        priced = least_mse(smoothness, priced_design, bound, tol)
        candidate = replace(priced, variance=priced.variance * price)
        candidates.append(candidate)

        next_price = _price_of_bias(candidate, confidence_level)
        if abs(next_price / price - 1) < _PRICE_TOLERANCE:
            break
        price = next_price

    return min(candidates, key=lambda candidate: candidate.half_width(confidence_level))


def _price_of_bias(certified: Certified, confidence_level: float) -> float:
    """How much variance lengthens the interval as much as one unit of squared bias does.

    The half-width is s c(r), for the standard error s, the ratio r = bias / s and the critical
    value c. Its slope in the bias is c'(r) = tanh(r c), and its slope in s is c - r c'. So

        price = (slope in bias / (2 bias)) / (slope in s / (2 s)) = c' / (r (c - r c')).
    """
    bias_ratio = max(certified.bias / sqrt(certified.variance), _MIN_BIAS_RATIO)
    critical = critical_value(bias_ratio, confidence_level)

    bias_slope = tanh(bias_ratio * critical)
    std_error_slope = max(critical - bias_ratio * bias_slope, _MIN_STD_ERROR_SLOPE)
    return bias_slope / (bias_ratio * std_error_slope)


def _uncertified(smoothness: SmoothnessClass) -> CertificationError:
    return CertificationError(
        f"{smoothness!r} found no weights with a finite worst-case bias on these data, so there "
        "is no interval to report."
    )
