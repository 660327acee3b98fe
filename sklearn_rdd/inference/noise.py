"""What must be known of the outcome before there are weights: covariate effects and noise."""

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.clusters import clustered_variances, effective_clusters
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.panels import without_cancelling_levels
from sklearn_rdd.inference.regression import LinearFit

# An arm without noise still gets this share of the pooled variance.
MIN_VARIANCE_SHARE = 0.01
# A variance below this share of the outcome's squared range is rounding error.
_ROUNDING_VARIANCE = 1e-24

# The optimal bandwidth shrinks as n^(-1/5), and so holds about n^(4/5) of an arm's n rows.
_NEAR_ROWS_EXPONENT = 0.8
# In a small arm that would be too few for a steady variance.
_MIN_NEAR_ROWS = 50

# Rows of each arm for each covariate, so that the coefficients take up little of the noise.
_ROWS_PER_COVARIATE = 20
# With no more covariates to a row than this, the noise that they absorb is ignored.
_NEGLIGIBLE_ABSORPTION = 0.05

# A clustered variance is erratic with few clusters, so rows are added until there are this many,
_ENOUGH_CLUSTERS = 40
# by this factor at a time.
_WIDENING = 1.5
# The design effect is drawn towards 1 as if by so many more clusters.
_PRIOR_CLUSTERS = 5


def n_rows_near_boundary(n_in_arm: int) -> int:
    return max(_MIN_NEAR_ROWS, int(n_in_arm**_NEAR_ROWS_EXPONENT))


def near_boundary(observations: Observations, at_least: int = 0) -> Integers:
    """In each arm, about as many rows as optimal weights use, with all ties."""
    rows = []
    for arm in observations.arms:
        n_rows = max(at_least, n_rows_near_boundary(arm.stop - arm.start))
        rows.append(observations.nearest(arm, n_rows))
    return np.concatenate(rows)


def boundary_fit(observations: Observations, including: Integers | None = None) -> LinearFit:
    """On the rows near the boundary, and as many more as it takes to fit every covariate."""
    n_covariates = _count_covariates(observations)
    rows_per_arm = _ROWS_PER_COVARIATE * n_covariates
    while True:
        rows = near_boundary(observations, rows_per_arm)
        if including is not None:
            rows = np.union1d(rows, including)
        fit = LinearFit(observations, rows, observations.sample_weight[rows])

        # A bound is chosen from all the rows, so each covariate needs a coefficient.
        fits_every_covariate = fit.rank == fit.without_covariates.rank + n_covariates
        if fits_every_covariate or len(rows) == len(observations.x):
            return fit
        rows_per_arm = 2 * len(rows)


def global_fit(observations: Observations) -> LinearFit:
    """On all the rows, under their sample weights."""
    fit = LinearFit(observations, np.arange(len(observations.x)), observations.sample_weight)
    observations.require_spare_rows(fit.rank)
    return fit


def remove_covariates(observations: Observations, outcome: Floats) -> Floats:
    """The outcome less the covariates' effects, as estimated near the boundary."""
    if observations.covariates is None:
        return outcome

    # Each arm has an intercept, and a slope for each running variable.
    n_trend_terms = 2 * (1 + observations.x.shape[1])
    observations.require_spare_rows(n_trend_terms + _count_covariates(observations))

    coefficients = boundary_fit(observations).covariate_coefficients(outcome)
    return outcome - observations.covariates.matrix @ coefficients


def _count_covariates(observations: Observations) -> int:
    if observations.covariates is None:
        return 0
    return len(observations.covariates.names)


def noise_near_boundary(neighbors: Neighbors, observed: Floats | None = None) -> Floats:
    """The variance of a row of unit weight, in the control arm and in the treated arm.

    If clusters' levels have been taken out of the outcome, `observed` still has them.
    """
    observations = neighbors.observations
    outcome = neighbors.outcome
    rows = _rows_of_enough_clusters(observations)
    variance = _arm_variances(neighbors, observed, rows)

    # A rare outcome can look noiseless by chance, and weights must not crowd on that account.
    rounding = _ROUNDING_VARIANCE * np.ptp(outcome[rows]) ** 2
    if variance.min() <= MIN_VARIANCE_SHARE * variance.mean() + rounding:
        all_rows = np.arange(len(outcome))
        variance = np.maximum(variance, _arm_variances(neighbors, observed, all_rows))
    variance = variance.clip(min=MIN_VARIANCE_SHARE * variance.mean())

    # Many covariates absorb part of the noise along with their effects.
    absorbed_share = _count_covariates(observations) / len(outcome)
    if absorbed_share > _NEGLIGIBLE_ABSORPTION:
        return variance / (1 - absorbed_share)
    return variance


