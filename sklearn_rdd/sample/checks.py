"""Whether the rows, taken together, form a sharp design that can be estimated."""

import math

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._algebra import centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.exceptions import warn
from sklearn_rdd.sample.running import Axis
from sklearn_rdd.sample.study import ARM_NAMES, Study

# Checks that look at the layout of the places need no more of them than this.
_LAYOUT_PLACES = 20_000


def require_both_arms(x: Floats, treated: Booleans, axes: tuple[Axis, ...]) -> None:
    if treated.all() or not treated.any():
        raise ValueError(
            f"All {len(x)} rows are in the {ARM_NAMES[int(treated[0])]} arm, and both arms need "
            f"rows: {describe_range(x, axes)}. Check cutoff, treated and treatment."
        )


def require_both_arms_in_window(study: Study, is_inside: Booleans, window: float) -> None:
    for name, arm in zip(ARM_NAMES, study.arms, strict=True):
        if not is_inside[arm].any():
            raise ValueError(
                f"window={window:g} leaves no {name} rows; the nearest is at a distance of "
                f"{study.distance[arm].min():g} ({describe_range(study.x, study.axes)}). "
                "Widen the window."
            )


def describe_range(x: Floats, axes: tuple[Axis, ...]) -> str:
    return "; ".join(
        f"{axis.name} runs from {axis.show(column.min())} to {axis.show(column.max())} "
        f"with the cutoff at {axis.show(0.0)}"
        for axis, column in zip(axes, x.T, strict=True)
    )


def require_representable_scale(study: Study, order: int) -> None:
    """Refuse units in which the powers that a fit takes would overflow or vanish."""
    sizes = {"The running variable": (study.distance.max(), 60 / max(order, 2))}
    if study.y is not None:
        sizes["y"] = (np.ptp(study.y), 60)
    for name, (size, limit) in sizes.items():
        if size > 0 and abs(math.log10(size)) > limit:
            raise ValueError(
                f"{name} spans {size:.3g}, outside the supported 1e-{limit:.0f} to "
                f"1e{limit:.0f}. Rescale it, or mend the values that are out of range."
            )


def require_enough_places(study: Study, order: int) -> None:
    """The bias is finite only if the data tell the effect apart from every free polynomial."""
    if study.estimand == "weighted":
        if not _separates_arm_from_trend(study, order):
            raise ValueError(
                f"The {len(study.starts)} distinct values of the running variables cannot tell "
                f"the jump from a polynomial of degree {order - 1} "
                f"({describe_range(study.x, study.axes)}). More distinct values are needed."
            )
        _refuse_collinear(study.x[_spaced(study.starts)], study, "the data")
        return
    n_variables = study.x.shape[1]
    for name, arm, starts in zip(ARM_NAMES, study.arms, study.arm_starts, strict=True):
        needed = math.comb(n_variables + order - 1, n_variables)
        is_ample = len(starts) >= needed and n_variables == 1
        # Rows at the cutoff itself estimate the arm's mean there without extrapolation.
        if is_ample or study.distance[arm].min() == 0:
            continue
        if _reaches_cutoff(study.x[_spaced(starts)], order):
            continue
        if len(starts) >= needed:
            _refuse_collinear(study.x[_spaced(starts)], study, f"the {name} arm")
        raise ValueError(
            f"The {name} arm has {len(starts)} distinct value(s) of the running variable "
            f"({describe_range(study.x, study.axes)}). A smoothness class of order {order} "
            f"needs {needed} in general position, or rows at the cutoff itself."
        )
    _refuse_collinear(study.x[_spaced(study.starts)], study, "the data")


