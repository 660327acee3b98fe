"""What a summary says about how a fit was made, put into words when it is made."""

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.checks import spaced
from sklearn_rdd.data.observations import Observations, is_binary
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.inference.spread import Spread
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.smoothness.base import SmoothnessClass


def effect(observations: Observations) -> str:
    if not observations.estimand.is_at_cutoff:
        return "weighted effect along the boundary"
    kind = "change of slope" if observations.estimand.derivative else "effect"
    return f"{kind} at {_show_point(observations.axes, np.zeros(len(observations.axes)))}"


def data_rows(total: WeightedSum, spread: Spread) -> list[tuple[str, str]]:
    observations = total.observations
    control, treated = (arm.stop - arm.start for arm in observations.arms)
    rows = [("Rows", f"{control:,} control, {treated:,} treated")]
    if n_missing := len(observations.missing_rows):
        rows.append(("Rows dropped", f"{n_missing} with a missing value"))
    if n_unused := len(observations.input_treated) - len(observations.x) - n_missing:
        rows.append(("Rows unused", f"{n_unused:,} outside the window or of zero weight"))
    rows += [
        ("Effective rows", "{:,.0f} control, {:,.0f} treated".format(*spread.effective_n)),
        ("Maximum leverage", f"{spread.max_leverage:.2g}"),
        ("Variance", total.method.replace("squared", "local")),
    ]
    if observations.is_weighted and not observations.are_counts:
        kind = "precisions" if observations.are_precisions else "sampling weights"
        rows.append(("Sample weights", f"read as {kind}"))
    if observations.clusters is not None:
        n_clusters = np.count_nonzero(np.bincount(observations.clusters))
        rows.append(
            ("Clusters", f"{n_clusters:,}, of which {spread.effective_clusters:,.0f} effective")
        )
    if observations.covariates is not None:
        rows.append(("Covariates", f"{len(observations.covariates.names):,} balanced exactly"))
    return rows


def assumption_rows(
    problem: Problem, smoothness: SmoothnessClass, bound: Bound
) -> list[tuple[str, str]]:
    units = dict.fromkeys(
        axis.unit[:-1] if axis.unit else axis.name for axis in problem.observations.axes
    )
    unit = next(iter(units)) if len(units) == 1 else f"(distance in {', '.join(units)})"
    per_unit = f"{problem.name} / {unit}{' ²³⁴'[smoothness.order - 1].strip()}"
    return [("Assumption", _show(smoothness)), ("Bound", str(bound)), ("Bound's units", per_unit)]


def _show(smoothness: SmoothnessClass) -> str:
    """scikit-learn's repr takes a noticeable part of a small fit."""
    return repr(smoothness) if vars(smoothness) else f"{type(smoothness).__name__}()"


def notes(
    problem: Problem, total: WeightedSum, smoothness: SmoothnessClass, bound: Bound
) -> tuple[str, ...]:
    observations, is_share = (
        problem.observations,
        problem.observed is not None and is_binary(problem.observed),
    )
    kind = (
        "kink is a change in the slope of a"
        if observations.estimand.derivative
        else "jump is a difference in"
    )
    found = [
        *(f"{axis.name} is measured in {axis.unit}." for axis in observations.axes if axis.unit),
        is_share and f"{problem.name} is 0 or 1, so its {kind} probability.",
        *_whole_units(observations),
        bound.rule and "The bound was estimated from the data, and coverage rests on it.",
        bound.note,
        problem.learned is not None
        and "The bound refers to the adjusted outcome. The covariates are presumed not to jump.",
        smoothness.bias_note(),
        not observations.estimand.is_at_cutoff and _what_is_averaged(total),
    ]
    return tuple(note for note in found if note)


def _whole_units(observations: Observations) -> list[str]:
    """A score such as age in completed years stands for a range of true scores."""

    def is_step(one: Booleans, other: Booleans) -> bool:
        if len(observations.axes) == 1:
            return set(one).isdisjoint(other)
        return one.any() != other.any() or one.all() != other.all()

    notes = []
    for axis, x in zip(observations.axes, observations.x.T, strict=True):
        values = x[spaced(observations.starts, 500)]
        if (
            not observations.estimand.is_at_cutoff
            or axis.unit
            or axis.origin % 1
            or (values % 1).any()
        ):
            continue
        at_cutoff = observations.treated[observations.starts[x[observations.starts] == 0]]
        for side in (-1, 1):
            beside = observations.treated[observations.starts[x[observations.starts] == side]]
            if len(at_cutoff) and len(beside) and is_step(at_cutoff, beside):
                step = axis.show(side / 2)
                notes.append(
                    f"{axis.name} is in whole units. If they stand for a finer score, as age in "
                    f"completed years does, the step lies at {step} on this scale: make {step} its "
                    "cutoff. If the score itself is whole, as a count is, keep the cutoff."
                )
    return notes


def centroid(total: WeightedSum) -> Floats:
    """The mean of the treated rows under their weights, measured from the cutoff."""
    return (total.weights * total.observations.treated[total.rows]) @ total.observations.x[
        total.rows
    ]


def _what_is_averaged(total: WeightedSum) -> str:
    weights = total.weights[total.observations.treated[total.rows]]
    negative = np.abs(weights[weights < 0]).sum()
    return (
        "The estimand is the average of the treated rows' effects under their weights, which add "
        f"up to 1 and centre on {_show_point(total.observations.axes, centroid(total), 6)}. Negative "
        f"weights add up to {-negative:.2f}, or {negative / np.abs(weights).sum():.0%} of the "
        "treated weight in size."
    )


def _show_point(axes: tuple[Axis, ...], offsets: Floats, digits: int | None = None) -> str:
    pairs = zip(axes, offsets, strict=True)
    return ", ".join(f"{axis.name} = {axis.show(offset, digits)}" for axis, offset in pairs)
