"""Values that hold far more units than their neighbours.

Heaps on a grid are rounded units. They form a layer: a discrete score of its own, which is as
smooth as the rest unless units sorted. Any other heap is excused if there are heaps like it on both
sides of the cutoff.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.diagnostics.density.noise import dispersion
from sklearn_rdd.diagnostics.density.support import MIN_CELLS, Sites, even_sites

# A heap exceeds the usual count by this ratio and by so many standard deviations. The ratio spares
# the slight roughness that a large sample shows; the usual count is the median of so many.
_HEAP_RATIO = 1.2
_HEAP_SDS = 4
_NEIGHBOURHOOD = 11
# Heaps vary, so one is excused up to this multiple of the others.
_LIKE_OTHERS = 2

# Grids are proposed by neighbouring pairs among so many values, which stand out by so many
# standard deviations.
_N_PROPOSERS = 30
_PROPOSER_SDS = 2
# A grid is judged at so many points on each side. Together they must stand out by more standard
# deviations than the best of the proposals would by chance.
_GRID_POINTS = 10
_GRID_SDS = 5
# A value is on a grid within this share of its step, which allows for single precision.
_ON_GRID = 1e-4
# A finer grid than this has too few units at a point to be one.
_MAX_GRID_POINTS = 100_000
# Rounded units are about as smooth as Poisson counts, but for a few favourite values.
_MAX_DISPERSION = 4
_MAX_GRID_HEAPS = 4


@dataclass(frozen=True)
class Layer:
    sites: Sites
    # The sites that belong to it, and their share of the room. The others went to a coarser layer.
    is_own: Booleans
    share_of_room: float

    # By site: the units in heaps, and those of them that no other heaps excuse.
    excess: Floats
    unexplained: Floats

    @property
    def ordinary(self) -> Floats:
        """The counts without the heaps."""
        return np.where(self.is_own, self.sites.counts - self.excess, 0.0)


def split_into_layers(sites: Sites, holds_cutoff: bool) -> list[Layer]:
    """The finest first: say any number, then multiples of 5, then multiples of 10."""
    undivided = [_layer(sites, np.ones(len(sites.values), dtype=bool), 1.0)]
    grid = _find_grid(sites, holds_cutoff)
    if grid is None:
        return undivided

    rounded, is_on_grid = grid
    coarser = split_into_layers(rounded, holds_cutoff)
    if any(_is_erratic(layer) for layer in coarser):
        return undivided

    share_of_room = 1.0
    if sites.room is not None:
        assert rounded.room is not None
        share_of_room = 1 - sites.room[sites.n_below] / rounded.room[0]
    return [_layer(sites, ~is_on_grid, share_of_room), *coarser]


def _is_erratic(layer: Layer) -> bool:
    """Simple fractions fall on grids too, but their heaps follow no smooth density."""
    counts = layer.ordinary[layer.is_own]
    n_below = int(layer.is_own[: layer.sites.n_below].sum())
    has_many_heaps = int(np.count_nonzero(layer.excess)) > _MAX_GRID_HEAPS
    return has_many_heaps or dispersion(counts, np.ones(len(counts)), n_below) > _MAX_DISPERSION


def _layer(sites: Sites, is_own: Booleans, share_of_room: float) -> Layer:
    excess = np.zeros(len(is_own))
    scale = _scale(sites)[is_own]
    excess[is_own] = _excess(sites.counts[is_own] / scale) * scale
    excess[~sites.is_within] = 0.0

    # What is typical for a heap is the largest other one, on the side where that is smaller.
    typical = np.full(len(excess), np.inf)
    for side in (~sites.is_above, sites.is_above):
        heaps = np.where(side, excess, 0.0)
        second, largest = np.partition(heaps, -2)[-2:]
        typical = np.minimum(typical, np.where(heaps == largest, second, largest))

    unexplained = np.where(excess > _LIKE_OTHERS * typical, excess - typical, 0.0)
    return Layer(sites, is_own, share_of_room, excess, unexplained)


def _scale(sites: Sites) -> Floats:
    """Counts over this are comparable, and vary about as Poisson counts do."""
    if sites.room is None:
        # The usual value of a continuous score is one draw, whatever its weight or its copies.
        return np.full(len(sites.counts), np.median(sites.counts))
    return sites.room / np.median(sites.room)


def _neighbours(counts: Floats) -> tuple[Floats, Floats]:
    """The larger adjacent count; and what the neighbours predict, by a line or a cubic if higher.

    The cubic keeps the mode of a coarse score from passing for a heap.
    """
    padded = np.pad(counts, 2, mode="reflect")
    before, after = padded[1:-3], padded[3:-1]
    line = (before + after) / 2
    cubic = (8 * line - padded[:-4] - padded[4:]) / 6
    return np.maximum(before, after), np.maximum(line, cubic)


def _excess(counts: Floats) -> Floats:
    adjacent, predicted = _neighbours(counts)
    median = median_filter(counts, _NEIGHBOURHOOD, mode="mirror")
    high = np.maximum.reduce([adjacent, predicted, median, np.ones(len(counts))])

    is_heap = counts > _HEAP_RATIO * high + _HEAP_SDS * np.sqrt(high)
    return np.where(is_heap, counts - np.maximum(predicted, median), 0.0)


def _find_grid(sites: Sites, holds_cutoff: bool) -> tuple[Sites, Booleans] | None:
    """The evenly spaced values that stand out most together, as a score; and which they are."""
    counts = sites.counts / _scale(sites)
    _, predicted = _neighbours(counts)
    # A count less the mean of two others has 1.5 times the variance of one.
    sds = (counts - predicted) / np.sqrt(1.5 * np.maximum((counts + predicted) / 2, 1))

    proposers = np.flatnonzero(sites.is_within & (sds > _PROPOSER_SDS))
    nearest = np.argsort(np.abs(sites.positions[proposers]))[:_N_PROPOSERS]
    anchors = np.sort(sites.values[proposers[nearest]])

    best = None
    best_evidence = float(_GRID_SDS)
    for anchor, step in zip(anchors[:-1], np.diff(anchors), strict=True):
        points, site = _grid_through(sites, anchor, step)
        n_below = int((points < 0 if holds_cutoff else points <= 0).sum())
        if min(n_below, len(points) - n_below) < MIN_CELLS:
            continue

        # No point counts for more than a heap, and most must stand out: a few spikes are no grid.
        judged = site[max(n_below - _GRID_POINTS, 0) : n_below + _GRID_POINTS]
        standing = np.where(judged >= 0, sds[judged], 0.0).clip(-_HEAP_SDS, _HEAP_SDS)
        evidence = standing.sum() / np.sqrt(len(standing))
        if evidence > best_evidence and np.quantile(standing, 1 / 3) > 0:
            best = (points, site, n_below)
            best_evidence = evidence
    return None if best is None else _gather(sites, *best)


def _grid_through(sites: Sites, anchor: float, step: float) -> tuple[Floats, Integers]:
    """Its points within the sites' extents, and the site at each, or -1."""
    low, high = sites.values[sites.is_within][[0, -1]]
    if high - low > _MAX_GRID_POINTS * step:
        return np.empty(0), np.empty(0, dtype=np.intp)

    first = np.ceil((low - anchor) / step - _ON_GRID)
    last = np.floor((high - anchor) / step + _ON_GRID)
    points = anchor + step * np.arange(first, last + 1)

    # Of the values that lie on a point, the heap is the fullest.
    starts = np.searchsorted(sites.values, points - _ON_GRID * step)
    stops = np.searchsorted(sites.values, points + _ON_GRID * step)
    site = np.where(stops > starts, starts, -1)
    for point in np.flatnonzero(stops > starts + 1):
        site[point] += np.argmax(sites.counts[starts[point] : stops[point]])

    points[np.abs(points) < _ON_GRID * step] = 0.0
    return np.where(site >= 0, sites.values[site], points), site


def _gather(sites: Sites, points: Floats, site: Integers, n_below: int) -> tuple[Sites, Booleans]:
    is_seen = site >= 0
    # The extra entry is for the values that have no site.
    point_of_site = np.full(len(sites.values) + 1, -1)
    point_of_site[site[is_seen]] = np.flatnonzero(is_seen)

    counts = np.where(is_seen, sites.counts[site], 0.0)
    return even_sites(points, counts, point_of_site[sites.of_value], n_below), point_of_site[
        :-1
    ] >= 0
