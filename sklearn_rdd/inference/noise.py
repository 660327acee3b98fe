"""What must be known of the outcome before there are weights: covariate effects and noise."""

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.inference.clusters import effective_clusters
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.sample.study import Study

# An arm without noise still gets this share of the pooled variance.
FLOOR = 0.01
_ENOUGH_CLUSTERS = 40
# The design effect is drawn towards 1 as if by so many more clusters.
_STEADYING = 5


def remove_covariates(study: Study, outcome: Floats) -> Floats:
    """The outcome less the covariates' effects, as estimated near the boundary."""
    if study.covariates is None:
        return outcome
    study.require_spare_rows(2 + 2 * study.x.shape[1] + len(study.covariates.names))
    return outcome - study.covariates.matrix @ boundary_fit(study).covariate_coefficients(outcome)


def boundary_fit(study: Study, including: Integers | None = None) -> LinearFit:
    """On the rows near the boundary, and as many more as it takes to fit every covariate."""
    n_covariates = 0 if study.covariates is None else len(study.covariates.names)
    n_rows = 20 * n_covariates
    while True:
        rows = near_boundary(study, n_rows)
        rows = rows if including is None else np.union1d(rows, including)
        fit = LinearFit(study, rows, study.weight[rows])
        # A bound is chosen from all the rows, so each covariate needs a coefficient.
        if fit.rank == fit.without_covariates.rank + n_covariates or len(rows) == len(study.x):
            return fit
        n_rows = 2 * len(rows)


def noise_near_boundary(neighbors: Neighbors) -> Floats:
    """The variance of a row of unit weight, in the control arm and in the treated arm."""
    study, outcome = neighbors.study, neighbors.outcome
    rows = _rows_of_enough_clusters(study)
    noise = _noise_among(neighbors, rows)
    if noise.min() <= FLOOR * noise.mean() + 1e-24 * np.ptp(outcome[rows]) ** 2:
        # A rare outcome can look noiseless by chance, and weights must not crowd on that account.
        noise = np.maximum(noise, _noise_among(neighbors, np.arange(len(outcome))))
    # Many covariates absorb part of the noise along with their effects.
    absorbed = 0 if study.covariates is None else len(study.covariates.names) / len(outcome)
    return noise.clip(min=FLOOR * noise.mean()) / (1 - absorbed * (absorbed > 0.05))


def _noise_among(neighbors: Neighbors, rows: Integers) -> Floats:
    study = neighbors.study
    if study.clusters is not None:
        # Neighbours in one cluster would cancel what they share.
        fit = LinearFit(study, rows, study.weight[rows], has_covariates=False)
        if len(rows) > fit.rank:
            residuals = fit.residuals(neighbors.outcome)
            return _mean_squares(study, residuals, rows) * _design_effect(study, residuals, rows)
    return _mean_squares(study, neighbors.residuals(rows), rows)


def _mean_squares(study: Study, residuals: Floats, rows: Integers) -> Floats:
    """Under sampling weights, the figure that gives a weighted mean its true variance."""
    weight = study.weight[rows]
    squares, split = weight * residuals**2, np.searchsorted(rows, study.arms[1].start)
    if study.are_precisions:
        return np.array([squares[:split].mean(), squares[split:].mean()])
    return np.add.reduceat(weight * squares, [0, split]) / np.add.reduceat(weight, [0, split])


def _design_effect(study: Study, residuals: Floats, rows: Integers) -> float:
    """The clustered variance of the difference in the arms' means, over the unclustered one."""
    if study.clusters is None or not residuals.any():
        return 1.0
    weight, arm = study.weight[rows], study.treated[rows].astype(np.intp)
    pilot = weight * (2 * arm - 1) / np.bincount(arm, weight)[arm]
    scores, cluster = pilot * residuals, study.clusters[rows]
    totals = np.bincount(cluster, scores)
    n_clusters = effective_clusters(cluster, pilot**2)
    ratio = (totals @ totals) / (scores @ scores)
    return float((n_clusters * ratio + _STEADYING) / (n_clusters + _STEADYING))


def noise_around_lines(study: Study, outcome: Floats) -> Floats:
    """The residual mean square of a linear fit in each arm, the same for both."""
    fit = global_fit(study)
    residuals, emphasis = fit.residuals(outcome), study.weight / study.precision
    square = np.average(study.weight * residuals**2, weights=emphasis)
    square *= len(outcome) / (len(outcome) - fit.rank)
    rows = _rows_of_enough_clusters(study) if study.clusters is not None else fit.rows[:0]
    return np.full(2, square * _design_effect(study, residuals[rows], rows))


def global_fit(study: Study) -> LinearFit:
    fit = LinearFit(study, np.arange(len(study.x)), study.weight)
    study.require_spare_rows(fit.rank)
    return fit


def _rows_of_enough_clusters(study: Study) -> Integers:
    rows = near_boundary(study)
    while study.clusters is not None and len(rows) < len(study.x):
        if np.count_nonzero(np.bincount(study.clusters[rows])) >= _ENOUGH_CLUSTERS:
            break
        wider = near_boundary(study, int(1.5 * np.bincount(study.treated[rows]).max()))
        # Clusters that each span the whole range do not grow in number.
        if len(np.unique(study.clusters[wider])) == len(np.unique(study.clusters[rows])):
            break
        rows = wider
    return rows


def near_boundary(study: Study, at_least: int = 0) -> Integers:
    """In each arm, about as many rows as optimal weights use, with all ties."""
    sizes = [max(50, at_least, int((arm.stop - arm.start) ** 0.8)) for arm in study.arms]
    return np.concatenate([study.nearest(arm, n) for arm, n in zip(study.arms, sizes, strict=True)])
