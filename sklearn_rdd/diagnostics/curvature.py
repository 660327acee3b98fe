"""The bounds that the data reject (after Kolesár and Rothe 2018).

A contrast of outcomes that cancels lines has a mean of at most B times a figure that the smoothness
class gives. Each contrast thus rejects the bounds that are too small for it, and they share the
error rate equally.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import stdtr

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.roles import TAKEUP_ROLES
from sklearn_rdd.diagnostics.sensitivity import Sweep
from sklearn_rdd.exceptions import refuse_lazy, saying_once
from sklearn_rdd.inference.dependence import warn_if_dependent
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.refitting.call import recall
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import pilot_bandwidths, pilot_weights

# Blocks halve in width so many times, and so many triples of each width lie on each side of an
# arm's nearest value. More contrasts would each get less of the error rate.
_MAX_WIDTHS = 8
_TRIPLES_PER_WIDTH = 2
# The mean of fewer rows is too far from normal, unless its noise is known.
_MIN_BLOCK_ROWS = 10
# Satterthwaite's degrees of freedom for m equal squares are about 3m by their fourth moments.
# Neighbour residuals overlap, so that about two are worth one independent estimate.
_DEGREES_PER_RESIDUAL = 1.5
# Of a contrast's terms, and of its size in the search for its least mean.
_ROUNDING = 1e-12
# A contrast is scaled to outweigh the weights that it rides on by this factor.
_DOMINANCE = 1e4


@saying_once()
def curvature_lower_bound(estimator: Any, X: Data, y: Data = None, **fit_params: Data) -> float:
    """A lower confidence limit for the bound of the estimator's own assumption.

    The data reject every smaller bound at the estimator's confidence level. They can never
    confirm a bound, so this is a check on a chosen one and not a way to choose. It compares
    adjacent blocks of rows, at several widths that are finest at the cutoff. For one running
    variable, a class of order 2 and independent rows.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, curvature_lower_bound
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, design="ik", random_state=0)
    >>> round(curvature_lower_bound(OptimizedRD(), data.X, data.y)), data.bound
    (7, 8.0)
    """
    # Only the outcome's mean is tested, so a fuzzy estimator needs no take-up here.
    call = recall(estimator, X, y, fit_params, unused=TAKEUP_ROLES).reduced_form()
    if call.is_lazy:
        refuse_lazy("curvature_lower_bound")
    sweep = Sweep.of(call, "curvature_lower_bound")
    outcome = sweep.outcome
    observations = outcome.observations

    is_supported = len(observations.axes) == 1 and sweep.rule.smoothness.order == 2
    if not is_supported or observations.clusters or outcome.neighbors is None:
        raise ValueError(
            "curvature_lower_bound needs y, one running variable and a class of order 2, and "
            "does not support clusters."
        )
    triples = list(_triples(observations))
    if not triples:
        raise ValueError("curvature_lower_bound needs three distinct values in an arm.")

    contrasts = _Contrasts(outcome.y, outcome.neighbors, sweep.rule.smoothness)
    error_rate = (1 - sweep.rule.confidence_level) / len(triples)
    limit = max(contrasts.least_bound(edges, error_rate) for edges in triples)

    # With a bound of 0 at order 3, the check allows for any curvature that changes slowly.
    remedy = " curvature_lower_bound takes no clusters: give it one row for each."
    warn_if_dependent(outcome.neighbors, 0, 0.0, 3, remedy)
    return float(limit)


def _triples(observations: Observations) -> Iterator[Integers]:
    """The four row positions that enclose each three adjacent blocks of distinct values."""
    # An average along the boundary assumes nothing of the treated arm's mean.
    n_arms = 2 if observations.estimand.is_at_cutoff else 1
    for arm, starts in zip(observations.arms[:n_arms], observations.arm_starts, strict=False):
        edges = np.append(starts, arm.stop)
        nearest = int(observations.distance[starts].argmin())

        # In distinct values to a block.
        widths = np.unique((len(starts) // 3) >> np.arange(_MAX_WIDTHS))
        for width in widths[widths > 0]:
            for first in _first_values(nearest, width, len(starts)):
                triple = edges[first + width * np.arange(4)]
                has_enough_rows = np.diff(triple).min() >= _MIN_BLOCK_ROWS
                if has_enough_rows or observations.input_noise is not None or width == widths[-1]:
                    yield triple


def _first_values(nearest: int, width: int, n_values: int) -> Integers:
    """Where the triples start that lie next to the value nearest the cutoff."""
    steps = 3 * width * np.arange(_TRIPLES_PER_WIDTH)
    rightward = nearest + steps
    leftward = nearest + 1 - 3 * width - steps

    firsts = np.append(rightward, leftward)
    firsts = firsts[(firsts >= 0) & (firsts + 3 * width <= n_values)]
    return firsts if len(firsts) else np.zeros(1, dtype=np.intp)


class _Contrasts:
    """What second differences of one outcome say about its bound."""

    def __init__(self, y: Floats, neighbors: Neighbors, smoothness: SmoothnessClass) -> None:
        observations = neighbors.observations
        self.observations = observations
        self.y = y
        self.smoothness = smoothness
        self.row_variances = _row_variances(neighbors)

        plain = Design(
            x=observations.x,
            treated=observations.treated,
            precision=observations.precision,
            distance=observations.distance,
            estimand=observations.estimand.name,
        )
        # With covariates, even none, a design may have tied points.
        self.design = replace(plain, covariates=sparse.csr_array((len(plain), 0)))
        self.pilot, *_ = pilot_weights(plain, Moments(2), pilot_bandwidths(plain, 2, 0.0))
        self.pilot_bias = self._unit_bias(self.pilot)

        self.covariate_fit = None
        if observations.covariates is not None:
            is_used = ~observations.treated | observations.estimand.is_at_cutoff
            all_rows = np.arange(len(observations))
            self.covariate_fit = LinearFit(observations, all_rows, observations.precision * is_used)

    def least_bound(self, edges: Integers, error_rate: float) -> float:
        """The smallest bound that the contrast of these three blocks does not reject."""
        contrast = self._second_difference(edges)
        if self.covariate_fit is not None:
            contrast = self.covariate_fit.orthogonal_part(contrast)
        statistic = abs(contrast @ (self.y - self.y[edges[0]]))

        variances = contrast**2 * self.row_variances
        degrees_of_freedom = np.inf
        if self.observations.input_noise is None and variances.any():
            shares = variances / variances.sum()
            degrees_of_freedom = _DEGREES_PER_RESIDUAL / np.sum(shares**2)

        assert self.observations.y is not None
        rounding = _ROUNDING * float(np.abs(contrast) @ np.abs(self.observations.y))
        std_error = max(variances.sum() ** 0.5, rounding)

        mean = _least_mean(statistic, std_error, degrees_of_freedom, error_rate)
        return mean / self._largest_mean(contrast) if mean else 0.0

    def _second_difference(self, edges: Integers) -> Floats:
        """s Y₁ − Y₂ + (1 − s) Y₃ of the blocks' means, with the s that cancels a line."""
        rows = slice(edges[0], edges[-1])
        block = np.repeat(np.arange(3), np.diff(edges))
        precision = self.observations.precision[rows]
        share_of_block = precision / np.bincount(block, precision)[block]

        x = self.observations.x[rows, 0] - self.observations.x[edges[1], 0]
        left, middle, right = np.bincount(block, share_of_block * x)
        s = (right - middle) / (right - left)

        contrast = np.zeros(len(self.observations))
        contrast[rows] = share_of_block * np.array([s, -1, 1 - s])[block]
        return contrast

    def _largest_mean(self, contrast: Floats) -> float:
        """Over the class at a bound of 1.

        A class prices only weights that estimate the effect, so the contrast rides on the pilot's:
        mean(k × contrast) ≤ bias(pilot + k × contrast) + bias(pilot).
        """
        x = self.observations.x[:, 0]
        offsets = x - x[np.abs(contrast).argmax()]
        k = _DOMINANCE * (self.pilot_bias or 1.0) / (np.abs(contrast) @ offsets**2)
        return float((self._unit_bias(self.pilot + k * contrast) + self.pilot_bias) / k)

    def _unit_bias(self, weights: Floats) -> float:
        return float(np.abs(self.smoothness.bias_range(self.design, weights, 1.0)).max())


def _row_variances(neighbors: Neighbors) -> Floats:
    observations = neighbors.observations
    if observations.input_noise is not None:
        return observations.input_noise[observations.input_rows] / observations.sample_weight

    n_covariates = len(observations.covariates.names) if observations.covariates else 0
    share_absorbed = n_covariates / len(observations)
    return neighbors.residuals(np.arange(len(observations))) ** 2 / (1 - share_absorbed)


def _least_mean(
    statistic: float, std_error: float, degrees_of_freedom: float, error_rate: float
) -> float:
    """The smallest size of mean that leaves a statistic this large likely enough."""

    def excess_chance(mean: float) -> float:
        tails = stdtr(degrees_of_freedom, (np.array([mean, -mean]) - statistic) / std_error)
        return float(tails.sum() - error_rate)

    if statistic == 0 or excess_chance(0) >= 0:
        return 0.0
    return brentq(excess_chance, 0, statistic, xtol=_ROUNDING * statistic)
