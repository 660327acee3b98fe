"""What is left of the effect if some units sorted (Gerard, Rokkanen and Rothe 2020).

A share s of one arm at the cutoff sorted into it, and nobody knows which units. The mean of the
others is at least that of the arm's lowest 1 − s. For any t, that is at least the mean of

    t − (t − y)₊ / (1 − s),

with equality where t is the arm's (1 − s)-quantile. So each end of the bounds is the jump in a
trimmed outcome, and an error in t can only move it outward. All ends share the plain fit's weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.parameters import as_list, check_choice, check_number
from sklearn_rdd.exceptions import NotApplicableError, naming, saying_once
from sklearn_rdd.fitting.build_result import build_result
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.intervals import critical_value
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.results.estimates import LinearEstimate
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative
from sklearn_rdd.smoothness.taylor_remainder import TaylorRemainder

DEFAULT_SHARES = (0.0, 0.01, 0.02, 0.05, 0.1)
_ARMS = ("control", "treated")

# A value that this share of the weighted rows have is an atom. Smaller ties come from rounding.
_ATOM_SHARE = 0.05

_REFUSED_ROLES = {
    "takeup": "FuzzyRD. For the jump in the outcome alone, pass its sharp estimator",
    "sample_weight": "sample_weight: it trims single units, so it needs an unweighted row for each",
    "noise_variance": "noise_variance, which is not that of a trimmed outcome",
}


@saying_once()
def manipulation_bounds(
    estimator: Any,
    X: Data,
    y: Data = None,
    *,
    shares: Data = None,
    toward: str = "treated",
    **fit_params: Data,
) -> pd.DataFrame:
    """Bounds on the effect for units that did not sort, if a given share of one arm did.

    There is a row for each share. `lower` and `upper` estimate the ends of the range that the data
    allow, and `conf_low` and `conf_high` cover the effect wherever in that range it lies. A share
    of 0 is the plain fit. Each row of the data must be one unit, in a sharp design with one running
    variable and no covariates. Clusters are allowed for.

    Parameters
    ----------
    shares : array-like or None, default=None
        Of the units at the cutoff in the arm `toward`, the shares that sorted into it. They are
        assumptions. None is 0, 0.01, 0.02, 0.05 and 0.1.
    toward : {"treated", "control"}, default="treated"
        The arm that units sorted into, which has the higher density at the cutoff.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, manipulation_bounds
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(5000, random_state=0)
    >>> table = manipulation_bounds(OptimizedRD(), data.X, data.y, shares=[0, 0.05, 0.1])
    >>> table["lower"].is_monotonic_decreasing
    True
    """
    return manipulation_table(recall(estimator, X, y, fit_params), shares, toward)


def manipulation_table(call: FitCall, shares: Data, toward: str) -> pd.DataFrame:
    check_choice(toward, "toward", _ARMS)
    shares = _read_shares(shares)
    trimming = _Trimming.of(call.inside_own_fit(), toward)

    records = []
    for share in shares:
        with naming(f"At the share {share:g}"):
            records.append(trimming.record(share))
    return pd.DataFrame(records, index=pd.Index(shares, name="share"))


@dataclass(frozen=True, eq=False)
class _Trimming:
    """The plain fit, and the arm whose outcomes are trimmed under its weights."""

    outcome: Outcome
    rule: RuleAtBound
    bound: Bound
    weighting: Weighting
    toward: str

    @classmethod
    def of(cls, call: FitCall, toward: str) -> "_Trimming":
        rule = call.settings.weight_rule.require_bound("manipulation_bounds")
        _refuse_settings(call)
        outcome = call.prepare()
        n_running = len(outcome.observations.axes)
        if n_running > 1:
            raise _unsupported(f"{n_running} running variables")

        order = rule.smoothness.order
        bound = rule.choose_bound(outcome)
        weighting = rule.solve_for_weights(outcome.at_bound(bound.value, order), bound.value)
        trimming = cls(outcome, rule, bound, weighting, toward)

        weighting.warn_if_concentrated()
        outcome.check_noise(weighting.weighted_sum, trimming.plain.std_error, bound, order)
        return trimming

    @cached_property
    def plain(self) -> LinearEstimate:
        return self._estimate(self.outcome, self.bound)

    def record(self, share: float) -> dict[str, float]:
        plain = self.plain
        lower = upper = plain
        if share > 0:
            # The effect is least if the treated who sorted did best, or the controls did worst.
            sign = 1 if self.toward == "treated" else -1
            lower = self._jump_in(self._trimmed(share, sign))
            upper = self._jump_in(self._trimmed(share, -sign))

        # The true range holds the plain jump. Noise, and negative weights, could hide that.
        low, high = _interval_of_effect(lower, upper)
        plain_low, plain_high = plain.conf_int()
        return {
            "lower": min(lower.value, plain.value),
            "upper": max(upper.value, plain.value),
            "conf_low": min(low, plain_low),
            "conf_high": max(high, plain_high),
        }

    def _trimmed(self, share: float, sign: int) -> Floats:
        """The outcome, with the arm's highest values trimmed; or for a sign of −1, its lowest."""
        observations = self.outcome.observations
        trend = self._slope * observations.x[:, 0]
        values = sign * (self.outcome.y - trend)

        rows, gamma = self._weights_in_arm
        threshold = _weighted_quantile(values[rows], gamma, 1 - share)
        trimmed = threshold - (threshold - values).clip(min=0) / (1 - share)

        is_in_arm = observations.treated == (self.toward == "treated")
        return np.where(is_in_arm, sign * trimmed + trend, self.outcome.y)

    @cached_property
    def _weights_in_arm(self) -> tuple[Integers, Floats]:
        """The arm's rows that carry weight, and their weights, which add up to 1."""
        weighted_sum = self.weighting.weighted_sum
        arm = weighted_sum.arms[_ARMS.index(self.toward)]
        gamma = weighted_sum.gamma[arm]
        return weighted_sum.rows[arm], gamma / gamma.sum()

    @cached_property
    def _slope(self) -> float:
        """Of the threshold. A steep mean would cross a level one, and so bend the trimmed mean.

        An atom stays where it is as the mean moves, so an outcome with one needs a level threshold.
        """
        rows, gamma = self._weights_in_arm
        x = self.outcome.observations.x[rows, 0]
        y = self.outcome.y[rows]

        _, counts = np.unique(y, return_counts=True)
        has_atom = counts.max() > max(1, _ATOM_SHARE * len(y))
        if has_atom or np.ptp(x) == 0:
            return 0.0

        weight = np.abs(gamma)
        centred = x - np.average(x, weights=weight)
        return float((weight * centred) @ y / (weight @ centred**2))

    def _jump_in(self, values: Floats) -> LinearEstimate:
        trimmed = self._as_outcome(values)
        if self.bound.rule:
            return self._estimate(trimmed, self.rule.choose_bound(trimmed))

        # A number limits the mean of y alone. What trimming adds to y needs a bound of its own.
        change = self._as_outcome(values - self.outcome.y)
        try:
            added = change.choose_bound(None, self.rule.smoothness.order)
        except ValueError as error:
            raise NotApplicableError(
                "manipulation_bounds must estimate how much trimming bends the mean, whatever the "
                "estimator's bound, and the running variable has too few values for that."
            ) from error
        return self._estimate(trimmed, Bound(self.bound.value + added.value, added.rule))

    def _as_outcome(self, values: Floats) -> Outcome:
        outcome = self.outcome
        neighbors = Neighbors(outcome.observations, values)
        return Outcome.with_estimated_noise(outcome.name, values, neighbors, outcome.variance)

    def _estimate(self, outcome: Outcome, bound: Bound) -> LinearEstimate:
        return build_result(outcome, self.weighting, bound, self.rule.confidence_level).inference


