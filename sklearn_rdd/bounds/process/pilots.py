"""Triangular local polynomial weights on the cells, at many bandwidths."""

from dataclasses import dataclass
from math import comb, factorial

import numpy as np

from sklearn_rdd._algebra import monomials
from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.process.cells import Cells

# The grid of bandwidths, as shares of the way from the narrowest to the widest on a log scale.
_LOG_STEPS = np.linspace(0, 1, 30)
# The kernel is 0 at the bandwidth, so the narrowest goes a little past the last cell that it needs.
_NARROWEST_MARGIN = 1.1
# The widest is this multiple of the largest distance, which makes it nearly a global fit.
_WIDEST_MULTIPLE = 4
# Cells in space may lie on a line, so a pilot gets spare ones for each variable after the first.
_SPARE_CELLS_PER_VARIABLE = 2

# Added to the diagonal of a Gram matrix, so that a singular one can still be inverted.
_RELATIVE_RIDGE = 1e-13
_ABSOLUTE_RIDGE = 1e-100
# Padding has no precision and no weight. This makes its part of the variance 0, and not 0 / 0.
_TINY = 1e-300


@dataclass(frozen=True)
class Pilots:
    """Weights that estimate each arm's mean, or its slope, at each point and bandwidth."""

    # In increasing order.
    bandwidths: Floats
    # Shape (arm, point, bandwidth, cell).
    gamma: Floats
    # By arm and bandwidth: the bias at a bound of 1, and the variance, of the mean over the points.
    unit_bias: Floats
    variance: Floats


def fit_pilots(cells: Cells, points: Floats, order: int, derivative: int) -> Pilots:
    """Fits of degree order - 1, whose bias comes from the derivative that the bound limits."""
    n_points = len(points)

    # Shape (arm, point, cell, variable), and (arm, point, cell).
    offsets = cells.x[:, None] - points[:, None]
    distance = np.sqrt((offsets * offsets).sum(axis=3))
    bandwidths = _bandwidths(cells, distance, order)

    # Shape (arm, point, bandwidth, cell).
    kernel_weight = np.maximum(1 - distance[:, :, None] / bandwidths[:, None], 0)
    regression_weight = kernel_weight * cells.precision[:, None, None]
    gamma = _local_polynomial_weights(offsets, regression_weight, order - 1, derivative)

    if points.shape[1] == 1:
        unit_bias = _unit_bias_on_line(gamma, offsets, order)
    else:
        unit_bias = _unit_bias_in_space(gamma, offsets)
    mean_unit_bias = unit_bias.sum(axis=1) / n_points

    return Pilots(bandwidths, gamma, mean_unit_bias, _variance_of_mean(gamma, cells.precision))


def _bandwidths(cells: Cells, distance: Floats, order: int) -> Floats:
    """From the least bandwidth that has enough cells at every point and in each arm, to a wide one.

    `distance` has the shape (arm, point, cell).
    """
    n_variables = cells.x.shape[2]
    n_coefficients = comb(n_variables + order - 1, n_variables)
    n_needed = n_coefficients + _SPARE_CELLS_PER_VARIABLE * (n_variables - 1)

    is_real = cells.precision[:, None] > 0
    nearest_first = np.sort(np.where(is_real, distance, np.inf))
    narrowest = _NARROWEST_MARGIN * nearest_first[..., n_needed - 1].max()
    widest = _WIDEST_MULTIPLE * distance.max()
    return narrowest * (widest / narrowest) ** _LOG_STEPS


def _local_polynomial_weights(
    offsets: Floats, regression_weight: Floats, degree: int, derivative: int
) -> Floats:
    """The weights that give a local polynomial's intercept, or for derivative 1 its slope.

    With F the monomials of the offsets and W the regression weights, they are that row of

        (Fᵀ W F)⁻¹ Fᵀ W.

    The offsets have the shape (arm, point, cell, variable). The regression weights and the result
    have the shape (arm, point, bandwidth, cell).
    """
    n_arms, n_points, n_cells, n_variables = offsets.shape
    features = monomials(offsets.reshape(-1, n_variables), degree)
    features = features.T.reshape(n_arms, n_points, n_cells, -1)

    # Shape (arm, point, bandwidth, monomial, monomial). The bandwidths share their features.
    shared_features = features[:, :, None]
    gram = (regression_weight[..., None, :] * shared_features.mT) @ shared_features

    # Cells that happen to lie on a line then get weights too large to be chosen, and no error.
    terms = np.arange(gram.shape[-1])
    gram[..., terms, terms] = gram[..., terms, terms] * (1 + _RELATIVE_RIDGE) + _ABSOLUTE_RIDGE

    inverse_row = np.linalg.inv(gram)[..., derivative, :]
    return regression_weight * (inverse_row @ features.mT)


def _unit_bias_on_line(gamma: Floats, offsets: Floats, order: int) -> Floats:
    """|Σ γ xᵏ| / k!, the bias when the derivative of order k is 1, by arm, point and bandwidth."""
    moment = (gamma @ offsets**order)[..., 0]
    return np.abs(moment) / factorial(order)


def _unit_bias_in_space(gamma: Floats, offsets: Floats) -> Floats:
    """The worst bias at a quadratic whose Hessian has norm 1, by arm, point and bandwidth.

    At the Hessian H the bias is trace(H M) / 2, with M = Σ γ x xᵀ. The worst H has the
    eigenvectors of M and the signs of its eigenvalues λ, which gives Σ |λ| / 2.
    """
    _, n_points, _, n_variables = offsets.shape

    # Shape (arm, point, bandwidth, variable, variable). The bandwidths share their offsets.
    shared_offsets = offsets[:, :, None]
    second_moments = (gamma[..., None] * shared_offsets).mT @ shared_offsets
    eigenvalues = np.linalg.eigvalsh(second_moments)
    worst_bias = np.abs(eigenvalues).sum(axis=3) / 2
    if n_points == 1:
        return worst_bias

    # Averaged along a boundary, weights are biased only by the curvature across it. In that
    # direction a fit extrapolates, and so has a negative second moment: the least eigenvalue.
    bias_across = -eigenvalues[..., 0] / 2
    # Where a fit does not extrapolate, a share of the worst bias keeps the result positive.
    floor = worst_bias / (2 * n_variables)
    return np.maximum(bias_across, floor)


def _variance_of_mean(gamma: Floats, precision: Floats) -> Floats:
    """Σ γ² / precision by arm and bandwidth, for the weights γ averaged over the points."""
    n_points = gamma.shape[1]

    # Shape (arm, bandwidth, cell).
    summed_gamma = gamma.sum(axis=1)
    variance_by_cell = summed_gamma**2 / np.maximum(precision, _TINY)[:, None]
    return variance_by_cell.sum(axis=2) / n_points**2
