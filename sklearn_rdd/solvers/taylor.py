"""Minimax weights for the Taylor class."""

from collections.abc import Iterator
from dataclasses import replace
from math import factorial

import numpy as np
from scipy import sparse

from sklearn_rdd._algebra import Regressors
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.sample.geometry import place_starts
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import least_squares_proposal, pilot_reach, pilot_weights
from sklearn_rdd.solvers.soft_threshold import SoftThreshold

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

    by_row, target = moments.system(design, np.abs(pilot))
    places, place, means = _merge_ties(design, by_row)
    remainder = remainders(places, order, bound)
    # Where precision * remainder² is large the problem is all but a linear program, on which
    # Newton's steps are tiny. So cap that stiffness, and lift the cap in stages. The pilot's
    # points are softened alike, which keeps the polynomial well determined.
    level, in_pilot = remainder.copy(), np.bincount(place, pilot != 0) > 0
    for arm in places.arms:
        level[arm] = level[arm].clip(min=remainder[arm][in_pilot[arm]].max())
    stiffness, cap = places.precision * level**2, 1.0
    is_used = np.zeros(len(places), dtype=bool)
    is_used[reach.times(2).holding(places, 2 * order + 3).rows(places)] = True
    unknowns: Floats = np.zeros(len(target) + 1)
    for _ in range(_MAX_STAGES):
        used, rows = np.flatnonzero(is_used), np.flatnonzero(is_used[place])
        near, own, merged = design.take(rows), by_row.take(rows), means.take(used)
        within = own.gram(near.precision) - merged.gram(places.precision[used])
        n_terms = len(own.features) if len(used) < len(rows) else len(target)
        within[:n_terms], within[:, :n_terms] = 0.0, 0.0
        softening = 1 / (1 + stiffness / cap)
        precision = (places.precision * softening)[used]
        unknowns = SoftThreshold(merged, target, precision, remainder[used], within).minimise(
            unknowns
        )

        whole = SoftThreshold(means, target, places.precision, remainder, within)
        values = whole.values(unknowns)
        at_rows = (softening * values)[place[rows]]
        if len(used) < len(rows):
            at_rows += own.combine(unknowns[:-1]) - means.combine(unknowns[:-1])[place[rows]]
        weights = moments.restore(near, near.precision * at_rows)
        if weights is not None:
            yield Proposal(design.spread(weights, rows), whole.lower_bound(unknowns))
        cap *= 1 if values[~is_used].any() else 10
        is_used |= values != 0


def _merge_ties(design: Design, by_row: Regressors) -> tuple[Design, Integers, Regressors]:
    """The distinct places, each point's place, and the mean regressors of each place."""
    starts, points = place_starts(design.x, design.treated), np.arange(len(design))
    if len(starts) == len(design):
        return design, points, by_row
    places = replace(design, covariates=None).merge(starts)
    place = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(design)))
    average = sparse.csr_array((design.precision / places.precision[place], (place, points)))
    return places, place, Regressors(by_row.features[:, starts], average @ design.covariates)
