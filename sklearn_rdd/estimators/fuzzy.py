"""Designs in which crossing the boundary only changes the chance of treatment."""

from copy import copy
from dataclasses import dataclass, replace
from math import inf, isfinite, nan
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.choice import Bound, choose_bound
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.estimators.description import show_bound
from sklearn_rdd.estimators.optimized import OptimizedRD
from sklearn_rdd.estimators.problem import Problem, pose_another
from sklearn_rdd.estimators.summary import Summary, show_interval, show_level
from sklearn_rdd.inference.dependence import warn_if_noiseless
from sklearn_rdd.inference.ratio import Jump, compress, ratio_set
from sklearn_rdd.inference.spread import Spread, measure_spread
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.parameters import check_level
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified, certify_finite, resolve_smoothness

# The first stage is clearly strong when it is this many of its own half-widths from zero.
_STRONG = 2.5


@dataclass(frozen=True)
class _Tuned:
    """Weights chosen for one outcome at one bound, to be applied to others."""

    estimator: BoundedRD
    smoothness: SmoothnessClass
    problem: Problem
    bound: float
    certified: Certified
    total: WeightedSum

    def certified_at(self, bound: float) -> Certified:
        if bound == self.bound:
            return self.certified
        found = certify_finite(self.smoothness, self.problem.design, self.certified.weights, bound)
        return replace(found, gap=self.certified.gap)


@dataclass(frozen=True)
class _Stage:
    """The outcome or the take-up, under the shared weights."""

    problem: Problem
    bound: Bound
    certified: Certified
    jump: Jump


