"""Whether the rows, taken together, form a sharp design that can be estimated."""

import math

import numpy as np

from sklearn_rdd._algebra import centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.exceptions import warn

# Checks that look at the layout of the places need no more of them than this.
_LAYOUT_PLACES = 6000
# With no more values than this, what the rows at one value share is bias and not noise.
FEW_VALUES = 50


def require_both_arms(x: Floats, treated: Booleans, axes: tuple[Axis, ...], n_missing: int) -> None:
    if len(x) == 0:
        raise ValueError("Every row has a missing value or a sample_weight of zero.")
    if treated.all() or not treated.any():
        dropped = f" {n_missing} rows with missing values were dropped." if n_missing else ""
        raise ValueError(
            f"All {len(x)} rows are in the {ARM_NAMES[int(treated[0])]} arm, and both arms need "
            f"rows: {describe_range(x, axes)}. Check cutoff, treated and treatment.{dropped}"
        )


def require_both_arms_in_window(
    observations: Observations, is_inside: Booleans, window: float
) -> None:
    for name, arm in zip(ARM_NAMES, observations.arms, strict=True):
        if not is_inside[arm].any():
            raise ValueError(
                f"window={window:g} leaves no {name} rows; the nearest is at a distance of "
                f"{observations.distance[arm].min():g} ({describe_range(observations.x, observations.axes)}). "
                "Widen the window."
            )


def describe_range(x: Floats, axes: tuple[Axis, ...]) -> str:
    return "; ".join(
        f"{axis.name} runs from {axis.show(column.min())} to {axis.show(column.max())} "
        f"with the cutoff at {axis.show(0.0)}"
        for axis, column in zip(axes, x.T, strict=True)
    )


def require_representable_scale(observations: Observations, order: int) -> None:
    """Refuse units in which the powers that a fit takes would overflow or vanish."""
    sizes = {"The running variable": (observations.distance.max(), 60 / max(order, 2))}
    if observations.y is not None:
        sizes["y"] = (np.ptp(observations.y), 60)
    for name, (size, limit) in sizes.items():
        if size > 0 and abs(math.log10(size)) > limit:
            raise ValueError(
                f"{name} spans {size:.3g}, outside the supported 1e-{limit:.0f} to "
                f"1e{limit:.0f}. Rescale it, or mend the values that are out of range."
            )


def require_enough_places(observations: Observations, order: int) -> None:
    """The bias is finite only if the data tell the effect apart from every free polynomial."""
    if not observations.estimand.is_at_cutoff:
        if not _separates_arm_from_trend(observations, order):
            raise ValueError(
                f"The {len(observations.starts)} distinct values of the running variables cannot tell "
                f"the jump from a polynomial of degree {order - 1} "
                f"({describe_range(observations.x, observations.axes)}). More distinct values are needed."
            )
        _refuse_collinear(observations.x[spaced(observations.starts)], observations, "the data")
        return
    n_variables = observations.x.shape[1]
    for name, arm, starts in zip(
        ARM_NAMES, observations.arms, observations.arm_starts, strict=True
    ):
        needed = math.comb(n_variables + order - 1, n_variables)
        is_ample = len(starts) >= needed and n_variables == 1
        # Rows at the cutoff itself estimate the arm's mean there without extrapolation.
        if is_ample or (
            observations.distance[arm].min() == 0 and not observations.estimand.derivative
        ):
            continue
        if not observations.estimand.derivative and _reaches_cutoff(
            observations.x[spaced(starts)], order
        ):
            continue
        if len(starts) >= needed:
            _refuse_collinear(observations.x[spaced(starts)], observations, f"the {name} arm")
        alternative = "" if observations.estimand.derivative else ", or rows at the cutoff itself"
        raise ValueError(
            f"The {name} arm has {len(starts)} distinct value(s) of the running variable "
            f"({describe_range(observations.x, observations.axes)}). A smoothness class of order {order} "
            f"needs {needed} in general position{alternative}."
        )
    _refuse_collinear(observations.x[spaced(observations.starts)], observations, "the data")


def spaced(starts: Integers, most: int = _LAYOUT_PLACES) -> Integers:
    return starts[:: -(-len(starts) // most)]


def _reaches_cutoff(places: Floats, order: int) -> bool:
    """Whether a polynomial's values at the places fix its value at the cutoff."""
    centre, scale = centre_and_scale(places, np.ones(len(places)))
    features = monomials((places - centre) / scale, order - 1)
    target = monomials(-centre[None] / scale, order - 1)[:, 0]
    weights = np.linalg.lstsq(features, target, rcond=1e-10)[0]
    return bool(np.abs(features @ weights - target).max() <= 1e-8 * np.abs(target).max())


def _separates_arm_from_trend(observations: Observations, order: int) -> bool:
    if observations.x.shape[1] == 1 and len(observations.starts) > 2 * order + 50:
        return True
    starts = np.concatenate([spaced(starts) for starts in observations.arm_starts])
    centre, scale = centre_and_scale(observations.x[starts], np.ones(len(starts)))
    features = monomials((observations.x[starts] - centre) / scale, order - 1)
    basis = whitener(features @ features.T).T @ features
    arm = observations.treated[starts].astype(float)
    return bool(np.abs(arm - (basis @ arm) @ basis).max() > 1e-7)


def _refuse_collinear(places: Floats, observations: Observations, where: str) -> None:
    if places.shape[1] == 1:
        return
    centre, scale = centre_and_scale(places, np.ones(len(places)))
    if np.linalg.matrix_rank((places - centre) / scale, rtol=1e-7) < places.shape[1]:
        raise ValueError(
            f"The running variables {[axis.name for axis in observations.axes]} are collinear or "
            f"constant in {where} ({describe_range(observations.x, observations.axes)}). Each must vary on "
            "its own; drop the redundant one from running."
        )


def check_clusters(observations: Observations, clusters: Integers) -> None:
    if observations.input_noise is not None:
        raise ValueError(
            "clusters cannot be combined with noise_variance, which states that the rows are "
            "independent with a known variance. Pass one of them."
        )
    n_clusters = np.count_nonzero(np.bincount(clusters))
    if n_clusters < 2:
        raise ValueError("clusters has a single label; clustered errors need several clusters.")
    if (
        n_clusters != len(observations.starts)
        or n_clusters == len(clusters)
        or not _is_coarse(observations)
    ):
        return
    if np.array_equal(1 + np.flatnonzero(clusters[1:] != clusters[:-1]), observations.starts[1:]):
        warn(
            f"clusters are the {n_clusters} values of the running variable. Clustering on so few "
            "does not account for bias, which the bound already covers, and can shrink the "
            "standard error. Leave clusters out, unless rows with one value really share a shock."
        )


def _is_coarse(observations: Observations) -> bool:
    """A handful of values or a short lattice, unlike units that each have a score of their own."""
    if len(observations.starts) <= FEW_VALUES or len(observations.starts) > 250:
        return len(observations.starts) <= FEW_VALUES
    steps = [np.diff(np.unique(column)) for column in observations.x[observations.starts].T]
    return all(np.median(step) < 1.01 * step.min() for step in steps)
