"""Ridge regression with its penalty chosen as glmnet chooses it."""

import numpy as np
from sklearn.linear_model import Ridge

from sklearn_rdd._typing import Floats, Integers


def cross_validated_ridge(
    features: Floats, y: Floats, weight: Floats, folds: list[Integers], n_splits: int
) -> Floats:
    """Coefficients at the largest penalty whose error is within a standard error of the least.

    `folds` are the held-out rows of one or more partitions into `n_splits` parts.
    """
    weight = weight / weight.mean()
    centred = features - np.average(features, axis=0, weights=weight)
    # One scale for all columns: scaling each would inflate those that few rows touch.
    scale = np.sqrt(np.mean(weight @ centred**2) / len(y))
    centred /= scale
    y = y - np.average(y, weights=weight)
    spread = np.sqrt(np.average(y**2, weights=weight))
    largest = np.abs((weight * y) @ centred).max()
    if largest == 0:
        return np.zeros(features.shape[1])
    penalties = largest / (0.001 * spread) * np.geomspace(1, 1e-4, 100)

    rows = np.column_stack([np.ones(len(y)), centred, y]) * np.sqrt(weight)[:, None]
    whole = rows.T @ rows
    errors = np.array([_held_out_error(whole, rows[fold], penalties) for fold in folds])
    by_draw = errors.reshape(-1, n_splits, len(penalties))
    mean, best = errors.mean(axis=0), errors.mean(axis=0).argmin()
    std_error = by_draw[:, :, best].std(axis=1, ddof=1).mean() / np.sqrt(n_splits)
    penalty = penalties[np.argmax(mean <= mean[best] + std_error)]
    return Ridge(alpha=penalty).fit(centred, y, sample_weight=weight).coef_ / scale


def _held_out_error(whole: Floats, held_out: Floats, penalties: Floats) -> Floats:
    """The whole path from one Gram matrix of (1, features, y), in place of a refit per penalty."""
    test = held_out.T @ held_out
    train = whole - test
    means = train[0, 1:] / train[0, 0]
    scatter = train[1:, 1:] - train[0, 0] * np.outer(means, means)
    values, vectors = np.linalg.eigh(scatter[:-1, :-1])
    slopes = vectors @ ((scatter[-1, :-1] @ vectors)[:, None] / (values[:, None] + penalties))
    residual = np.vstack([means[-1] - means[:-1] @ slopes, slopes, -np.ones(len(penalties))])
    return ((test @ residual) * residual).sum(axis=0) / test[0, 0]
