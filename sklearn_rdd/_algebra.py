"""Polynomial features and small linear systems that may be singular.

Feature matrices hold one feature per row, so that each feature is contiguous in memory.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Integers, Sparse

# Eigenvalues of a unit-diagonal Gram matrix below this share of the largest are rounding error.
RANK_TOLERANCE = 1e-13
# Sparse covariates times a matrix are dense, so that product is formed this many rows at a time.
_BLOCK_ROWS = 8192


@cache
def monomial_terms(n_variables: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The variables multiplied in each monomial, by increasing degree.

    For example, () is the constant and (0, 0, 1) is x₀² x₁.
    """
    terms: list[tuple[int, ...]] = []
    for n_factors in range(degree + 1):
        terms.extend(combinations_with_replacement(range(n_variables), n_factors))
    return tuple(terms)


def monomials(x: Floats, degree: int) -> Floats:
    """All monomials of the (n, d) points up to a degree, as a (terms, n) array."""
    terms = monomial_terms(x.shape[1], degree)
    features = np.empty((len(terms), len(x)))
    features[0] = 1.0

    # Each monomial is an earlier one times one more variable.
    for row, term in enumerate(terms[1:], start=1):
        earlier_row = terms.index(term[:-1])
        last_variable = term[-1]
        np.multiply(features[earlier_row], x[:, last_variable], out=features[row])
    return features


def centre_and_scale(x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Weighted mean and mean absolute deviation of each column; a constant has scale 1."""
    total_weight = weight.sum()
    if total_weight == 0:
        return np.zeros(x.shape[1]), np.ones(x.shape[1])

    # Measured from a data point, a constant column has a deviation of exactly zero.
    anchor = x[weight.argmax()]
    centre = anchor + weight @ (x - anchor) / total_weight

    deviation = weight @ np.abs(x - centre) / total_weight
    scale = np.where(deviation > 0, deviation, 1.0)
    return centre, scale


def whitener(gram: Floats) -> Floats:
    """A matrix T of full column rank with T' gram T = I. T T' is a generalised inverse.

    With D the diagonal matrix that gives D gram D = V Λ V' a unit diagonal, T = D V Λ^(-1/2),
    less the columns whose eigenvalues are rounding error.
    """
    # With a unit diagonal, the rank does not depend on the regressors' units.
    diagonal = np.diag(gram)
    norms = np.sqrt(np.abs(diagonal))
    scale = np.divide(1.0, norms, where=diagonal > 0, out=np.zeros(len(gram)))
    unit_gram = gram * scale * scale[:, None]

    eigenvalues, eigenvectors = np.linalg.eigh(unit_gram)
    is_kept = eigenvalues > RANK_TOLERANCE * eigenvalues.max(initial=0.0)
    return scale[:, None] * eigenvectors[:, is_kept] / np.sqrt(eigenvalues[is_kept])


def triangular_factor(matrix: Floats) -> Floats:
    """A small R with |R v| = |matrix v|, found without squaring the condition number."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Regressors:
    """Dense (terms, n) features followed by optional sparse (n, q) covariates.

    They stand for the (n, terms + q) regression matrix A = [features', covariates], which is
    never formed.
    """

    def __init__(self, features: Floats, covariates: Sparse | None = None) -> None:
        self.features = features
        self.covariates = covariates

    @property
    def size(self) -> int:
        """The number of regressors."""
        if self.covariates is None:
            return len(self.features)
        return len(self.features) + self.covariates.shape[1]

    def take(self, rows: Integers) -> "Regressors":
        """The same regressors at some of the rows."""
        features = self.features[:, rows]
        if self.covariates is None:
            return Regressors(features)
        return Regressors(features, self.covariates[rows])

    def sums(self, values: Floats) -> Floats:
        """A' values: each regressor's inner product with the values."""
        feature_sums = self.features @ values
        if self.covariates is None:
            return feature_sums

        covariate_sums = self.covariates.T @ values
        return np.concatenate([feature_sums, covariate_sums])

    def combine(self, coefficients: Floats) -> Floats:
        """A coefficients: the linear combination of the regressors, at each row."""
        n_features = len(self.features)
        values = coefficients[:n_features] @ self.features
        if self.covariates is not None:
            values += self.covariates @ coefficients[n_features:]
        return values

    def gram(self, weight: Floats) -> Floats:
        """A' diag(weight) A."""
        weighted_features = self.features * weight
        feature_block = weighted_features @ self.features.T
        if self.covariates is None:
            return feature_block

        cross_block = self.covariates.T @ weighted_features.T
        weighted_covariates = sparse.diags_array(weight) @ self.covariates
        covariate_block = (self.covariates.T @ weighted_covariates).toarray()
        return np.block([[feature_block, cross_block.T], [cross_block, covariate_block]])

    def quadratic_form(self, matrix: Floats) -> Floats:
        """a' M a for the regressors a of each row, and a symmetric matrix M.

        With a split into features f and covariates z, it is f' M_ff f + 2 z' M_zf f + z' M_zz z.
        """
        n_features = len(self.features)
        feature_block = matrix[:n_features, :n_features]
        form = ((feature_block @ self.features) * self.features).sum(axis=0)
        if self.covariates is None:
            return form

        cross_block = matrix[n_features:, :n_features]
        form += 2 * ((self.covariates @ cross_block).T * self.features).sum(axis=0)

        covariate_block = matrix[n_features:, n_features:]
        for start in range(0, len(form), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            covariates = self.covariates[rows]
            form[rows] += covariates.multiply(covariates @ covariate_block).sum(axis=1)
        return form
