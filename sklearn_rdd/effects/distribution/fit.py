"""From a call to both arms' distributions: the bound R, the weights, and the design effect."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.choice import Bound, choose_bound
from sklearn_rdd.bounds.process.rule import GaussianProcessBound
from sklearn_rdd.data.estimands import show_point
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.effects.distribution.arm import Arm, Distribution
from sklearn_rdd.effects.distribution.trend import has_atoms, removable_slope
from sklearn_rdd.exceptions import NotApplicableError, collecting, naming
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.dependence import warn_if_dependent
from sklearn_rdd.inference.noise import near_boundary
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.refitting.call import FitCall
from sklearn_rdd.results.summary import Line, Wording
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative
from sklearn_rdd.solvers.line.peano import unit_bias

# The assumption is on the second derivative.
_ORDER = 2
# R and the design effect are judged at these quantiles, which span the distribution evenly.
_PILOT_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# An atom can put a pilot's F̂ at 0 or 1. It is kept this far inside, to have a variance.
_MIN_PILOT_SHARE = 0.05

_REFUSED_ROLES = {
    "sample_weight": (
        "sample_weight: the distribution of cell means is not that of their units, and sampling "
        "weights change the variance at each threshold. Give one row for each unit, or pass "
        "sample_weight=None to go without"
    ),
    "noise_variance": (
        "noise_variance, since a probability sets its own variance. Pass noise_variance=None"
    ),
}


@dataclass(frozen=True, eq=False)
class DistributionFit:
    control: Arm
    treated: Arm
    # The mean of the two arms' distributions.
    pooled: Distribution
    has_atoms: bool
    bound: float
    confidence_level: float
    outcome: str
    wording: Wording


def fit_distributions(call: FitCall, caller: str) -> DistributionFit:
    call = call.resolved()
    rule = _supported_rule(call, caller)
    outcome = call.prepare()
    observations = outcome.observations
    _require_supported_rows(observations, caller)

    pilot = _fit_mean(outcome, rule)
    atoms = _arms_with_atoms(outcome.y, pilot)
    values = _less_trend(outcome.y, pilot, atoms)
    indicators = _standard_indicators(values, pilot)
    bound = _relative_bound(indicators, observations, rule, caller)

    unit_noise = Outcome.with_noise(observations, outcome.name, "local", np.ones(2))
    weighting = rule.solve_for_weights(unit_noise, bound.value)
    weighting.warn_if_concentrated()

    weighted_sum = weighting.weighted_sum
    design_effects = [_design_effect(indicators, weighting, arm) for arm in range(2)]
    control, treated = (_arm(values, weighting, arm, design_effects[arm]) for arm in range(2))

    signs = np.where(observations.treated[weighted_sum.rows], 1.0, -1.0)
    pooled = Distribution.of(values[weighted_sum.rows], signs * weighted_sum.gamma)

    wording = Wording(
        effect=f"on {outcome.name} at {show_point(observations.axes, np.zeros(1))}",
        lines=_lines(weighting, bound, design_effects, any(atoms)),
        notes=_notes(rule, outcome.name),
    )
    return DistributionFit(
        control=control,
        treated=treated,
        pooled=pooled,
        has_atoms=any(atoms),
        bound=bound.value,
        confidence_level=rule.confidence_level,
        outcome=outcome.name,
        wording=wording,
    )


def _supported_rule(call: FitCall, caller: str) -> RuleAtBound:
    if call.estimator.sharp_estimator() is not call.estimator:
        raise NotApplicableError(
            f"{caller} does not support a fuzzy design. For the effects of crossing the cutoff, "
            "give it a sharp estimator, such as OptimizedRD."
        )

    settings = call.settings
    rule = settings.weight_rule
    if not isinstance(rule, RuleAtBound):
        name = type(call.estimator).__name__
        raise NotApplicableError(f"{caller} does not support {name}. Use OptimizedRD.")

    estimand = settings.design.estimand
    if estimand.derivative or not estimand.is_at_cutoff:
        found = "a kink (derivative=1)" if estimand.derivative else 'estimand="weighted"'
        raise NotApplicableError(f"{caller} does not support {found}, only a jump at the cutoff.")

    if not isinstance(rule.smoothness, BoundedDerivative) or rule.smoothness.order != _ORDER:
        raise NotApplicableError(
            f"{caller} does not support {rule.smoothness!r}, which is an assumption on the mean. "
            "Use smoothness=None."
        )

    for role, reason in _REFUSED_ROLES.items():
        if role in settings.design.roles:
            raise NotApplicableError(f"{caller} does not support {reason}.")
    return rule


def _require_supported_rows(observations: Observations, caller: str) -> None:
    if observations.has_covariates or observations.raw_covariates is not None:
        raise NotApplicableError(
            f"{caller} does not support covariates. Use an estimator without them, and name its "
            "running variable with running=."
        )
    if len(observations.axes) > 1:
        raise NotApplicableError(
            f"{caller} does not support several running variables; got {len(observations.axes)}."
        )

    for name, starts in zip(ARM_NAMES, observations.arm_starts, strict=True):
        if len(starts) <= _ORDER:
            raise NotApplicableError(
                f"{caller} estimates its own bound, which needs {_ORDER + 1} distinct values of "
                f"the running variable in each arm; the {name} arm has {len(starts)}. Fit the "
                "estimator to an indicator, such as y <= 0, with bound as a number."
            )


def _selector(rule: RuleAtBound) -> BoundSelector:
    """The user's rule, or else the process: no polynomial levels off as a probability does."""
    if isinstance(rule.bound, BoundSelector):
        return rule.bound
    if rule.bound is not None:
        check_number(rule.bound, "bound, unless it is a BoundSelector,")
    return GaussianProcessBound()


