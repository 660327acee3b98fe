"""Noise where neighbouring rows lie far apart, so that the trend between them would pass for it.

In a short table of cell means, second differences cancel the trend, and are pooled since a few
cells carry all the weight. Anywhere else a steep trend is noticed, and taken out.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.geometry import is_lattice
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.blocks import GAPS_PER_INDEPENDENT
from sklearn_rdd.inference.neighbors import N_NEIGHBORS, Neighbors, neighbor_residuals
from sklearn_rdd.inference.noise import MIN_VARIANCE_SHARE, near_boundary
from sklearn_rdd.inference.scores import ModelledScores
from sklearn_rdd.inference.weighted_sum import WeightedSum

# In a longer table enough rows carry weight for each to speak for itself.
_MAX_TABLE_ROWS = 400
# With fewer rows in an arm, its second differences say too little to be pooled.
_MIN_ARM_ROWS = 5
# On a lattice the median step is the smallest one. This factor allows for months of unequal length.
_LATTICE_SLACK = 1.2
# So many of an arm's rows are pooled: enough for a steady variance, and still near the cutoff.
_POOLED_ROWS = 50
_UPPER_QUANTILE = 0.975

# A trend is steep if it at least doubles the variance that neighbour residuals give.
_STEEP = 1.0
# That is judged on so many rows of each arm.
_EDGE_ROWS = 4
# Differences below this share of the outcome's magnitude are rounding error.
_ROUNDING = 1e-13


def is_short_table(observations: Observations) -> bool:
    """One row for each value of one running variable, evenly spaced or with counts."""
    has_plain_rows = not observations.clusters and observations.covariates is None
    if not has_plain_rows or not observations.are_precisions or len(observations.axes) > 1:
        return False

    has_ties = len(observations.starts) < len(observations)
    if has_ties or len(observations) > _MAX_TABLE_ROWS:
        return False
    if min(observations.arm_sizes) < _MIN_ARM_ROWS:
        return False
    return observations.is_weighted or is_lattice(observations.x, _LATTICE_SLACK)


def pooled_noise(observations: Observations, outcome: Floats) -> Floats:
    """Each arm's variance at unit weight."""
    differences = _second_differences(observations, outcome)
    variance = np.array([np.mean(arm**2) for arm in differences])
    return variance.clip(min=MIN_VARIANCE_SHARE * variance.mean())


def pooled_scores(weighted_sum: WeightedSum, outcome: Floats) -> ModelledScores:
    """se² = Σ over arms of σ² Σ γᵢ² / wᵢ, where σ² is the mean squared second difference.

    A few cells give an uncertain σ², so it is enlarged as Student's t enlarges a 95% interval.
    The noise may be larger near the cutoff than in the pool, so the result is never below what the
    second differences at the weighted rows themselves give.
    """
    observations = weighted_sum.observations
    by_arm = _second_differences(observations, outcome)
    degrees_of_freedom = sum(map(len, by_arm)) / GAPS_PER_INDEPENDENT
    enlargement = stdtrit(degrees_of_freedom, _UPPER_QUANTILE) / ndtri(_UPPER_QUANTILE)

    sample_weight = observations.sample_weight[weighted_sum.rows]
    scores = enlargement * weighted_sum.gamma / np.sqrt(sample_weight)
    loadings = []
    for arm, differences in zip(weighted_sum.arms, by_arm, strict=True):
        # These are linear in the outcome, and so give two outcomes their covariance.
        loadings.append(np.linalg.norm(scores[arm]) * differences / np.sqrt(len(differences)))
        scores[arm] *= np.sqrt(np.mean(differences**2))

    pooled_variance = scores @ scores
    own_variance = _variance_at_weighted_rows(weighted_sum, by_arm)
    factor = np.sqrt(own_variance / pooled_variance) if own_variance > pooled_variance else 1.0

    rows = observations.input_rows[weighted_sum.rows]
    return ModelledScores(factor * scores, rows=rows, loadings=factor * np.concatenate(loadings))


