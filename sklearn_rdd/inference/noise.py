"""What must be known of the outcome before there are weights: covariate effects and noise."""

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.clusters import effective_clusters
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit

# An arm without noise still gets this share of the pooled variance.
FLOOR = 0.01
_ENOUGH_CLUSTERS = 40
# The design effect is drawn towards 1 as if by so many more clusters.
_STEADYING = 5


def remove_covariates(observations: Observations, outcome: Floats) -> Floats:
    """The outcome less the covariates' effects, as estimated near the boundary."""
    if observations.covariates is None:
        return outcome
    observations.require_spare_rows(
        2 + 2 * observations.x.shape[1] + len(observations.covariates.names)
    )
    return outcome - observations.covariates.matrix @ boundary_fit(
        observations
    ).covariate_coefficients(outcome)


def boundary_fit(observations: Observations, including: Integers | None = None) -> LinearFit:
    """On the rows near the boundary, and as many more as it takes to fit every covariate."""
    n_covariates = 0 if observations.covariates is None else len(observations.covariates.names)
    n_rows = 20 * n_covariates
    while True:
        rows = near_boundary(observations, n_rows)
        rows = rows if including is None else np.union1d(rows, including)
        fit = LinearFit(observations, rows, observations.sample_weight[rows])
        # A bound is chosen from all the rows, so each covariate needs a coefficient.
        if fit.rank == fit.without_covariates.rank + n_covariates or len(rows) == len(
            observations.x
        ):
            return fit
        n_rows = 2 * len(rows)


def noise_near_boundary(neighbors: Neighbors) -> Floats:
    """The variance of a row of unit weight, in the control arm and in the treated arm."""
    observations, outcome = neighbors.observations, neighbors.outcome
    rows = _rows_of_enough_clusters(observations)
    noise = _noise_among(neighbors, rows)
    if noise.min() <= FLOOR * noise.mean() + 1e-24 * np.ptp(outcome[rows]) ** 2:
        # A rare outcome can look noiseless by chance, and weights must not crowd on that account.
        noise = np.maximum(noise, _noise_among(neighbors, np.arange(len(outcome))))
    # Many covariates absorb part of the noise along with their effects.
    absorbed = (
        0 if observations.covariates is None else len(observations.covariates.names) / len(outcome)
    )
    return noise.clip(min=FLOOR * noise.mean()) / (1 - absorbed * (absorbed > 0.05))


def _noise_among(neighbors: Neighbors, rows: Integers) -> Floats:
    observations = neighbors.observations
    if observations.clusters is not None:
        # Neighbours in one cluster would cancel what they share.
        fit = LinearFit(observations, rows, observations.sample_weight[rows], has_covariates=False)
        if len(rows) > fit.rank:
            residuals = fit.residuals(neighbors.outcome)
            return _mean_squares(observations, residuals, rows) * _design_effect(
                observations, residuals, rows
            )
    return _mean_squares(observations, neighbors.residuals(rows), rows)


def _mean_squares(observations: Observations, residuals: Floats, rows: Integers) -> Floats:
    """Under sampling weights, the figure that gives a weighted mean its true variance."""
    weight = observations.sample_weight[rows]
    squares, split = weight * residuals**2, np.searchsorted(rows, observations.arms[1].start)
    if observations.are_precisions:
        return np.array([squares[:split].mean(), squares[split:].mean()])
    return np.add.reduceat(weight * squares, [0, split]) / np.add.reduceat(weight, [0, split])


def _design_effect(observations: Observations, residuals: Floats, rows: Integers) -> float:
    """The clustered variance of the difference in the arms' means, over the unclustered one."""
    if observations.clusters is None or not residuals.any():
        return 1.0
    weight, arm = observations.sample_weight[rows], observations.treated[rows].astype(np.intp)
    pilot = weight * (2 * arm - 1) / np.bincount(arm, weight)[arm]
    scores, cluster = pilot * residuals, observations.clusters[rows]
    totals = np.bincount(cluster, scores)
    n_clusters = effective_clusters(cluster, pilot**2)
    ratio = (totals @ totals) / (scores @ scores)
    return float((n_clusters * ratio + _STEADYING) / (n_clusters + _STEADYING))


def noise_around_lines(observations: Observations, outcome: Floats) -> Floats:
    """The residual mean square of a linear fit in each arm, the same for both."""
    fit = global_fit(observations)
    residuals, emphasis = (
        fit.residuals(outcome),
        observations.sample_weight / observations.precision,
    )
    square = np.average(observations.sample_weight * residuals**2, weights=emphasis)
    square *= len(outcome) / (len(outcome) - fit.rank)
    rows = (
        _rows_of_enough_clusters(observations)
        if observations.clusters is not None
        else fit.rows[:0]
    )
    return np.full(2, square * _design_effect(observations, residuals[rows], rows))


def global_fit(observations: Observations) -> LinearFit:
    fit = LinearFit(observations, np.arange(len(observations.x)), observations.sample_weight)
    observations.require_spare_rows(fit.rank)
    return fit


def _rows_of_enough_clusters(observations: Observations) -> Integers:
    rows = near_boundary(observations)
    while observations.clusters is not None and len(rows) < len(observations.x):
        if np.count_nonzero(np.bincount(observations.clusters[rows])) >= _ENOUGH_CLUSTERS:
            break
        wider = near_boundary(
            observations, int(1.5 * np.bincount(observations.treated[rows]).max())
        )
        # Clusters that each span the whole range do not grow in number.
        if len(np.unique(observations.clusters[wider])) == len(
            np.unique(observations.clusters[rows])
        ):
            break
        rows = wider
    return rows


def near_boundary(observations: Observations, at_least: int = 0) -> Integers:
    """In each arm, about as many rows as optimal weights use, with all ties."""
    sizes = [max(50, at_least, int((arm.stop - arm.start) ** 0.8)) for arm in observations.arms]
    return np.concatenate(
        [observations.nearest(arm, n) for arm, n in zip(observations.arms, sizes, strict=True)]
    )
