"""Whether the arms are the two sides of a boundary, and the cutoff lies on it."""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.checks import describe_range, spaced
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.running import COMPARISONS
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.exceptions import warn

# On a boundary, so many nearest places are almost never all in the other arm.
_SURROUNDING = 20
_IF_TAKEUP = (
    "treatment must be the side of the boundary. If it is take-up, use FuzzyRD and pass it as "
    "takeup; if the region really is this intricate, describe it with a callable treated."
)


def check_overlap(observations: Observations) -> None:
    """In a sharp design only places on the boundary have the other arm as nearest neighbour."""
    starts = spaced(observations.starts)
    places, arm = observations.x[starts], observations.treated[starts]
    n_places, n_variables = places.shape
    on_boundary = max(4 * n_places ** (1 - 1 / n_variables), 8) + 0.02 * n_places
    allowed = min(on_boundary, 0.35 * n_places + 4)
    n_mixed, n_strays = _count_mixed(places, arm)
    if n_variables > 1 and (n_mixed > allowed or n_strays > 2):
        # A variable of far larger scale hides the others from nearest neighbours; ranks do not.
        ranks = [np.searchsorted(np.sort(column), column) for column in places.T]
        n_mixed, n_strays = np.minimum(
            (n_mixed, n_strays), _count_mixed(np.column_stack(ranks), arm)
        )
    if n_mixed > allowed:
        raise ValueError(
            f"The arms of treatment overlap: {n_mixed / n_places:.0%} of the distinct points have "
            f"the other arm as their nearest neighbour. {_IF_TAKEUP}"
        )
    if n_variables == 1:
        n_strays = _strays_on_line(observations)
    if n_strays > (0 if n_variables == 1 else 2):
        warn(f"At {n_strays} point(s), rows of one arm lie inside the other arm. {_IF_TAKEUP}")


def _count_mixed(places: Floats, arm: Booleans) -> tuple[int, int]:
    """How many places have the other arm as their nearest neighbour, and all around them."""
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    pair = tree.query(places, k=2)[1]
    mixed = np.flatnonzero(arm[pair[:, 0]] != arm[pair[:, 1]])
    if len(places) <= 2 * _SURROUNDING or len(mixed) == 0:
        return len(mixed), 0
    around = tree.query(places[mixed], k=_SURROUNDING + 1)[1]
    is_alone = (arm[around] == arm[mixed, None]).sum(axis=1) <= 2
    # Places that hold both arms line a boundary, and so have neighbours that hold one.
    twins = (places[around[:, 0]] == places[around[:, 1]]).all(axis=1)
    is_shared = np.isin(around, mixed[twins]).mean(axis=1) > 0.9
    return len(mixed), int(np.count_nonzero(is_alone | is_shared))


def _strays_on_line(observations: Observations) -> int:
    """Values with both arms away from a boundary, and lone rows between two of the other arm."""
    control, treated = (observations.x[starts, 0] for starts in observations.arm_starts)
    if control[-1] <= treated[0] or treated[-1] <= control[0]:
        return 0
    values, value = np.unique(observations.x[:, 0], return_inverse=True)
    rows = np.bincount(value)
    # -1 for a value with controls only, 1 for one with treated rows only, and 0 for both.
    side = np.trunc(np.bincount(value, 2 * observations.treated - 1) / rows)
    padded = np.concatenate([-side[1:2], side, -side[-2:-1]])
    is_on_boundary = padded[:-2] * padded[2:] == -1
    runs = np.flatnonzero(np.diff(side, prepend=2))
    is_lone = (np.add.reduceat(rows, runs) <= 2) & (side[runs] != 0) & (len(values) > 10)
    return int(np.count_nonzero((side == 0) & ~is_on_boundary) + np.count_nonzero(is_lone))


def warn_if_rounded_across(observations: Observations, treated: str) -> None:
    """Warn of values that are the cutoff but for rounding, and fall on its other side."""
    compare = COMPARISONS[treated]
    for axis, x in zip(observations.axes, observations.x.T, strict=True):
        size = (
            observations.distance
            if observations.estimand.is_at_cutoff and len(observations.axes) == 1
            else np.abs(x)
        )
        is_close = size <= 1e-6 * max(abs(axis.origin), size.max())
        close = x[np.flatnonzero(is_close)]
        across = close[compare(close, 0.0) != compare(0.0, 0.0)]
        if len(across) == 0 or len(close) == len(x):
            continue
        # A lone value of a continuous score can come very close by chance.
        room = size.min(where=~is_close, initial=np.inf) * (1e-3 if len(close) > 1 else 1e-5)
        if np.abs(close).max() <= room:
            warn(
                f"{len(across)} value(s) of {axis.name}, such as {axis.value(across[0])}, are a "
                f"rounding error from the cutoff {axis.value(0.0)}, and so not on its side. "
                "If they are meant to equal it, round both to the digits that were recorded."
            )


def warn_if_cutoff_is_off_boundary(observations: Observations) -> None:
    """Warn when the cutoff is outside the data, or many rows lie between it and an arm."""
    nearest = [arm.start + observations.distance[arm].argmin() for arm in observations.arms]
    farther = max(nearest, key=lambda row: observations.distance[row])
    reach = observations.distance[farther]
    closer = observations.x[observations.distance < reach]
    n_between = np.count_nonzero(closer @ observations.x[farther] > (closer**2).sum(axis=1))
    ranges = ((column.min(), column.max()) for column in observations.x.T)
    is_outside = any(max(low, -high) > 0.1 * (high - low) for low, high in ranges)
    if is_outside or n_between > max(5, 0.01 * len(observations.x)):
        warn(
            f"The cutoff is far from the boundary between the arms: the nearest "
            f"{ARM_NAMES[int(observations.treated[farther])]} row is {reach:.4g} away "
            f"({describe_range(observations.x, observations.axes)}). The effect is extrapolated to the "
            "cutoff. If X was rescaled, as by a StandardScaler, rescale the cutoff too."
        )
