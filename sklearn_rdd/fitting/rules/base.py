"""The contract of a weight rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

from sklearn.exceptions import ConvergenceWarning

from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_choice, check_number
from sklearn_rdd.data.roles import TAKEUP_ROLES, Roles
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.build_result import build_result
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.results.result import AnyResult
from sklearn_rdd.smoothness.base import SmoothnessClass

# The default targets for the optimality gap. With several running variables a small one costs
# seconds, and shortens the interval little.
_TOL_ON_LINE = 0.001
_TOL_IN_SPACE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightRule(ABC):
    """The fields are the estimator's parameters of the same names."""

    smoothness: SmoothnessClass
    confidence_level: float = 0.95
    tol: float | None = None

    @abstractmethod
    def solve(self, outcome: Outcome, checks_noise: bool = True) -> AnyResult:
        """The noise is the same at every bound, so a sweep need check it only once."""

    @property
    def follows_precision(self) -> bool:
        """Whether tied rows share their weight by a known precision, or by sample weight alone."""
        return True

    def check_roles(self, roles: Roles) -> None:
        """Refuse, by name, any role that the rule cannot honour."""
        for role in TAKEUP_ROLES:
            if role in roles:
                raise ValueError(f"Only FuzzyRD takes {role}. Use FuzzyRD, or leave {role} out.")

    def check_observations(self, observations: Observations) -> None:  # noqa: B027
        """Refuse rows that the rule cannot weight."""

    @abstractmethod
    def require_bound(self, caller: str) -> "RuleAtBound":
        """This rule, if it can be handed a bound; or else an error that names the caller."""

    def tolerance(self, n_variables: int) -> float:
        if self.tol is not None:
            return check_number(self.tol, "tol", strict=True)
        return _TOL_ON_LINE if n_variables == 1 else _TOL_IN_SPACE


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleAtBound(WeightRule):
    """A rule that is handed its bound, as a number or as a rule for one."""

    bound: Any = None
    criterion: str = "mse"

    def __post_init__(self) -> None:
        check_choice(self.criterion, "criterion", ("mse", "ci_length"))

    @abstractmethod
    def solve_for_weights(self, outcome: Outcome, bound: float) -> Weighting:
        """Certified weights that suit this outcome's noise, at this bound."""

    def solve(self, outcome: Outcome, checks_noise: bool = True) -> AnyResult:
        order = self.smoothness.order
        bound = self.choose_bound(outcome)
        weighting = self.solve_for_weights(outcome.at_bound(bound.value, order), bound.value)
        result = build_result(outcome, weighting, bound, self.confidence_level)

        weighting.warn_if_concentrated()
        if checks_noise:
            std_error = result.inference.std_error
            outcome.check_noise(weighting.weighted_sum, std_error, bound, order)
        return result

    def choose_bound(self, outcome: Outcome) -> Bound:
        return outcome.choose_bound(self.bound, self.smoothness.order)

    def require_bound(self, caller: str) -> Self:
        return self

    def with_bound(self, bound: float) -> Self:
        return replace(self, bound=bound)


def warn_if_unconverged(gap: float, tol: float) -> None:
    if gap > tol:
        warn(
            f"The optimality gap is {gap:.3g}, above tol={tol:g}. The interval is valid, but a "
            "shorter one may exist.",
            ConvergenceWarning,
        )