def _spaced(starts: Integers) -> Integers:
    return starts[:: -(-len(starts) // _LAYOUT_PLACES)]


def _reaches_cutoff(places: Floats, order: int) -> bool:
    """Whether a polynomial's values at the places fix its value at the cutoff."""
    centre, scale = centre_and_scale(places, np.ones(len(places)))
    features = monomials((places - centre) / scale, order - 1)
    target = monomials(-centre[None] / scale, order - 1)[:, 0]
    weights = np.linalg.lstsq(features, target, rcond=1e-10)[0]
    return bool(np.abs(features @ weights - target).max() <= 1e-8 * np.abs(target).max())


def _separates_arm_from_trend(study: Study, order: int) -> bool:
    if study.x.shape[1] == 1 and len(study.starts) > 2 * order + 50:
        return True
    starts = np.concatenate([_spaced(starts) for starts in study.arm_starts])
    centre, scale = centre_and_scale(study.x[starts], np.ones(len(starts)))
    features = monomials((study.x[starts] - centre) / scale, order - 1)
    basis = whitener(features @ features.T).T @ features
    arm = study.treated[starts].astype(float)
    return bool(np.abs(arm - (basis @ arm) @ basis).max() > 1e-7)


def _refuse_collinear(places: Floats, study: Study, where: str) -> None:
    if places.shape[1] == 1:
        return
    centre, scale = centre_and_scale(places, np.ones(len(places)))
    if np.linalg.matrix_rank((places - centre) / scale, rtol=1e-7) < places.shape[1]:
        raise ValueError(
            f"The running variables {[axis.name for axis in study.axes]} are collinear or "
            f"constant in {where} ({describe_range(study.x, study.axes)}). Each must vary on "
            "its own; drop the redundant one from running."
        )


def refuse_overlap(study: Study) -> None:
    """In a sharp design only places on the boundary have the other arm as nearest neighbour."""
    starts = _spaced(study.starts)
    places, arm = study.x[starts], study.treated[starts]
    n_places, n_variables = places.shape
    on_boundary = max(4 * n_places ** (1 - 1 / n_variables), 8) + 0.02 * n_places
    allowed = min(on_boundary, 0.35 * n_places + 4)
    n_mixed = _count_mixed(places, arm)
    if n_mixed > allowed and n_variables > 1:
        # A variable of far larger scale hides the others from nearest neighbours; ranks do not.
        ranks = [np.searchsorted(np.sort(column), column) for column in places.T]
        n_mixed = min(n_mixed, _count_mixed(np.column_stack(ranks), arm))
    if n_mixed > allowed:
        raise ValueError(
            f"The arms of treatment overlap: {n_mixed / n_places:.0%} of the distinct points have "
            "the other arm as their nearest neighbour. treatment must be the side of the "
            "boundary. If it is take-up, use FuzzyRD and pass it as takeup; if the region "
            "really is this intricate, describe it with a callable treated."
        )


def _count_mixed(places: Floats, arm: Booleans) -> int:
    pair = KDTree(places).query(places, k=2)[1]
    return int(np.count_nonzero(arm[pair[:, 0]] != arm[pair[:, 1]]))


def warn_if_cutoff_is_off_boundary(study: Study) -> None:
    """Warn when the cutoff is outside the data, or many rows lie between it and an arm."""
    nearest = [arm.start + study.distance[arm].argmin() for arm in study.arms]
    farther = max(nearest, key=lambda row: study.distance[row])
    reach = study.distance[farther]
    closer = study.x[study.distance < reach]
    n_between = np.count_nonzero(closer @ study.x[farther] > (closer**2).sum(axis=1))
    margin = 0.1 * np.ptp(study.x, axis=0)
    is_outside = ((study.x.min(axis=0) > margin) | (study.x.max(axis=0) < -margin)).any()
    if is_outside or n_between > max(5, 0.01 * len(study.x)):
        warn(
            f"The cutoff is far from the boundary between the arms: the nearest "
            f"{ARM_NAMES[int(study.treated[farther])]} row is {reach:.4g} away "
            f"({describe_range(study.x, study.axes)}). The effect is extrapolated to the "
            "cutoff. If X was rescaled, as by a StandardScaler, rescale the cutoff too."
        )


def check_clusters(study: Study, clusters: Integers) -> None:
    if study.input_noise is not None:
        raise ValueError(
            "clusters cannot be combined with noise_variance, which states that the rows are "
            "independent with a known variance. Pass one of them."
        )
    n_clusters = np.count_nonzero(np.bincount(clusters))
    if n_clusters < 2:
        raise ValueError("clusters has a single label; clustered errors need several clusters.")
    n_changes = np.count_nonzero(clusters[1:] != clusters[:-1])
    is_one_per_place = n_clusters == len(study.starts) == n_changes + 1 < len(clusters)
    if is_one_per_place and (clusters[study.starts[1:]] != clusters[study.starts[1:] - 1]).all():
        warn(
            "clusters are the values of the running variable. Clustering on it does not account "
            "for bias, which the bound already covers, and can shrink the standard error; "
            "leave clusters out."
        )
