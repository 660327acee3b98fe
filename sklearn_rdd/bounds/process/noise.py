"""The variance of each cell's mean outcome.

Unless the noise is known, that variance is written as

    σ² × factor,

where the factor comes from the sample weights w, and the noise σ² is estimated from the residuals
e around the cell's own plane. The plane keeps a steep trend from passing for noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.bounds.process.moments import CellMoments, CellRows, cell_moments, residual_squares
from sklearn_rdd.data.sample import Sample

# A cell's own noise is averaged with the arm's, as if that had so many degrees of freedom. Small
# cells then borrow from the arm, and large ones may differ from it.
_POOLING = 30
# The search for neighbours starts this share of the range to one side of a cell: far more than
# rounding error, and far less than the usual gap between cells.
_TIE_BREAK = 1e-7
# Keeps a division defined when all neighbours coincide.
_TINY = 1e-300


@dataclass(frozen=True)
class CellNoise:
    """What each cell's own rows say: squares / degrees_of_freedom estimates its σ²."""

    squares: Floats
    degrees_of_freedom: Integers
    # The variance of the cell's mean when σ² is 1.
    factor: Floats


def known_variances(sample: Sample, rows: CellRows, moments: CellMoments) -> Floats:
    """A row has the variance σ² / w, so a weighted mean has Σ w σ² / (Σ w)²."""
    assert sample.noise_variance is not None
    weighted_noise = sample.noise_variance * sample.weight
    return np.add.reduceat(weighted_noise, rows.starts) / moments.total_weight**2


def noise_of_rows(sample: Sample, rows: CellRows, moments: CellMoments) -> CellNoise:
    """For independent rows. `moments` are those under the sample weights."""
    if sample.is_weighted and not sample.are_precisions:
        # Under sampling weights each row has the variance σ²:
        #     squares = Σ e²,    factor = Σ w² / (Σ w)².
        scatter = cell_moments(rows, None).scatter
        factor = np.add.reduceat(sample.weight**2, rows.starts) / moments.total_weight**2
    else:
        # Under precisions a row has the variance σ² / w:
        #     squares = Σ w e²,    factor = 1 / Σ w.
        scatter = moments.scatter
        factor = 1 / moments.total_weight

    return _cell_noise(scatter, rows.counts, divisor=rows.counts, factor=factor)


def noise_of_clusters(sample: Sample, rows: CellRows, moments: CellMoments) -> CellNoise:
    """For rows that each stand for a cluster. `moments` are those under the sample weights.

    However a cluster's noise falls with its size, the weighted mean of n clusters has about the
    variance (n / degrees of freedom) Σ w² e² / (Σ w)². So

        squares = n Σ w² e² / Σ w,    factor = 1 / Σ w.
    """
    scatter = cell_moments(rows, sample.weight**2).scatter
    factor = 1 / moments.total_weight
    return _cell_noise(scatter, rows.counts, divisor=moments.total_weight, factor=factor)


def _cell_noise(
    scatter: Floats, counts: Integers, divisor: Floats | Integers, factor: Floats
) -> CellNoise:
    """A cell of n rows has squares = n × mean square, with mean square = residual sum / divisor."""
    residual_sum, n_slopes = residual_squares(scatter)
    squares = counts * residual_sum / divisor

    # The cell's plane uses up one for its intercept, and one for each slope.
    degrees_of_freedom = np.maximum(counts - 1 - n_slopes, 0)
    return CellNoise(squares, degrees_of_freedom, factor)


def pooled_variances(noise: CellNoise, x: Floats, y: Floats, arms: tuple[slice, slice]) -> Floats:
    """The variances of the cell means y at x, with each cell's noise shrunk to that of its arm.

    With m degrees of freedom borrowed from the arm, a cell's noise is

        σ² = (squares + m σ²_arm) / (degrees of freedom + m).
    """
    squares = noise.squares.copy()

    for arm in arms:
        arm_squares = noise.squares[arm].sum()
        arm_degrees_of_freedom = noise.degrees_of_freedom[arm].sum()
        if arm_degrees_of_freedom < _POOLING:
            # Cells of a row or two say little of their noise, but the steps between them do.
            # These supply the degrees of freedom that the arm lacks.
            n_lacking = _POOLING - arm_degrees_of_freedom
            arm_squares += n_lacking * _noise_between_cells(x[arm], y[arm], noise.factor[arm])
            arm_degrees_of_freedom = _POOLING
        squares[arm] += _POOLING * arm_squares / arm_degrees_of_freedom

    return noise.factor * squares / (noise.degrees_of_freedom + _POOLING)


def _noise_between_cells(x: Floats, y: Floats, factor: Floats) -> float:
    """An arm's σ², from how far the cell means lie from the plane through those nearest them.

    Take contrasts c among a cell and its neighbours that are 0 for every plane, as the second
    difference is on a line. If the mean is nearly a plane there,

        E (Σ c y)² = σ² Σ c² factor.

    Each cell gives the ratio of the two sums, and the estimate is their mean.
    """
    neighbours = _neighbours(x)
    contrasts = _contrasts_free_of_planes(x[neighbours] - x[:, None])
    steps = y[neighbours] - y[:, None]

    # Both of shape (cell, contrast, 1).
    squares = (contrasts @ steps[..., None]) ** 2
    expected_at_unit_noise = contrasts**2 @ factor[neighbours][..., None]

    noise_by_cell = squares.sum(axis=1) / expected_at_unit_noise.sum(axis=1)
    return float(np.mean(noise_by_cell))


def _neighbours(x: Floats) -> Integers:
    """For each cell, itself and the nearest others: two for each running variable."""
    n_cells, n_variables = x.shape
    n_neighbours = min(n_cells, 2 * n_variables + 1)

    # Leaning to one side breaks ties on a lattice in the same way at any scale. The direction
    # (1, 1/e, 1/e², ...) is parallel to no diagonal of the lattice.
    direction = np.exp(-np.arange(n_variables))
    lean = _TIE_BREAK * np.ptp(x, axis=0) * direction
    _, neighbours = KDTree(x).query(x + lean, k=n_neighbours)
    return neighbours


def _contrasts_free_of_planes(offsets: Floats) -> Floats:
    """Orthonormal contrasts among each cell's neighbours that are 0 for every plane.

    The offsets have the shape (cell, neighbour, variable); the result (cell, contrast, neighbour).
    """
    # Scaled to the size of the constant, so that the decomposition is accurate in any units.
    largest_offset = np.abs(offsets).max(axis=(1, 2), keepdims=True)
    scaled = offsets / largest_offset.clip(min=_TINY)
    constant = np.ones_like(scaled[..., :1])
    plane_features = np.concatenate([constant, scaled], axis=2)

    # The first left singular vectors span the planes, and the rest are orthogonal to them.
    n_coefficients = plane_features.shape[2]
    left_vectors = np.linalg.svd(plane_features).U
    return left_vectors[:, :, n_coefficients:].mT
