"""How the jump changes between periods, or with a moderator."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.bounds.process.rule import GaussianProcessBound
from sklearn_rdd.data.checks import require_enough_places
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.effects.change_noise import ChangeSum, warn_if_a_period_is_dependent
from sklearn_rdd.effects.change_weights import (
    ChangeOutcome,
    ChangeWeights,
    change_outcome,
    change_weights,
)
from sklearn_rdd.effects.moderator import Moderator
from sklearn_rdd.exceptions import NotApplicableError, saying_once
from sklearn_rdd.fitting.build_result import build_result
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.rules.fuzzy import FuzzyRule
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.weighting import classify_weights
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.results.combination import Combination
from sklearn_rdd.results.result import Result
from sklearn_rdd.results.summary import Wording
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative, BoundedSecondDerivative
from sklearn_rdd.smoothness.certified import certify_finite
from sklearn_rdd.solvers.line.peano import unit_bias

# Both bounds are on a second derivative.
_ORDER = 2
# Weights that are tuned to the bound may rest on too few rows to cancel the level. They are then
# tuned to ever smaller shares of it, which spreads them. Their bias is still that at the bound.
_TUNING_SHARES = (1, 1 / 4, 1 / 16, 1 / 256, 0)


@saying_once()
def effect_change(
    estimator: Any,
    X: Data,
    y: Data = None,
    by: Data = None,
    *,
    level_bound: float | BoundSelector | None = None,
    **fit_params: Data,
) -> Combination:
    """How much the jump changes for one unit of `by`: a difference in discontinuities, or a slope.

    Each arm's mean is taken to be level(x) + (by − its mean) × change(x). The estimator's `bound`
    limits the curvature of the change, and None stands for `GaussianProcessBound()`. The level's
    curvature all but cancels, so the interval is shorter than the difference of two fits. If units
    repeat, as in a panel, pass them as clusters.

    Parameters
    ----------
    by : column name, or array-like of shape (n,)
        Numbers, booleans or two labels. Labels count as 0 and 1 in sorted order, or in the order
        of their categories.
    level_bound : float, BoundSelector or None, default=None
        A limit on the curvature of the mean at the average of `by`. None estimates it, by the
        estimator's rule for the bound or else by the default one.

    Returns
    -------
    Combination

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rdd import OptimizedRD, effect_change
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(4000, random_state=0)
    >>> is_later = np.arange(4000) % 2 == 1
    >>> y = data.y + 0.5 * is_later * (data.X[:, 0] >= 0)
    >>> round(effect_change(OptimizedRD(), data.X, y, is_later).estimate_, 1)
    0.5
    """
    if by is None:
        raise ValueError(
            "effect_change needs by: a column's name, as in by='after', or a value for each row."
        )

    call = recall(estimator, X, y, fit_params)
    source = call.source()
    moderator = Moderator.read(source, by)
    if source.is_name(by):
        call = call.without(columns=[source.header.names[source.header.position(by, "by")]])

    call = call.resolved()
    rule = _supported_rule(call)
    observations = moderator.complete(call.prepare().observations)
    if observations.y is None:
        raise NotApplicableError("effect_change does not support plans: it needs y.")

    if rule.bound is None:
        # A change is noisy and often nearly straight, so a polynomial's curvature is mostly noise.
        rule = replace(rule, bound=GaussianProcessBound())
    elif level_bound is None and isinstance(rule.bound, BoundSelector):
        level_bound = rule.bound

    values, unit = moderator.at(observations.input_rows)
    return Combination(_fit(rule, observations, values, level_bound, moderator.name, unit))


def _supported_rule(call: FitCall) -> RuleAtBound:
    """The estimator's weight rule, or an error that names what does not go with a change."""
    settings = call.settings
    rule = settings.weight_rule.require_bound("effect_change")
    estimand = settings.design.estimand
    positions = call.roles.locate(call.source().header)

    smoothness = rule.smoothness
    is_derivative = type(smoothness) in (BoundedDerivative, BoundedSecondDerivative)
    is_refused = {
        "FuzzyRD": isinstance(rule, FuzzyRule),
        "kinks": estimand.derivative != 0,
        "several running variables": len(positions.running) > 1,
        "the weighted estimand": not estimand.is_at_cutoff,
        "covariates": len(positions.covariates) > 0,
        repr(smoothness): not is_derivative or smoothness.order != _ORDER,
        # Neighbours differ in the moderator, and so may differ in their noise.
        f"variance={settings.variance!r}": settings.variance not in ("auto", "local"),
    }
    for name, refused in is_refused.items():
        if refused:
            raise NotApplicableError(
                f"effect_change does not support {name}. Go without, or fit each period or group "
                "by itself with effects_by_group."
            )
    return rule


