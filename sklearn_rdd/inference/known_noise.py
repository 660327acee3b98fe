"""Scores from variances that the user knows, as for cell means."""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.scores import ModelledScores
from sklearn_rdd.inference.weighted_sum import WeightedSum


def known_scores(
    weighted_sum: WeightedSum, variance: Floats, loadings: Floats | None
) -> ModelledScores:
    """γᵢ σᵢ / √wᵢ. The variance and the loadings have a row for each row of the input."""
    observations = weighted_sum.observations
    rows = observations.input_rows[weighted_sum.rows]
    sample_weight = observations.sample_weight[weighted_sum.rows]
    values = weighted_sum.gamma * np.sqrt(variance[rows] / sample_weight)
    if loadings is None:
        return ModelledScores(values, rows=rows)

    scale = weighted_sum.gamma / np.sqrt(sample_weight)
    return ModelledScores(values, rows=rows, loadings=(scale[:, None] * loadings[rows]).ravel())


def stage_loadings(observations: Observations) -> tuple[Floats, Floats] | tuple[None, None]:
    """How y and take-up load on two independent errors: each row's Cholesky factor.

    Both are of shape (input rows, 2), or None if the covariance is not known.
    """
    covariance = observations.takeup_covariance
    if covariance is None:
        return None, None
    assert observations.input_noise is not None and observations.takeup_noise is not None

    y_sd = np.sqrt(observations.input_noise)
    shared = np.divide(covariance, y_sd, where=y_sd > 0, out=np.zeros(len(y_sd)))
    apart = np.sqrt((observations.takeup_noise - shared**2).clip(min=0))
    return np.column_stack([y_sd, np.zeros(len(y_sd))]), np.column_stack([shared, apart])
