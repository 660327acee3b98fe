"""Residuals against each row's nearest neighbours in its own arm.

The work is done on distinct places, so heavy ties cost no more than sorting them did.
"""

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.observations import Observations

N_NEIGHBORS = 3
# Distances this close are ties, so that rounding in a change of units cannot break them.
_TIE = 1 + 1e-6


class Neighbors:
    """One outcome's residuals, each found once, when it is first asked for."""

    def __init__(
        self, observations: Observations, outcome: Floats, known: "Neighbors | None" = None
    ) -> None:
        """`known` may be of the same rows at another cutoff, and then shares what it finds."""
        self.observations, self.outcome = observations, outcome
        self.found: tuple[Floats, Booleans] = np.empty(len(outcome)), np.zeros(len(outcome), bool)
        if (
            known
            and known.outcome is outcome
            and known.observations.are_precisions == observations.are_precisions
        ):
            self.found = known.found

    def residuals(self, rows: Integers) -> Floats:
        values, is_known = self.found
        if len(new := rows[~is_known[rows]]):
            # On a short line, one pass over all the rows costs less than a second over a few.
            is_short = self.observations.x.shape[1] == 1 and len(values) <= 10_000
            new = np.arange(len(values)) if is_short else new
            if not (values.flags.writeable and is_known.flags.writeable):
                # joblib hands large arrays to its workers as read-only maps.
                values, is_known = self.found = values.copy(), is_known.copy()
            values[new] = neighbor_residuals(self.observations, self.outcome, new)
            is_known[new] = True
        return values[rows]


def neighbor_residuals(observations: Observations, outcome: Floats, rows: Integers) -> Floats:
    """For the sorted rows, residuals whose squares are unbiased for each row's variance."""
    by_arm = np.split(rows, [np.searchsorted(rows, observations.arms[1].start)])
    return np.concatenate(
        [
            _in_arm(observations, outcome, wanted, starts, arm.stop)
            for wanted, starts, arm in zip(
                by_arm, observations.arm_starts, observations.arms, strict=True
            )
            if len(wanted)
        ]
    )


def _in_arm(
    observations: Observations, outcome: Floats, rows: Integers, starts: Integers, stop: int
) -> Floats:
    is_line = observations.x.shape[1] == 1
    if is_line:
        # On a line, the neighbours of these rows lie just beyond them.
        first, last = np.searchsorted(starts, rows[[0, -1]], side="right")
        stop = starts[last + N_NEIGHBORS] if last + N_NEIGHBORS < len(starts) else stop
        starts = starts[max(first - 1 - N_NEIGHBORS, 0) : last + N_NEIGHBORS]
    span, rows = slice(starts[0], stop), rows - starts[0]
    weight, y = observations.precision[span], outcome[span] - outcome[starts[0]]
    totals = np.array([weight, weight * y])
    counts, place = np.append(starts[1:], stop) - starts, rows
    if len(starts) < len(y):
        totals = np.add.reduceat(totals, starts - starts[0], axis=1)
        place = np.repeat(np.arange(len(starts)), counts)[rows]
    if is_line:
        around = _totals_on_line(observations.x[span, 0], starts - starts[0], totals)
    else:
        around = _totals_in_space(observations.x[starts], counts, totals, np.unique(place))
    weight, y = weight[rows], y[rows]
    # The row itself comes out before the other places go in, lest a large weight swamp them.
    mass = (totals[0][place] - weight) + around[0][place]
    mean = ((totals[1][place] - weight * y) + around[1][place]) / mass
    return np.sqrt(mass / (mass + weight)) * (y - mean)


def _totals_on_line(x: Floats, starts: Integers, totals: Floats) -> Floats:
    """Totals over the other places that each place needs to reach enough neighbours."""
    left, right = gaps = _gaps(x)
    # The third nearest row comes from taking some on the left and the rest on the right.
    radius = np.minimum(left[-1], right[-1])
    for taken in range(1, N_NEIGHBORS):
        np.minimum(radius, np.maximum(left[taken - 1], right[-taken - 1]), out=radius)
    if len(starts) < len(x):
        radius, gaps = radius[starts], _gaps(x[starts])
    is_left, is_right = gaps <= _TIE * radius
    around = np.zeros(totals.shape)
    for step in range(1, N_NEIGHBORS + 1):
        around[:, step:] += totals[:, :-step] * is_left[step - 1, step:]
        around[:, :-step] += totals[:, step:] * is_right[step - 1, :-step]
    return around


def _gaps(x: Floats) -> Floats:
    """The distances from each sorted value to the next few on its left, and on its right."""
    gaps = np.full((2, N_NEIGHBORS, len(x)), np.inf)
    for step in range(1, N_NEIGHBORS + 1):
        gaps[0, step - 1, step:] = gaps[1, step - 1, :-step] = x[step:] - x[:-step]
    return gaps


def _totals_in_space(places: Floats, counts: Integers, totals: Floats, wanted: Integers) -> Floats:
    around = np.zeros_like(totals)
    pending, n_queried = wanted[counts[wanted] <= N_NEIGHBORS], N_NEIGHBORS + 2
    if len(pending) == 0 or len(places) == 1:
        return around
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    while len(pending):
        n_queried = min(n_queried, len(places))
        gap, other = tree.query(places[pending], k=n_queried)
        is_enough = np.cumsum(counts[other], axis=1) > N_NEIGHBORS
        is_enough[:, -1] = True
        radius = _TIE * gap[np.arange(len(gap)), is_enough.argmax(axis=1)]
        is_inside = gap <= radius[:, None]
        is_neighbor = is_inside & (other != pending[:, None])
        around[:, pending] = np.einsum("tpk,pk->tp", totals.take(other, axis=1), is_neighbor)
        # Where even the last one found is a tie, there may be more.
        pending = pending[is_inside[:, -1] & (n_queried < len(places))]
        n_queried *= 3
    return around
