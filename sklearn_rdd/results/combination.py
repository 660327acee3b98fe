"""Several results at once: their linear combinations, and a band that holds for all of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.inference.scores import JointScores, JointTwoWayScores, ModelledScores
from sklearn_rdd.inference.simultaneous import largest_error_draws, simultaneous_p_values
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.estimates import InvertedSet, LinearEstimate
from sklearn_rdd.results.protocol import InTables
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.result import AnyResult, FuzzyResult, Result, as_table
from sklearn_rdd.results.summary import Summary, Wording


@dataclass(frozen=True, eq=False)
class Family:
    """Results from one table of `n_rows`. Each was fitted to the given rows of it, or to all."""

    results: list[Result]
    rows: list[Integers | None]
    n_rows: int

    @cached_property
    def joint_scores(self) -> JointScores | JointTwoWayScores:
        scores = [result.inference.scores for result in self.results]
        assert scores[0] is not None
        return scores[0].join(scores, self.rows, self.n_rows)

    def combine(self, coefficients: Floats, effect: str, notes: tuple[str, ...]) -> Result:
        """Σ cⱼ τⱼ has the weights Σ cⱼ γⱼ, and a bias of at most Σ |cⱼ| biasⱼ."""
        used = np.flatnonzero(coefficients)

        weights = np.zeros(self.n_rows)
        value = max_bias = offset = 0.0
        for j in used:
            estimate = self.results[j].inference
            rows = slice(None) if self.rows[j] is None else self.rows[j]
            weights[rows] += coefficients[j] * estimate.weights
            value += coefficients[j] * estimate.value
            max_bias += abs(coefficients[j]) * estimate.max_bias
            offset += coefficients[j] * estimate.offset

        first = self.results[0]
        scores = self.joint_scores.combine(coefficients)
        combined = LinearEstimate(
            value=float(value),
            max_bias=float(max_bias),
            std_error=scores.std_error,
            confidence_level=first.inference.confidence_level,
            weights=weights,
            offset=float(offset),
            scores=scores,
        )

        is_estimated = any(self.results[j].provenance.rests_on_estimated_bound for j in used)
        if is_estimated:
            notes += ("The bounds were estimated from the data, and coverage rests on them.",)
        wording = Wording(effect, (("Fits combined", f"{len(used):,}"),), notes)
        provenance = Provenance(
            wording,
            first.provenance.estimand,
            first.provenance.outcome,
            combines_estimated_bounds=is_estimated,
        )
        return Result(combined, Diagnostics(), provenance)

    def as_stage(self, coefficients: Floats, effect: str, notes: tuple[str, ...]) -> Result:
        """A combination whose scores can be paired with those of the other stage's."""
        combined = self.combine(coefficients, effect, notes)
        scores: list[Any] = [result.inference.scores for result in self.results]
        if not any(isinstance(one, ModelledScores) for one in scores):
            return combined

        # Modelled scores show a covariance only by their loadings. Those of separate groups are
        # independent, and can stand end to end. Without any, the set allows for the worst.
        loadings = None
        are_groups = all(rows is not None for rows in self.rows)
        if are_groups and all(one.pairing is not None for one in scores):
            terms = zip(coefficients, scores, strict=True)
            loadings = np.concatenate([coefficient * one.pairing for coefficient, one in terms])

        modelled = ModelledScores(np.array([combined.inference.std_error]), loadings=loadings)
        return replace(combined, inference=replace(combined.inference, scores=modelled))

    @cached_property
    def largest_errors(self) -> Floats:
        return largest_error_draws(self.joint_scores.covariance())

    def simultaneous(self, table: pd.DataFrame) -> pd.DataFrame:
        """The results' table, with intervals and p-values that hold for all its rows at once.

        The band is estimateⱼ ± (biasⱼ + q seⱼ), where q is a quantile of maxⱼ |errorⱼ| / seⱼ.
        """
        estimate = table["estimate"]
        confidence_level = self.results[0].inference.confidence_level
        critical_value = np.quantile(self.largest_errors, confidence_level)
        half_width = table["max_bias"] + critical_value * table["std_error"]

        beyond_bias = (estimate.abs() - table["max_bias"]) / table["std_error"]
        p_values = simultaneous_p_values(beyond_bias.to_numpy(), self.largest_errors)
        return table.assign(
            half_width=half_width,
            conf_low=estimate - half_width,
            conf_high=estimate + half_width,
            p_value=np.where(estimate.notna(), p_values, np.nan),
        )


