"""Imbens and Wager's weights: the best of all linear estimators, in the worst case."""

from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound, warn_if_unconverged
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.smoothness.certified import least_length, least_mse


class MinimaxRule(RuleAtBound):
    """Minimise Σ γᵢ² σᵢ² + (worst-case bias)², or the length of the interval."""

    def solve_for_weights(self, outcome: Outcome, bound: float) -> Weighting:
        design = outcome.design
        tol = self.tolerance(design.x.shape[1])

        if self.criterion == "mse":
            certified = least_mse(self.smoothness, design, bound, tol)
        else:
            certified = least_length(self.smoothness, design, bound, tol, self.confidence_level)

        warn_if_unconverged(certified.gap, tol)
        return Weighting.of(outcome, certified, self.smoothness, bound)
