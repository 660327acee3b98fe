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


@cache
def monomial_terms(n_variables: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The variables multiplied in each monomial, by increasing degree."""
    return tuple(
        term
        for size in range(degree + 1)
        for term in combinations_with_replacement(range(n_variables), size)
    )


def monomials(x: Floats, degree: int) -> Floats:
    """All monomials of the (n, d) points up to a degree, as a (terms, n) array."""
    terms = monomial_terms(x.shape[1], degree)
    features = np.empty((len(terms), len(x)))
    features[0] = 1.0
    for row, term in enumerate(terms[1:], start=1):
        np.multiply(features[terms.index(term[:-1])], x[:, term[-1]], out=features[row])
    return features


def centre_and_scale(x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Weighted mean and mean absolute deviation of each column; a constant has scale 1."""
    total = weight.sum()
    if total == 0:
        return np.zeros(x.shape[1]), np.ones(x.shape[1])
    # Measured from a data point, a constant column has a deviation of exactly zero.
    anchor = x[weight.argmax()]
    centre = anchor + weight @ (x - anchor) / total
    scale = weight @ np.abs(x - centre) / total
    return centre, np.where(scale > 0, scale, 1.0)


def whitener(gram: Floats) -> Floats:
    """A matrix T of full column rank with T' gram T = I. T T' is a generalised inverse."""
    diagonal = np.diag(gram)
    scale = np.divide(1.0, np.sqrt(np.abs(diagonal)), where=diagonal > 0, out=np.zeros(len(gram)))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = values > RANK_TOLERANCE * values.max(initial=0.0)
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def triangular_factor(matrix: Floats) -> Floats:
    """A small R with |R v| = |matrix v|, found without squaring the condition number."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Regressors:
    """Dense (terms, n) features followed by optional sparse (n, q) covariates."""

    def __init__(self, features: Floats, covariates: Sparse | None = None) -> None:
        self.features = features
        self.covariates = covariates

    @property
    def size(self) -> int:
        return len(self.features) + (0 if self.covariates is None else self.covariates.shape[1])

    def take(self, rows: Integers) -> "Regressors":
        covariates = None if self.covariates is None else self.covariates[rows]
        return Regressors(self.features[:, rows], covariates)

    def sums(self, values: Floats) -> Floats:
        """Each regressor's inner product with the values."""
        dense = self.features @ values
        if self.covariates is None:
            return dense
        return np.concatenate([dense, self.covariates.T @ values])

    def combine(self, coefficients: Floats) -> Floats:
        """The linear combination of the regressors, at each row."""
        n_dense = len(self.features)
        values = coefficients[:n_dense] @ self.features
        if self.covariates is not None:
            values += self.covariates @ coefficients[n_dense:]
        return values

    def gram(self, weight: Floats) -> Floats:
        weighted = self.features * weight
        dense = weighted @ self.features.T
        if self.covariates is None:
            return dense
        cross = self.covariates.T @ weighted.T
        own = self.covariates.T @ (sparse.diags_array(weight) @ self.covariates)
        return np.block([[dense, cross.T], [cross, own.toarray()]])

    def quadratic_form(self, matrix: Floats) -> Floats:
        """a' matrix a for the regressors a of each row."""
        n_dense = len(self.features)
        form = ((matrix[:n_dense, :n_dense] @ self.features) * self.features).sum(axis=0)
        if self.covariates is None:
            return form
        form += 2 * ((self.covariates @ matrix[n_dense:, :n_dense]).T * self.features).sum(axis=0)
        # In blocks, since the product is as dense as the covariates have columns.
        for start in range(0, len(form), 8192):
            block = self.covariates[start : start + 8192]
            product = block.multiply(block @ matrix[n_dense:, n_dense:])
            form[start : start + 8192] += product.sum(axis=1)
        return form
