"""Points that share a place and differ only in their covariates.

The unknown function has one value at a place, so it can offset only the mean of the regressors
there. As in an analysis of variance, the program splits into a part between the places, which is
soft-thresholded, and a part within them, which is plain least squares.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sklearn_rdd._algebra import Regressors
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.geometry import place_starts
from sklearn_rdd.solvers.design import Design


class Ties:
    """Splits the points' regressors into each place's mean and the deviations from it.

    Attributes
    ----------
    places : Design
        One point for each place, with the precisions of its points added.
    place : ndarray of shape (n_points,)
        The place of each point.
    means : Regressors
        The precision-weighted mean of the regressors at each place.
    """

    def __init__(self, design: Design, regressors: Regressors) -> None:
        self._design = design
        self._regressors = regressors

        starts = place_starts(design.x, design.treated)
        points_per_place = np.diff(starts, append=len(design))
        self._has_ties = len(starts) < len(design)
        self.places = replace(design, covariates=None).merge(starts)
        self.place = np.repeat(np.arange(len(starts)), points_per_place)

        self.means = regressors
        if self._has_ties:
            # The polynomial features are the same throughout a place; only covariates vary.
            shares = design.precision / self.places.precision[self.place]
            averaging = sparse.csr_array((shares, (self.place, np.arange(len(design)))))
            self.means = Regressors(regressors.features[:, starts], averaging @ design.covariates)

    def within_gram(self, places: Integers, rows: Integers) -> Floats:
        """sum_i precision_i * deviation_i deviation_i' over some places, whose points are `rows`.

        It is the Gram matrix of the points less that of the places' means.
        """
        if not self._has_ties:
            n_regressors = self._regressors.size
            return np.zeros((n_regressors, n_regressors))

        total_gram = self._regressors.take(rows).gram(self._design.precision[rows])
        between_gram = self.means.take(places).gram(self.places.precision[places])
        gram = total_gram - between_gram

        # Functions of the place do not deviate; what the subtraction left is rounding error.
        n_features = len(self._regressors.features)
        gram[:n_features, :] = 0.0
        gram[:, :n_features] = 0.0
        return gram

    def deviations(self, coefficients: Floats, rows: Integers) -> Floats | float:
        """A combination of the regressors at some points, less its mean at their places."""
        if not self._has_ties:
            return 0.0

        at_points = self._regressors.take(rows).combine(coefficients)
        at_places = self.means.combine(coefficients)
        return at_points - at_places[self.place[rows]]
