"""Whether a running variable takes only evenly spaced values, as marks and dates do."""

from typing import NamedTuple

import numpy as np

from sklearn_rdd._typing import Floats

# Rounding error can split one value in two. A gap under this share of an ordinary gap is such a
# split. The upper quartile stands for an ordinary gap, since half of all gaps may be splits.
_SPLIT_SHARE = 1e-6
_ORDINARY_QUANTILE = 0.75
# A gap up to this multiple of the least is nearer to one step than to two.
_SINGLE_STEP_RATIO = 1.5
# A gap is whole if it is within this many steps of a whole number, as months of 28 to 31 days are.
_WHOLE_TOLERANCE = 0.15
# This share of the gaps must be whole, which allows for a few stray values.
_MIN_SHARE_WHOLE = 0.95
# If the median gap is over so many steps, the lattice is so empty as to be continuous.
_MAX_MEDIAN_STEPS = 1000


class Lattice(NamedTuple):
    step: float
    # Each value's whole number of steps from the least.
    positions: Floats


def find_lattice(values: Floats) -> Lattice | None:
    """The lattice on which these sorted distinct values nearly lie, or None if there is none."""
    gaps = np.diff(values)
    real_gaps = gaps[gaps > _SPLIT_SHARE * np.quantile(gaps, _ORDINARY_QUANTILE)]
    single_steps = real_gaps[real_gaps <= _SINGLE_STEP_RATIO * real_gaps.min()]

    gaps_in_steps = gaps / np.median(single_steps)
    whole_steps = np.rint(gaps_in_steps)
    is_whole = np.abs(gaps_in_steps - whole_steps) < _WHOLE_TOLERANCE
    if np.mean(is_whole) < _MIN_SHARE_WHOLE or np.median(gaps_in_steps) > _MAX_MEDIAN_STEPS:
        return None

    # The mean step over the whole range, so that uneven steps do not add up to a drift.
    positions = np.append(0, np.cumsum(whole_steps))
    return Lattice(step=float(np.ptp(values) / positions[-1]), positions=positions)
