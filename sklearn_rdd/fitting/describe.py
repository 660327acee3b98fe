"""What a summary says about how a fit was made, put into words when it is made."""

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.inference.spread import Spread
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.axes import Axis
from sklearn_rdd.sample.checks import spaced
from sklearn_rdd.sample.study import Study, is_binary
from sklearn_rdd.smoothness.base import SmoothnessClass


def effect(study: Study) -> str:
    if study.estimand == "weighted":
        return "weighted effect along the boundary"
    kind = "change of slope" if study.derivative else "effect"
    return f"{kind} at {_show_point(study.axes, np.zeros(len(study.axes)))}"


def data_rows(total: WeightedSum, spread: Spread) -> list[tuple[str, str]]:
    study = total.study
    control, treated = (arm.stop - arm.start for arm in study.arms)
    rows = [("Rows", f"{control:,} control, {treated:,} treated")]
    if n_missing := len(study.missing_rows):
        rows.append(("Rows dropped", f"{n_missing} with a missing value"))
    if n_unused := len(study.input_treated) - len(study.x) - n_missing:
        rows.append(("Rows unused", f"{n_unused:,} outside the window or of zero weight"))
    rows += [
        ("Effective rows", "{:,.0f} control, {:,.0f} treated".format(*spread.effective_n)),
        ("Maximum leverage", f"{spread.max_leverage:.2g}"),
        ("Variance", total.method.replace("squared", "local")),
    ]
    if study.is_weighted and not study.are_counts:
        kind = "precisions" if study.are_precisions else "sampling weights"
        rows.append(("Sample weights", f"read as {kind}"))
    if study.clusters is not None:
        n_clusters = np.count_nonzero(np.bincount(study.clusters))
        rows.append(
            ("Clusters", f"{n_clusters:,}, of which {spread.effective_clusters:,.0f} effective")
        )
    if study.covariates is not None:
        rows.append(("Covariates", f"{len(study.covariates.names):,} balanced exactly"))
    return rows


def assumption_rows(
    problem: Problem, smoothness: SmoothnessClass, bound: Bound
) -> list[tuple[str, str]]:
    units = dict.fromkeys(axis.unit[:-1] if axis.unit else axis.name for axis in problem.study.axes)
    unit = next(iter(units)) if len(units) == 1 else f"(distance in {', '.join(units)})"
    per_unit = f"{problem.name} / {unit}{' ²³⁴'[smoothness.order - 1].strip()}"
    return [("Assumption", _show(smoothness)), ("Bound", str(bound)), ("Bound's units", per_unit)]


def _show(smoothness: SmoothnessClass) -> str:
    """scikit-learn's repr takes a noticeable part of a small fit."""
    return repr(smoothness) if vars(smoothness) else f"{type(smoothness).__name__}()"


def notes(
    problem: Problem, total: WeightedSum, smoothness: SmoothnessClass, bound: Bound
) -> tuple[str, ...]:
    study, is_share = problem.study, problem.observed is not None and is_binary(problem.observed)
    kind = "kink is a change in the slope of a" if study.derivative else "jump is a difference in"
    found = [
        *(f"{axis.name} is measured in {axis.unit}." for axis in study.axes if axis.unit),
        is_share and f"{problem.name} is 0 or 1, so its {kind} probability.",
        *_whole_units(study),
        bound.rule and "The bound was estimated from the data, and coverage rests on it.",
        bound.note,
        problem.learned is not None
        and "The bound refers to the adjusted outcome. The covariates are presumed not to jump.",
        smoothness.bias_note(),
        study.estimand == "weighted" and _what_is_averaged(total),
    ]
    return tuple(note for note in found if note)


def _whole_units(study: Study) -> list[str]:
    """A score such as age in completed years stands for a range of true scores."""

    def is_step(one: Booleans, other: Booleans) -> bool:
        if len(study.axes) == 1:
            return set(one).isdisjoint(other)
        return one.any() != other.any() or one.all() != other.all()

    notes = []
    for axis, x in zip(study.axes, study.x.T, strict=True):
        values = x[spaced(study.starts, 500)]
        if study.estimand != "point" or axis.unit or axis.origin % 1 or (values % 1).any():
            continue
        at_cutoff = study.treated[study.starts[x[study.starts] == 0]]
        for side in (-1, 1):
            beside = study.treated[study.starts[x[study.starts] == side]]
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
    return (total.weights * total.study.treated[total.rows]) @ total.study.x[total.rows]


def _what_is_averaged(total: WeightedSum) -> str:
    weights = total.weights[total.study.treated[total.rows]]
    negative = np.abs(weights[weights < 0]).sum()
    return (
        "The estimand is the average of the treated rows' effects under their weights, which add "
        f"up to 1 and centre on {_show_point(total.study.axes, centroid(total), 6)}. Negative "
        f"weights add up to {-negative:.2f}, or {negative / np.abs(weights).sum():.0%} of the "
        "treated weight in size."
    )


def _show_point(axes: tuple[Axis, ...], offsets: Floats, digits: int | None = None) -> str:
    pairs = zip(axes, offsets, strict=True)
    return ", ".join(f"{axis.name} = {axis.show(offset, digits)}" for axis, offset in pairs)
