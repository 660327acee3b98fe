"""Whether the arms are the two sides of a boundary, and the cutoff lies on it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.checks import describe_range, thin_places
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.running import COMPARISONS
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.exceptions import warn

# A place is "mixed" if its nearest neighbour is in the other arm. Of n places in d variables, a
# boundary touches about n^(1 - 1/d). This multiple of that may be mixed, and never fewer than this,
_BOUNDARY_MULTIPLE = 4
_MIN_MIXED_ALLOWED = 8
# with this share of all the places on top, for an intricate boundary or a few miscoded rows.
_EXTRA_MIXED_SHARE = 0.02
# Two equal arms assigned at random mix half of the places. The allowance is capped below that, at
# this share and a few places more for small samples.
_MAX_MIXED_SHARE = 0.35
_SMALL_SAMPLE_SLACK = 4

# On a boundary, so many nearest places are almost never all in the other arm.
_SURROUNDING = 20
# A group of no more than this, amid the other arm, has strayed and is not a region of its own.
_MAX_STRAY_GROUP = 2
# Amid more than this share of points that hold both arms, the overlap is an area and no boundary.
_OVERLAPPING_SHARE = 0.9
# In space, a corner of the boundary can make a place or two look stray.
_STRAYS_ALLOWED_IN_SPACE = 2
# On a line with no more values than this, a short run may well be all that an arm has.
_FEW_VALUES_FOR_RUNS = 10

# Values within this share of the score's magnitude may be the cutoff, as rounded in float32.
_ROUNDING_SHARE = 1e-6
# They are taken for it if their distance is at most this share of the next value's. The share is
# smaller for a lone value, since on a continuous score one can come very close by chance.
_GAP_SHARE = 1e-3
_LONE_GAP_SHARE = 1e-5

# The cutoff may lie outside a variable's range by this share of it, as at the edge of a map.
_OUTSIDE_SHARE = 0.1
# By chance a few rows lie between a boundary and an arm: allow this many, or this share of all.
_ROWS_BETWEEN = 5
_SHARE_BETWEEN = 0.01

_IF_TAKEUP = (
    "treatment must be the side of the boundary. If it is take-up, use FuzzyRD and pass it as "
    "takeup; if the region really is this intricate, describe it with a callable treated."
)


class _Overlap(NamedTuple):
    """Counts of the places that are near the other arm."""

    # Those whose nearest neighbour is in the other arm.
    n_mixed: int
    # Those of them that have the other arm all around.
    n_strays: int


def check_overlap(observations: Observations) -> None:
    """Refuse arms that overlap widely, and warn of a few rows inside the other arm.

    In a sharp design only places on the boundary have the other arm as nearest neighbour.
    """
    starts = thin_places(observations.starts)
    places = observations.x[starts]
    treated = observations.treated[starts]
    n_places, n_variables = places.shape
    mixed_allowed = _mixed_places_allowed(n_places, n_variables)

    n_mixed, n_strays = _measure_overlap(places, treated)
    if n_variables > 1 and (n_mixed > mixed_allowed or n_strays > _STRAYS_ALLOWED_IN_SPACE):
        # A variable of far larger scale hides the others from nearest neighbours; ranks do not.
        ranks = [np.searchsorted(np.sort(column), column) for column in places.T]
        in_ranks = _measure_overlap(np.column_stack(ranks), treated)
        n_mixed = min(n_mixed, in_ranks.n_mixed)
        n_strays = min(n_strays, in_ranks.n_strays)

    if n_mixed > mixed_allowed:
        raise ValueError(
            f"The arms of treatment overlap: {n_mixed / n_places:.0%} of the distinct points have "
            f"the other arm as their nearest neighbour. {_IF_TAKEUP}"
        )

    if n_variables == 1:
        n_strays = _count_strays_on_line(observations)
        strays_allowed = 0
    else:
        strays_allowed = _STRAYS_ALLOWED_IN_SPACE
    if n_strays > strays_allowed:
        warn(f"At {n_strays} point(s), rows of one arm lie inside the other arm. {_IF_TAKEUP}")


def _mixed_places_allowed(n_places: int, n_variables: int) -> float:
    n_on_boundary = n_places ** (1 - 1 / n_variables)
    for_boundary = max(_BOUNDARY_MULTIPLE * n_on_boundary, _MIN_MIXED_ALLOWED)
    cap = _MAX_MIXED_SHARE * n_places + _SMALL_SAMPLE_SLACK
    return min(for_boundary + _EXTRA_MIXED_SHARE * n_places, cap)


def _measure_overlap(places: Floats, treated: Booleans) -> _Overlap:
    # The two places nearest to a place are itself and its neighbour, in either order if they tie.
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    _, pairs = tree.query(places, k=2)
    mixed = np.flatnonzero(treated[pairs[:, 0]] != treated[pairs[:, 1]])

    # With so few places, the surroundings of any one reach far into the other arm.
    if len(places) <= 2 * _SURROUNDING or len(mixed) == 0:
        return _Overlap(len(mixed), n_strays=0)

    _, surroundings = tree.query(places[mixed], k=_SURROUNDING + 1)
    n_in_same_arm = (treated[surroundings] == treated[mixed, None]).sum(axis=1)
    is_alone = n_in_same_arm <= _MAX_STRAY_GROUP

    # A point that holds both arms is two places. Such points may line a boundary, but then they
    # have neighbours that hold one arm.
    holds_both_arms = (places[surroundings[:, 0]] == places[surroundings[:, 1]]).all(axis=1)
    share_holding_both = np.isin(surroundings, mixed[holds_both_arms]).mean(axis=1)
    is_in_overlap = share_holding_both > _OVERLAPPING_SHARE

    return _Overlap(len(mixed), n_strays=int(np.count_nonzero(is_alone | is_in_overlap)))


def _count_strays_on_line(observations: Observations) -> int:
    """Values with both arms away from a boundary, and lone rows between two of the other arm."""
    control_x, treated_x = (observations.x[starts, 0] for starts in observations.arm_starts)
    are_arms_apart = control_x[-1] <= treated_x[0] or treated_x[-1] <= control_x[0]
    if are_arms_apart:
        return 0

    # The side is -1 for a value with controls only, 1 for treated rows only, and 0 for both.
    values, value_of_row = np.unique(observations.x[:, 0], return_inverse=True)
    rows_per_value = np.bincount(value_of_row)
    treated_per_value = np.bincount(value_of_row, observations.treated)
    side = np.zeros(len(values))
    side[treated_per_value == 0] = -1
    side[treated_per_value == rows_per_value] = 1

    # A value is on a boundary if it has one arm on its left and the other on its right. Beyond an
    # end of the line, assume the arm that would make it so.
    padded_side = np.concatenate([-side[1:2], side, -side[-2:-1]])
    is_on_boundary = padded_side[:-2] * padded_side[2:] == -1
    n_overlapping = int(np.count_nonzero((side == 0) & ~is_on_boundary))
    if len(values) <= _FEW_VALUES_FOR_RUNS:
        return n_overlapping

    run_starts = np.append(0, 1 + np.flatnonzero(side[1:] != side[:-1]))
    rows_per_run = np.add.reduceat(rows_per_value, run_starts)
    is_lone_run = (rows_per_run <= _MAX_STRAY_GROUP) & (side[run_starts] != 0)
    return n_overlapping + int(np.count_nonzero(is_lone_run))


def warn_if_rounded_across(observations: Observations, treated: str) -> None:
    """Warn of values that are the cutoff but for rounding, and fall on its other side."""
    is_treated = COMPARISONS[treated]
    # Then the distances to the cutoff are at hand, which spares a pass over the rows.
    is_cutoff_on_line = observations.estimand.is_at_cutoff and len(observations.axes) == 1

    for axis, x in zip(observations.axes, observations.x.T, strict=True):
        distance = observations.distance if is_cutoff_on_line else np.abs(x)
        magnitude = max(abs(axis.origin), distance.max())
        is_close = distance <= _ROUNDING_SHARE * magnitude

        close_values = x[np.flatnonzero(is_close)]
        is_across = is_treated(close_values, 0.0) != is_treated(0.0, 0.0)
        if not is_across.any() or len(close_values) == len(x):
            continue

        next_distance = distance.min(where=~is_close, initial=np.inf)
        gap_share = _GAP_SHARE if len(close_values) > 1 else _LONE_GAP_SHARE
        if np.abs(close_values).max() <= gap_share * next_distance:
            across = close_values[is_across]
            warn(
                f"{len(across)} value(s) of {axis.name}, such as {axis.value(across[0])}, are a "
                f"rounding error from the cutoff {axis.value(0.0)}, and so not on its side. "
                "If they are meant to equal it, round both to the digits that were recorded."
            )


def warn_if_cutoff_is_off_boundary(observations: Observations) -> None:
    """Warn when the cutoff is outside the data, or many rows lie between it and an arm."""
    x = observations.x
    distance = observations.distance

    # The nearest row of the arm that is farther from the cutoff.
    nearest_by_arm = [arm.start + distance[arm].argmin() for arm in observations.arms]
    far_row = max(nearest_by_arm, key=lambda row: distance[row])

    # A row z is between the cutoff and a point p if it is in the ball that has the two at the ends
    # of a diameter, which is where z'p > |z|².
    closer = x[distance < distance[far_row]]
    n_between = np.count_nonzero(closer @ x[far_row] > (closer**2).sum(axis=1))
    has_many_between = n_between > max(_ROWS_BETWEEN, _SHARE_BETWEEN * len(x))

    if has_many_between or any(_is_cutoff_outside(column) for column in x.T):
        far_arm = ARM_NAMES[int(observations.treated[far_row])]
        warn(
            f"The cutoff is far from the boundary between the arms: the nearest {far_arm} row is "
            f"{distance[far_row]:.4g} away ({describe_range(x, observations.axes)}). The effect is "
            "extrapolated to the cutoff. If X was rescaled, as by a StandardScaler, rescale the "
            "cutoff too."
        )


def _is_cutoff_outside(column: Floats) -> bool:
    """Whether the cutoff, which is at 0, is well outside the range of one running variable."""
    low, high = column.min(), column.max()
    distance_outside = max(low, -high)
    return bool(distance_outside > _OUTSIDE_SHARE * (high - low))
