"""A weighted linear fit in each arm, with coefficients on the covariates common to both."""

from functools import cached_property

import numpy as np

from sklearn_rdd._algebra import Regressors, centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.sample.study import Study


class LinearFit:
    """The regression on some sorted rows of a study, ready for any outcome."""

    def __init__(
        self, study: Study, rows: Integers, emphasis: Floats, *, has_covariates: bool = True
    ) -> None:
        self.study, self.rows, self.emphasis = study, rows, emphasis
        split = int(np.searchsorted(rows, study.arms[1].start))
        self._arms = slice(0, split), slice(split, len(rows))
        size = 1 + study.x.shape[1]
        self.trend = np.zeros((2 * size, len(rows)))
        for side, arm in enumerate(self._arms):
            x = study.x[rows[arm]]
            centre, scale = centre_and_scale(x, emphasis[arm])
            self.trend[side * size : (side + 1) * size, arm] = monomials((x - centre) / scale, 1)
        covariates = study.covariates if has_covariates else None
        self._regressors = Regressors(self.trend, covariates and covariates.matrix[rows])
        whiten = whitener(self._regressors.gram(emphasis))
        self.rank = whiten.shape[1]
        self._inverse = whiten @ whiten.T

    def coefficients(self, outcome: Floats) -> Floats:
        return self._inverse @ self._regressors.sums(self.emphasis * self._centred(outcome))

    def covariate_coefficients(self, outcome: Floats) -> Floats:
        return self.coefficients(outcome)[len(self.trend) :]

    def residuals(self, outcome: Floats) -> Floats:
        return self._centred(outcome) - self._regressors.combine(self.coefficients(outcome))

    @cached_property
    def leverage(self) -> Floats:
        return self.emphasis * self._regressors.quadratic_form(self._inverse)

    @cached_property
    def shrinkage(self) -> Floats:
        """Each residual's variance over its row's, if variances are inverse to the row weights."""
        weight = self.study.weight[self.rows]
        spread = self._inverse @ self._regressors.gram(self.emphasis**2 / weight) @ self._inverse
        return 1 - 2 * self.leverage + weight * self._regressors.quadratic_form(spread)

    @cached_property
    def without_covariates(self) -> "LinearFit":
        if self._regressors.covariates is None:
            return self
        return LinearFit(self.study, self.rows, self.emphasis, has_covariates=False)

    def _centred(self, outcome: Floats) -> Floats:
        """Measured from one of its own values, a constant arm has residuals of exactly zero."""
        values = outcome[self.rows]
        for arm in self._arms:
            values[arm] -= values[arm.start]
        return values
