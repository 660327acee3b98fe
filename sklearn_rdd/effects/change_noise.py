"""The noise of a change: the residuals behind its standard error, and a check of them."""

from dataclasses import replace

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.covariates import Covariates
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.effects.change_weights import ChangeWeights
from sklearn_rdd.inference.dependence import warn_if_dependent
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import SATURATED, LinearFit
from sklearn_rdd.inference.weighted_sum import WeightedSum


class ChangeSum(WeightedSum):
    """Its residuals keep whatever the mean does beyond a line in the moderator.

    That part moves the estimate just as noise does, and is largest at a skewed moderator's far end.
    """

    def __init__(self, observations: Observations, weights: ChangeWeights, method: str) -> None:
        # As covariates, the spline and the change's lines enter the residuals and the jackknife.
        n_terms = weights.regressors.shape[1]
        terms = Covariates(weights.regressors, tuple(map(str, range(n_terms))), np.ones(n_terms))
        super().__init__(
            replace(observations, covariates=terms), weights.rows, weights.gamma, method
        )
        self.weights = weights

    @property
    def kernel(self) -> Floats:
        """|γ| grows with the moderator, so a fit under it would pass through the far rows."""
        return self.weights.kernel

    def local_residuals(self, outcome: Floats) -> Floats:
        """Enlarged further for each row's leverage on the change, between HC3 and HC4.

        HC3 alone covers about 92% where a few far values of the moderator decide the slope.
        """
        information = self.kernel * self.weights.residual**2
        change = LinearFit(self.observations, self.rows, information, has_covariates=False)
        share_left = (1 - change.leverage).clip(min=SATURATED)
        return super().local_residuals(outcome) / share_left


def warn_if_a_period_is_dependent(
    observations: Observations, moderator: Floats, weights: ChangeWeights, curvature: float
) -> bool:
    """Noise that runs along each period is hidden while two periods' rows alternate.

    `curvature` limits the second derivative of either period's mean. Return whether it warned.
    """
    periods = np.unique(moderator)
    if len(periods) != 2:
        return False

    for period in periods:
        is_in_period = moderator == period
        rows = observations.take(is_in_period)
        assert rows.y is not None
        n_carrying = int(np.count_nonzero(is_in_period[weights.rows]))
        if warn_if_dependent(Neighbors(rows, rows.y), n_carrying, curvature, order=2):
            return True
    return False
