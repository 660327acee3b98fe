"""A score's sites pooled into cells, with an edge at the cutoff."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.diagnostics.density.support import Sites, quantile, require_cells

# An arm that can fill them gets at least so many.
_FEW_CELLS = 8
# More cells cost time, and cells beyond a few times the shorter arm would get no weight.
_MAX_CELLS = 400
_MAX_IMBALANCE = 3
# Enough for a root to be nearly normal.
_DRAWS_PER_CELL = 20
# In a large sample, so many cells out to the median distance are finer than the weights need.
_CELLS_TO_MEDIAN = 100
# The density at the cutoff is gauged from the nearest n ** 0.6 draws, and no fewer than 100.
_NEAR_EXPONENT = 0.6
_MIN_NEAR = 100


@dataclass(frozen=True)
class Histogram:
    # Each site's cell, or -1.
    of_site: Integers
    n_below: int
    # From the cutoff, in the score's own units.
    borders: Floats

    def __len__(self) -> int:
        return len(self.borders) - 1

    def total(self, by_site: Floats) -> Floats:
        return np.bincount(self.of_site + 1, by_site, len(self) + 1)[1:].astype(float)

    def by_site(self, by_cell: Floats) -> Floats:
        """With 0 for the sites outside."""
        return np.append(by_cell, 0.0)[self.of_site]


def histogram(sites: Sites, draws: Floats) -> Histogram:
    """`draws` are the counts that the cells are to hold, by site."""
    width = _cell_width(sites, draws)

    if sites.room is None:
        steps_out = np.abs(sites.positions) / width
        n_cells = sites.extents / width + 1e-9
    else:
        # Whole sites only, the same number in each cell.
        sites_per_cell = max(1, int(width / np.median(sites.room[sites.is_within])))
        steps_out = np.abs(np.arange(len(draws)) - sites.n_below + 0.5) / sites_per_cell
        n_cells = np.bincount(sites.is_above[sites.is_within], minlength=2) / sites_per_cell

    n_cells = n_cells.astype(int)
    below, above = np.minimum(n_cells, min(_MAX_CELLS, _MAX_IMBALANCE * n_cells.min()))
    require_cells(min(below, above))

    rank = np.minimum(steps_out, _MAX_CELLS).astype(np.intp)
    cell = np.where(sites.is_above, below + rank, below - 1 - rank)
    cell[(cell < 0) | (cell >= below + above)] = -1

    border_ranks = np.arange(-below, above + 1)
    if sites.borders is None:
        return Histogram(cell, below, width * border_ranks)
    return Histogram(cell, below, sites.borders[sites.n_below + sites_per_cell * border_ranks])


def _cell_width(sites: Sites, draws: Floats) -> float:
    distance = np.abs(sites.positions)
    total = draws.sum()
    n_near = min(max(_MIN_NEAR, total**_NEAR_EXPONENT), total / 2)

    width_per_draw = 2 * quantile(distance, n_near / total, draws) / n_near
    finest = quantile(distance, 0.5, draws) / _CELLS_TO_MEDIAN
    widest = sites.extents.min() / _FEW_CELLS
    return float(min(max(_DRAWS_PER_CELL * width_per_draw, finest), widest) or widest)
