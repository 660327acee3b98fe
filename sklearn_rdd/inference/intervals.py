"""Intervals and p-values for an estimate whose bias is at most a known amount.

The estimate is normal around the effect plus some bias. Coverage is worst when that bias is at its
limit, and the error in standard errors is then N(r, 1), with r = bias / std_error.
"""

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

# The root can lie at either end of its bracket, where rounding could hide the change of sign.
_BRACKET_SLACK = 0.01
# Close to machine precision, so that intervals and p-values agree.
_ROOT_TOLERANCE = 1e-14


def critical_value(bias_ratio: float, confidence_level: float) -> float:
    """The quantile of |N(r, 1)|, where r is the bias over the standard error."""
    return bias_ratio + _margin(bias_ratio, confidence_level)


def half_width(bias: float, std_error: float, confidence_level: float) -> float:
    """Half the length of the two-sided interval: std_error × critical value."""
    if std_error > 0:
        return bias + std_error * _margin(bias / std_error, confidence_level)
    return bias


def one_sided_width(bias: float, std_error: float, confidence_level: float) -> float:
    """The distance from the estimate to a one-sided limit: bias + std_error × Φ⁻¹(level)."""
    return bias + std_error * float(ndtri(confidence_level))


def p_value(estimate: float, bias: float, std_error: float) -> float:
    """The largest chance, over the allowed biases, of an estimate this far from a true zero.

    p = Φ((bias − |estimate|) / std_error) + Φ((−bias − |estimate|) / std_error)
    """
    magnitude = abs(estimate)
    if std_error == 0:
        return float(magnitude <= bias)

    near_tail = ndtr((bias - magnitude) / std_error)
    far_tail = ndtr((-bias - magnitude) / std_error)
    return float(near_tail + far_tail)


def _margin(bias_ratio: float, confidence_level: float) -> float:
    """The critical value less the ratio r, which stays accurate however large r is.

    The margin m solves P(|N(r, 1)| > r + m) = Φ(−m) + Φ(−m − 2r) = α. It falls from the two-sided
    normal quantile at r = 0 to the one-sided quantile as r grows.
    """
    alpha = 1 - confidence_level

    def excess_noncoverage(margin: float) -> float:
        return float(ndtr(-margin) + ndtr(-margin - 2 * bias_ratio) - alpha)

    one_sided_quantile = -ndtri(alpha)
    two_sided_quantile = -ndtri(alpha / 2)
    return brentq(
        excess_noncoverage,
        one_sided_quantile - _BRACKET_SLACK,
        two_sided_quantile + _BRACKET_SLACK,
        xtol=_ROOT_TOLERANCE,
    )
