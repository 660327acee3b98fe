"""Minimax weights for the Taylor class."""

from collections.abc import Iterator
from math import factorial

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import least_squares_proposal, pilot_reach, pilot_weights
from sklearn_rdd.solvers.taylor.soft_threshold import SoftThreshold
from sklearn_rdd.solvers.taylor.ties import Ties

_MAX_STAGES = 24


def remainders(design: Design, order: int, bound: float) -> Floats:
    """How far the mean may be from its Taylor polynomial at each point."""
    return bound * design.distance**order / factorial(order)


def propose_taylor_weights(design: Design, order: int, bound: float) -> Iterator[Proposal]:
    moments = Moments(order)
    if bound == 0:
        yield least_squares_proposal(design, moments)
        return
    pilot, reach = pilot_weights(design, moments, pilot_reach(design, order, bound))
    yield Proposal(pilot)

    regressors, target = moments.system(design, np.abs(pilot))
    ties = Ties(design, regressors)
    places, remainder = ties.places, remainders(ties.places, order, bound)
    stiffness, cap = _stiffness(places, remainder, np.bincount(ties.place, pilot != 0) > 0), 1.0
    is_used = np.zeros(len(places), dtype=bool)
    is_used[reach.times(2).holding(places, 2 * order + 3).rows(places)] = True
    unknowns: Floats = np.zeros(len(target) + 1)
    for _ in range(_MAX_STAGES):
        used, rows = np.flatnonzero(is_used), np.flatnonzero(is_used[ties.place])
        within, softening = ties.deviation_gram(used, rows), 1 / (1 + stiffness / cap)
        precision = (places.precision * softening)[used]
        softened = SoftThreshold(ties.means.take(used), target, precision, remainder[used], within)
        unknowns = softened.minimise(unknowns)

        whole = SoftThreshold(ties.means, target, places.precision, remainder, within)
        values, near = whole.values(unknowns), design.take(rows)
        at_rows = (softening * values)[ties.place[rows]] + ties.deviations(unknowns[:-1], rows)
        weights = moments.restore(near, near.precision * at_rows)
        if weights is not None:
            yield Proposal(design.spread(weights, rows), whole.lower_bound(unknowns))
        # Take in the places that turned out to matter before making the problem any stiffer.
        cap *= 1 if values[~is_used].any() else 10
        is_used |= values != 0


def _stiffness(places: Design, remainder: Floats, in_pilot: Booleans) -> Floats:
    """Precision times squared remainder, which the stages cap.

    Where it is large the problem is all but a linear program, on which Newton's steps are tiny.
    The pilot's places count alike, so that softening them keeps the polynomial well determined.
    """
    level = remainder.copy()
    for arm in places.arms:
        level[arm] = level[arm].clip(min=remainder[arm][in_pilot[arm]].max())
    return places.precision * level**2
