"""What the cells say about the bias of given weights.

In an arm whose mean is f, the weights γ of a pilot have the bias

    b = Σ γ f(x) - target,

where the target is f, or its slope, at the pilot's point. The weights reproduce planes, so only the
process of `prior.py` adds to b. Given its amplitude a and its length l, b and the cell means are
jointly normal, and b has a normal posterior. These are averaged over a and l under their own
posterior, which comes from the restricted likelihood: that of contrasts which no plane affects.

The contrasts are chosen to be independent at every a. So one eigendecomposition for each l serves
all amplitudes, and no matrix is inverted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.bounds.process.cells import Cells
from sklearn_rdd.bounds.process.prior import AMPLITUDES, Covariances, Prior, prior_covariances

# To save time, an amplitude is skipped if at every length its posterior probability is under this
# share of the largest.
_NEGLIGIBLE_POSTERIOR = 1e-12


class PosteriorBias(NamedTuple):
    """The mean and the standard deviation of the bias, each of shape (arm, point, bandwidth)."""

    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class _Contrasts:
    """Independent combinations z of an arm's cell means. Each has mean 0 under the prior."""

    # Shape (arm, length, cell, contrast).
    coefficients: Floats
    # The observed z, of shape (arm, length, 1, contrast).
    values: Floats
    # Var z, of shape (arm, length, amplitude, contrast).
    variances: Floats


def posterior_bias(
    cells: Cells, points: Floats, gamma: Floats, derivative: int, prior: Prior
) -> PosteriorBias:
    """For weights `gamma` of shape (arm, point, bandwidth, cell)."""
    n_arms, n_points, n_bandwidths, _ = gamma.shape
    covariances = prior_covariances(cells.x, points, derivative, prior.lengths)
    contrasts = _independent_contrasts(cells, covariances.among_cells)

    probabilities, likely_amplitudes = _posterior_of_grid(contrasts, prior)
    means, variances = _bias_given_grid(gamma, covariances, contrasts, likely_amplitudes)
    mean, variance = _mixture_moments(probabilities, means, variances)

    shape = (n_arms, n_points, n_bandwidths)
    return PosteriorBias(mean.reshape(shape), np.sqrt(variance).reshape(shape))


def _independent_contrasts(cells: Cells, among_cells: Floats) -> _Contrasts:
    """Contrasts that no plane affects, and that are independent under the noise and the process.

    Take contrasts C that are 0 for every plane, and whose noise has the covariance I. With K the
    process's covariance among the cells, Cᵀ y has the covariance I + a² Cᵀ K C. Along the
    eigenvectors of Cᵀ K C, with eigenvalues λ, this is diagonal: 1 + a² λ.
    """
    # Times the root of its precision, a cell mean has noise of variance 1.
    root_precision = np.sqrt(cells.precision)[..., None]
    plane_features = np.concatenate([root_precision, cells.x * root_precision], axis=2)
    n_coefficients = plane_features.shape[2]

    # The first columns of the basis span the planes, and the rest are orthogonal to them.
    basis = np.linalg.qr(plane_features, mode="complete").Q
    plane_free = basis[..., n_coefficients:] * root_precision
    # Shape (arm, 1, cell, contrast), since the lengths share them.
    plane_free = plane_free[:, None]

    eigenvalues, eigenvectors = np.linalg.eigh(plane_free.mT @ among_cells @ plane_free)
    # Rounding can leave the least of them slightly below 0.
    eigenvalues = np.maximum(eigenvalues, 0)

    coefficients = plane_free @ eigenvectors
    return _Contrasts(
        coefficients=coefficients,
        values=cells.y[:, None, None] @ coefficients,
        variances=1 + AMPLITUDES[:, None] ** 2 * eigenvalues[:, :, None],
    )


