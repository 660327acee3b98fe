"""Order, ties and distances among the rows."""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats, Integers

# With fewer values than this, packing them into integers is not worth its extra passes.
_MIN_VALUES_TO_PACK = 2000


def canonical_order(x: Floats, treated: Booleans) -> Integers:
    """Controls first, each arm by its coordinates, so that tied rows are adjacent."""
    order = argsort(x[:, 0])
    # The other variables matter only where the first has ties.
    if x.shape[1] > 1 and (np.diff(x[order, 0]) == 0).any():
        order = np.lexsort(x.T[::-1])

    is_treated = treated[order]
    if has_controls_first(is_treated):
        return order
    return np.concatenate([order[~is_treated], order[is_treated]])


def argsort(values: Floats) -> Integers:
    """The order of some float64 values.

    NumPy sorts integers far faster than it argsorts. So each value becomes an integer key whose
    last bits are replaced by its position, and the order is read off the sorted keys. The work is
    done in place, since the arrays may be very long.
    """
    if len(values) < _MIN_VALUES_TO_PACK:
        return np.argsort(values)

    n_position_bits = len(values).bit_length()
    position_mask = (1 << n_position_bits) - 1

    keys = _as_ordered_integers(values)
    keys &= ~position_mask
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & position_mask

    # Values that differ only in the replaced bits are now in order of position, not of value.
    keys >>= n_position_bits
    is_near_tie = np.append(keys[1:] == keys[:-1], False)
    is_near_tie[1:] |= is_near_tie[:-1]
    del keys

    near_ties = values[order[is_near_tie]]
    if (near_ties[1:] < near_ties[:-1]).any():
        order[is_near_tie] = order[is_near_tie][np.argsort(near_ties, kind="stable")]
    return order


def _as_ordered_integers(values: Floats) -> Integers:
    """A new array of integers that are in the same order as the floats.

    Read as integers, the bits of positive floats are in order, and those of negative floats are in
    reverse. Flipping all but the sign bit of the negative ones puts that right.
    """
    bits = np.ascontiguousarray(values).view(np.int64)
    # The shift copies the sign into every bit: all ones for a negative value, and else all zeros.
    keys = bits >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= bits
    return keys


def has_controls_first(treated: Booleans) -> bool:
    """Whether no control row follows a treated one."""
    n_control = len(treated) - np.count_nonzero(treated)
    return not treated[:n_control].any()


def arm_slices(treated: Booleans) -> tuple[slice, slice]:
    """The control and the treated rows, of rows in canonical order."""
    n_control = len(treated) - int(np.count_nonzero(treated))
    return slice(0, n_control), slice(n_control, len(treated))


def place_starts(x: Floats, treated: Booleans) -> Integers:
    """The first row of each place: a run of rows with the same coordinates and arm."""
    is_new_place = np.ones(len(x), dtype=bool)
    np.not_equal(treated[1:], treated[:-1], out=is_new_place[1:])
    for column in x.T:
        is_new_place[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_new_place)


def is_lattice(x: Floats, slack: float) -> bool:
    """Whether each variable is evenly spaced: its median step is within a factor of its least."""
    steps_by_variable = [np.diff(np.unique(column)) for column in x.T]
    return all(np.median(steps) < slack * steps.min() for steps in steps_by_variable)


def distance_to_cutoff(x: Floats) -> Floats:
    if x.shape[1] == 1:
        return np.abs(x[:, 0])
    return np.linalg.norm(x, axis=1)


def distance_to_other_arm(x: Floats, treated: Booleans) -> Floats:
    """For rows in canonical order, the distance to the nearest row of the other arm."""
    control_x, treated_x = (x[arm] for arm in arm_slices(treated))
    from_control = _distance_to_nearest(control_x, targets=treated_x)
    from_treated = _distance_to_nearest(treated_x, targets=control_x)
    return np.concatenate([from_control, from_treated])


def _distance_to_nearest(points: Floats, targets: Floats) -> Floats:
    """From each point to the nearest of the sorted targets."""
    if points.shape[1] == 1:
        # With infinite ends, every point has a target on each side.
        line = np.concatenate([[-np.inf], targets[:, 0], [np.inf]])
        values = points[:, 0]
        after = np.searchsorted(line, values)
        return np.minimum(line[after] - values, values - line[after - 1])

    one_arm = np.zeros(len(targets), dtype=bool)
    distinct_targets = targets[place_starts(targets, one_arm)]
    # For points outside the tree's own region, these settings are several times quicker.
    tree = KDTree(distinct_targets, leafsize=32, balanced_tree=False, compact_nodes=False)
    distance, _ = tree.query(points)
    return distance


def spatial_order(places: Floats, is_treated: Booleans) -> Integers:
    """Each arm's places in the order of a k-d tree's leaves, which keeps close ones together."""
    order = []
    for arm in (np.flatnonzero(~is_treated), np.flatnonzero(is_treated)):
        tree = KDTree(places[arm], leafsize=2)
        order.append(arm[tree.indices])
    return np.concatenate(order)


def even_cells(x: Floats, treated: Booleans, starts: Integers, cells_per_arm: int) -> Integers:
    """Each row's cell. A cell holds neighbouring places of one arm, and adjoins the next cell."""
    is_treated = treated[starts]
    order = np.arange(len(starts)) if x.shape[1] == 1 else spatial_order(x[starts], is_treated)

    cell_of_place = np.empty(len(starts), dtype=np.intp)
    n_before = 0
    for arm in arm_slices(is_treated):
        n_places = arm.stop - arm.start
        n_cells = min(n_places, cells_per_arm)
        cell_of_place[order[arm]] = n_before + np.arange(n_places) * n_cells // n_places
        n_before += n_cells
    return np.repeat(cell_of_place, np.diff(starts, append=len(x)))
