"""What the sample weights are: counts, other precisions, or sampling weights.

The weights of a fit follow the sample weights in every case. The kind decides how a residual
stands for its row's variance, and what counts as one observation:

- Precisions: a row's variance is inverse to its weight.
- Counts: precisions of rows that are each the mean of so many observations.
- Sampling weights: they say nothing of a row's variance.
"""

from dataclasses import replace

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.geometry import is_lattice
from sklearn_rdd.data.observations import Observations, is_binary
from sklearn_rdd.inference.neighbors import neighbor_residuals
from sklearn_rdd.inference.noise import near_boundary

# A table of cell means with no more rows than this is too short to test.
_SHORT_TABLE = 100
# On a lattice the median step is the smallest one. This factor allows for values that were rounded.
_LATTICE_SLACK = 1.2

# Squared residuals are noisy, so the tests take at least so many rows of each arm.
_ROWS_TO_TEST = 2000
# Weights are precisions unless the z-score against that exceeds this,
_CLEARLY_NOT_PRECISIONS = 2.5
# or exceeds the z-score against equal variances by this.
_MARGIN_FOR_PRECISIONS = 2
# Sampling weights can be whole too, so counts need this z-score against equal variances.
_CLEARLY_COUNTS = 3
# A product of norms below this is rounding error: the weights or the squares are constant.
_NO_VARIATION = 1e-9


def classify_weights(observations: Observations, outcome: Floats | None) -> Observations:
    """The observations, with `are_precisions` and `are_counts` set to what the data suggest."""
    if not observations.is_weighted:
        return observations

    sample_weight = observations.sample_weight
    if outcome is None:
        # A plan may give expected counts, which need not be whole.
        return replace(observations, are_counts=bool(sample_weight.mean() >= 1))

    are_whole = bool((sample_weight == np.rint(sample_weight)).all())
    if observations.input_noise is not None:
        # A known noise variance is that of a row of unit weight, so these are precisions.
        return replace(observations, are_counts=are_whole)

    is_table = are_whole and _is_lattice_of_single_rows(observations)
    is_short_table = is_table and len(sample_weight) <= _SHORT_TABLE
    if np.ptp(sample_weight) == 0 or is_short_table:
        return replace(observations, are_counts=is_table)

    as_sampling_weights = replace(observations, are_precisions=False, are_counts=False)
    # The variance of a 0/1 outcome is fixed by its mean, whatever the weight.
    if observations.y is not None and is_binary(observations.y):
        return as_sampling_weights

    # If variances are inverse to the weight, wr² is flat in it. If they are equal, it rises.
    rows = near_boundary(observations, _ROWS_TO_TEST)
    weighted_squares = sample_weight[rows] * neighbor_residuals(observations, outcome, rows) ** 2
    against_precisions = _trend_z_score(observations, weighted_squares, rows)

    # If variances are equal, r² is flat in the weight. If they are inverse to it, it falls.
    plain_squares = neighbor_residuals(as_sampling_weights, outcome, rows) ** 2
    against_equal_variances = -_trend_z_score(observations, plain_squares, rows)

    threshold = min(_CLEARLY_NOT_PRECISIONS, against_equal_variances + _MARGIN_FOR_PRECISIONS)
    if against_precisions > threshold:
        return as_sampling_weights

    are_counts = is_table or (are_whole and against_equal_variances > _CLEARLY_COUNTS)
    return replace(observations, are_counts=are_counts)


def _trend_z_score(observations: Observations, squares: Floats, rows: Integers) -> float:
    """√n times the correlation of squared residuals with the log weight, within arms."""
    treated = observations.treated[rows]
    log_weight = np.log(observations.sample_weight[rows])

    # The arms may differ in noise, so each square is taken relative to its arm's mean.
    relative_squares = np.zeros(len(rows))
    for is_in_arm in (treated, ~treated):
        log_weight[is_in_arm] -= log_weight[is_in_arm].mean()
        arm_squares = squares[is_in_arm]
        if arm_squares.any():
            relative_squares[is_in_arm] = arm_squares / arm_squares.mean() - 1

    norms = np.linalg.norm(log_weight) * np.linalg.norm(relative_squares)
    if norms > _NO_VARIATION:
        return float(np.sqrt(len(rows)) * (log_weight @ relative_squares) / norms)
    return 0.0


def _is_lattice_of_single_rows(observations: Observations) -> bool:
    """Whether the rows look like a table of cells: one to a place, at evenly spaced values."""
    has_ties = len(observations.starts) < len(observations.x)
    return not has_ties and is_lattice(observations.x, _LATTICE_SLACK)
