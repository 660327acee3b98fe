"""Fits with a hole around the cutoff, where sorting and heaping do their harm."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.distances import read_distance, rounding_error
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import as_list
from sklearn_rdd.diagnostics.subsets import Subset, fit_subsets
from sklearn_rdd.exceptions import saying_once
from sklearn_rdd.refitting.call import FitCall, recall

# Of the rows that carry weight, for the default radii.
_SHARES_LEFT_OUT = np.array([0.02, 0.05, 0.1, 0.15, 0.2])
# Distances within this share of each other are equal, however they were computed. A default radius
# is shown with no more digits than this needs.
_ROUNDING = 1e-6
_RADIUS_DIGITS = 7


@saying_once()
def donut(
    estimator: Any,
    X: Data,
    y: Data = None,
    *,
    radii: Data = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> pd.DataFrame:
    """One row for each radius, without the rows that are closer than that to the cutoff.

    The bound stays that of the full fit, so it is an assumption about the mean inside the hole too.
    For `FuzzyRD` both bounds stay, and both stages leave the rows out. For the weighted estimand
    the distance is to the other arm.

    Parameters
    ----------
    radii : array-like or None, default=None
        None is 0, which is the full fit, and five that leave out up to a fifth of the rows that
        carry weight, or the five nearest values of a coarse score. For a score of dates or
        durations they may be durations, which the table gives in days.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, donut
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(5000, random_state=0)
    >>> table = donut(OptimizedRD(), data.X, data.y, radii=[0, 0.02, 0.05])
    >>> table["max_bias"].is_monotonic_increasing
    True
    """
    return donut_table(recall(estimator, X, y, fit_params), radii, n_jobs)


def donut_table(call: FitCall, radii: Data = None, n_jobs: int | None = None) -> pd.DataFrame:
    call.settings.weight_rule.require_bound("donut")
    call = call.inside_own_fit()
    observations = call.read(allows_cells=True)
    full = call.fit().result_

    are_defaults = radii is None
    if are_defaults:
        radii = _default_radii(observations, full.reduced_form.inference.weights)
    radii = [
        read_distance(radius, "Each of radii", observations.axes, strict=False)
        for radius in as_list(radii)
    ]
    if not radii:
        raise ValueError("radii is empty; give at least one.")

    at_full_bounds = call.with_parameters(**full.bounds())
    subsets = []
    for radius in radii:
        rows = observations.input_beyond(float(radius - _slack(observations, radius)))
        subsets.append(Subset(radius, at_full_bounds, rows, {}))

    table = fit_subsets(call, subsets, "radius", are_defaults, n_jobs)
    table["n_left_out"] = sum(observations.rows_by_arm) - table["n_control"] - table["n_treated"]
    return table


def _slack(observations: Observations, distance: float | Floats) -> Any:
    """By how much a row may miss this distance, and still be at it."""
    return _ROUNDING * distance + rounding_error(observations, distance)


def _default_radii(observations: Observations, gamma: Floats) -> list[float]:
    # For each distinct distance, the number of rows that are closer. Two rows at one distance may
    # have been rounded in opposite directions.
    by_distance = np.argsort(observations.distance)
    distance = observations.distance[by_distance]
    n_rows = observations.rows_per_observation[by_distance]
    least_step = _slack(observations, distance) + rounding_error(observations, distance)
    firsts = np.flatnonzero(np.diff(distance, prepend=-np.inf) > least_step)
    n_closer = (np.cumsum(n_rows) - n_rows)[firsts]

    # As many rows of equal weight would have the same Σ|γ| and Σγ².
    gamma = gamma[observations.input_rows]
    n_carrying = np.abs(gamma).sum() ** 2 / (gamma @ (gamma / observations.rows_per_observation))
    ranks = np.searchsorted(n_closer, _SHARES_LEFT_OUT * n_carrying)

    # Each radius leaves out at least one more distance than the last.
    least_ranks = np.arange(1, len(ranks) + 1)
    ranks = np.maximum.accumulate(np.maximum(ranks - least_ranks, 0)) + least_ranks

    radii = distance[firsts[ranks[ranks < len(firsts)]]]
    return [0.0, *(_as_recorded(radius, rounding_error(observations, radius)) for radius in radii)]


def _as_recorded(radius: float, rounding: float) -> float:
    """With the fewest digits that rounding allows: 0.1, where float32 makes it 0.09999847."""
    for digits in range(1, _RADIUS_DIGITS + 1):
        short = float(f"{radius:.{digits}g}")
        if abs(short - radius) <= rounding:
            break
    return short
