"""A weighted linear fit in each arm, with coefficients on the covariates common to both."""

from functools import cached_property

import numpy as np

from sklearn_rdd._algebra import Regressors, centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations

# A fit leaves nothing of a row's noise in its residual when the shrinkage is below this.
SATURATED = 1e-6


class LinearFit:
    """The regression on some sorted rows of a study, ready for any outcome."""

    def __init__(
        self,
        observations: Observations,
        rows: Integers,
        emphasis: Floats,
        *,
        has_covariates: bool = True,
    ) -> None:
        self.observations, self.rows, self.emphasis = observations, rows, emphasis
        split = int(np.searchsorted(rows, observations.arms[1].start))
        self._arms = slice(0, split), slice(split, len(rows))
        size = 1 + observations.x.shape[1]
        self.trend = np.zeros((2 * size, len(rows)))
        for side, arm in enumerate(self._arms):
            x = observations.x[rows[arm]]
            centre, scale = centre_and_scale(x, emphasis[arm])
            self.trend[side * size : (side + 1) * size, arm] = monomials((x - centre) / scale, 1)
        covariates = observations.covariates if has_covariates else None
        self._regressors = Regressors(self.trend, covariates and covariates.matrix[rows])
        self._whiten = whitener(self._regressors.gram(emphasis))
        self.rank = self._whiten.shape[1]
        self._inverse = self._whiten @ self._whiten.T

    def locate(self, rows: Integers) -> Integers | slice:
        """Where some of the fit's rows stand among them."""
        return slice(None) if len(rows) == len(self.rows) else np.searchsorted(self.rows, rows)

    def orthonormal_rows(self, positions: Integers) -> Floats:
        """Some rows of an orthonormal basis of the weighted regressors."""
        own, n_dense = self._regressors.take(positions), len(self.trend)
        basis = own.features.T @ self._whiten[:n_dense]
        if own.covariates is not None:
            basis += own.covariates @ self._whiten[n_dense:]
        return basis * np.sqrt(self.emphasis[positions])[:, None]

    def coefficients(self, outcome: Floats) -> Floats:
        return self._inverse @ self._regressors.sums(self.emphasis * self._centred(outcome))

    def orthogonal_part(self, weights: Floats) -> Floats:
        """The nearest weights on the fit's rows under which every regressor sums to zero."""
        for _ in range(2):
            coefficients = self._inverse @ self._regressors.sums(weights)
            weights = weights - self.emphasis * self._regressors.combine(coefficients)
        return weights

    def covariate_coefficients(self, outcome: Floats) -> Floats:
        return self.coefficients(outcome)[len(self.trend) :]

    def residuals(self, outcome: Floats) -> Floats:
        return self._centred(outcome) - self._regressors.combine(self.coefficients(outcome))

    @cached_property
    def leverage(self) -> Floats:
        return self.emphasis * self._regressors.quadratic_form(self._inverse)

    @cached_property
    def shrinkage(self) -> Floats:
        """Each residual's variance over its row's, if variances are inverse to the precisions."""
        weight = self.observations.precision[self.rows]
        spread = self._inverse @ self._regressors.gram(self.emphasis**2 / weight) @ self._inverse
        return 1 - 2 * self.leverage + weight * self._regressors.quadratic_form(spread)

    @cached_property
    def without_covariates(self) -> "LinearFit":
        if self._regressors.covariates is None:
            return self
        return LinearFit(self.observations, self.rows, self.emphasis, has_covariates=False)

    def _centred(self, outcome: Floats) -> Floats:
        """Measured from one of its own values, a constant arm has residuals of exactly zero."""
        values = outcome[self.rows]
        for arm in self._arms:
            values[arm] -= values[arm.start]
        return values
