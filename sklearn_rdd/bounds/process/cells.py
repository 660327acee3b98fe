"""Rows reduced to cells: each a mean outcome, with a variance that is then taken as known."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.bounds.process.moments import cell_moments, cell_rows
from sklearn_rdd.bounds.process.noise import (
    known_variances,
    noise_of_clusters,
    noise_of_rows,
    pooled_variances,
)
from sklearn_rdd.data.geometry import arm_slices
from sklearn_rdd.data.sample import Sample


@dataclass(frozen=True)
class CellMeans:
    """The cells in the data's own units, controls first."""

    # The mean position, of shape (n_cells, n_variables), and the mean outcome with its variance.
    x: Floats
    y: Floats
    variance: Floats
    # The control cells and the treated cells.
    arms: tuple[slice, slice]


@dataclass(frozen=True)
class Cells:
    """The cells in standard units, with the arms stacked so that one operation serves both.

    The shorter arm is padded with cells of no precision. An arm that is exactly a plane is absent.
    """

    # Shape (arm, cell, variable).
    x: Floats
    # Both of shape (arm, cell).
    y: Floats
    precision: Floats

    @property
    def n_arms(self) -> int:
        return len(self.y)


def cell_means(sample: Sample, starts: Integers) -> CellMeans:
    """The position, the mean outcome and its variance, for the runs of rows from these starts."""
    is_clustered = sample.clusters is not None
    if is_clustered:
        sample, starts = _merge_clusters(sample, starts)

    rows = cell_rows(sample, starts)
    moments = cell_moments(rows, sample.weight if sample.is_weighted else None)
    means = rows.origins + moments.means
    x = means[:-1].T
    y = means[-1]
    arms = arm_slices(sample.treated[starts])

    if sample.noise_variance is not None:
        variance = known_variances(sample, rows, moments)
    elif is_clustered:
        variance = pooled_variances(noise_of_clusters(sample, rows, moments), x, y, arms)
    else:
        variance = pooled_variances(noise_of_rows(sample, rows, moments), x, y, arms)
    return CellMeans(x, y, variance, arms)


def _merge_clusters(sample: Sample, starts: Integers) -> tuple[Sample, Integers]:
    """One row for each cluster's part of each cell, and the first such row of each cell.

    The merged rows of a cell are independent, as the estimate of its noise needs. They have no
    known noise, since that of single rows leaves out what a cluster shares.
    """
    assert sample.clusters is not None
    n_rows = len(sample.y)
    cells = np.arange(len(starts))
    cell_of_row = np.repeat(cells, np.diff(starts, append=n_rows))
    _, cluster_of_row = np.unique(sample.clusters, return_inverse=True)

    # There are at most n_rows clusters, so this key sorts by cell and then by cluster.
    key = cell_of_row * n_rows + cluster_of_row
    _, first_rows, part_of_row = np.unique(key, return_index=True, return_inverse=True)
    part_weight = np.bincount(part_of_row, sample.weight).astype(float)

    def part_means(values: Floats) -> Floats:
        # Measured from a part's first row, equal values have exactly that value as their mean.
        origins = values[first_rows]
        offsets = values - origins[part_of_row]
        return origins + np.bincount(part_of_row, sample.weight * offsets) / part_weight

    merged = Sample(
        x=np.column_stack([part_means(column) for column in sample.x.T]),
        y=part_means(sample.y),
        treated=sample.treated[first_rows],
        weight=part_weight,
    )
    return merged, np.searchsorted(cell_of_row[first_rows], cells)
