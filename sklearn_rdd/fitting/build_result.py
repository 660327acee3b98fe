"""From certified weights to the result for one outcome."""

from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.fitting import describe
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.estimates import LinearEstimate
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.result import Result
from sklearn_rdd.results.summary import Line, Wording


@dataclass(frozen=True, eq=False)
class _Adjustment:
    """What the covariates did."""

    # Their part of each row's outcome, measured from its level at the boundary.
    effects: Floats | None = None
    # What they take off the weighted sum of the observed outcomes.
    shift: float = 0.0
    extras: dict[str, Any] = field(default_factory=dict)
    lines: tuple[Line, ...] = ()


def build_result(
    outcome: Outcome, weighting: Weighting, bound: Bound, confidence_level: float
) -> Result:
    """The weights may have been tuned to another outcome, or at another bound."""
    weighting = weighting.at_bound(bound.value)
    weighted_sum = weighting.weighted_sum
    certified = weighting.certified

    scores = outcome.scores(weighting.clustering)
    if outcome.learned is None:
        adjustment = _linear_adjustment(outcome, weighting)
    else:
        adjustment = _learned_adjustment(outcome, weighting, scores.std_error)

    value = nan
    if outcome.values is not None:
        value = weighted_sum.of(outcome.values) + certified.offset
    estimate = LinearEstimate(
        value=value,
        max_bias=float(certified.bias),
        std_error=scores.std_error,
        confidence_level=float(confidence_level),
        weights=outcome.observations.to_input_order(weighted_sum.gamma, weighted_sum.rows),
        offset=float(certified.offset - adjustment.shift),
        scores=scores,
        arm_means=_arm_means(outcome, weighting, adjustment),
    )

    diagnostics = _diagnostics(outcome, weighting, adjustment)
    lines = (
        *describe.data_lines(outcome, diagnostics),
        *weighting.lines,
        *adjustment.lines,
        *describe.assumption_lines(outcome, weighting.smoothness, bound),
    )
    return Result(estimate, diagnostics, _provenance(outcome, weighting, bound, lines))


def _linear_adjustment(outcome: Outcome, weighting: Weighting) -> _Adjustment:
    """Balanced covariates add nothing to the estimate, but they have coefficients to report."""
    observations = outcome.observations
    if not observations.has_covariates or outcome.values is None:
        return _Adjustment()

    weighted_sum = weighting.weighted_sum
    coefficients = outcome.covariate_coefficients()
    if coefficients is not None:
        assert outcome.observed is not None
        effects: Floats = outcome.observed - outcome.values
        extras = {"covariate_coef": coefficients}
        return _Adjustment(weighted_sum.centred(effects), weighted_sum.of(effects), extras)

    covariates = observations.covariates
    if covariates is None:
        return _Adjustment(extras={"covariate_coef": pd.Series(np.zeros(0), name="coef")})

    regression = weighting.regression or weighting.weighted_sum.local_fit
    scaled = regression.covariate_coefficients(outcome.values)
    coefficients = pd.Series(scaled / covariates.scale, index=covariates.names, name="coef")
    effects = weighting.weighted_sum.centred(covariates.matrix @ scaled)
    return _Adjustment(effects, extras={"covariate_coef": coefficients})


def _learned_adjustment(outcome: Outcome, weighting: Weighting, std_error: float) -> _Adjustment:
    assert outcome.learned is not None and outcome.observed is not None
    unadjusted = weighting.clustering.scores(outcome.observed).std_error
    removed = 1 - (std_error / unadjusted) ** 2 if unadjusted else 0.0
    return _Adjustment(
        effects=weighting.weighted_sum.centred(outcome.learned),
        shift=weighting.weighted_sum.of(outcome.learned),
        extras={"variance_removed": removed},
        lines=(("Covariates", f"{outcome.learner} removed {removed:.0%} of the variance"),),
    )


def _arm_means(
    outcome: Outcome, weighting: Weighting, adjustment: _Adjustment
) -> tuple[float, float]:
    if outcome.observed is None:
        return nan, nan

    adjusted = outcome.observed
    if adjustment.effects is not None:
        adjusted = adjusted - adjustment.effects
    control, treated = weighting.weighted_sum.arm_means(adjusted)

    # The arms share the offset, so that their difference is the estimate.
    half_offset = weighting.certified.offset / 2
    return control - half_offset, treated + half_offset


def _diagnostics(outcome: Outcome, weighting: Weighting, adjustment: _Adjustment) -> Diagnostics:
    observations = outcome.observations
    spread = weighting.spread

    extras = {**weighting.extras, **adjustment.extras}
    extras |= outcome.extra_attributes(weighting.weighted_sum)
    if not observations.estimand.is_at_cutoff:
        origin = np.array([axis.origin for axis in observations.axes])
        extras["centroid"] = weighting.weighted_sum.centroid() + origin

    effects = adjustment.effects
    return Diagnostics(
        n_rows=observations.rows_by_arm,
        effective_n=spread.effective_n,
        max_leverage=spread.max_leverage,
        optimality_gap=float(weighting.certified.gap),
        clusters=weighting.clustering.counts(spread.row_variances),
        weights_are_counts=observations.are_counts,
        noise_variance=weighting.tuned_to.noise_by_input_row(),
        covariate_effects=None if effects is None else observations.to_input_order(effects),
        extras=extras,
    )


def _provenance(
    outcome: Outcome, weighting: Weighting, bound: Bound, lines: tuple[Line, ...]
) -> Provenance:
    observations = outcome.observations
    effect = observations.estimand.describe(observations.axes)
    notes = describe.notes(outcome, weighting, bound)

    sample_weight = None
    if observations.is_weighted:
        sample_weight = observations.to_input_order(observations.sample_weight)
    outcome_total = nan if outcome.observed is None else float(outcome.observed.sum())

    return Provenance(
        wording=Wording(effect, lines, notes),
        estimand=observations.estimand,
        outcome=outcome.name,
        smoothness=weighting.smoothness,
        bound=bound,
        variance=outcome.variance,
        input=observations.input,
        sample_weight=sample_weight,
        totals=(float(observations.x.sum()), outcome_total),
    )
