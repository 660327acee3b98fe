"""What the sample weights are: counts, other precisions, or sampling weights.

The weights of a fit follow the sample weights in every case. The kind decides how a residual
stands for its row's variance, and what counts as one observation.
"""

from dataclasses import replace

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations, is_binary
from sklearn_rdd.inference.neighbors import neighbor_residuals
from sklearn_rdd.inference.noise import near_boundary

# A table of cell means with no more rows than this is too short to test.
_SHORT_TABLE = 100


def classify_weights(observations: Observations, outcome: Floats | None) -> Observations:
    if not observations.is_weighted:
        return observations
    weight = observations.sample_weight
    is_whole = bool((weight == np.rint(weight)).all())
    if outcome is None:
        # A plan may give expected counts.
        return replace(observations, are_counts=bool(weight.mean() >= 1))
    if observations.input_noise is not None:
        return replace(observations, are_counts=is_whole)
    is_table = is_whole and _is_lattice_of_single_rows(observations)
    if np.ptp(weight) == 0 or (is_table and len(weight) <= _SHORT_TABLE):
        return replace(observations, are_counts=is_table)
    unequal = replace(observations, are_precisions=False, are_counts=False)
    # The variance of a 0/1 outcome is fixed by its mean, whatever the weight.
    if observations.y is not None and is_binary(observations.y):
        return unequal
    rows = near_boundary(observations, 2000)
    # The first is flat in the weight if variances are inverse to it, and the second if equal.
    rise = _trend(
        observations, weight[rows] * neighbor_residuals(observations, outcome, rows) ** 2, rows
    )
    fall = -_trend(observations, neighbor_residuals(unequal, outcome, rows) ** 2, rows)
    if rise > min(2.5, fall + 2):
        return unequal
    return replace(observations, are_counts=is_table or (is_whole and fall > 3))


def _trend(observations: Observations, squares: Floats, rows: Integers) -> float:
    """How many standard errors from 0 their correlation with the log weight is, within arms."""
    log_weight, squares = np.log(observations.sample_weight[rows]), squares.copy()
    for arm in (observations.treated[rows], ~observations.treated[rows]):
        log_weight[arm] -= log_weight[arm].mean()
        squares[arm] = squares[arm] / squares[arm].mean() - 1 if squares[arm].any() else 0
    size = np.linalg.norm(log_weight) * np.linalg.norm(squares)
    return float(np.sqrt(len(rows)) * (log_weight @ squares) / size) if size > 1e-9 else 0.0


def _is_lattice_of_single_rows(observations: Observations) -> bool:
    if len(observations.starts) < len(observations.x):
        return False
    steps = [np.diff(np.unique(column)) for column in observations.x.T]
    return all(np.median(step) < 1.2 * step.min() for step in steps)
