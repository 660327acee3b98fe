"""Heaps: values of the running variable that rounding has given far more units than their due."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from sklearn_rdd._typing import Floats

# A value's baseline is the median count of so many values around it, which a few heaps do not move.
_BASELINE_VALUES = 11
# A heap exceeds this multiple of its baseline, which allows for a trend where counts are large, by
# so many Poisson standard deviations, which allows for chance where they are small.
_HEAP_RATIO = 1.2
_HEAP_SDS = 4

# A heap within so many cells of the cutoff may be units that sorted.
_CELLS_BESIDE_CUTOFF = 2
# Rounding makes heaps again and again. So among the nearest few heaps on each side, there must be
# so many in all, with one at least on each side.
_NEAREST_HEAPS = 3
_MIN_HEAPS = 4
# If heaps hold over this share of the units, too little would be left to test without them.
_MAX_SHARE_IN_HEAPS = 0.6
# A typical heap is read off so many on each side. Large and small heaps often alternate, as at
# multiples of 10 and of 5, and a pair holds one of each.
_HEAPS_FOR_TYPICAL = 2


class Heaps(NamedTuple):
    """For each value: the units to remove, and the variance that this adds to its count."""

    units: Floats
    variance: Floats


def find_heaps(values: Floats, counts: Floats, cell_width: float) -> Heaps:
    """For sorted distinct values, measured from the cutoff, and the units at each.

    Rounding heaps units on both sides of the cutoff. A heap beside the cutoff is put down to it
    only as far as the heaps around are as large, since the rest may be sorting.
    """
    excess = _excess_over_baseline(counts)
    is_beside_cutoff = np.abs(values) < _CELLS_BESIDE_CUTOFF * cell_width

    is_other_heap = (excess > 0) & ~is_beside_cutoff
    below = excess[is_other_heap & (values < 0)][-_NEAREST_HEAPS:]
    above = excess[is_other_heap & (values > 0)][:_NEAREST_HEAPS]

    is_on_both_sides = len(below) > 0 and len(above) > 0
    is_repeated = len(below) + len(above) >= _MIN_HEAPS
    leaves_enough = excess.sum() <= _MAX_SHARE_IN_HEAPS * counts.sum()
    if not (is_on_both_sides and is_repeated and leaves_enough):
        return Heaps(units=np.zeros(len(values)), variance=np.zeros(len(values)))

    typical_heap = (below[-_HEAPS_FOR_TYPICAL:].max() + above[:_HEAPS_FOR_TYPICAL].max()) / 2
    removed = np.where(is_beside_cutoff, np.minimum(excess, typical_heap), excess)

    # Beside the cutoff, what is left is the heap less an estimate of it. Each is taken to vary as
    # a Poisson count does.
    variance = np.where(is_beside_cutoff, 2 * removed, 0.0)
    return Heaps(removed, variance)


def _excess_over_baseline(counts: Floats) -> Floats:
    """The extra units at values that far outnumber their neighbours, and 0 elsewhere."""
    baseline = median_filter(counts, _BASELINE_VALUES, mode="mirror")
    poisson_sd = np.sqrt(baseline)
    is_heap = counts > _HEAP_RATIO * baseline + _HEAP_SDS * poisson_sd
    return np.where(is_heap, counts - baseline, 0.0)