def pool(
    outcomes: Family, takeups: Family, weights: Floats, effect: str, notes: tuple[str, ...]
) -> FuzzyResult:
    """Σ wⱼ (reduced form)ⱼ / Σ wⱼ (first stage)ⱼ, whose set inverts a test as for one fit."""
    reduced_form = outcomes.as_stage(weights, effect, notes)
    first_stage = takeups.as_stage(weights, effect, notes)
    ratio = InvertedSet.of(reduced_form.inference, first_stage.inference)

    wording = reduced_form.provenance.wording
    notes = ("Each effect counts by its weight times its first stage.", *wording.notes)
    scores = reduced_form.inference.scores
    if isinstance(scores, ModelledScores) and scores.pairing is None:
        notes += ("The set allows for the worst correlation of the outcome with take-up.",)

    provenance = replace(reduced_form.provenance, wording=replace(wording, notes=notes))
    return FuzzyResult(ratio, reduced_form, first_stage, provenance)


class _Combined(InTables):
    """What a sum of effects and a pooled ratio both show."""

    result_: AnyResult
    _title: str

    def conf_int(
        self, confidence_level: float | None = None, alternative: str = "two-sided"
    ) -> tuple[float, float]:
        """The interval at any level, as for an estimator."""
        return self.result_.inference.conf_int(confidence_level, alternative)

    def to_frame(self) -> pd.DataFrame:
        """One row, with an estimator's columns. Those that describe a single fit are NaN."""
        return as_table([self.result_.row()], self.result_.provenance.estimand)

    def summary(self) -> Summary:
        """The results, for a terminal or a notebook."""
        return self.result_.summary(self._title)

    def __repr__(self) -> str:
        return repr(self.summary())


class Combination(_Combined):
    """A linear combination of effects, from `Effects.combine` or `Effects.average`.

    Attributes
    ----------
    estimate_, std_error_, max_bias_, half_width_, p_value_ : float
    conf_int_ : (float, float)
    weights_ : ndarray of shape (n,)
    offset_ : float
        `estimate_` is `weights_ @ y + offset_`, over all the rows.
    result_ : Result
    """

    _title = "Combination"

    def __init__(self, result: Result) -> None:
        estimate = result.inference
        self.result_ = result
        self.estimate_ = estimate.value
        self.std_error_ = estimate.std_error
        self.max_bias_ = estimate.max_bias
        self.half_width_ = estimate.half_width
        self.conf_int_ = estimate.conf_int()
        self.p_value_ = estimate.p_value
        self.weights_ = estimate.weights
        self.offset_ = estimate.offset


class PooledRatio(_Combined):
    """The average reduced form of fuzzy fits over their average first stage: `Effects.average`.

    Attributes
    ----------
    estimate_, p_value_ : float
    conf_set_ : list of (float, float)
        As for `FuzzyRD`: one interval, two rays, or the whole line.
    conf_int_ : (float, float)
        The hull of `conf_set_`.
    first_stage_, reduced_form_ : Combination
    result_ : FuzzyResult
    """

    _title = "Pooled ratio"

    def __init__(self, result: FuzzyResult) -> None:
        ratio = result.inference
        self.result_ = result
        self.estimate_ = ratio.value
        self.conf_set_ = ratio.conf_set()
        self.conf_int_ = ratio.conf_int()
        self.p_value_ = ratio.p_value
        self.first_stage_ = Combination(result.first_stage)
        self.reduced_form_ = Combination(result.reduced_form)

    def conf_set(self, confidence_level: float | None = None) -> list[tuple[float, float]]:
        """The confidence set at any level. None is the level of the fits."""
        return self.result_.inference.conf_set(confidence_level)
