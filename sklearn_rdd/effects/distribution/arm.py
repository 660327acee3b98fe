"""One arm's distribution at the cutoff, F̂(t) = Σ gᵢ 1{yᵢ ≤ t}, and the limits of its error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_rdd._typing import Floats

# A sum of weights that is this close to a level has reached it, however it was rounded.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Distribution:
    """A step function that ends at 1. Some weights are negative, so it need not be monotone."""

    # The distinct outcomes in order, and F̂ at each.
    values: Floats
    cumulative: Floats

    @classmethod
    def of(cls, outcomes: Floats, weights: Floats) -> Self:
        """The weights are scaled to add up to 1, so those of the controls may keep their sign."""
        values, position = np.unique(outcomes, return_inverse=True)
        cumulative = np.cumsum(np.bincount(position, weights))
        return cls(values, cumulative / cumulative[-1])

    def at(self, thresholds: Floats) -> Floats:
        """F̂, kept between 0 and 1."""
        n_at_most = np.searchsorted(self.values, thresholds, side="right")
        return np.append(0.0, self.cumulative)[n_at_most].clip(0, 1)

    def quantile(self, levels: Floats) -> Floats:
        """Of F̂ with its steps put in order. It lies between the first and the last crossing."""
        return self._first_to_reach(np.sort(self.cumulative), levels)

    def first_crossing(self, levels: Floats) -> Floats:
        """Where F̂ first reaches each level. No outcome is low enough for a level of 0 or less."""
        highest_so_far = np.maximum.accumulate(self.cumulative)
        return np.where(levels > 0, self._first_to_reach(highest_so_far, levels), -np.inf)

    def last_crossing(self, levels: Floats) -> Floats:
        """Where F̂ reaches each level for good. None is high enough for a level of 1 or more."""
        lowest_from_here = np.minimum.accumulate(self.cumulative[::-1])[::-1]
        return np.where(levels < 1, self._first_to_reach(lowest_from_here, levels), np.inf)

    def _first_to_reach(self, increasing: Floats, levels: Floats) -> Floats:
        position = np.searchsorted(increasing, levels - _ROUNDING)
        return self.values.take(position, mode="clip")


@dataclass(frozen=True, eq=False)
class Arm:
    """The bias and the standard error of F̂(t) are these, times √(F (1 − F))."""

    distribution: Distribution
    max_bias: float
    std_error: float

    def allowance(self, levels: Floats, n_std_errors: Floats) -> Floats:
        """How far F̂ may be from p at the true p-quantile: a row for each number of errors.

        d = √(p (1 − p)) (bias + c se). The variance is that at F = p, so no density is needed.
        """
        return np.outer(
            self.max_bias + n_std_errors * self.std_error, np.sqrt(levels * (1 - levels))
        )