def _fit_mean(outcome: Outcome, rule: RuleAtBound) -> WeightedSum:
    """Weights for the mean, as a pilot."""
    # A number is not R, and must not steer the result through the pilot either.
    selector = None if rule.bound is None else _selector(rule)

    # No interval rests on this bound or these weights, so doubts about them are not passed on.
    with collecting():
        bound = outcome.choose_bound(selector, _ORDER).value
        pilot = rule.solve_for_weights(outcome.at_bound(bound, _ORDER), bound).weighted_sum

    # Rows that repeat one another would narrow these intervals as they do the mean's.
    if outcome.neighbors is not None and not outcome.is_noiseless:
        warn_if_dependent(outcome.neighbors, len(pilot.rows), bound, _ORDER, "")
    return pilot


def _arms_with_atoms(y: Floats, pilot: WeightedSum) -> list[bool]:
    """A narrow pilot may have too few rows to show an atom, so the usual number are seen too."""
    observations = pilot.observations
    nearby = near_boundary(observations)
    return [
        has_atoms(y[pilot.rows[weighted]]) or has_atoms(y[nearby[near]])
        for weighted, near in zip(pilot.arms, observations.arms_among(nearby), strict=True)
    ]


def _less_trend(y: Floats, pilot: WeightedSum, atoms: list[bool]) -> Floats:
    observations = pilot.observations
    x = observations.x[:, 0]

    slopes = []
    for arm, is_atomic in zip(pilot.arms, atoms, strict=True):
        rows = pilot.rows[arm]
        weights = np.abs(pilot.gamma[arm])
        slopes.append(0.0 if is_atomic else removable_slope(x[rows], y[rows], weights))

    control_slope, treated_slope = slopes
    return y - np.where(observations.treated, treated_slope, control_slope) * x


def _standard_indicators(values: Floats, pilot: WeightedSum) -> Floats:
    """1{y ≤ the arm's own p-quantile} over its standard deviation: a row for each pilot level."""
    by_arm = []
    for arm, weighted in zip(pilot.observations.arms, pilot.arms, strict=True):
        distribution = Distribution.of(values[pilot.rows[weighted]], pilot.gamma[weighted])

        # Nothing lies above the largest value, so an atom there is told from the one below it.
        next_to_largest = distribution.values[-2:][0]
        thresholds = distribution.quantile(_PILOT_LEVELS).clip(max=next_to_largest)

        shares = distribution.at(thresholds).clip(_MIN_PILOT_SHARE, 1 - _MIN_PILOT_SHARE)
        is_below = values[arm] <= thresholds[:, None]
        by_arm.append(is_below / np.sqrt(shares * (1 - shares))[:, None])
    return np.hstack(by_arm)


