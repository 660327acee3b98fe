"""Residuals against each row's nearest neighbours in its own arm.

A row's neighbours are the `N_NEIGHBORS` nearest other rows, with all ties. The work is done on
places, the distinct values of the running variables within an arm, so heavy ties cost no more than
sorting them did.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.observations import Observations

# So few neighbours are close enough that the trend between them is small beside the noise.
N_NEIGHBORS = 3
# Distances within this factor are ties, so that rounding in a change of units cannot break them.
_TIE_FACTOR = 1 + 1e-6
# On a line with no more rows than this, one pass over them all costs less than a second over a few.
_SHORT_LINE = 10_000
# A search that ends in a tie is repeated for this many times the places, so that few are needed.
_SEARCH_GROWTH = 3


class _Cache(NamedTuple):
    """A slot for each row's residual, and which of the slots are filled."""

    residuals: Floats
    is_known: Booleans


class Neighbors:
    """One outcome's residuals, each computed once, when it is first asked for."""

    def __init__(
        self, observations: Observations, outcome: Floats, known: "Neighbors | None" = None
    ) -> None:
        """`known` may be of the same rows at another cutoff, and then the two share a cache."""
        self.observations = observations
        self.outcome = outcome

        self.cache: _Cache
        if (
            known is not None
            and known.outcome is outcome
            and known.observations.are_precisions == observations.are_precisions
        ):
            self.cache = known.cache
        else:
            self.cache = _Cache(np.empty(len(outcome)), np.zeros(len(outcome), dtype=bool))

    def residuals(self, rows: Integers) -> Floats:
        """What `neighbor_residuals` gives for these sorted rows."""
        new_rows = rows[~self.cache.is_known[rows]]
        if len(new_rows):
            self._fill_cache(new_rows)
        return self.cache.residuals[rows]

    def _fill_cache(self, rows: Integers) -> None:
        n_rows, n_variables = self.observations.x.shape
        if n_variables == 1 and n_rows <= _SHORT_LINE:
            rows = np.arange(n_rows)

        # joblib hands large arrays to its workers as read-only maps.
        if not all(array.flags.writeable for array in self.cache):
            self.cache = _Cache(self.cache.residuals.copy(), self.cache.is_known.copy())

        self.cache.residuals[rows] = neighbor_residuals(self.observations, self.outcome, rows)
        self.cache.is_known[rows] = True


def neighbor_residuals(observations: Observations, outcome: Floats, rows: Integers) -> Floats:
    """For the sorted rows, residuals whose squares are unbiased for each row's variance.

    Let row i have precision wᵢ, and its neighbours the total precision m and weighted mean ȳ. Then
    yᵢ − ȳ has the variance σ²/wᵢ + σ²/m, which is scaled back to the row's own σ²/wᵢ in

        rᵢ = √(m / (m + wᵢ)) (yᵢ − ȳ).
    """
    n_control = np.searchsorted(rows, observations.arms[1].start)
    rows_by_arm = np.split(rows, [n_control])

    residuals = []
    for arm, starts, arm_rows in zip(
        observations.arms, observations.arm_starts, rows_by_arm, strict=True
    ):
        if len(arm_rows):
            residuals.append(_residuals_in_arm(observations, outcome, arm_rows, starts, arm.stop))
    return np.concatenate(residuals)


def _residuals_in_arm(
    observations: Observations, outcome: Floats, rows: Integers, starts: Integers, stop: int
) -> Floats:
    """For some rows of an arm whose places begin at `starts`, and which ends before `stop`."""
    is_line = observations.x.shape[1] == 1
    if is_line:
        starts, stop = _places_around(rows, starts, stop)

    # From here on, positions count from the first row of the span.
    span = slice(starts[0], stop)
    positions = rows - span.start
    place_positions = starts - span.start
    rows_per_place = np.append(starts[1:], stop) - starts

    # Σw and Σwy at each place. A large origin of the outcome would cost digits in the sums.
    precision = observations.precision[span]
    y = outcome[span] - outcome[span.start]
    place_sums = np.array([precision, precision * y])
    if len(starts) < len(y):
        place_sums = np.add.reduceat(place_sums, place_positions, axis=1)
        place = np.repeat(np.arange(len(starts)), rows_per_place)[positions]
    else:
        place = positions

    if is_line:
        nearby_sums = _nearby_sums_on_line(observations.x[span, 0], place_positions, place_sums)
    else:
        nearby_sums = _nearby_sums_in_space(
            observations.x[starts], rows_per_place, place_sums, np.unique(place)
        )

    # A row's neighbours are the rest of its own place, and the places nearby. The row itself comes
    # out before those go in, lest a large weight swamp them.
    row_precision = precision[positions]
    row_y = y[positions]
    place_precision, place_weighted_y = place_sums
    nearby_precision, nearby_weighted_y = nearby_sums
    neighbor_precision = (place_precision[place] - row_precision) + nearby_precision[place]
    neighbor_sum = (place_weighted_y[place] - row_precision * row_y) + nearby_weighted_y[place]

    neighbor_mean = neighbor_sum / neighbor_precision
    scale = np.sqrt(neighbor_precision / (neighbor_precision + row_precision))
    return scale * (row_y - neighbor_mean)