def _variance_at_weighted_rows(weighted_sum: WeightedSum, by_arm: list[Floats]) -> float:
    """Σ γᵢ² σᵢ² / wᵢ, where σᵢ² is the square of the second difference nearest to row i."""
    observations = weighted_sum.observations
    unit_variances = weighted_sum.gamma**2 / observations.sample_weight[weighted_sum.rows]

    variance = 0.0
    for arm, weighted, differences in zip(
        observations.arms, weighted_sum.arms, by_arm, strict=True
    ):
        centres = observations.nearest(arm, _POOLED_ROWS)[1:-1]
        squares = np.interp(weighted_sum.rows[weighted], centres, differences**2)
        variance += float(unit_variances[weighted] @ squares)
    return variance


def _second_differences(observations: Observations, outcome: Floats) -> list[Floats]:
    """For each arm: each row less the line through its two neighbours, at unit weight.

    With the shares a and b that the line gives them, a yᵢ₋₁ + b yᵢ₊₁ − yᵢ has the variance
    σ² (a² / wᵢ₋₁ + b² / wᵢ₊₁ + 1 / wᵢ) (Gasser, Sroka and Jennen-Steinmetz 1986).
    """
    by_arm = []
    for arm in observations.arms:
        rows = observations.nearest(arm, _POOLED_ROWS)
        x = observations.x[rows, 0]
        weight = observations.sample_weight[rows]
        steps = np.diff(outcome[rows])

        right = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        left = 1 - right
        gaps = right * steps[1:] - left * steps[:-1]
        variances = left**2 / weight[:-2] + right**2 / weight[2:] + 1 / weight[1:-1]

        is_rounding = np.abs(gaps).max() <= _ROUNDING * np.abs(outcome[rows]).max()
        by_arm.append(np.zeros(len(gaps)) if is_rounding else gaps / np.sqrt(variances))
    return by_arm


def without_steep_trend(neighbors: Neighbors) -> Neighbors | None:
    """Neighbours of the outcome less each arm's line; None unless that line is steep."""
    observations = neighbors.observations
    rows = near_boundary(observations)
    if not _may_be_steep(neighbors, rows):
        return None

    detrended = neighbors.outcome - _lines(observations, neighbors.outcome, rows)

    # Rows at an arm's edge have neighbours on one side only, and they carry the most weight.
    edge = np.concatenate([observations.nearest(arm, _EDGE_ROWS) for arm in observations.arms])
    noise = neighbor_residuals(observations, detrended, rows)
    from_trend = neighbor_residuals(observations, neighbors.outcome - detrended, edge)

    precision = observations.precision
    noise_variance = np.mean(precision[rows] * noise**2)
    is_steep = np.mean(precision[edge] * from_trend**2) > _STEEP * noise_variance
    # An exact line, such as a policy's formula, has no noise for the trend to hide.
    has_noise = np.abs(noise).max() > _ROUNDING * np.abs(neighbors.outcome[rows]).max()
    return Neighbors(observations, detrended) if is_steep and has_noise else None


def _lines(observations: Observations, outcome: Floats, rows: Integers) -> Floats:
    """At every row, the slopes of its arm's least-squares fit to some rows, times x."""
    trend = np.empty(len(observations))
    for arm, among_rows in zip(observations.arms, observations.arms_among(rows), strict=True):
        x = observations.x[rows[among_rows]]
        y = outcome[rows[among_rows]]
        slopes, *_ = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())
        trend[arm] = observations.x[arm] @ slopes
    return trend


def _may_be_steep(neighbors: Neighbors, rows: Integers) -> bool:
    """A quick look, which spares most fits the regression."""
    observations = neighbors.observations
    n_places = np.count_nonzero(np.diff(np.searchsorted(observations.starts, rows, "right"))) + 1
    if len(rows) > 2 * (N_NEIGHBORS + 1) * n_places:
        # Then the neighbours of nearly every row are its own ties.
        return False

    # The outcome's whole range, spread evenly over the distance that an arm's rows cover.
    spacing = (2 * (N_NEIGHBORS + 1) / len(rows)) ** (1 / len(observations.axes))
    largest_step = np.ptp(neighbors.outcome[rows]) * spacing
    return bool(largest_step**2 > np.mean(neighbors.residuals(rows) ** 2))