def _relative_bound(
    indicators: Floats, observations: Observations, rule: RuleAtBound, caller: str
) -> Bound:
    """R is the mean of the indicators' bounds."""
    bounds = []
    for level, indicator in zip(_PILOT_LEVELS, indicators, strict=True):
        with naming(f"The bound of {caller} at the quantile {level:g}"):
            bounds.append(choose_bound(_selector(rule), observations, indicator, _ORDER))
    return Bound(float(np.mean([bound.value for bound in bounds])), bounds[0].rule)


def _design_effect(indicators: Floats, weighting: Weighting, arm: int) -> float:
    """The factor by which clusters raise an arm's variance: the largest among the indicators.

    The intervals take the arms to be independent. Shared clusters that move them in opposite
    directions add to the variance of their difference, so its design effect counts too.
    """
    weighted_sum = weighting.weighted_sum
    observations = weighted_sum.observations
    if not observations.clusters:
        return 1.0

    in_arm = indicators * (observations.treated == arm)
    ratios = [1.0]
    for indicator in (*in_arm, *indicators):
        clustered = weighting.clustering.scores(indicator).std_error
        if clustered > 0:
            row_scores = weighted_sum.gamma * weighted_sum.local_residuals(indicator)
            ratios.append(clustered**2 / float(row_scores @ row_scores))
    return max(ratios)


def _arm(values: Floats, weighting: Weighting, arm: int, design_effect: float) -> Arm:
    weighted_sum = weighting.weighted_sum
    rows = weighted_sum.rows[weighted_sum.arms[arm]]
    gamma = weighted_sum.gamma[weighted_sum.arms[arm]]

    places, place_weights = weighting.tuned_to.design.support(weighting.certified.weights)
    arm_weights = place_weights * (places.treated == arm)
    return Arm(
        distribution=Distribution.of(values[rows], gamma),
        max_bias=weighting.bound * unit_bias(places, arm_weights, _ORDER),
        std_error=float(np.sqrt(design_effect * (gamma @ gamma))),
    )


def _lines(
    weighting: Weighting, bound: Bound, design_effects: list[float], atoms: bool
) -> tuple[Line, ...]:
    observations = weighting.tuned_to.observations
    n_missing = len(observations.input.missing_rows)
    n_unused = observations.input.header.n_rows - len(observations) - n_missing
    by_arm = "{:,.0f} control, {:,.0f} treated"

    lines = [("Rows", by_arm.format(*observations.arm_sizes))]
    if n_missing:
        lines.append(("Rows dropped", f"{n_missing} with a missing value"))
    if n_unused:
        lines.append(("Rows unused", f"{n_unused:,} outside the window"))
    lines.append(("Effective rows", by_arm.format(*weighting.spread.effective_n)))

    for count in weighting.clustering.counts(weighting.spread.row_variances):
        text = f"{count.n_clusters:,}, of which {count.n_effective:,.0f} effective"
        lines.append(("Clusters", text))
    if observations.clusters:
        lines.append(("Design effect", "{:.2f} control, {:.2f} treated".format(*design_effects)))

    return (
        *lines,
        *weighting.lines,
        ("Atoms", "found" if atoms else "none found"),
        ("Assumption", "|∂²F(t | x) / ∂x²| ≤ R √(F (1 − F)) at every t"),
        ("Bound R", str(bound)),
    )


def _notes(rule: RuleAtBound, name: str) -> tuple[str, ...]:
    notes = ["The bound R was estimated from the data, and coverage rests on it."]
    if rule.bound is not None and not isinstance(rule.bound, BoundSelector):
        notes.append(
            f"The estimator's bound={rule.bound:.4g} is on the mean of {name}, and was not used."
        )
    return tuple(notes)
