"""The bias-aware Anderson-Rubin set for a ratio of two jumps (Noack and Rothe 2024).

A value c is in the set when the interval of (numerator − c × denominator) contains 0. With
c = unit × tan(angle), the line closes into a circle, on which c = ±∞ is the angle π/2. The
half-width is convex in the combination, so the rejected angles form one arc. The set is the rest.
"""

from dataclasses import dataclass
from math import atan2, cos, hypot, inf, pi, sin, tan

from scipy.optimize import brentq, minimize_scalar

from sklearn_rdd.inference.intervals import half_width
from sklearn_rdd.inference.scores import AnyScores

Pieces = list[tuple[float, float]]

_INFINITY = pi / 2
# In radians. The most rejected angle need only be rejected, but the ends are reported.
_SEARCH_TOLERANCE = 1e-10
_END_TOLERANCE = 1e-15


@dataclass(frozen=True)
class Stage:
    """The jump in the outcome or in take-up. Both come from the same weights."""

    estimate: float
    max_bias: float
    scores: AnyScores

    def half_width(self, confidence_level: float) -> float:
        return half_width(self.max_bias, self.scores.std_error, confidence_level)

    def includes_zero(self, confidence_level: float) -> bool:
        return abs(self.estimate) <= self.half_width(confidence_level)


def ratio_set(numerator: Stage, denominator: Stage, confidence_level: float) -> Pieces:
    """An interval, two rays, the whole line, or nothing."""
    numerator_size = hypot(numerator.estimate, numerator.half_width(confidence_level))
    denominator_size = hypot(denominator.estimate, denominator.half_width(confidence_level))
    if denominator_size == 0:
        # Then every c poses the same test.
        return [(-inf, inf)] if numerator.includes_zero(confidence_level) else []

    # This unit puts the two stages on one scale.
    unit = (numerator_size or denominator_size) / denominator_size
    std_error_of = numerator.scores.paired_with(denominator.scores, unit)

    def margin(angle: float) -> float:
        """From -1 to 1, and positive where c is accepted."""
        a = cos(angle)
        b = sin(angle)
        distance = abs(a * numerator.estimate - b * unit * denominator.estimate)
        max_bias = abs(a) * numerator.max_bias + abs(b) * unit * denominator.max_bias
        width = half_width(max_bias, std_error_of(a, -b), confidence_level)
        return (width - distance) / (width + distance) if width + distance else 0.0

    # The estimate is never rejected. From there, the margin has one minimum in each half turn.
    estimate_angle = atan2(numerator.estimate, unit * denominator.estimate)
    start = (estimate_angle + pi / 2) % pi - pi / 2

    is_bounded = not denominator.includes_zero(confidence_level) and margin(_INFINITY) < 0
    rejected = _INFINITY
    if not is_bounded:
        options = {"xatol": _SEARCH_TOLERANCE}
        minimum = minimize_scalar(margin, bounds=(start, start + pi), options=options)
        if minimum.fun >= 0:
            return [(-inf, inf)]
        rejected = minimum.x

    def end_of_set(accepted: float) -> float:
        if margin(accepted) <= 0:
            # With no noise and no bias, only the estimate itself is left.
            return unit * tan(start)
        return unit * tan(brentq(margin, accepted, rejected, xtol=_END_TOLERANCE))

    high = end_of_set(start)
    low = end_of_set(start + pi)
    if is_bounded:
        return [(min(low, high), high)]
    return [(-inf, high), (low, inf)]
