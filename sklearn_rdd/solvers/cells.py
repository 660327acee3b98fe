"""Compress any number of rows into a few orthonormal directions per cell."""

import numpy as np
from scipy import sparse

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.design import Design

# Directions with less than this share of a cell's largest eigenvalue are rounding error.
_RANK_TOLERANCE = 1e-13


class CellBasis:
    """Functions G that are a combination of a few features within each cell, plus covariates.

    Each cell's features have a Gram matrix under the inner product sum_i precision_i * f_i * g_i.
    Its eigenvectors give the cell's *directions*: orthonormal functions that span the features
    at the cell's rows. With coefficients c for the features and b for the whitened covariates,
    G has the coordinates `root c + loading b` along the directions, and

        sum_i precision_i * G_i² = |root c + loading b|² + sum(remainder * b²).

    The right side has no term for each row. This is why programs do not grow with n.

    Attributes
    ----------
    direction_cell : ndarray of int, shape (directions,)
        The cell that each direction belongs to.
    root : ndarray of shape (directions, features)
        The inner products of each direction with the features of its cell.
    loading : ndarray of shape (directions, covariates)
        The inner products of each direction with the whitened covariates.
    remainder : ndarray of shape (covariates,)
        The squared norm of the part of each whitened covariate that no direction spans.
    """

    def __init__(self, design: Design, cell: Integers, features: Floats) -> None:
        self._design = design
        self._cell = cell
        self._features = features
        self._n_cells = int(cell.max()) + 1

        # A cell with fewer distinct points than features has fewer directions too.
        eigenvalues, eigenvectors = np.linalg.eigh(self._gram_by_cell())
        is_kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[:, -1:]
        self.direction_cell, position = np.nonzero(is_kept)

        # An eigenvector v with eigenvalue λ gives the direction v' features / √λ, and root √λ v.
        norm = np.sqrt(eigenvalues[self.direction_cell, position])[:, None]
        self.root = eigenvectors[self.direction_cell, :, position] * norm
        self._direction_coefficients = self.root / norm**2

        self.loading: Floats = np.zeros((len(self.root), 0))
        self.remainder: Floats = np.zeros(0)
        if design.covariates is not None:
            self._project_covariates()

    def _gram_by_cell(self) -> Floats:
        """The features' inner products within each cell, of shape (cells, features, features)."""
        # Adding up runs first is several times quicker, and with sorted points they are long.
        is_new_run = self._cell[1:] != self._cell[:-1]
        run_starts = np.append(0, 1 + np.flatnonzero(is_new_run))
        run_cell = self._cell[run_starts]

        n_features = len(self._features)
        gram = np.empty((self._n_cells, n_features, n_features))
        for i, feature in enumerate(self._features):
            weighted_feature = self._design.precision * feature
            for j in range(i + 1):
                run_sums = np.add.reduceat(weighted_feature * self._features[j], run_starts)
                gram[:, i, j] = gram[:, j, i] = np.bincount(run_cell, run_sums)
        return gram

    def _project_covariates(self) -> None:
        """Whiten the covariates, and split each into its `loading` and its `remainder`."""
        design = self._design

        # The constant, which every class leaves free, stands in for centring the covariates.
        self._covariates = Regressors(np.ones((1, len(design))), design.covariates)
        whiten = whitener(self._covariates.gram(design.precision))
        loading = self._covariate_inner_products() @ whiten

        # The parts that no direction spans have the Gram matrix I - loading' loading. Rotating
        # the covariates makes it diagonal, and clipping it keeps the program convex.
        explained, eigenvectors = np.linalg.eigh(loading.T @ loading)
        self._whiten = whiten @ eigenvectors
        self.loading = loading @ eigenvectors
        self.remainder = (1 - explained).clip(min=0)

    def _covariate_inner_products(self) -> Floats:
        """Each direction's inner products with the constant and with the covariates as given."""
        design = self._design
        rows = np.arange(len(design))
        columns = sparse.hstack([np.ones((len(design), 1)), design.covariates], format="csr")

        inner_products = np.zeros((len(self.root), columns.shape[1]))
        for j, feature in enumerate(self._features):
            weighted_by_cell = sparse.csr_array((design.precision * feature, (self._cell, rows)))
            cell_sums = (weighted_by_cell @ columns).toarray()
            inner_products += self._direction_coefficients[:, [j]] * cell_sums[self.direction_cell]
        return inner_products

    def values(self, coordinates: Floats, covariate_coefficients: Floats) -> Floats:
        """G at each row, from its coordinates `root c + loading b` and from b."""
        # What each direction adds to the coefficients c of its cell.
        feature_coordinates = coordinates - self.loading @ covariate_coefficients
        contributions = feature_coordinates[:, None] * self._direction_coefficients

        values = np.zeros(len(self._cell))
        for feature, contribution in zip(self._features, contributions.T, strict=True):
            cell_coefficient = np.bincount(self.direction_cell, contribution, self._n_cells)
            values += feature * cell_coefficient[self._cell]

        if len(covariate_coefficients):
            values += self._covariates.combine(self._whiten @ covariate_coefficients)
        return values
