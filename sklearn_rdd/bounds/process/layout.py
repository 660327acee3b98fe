"""Which rows share a cell, and where the pilots estimate."""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.geometry import place_starts
from sklearn_rdd.solvers.space.nodes import place_nodes

# Places that decide where the cells lie in space, for each cell.
_PLACES_PER_CELL = 20
_BOUNDARY_POINTS = 12


def starts_on_line(x: Floats, n_cells: int) -> Integers:
    """The first rows of cells that are finest at 0, for sorted values on one side of it."""
    is_new = x[1:] != x[:-1]
    n_values = 1 + int(np.count_nonzero(is_new))
    ranks = np.arange(min(n_values, n_cells))
    if n_values > n_cells:
        ranks = np.ceil(n_values * (ranks / n_cells) ** (1 / 0.6) - 1e-9).astype(np.intp)
        ranks = ranks[np.concatenate([[True], ranks[1:] > ranks[:-1]])]
    if x[0] < 0:
        ranks[1:] = n_values - ranks[:0:-1]
    return ranks if n_values == len(x) else np.concatenate([[0], 1 + np.flatnonzero(is_new)])[ranks]


def cells_in_space(x: Floats, weight: Floats, distance: Floats, n_cells: int) -> Integers:
    """The cell of each sorted row of an arm. Cells are finest where the distance is least."""
    starts = place_starts(x, np.zeros(len(x), dtype=bool))
    cell, counts = np.arange(len(starts)), np.diff(starts, append=len(x))
    if len(starts) > n_cells:
        places, distance = x[starts], distance[starts]
        near, middle = np.quantile(distance, [0.02, 0.5])
        emphasis = np.add.reduceat(weight, starts)
        emphasis /= (1 + distance / (max(near, 1e-3 * middle) or 1.0)) ** 2.5
        if len(starts) > (n_picks := n_cells * _PLACES_PER_CELL):
            # Even steps of the running total pick places in proportion to their emphasis.
            total = np.cumsum(emphasis)
            emphasis = np.diff(np.floor(total / total[-1] * n_picks + 0.5), prepend=0)
        nodes = place_nodes(places[emphasis > 0], emphasis[emphasis > 0], n_cells)[0]
        cell = KDTree(nodes).query(places)[1]
    return np.repeat(cell, counts)


def along_boundary(x: Floats, distance: Floats, arms: tuple[slice, slice]) -> Floats:
    """Midpoints between the arms, spread out over where they meet."""
    share = 0.05 if x.shape[1] > 1 else 0
    limit = max(np.quantile(distance, share), *(distance[arm].min() for arm in arms))
    control, treated = (x[arm][distance[arm] <= limit * (1 + 1e-9)] for arm in arms)
    treated = treated[:: 1 + len(treated) // 2000]
    midpoints = (treated + control[KDTree(control).query(treated)[1]]) / 2
    chosen, gap = [0], np.linalg.norm(midpoints - midpoints[0], axis=1)
    while len(chosen) < _BOUNDARY_POINTS and gap.max() > 0:
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(midpoints - midpoints[chosen[-1]], axis=1))
    return midpoints[chosen]
