"""Points that share a place and differ only in their covariates."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sklearn_rdd._algebra import Regressors
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.geometry import place_starts
from sklearn_rdd.solvers.design import Design


class Ties:
    """Splits the points' regressors into each place's mean and the deviations from it."""

    def __init__(self, design: Design, regressors: Regressors) -> None:
        self._design, self._own = design, regressors
        starts = place_starts(design.x, design.treated)
        self._has_ties = len(starts) < len(design)
        self.places, self.means = replace(design, covariates=None).merge(starts), regressors
        self.place = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(design)))
        if self._has_ties:
            shares = design.precision / self.places.precision[self.place]
            average = sparse.csr_array((shares, (self.place, np.arange(len(design)))))
            self.means = Regressors(regressors.features[:, starts], average @ design.covariates)

    def deviation_gram(self, places: Integers, rows: Integers) -> Floats:
        """Over some places, whose points are the rows."""
        if not self._has_ties:
            return np.zeros((self._own.size, self._own.size))
        merged = self.means.take(places).gram(self.places.precision[places])
        gram = self._own.take(rows).gram(self._design.precision[rows]) - merged
        # Functions of the place do not deviate; what the subtraction left is rounding error.
        gram[: len(self._own.features)], gram[:, : len(self._own.features)] = 0.0, 0.0
        return gram

    def deviations(self, coefficients: Floats, rows: Integers) -> Floats | float:
        if not self._has_ties:
            return 0.0
        own = self._own.take(rows).combine(coefficients)
        return own - self.means.combine(coefficients)[self.place[rows]]
