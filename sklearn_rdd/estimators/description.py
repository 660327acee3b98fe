"""What a summary says about how a fit was made, put into words when it is made."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.running import Axis
from sklearn_rdd.smoothness.base import SmoothnessClass


@dataclass(frozen=True)
class Description:
    effect: str
    level: float
    bound: Bound
    n_rows: tuple[int, int]
    rows: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]


def describe(
    total: WeightedSum,
    smoothness: SmoothnessClass,
    bound: Bound,
    variance: str,
    level: float,
    method_rows: list[tuple[str, str]],
) -> Description:
    study = total.study
    control, treated = (arm.stop - arm.start for arm in study.arms)
    rows = [("Rows", f"{control:,} control, {treated:,} treated")]
    if n_unused := len(study.input_treated) - len(study.x):
        rows.append(("Rows unused", f"{n_unused:,} outside the window or of zero weight"))
    rows += [
        ("Effective rows", "{:,.0f} control, {:,.0f} treated".format(*total.effective_n)),
        ("Maximum leverage", f"{total.max_leverage:.2g}"),
        ("Variance", variance),
    ]
    if study.clusters is not None:
        n_clusters = np.count_nonzero(np.bincount(study.clusters))
        rows.append(
            ("Clusters", f"{n_clusters:,}, of which {total.effective_clusters:,.0f} effective")
        )
    if study.covariates is not None:
        rows.append(("Covariates", f"{len(study.covariates.names):,} balanced exactly"))
    rows += [*method_rows, ("Assumption", repr(smoothness)), ("Bound", show_bound(bound))]

    notes = [f"{axis.name} is measured in {axis.unit}." for axis in study.axes if axis.unit]
    if bound.rule:
        notes.append("The bound was estimated from the data, and coverage rests on it.")
    if caveat := smoothness.bias_note():
        notes.append(caveat)
    if study.estimand == "weighted":
        effect = "weighted effect along the boundary"
        notes.append(_what_is_averaged(total))
    else:
        effect = f"effect at {_show_point(study.axes, np.zeros(len(study.axes)))}"
    return Description(effect, level, bound, (control, treated), tuple(rows), tuple(notes))


def show_bound(bound: Bound) -> str:
    return f"{bound.value:.4g}, " + (f"estimated by {bound.rule}" if bound.rule else "given")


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
