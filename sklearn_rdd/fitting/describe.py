"""What a summary says about how a fit was made, put into words when it is made."""

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.checks import thin_places
from sklearn_rdd.data.estimands import show_point
from sklearn_rdd.data.observations import Observations, is_binary
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.weighting import Weighting
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.summary import Line
from sklearn_rdd.smoothness.base import SmoothnessClass

_EXPONENTS = {1: "", 2: "²", 3: "³", 4: "⁴"}
# If so many values of a score, spread over its range, are all whole, it is taken to be whole.
_VALUES_TO_INSPECT = 500
_CENTROID_DIGITS = 6


def data_lines(outcome: Outcome, diagnostics: Diagnostics) -> list[Line]:
    observations = outcome.observations
    n_missing = observations.n_missing
    n_unused = observations.n_unused
    source_lines, _ = outcome.source_wording()

    lines = [("Rows", _show_arms(diagnostics.n_rows))]
    if n_missing:
        lines.append(("Rows dropped", f"{n_missing} with a missing value"))
    if n_unused:
        lines.append(("Rows unused", f"{n_unused:,} outside the window or of zero weight"))
    lines += [
        *source_lines,
        ("Effective rows", _show_arms(diagnostics.effective_n)),
        ("Maximum leverage", f"{diagnostics.max_leverage:.2g}"),
        ("Variance", outcome.variance),
    ]

    if not observations.are_counts:
        kind = "precisions" if observations.are_precisions else "sampling weights"
        lines.append(("Sample weights", f"read as {kind}"))
    if diagnostics.clusters:
        ways = [
            f"{count.n_clusters:,}, of which {count.n_effective:,.0f} effective"
            for count in diagnostics.clusters
        ]
        lines.append(("Clusters", "; and two-way with ".join(ways)))
    n_balanced = len(diagnostics.extras.get("covariate_coef", ()))
    if observations.covariates is not None:
        n_balanced = len(observations.covariates.names)
    if n_balanced:
        lines.append(("Covariates", f"{n_balanced:,} balanced exactly"))
    return lines


def assumption_lines(outcome: Outcome, smoothness: SmoothnessClass, bound: Bound) -> list[Line]:
    units = list(dict.fromkeys(map(_unit_of, outcome.observations.axes)))
    unit = units[0] if len(units) == 1 else f"(distance in {', '.join(units)})"
    return [
        ("Assumption", _show_smoothness(smoothness)),
        ("Bound", str(bound)),
        ("Bound's units", f"{outcome.name} / {unit}{_EXPONENTS[smoothness.order]}"),
    ]


def notes(outcome: Outcome, weighting: Weighting, bound: Bound) -> tuple[str, ...]:
    observations = outcome.observations
    estimand = observations.estimand

    texts = [f"{axis.name} is measured in {axis.unit}." for axis in observations.axes if axis.unit]
    if outcome.observed is not None and is_binary(outcome.observed):
        texts.append(estimand.describe_binary(outcome.name))
    if estimand.is_at_cutoff:
        for axis, x in zip(observations.axes, observations.x.T, strict=True):
            texts += _notes_on_whole_units(observations, axis, x)

    if bound.rule:
        texts.append("The bound was estimated from the data, and coverage rests on it.")
    if bound.note:
        texts.append(bound.note)
    if outcome.learned is not None:
        texts.append(
            "The bound refers to the adjusted outcome. The covariates are presumed not to jump."
        )
    if outcome.takeup is not None and outcome.lacks_covariance:
        texts.append(
            "The covariance of the outcome and take-up is not known, so the set allows for the "
            "worst. With takeup_variance and takeup_covariance it is shorter."
        )
    caveat = weighting.smoothness.bias_note()
    if caveat:
        texts.append(caveat)

    if not estimand.is_at_cutoff:
        texts.append(_what_is_averaged(weighting.weighted_sum))
    _, source_notes = outcome.source_wording()
    return (*texts, *source_notes)


def _show_arms(counts: tuple[float, float]) -> str:
    # Weights that extrapolate can be worth less than one row, which is still more than none.
    control, treated = (f"{count:,.0f}" if count >= 1 else f"{count:.1g}" for count in counts)
    return f"{control} control, {treated} treated"


def _unit_of(axis: Axis) -> str:
    return axis.unit.removesuffix("s") if axis.unit else axis.name


def _show_smoothness(smoothness: SmoothnessClass) -> str:
    """scikit-learn's repr takes a noticeable part of a small fit."""
    return repr(smoothness) if vars(smoothness) else f"{type(smoothness).__name__}()"


def _notes_on_whole_units(observations: Observations, axis: Axis, x: Floats) -> list[str]:
    """A score such as age in completed years stands for a range of true scores."""
    starts = observations.starts
    if axis.unit or axis.origin % 1 or (x[thin_places(starts, _VALUES_TO_INSPECT)] % 1).any():
        return []

    texts = []
    arms_at_cutoff = observations.treated[starts[x[starts] == 0]]
    for side in (-1, 1):
        arms_beside = observations.treated[starts[x[starts] == side]]
        if _arms_change(arms_at_cutoff, arms_beside, len(observations.axes)):
            step = axis.show(side / 2)
            texts.append(
                f"{axis.name} is in whole units. If they stand for a finer score, as age in "
                f"completed years does, the step lies at {step} on this scale: make {step} its "
                "cutoff. If the score itself is whole, as a count is, keep the cutoff."
            )
    return texts


def _arms_change(one: Booleans, other: Booleans, n_variables: int) -> bool:
    """Whether the boundary lies between two adjacent values, given the arms found at each."""
    if len(one) == 0 or len(other) == 0:
        return False
    if n_variables == 1:
        return set(one).isdisjoint(other)
    # The other variables may put both arms at either value.
    return set(one) != set(other)


def _what_is_averaged(weighted_sum: WeightedSum) -> str:
    _, treated = weighted_sum.arms
    gamma = weighted_sum.gamma[treated]
    negative = np.abs(gamma[gamma < 0]).sum()
    centre = show_point(weighted_sum.observations.axes, weighted_sum.centroid(), _CENTROID_DIGITS)
    return (
        "The estimand is the average of the treated rows' effects under their weights, which add "
        f"up to 1 and centre on {centre}. Negative weights add up to {-negative:.2f}, or "
        f"{negative / np.abs(gamma).sum():.0%} of the treated weight in size."
    )
