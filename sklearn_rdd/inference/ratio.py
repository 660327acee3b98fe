"""The bias-aware Anderson-Rubin set for a ratio of two jumps (Noack and Rothe 2024)."""

from dataclasses import dataclass
from math import atan2, cos, hypot, inf, pi, sin, tan

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from sklearn_rdd._algebra import triangular_factor
from sklearn_rdd._typing import Floats
from sklearn_rdd.inference.intervals import half_width


@dataclass(frozen=True)
class Jump:
    estimate: float
    bias: float
    # Independent contributions to its error; two jumps have them in the same order.
    scores: Floats

    def half_width(self, level: float) -> float:
        return half_width(self.bias, float(np.linalg.norm(self.scores)), level)


def ratio_set(top: Jump, bottom: Jump, level: float) -> list[tuple[float, float]]:
    """Every c for which the interval of top - c * bottom contains 0.

    With c = unit * tan(angle), the line closes into a circle. The half-width is convex in the
    combination, so the rejected angles form one arc, and the set is the rest.
    """
    top_size, bottom_size = (hypot(j.estimate, j.half_width(level)) for j in (top, bottom))
    if bottom_size == 0:
        return [(-inf, inf)] if abs(top.estimate) <= top.half_width(level) else []
    unit = (top_size or bottom_size) / bottom_size
    # Two numbers per jump carry all the variances, and keep a perfect correlation exact.
    scores = triangular_factor(np.column_stack([top.scores, unit * bottom.scores]))

    def size_and_width(angle: float) -> tuple[float, float]:
        a, b = cos(angle), sin(angle)
        bias = abs(a) * top.bias + abs(b) * unit * bottom.bias
        width = half_width(bias, float(np.linalg.norm(scores @ [a, -b])), level)
        return abs(a * top.estimate - b * unit * bottom.estimate), width

    def margin(angle: float) -> float:
        """Positive where c is accepted. It has one minimum between `start` and `start + pi`."""
        size, width = size_and_width(angle)
        return (width - size) / (width + size) if width + size else 0.0

    # The estimate itself, which is never rejected, as an angle from -pi/2 to pi/2.
    start = (atan2(top.estimate, unit * bottom.estimate) + pi / 2) % pi - pi / 2
    rejected = pi / 2
    if abs(bottom.estimate) <= bottom.half_width(level) or margin(rejected) >= 0:
        found = minimize_scalar(margin, bounds=(start, start + pi), options={"xatol": 1e-10})
        if found.fun >= 0:
            return [(-inf, inf)]
        rejected = found.x
    high, low = (
        unit * tan(brentq(margin, end, rejected, xtol=1e-15) if margin(end) > 0 else start)
        for end in (start, start + pi)
    )
    return [(min(low, high), high)] if rejected == pi / 2 else [(-inf, high), (low, inf)]
