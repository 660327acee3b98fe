"""Covariates that are constant in one arm and vary in the other, as the arm times age does.

Adjusting for one gives the effect where it takes that constant value, such as at age 0, and not the
average effect at the boundary.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.covariates import MAX_COVARIATES, independent_columns, numbers_or_codes
from sklearn_rdd.data.observations import Observations

# What a covariate does at the boundary is judged on so many of an arm's nearest rows,
_NEAR_ROWS = 200
# and on at least so many values of a coarse score, so that a trend can show.
_NEAR_DISTANCES = 8
# A departure fades out at the boundary if, in the nearest quarter of those rows, it has less than
# this share of its size in all. One in proportion to the distance has a quarter.
_NEAREST_SHARE = 0.25
_FADING = 0.4
# If less than this share of the rows depart from the constant, the estimand hardly moves.
_MATERIAL_SHARE = 0.05
# Departures that all fall in one arm are no accident if chance does that less often than this.
# It is small, since there may be a thousand rare indicators.
_CHANCE = 1e-6
# An arm is all but constant if it departs this much less often than the other arm, not counting
# jitter: departures below this share of the other arm's spread.
_STRAY_RATIO = 0.05
_JITTER = 0.05
# An exact relation leaves less than this share of a column's range, even in single precision.
_ROUNDING = 1e-5
# A relation among columns is sought in at most so many of an arm's rows, and needs twice as many
# distinct rows as columns, so that it cannot hold for want of rows.
_MAX_ROWS = 4 * MAX_COVARIATES
_ROWS_PER_COLUMN = 2


def find_interactions(observations: Observations, columns: list[pd.Series]) -> list[int]:
    """The positions of the columns that are constant in one arm, alone or in combination."""
    suspects = []
    indicators = {}
    measurements = {}
    near = [_near_rows(observations, arm) for arm in observations.arms]
    for j, column in enumerate(columns):
        values, are_labels = numbers_or_codes(column, observations.input_rows)
        is_one_sided = _varies_in_one_arm_only(observations, values, are_labels)
        is_one_sided = is_one_sided or _all_but_constant(observations, values, are_labels, near)
        if is_one_sided:
            suspects.append(j)

        if are_labels:
            continue
        is_highest = values == values.max()
        if (is_highest | (values == values.min())).all():
            indicators[j] = is_highest
        elif not is_one_sided:
            measurements[j] = values

    constant = [j for j in suspects if not _is_a_category(observations, j, indicators)]
    return sorted({*constant, *_related_in_one_arm(observations, measurements)})


def _varies_in_one_arm_only(observations: Observations, values: Floats, are_labels: bool) -> bool:
    # The arm itself, and the arm times the score, are terms of the fit and have their own messages.
    for arm, other in (observations.arms, observations.arms[::-1]):
        if np.ptp(values[arm]) == 0 and np.ptp(values[other]) > 0:
            departure = np.abs(values - values[arm.start])
            if are_labels:
                departure = np.sign(departure)
            is_slope = _is_proportional(departure[other], observations.distance[other])
            return not is_slope and _moves_the_estimand(observations, departure, other)
    return False


def _all_but_constant(
    observations: Observations, values: Floats, are_labels: bool, near: list[Integers]
) -> bool:
    """Whether, near the boundary, one arm has only strays and jitter where the other varies."""
    weights = observations.sample_weight
    for own, other in (near, near[::-1]):
        constant = np.quantile(values[own], 0.5, weights=weights[own], method="inverted_cdf")
        departure = np.abs(values - constant)
        if np.ptp(values[other]) == 0:
            continue
        if _is_proportional(departure[other], observations.distance[other]):
            continue

        if are_labels:
            departure = np.sign(departure)
        else:
            centre = np.average(values[other], weights=weights[other])
            spread = np.average(np.abs(values[other] - centre), weights=weights[other])
            departure[departure <= _JITTER * spread] = 0

        departs = departure > 0
        own_share = np.average(departs[own], weights=weights[own])
        other_share = np.average(departs[other], weights=weights[other])
        if own_share >= _STRAY_RATIO * other_share:
            continue

        # By chance, the number of the departing units that fall in this arm is binomial.
        n_strays = _count_units(observations, values, own[departs[own]])
        n_others = _count_units(observations, values, other[departs[other]])
        arm_weight = weights[own].sum() / (weights[own].sum() + weights[other].sum())
        arm_share = min(arm_weight, len(own) / (len(own) + len(other)))
        is_accident = bdtr(n_strays, n_strays + n_others, arm_share) >= _CHANCE

        arm = observations.arms[int(observations.treated[other[0]])]
        if not is_accident and _reaches_the_boundary(observations, departure, arm):
            return True
    return False


def _count_units(observations: Observations, values: Floats, rows: Integers) -> int:
    """Rows with the same distance and value may be one unit, though no clusters were named."""
    pairs = np.column_stack([observations.distance[rows], values[rows]])
    n_distinct = len(np.unique(pairs, axis=0))
    clusters = observations.cluster_codes
    return n_distinct if clusters is None else min(n_distinct, len(np.unique(clusters[rows])))


def _near_rows(observations: Observations, arm: slice) -> Integers:
    near = observations.nearest(arm, _NEAR_ROWS)
    distances = np.unique(observations.distance[arm])
    reach = max(observations.distance[near].max(), distances[:_NEAR_DISTANCES][-1])
    return arm.start + np.flatnonzero(observations.distance[arm] <= reach)


def _is_proportional(values: Floats, distance: Floats) -> bool:
    mismatch = np.abs(values * distance.max() - distance * values.max())
    return bool(mismatch.max() < _ROUNDING * values.max() * distance.max())


def _reaches_the_boundary(observations: Observations, departure: Floats, arm: slice) -> bool:
    near = _near_rows(observations, arm)
    near_share = np.average(departure[near] > 0, weights=observations.sample_weight[near])
    if near_share < _MATERIAL_SHARE:
        return False

    # The arm times the score times age fades out at the cutoff, and so moves only a kink.
    nearest = observations.nearest(arm, max(int(_NEAREST_SHARE * min(len(near), _NEAR_ROWS)), 1))
    fading = _FADING ** (1 + observations.estimand.derivative)
    return bool(departure[nearest].mean() >= fading * departure[near].mean())


def _moves_the_estimand(observations: Observations, departure: Floats, arm: slice) -> bool:
    """Whether departures from a constant, all in this arm, reach the boundary by no accident."""
    if not _reaches_the_boundary(observations, departure, arm):
        return False

    # k independent units all fall in an arm that has the share p of the rows with chance pᵏ.
    departs = departure > 0
    clusters = observations.cluster_codes
    n_units = departs.sum() if clusters is None else len(np.unique(clusters[departs]))
    arm_share = (arm.stop - arm.start) / len(observations)
    return bool(arm_share**n_units < _CHANCE)


def _is_a_category(observations: Observations, j: int, indicators: dict[int, Booleans]) -> bool:
    """Whether column j is one level of fixed effects that were encoded beforehand.

    Then it excludes another level, which both arms have. An interaction with a level does so too,
    but in its own arm it repeats that level.
    """
    if j not in indicators:
        return False

    own = indicators[j]
    control, treated = observations.arms
    own_arm = treated if own[treated].mean() > own[control].mean() else control
    others = [level for k, level in indicators.items() if k != j]
    shared = [level for level in others if level[control].any() & level[treated].any()]

    excludes_one = any(not (level & own).any() for level in shared)
    repeats_one = any(np.array_equal(level[own_arm], own[own_arm]) for level in shared)
    return excludes_one and not repeats_one


def _related_in_one_arm(observations: Observations, measurements: dict[int, Floats]) -> list[int]:
    """The columns in an exact linear relation that one arm obeys and the other does not.

    Age and age times an arm coded ±1 are such a pair. Nothing says which of them is the innocent.
    """
    positions = list(measurements)[:MAX_COVARIATES]
    if len(positions) < 2:
        return []

    related = []
    for arm, other in (observations.arms, observations.arms[::-1]):
        rows = observations.nearest(arm, _MAX_ROWS)
        in_arm = np.column_stack([measurements[j][rows] for j in positions])
        if len(in_arm) <= _ROWS_PER_COLUMN * len(positions):
            continue

        centre = in_arm.mean(axis=0)
        scale = np.array([np.ptp(measurements[j]) for j in positions])
        in_arm = (in_arm - centre) / scale
        gram = in_arm.T @ in_arm
        basis = independent_columns(gram).astype(np.intp)

        for dependent in np.setdiff1d(np.flatnonzero(np.ptp(in_arm, axis=0)), basis):
            relation = np.zeros(len(positions))
            relation[dependent] = 1
            relation[basis] = -np.linalg.solve(gram[np.ix_(basis, basis)], gram[basis, dependent])
            involved = np.flatnonzero(np.abs(relation) > _ROUNDING)
            n_distinct = len(np.unique(in_arm[:, involved], axis=0))
            if n_distinct <= _ROWS_PER_COLUMN * len(involved):
                continue

            remainder = np.zeros(len(observations))
            for k in involved:
                remainder += relation[k] * (measurements[positions[k]] - centre[k]) / scale[k]
            departure = np.abs(remainder)
            departure[departure <= _ROUNDING * np.abs(relation).sum()] = 0
            if not departure[arm].any() and _moves_the_estimand(observations, departure, other):
                related += [positions[k] for k in involved]
    return related
