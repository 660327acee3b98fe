"""A weighted linear fit in each arm, with coefficients on the covariates common to both."""

from functools import cached_property

import numpy as np

from sklearn_rdd._algebra import Regressors, centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations

# A fit leaves nothing of a row's noise in its residual when the shrinkage is below this.
SATURATED = 1e-6
# A second projection removes what rounding left of the regressors after the first.
_N_PROJECTIONS = 2


class LinearFit:
    """Weighted least squares on some sorted rows of the observations, ready for any outcome.

    In the formulas, the row aᵢ of the matrix A holds the regressors: an intercept and slopes for
    each arm, then the covariates. W is the diagonal matrix of the regression weights wᵢ, and G⁻ is
    a generalised inverse of the Gram matrix G = A'WA, which may be singular.

    An `outcome` has a value for every observation. What comes back is for the fit's `rows` only.
    """

    def __init__(
        self,
        observations: Observations,
        rows: Integers,
        regression_weight: Floats,
        *,
        has_covariates: bool = True,
    ) -> None:
        self.observations = observations
        self.rows = rows
        self.regression_weight = regression_weight

        n_control = int(np.searchsorted(rows, observations.arms[1].start))
        self._arms = (slice(0, n_control), slice(n_control, len(rows)))
        self.trend = self._line_in_each_arm()

        covariates = None
        if has_covariates and observations.covariates is not None:
            covariates = observations.covariates.matrix[rows]
        self._regressors = Regressors(self.trend, covariates)

        # The whitener T has T'GT = I, with a column for each independent regressor, and G⁻ = TT'.
        self._whitener = whitener(self._regressors.gram(regression_weight))
        self._gram_inverse = self._whitener @ self._whitener.T
        self.rank = self._whitener.shape[1]

    def _line_in_each_arm(self) -> Floats:
        """Each arm's intercept and slopes, zero in the other arm; of shape (terms, rows)."""
        n_terms = 1 + self.observations.x.shape[1]
        trend = np.zeros((2 * n_terms, len(self.rows)))

        for side, arm in enumerate(self._arms):
            x = self.observations.x[self.rows[arm]]
            centre, scale = centre_and_scale(x, self.regression_weight[arm])
            terms = slice(side * n_terms, (side + 1) * n_terms)
            trend[terms, arm] = monomials((x - centre) / scale, 1)
        return trend

    def locate(self, rows: Integers) -> Integers | slice:
        """The positions of some of the fit's rows among all of them."""
        if len(rows) == len(self.rows):
            return slice(None)
        return np.searchsorted(self.rows, rows)

    def orthonormal_rows(self, positions: Integers) -> Floats:
        """Some rows of Q = √W A T, an orthonormal basis of the weighted regressors."""
        regressors = self._regressors.take(positions)
        n_trend_terms = len(self.trend)

        basis = regressors.features.T @ self._whitener[:n_trend_terms]
        if regressors.covariates is not None:
            basis += regressors.covariates @ self._whitener[n_trend_terms:]
        return basis * np.sqrt(self.regression_weight[positions])[:, None]

    def coefficients(self, outcome: Floats) -> Floats:
        """β = G⁻A'Wy, with y measured in each arm from the arm's first value."""
        weighted_outcome = self.regression_weight * self._centred(outcome)
        return self._gram_inverse @ self._regressors.sums(weighted_outcome)

    def covariate_coefficients(self, outcome: Floats) -> Floats:
        return self.coefficients(outcome)[len(self.trend) :]

    def residuals(self, outcome: Floats) -> Floats:
        fitted = self._regressors.combine(self.coefficients(outcome))
        return self._centred(outcome) - fitted

    def orthogonal_part(self, gamma: Floats) -> Floats:
        """The nearest weights under which every regressor sums to zero: γ − WAG⁻A'γ."""
        for _ in range(_N_PROJECTIONS):
            coefficients = self._gram_inverse @ self._regressors.sums(gamma)
            gamma = gamma - self.regression_weight * self._regressors.combine(coefficients)
        return gamma

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix: hᵢ = wᵢ aᵢ'G⁻aᵢ."""
        return self.regression_weight * self._regressors.quadratic_form(self._gram_inverse)

    @cached_property
    def shrinkage(self) -> Floats:
        """Each residual's variance over its row's, if variances are inverse to the precisions p.

        The coefficients have the covariance V = G⁻ A' diag(w²/p) A G⁻, so

            Var(residualᵢ) / Var(yᵢ) = 1 − 2hᵢ + pᵢ aᵢ'Vaᵢ.

        This is the familiar 1 − hᵢ when the regression weights are the precisions.
        """
        precision = self.observations.precision[self.rows]
        score_covariance = self._regressors.gram(self.regression_weight**2 / precision)
        coefficient_covariance = self._gram_inverse @ score_covariance @ self._gram_inverse
        fitted_variance = self._regressors.quadratic_form(coefficient_covariance)
        return 1 - 2 * self.leverage + precision * fitted_variance

    @cached_property
    def without_covariates(self) -> "LinearFit":
        if self._regressors.covariates is None:
            return self
        return LinearFit(self.observations, self.rows, self.regression_weight, has_covariates=False)

    def _centred(self, outcome: Floats) -> Floats:
        """Measured from one of its own values, a constant arm has residuals of exactly zero."""
        values = outcome[self.rows]
        for arm in self._arms:
            values[arm] -= values[arm.start]
        return values