def _posterior_of_grid(contrasts: _Contrasts, prior: Prior) -> tuple[Floats, Integers]:
    """The posterior probabilities by length and likely amplitude, and which amplitudes those are.

    The contrasts z are independent normals with variances v, so up to a constant

        log likelihood = -Σ (log v + z² / v) / 2,

    summed over the contrasts of both arms.
    """
    deviances = np.log(contrasts.variances) + contrasts.values**2 / contrasts.variances
    log_likelihood = -deviances.sum(axis=(0, 3)) / 2
    log_posterior = prior.log_weights + log_likelihood

    # Relative to the largest, so that exp can neither overflow nor give only zeros.
    posterior = np.exp(log_posterior - log_posterior.max())
    likely_amplitudes = np.flatnonzero(posterior.max(axis=0) > _NEGLIGIBLE_POSTERIOR)
    return posterior[:, likely_amplitudes] / posterior.sum(), likely_amplitudes


def _bias_given_grid(
    gamma: Floats, covariances: Covariances, contrasts: _Contrasts, likely_amplitudes: Integers
) -> tuple[Floats, Floats]:
    """The posterior means and variances of the bias b, of shape (arm, length, amplitude, pilot).

    Let Var b = a² p under the prior, and Cov(b, z) = a² c for a contrast z of variance v. Since
    the contrasts are independent, conditioning on them gives

        mean = Σ (a² / v) z c,    variance = a² (p - Σ (a² / v) c²).
    """
    prior_variance, bias_with_cells = _prior_of_bias(gamma, covariances)
    # c, of shape (arm, length, contrast, pilot).
    bias_with_contrasts = (bias_with_cells @ contrasts.coefficients).mT

    # a² / v, of shape (arm, length, amplitude, contrast).
    squared_amplitudes = AMPLITUDES[likely_amplitudes, None] ** 2
    gain = squared_amplitudes / contrasts.variances[:, :, likely_amplitudes]

    means = (gain * contrasts.values) @ bias_with_contrasts
    explained = gain @ bias_with_contrasts**2
    # Where the data explain nearly all, rounding can take the difference below 0.
    unexplained = np.maximum(prior_variance[:, :, None] - explained, 0)
    return means, squared_amplitudes * unexplained


def _prior_of_bias(gamma: Floats, covariances: Covariances) -> tuple[Floats, Floats]:
    """At a = 1, the variance of each pilot's bias b, and its covariance with f at the cells.

    With K the covariance among the cells, and k their covariance with the target,

        Cov(b, f(x)) = γᵀ K - kᵀ,    Var b = γᵀ K γ - 2 kᵀ γ + Var target.

    A pilot is a point with a bandwidth. The results have the shapes (arm, length, pilot) and
    (arm, length, pilot, cell).
    """
    n_arms, n_points, n_bandwidths, n_cells = gamma.shape
    gamma = gamma.reshape(n_arms, 1, n_points * n_bandwidths, n_cells)
    # The pilots at one point share their target.
    target_with_cells = np.repeat(covariances.cells_with_target.mT, n_bandwidths, axis=2)

    bias_with_cells = gamma @ covariances.among_cells - target_with_cells
    terms_in_gamma = ((bias_with_cells - target_with_cells) * gamma).sum(axis=3)
    variance = terms_in_gamma + covariances.target_variance[..., 0]
    return variance, bias_with_cells


def _mixture_moments(
    probabilities: Floats, means: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance by arm and pilot, once length and amplitude are averaged over.

    The means m and variances v have the shape (arm, length, amplitude, pilot). By the law of total
    variance, with the probabilities π,

        mean = Σ π m,    variance = Σ π (v + (m - mean)²).
    """
    # Length and amplitude become one axis, which a product with the probabilities sums over.
    n_arms, n_lengths, n_amplitudes, n_pilots = means.shape
    shape = (n_arms, n_lengths * n_amplitudes, n_pilots)
    probabilities = probabilities.ravel()
    means = means.reshape(shape)
    variances = variances.reshape(shape)

    mean = probabilities @ means
    variance = probabilities @ (variances + (means - mean[:, None]) ** 2)
    return mean, variance
