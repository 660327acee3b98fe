"""One running variable as counts in equal cells, with an edge at the cutoff."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.diagnostics.density.heaps import find_heaps
from sklearn_rdd.diagnostics.density.lattice import find_lattice
from sklearn_rdd.exceptions import NotApplicableError

# A cell near the cutoff should hold about so many units, so that its count is nearly normal.
_UNITS_PER_CELL = 20
# The density near the cutoff is read off the nearest n ** power of the n units, a share that
# shrinks as the data grow; but off no fewer than the minimum, if that is under half of them.
_NEAR_POWER = 0.6
_MIN_NEAR_UNITS = 100
# On large data, cells are widened so that at most so many fit within the median distance.
_MAX_CELLS_TO_MEDIAN = 100

# The cells run between these quantiles, since the tails would add only nearly empty ones.
_LOW_QUANTILE = 0.01
_HIGH_QUANTILE = 0.99
# An arm that can fill them gets at least so many cells, and one that cannot have 3 is refused.
_FEW_CELLS = 8
# An arm gets at most so many cells, and this multiple of the other's. Farther ones would add to
# the cost and say little of the cutoff.
_MAX_CELLS = 400
_MAX_ARM_RATIO = 3
# Keeps rounding error from dropping a cell that just fits.
_ROUNDING = 1e-9
# A cutoff within this share of a step from a point of the lattice is on that point.
_ON_LATTICE = 1e-3


@dataclass(frozen=True)
class Histogram:
    """Equal cells on both sides of an edge. A row may stand for several units."""

    # The cells' centres, in order, measured from `edge`.
    centres: Floats
    # The units in each cell, without those in heaps.
    counts: Floats
    width: float
    # The edge between the arms, measured from the cutoff.
    edge: float
    # Each row's cell, or -1 if it lies beyond them all.
    cell: Integers
    # Each row's units, less its part of any heap.
    kept: Floats
    # The variance that an uncertain heap at the cutoff adds to each cell's count.
    doubt: Floats


class _Placement(NamedTuple):
    """Where the rows lie, relative to the edge between the arms."""

    # The edge, measured from the cutoff, and each row's distance from it.
    edge: float
    distance: Floats
    # The step of the lattice, or None for a continuous running variable.
    step: float | None


def histogram(x: Floats, is_above: Booleans, counts: Floats, holds_cutoff: bool) -> Histogram:
    """For rows at x from the cutoff, each of which stands for `counts` units.

    `holds_cutoff` says whether a value at the cutoff would be on its upper side.
    """
    values, value_of_row = np.unique(x, return_inverse=True)
    edge, distance, step = _place_rows(x, values, value_of_row, is_above, holds_cutoff)

    extents = _extents(distance, is_above, counts)
    width = _cell_width(distance, counts, extents)
    if step is not None:
        # Whole steps only, or cells would hold different numbers of values.
        width = step * max(1, int(width / step))
        extents = _extents_on_lattice(extents, step)
    if width == 0:
        raise NotApplicableError("density_test needs the rows of each arm to have several values.")

    n_below, n_above = _count_cells(extents, width)
    cell = _cell_of_rows(distance / width, is_above, n_below, n_above)

    # The rows at a value share its heap, and the heap's variance, in proportion to their units.
    units_at_value = np.bincount(value_of_row, counts).astype(float)
    heaps = find_heaps(values, units_at_value, width)
    share_kept = 1 - heaps.units / units_at_value
    variance_per_unit = heaps.variance / units_at_value
    kept = counts * share_kept[value_of_row]
    heap_variance = counts * variance_per_unit[value_of_row]

    n_cells = n_below + n_above
    return Histogram(
        centres=(np.arange(-n_below, n_above) + 0.5) * width,
        counts=_sum_by_cell(kept, cell, n_cells),
        width=width,
        edge=edge,
        cell=cell,
        kept=kept,
        doubt=_sum_by_cell(heap_variance, cell, n_cells),
    )


def _place_rows(
    x: Floats, values: Floats, value_of_row: Integers, is_above: Booleans, holds_cutoff: bool
) -> _Placement:
    """The edge is the cutoff itself, or on a lattice halfway between the points on either side.

    Each point of a lattice stands for the step around it, so no edge may pass through one.
    """
    lattice = find_lattice(values)
    if lattice is None:
        return _Placement(edge=0.0, distance=np.abs(x), step=None)

    # From here on, positions are counted in steps from the least value.
    row_positions = lattice.positions[value_of_row]
    cutoff_position = np.interp(0, values, lattice.positions)
    if holds_cutoff:
        first_above = np.ceil(cutoff_position - _ON_LATTICE)
    else:
        first_above = np.floor(cutoff_position + _ON_LATTICE) + 1

    # Whatever the rounding, the edge must part the rows as the arms do.
    highest_below = row_positions[~is_above].max()
    lowest_above = row_positions[is_above].min()
    edge_position = np.clip(first_above, highest_below + 1, lowest_above) - 0.5

    return _Placement(
        edge=float((edge_position - cutoff_position) * lattice.step),
        distance=np.abs(row_positions - edge_position) * lattice.step,
        step=lattice.step,
    )


def _extents(distance: Floats, is_above: Booleans, counts: Floats) -> Floats:
    """How far from the edge the cells should run, below it and above it."""
    signed_distance = np.where(is_above, distance, -distance)
    below = -_quantile(signed_distance, counts, _LOW_QUANTILE)
    above = _quantile(signed_distance, counts, _HIGH_QUANTILE)

    # An arm so small that it lies wholly in the tail is all needed.
    if below <= 0:
        below = -signed_distance.min()
    if above <= 0:
        above = signed_distance.max()
    return np.array([below, above])


def _extents_on_lattice(extents: Floats, step: float) -> Floats:
    """Move each extent off its last value, which may gather all beyond it, as "65 or over" does.

    That value's step runs half a step to either side. An extent a quarter of a step short of the
    value leaves it out, and one three quarters past it takes it in, for an arm that needs it.
    """
    can_spare_last = extents > _FEW_CELLS * step
    return extents + np.where(can_spare_last, -0.25, 0.75) * step


def _cell_width(distance: Floats, counts: Floats, extents: Floats) -> float:
    """The width at which a cell near the cutoff holds enough units, within limits.

    If the nearest m units are within r of the edge, the density there is m / (2 r) units for each
    unit of x. So a cell of k units has the width 2 r k / m.
    """
    n_units = counts.sum()
    n_near = min(max(_MIN_NEAR_UNITS, n_units**_NEAR_POWER), n_units / 2)
    radius = _quantile(distance, counts, n_near / n_units)
    width = _UNITS_PER_CELL * 2 * radius / n_near

    narrowest = _quantile(distance, counts, 0.5) / _MAX_CELLS_TO_MEDIAN
    widest = extents.min() / _FEW_CELLS
    return min(max(width, narrowest), widest)


def _count_cells(extents: Floats, width: float) -> tuple[int, int]:
    """The numbers of cells below the edge and above it."""
    n_that_fit = (extents / width + _ROUNDING).astype(int)
    limit = min(_MAX_CELLS, _MAX_ARM_RATIO * n_that_fit.min())
    n_below, n_above = np.minimum(n_that_fit, limit)
    return int(n_below), int(n_above)


def _cell_of_rows(
    distance_in_cells: Floats, is_above: Booleans, n_below: int, n_above: int
) -> Integers:
    """Cells are numbered from the lowest. A row beyond them all gets -1."""
    # The cap keeps a far outlier from overflowing the integers.
    cells_from_edge = np.minimum(distance_in_cells, _MAX_CELLS + 1).astype(np.intp)
    cell = np.where(is_above, n_below + cells_from_edge, n_below - 1 - cells_from_edge)

    is_beyond = (cell < 0) | (cell >= n_below + n_above)
    cell[is_beyond] = -1
    return cell


def _sum_by_cell(by_row: Floats, cell: Integers, n_cells: int) -> Floats:
    # Shifted by one, the rows that have no cell fall into a first bin, which is dropped.
    sums = np.bincount(cell + 1, weights=by_row, minlength=n_cells + 1)
    return sums[1:].astype(float)


def _quantile(by_row: Floats, counts: Floats, share: float) -> float:
    """Over the units, so that a table of counts gives what its units would."""
    return float(np.quantile(by_row, share, weights=counts, method="inverted_cdf"))
