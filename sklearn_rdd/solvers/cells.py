"""Compress any number of rows into a few orthonormal directions per cell."""

import numpy as np
from scipy import sparse

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.design import Design

# Directions with less than this share of a cell's largest eigenvalue are rounding error.
_NEGLIGIBLE = 1e-13


class CellBasis:
    """Functions that are a combination of a few features within each cell, plus covariates.

    With coefficients c for the cells and b for the whitened covariates,

        sum_i precision_i * G_i² = |root c + loading b|² + sum(remainder * b²),

    where each row of `root` involves one cell. This is why programs do not grow with n.
    """

    def __init__(self, design: Design, cell: Integers, features: Floats) -> None:
        self._design, self._cell, self._features = design, cell, features
        self._n_cells = int(cell.max()) + 1
        size = len(features)
        gram = np.empty((self._n_cells, size, size))
        # Adding up runs first is several times quicker, and with sorted points they are long.
        runs = np.append(0, 1 + np.flatnonzero(cell[1:] != cell[:-1]))
        for i, feature in enumerate(features):
            weighted = design.precision * feature
            for j in range(i + 1):
                sums = np.add.reduceat(weighted * features[j], runs)
                gram[:, i, j] = gram[:, j, i] = np.bincount(cell[runs], sums)
        values, vectors = np.linalg.eigh(gram)
        self.owner, which = np.nonzero(values > _NEGLIGIBLE * values[:, -1:])
        length = np.sqrt(values[self.owner, which])[:, None]
        self.root = vectors[self.owner, :, which] * length
        self._orthonormal = self.root / length**2
        self.loading, self.remainder = np.zeros((len(self.owner), 0)), np.zeros(0)
        if design.covariates is not None:
            self._project_covariates()

    def _project_covariates(self) -> None:
        design, n_rows = self._design, len(self._design)
        # The constant, which every class leaves free, stands in for centring the covariates.
        self._covariates = Regressors(np.ones((1, n_rows)), design.covariates)
        self._whiten = whitener(self._covariates.gram(design.precision))
        columns = sparse.hstack([np.ones((n_rows, 1)), design.covariates], format="csr")
        loading = np.zeros((len(self.owner), columns.shape[1]))
        for j, feature in enumerate(self._features):
            by_cell = sparse.csr_array(
                (design.precision * feature, (self._cell, np.arange(n_rows)))
            )
            loading += self._orthonormal[:, [j]] * (by_cell @ columns).toarray()[self.owner]
        self.loading = loading @ self._whiten
        # Rotated so that the remainder is diagonal, and clipped so that it stays convex.
        explained, rotation = np.linalg.eigh(self.loading.T @ self.loading)
        self._whiten, self.loading = self._whiten @ rotation, self.loading @ rotation
        self.remainder = (1 - explained).clip(min=0)

    def values(self, coordinates: Floats, covariate_part: Floats) -> Floats:
        """G at each row, from `root c + loading b` and b."""
        within = (coordinates - self.loading @ covariate_part)[:, None] * self._orthonormal
        values = np.zeros(len(self._cell))
        for feature, part in zip(self._features, within.T, strict=True):
            values += feature * np.bincount(self.owner, part, self._n_cells)[self._cell]
        if len(covariate_part):
            values += self._covariates.combine(self._whiten @ covariate_part)
        return values