def _places_around(rows: Integers, starts: Integers, stop: int) -> tuple[Integers, int]:
    """On a line, `starts` and `stop` cut down to the rows' own places and those just beyond."""
    first_place, last_place = np.searchsorted(starts, rows[[0, -1]], side="right") - 1
    begin = max(first_place - N_NEIGHBORS, 0)
    end = last_place + N_NEIGHBORS + 1

    if end < len(starts):
        stop = starts[end]
    return starts[begin:end], stop


def _nearby_sums_on_line(x: Floats, starts: Integers, place_sums: Floats) -> Floats:
    """For each place, `place_sums` added over the other places that hold its neighbours.

    `x` has the sorted value of each row, and `starts` the first row of each place.
    """
    gaps = _gaps_to_each_side(x)
    radius = _distance_to_last_neighbor(gaps)
    if len(starts) < len(x):
        # The radius counts rows, but what falls within it is whole places.
        radius = radius[starts]
        gaps = _gaps_to_each_side(x[starts])
    is_left_neighbor, is_right_neighbor = gaps <= _TIE_FACTOR * radius

    nearby_sums = np.zeros(place_sums.shape)
    for step in range(1, N_NEIGHBORS + 1):
        nearby_sums[:, step:] += place_sums[:, :-step] * is_left_neighbor[step - 1, step:]
        nearby_sums[:, :-step] += place_sums[:, step:] * is_right_neighbor[step - 1, :-step]
    return nearby_sums


def _gaps_to_each_side(x: Floats) -> Floats:
    """The distances from each sorted value to the next few on its left, and on its right.

    The shape is (2 sides, N_NEIGHBORS steps, values). A step past the end is infinitely far.
    """
    gaps = np.full((2, N_NEIGHBORS, len(x)), np.inf)
    left, right = gaps
    for step in range(1, N_NEIGHBORS + 1):
        distance = x[step:] - x[:-step]
        left[step - 1, step:] = distance
        right[step - 1, :-step] = distance
    return gaps


def _distance_to_last_neighbor(gaps: Floats) -> Floats:
    """The least radius that holds enough rows, over the ways to take them from the two sides."""
    left, right = gaps

    # All from one side, or some from each.
    radius = np.minimum(left[-1], right[-1])
    for n_left in range(1, N_NEIGHBORS):
        n_right = N_NEIGHBORS - n_left
        farthest = np.maximum(left[n_left - 1], right[n_right - 1])
        np.minimum(radius, farthest, out=radius)
    return radius


def _nearby_sums_in_space(
    places: Floats, rows_per_place: Integers, place_sums: Floats, wanted: Integers
) -> Floats:
    """For the wanted places, `place_sums` added over the other places that hold neighbours."""
    nearby_sums = np.zeros_like(place_sums)

    # A place with more rows than this holds all their neighbours itself.
    pending = wanted[rows_per_place[wanted] <= N_NEIGHBORS]
    if len(pending) == 0 or len(places) == 1:
        return nearby_sums

    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    # The place itself, its neighbours, and one more to show whether the last of them has a tie.
    n_searched = N_NEIGHBORS + 2
    while len(pending):
        n_searched = min(n_searched, len(places))
        distance, nearest = tree.query(places[pending], k=n_searched)

        # The count includes the row itself. In an arm that is too small, all the rows must do.
        has_enough = np.cumsum(rows_per_place[nearest], axis=1) > N_NEIGHBORS
        has_enough[:, -1] = True
        last_needed = has_enough.argmax(axis=1)
        radius = _TIE_FACTOR * distance[np.arange(len(pending)), last_needed]

        is_inside = distance <= radius[:, None]
        is_neighbor = is_inside & (nearest != pending[:, None])
        # Shape (2 sums, pending places, nearest places).
        nearest_sums = place_sums.take(nearest, axis=1)
        nearby_sums[:, pending] = np.einsum("spn,pn->sp", nearest_sums, is_neighbor)

        if n_searched == len(places):
            break
        # Where even the farthest place of the search is a tie, there may be more.
        pending = pending[is_inside[:, -1]]
        n_searched *= _SEARCH_GROWTH
    return nearby_sums
