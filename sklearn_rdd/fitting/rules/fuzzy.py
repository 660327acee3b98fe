"""One set of weights for both stages of a fuzzy design (Noack and Rothe 2024).

A value c is tested with the outcome y − c × takeup, whose bound is B_y + |c| B_takeup. The set is
valid for any weights. They are tuned to that outcome at the estimate, if the estimate is reliable.
"""

from dataclasses import dataclass, replace
from typing import Any

from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.roles import Roles
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.fitting.build_result import build_result
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.dependence import warn_if_noiseless
from sklearn_rdd.results.estimates import InvertedSet
from sklearn_rdd.results.result import FuzzyResult, Result

# The first stage is clearly strong when it is this many of its own half-widths from zero.
_STRONG = 2.5


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyRule(RuleAtBound):
    # Finds the weights for any one outcome.
    sharp: RuleAtBound
    takeup_bound: Any = None

    @classmethod
    def around(cls, sharp: RuleAtBound, takeup_bound: Any) -> "FuzzyRule":
        return cls(
            sharp=sharp,
            takeup_bound=takeup_bound,
            smoothness=sharp.smoothness,
            bound=sharp.bound,
            confidence_level=sharp.confidence_level,
        )

    def check_roles(self, roles: Roles) -> None:
        if "y" not in roles or "takeup" not in roles:
            raise ValueError(
                "FuzzyRD requires y and takeup to be passed, or named: takeup by its own "
                "parameter, and y by its estimator's outcome."
            )
        if "noise_variance" in roles:
            raise ValueError("FuzzyRD does not support noise_variance: it has two noises.")

    def check_observations(self, observations: Observations) -> None:
        self.sharp.check_observations(observations)

    def solve_for_weights(self, outcome: Outcome, bound: float) -> Weighting:
        return self.sharp.solve_for_weights(outcome.at_bound(bound, self.smoothness.order), bound)

    def solve(self, outcome: Outcome, checks_noise: bool = True) -> FuzzyResult:
        takeup = outcome.takeup
        assert takeup is not None
        order = self.smoothness.order
        bound = self.choose_bound(outcome)
        takeup_bound = takeup.choose_bound(self.takeup_bound, order, "takeup_bound")

        weighting = self._tune(outcome, bound, takeup, takeup_bound)
        reduced_form = build_result(outcome, weighting, bound, self.confidence_level)
        first_stage = build_result(takeup, weighting, takeup_bound, self.confidence_level)

        weighting.warn_if_concentrated()
        if checks_noise:
            weighted_sum = weighting.weighted_sum
            outcome.check_noise(weighted_sum, reduced_form.inference.std_error, bound.value, order)
            warn_if_noiseless(weighted_sum, takeup.y, first_stage.inference.std_error, takeup.name)

        return FuzzyResult(
            inference=InvertedSet.of(reduced_form.inference, first_stage.inference),
            reduced_form=_as_sharp_fit(reduced_form, "y"),
            first_stage=_as_sharp_fit(first_stage, "takeup"),
            provenance=reduced_form.provenance,
        )

    def _tune(
        self, outcome: Outcome, bound: Bound, takeup: Outcome, takeup_bound: Bound
    ) -> Weighting:
        """Tune the weights to the outcome, unless the first stage proves strong."""
        if takeup.is_noiseless and takeup_bound.value == 0:
            # Take-up that is constant in each arm changes neither the noise nor the bound.
            return self.solve_for_weights(outcome, bound.value)

        with collecting():
            pilot = self.solve_for_weights(outcome, bound.value)
        reduced_form = build_result(outcome, pilot, bound, self.confidence_level).inference
        first_stage = build_result(takeup, pilot, takeup_bound, self.confidence_level).inference
        if abs(first_stage.value) <= _STRONG * first_stage.half_width:
            return self.solve_for_weights(outcome, bound.value)

        effect = reduced_form.value / first_stage.value
        tested = outcome.other(outcome.name, outcome.y - effect * takeup.y)
        return self.solve_for_weights(tested, bound.value + abs(effect) * takeup_bound.value)


def _as_sharp_fit(stage: Result, role: str) -> Result:
    """So that a tool which is handed one stage refits that stage."""
    assert stage.provenance.input is not None
    provenance = replace(stage.provenance, input=stage.provenance.input.of_stage(role))
    return replace(stage, provenance=provenance)
