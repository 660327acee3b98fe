"""One set of weights for both stages of a fuzzy design (Noack and Rothe 2024).

A value c is tested with the outcome y − c × takeup, whose bound is B_y + |c| B_takeup. The set is
valid for any weights, and the best weights depend on c: they suit y at c = 0, and take-up as c
grows. One set of weights is chosen for all c, by how strong the first stage is.

    strong under the weights for y      those for c = the estimate
    clear under its own weights         those that promise the shortest set, which is then bounded
    not clear                           those for y
"""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any, NamedTuple

from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.roles import Roles
from sklearn_rdd.exceptions import Notice, collecting, give_notice
from sklearn_rdd.fitting.build_result import build_result
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.results.estimates import InvertedSet, LinearEstimate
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
        if "takeup_variance" in roles and "noise_variance" not in roles:
            raise ValueError("takeup_variance needs the outcome's beside it, as noise_variance.")

    @property
    def follows_precision(self) -> bool:
        return self.sharp.follows_precision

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

        weighting = _Tuning(self, outcome, bound, takeup, takeup_bound).choose()
        reduced_form = build_result(outcome, weighting, bound, self.confidence_level)
        first_stage = build_result(takeup, weighting, takeup_bound, self.confidence_level)

        weighting.warn_if_concentrated()
        if checks_noise:
            weighted_sum = weighting.weighted_sum
            outcome.check_noise(weighted_sum, reduced_form.inference.std_error, bound, order)
            takeup.check_for_lack_of_noise(weighted_sum, first_stage.inference.std_error)

        return FuzzyResult(
            inference=InvertedSet.of(reduced_form.inference, first_stage.inference),
            reduced_form=_as_sharp_fit(reduced_form, "y"),
            first_stage=_as_sharp_fit(first_stage, "takeup"),
            provenance=reduced_form.provenance,
        )


class _Candidate(NamedTuple):
    weighting: Weighting
    reduced_form: LinearEstimate
    first_stage: LinearEstimate
    # The solver's warnings, which matter only if these weights are chosen.
    notices: list[Notice]

    def first_stage_exceeds(self, n_half_widths: float) -> bool:
        return abs(self.first_stage.value) > n_half_widths * self.first_stage.half_width

    @property
    def effect(self) -> float:
        return self.reduced_form.value / self.first_stage.value

    def promised_ends(self, reference: "_Candidate") -> tuple[float, float]:
        """The hull of the set, if these weights gave the same effect as the reference.

        Choosing by the sets themselves would favour weights whose estimate happens to be small.
        """
        reduced_form = replace(self.reduced_form, value=reference.effect * self.first_stage.value)
        return InvertedSet.of(reduced_form, self.first_stage).conf_int()


@dataclass(frozen=True)
class _Tuning:
    """The choice of weights that the module describes."""

    rule: FuzzyRule
    outcome: Outcome
    bound: Bound
    takeup: Outcome
    takeup_bound: Bound

    def choose(self) -> Weighting:
        chosen = self._best_candidate()
        for notice in chosen.notices:
            give_notice(notice)
        return chosen.weighting

    def _best_candidate(self) -> _Candidate:
        for_outcome = self._tuned_to(self.outcome, self.bound.value)
        if self.takeup.is_noiseless and self.takeup_bound.value == 0:
            # Take-up that is constant in each arm changes neither the noise nor the bound.
            return for_outcome

        if for_outcome.first_stage_exceeds(_STRONG):
            for_estimate = self._for_hypothesis(for_outcome.effect)
            if for_estimate.first_stage_exceeds(1):
                return for_estimate

        for_takeup = self._tuned_to(self.takeup, self.takeup_bound.value)
        if not for_takeup.first_stage_exceeds(1):
            return for_outcome
        return self._shortest([for_takeup, for_outcome], reference=for_takeup)

    def _shortest(self, candidates: list[_Candidate], reference: _Candidate) -> _Candidate:
        """Of those whose set is bounded. The reference's is."""

        def promised_length(candidate: _Candidate) -> float:
            low, high = candidate.promised_ends(reference)
            return high - low if candidate.first_stage_exceeds(1) and isfinite(high - low) else inf

        # A set is longest on its far side, so the best weights are nearly those for that end.
        candidates = [*candidates, self._for_hypothesis(reference.effect)]
        far_end = max(min(candidates, key=promised_length).promised_ends(reference), key=abs)
        if isfinite(far_end):
            candidates.append(self._for_hypothesis(far_end))
        return min(candidates, key=promised_length)

    def _for_hypothesis(self, effect: float) -> _Candidate:
        bound = self.bound.value + abs(effect) * self.takeup_bound.value
        return self._tuned_to(self.outcome.less(effect, self.takeup), bound)

    def _tuned_to(self, tested: Outcome, bound: float) -> _Candidate:
        with collecting() as notices:
            weighting = self.rule.solve_for_weights(tested, bound)

        look = weighting.for_first_look()
        confidence_level = self.rule.confidence_level
        reduced_form = build_result(self.outcome, look, self.bound, confidence_level)
        first_stage = build_result(self.takeup, look, self.takeup_bound, confidence_level)
        return _Candidate(weighting, reduced_form.inference, first_stage.inference, notices)


def _as_sharp_fit(stage: Result, role: str) -> Result:
    """So that a tool which is handed one stage refits that stage."""
    assert stage.provenance.input is not None
    provenance = replace(stage.provenance, input=stage.provenance.input.of_stage(role))
    return replace(stage, provenance=provenance)
