"""A weighted sum of outcomes, Σ γᵢ yᵢ, and the residuals that stand for each row's noise."""

from functools import cached_property

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.neighbors import Neighbors, neighbor_residuals
from sklearn_rdd.inference.noise import boundary_fit, global_fit
from sklearn_rdd.inference.regression import SATURATED, LinearFit

# Weights add up to zero if their sum is below this share of their total size.
_ZERO_SUM = 1e-9
# Covariates drift if their level at the cutoff is this many standard errors from their mean.
_DRIFT = 1.5
# A row with less than this share of the largest weight hardly counts in a fit under the weights.
_NEGLIGIBLE_WEIGHT = 1e-3
# That fit needs this many rows beyond its coefficients, or as many as it has coefficients.
_ENOUGH_SPARE_ROWS = 40
# When covariates absorb more than this share of the noise, only their own fit's residuals can be
# corrected for it.
_MUCH_ABSORBED = 0.2
# Keeps a row that a fit passes through from dividing by zero.
_MIN_UNEXPLAINED = 1e-12


class WeightedSum:
    """Weights γ on some sorted rows, and what they imply for any outcome.

    `method` names the residuals behind the standard error: "neighbors", "local", "ols", or
    "squared" for lines fitted under the squared weights. "known" and "pooled" need none.
    """

    def __init__(
        self, observations: Observations, rows: Integers, gamma: Floats, method: str
    ) -> None:
        self.observations = observations
        self.rows = rows
        self.gamma = gamma
        self.method = method

    @classmethod
    def of_all_rows(cls, observations: Observations, gamma: Floats, method: str) -> "WeightedSum":
        """From a weight for every row, most of which may be zero."""
        rows = np.flatnonzero(gamma)
        return cls(observations, rows, gamma[rows], method)

    @cached_property
    def arms(self) -> tuple[slice, slice]:
        """Which of the weights are on controls, and which on treated rows."""
        return self.observations.arms_among(self.rows)

    def of(self, outcome: Floats) -> float:
        values = outcome[self.rows]
        if abs(self.gamma.sum()) <= _ZERO_SUM * np.abs(self.gamma).sum():
            # Centring then changes nothing but the rounding error.
            values = values - values[0]
        return float(self.gamma @ values)

    def arm_means(self, outcome: Floats) -> tuple[float, float]:
        """What the weights make of the control arm and of the treated arm at the cutoff."""
        terms = self.gamma * outcome[self.rows]
        control, treated = self.arms
        return -float(terms[control].sum()), float(terms[treated].sum())

    def centred(self, values: Floats) -> Floats:
        """Measured from their level at the cutoff; their mean says it best, unless they drift."""
        centred = values - np.average(values, weights=self.observations.sample_weight)
        if self.observations.estimand.derivative:
            # The weights of a slope say nothing of a level.
            return centred

        at_cutoff = sum(self.arm_means(centred)) / 2
        std_error = np.linalg.norm(self.gamma * centred[self.rows])
        return centred - at_cutoff if abs(at_cutoff) > _DRIFT * std_error else centred

    def centroid(self) -> Floats:
        """The mean of the treated rows under their weights, measured from the cutoff."""
        treated_gamma = self.gamma * self.observations.treated[self.rows]
        return treated_gamma @ self.observations.x[self.rows]

    @property
    def kernel(self) -> Floats:
        """How much each weighted row counts in the local fit."""
        return np.abs(self.gamma)

    @cached_property
    def local_fit(self) -> LinearFit:
        """Lines under the kernel, or on more rows if covariates leave that too few residuals."""
        regression_weight = self.kernel
        fit = LinearFit(self.observations, self.rows, regression_weight)
        if self.observations.covariates is None:
            return fit

        is_counted = regression_weight > _NEGLIGIBLE_WEIGHT * regression_weight.max()
        n_spare = np.count_nonzero(is_counted) - fit.rank
        if n_spare >= min(fit.rank, _ENOUGH_SPARE_ROWS):
            return fit
        return boundary_fit(self.observations, including=self.rows)

    @cached_property
    def global_fit(self) -> LinearFit:
        """Lines fitted to all the rows."""
        return global_fit(self.observations)

    def residuals(self, outcome: Floats, neighbors: Neighbors | None = None) -> Floats:
        """For the weighted rows, residuals whose squares are unbiased for each row's variance.

        They are linear in the outcome, which is what a fuzzy design needs. `neighbors` may hold
        residuals of this outcome that were found before.
        """
        if self.method == "ols":
            residuals = self.global_fit.residuals(outcome)[self.rows]
            return residuals / np.sqrt(self._share_left_by_covariates(self.global_fit))
        if self.method == "squared":
            fit = LinearFit(self.observations, self.rows, self.gamma**2)
            unexplained = (1 - fit.leverage).clip(min=_MIN_UNEXPLAINED)
            return fit.residuals(outcome) / np.sqrt(unexplained)
        if self.method == "local":
            return self.local_residuals(outcome)

        if self.observations.covariates is None:
            if neighbors is not None:
                return neighbors.residuals(self.rows)
            return self._neighbor_residuals(outcome)

        share_left = self._share_left_by_covariates(self.local_fit)
        if np.sum(share_left * self.gamma**2) < (1 - _MUCH_ABSORBED) * np.sum(self.gamma**2):
            return self.local_residuals(outcome)
        return self._neighbor_residuals(outcome) / np.sqrt(share_left)

    def local_residuals(self, outcome: Floats) -> Floats:
        """From the local fit, enlarged by as much as fitting shrinks them."""
        weighted_rows = self.local_fit.locate(self.rows)
        shrinkage = self.local_fit.shrinkage[weighted_rows]
        residuals = self.local_fit.residuals(outcome)[weighted_rows]
        residuals = residuals / np.sqrt(shrinkage.clip(min=SATURATED))

        # A row that the fit passes through has no residual, but it still has neighbours.
        is_saturated = shrinkage < SATURATED
        if is_saturated.any():
            residuals[is_saturated] = self._neighbor_residuals(outcome)[is_saturated]
        return residuals

    def _share_left_by_covariates(self, fit: LinearFit) -> Floats | float:
        """The share of each row's noise that fitting the covariates' coefficients leaves."""
        if self.observations.covariates is None:
            return 1.0
        share = fit.shrinkage / fit.without_covariates.shrinkage.clip(min=SATURATED)
        # A row that a covariate singles out has a weight of zero, so its factor is idle.
        return np.where(share > SATURATED, share, 1.0)[fit.locate(self.rows)]

    def _neighbor_residuals(self, outcome: Floats) -> Floats:
        covariates = self.observations.covariates
        if covariates is not None:
            outcome = outcome - covariates.matrix @ self.local_fit.covariate_coefficients(outcome)
        return neighbor_residuals(self.observations, outcome, self.rows)
