"""Intervals and p-values for an estimate whose bias is at most a known amount."""

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri


def critical_value(ratio: float, level: float) -> float:
    """The `level` quantile of |N(ratio, 1)|, where ratio is the bias over the standard error."""
    return ratio + _margin(ratio, level)


def half_width(bias: float, std_error: float, level: float) -> float:
    return bias + std_error * _margin(bias / std_error, level) if std_error > 0 else bias


def one_sided_width(bias: float, std_error: float, level: float) -> float:
    return bias + std_error * float(ndtri(level))


def p_value(estimate: float, bias: float, std_error: float) -> float:
    """The largest chance, over the allowed biases, of an estimate this far from a true zero."""
    size = abs(estimate)
    if std_error == 0:
        return float(size <= bias)
    return float(ndtr((bias - size) / std_error) + ndtr((-bias - size) / std_error))


def _margin(ratio: float, level: float) -> float:
    """The critical value less the ratio, which stays accurate however large the ratio is."""
    one_sided, two_sided = -ndtri(1 - level), -ndtri((1 - level) / 2)

    def excess(margin: float) -> float:
        return float(ndtr(-margin) + ndtr(-margin - 2 * ratio) - (1 - level))

    return brentq(excess, one_sided - 0.01, two_sided + 0.01, xtol=1e-14)
