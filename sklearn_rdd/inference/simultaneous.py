"""The largest of several correlated errors, each over its standard error: maxⱼ |Zⱼ|."""

import numpy as np
from scipy.special import ndtr, ndtri

from sklearn_rdd._typing import Floats

# A band's critical value is good to about 0.005 with this many points, drawn a batch at a time.
_N_DRAWS = 2**16
_BATCH_SIZE = 2**12
# Keeps a uniform point off 0 and 1, whose normal quantiles are infinite.
_EDGE = 1e-12
# Below this p-value the draws are too few, and Bonferroni's limit is all but exact.
_SMALLEST_SIMULATED = 0.001


def largest_error_draws(covariance: Floats) -> Floats:
    """Sorted draws, from a Sobol sequence so that they are the same every time."""
    # Importing scipy.stats is slow, and only this needs it.
    from scipy.stats import qmc

    is_noisy = np.diag(covariance) > 0
    if not is_noisy.any():
        return np.zeros(1)

    std_errors = np.sqrt(np.diag(covariance)[is_noisy])
    correlation = covariance[np.ix_(is_noisy, is_noisy)] / std_errors / std_errors[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    square_root = (eigenvectors * np.sqrt(eigenvalues.clip(min=0))) @ eigenvectors.T

    sequence = qmc.Sobol(len(square_root), seed=0)
    largest = []
    for _ in range(_N_DRAWS // _BATCH_SIZE):
        normals = ndtri(sequence.random(_BATCH_SIZE).clip(_EDGE, 1 - _EDGE))
        largest.append(np.abs(normals @ square_root).max(axis=1))
    return np.sort(np.concatenate(largest))


def simultaneous_p_values(statistics: Floats, draws: Floats) -> Floats:
    """The chance that the largest error exceeds each statistic. NaN stands for no evidence."""
    statistics = np.where(np.isnan(statistics), -np.inf, statistics)
    simulated = 1 - np.searchsorted(draws, statistics) / len(draws)
    bonferroni = len(statistics) * 2 * ndtr(-statistics)
    return np.where(
        simulated > _SMALLEST_SIMULATED, simulated, bonferroni.clip(max=_SMALLEST_SIMULATED)
    )
