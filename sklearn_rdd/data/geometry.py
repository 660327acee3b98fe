"""Order, ties and distances among the rows."""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats, Integers


def canonical_order(x: Floats, treated: Booleans) -> Integers:
    """Controls first, each arm by its coordinates, so that tied rows are adjacent."""
    order = argsort(x[:, 0])
    if x.shape[1] > 1 and not np.diff(x[order, 0]).all():
        order = np.lexsort(x.T[::-1])
    is_treated = treated[order]
    if is_sorted(is_treated):
        return order
    return np.concatenate([order[~is_treated], order[is_treated]])


def argsort(values: Floats) -> Integers:
    """NumPy sorts integers far faster than it argsorts, so each value carries its own position."""
    if len(values) < 2000:
        return np.argsort(values)
    n_bits, bits = len(values).bit_length(), np.ascontiguousarray(values).view(np.int64)
    # With the other bits of negative numbers flipped, floats are in the order of their integers.
    keys = bits >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= bits
    keys &= -1 << n_bits
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & ((1 << n_bits) - 1)
    # The positions took the place of the last digits, so near ties need another look.
    keys >>= n_bits
    is_near = np.append(keys[1:] == keys[:-1], False)
    is_near[1:] |= is_near[:-1]
    del keys
    close = values[order[is_near]]
    if (close[1:] < close[:-1]).any():
        order[is_near] = order[is_near][np.argsort(close, kind="stable")]
    return order


def is_sorted(treated: Booleans) -> bool:
    """Whether no control row follows a treated one."""
    return not treated[: len(treated) - np.count_nonzero(treated)].any()


def arm_slices(treated: Booleans) -> tuple[slice, slice]:
    """The control and the treated rows, of rows in canonical order."""
    n_control = len(treated) - int(np.count_nonzero(treated))
    return slice(0, n_control), slice(n_control, len(treated))


def place_starts(x: Floats, treated: Booleans) -> Integers:
    """The first row of each place: a run of rows with the same coordinates and arm."""
    is_new = np.ones(len(x), dtype=bool)
    np.not_equal(treated[1:], treated[:-1], out=is_new[1:])
    for column in x.T:
        is_new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_new)


def distance_to_cutoff(x: Floats) -> Floats:
    return np.abs(x[:, 0]) if x.shape[1] == 1 else np.linalg.norm(x, axis=1)


def distance_to_other_arm(x: Floats, treated: Booleans) -> Floats:
    control, treat = (x[arm] for arm in arm_slices(treated))
    return np.concatenate([_distance_to(treat, control), _distance_to(control, treat)])


def _distance_to(targets: Floats, points: Floats) -> Floats:
    if points.shape[1] == 1:
        line = np.concatenate([[-np.inf], targets[:, 0], [np.inf]])
        after = np.searchsorted(line, points[:, 0])
        return np.minimum(line[after] - points[:, 0], points[:, 0] - line[after - 1])
    distinct = targets[place_starts(targets, np.zeros(len(targets), dtype=bool))]
    # For points outside the tree's own region, these settings are several times quicker.
    return KDTree(distinct, leafsize=32, balanced_tree=False, compact_nodes=False).query(points)[0]
