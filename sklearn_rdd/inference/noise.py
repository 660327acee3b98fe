"""What must be known of the outcome before there are weights: covariate effects and noise."""

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.inference.neighbors import neighbor_residuals
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.sample.study import Study

# An arm without noise still gets this share of the pooled variance.
_FLOOR = 0.01


def remove_covariates(study: Study, outcome: Floats) -> Floats:
    """The outcome less the covariates' effects, as estimated near the boundary."""
    if study.covariates is None:
        return outcome
    study.require_spare_rows(2 + 2 * study.x.shape[1] + len(study.covariates.names))
    return outcome - study.covariates.matrix @ boundary_fit(study).covariate_coefficients(outcome)


def boundary_fit(study: Study) -> LinearFit:
    """On the rows near the boundary, and as many more as it takes to fit every covariate."""
    n_covariates = 0 if study.covariates is None else len(study.covariates.names)
    n_rows = 20 * n_covariates
    while True:
        rows = _near_boundary(study, n_rows)
        fit = LinearFit(study, rows, study.weight[rows])
        # A bound is chosen from all the rows, so each covariate needs a coefficient.
        if fit.rank == fit.without_covariates.rank + n_covariates or len(rows) == len(study.x):
            return fit
        n_rows = 2 * len(rows)


def noise_near_boundary(study: Study, outcome: Floats) -> Floats:
    """The variance of a row of unit weight, in the control arm and in the treated arm."""
    noise = _neighbor_noise(study, outcome, _near_boundary(study))
    if noise.min() <= _FLOOR * noise.mean():
        # A rare outcome can look noiseless by chance, and weights must not crowd on that account.
        noise = np.maximum(noise, _neighbor_noise(study, outcome, np.arange(len(outcome))))
    return noise.clip(min=_FLOOR * noise.mean())


def _neighbor_noise(study: Study, outcome: Floats, rows: Integers) -> Floats:
    squares = study.weight[rows] * neighbor_residuals(study, outcome, rows) ** 2
    by_arm = np.split(squares, [np.searchsorted(rows, study.arms[1].start)])
    return np.array([arm.mean() for arm in by_arm])


def noise_around_lines(study: Study, outcome: Floats) -> Floats:
    """The residual mean square of a linear fit in each arm, the same for both."""
    fit = global_fit(study)
    return np.full(2, study.weight @ fit.residuals(outcome) ** 2 / (len(outcome) - fit.rank))


def global_fit(study: Study) -> LinearFit:
    fit = LinearFit(study, np.arange(len(study.x)), study.weight)
    study.require_spare_rows(fit.rank)
    return fit


def _near_boundary(study: Study, at_least: int = 0) -> Integers:
    """In each arm, about as many rows as optimal weights use, with all ties."""
    rows = []
    for arm in study.arms:
        distance = study.distance[arm]
        last = min(max(50, at_least, int(len(distance) ** 0.8)), len(distance)) - 1
        limit = np.partition(distance, last)[last]
        rows.append(arm.start + np.flatnonzero(distance <= limit * (1 + 1e-6)))
    return np.concatenate(rows)
