"""Which rows share a cell, and where the pilots estimate.

A place is a distinct value of the running variables within an arm. Its rows always share a cell.
"""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.geometry import arm_slices, place_starts
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.solvers.space.nodes import place_nodes

# The most cells in an arm. The posterior's cost grows with the cube of their number.
_CELLS_ON_LINE = 40
_CELLS_IN_SPACE = 150

# On a line, the share u of the places nearest the cutoff gets the share u ** this of the cells.
# Below 1, it makes the cells finest at the cutoff, where the narrow pilots need them.
_CELL_SHARE_POWER = 0.6
# Keeps rounding error from lifting a whole rank to the next, or from breaking a tie in distance.
_ROUNDING = 1e-9

# In space, a place's kernel weight falls with this power of its distance, to the same end.
_KERNEL_POWER = 2.5
# The kernel levels off within this quantile of the distances, so that it is finite at 0.
_NEAR_QUANTILE = 0.02
# That quantile is 0 if many places lie on the boundary, so it is at least this share of the median.
_MIN_NEAR_SHARE = 1e-3
# So many places for each cell decide where the cells lie, which limits the cost on large data.
_PLACES_PER_CELL = 20

# The most points along a boundary. Each has a pilot of its own at every bandwidth.
_MAX_BOUNDARY_POINTS = 12
# In space, this share of the rows, the nearest to the other arm, traces the boundary.
_BOUNDARY_SHARE = 0.05
# The treated ones are thinned to so many, since only a few points are chosen from them.
_MAX_MIDPOINTS = 2000


def group_into_cells(sample: Sample, n_points: int, n_cells: int | None) -> tuple[Sample, Integers]:
    """The rows with each cell's together, and the first row of each cell.

    The rows come in canonical order, and the controls stay first. `n_points` is the number of
    points at which the pilots estimate, and `n_cells` the most cells in an arm.
    """
    arms = arm_slices(sample.treated)
    is_on_line = sample.x.shape[1] == 1 and n_points == 1
    if is_on_line and all(_is_on_one_side(sample.x[arm, 0]) for arm in arms):
        # Cells are then intervals, so the sorted rows are grouped already.
        n_cells = n_cells or _CELLS_ON_LINE
        starts = []
        for arm in arms:
            x = sample.x[arm, 0]
            if sample.n_values is None:
                starts.append(arm.start + _starts_on_line(x, n_cells))
            else:
                starts.append(arm.start + _starts_among_means(x, sample.n_values[arm], n_cells))
        return sample, np.concatenate(starts)

    return _group_in_space(sample, arms, n_cells or _CELLS_IN_SPACE)


def _is_on_one_side(sorted_x: Floats) -> bool:
    return bool(sorted_x[0] * sorted_x[-1] >= 0)


def _starts_among_means(x: Floats, n_values: Floats, n_cells: int) -> Integers:
    """As near as may be to the cells of the values themselves, when each row stands for several."""
    n_places = int(n_values.sum())
    first_places = _first_places(n_places, n_cells)
    if x[0] < 0:
        first_places[1:] = n_places - first_places[:0:-1]

    n_before = np.cumsum(n_values) - n_values
    return np.unique(np.searchsorted(n_before, first_places, "right") - 1)


def _starts_on_line(x: Floats, n_cells: int) -> Integers:
    """The first rows of cells that are finest at 0, for sorted values on one side of it."""
    is_new_place = x[1:] != x[:-1]
    n_places = 1 + int(np.count_nonzero(is_new_place))

    first_places = _first_places(n_places, n_cells)
    if x[0] < 0:
        # Below 0 the nearest place comes last, so the edges between the cells are mirrored.
        inner_edges = first_places[1:]
        first_places[1:] = n_places - inner_edges[::-1]

    if n_places == len(x):
        # Without ties, each place is one row.
        return first_places
    first_row_of_place = np.concatenate([[0], 1 + np.flatnonzero(is_new_place)])
    return first_row_of_place[first_places]


def _first_places(n_places: int, n_cells: int) -> Integers:
    """The rank of each cell's first place, counting outward from 0.

    The place of rank r is in cell floor(n_cells (r / n_places) ** power), so cell j starts at the
    rank ceil(n_places (j / n_cells) ** (1 / power)).
    """
    if n_places <= n_cells:
        return np.arange(n_places)

    share_of_cells = np.arange(n_cells) / n_cells
    share_of_places = share_of_cells ** (1 / _CELL_SHARE_POWER)
    ranks = np.ceil(n_places * share_of_places - _ROUNDING).astype(np.intp)

    # Near 0 several cells may start at the same place. They become one.
    is_distinct = np.concatenate([[True], ranks[1:] > ranks[:-1]])
    return ranks[is_distinct]


