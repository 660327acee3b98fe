"""The noise of cells that an engine has summed, and the covariates' part in it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtri, stdtrit

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.engine.cells import Cells
from sklearn_rdd.data.engine.reading import CellObservations
from sklearn_rdd.inference.blocks import GAPS_PER_INDEPENDENT
from sklearn_rdd.inference.noise import n_rows_near_boundary

# A cell's own scatter is averaged with that of the cells around it, as if those had so many
# degrees of freedom. The whole arm's would lengthen intervals where the noise changes along it.
_PRIOR_DEGREES = 30
_CELLS_AROUND = 61
# A cell of fewer rows says little by itself, so its gap to its neighbours counts too.
_THIN = 3
# The cells near the boundary are at least so many in an arm, if it has them: enough for lines.
_MIN_NEAR_CELLS = 8
# That of a 95% interval.
_UPPER_QUANTILE = 0.975


class _Evidence(NamedTuple):
    """For each cell: a scatter, and what divides it to give the covariance of one row."""

    scatter: Floats
    divisor: Floats


def row_covariances(observations: CellObservations) -> Floats:
    """In each cell, the covariance of one row's variables. Shape (cells, variables, variables)."""
    sums = observations.sums
    covariances = np.empty_like(sums.scatter)
    for arm in observations.arms:
        covariances[arm] = _covariances_in_arm(sums.take(arm))
    return covariances


def near_cells(observations: CellObservations) -> Integers:
    """In each arm, the cells of about as many rows as optimal weights use."""
    near = []
    for arm in observations.arms:
        by_distance = arm.start + np.argsort(observations.distance[arm])
        n_within = np.cumsum(observations.sums.n_rows[by_distance])
        n_cells = 1 + np.searchsorted(n_within, n_rows_near_boundary(int(n_within[-1])))
        near.append(np.sort(by_distance[: max(n_cells, _MIN_NEAR_CELLS)]))
    return np.concatenate(near)


def square_roots(covariances: Floats) -> Floats:
    """R with R R′ = each matrix, less any negative variance that rounding has left."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))[..., None]
    eigenvalues, eigenvectors = np.linalg.eigh(covariances / scale / scale.mT)
    return scale * eigenvectors * np.sqrt(eigenvalues.clip(min=0))[..., None, :]


def _covariances_in_arm(cells: Cells) -> Floats:
    # The scatter Σ w² (v − v̄)² is about Σ w² (1 − concentration) times a row's variance.
    within = _Evidence(cells.scatter, cells.squared_weight * (1 - cells.concentration).clip(min=0))
    between = _gaps_of_thin_cells(cells)

    window = np.ones(_CELLS_AROUND)
    scatter_around = convolve1d(within.scatter + between.scatter, window, axis=0, mode="constant")
    divisor_around = convolve1d(within.divisor + between.divisor, window, mode="constant")
    if not (divisor_around > 0).all():
        raise ValueError("An arm has too few rows to estimate its noise. Pass noise_variance.")
    allowance = _allowance_for_few_rows(cells, within.divisor + between.divisor, window)
    around = scatter_around * (allowance / divisor_around)[:, None, None]

    # A cell's own scatter, over its divisor, has 1 / concentration − 1 degrees of freedom.
    own_degrees = (1 / cells.concentration - 1)[:, None, None]
    own_times_degrees = cells.scatter / (cells.squared_weight * cells.concentration)[:, None, None]
    return (own_times_degrees + _PRIOR_DEGREES * around) / (own_degrees + _PRIOR_DEGREES)


def _allowance_for_few_rows(cells: Cells, divisor: Floats, window: Floats) -> Floats:
    """A variance from few rows, or from a few heavy ones, is enlarged as Student's t would."""
    cell_degrees = np.maximum(1 / cells.concentration - 1, 1 / GAPS_PER_INDEPENDENT)
    share = divisor / divisor.max()
    total = convolve1d(share, window, mode="constant")
    squares = convolve1d(share**2 / cell_degrees, window, mode="constant")

    # Satterthwaite's degrees of freedom. The other arm brings about as many again.
    degrees = 2 * total**2 / squares
    return (stdtrit(degrees, _UPPER_QUANTILE) / ndtri(_UPPER_QUANTILE)) ** 2


def _gaps_of_thin_cells(cells: Cells) -> _Evidence:
    """A thin cell's mean less the line through its two neighbours, which cancels the trend."""
    scatter = np.zeros_like(cells.scatter)
    divisor = np.zeros(len(cells))
    thin = 1 + np.flatnonzero(cells.n_rows[1:-1] < _THIN)

    # Shape (thin cells, 3): the left neighbour, the cell and the right neighbour.
    members = thin[:, None] + np.array([-1, 0, 1])
    left, middle, right = cells.x[members].T
    right_share = (middle - left) / (right - left)
    contrast = np.column_stack([1 - right_share, -np.ones(len(thin)), right_share])

    gaps = (contrast[:, :, None] * cells.means[members]).sum(axis=1)
    per_row_variance = (contrast**2 * cells.concentration[members]).sum(axis=1)
    divisor[thin] = cells.squared_weight[thin] / GAPS_PER_INDEPENDENT
    scatter[thin] = gaps[:, :, None] * gaps[:, None, :]
    scatter[thin] *= (divisor[thin] / per_row_variance)[:, None, None]
    return _Evidence(scatter, divisor)
