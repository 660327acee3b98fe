"""Ridge regression with its penalty chosen as glmnet chooses it."""

import numpy as np
from sklearn.linear_model import Ridge

from sklearn_rdd._typing import Floats, Integers

# No finite penalty takes ridge coefficients to 0. So glmnet starts its path where they would be 0
# in an elastic net with this share of lasso.
_LASSO_SHARE = 0.001
# glmnet's path, as shares of its first penalty.
_PATH = np.geomspace(1, 1e-4, 100)


def cross_validated_ridge(
    features: Floats, y: Floats, sample_weight: Floats, folds: list[Integers], n_splits: int
) -> Floats:
    """Coefficients at the largest penalty whose error is within a standard error of the least.

    `folds` are the held-out rows of one or more partitions into `n_splits` parts.
    """
    sample_weight = sample_weight / sample_weight.mean()
    y = y - np.average(y, weights=sample_weight)
    standardised = features - np.average(features, axis=0, weights=sample_weight)
    # One scale for all columns: scaling each would inflate those that few rows touch.
    scale = np.sqrt(np.mean(sample_weight @ standardised**2) / len(y))
    standardised /= scale

    # For features Z and weights W, the path starts at max |Zᵀ W y| / (lasso share × sd(y)).
    largest_product = np.abs((sample_weight * y) @ standardised).max()
    if largest_product == 0:
        # No feature is correlated with y, so every penalty gives the same fit.
        return np.zeros(features.shape[1])
    y_sd = np.sqrt(np.average(y**2, weights=sample_weight))
    penalties = largest_product / (_LASSO_SHARE * y_sd) * _PATH

    rows = np.column_stack([np.ones(len(y)), standardised, y]) * np.sqrt(sample_weight)[:, None]
    gram = rows.T @ rows
    errors = np.array([_held_out_error(gram, rows[fold], penalties) for fold in folds])
    penalty = _one_standard_error_rule(penalties, errors, n_splits)

    ridge = Ridge(alpha=penalty).fit(standardised, y, sample_weight=sample_weight)
    return ridge.coef_ / scale


def _one_standard_error_rule(penalties: Floats, errors: Floats, n_splits: int) -> float:
    """The largest penalty whose mean error is within a standard error of the least.

    The penalties decrease, and `errors` has a row for each fold and a column for each penalty.
    """
    mean_errors = errors.mean(axis=0)
    best = mean_errors.argmin()

    # Further partitions reuse the same rows, so the standard error is that of a single one.
    errors_by_partition = errors[:, best].reshape(-1, n_splits)
    sd_of_folds = errors_by_partition.std(axis=1, ddof=1).mean()
    std_error = sd_of_folds / np.sqrt(n_splits)

    is_close = mean_errors <= mean_errors[best] + std_error
    return penalties[np.argmax(is_close)]


def _held_out_error(gram: Floats, held_out: Floats, penalties: Floats) -> Floats:
    """The mean squared error on the held-out rows at each penalty, with no refit for each.

    A row is (1, features, y) times the root of its weight, and `gram` is that of all the rows. If
    the centred training features Z have ZᵀZ = V diag(λ) Vᵀ, the slopes at the penalty α are

        V diag(1 / (λ + α)) Vᵀ Zᵀy.
    """
    test_gram = held_out.T @ held_out
    train_gram = gram - test_gram
    test_weight = test_gram[0, 0]
    train_weight = train_gram[0, 0]

    # The means and the scatter of (features, y) over the training rows.
    means = train_gram[0, 1:] / train_weight
    scatter = train_gram[1:, 1:] - train_weight * np.outer(means, means)

    # One column for each penalty.
    eigenvalues, eigenvectors = np.linalg.eigh(scatter[:-1, :-1])
    projections = scatter[-1, :-1] @ eigenvectors
    slopes = eigenvectors @ (projections[:, None] / (eigenvalues[:, None] + penalties))
    intercepts = means[-1] - means[:-1] @ slopes

    # A row times c = (intercept, slopes, -1) is its error, so the squares add up to cᵀ Gram c.
    combinations = np.vstack([intercepts, slopes, -np.ones(len(penalties))])
    squared_errors = ((test_gram @ combinations) * combinations).sum(axis=0)
    return squared_errors / test_weight
