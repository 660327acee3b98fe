"""Rows reduced to cells: each a mean outcome with a known variance."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.sample import Sample

# A cell's own noise is averaged with the arm's, as if that had so many degrees of freedom.
_POOLING = 30


@dataclass(frozen=True)
class Cells:
    """Indexed by arm and cell. The shorter arm is padded with cells of no precision."""

    x: Floats
    y: Floats
    precision: Floats


def summarise(sample: Sample, starts: Integers) -> tuple[Floats, Floats, Floats]:
    """The position, mean outcome and its variance for the runs of rows from these starts."""
    is_clustered = sample.clusters is not None
    if is_clustered:
        sample, starts = _merge_clusters(sample, starts)
    counts = np.concatenate([starts[1:], [len(sample.y)]]) - starts
    # Measured from each cell's first row, the sums of squares below keep their digits.
    firsts = np.concatenate([sample.x[starts].T, [sample.y[starts]]])
    own = np.repeat(firsts, counts, axis=1)
    np.subtract(sample.x.T, own[:-1], out=own[:-1])
    np.subtract(sample.y, own[-1], out=own[-1])
    weight = None if sample.weight.strides == (0,) else sample.weight
    total, means, scatter = _moments(own, weight, starts, counts)
    x, y = (firsts + means)[:-1].T, firsts[-1] + means[-1]
    if sample.noise_variance is not None:
        spread = sample.noise_variance * (1 / sample.weight if weight is None else weight)
        return x, y, np.add.reduceat(spread, starts) / total**2

    # A cell mean's variance is its noise times the factor.
    factor, size = 1 / total, counts.astype(float)
    if weight is not None and is_clustered:
        # However a cluster's noise falls with its size, this gives a weighted mean its variance.
        scatter, size = _moments(own, weight**2, starts, counts)[2], total
    elif weight is not None and not sample.are_precisions:
        scatter = _moments(own, None, starts, counts)[2]
        factor = np.add.reduceat(weight**2, starts) / total**2
    squares, rank = _around_planes(scatter)
    squares, freedom = squares * counts / size, np.maximum(counts - 1 - rank, 0)
    split = np.count_nonzero(~sample.treated[starts])
    for arm in slice(0, split), slice(split, None):
        n_free, pooled = freedom[arm].sum(), squares[arm].sum()
        if n_free < _POOLING:
            # Cells of a row or two say little of their noise, but the steps between them do.
            pooled += (_POOLING - n_free) * _noise_between(x[arm], y[arm], factor[arm])
        squares[arm] += _POOLING * pooled / max(n_free, _POOLING)
    return x, y, factor * squares / (freedom + _POOLING)


def _moments(
    own: Floats, weight: Floats | None, starts: Integers, counts: Integers
) -> tuple[Floats, Floats, Floats]:
    """Each cell's total weight, its means, and the scatter around them."""
    weighted = own if weight is None else own * weight
    total = counts.astype(float) if weight is None else np.add.reduceat(weight, starts)
    sums = np.add.reduceat(weighted, starts, axis=1)
    scatter = -(sums.T[:, :, None] * sums.T[:, None, :]) / total[:, None, None]
    for i, row in enumerate(weighted):
        for j in range(i + 1):
            scatter[:, j, i] = scatter[:, i, j] = scatter[:, i, j] + np.add.reduceat(
                row * own[j], starts
            )
    return total, sums / total, scatter


def _around_planes(scatter: Floats) -> tuple[Floats, Integers]:
    """The outcome's sum of squares around each cell's own plane, and that plane's rank."""
    rank, sizes = np.zeros(len(scatter), dtype=np.intp), np.einsum("cii->ic", scatter)
    for size in sizes[:-1]:
        pivot, rest = scatter[:, 0, 0], scatter[:, 0, 1:]
        varies = pivot > 1e-10 * size
        slopes = rest * np.divide(1, pivot, where=varies, out=np.zeros(len(pivot)))[:, None]
        scatter, rank = scatter[:, 1:, 1:] - slopes[:, :, None] * rest[:, None, :], rank + varies
    return scatter[:, 0, 0].clip(min=0), rank


def _noise_between(x: Floats, y: Floats, factor: Floats) -> float:
    """From each cell's gap to the line or plane through those nearest it."""
    size = min(len(y), 2 * x.shape[1] + 1)
    # Leaning to one side breaks ties on a lattice in the same way at any scale.
    members = KDTree(x).query(
        x + 1e-7 * np.ptp(x, axis=0) * np.e ** -np.arange(x.shape[1]), k=size
    )[1]
    offsets = x[members] - x[:, None]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True).clip(min=1e-300)
    planes = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=2)
    contrasts = np.linalg.svd(planes)[0][:, :, x.shape[1] + 1 :].mT
    gaps = (contrasts @ (y[members] - y[:, None])[..., None]) ** 2
    return float(
        np.mean(gaps.sum(axis=1) / (contrasts**2 @ factor[members][..., None]).sum(axis=1))
    )


def _merge_clusters(sample: Sample, starts: Integers) -> tuple[Sample, Integers]:
    """One row for each cluster's part of each cell."""
    assert sample.clusters is not None
    cell = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(sample.y)))
    labels = np.unique(sample.clusters, return_inverse=True)[1]
    _, first, unit = np.unique(cell * len(cell) + labels, return_index=True, return_inverse=True)
    weight = np.bincount(unit, sample.weight)
    *x, y = (
        values[first] + np.bincount(unit, sample.weight * (values - values[first][unit])) / weight
        for values in (*sample.x.T, sample.y)
    )
    merged = Sample(np.column_stack(x), y, sample.treated[first], weight.astype(float))
    return merged, np.searchsorted(cell[first], np.arange(len(starts)))