class FuzzyRD(RDEstimator):
    """The effect of take-up on compliers: the jump in the outcome over the jump in take-up.

    A value c is in the confidence set when the sharp interval for `y - c * takeup`, at the
    bound `B_y + |c| * B_takeup`, contains 0 (Noack and Rothe 2024). This stays valid however
    weak the first stage is. The set is unbounded exactly when the first stage's interval
    contains 0.

    Parameters
    ----------
    estimator : OptimizedRD or LocalLinearRD, default=None
        Sets the design and the weights. Its bound is the outcome's, and its smoothness class
        applies to both means. None is `OptimizedRD()`.
    takeup_bound : float or BoundSelector, default=None
        None is the estimator's selector, or the default rule if it has a number.

    Attributes
    ----------
    estimate_ : float
        NaN if the jump in take-up is exactly zero.
    conf_set_ : list of (float, float)
        One interval, two rays, or the whole line. It is empty only if take-up has no jump, no
        noise and no bias, and the outcome jumps all the same.
    conf_int_ : (float, float)
        The hull of `conf_set_`.
    p_value_ : float
    first_stage_, reduced_form_ : fitted estimators
        The jumps in take-up and in the outcome, under the same weights.
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("takeup", "treatment", "sample_weight", "clusters"), True
    )

    def __init__(
        self,
        estimator: BoundedRD | None = None,
        *,
        takeup_bound: float | BoundSelector | None = None,
    ) -> None:
        self.estimator = estimator
        self.takeup_bound = takeup_bound

    def fit(
        self,
        X: Data,
        y: Data,
        *,
        takeup: Data,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
    ) -> Self:
        """`takeup` is the treatment received, 0/1 or a dose. The rest is as in `OptimizedRD`."""
        with self._fitting():
            columns = {"treatment": treatment, "sample_weight": sample_weight, "clusters": clusters}
            return self._fit_prepared(self._prepare(X, y, takeup=takeup, **columns))

    def conf_set(self, confidence_level: float | None = None) -> list[tuple[float, float]]:
        """The confidence set of the fitted weights, at any level. None is the level of the fit."""
        check_is_fitted(self)
        if confidence_level in (None, self.reduced_form_._description_.level):
            return list(self.conf_set_)
        if not hasattr(self, "_jumps_"):
            raise ValueError(
                "This fit was stored by version 0.1.0, which kept its set at one level only. "
                "Fit it again."
            )
        return ratio_set(*self._jumps_, check_level(confidence_level))

    def conf_int(self, confidence_level: float | None = None) -> tuple[float, float]:
        """The hull of `conf_set`."""
        return _hull(self.conf_set(confidence_level))

    def to_frame(self) -> pd.DataFrame:
        """One row, with the sharp estimators' columns and some more.

        A ratio has no standard error or bias that holds under a weak first stage, so those are
        NaN. `conf_low` and `conf_high` are the hull of `conf_set`.
        """
        return pd.DataFrame([self._row()])

    def _row(self) -> dict[str, Any]:
        check_is_fitted(self)
        low, high = self.conf_int_
        return self.reduced_form_._row() | {
            "estimate": self.estimate_,
            "std_error": nan,
            "max_bias": nan,
            "half_width": (high - low) / 2,
            "conf_low": low,
            "conf_high": high,
            "conf_set": list(self.conf_set_),
            "first_stage": self.first_stage_.estimate_,
            "reduced_form": self.reduced_form_.estimate_,
            "takeup_bound": self.first_stage_.bound_,
        }

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        check_is_fitted(self)
        about, first = self.reduced_form_._description_, self.first_stage_._description_
        pieces = " and ".join(show_interval(*piece) for piece in self.conf_set_)
        rows = [
            ("Estimate", f"{self.estimate_:.4g}"),
            (f"{show_level(about.level)} set", f"{self._shape()} {pieces}".strip()),
            ("p-value", f"{self.p_value_:.2g}"),
        ]
        for label, fit in ("First stage", self.first_stage_), ("Reduced form", self.reduced_form_):
            rows.append((label, f"{fit.estimate_:.4g} {show_interval(*fit.conf_int_)}"))
        rows += [*about.rows, ("Take-up bound", show_bound(first.bound))]
        notes = list(dict.fromkeys(about.notes + first.notes))
        if not isfinite(self.conf_int_[1]):
            notes.append("The first stage's interval contains 0, so the effect cannot be bounded.")
        return Summary(f"FuzzyRD: {about.effect}, on compliers", tuple(rows), tuple(notes))

    def _prepare(
        self, X: Data, y: Data, *, takeup: Data, **columns: Data
    ) -> tuple[Problem, Problem]:
        if y is None or takeup is None:
            raise ValueError("FuzzyRD requires y and takeup to be passed, but one is None.")
        if columns.get("noise_variance") is not None:
            raise ValueError("FuzzyRD does not support noise_variance: it has two noises.")
        outcome = self._sharp()._prepare(X, y, takeup=takeup, **columns)
        assert outcome.study.takeup is not None
        return outcome, pose_another(outcome, outcome.study.takeup)

    def _fit_prepared(self, problems: tuple[Problem, Problem], checks_noise: bool = True) -> Self:
        (outcome, takeup), estimator = problems, self._sharp()
        study, order = outcome.study, resolve_smoothness(estimator.smoothness).order
        bound = choose_bound(estimator.bound, study, outcome.adjusted, order)
        takeup_bound = choose_bound(
            self._takeup_rule(), study, takeup.adjusted, order, "takeup_bound"
        )
        level = estimator.confidence_level

        tuned = _tune(estimator, outcome, bound.value)
        first, reduced = _stage(tuned, takeup, takeup_bound), _stage(tuned, outcome, bound)
        is_strong = abs(first.jump.estimate) > _STRONG * first.jump.half_width(level)
        # Take-up that is constant in each arm changes neither the noise nor the bound.
        if is_strong and not (takeup.is_noiseless and takeup_bound.value == 0):
            ratio = reduced.jump.estimate / first.jump.estimate
            net = pose_another(outcome, outcome.y - ratio * takeup.y)
            tuned = _tune(estimator, net, bound.value + abs(ratio) * takeup_bound.value)
            first, reduced = _stage(tuned, takeup, takeup_bound), _stage(tuned, outcome, bound)

        self._remember_columns(study.columns)
        spread = measure_spread(tuned.total, tuned.problem.noise)
        self.reduced_form_ = _fitted(tuned, reduced, spread, estimator.bound, study.y_name)
        self.first_stage_ = _fitted(tuned, first, spread, self._takeup_rule(), "takeup")
        self._jumps_ = compress(reduced.jump, first.jump)
        self.conf_set_ = ratio_set(*self._jumps_, level)
        self.conf_int_ = _hull(self.conf_set_)
        self.p_value_ = self.reduced_form_.p_value_
        self.estimate_ = reduced.jump.estimate / first.jump.estimate if first.jump.estimate else nan
        if checks_noise:
            outcome.check_noise(tuned.total, reduced.jump.std_error, bound.value, order)
            warn_if_noiseless(tuned.total, takeup.y, first.jump.std_error, "takeup")
        return self

    def _sharp(self) -> BoundedRD:
        if self.estimator is None:
            return OptimizedRD()
        if not isinstance(self.estimator, BoundedRD):
            raise ValueError(
                f"estimator must be an OptimizedRD or a LocalLinearRD; got {self.estimator!r}."
            )
        return self.estimator

    def _takeup_rule(self) -> float | BoundSelector | None:
        rule = self._sharp().bound
        is_inherited = self.takeup_bound is None and isinstance(rule, BoundSelector)
        return rule if is_inherited else self.takeup_bound

    def _with_bound(self, bound: float | None) -> Self:
        """Only the outcome's bound changes."""
        sharp = self._sharp()._with_bound(bound)
        return clone(self).set_params(estimator=sharp, takeup_bound=self._takeup_rule())

    def _shape(self) -> str:
        if self.conf_set_ == [(-inf, inf)]:
            return "the whole line,"
        return ("empty", "", "two rays,")[len(self.conf_set_)]


def _tune(estimator: BoundedRD, problem: Problem, bound: float) -> _Tuned:
    estimator, smoothness = clone(estimator), resolve_smoothness(estimator.smoothness)
    problem = problem.at_bound(bound, smoothness.order)
    certified = estimator._weigh(smoothness, problem.design, bound)
    total = problem.on_rows(certified.weights)
    return _Tuned(estimator, smoothness, problem, bound, certified, total)


def _stage(tuned: _Tuned, problem: Problem, bound: Bound) -> _Stage:
    certified = tuned.certified_at(bound.value)
    estimate = tuned.total.of(problem.y) + certified.offset
    jump = Jump(estimate, certified.bias, problem.scores(tuned.total))
    return _Stage(replace(problem, noise=tuned.problem.noise), bound, certified, jump)


def _hull(pieces: list[tuple[float, float]]) -> tuple[float, float]:
    ends = np.ravel(pieces).tolist() or [nan]
    return min(ends), max(ends)


def _fitted(
    tuned: _Tuned, stage: _Stage, spread: Spread, rule: float | BoundSelector | None, name: str
) -> BoundedRD:
    # A shallow copy keeps what choosing the weights recorded, such as the bandwidth.
    fitted = copy(tuned.estimator).set_params(bound=rule)
    results = stage.bound, stage.certified, tuned.total, spread, stage.jump.scores, name
    fitted._record(stage.problem, tuned.smoothness, *results)
    return fitted