def _weighted_quantile(values: Floats, weights: Floats, probability: float) -> float:
    """The first value at which the weights add up to the probability. Some may be negative."""
    distinct, position = np.unique(values, return_inverse=True)
    is_reached = np.cumsum(np.bincount(position, weights)) >= probability
    is_reached[-1] = True
    return float(distinct[is_reached.argmax()])


def _interval_of_effect(lower: LinearEstimate, upper: LinearEstimate) -> tuple[float, float]:
    """Imbens and Manski's (2004), around the range with each end moved out by its bias.

    With Δ the length of that range, each end gets c standard errors more, where
    Φ(−c) + Φ(−c − Δ / se) = α. That is the margin of a plain interval whose bias is Δ / 2.
    """
    low = lower.value - lower.max_bias
    high = upper.value + upper.max_bias
    std_error = max(lower.std_error, upper.std_error)
    if std_error == 0:
        return low, high

    bias_ratio = max(high - low, 0) / (2 * std_error)
    margin = critical_value(bias_ratio, lower.confidence_level) - bias_ratio
    return low - margin * lower.std_error, high + margin * upper.std_error


def _read_shares(shares: Data) -> list[float]:
    name = "Each of shares (0.05 for 5%)"
    given = as_list(DEFAULT_SHARES if shares is None else shares)
    numbers = [check_number(share, name, high=1.0) for share in given]
    if not numbers:
        raise ValueError("shares is empty; give at least one.")
    if 1 in numbers:
        raise ValueError(f"{name} must be below 1, so that some units did not sort.")
    return numbers


def _refuse_settings(call: FitCall) -> None:
    settings = call.settings
    roles = settings.design.roles
    for role, refusal in _REFUSED_ROLES.items():
        if role in roles:
            raise _unsupported(refusal)
    if "y" not in roles:
        raise ValueError("manipulation_bounds needs y. Pass it, or name its column with outcome=.")
    if roles.covariates is not None or settings.adjustment is not None:
        raise _unsupported("covariates. Use covariates=None and adjustment=None, and name running")

    estimand = settings.design.estimand
    if estimand.derivative:
        raise _unsupported("derivative=1")
    if not estimand.is_at_cutoff:
        raise _unsupported(f"estimand={estimand.name!r}")

    smoothness = settings.weight_rule.smoothness
    if not isinstance(smoothness, BoundedDerivative | TaylorRemainder):
        raise _unsupported(f"{smoothness!r}, since trimming need not keep the mean's shape")


def _unsupported(what: str) -> NotApplicableError:
    return NotApplicableError(f"manipulation_bounds does not support {what}.")
