"""One running variable as counts in equal cells, with an edge at the cutoff."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from sklearn_rdd._typing import Booleans, Floats, Integers

_ROWS_PER_CELL = 20
_MAX_CELLS = 400
# An arm that can fill them gets at least so many cells, and one that cannot have 3 is refused.
_FEW_CELLS = 8


@dataclass(frozen=True)
class Histogram:
    # The cells' centres, in order, measured from `edge`; which is measured from the cutoff.
    centres: Floats
    counts: Floats
    width: float
    edge: float
    # Each row's cell, or -1; and its count, less its part of any heap.
    cell: Integers
    kept: Floats
    # The variance that an uncertain heap at the cutoff adds to each count.
    doubt: Floats


def histogram(x: Floats, is_above: Booleans, counts: Floats, holds_cutoff: bool) -> Histogram:
    """`holds_cutoff` says whether a value at the cutoff would be on its upper side."""
    values, value = np.unique(x, return_inverse=True)
    step, edge, distance = 0.0, 0.0, np.abs(x)
    if (lattice := _lattice(values)) is not None:
        step, ranks = lattice
        cutoff = np.interp(0, values, ranks)
        first = np.ceil(cutoff - 1e-3) if holds_cutoff else np.floor(cutoff + 1e-3) + 1
        first = np.clip(first, ranks[value[~is_above]].max() + 1, ranks[value[is_above]].min())
        edge, distance = (first - 0.5 - cutoff) * step, np.abs(ranks[value] - first + 0.5) * step

    def quantile(of: Floats, share: float) -> float:
        return float(np.quantile(of, share, weights=counts, method="inverted_cdf"))

    signed, total = np.where(is_above, distance, -distance), counts.sum()
    extents = np.array([-quantile(signed, 0.01), quantile(signed, 0.99)])
    if extents.min() <= 0:
        # An arm with under 1% of the rows is all needed.
        extents = np.where(extents > 0, extents, [-signed.min(), signed.max()])
    n_near = min(max(100, total**0.6), total / 2)
    width = _ROWS_PER_CELL * 2 * quantile(distance, n_near / total) / n_near
    width = min(max(width, quantile(distance, 0.5) / 100), extents.min() / _FEW_CELLS)
    if step:
        # Whole steps only, or cells would hold different numbers of values.
        width = step * max(1, int(width / step))
        # The last value may gather all beyond it, and is left out if it can be spared.
        extents = extents + np.where(extents > _FEW_CELLS * step, -0.25, 0.75) * step
    if width == 0:
        raise ValueError("density_test needs the rows of each arm to have several values.")
    sizes = (extents / width + 1e-9).astype(int)
    below, above = np.minimum(sizes, min(_MAX_CELLS, 3 * sizes.min()))
    rank = np.minimum(distance / width, _MAX_CELLS + 1).astype(np.intp)
    cell = np.where(is_above, below + rank, below - 1 - rank)
    cell[(cell < 0) | (cell >= below + above)] = -1
    at_value = np.bincount(value, counts).astype(float)
    heaps, doubt = _heaps(values, at_value, width)
    kept = counts * (1 - heaps / at_value)[value]
    totals, doubts = (
        np.bincount(cell + 1, part, below + above + 1)[1:].astype(float)
        for part in (kept, counts * (doubt / at_value)[value])
    )
    centres = (np.arange(-below, above) + 0.5) * width
    return Histogram(centres, totals, width, float(edge), cell, kept, doubts)


def _heaps(values: Floats, counts: Floats, width: float) -> tuple[Floats, Floats]:
    """The excess at values that far outnumber their neighbours, and the variance left by removal.

    Rounding heaps units on both sides of the cutoff. A heap beside the cutoff is put down to it
    only as far as the heaps around are as large.
    """
    usual = median_filter(counts, 11, mode="mirror")
    excess = np.where(counts > 1.2 * usual + 4 * np.sqrt(usual), counts - usual, 0.0)
    is_beside, doubt = np.abs(values) < 2 * width, np.zeros(len(values))
    others = excess * ~is_beside
    below, above = others[(others > 0) & (values < 0)][-3:], others[(others > 0) & (values > 0)][:3]
    if (
        min(len(below), len(above)) == 0
        or len(below) + len(above) < 4
        or excess.sum() > 0.6 * counts.sum()
    ):
        return doubt, doubt
    typical = (below[-2:].max() + above[:2].max()) / 2
    doubt[is_beside] = 2 * np.minimum(excess, typical)[is_beside]
    return np.where(is_beside, np.minimum(excess, typical), excess), doubt


def _lattice(values: Floats) -> tuple[float, Floats] | None:
    """The step and each value's number of steps, if they are nearly whole, as for months."""
    gaps = np.diff(values)
    # Rounding can split one value in two.
    real = gaps[gaps > 1e-6 * np.quantile(gaps, 0.75)]
    step = np.median(real[real <= 1.5 * real.min()])
    steps = gaps / step
    if np.mean(np.abs(steps - np.rint(steps)) < 0.15) < 0.95 or np.median(steps) > 1000:
        return None
    ranks = np.append(0, np.cumsum(np.rint(steps)))
    return float(np.ptp(values) / ranks[-1]), ranks
