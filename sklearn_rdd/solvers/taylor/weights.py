"""Minimax weights for the Taylor class.

Where a place's precision times its squared remainder is large, the program is all but a linear
one, on which Newton's steps are tiny. Call that product the place's *stiffness*. The program is
solved in stages, each starting from the last, with the precisions softened:

    softened precision = precision / (1 + stiffness / cap).

No softened place is stiffer than the cap, and as the cap rises the true program comes back.
"""

from collections.abc import Iterator
from math import factorial

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import least_squares_proposal, pilot_bandwidths, pilot_weights
from sklearn_rdd.solvers.taylor.soft_threshold import SoftThreshold, split_unknowns
from sklearn_rdd.solvers.taylor.ties import Ties

# Limits the time spent on a gap that will not close.
_MAX_STAGES = 24
# The cap starts at the stiffness of the program's own term t², and rises by steps small enough
# for each stage's solution to be a good start for the next.
_FIRST_CAP = 1.0
_CAP_GROWTH = 10
# The first stage uses the places within this many pilot bandwidths. Others join as they are needed.
_WINDOW = 2


def remainders(design: Design, order: int, bound: float) -> Floats:
    """How far the mean may be from its Taylor polynomial at each point."""
    return bound * design.distance**order / factorial(order)


def propose_taylor_weights(design: Design, order: int, bound: float) -> Iterator[Proposal]:
    """The pilot weights, and then those of each stage. The lower bounds refer to all the points."""
    moments = Moments(order)
    if bound == 0:
        yield least_squares_proposal(design, moments)
        return

    pilot, bandwidth = pilot_weights(design, moments, pilot_bandwidths(design, order, bound))
    yield Proposal(pilot)

    regressors, target = moments.system(design, np.abs(pilot))
    ties = Ties(design, regressors)
    places = ties.places
    remainder = remainders(places, order, bound)
    is_in_pilot = np.bincount(ties.place, pilot != 0) > 0
    stiffness = _stiffness(places, remainder, is_in_pilot)

    # Each arm gets well over the number of distinct distances that a polynomial needs.
    window = bandwidth.scaled(_WINDOW).widened_to_hold(places, 2 * order + 3)
    is_used = np.zeros(len(places), dtype=bool)
    is_used[window.rows(places)] = True

    cap = _FIRST_CAP
    unknowns: Floats = np.zeros(len(target) + 1)
    for _stage in range(_MAX_STAGES):
        used_places = np.flatnonzero(is_used)
        used_rows = np.flatnonzero(is_used[ties.place])
        within_gram = ties.within_gram(used_places, used_rows)

        softening = 1 / (1 + stiffness / cap)
        softened_program = SoftThreshold(
            regressors=ties.means.take(used_places),
            target=target,
            precision=(places.precision * softening)[used_places],
            remainder=remainder[used_places],
            within_gram=within_gram,
        )
        unknowns = softened_program.minimise(unknowns)

        # The same unknowns give a function at every place, and a lower bound for the true program.
        true_program = SoftThreshold(ties.means, target, places.precision, remainder, within_gram)
        values = true_program.values(unknowns)

        # weight = precision * (the place's softened value + the point's deviation from its place)
        theta, _ = split_unknowns(unknowns)
        between = (softening * values)[ties.place[used_rows]]
        within = ties.deviations(theta, used_rows)
        near = design.take(used_rows)
        weights = moments.restore(near, near.precision * (between + within))
        if weights is not None:
            yield Proposal(design.spread(weights, used_rows), true_program.lower_bound(unknowns))

        # Take in the places that turned out to matter before making the problem any stiffer.
        if values[~is_used].any():
            is_used |= values != 0
        else:
            cap *= _CAP_GROWTH


def _stiffness(places: Design, remainder: Floats, is_in_pilot: Booleans) -> Floats:
    """Precision times squared remainder, with each arm's remainders raised to the pilot's largest.

    The pilot's places then count alike, so softening them keeps the polynomial well determined.
    """
    raised_remainder = remainder.copy()
    for arm in places.arms:
        largest_in_pilot = remainder[arm][is_in_pilot[arm]].max()
        raised_remainder[arm] = remainder[arm].clip(min=largest_in_pilot)
    return places.precision * raised_remainder**2
