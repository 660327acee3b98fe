"""Standard units, in which one grid of lengths and amplitudes serves any data.

Distances are divided by their 90th percentile, and the outcome is scaled so that the precisions
of the cell means add up to 1.
"""

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.bounds.process.cells import CellMeans, Cells
from sklearn_rdd.data.sample import Sample

# The unit of distance. Unlike the largest distance, it is not set by a long tail.
_FAR_QUANTILE = 0.9
# Makes the weighted quantile take the upper of two candidates, as the unweighted one does.
_TO_UPPER_CANDIDATE = 1e-12
# A unit need not be exact, so it is read off at most so many rows.
_MAX_ROWS_FOR_UNIT = 20_000

# What rounding may leave of an exact plane: these shares of the outcome's change across the arm,
# and of the outcome itself, whose digits limit those of the change.
_ROUNDING_OF_CHANGE = 1e-9
_ROUNDING_OF_OUTCOME = 1e-14
# Noise is the root of a difference of squares, which magnifies rounding error. So it must be this
# many times larger than a departure from the plane, to count as real.
_NOISE_MARGIN = 100

# Means without noise would be too precise for the grid of amplitudes. So a mean's standard error
# is at least this share of the largest departure from a plane,
_MIN_SHARE_OF_DEPARTURE = 1e-5
# and its variance at least this share of a typical cell's.
_MIN_SHARE_OF_TYPICAL = 1e-4


def distance_unit(sample: Sample) -> float:
    """A high quantile of the distances. It is weighted, so cell means and their rows share it."""
    assert sample.distance is not None
    stride = 1 + len(sample.distance) // _MAX_ROWS_FOR_UNIT
    distance = sample.distance[::stride]

    if sample.is_weighted:
        far = np.quantile(
            distance,
            _FAR_QUANTILE + _TO_UPPER_CANDIDATE,
            weights=sample.weight[::stride],
            method="inverted_cdf",
        )
    else:
        rank = int(_FAR_QUANTILE * len(distance))
        far = np.partition(distance, rank)[rank]

    if far == 0:
        # Nearly all rows are at the cutoff itself.
        return float(sample.distance.max())
    return float(far)


def standardise(means: CellMeans, x_unit: float) -> tuple[Cells, float]:
    """The cells in standard units, and the unit of their outcome.

    An arm that is exactly a plane is left out: it has no curvature, and no noise to hide any.
    """
    positions, is_real = _stack_arms(means.arms)
    x = means.x[positions] / x_unit
    variance = means.variance[positions]

    # Each arm has a free intercept, so measuring from its first cell changes only the rounding.
    first_y = means.y[positions[:, 0]]
    y = means.y[positions] - first_y[:, None]

    departure = _departure_from_plane(x, y)
    largest_sd = np.sqrt(variance.max(axis=1))
    rounding = _ROUNDING_OF_CHANGE * np.abs(y).max(axis=1) + _ROUNDING_OF_OUTCOME * np.abs(first_y)
    is_kept = np.maximum(departure, largest_sd / _NOISE_MARGIN) > rounding

    variance = np.maximum(variance, _variance_floor(variance, departure))
    precision = np.where(is_real, 1 / variance, 0.0)[is_kept]

    # With no arm left the sum is 0, and any unit will do.
    total_precision = precision.sum() or 1.0
    cells = Cells(
        x=x[is_kept],
        y=y[is_kept] * total_precision**0.5,
        precision=precision / total_precision,
    )
    return cells, float(total_precision**-0.5)


def _stack_arms(arms: tuple[slice, slice]) -> tuple[Integers, Booleans]:
    """The positions of the cells by arm and cell, and which of them are not padding.

    The shorter arm is padded by repeating its last cell.
    """
    first = np.array([[arm.start] for arm in arms])
    last = np.array([[arm.stop - 1] for arm in arms])
    longest = max(arm.stop - arm.start for arm in arms)

    positions = first + np.arange(longest)
    return np.minimum(positions, last), positions <= last


def _departure_from_plane(x: Floats, y: Floats) -> Floats:
    """Each arm's largest residual from a least-squares plane; x is (arm, cell, variable)."""
    constant = np.ones_like(x[..., :1])
    plane_basis = np.linalg.qr(np.concatenate([constant, x], axis=2)).Q

    fitted = plane_basis @ (plane_basis.mT @ y[..., None])
    return np.abs(y - fitted[..., 0]).max(axis=1)


def _variance_floor(variance: Floats, departure: Floats) -> float:
    """The least variance that a cell mean is given. It is never 0."""
    middle = variance.shape[1] // 2
    median_by_arm = np.sort(variance)[:, middle]

    floor = max(
        (_MIN_SHARE_OF_DEPARTURE * departure.max()) ** 2,
        _MIN_SHARE_OF_TYPICAL * median_by_arm.max(),
    )
    if floor > 0:
        return floor

    # The means lie exactly on planes, and most of them have no noise.
    return variance.max() or 1.0
