"""Weighted means and sums of squares within each cell, for all cells at once."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.sample import Sample

# A running variable with under this share of its scatter left by the earlier ones is collinear
# with them in that cell, and gets no slope.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class CellRows:
    """The running variables and then the outcome, each measured from its cell's first row.

    Measured so, the sums of squares keep their digits however far the data are from 0.
    """

    # Shape (n_variables + 1, n_cells): the values in each cell's first row.
    origins: Floats
    # Shape (n_variables + 1, n_rows).
    offsets: Floats
    # Each cell's first row, and its number of rows.
    starts: Integers
    counts: Integers


@dataclass(frozen=True)
class CellMoments:
    """Moments of the offsets v within each cell, under some weights w."""

    # Σ w, by cell.
    total_weight: Floats
    # Σ w v / Σ w, of shape (n_variables + 1, n_cells).
    means: Floats
    # Σ w (v - mean) (v - mean)ᵀ, of shape (n_cells, n_variables + 1, n_variables + 1).
    scatter: Floats


def cell_rows(sample: Sample, starts: Integers) -> CellRows:
    """For rows that are grouped by cell, with the cells beginning at these starts."""
    stops = np.concatenate([starts[1:], [len(sample.y)]])
    counts = stops - starts
    origins = np.concatenate([sample.x[starts].T, [sample.y[starts]]])

    # Subtracting in place spares a second array as large as the data.
    offsets = np.repeat(origins, counts, axis=1)
    np.subtract(sample.x.T, offsets[:-1], out=offsets[:-1])
    np.subtract(sample.y, offsets[-1], out=offsets[-1])
    return CellRows(origins, offsets, starts, counts)


def cell_moments(rows: CellRows, weight: Floats | None) -> CellMoments:
    """A weight of None is 1 for every row."""
    if weight is None:
        weighted = rows.offsets
        total_weight = rows.counts.astype(float)
    else:
        weighted = rows.offsets * weight
        total_weight = np.add.reduceat(weight, rows.starts)
    sums = np.add.reduceat(weighted, rows.starts, axis=1)

    # scatter = Σ w v vᵀ - (Σ w v) (Σ w v)ᵀ / Σ w
    n_columns = len(rows.offsets)
    scatter = np.empty((len(rows.starts), n_columns, n_columns))
    for i in range(n_columns):
        for j in range(i + 1):
            products = np.add.reduceat(weighted[i] * rows.offsets[j], rows.starts)
            scatter[:, i, j] = products - sums[i] * sums[j] / total_weight
            scatter[:, j, i] = scatter[:, i, j]

    return CellMoments(total_weight, sums / total_weight, scatter)


def residual_squares(scatter: Floats) -> tuple[Floats, Integers]:
    """The outcome's sum of squares around each cell's own plane, and that plane's count of slopes.

    Regressing the other columns on the first leaves them the scatter

        S[1:, 1:] - S[1:, 0] S[0, 1:] / S[0, 0].

    Once each running variable has been taken out like this, only the outcome's is left.
    """
    n_cells, n_columns, _ = scatter.shape
    initial_squares = np.diagonal(scatter, axis1=1, axis2=2)
    n_slopes = np.zeros(n_cells, dtype=np.intp)

    for variable in range(n_columns - 1):
        squares = scatter[:, 0, 0]
        products = scatter[:, 0, 1:]
        varies = squares > _COLLINEAR * initial_squares[:, variable]
        n_slopes[varies] += 1

        inverse_squares = np.divide(1, squares, where=varies, out=np.zeros(n_cells))
        slopes = products * inverse_squares[:, None]
        scatter = scatter[:, 1:, 1:] - slopes[:, :, None] * products[:, None, :]

    # Rounding can leave an exact fit slightly below 0.
    return scatter[:, 0, 0].clip(min=0), n_slopes