def _group_in_space(
    sample: Sample, arms: tuple[slice, slice], n_cells: int
) -> tuple[Sample, Integers]:
    """The rows sorted by cell, and the first row of each cell."""
    assert sample.distance is not None
    control_cells, treated_cells = (
        _cells_in_space(sample.x[arm], sample.weight[arm], sample.distance[arm], n_cells)
        for arm in arms
    )
    cell_of_row = np.concatenate([control_cells, n_cells + treated_cells])

    # NumPy sorts 16-bit integers stably in linear time.
    by_cell = np.argsort(cell_of_row.astype(np.int16), kind="stable")
    counts = np.bincount(cell_of_row)
    starts = np.cumsum(counts) - counts
    return sample.take(by_cell), starts[counts > 0]


def _cells_in_space(x: Floats, sample_weight: Floats, distance: Floats, n_cells: int) -> Integers:
    """The cell of each sorted row of an arm. Cells are finest where the distance is least."""
    one_arm = np.zeros(len(x), dtype=bool)
    starts = place_starts(x, one_arm)
    rows_per_place = np.diff(starts, append=len(x))

    if len(starts) <= n_cells:
        cell_of_place = np.arange(len(starts))
    else:
        place_weight = np.add.reduceat(sample_weight, starts)
        kernel_weight = _kernel_weights(place_weight, distance[starts])
        cell_of_place = _nearest_nodes(x[starts], kernel_weight, n_cells)
    return np.repeat(cell_of_place, rows_per_place)


def _kernel_weights(place_weight: Floats, distance: Floats) -> Floats:
    """How much each place matters to the layout: weight / (1 + distance / near) ** power."""
    near, median = np.quantile(distance, [_NEAR_QUANTILE, 0.5])
    near = max(near, _MIN_NEAR_SHARE * median)
    if near == 0:
        near = 1.0
    return place_weight / (1 + distance / near) ** _KERNEL_POWER


def _nearest_nodes(places: Floats, kernel_weight: Floats, n_nodes: int) -> Integers:
    """Set nodes close to the places of high kernel weight, and give each place its nearest."""
    n_picks = n_nodes * _PLACES_PER_CELL
    if len(places) > n_picks:
        kernel_weight = _times_picked(kernel_weight, n_picks)

    is_used = kernel_weight > 0
    nodes, _ = place_nodes(places[is_used], kernel_weight[is_used], n_nodes)
    _, nearest_node = KDTree(nodes).query(places)
    return nearest_node


def _times_picked(kernel_weight: Floats, n_picks: int) -> Floats:
    """How often each place is in a systematic sample, drawn in proportion to the kernel weight.

    The picks fall at even steps of the cumulative weight, so no random numbers are needed.
    """
    cumulative = np.cumsum(kernel_weight)
    picks_so_far = np.floor(cumulative / cumulative[-1] * n_picks + 0.5)
    return np.diff(picks_so_far, prepend=0)


def boundary_points(x: Floats, distance: Floats, arms: tuple[slice, slice]) -> Floats:
    """Midpoints between the arms, spread out over where they meet.

    `distance` is each row's distance to the other arm.
    """
    # On a line the arms meet at single points, which the very nearest rows mark.
    share = _BOUNDARY_SHARE if x.shape[1] > 1 else 0
    least_by_arm = [distance[arm].min() for arm in arms]
    max_distance = max(np.quantile(distance, share), *least_by_arm) * (1 + _ROUNDING)
    control, treated = (x[arm][distance[arm] <= max_distance] for arm in arms)

    stride = 1 + len(treated) // _MAX_MIDPOINTS
    treated = treated[::stride]
    _, nearest_control = KDTree(control).query(treated)
    midpoints = (treated + control[nearest_control]) / 2
    return _spread_out(midpoints, _MAX_BOUNDARY_POINTS)


def _spread_out(candidates: Floats, max_points: int) -> Floats:
    """From the first candidate on, keep adding the one that is farthest from all those chosen."""
    chosen = [0]
    distance_to_chosen = np.linalg.norm(candidates - candidates[0], axis=1)

    while len(chosen) < max_points and distance_to_chosen.max() > 0:
        farthest = int(distance_to_chosen.argmax())
        chosen.append(farthest)
        distance_to_farthest = np.linalg.norm(candidates - candidates[farthest], axis=1)
        distance_to_chosen = np.minimum(distance_to_chosen, distance_to_farthest)
    return candidates[chosen]