def noise_around_lines(observations: Observations, outcome: Floats) -> Floats:
    """The residual mean square of a linear fit in each arm, the same for both."""
    fit = global_fit(observations)
    residuals = fit.residuals(without_cancelling_levels(observations, outcome))
    n_rows = len(outcome)

    # The mean of wr², as in `_mean_squares`: plain for precisions, and otherwise weighted by w.
    sampling_weight = observations.sample_weight / observations.precision
    variance = np.average(observations.sample_weight * residuals**2, weights=sampling_weight)
    variance *= n_rows / (n_rows - fit.rank)

    if observations.clusters:
        rows = _rows_of_enough_clusters(observations)
        variance *= _design_effect(
            observations, residuals[rows], fit.residuals(outcome)[rows], rows
        )
    return np.full(2, variance)


def _arm_variances(neighbors: Neighbors, observed: Floats | None, rows: Integers) -> Floats:
    """Each arm's variance at unit weight among some rows, times the design effect of clusters."""
    observations = neighbors.observations
    if observations.clusters:
        # Neighbours in one cluster would cancel what they share, so take residuals from lines.
        fit = LinearFit(observations, rows, observations.sample_weight[rows], has_covariates=False)
        if len(rows) > fit.rank:
            residuals = fit.residuals(neighbors.outcome)
            with_levels = residuals if observed is None else fit.residuals(observed)
            design_effect = _design_effect(observations, residuals, with_levels, rows)
            return _mean_squares(observations, residuals, rows) * design_effect

    return _mean_squares(observations, neighbors.residuals(rows), rows)


def _mean_squares(observations: Observations, residuals: Floats, rows: Integers) -> Floats:
    """In each arm, the σ² for which σ²/Σw is the variance of a mean under the sample weights w.

    For precisions it is the mean of wr². For sampling weights it is Σw²r² / Σw.
    """
    sample_weight = observations.sample_weight[rows]
    squares = sample_weight * residuals**2
    n_control = np.searchsorted(rows, observations.arms[1].start)
    if observations.are_precisions:
        return np.array([squares[:n_control].mean(), squares[n_control:].mean()])

    arm_starts = [0, n_control]
    weighted_squares = np.add.reduceat(sample_weight * squares, arm_starts)
    return weighted_squares / np.add.reduceat(sample_weight, arm_starts)


def _design_effect(
    observations: Observations, residuals: Floats, with_levels: Floats, rows: Integers
) -> float:
    """The clustered variance of the difference in the arms' means, over the unclustered one.

    The first comes from residuals `with_levels`, of which it counts what does not cancel.
    """
    if not observations.clusters or not residuals.any():
        return 1.0

    # The difference in means is a pilot for the estimator, whose weights are not yet known.
    sample_weight = observations.sample_weight[rows]
    arm = observations.treated[rows].astype(np.intp)
    sign = 2 * arm - 1
    arm_weight = np.bincount(arm, sample_weight)
    gamma = sample_weight * sign / arm_weight[arm]

    ways = [labels.codes[rows] for labels in observations.clusters]
    one_sum = np.zeros(len(rows), dtype=np.intp)
    (clustered,) = clustered_variances(ways, one_sum, np.arange(len(rows)), gamma * with_levels)
    variance_ratio = clustered / np.sum((gamma * residuals) ** 2)

    n_clusters = min(effective_clusters(cluster, gamma**2) for cluster in ways)
    return float((n_clusters * variance_ratio + _PRIOR_CLUSTERS) / (n_clusters + _PRIOR_CLUSTERS))


def _rows_of_enough_clusters(observations: Observations) -> Integers:
    """The rows near the boundary, and more of them for as long as that adds needed clusters."""
    rows = near_boundary(observations)
    clusters = observations.cluster_codes
    if clusters is None:
        return rows

    n_clusters = np.count_nonzero(np.bincount(clusters[rows]))
    while n_clusters < _ENOUGH_CLUSTERS and len(rows) < len(observations.x):
        n_in_larger_arm = np.bincount(observations.treated[rows]).max()
        wider_rows = near_boundary(observations, int(_WIDENING * n_in_larger_arm))
        n_wider_clusters = np.count_nonzero(np.bincount(clusters[wider_rows]))

        # Clusters that each span the whole range do not grow in number.
        if n_wider_clusters == n_clusters:
            break
        rows = wider_rows
        n_clusters = n_wider_clusters
    return rows