def _fit(
    rule: RuleAtBound,
    observations: Observations,
    moderator: Floats,
    level_bound: float | BoundSelector | None,
    name: str,
    unit: str,
) -> Result:
    assert observations.y is not None
    y = observations.y
    change = change_outcome(observations, moderator, name)

    # What the moderator explains would pass for noise, and disguise the kind of the weights.
    unclassified = replace(observations, are_precisions=True, are_counts=True)
    observations = classify_weights(unclassified, y - change.residual * change.line)

    # An ordinary fit to the change gives its bound, and says how far the weights should reach.
    pilot_outcome = _pilot_outcome(observations, change)
    bound = rule.choose_bound(pilot_outcome)
    for share in _TUNING_SHARES:
        tuning_bound = share * bound.value
        pilot = rule.solve_for_weights(pilot_outcome.at_bound(tuning_bound, _ORDER), tuning_bound)
        rows = np.flatnonzero(change.variance)[pilot.weighted_sum.rows]
        weights = change_weights(observations, moderator, change, rows, pilot.weighted_sum.gamma)
        if weights is not None:
            break
    else:
        raise ValueError(
            f"Only {len(rows)} rows can carry weight, and too few of them differ in {name} at like "
            "scores to tell a change from the level. It takes more rows, or a wider window or "
            "bandwidth if you gave one."
        )

    centred = moderator - weights.centre
    level = _outcome(observations, y - centred * change.line)
    chosen_level_bound = level.choose_bound(level_bound, _ORDER, "level_bound")
    weighting, level_bias = _certify(rule, level, weights, centred, bound, chosen_level_bound)

    # The level's weights add up to zero, so only the pilot's can say how many rows count.
    spread = replace(weighting.spread, effective_n=pilot.spread.effective_n)
    weighting = replace(weighting, spread=spread, lines=pilot.lines)
    result = build_result(
        replace(level, values=y, observed=y), weighting, bound, rule.confidence_level
    )

    weighting.warn_if_concentrated()
    curvature = chosen_level_bound.value + bound.value * np.abs(centred).max()
    if not warn_if_a_period_is_dependent(observations, moderator, weights, curvature):
        pilot_outcome.check_noise(pilot.weighted_sum, result.inference.std_error, bound, _ORDER)

    level_lines = (
        ("Level's bound", f"{chosen_level_bound}, at {name} = {weights.centre:.4g}"),
        ("Level's part of the bias", f"{level_bias:.2g}"),
    )
    return _as_change(result, unit, level_lines, chosen_level_bound)


def _outcome(observations: Observations, values: Floats) -> Outcome:
    name = observations.y_name
    neighbors = Neighbors(observations, values)
    if observations.input_noise is not None:
        return Outcome.with_known_noise(name, values, neighbors, loadings=None)
    return Outcome.with_estimated_noise(name, values, neighbors, "local")


def _pilot_outcome(observations: Observations, change: ChangeOutcome) -> Outcome:
    """The change, where the moderator varies. Its noise is that of y over that variance."""
    varies = change.variance > 0
    informative = observations.take(varies)
    require_enough_places(informative, _ORDER)

    variance = change.variance[varies]
    typical = np.average(variance, weights=informative.sample_weight)
    known_noise = informative.input_noise
    informative = replace(
        informative,
        sample_weight=informative.sample_weight * variance / typical,
        input_noise=None if known_noise is None else known_noise / typical,
    )
    return _outcome(informative, change.values[varies])


def _certify(
    rule: RuleAtBound,
    level: Outcome,
    weights: ChangeWeights,
    centred: Floats,
    bound: Bound,
    level_bound: Bound,
) -> tuple[Weighting, float]:
    """The weights with their bias B_b u[γ (m − m̄)] + B_a u[γ], and its second term."""
    observations = level.observations
    design = level.design
    place = np.searchsorted(observations.starts, weights.rows, "right") - 1

    on_change = np.bincount(place, weights.gamma * centred[weights.rows], len(design)).astype(float)
    certified = certify_finite(rule.smoothness, design, on_change, bound.value)

    carrying = np.unique(place)
    on_level = np.bincount(place, weights.gamma)[carrying].astype(float)
    level_bias = level_bound.value * unit_bias(design.take(carrying), on_level, _ORDER)
    certified = replace(certified, bias=certified.bias + level_bias)

    weighted_sum = ChangeSum(observations, weights, level.variance)
    return Weighting.of(level, certified, rule.smoothness, bound.value, weighted_sum), level_bias


def _as_change(
    result: Result, unit: str, level_lines: tuple[tuple[str, str], ...], level_bound: Bound
) -> Result:
    """A result that was built as if for a jump, in the words for a change."""
    wording = result.provenance.wording
    notes = [
        "The bound, and its units, are those of the change. If by has more than two values and "
        "the effect is not linear in it, this is the slope of the best line.",
        *wording.notes,
    ]
    if level_bound.rule:
        notes.append("The level's bound was estimated, and its part of the bias rests on that.")

    effect = f"change in the {wording.effect}, {unit}"
    wording = Wording(effect, (*wording.lines, *level_lines), tuple(notes))
    return replace(
        result,
        inference=replace(result.inference, arm_means=None),
        diagnostics=replace(
            result.diagnostics, extras={**result.diagnostics.extras, "change": unit}
        ),
        provenance=replace(result.provenance, wording=wording),
    )
