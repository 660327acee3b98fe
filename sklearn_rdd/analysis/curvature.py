"""The bounds that the data reject (after Kolesár and Rothe 2018).

A contrast of outcomes that cancels lines has a mean of at most B times a figure that the smoothness
class gives. Each contrast thus rejects the bounds that are too small for it, and they share the
error rate equally.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import stdtr

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.analysis.pipelines import pose_sweep, unwrap
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.estimators.fuzzy import FuzzyRD
from sklearn_rdd.inference.dependence import warn_if_dependent
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import pilot_reach, pilot_weights

_TRIPLES_PER_WIDTH = 2
_MAX_WIDTHS = 8
_MIN_BLOCK_ROWS = 10


def curvature_lower_bound(estimator: Any, X: Data, y: Data, **fit_params: Data) -> float:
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
    sharp, X, fit_params = unwrap(estimator, X, y, fit_params)
    sharp = sharp.sharp_estimator() if isinstance(sharp, FuzzyRD) else sharp
    fit_params.pop("takeup", None)
    problem, settings = pose_sweep("curvature_lower_bound", sharp, X, y, fit_params)
    observations, smoothness = problem.observations, settings.smoothness
    is_supported = (
        observations.x.shape[1] == 1 and smoothness.order == 2 and observations.clusters is None
    )
    if not is_supported or observations.y is None or problem.neighbors is None:
        raise ValueError(
            "curvature_lower_bound needs y, one running variable and a class of order 2, and "
            "does not support clusters."
        )
    triples = list(_triples(observations))
    if not triples:
        raise ValueError("curvature_lower_bound needs three distinct values in an arm.")
    variance, unit_of, balance = _variances(problem.neighbors), *_tools(observations, smoothness)
    error_rate, limit = (1 - settings.confidence_level) / len(triples), 0.0
    for edges in triples:
        contrast = balance(_second_difference(observations, edges))
        size, shares = abs(contrast @ (problem.y - problem.y[edges[0]])), contrast**2 * variance
        is_estimated = observations.input_noise is None and shares.any()
        # Neighbour residuals overlap, so about two are worth one independent estimate.
        freedom = 1.5 / np.sum((shares / shares.sum()) ** 2) if is_estimated else np.inf
        rounding = 1e-12 * float(np.abs(contrast) @ np.abs(observations.y))
        if mean := _least_mean(size, max(shares.sum() ** 0.5, rounding), freedom, error_rate):
            limit = max(limit, mean / unit_of(contrast))
    remedy = " curvature_lower_bound takes no clusters: give it one row for each."
    warn_if_dependent(problem.neighbors, 0, 0.0, 3, remedy)
    return float(limit)


def _triples(observations: Observations) -> Iterator[Integers]:
    """The four row positions that enclose each three adjacent blocks of distinct values."""
    # The weighted estimand assumes nothing of the treated arm's mean.
    for side in (0,) if not observations.estimand.is_at_cutoff else (0, 1):
        starts = observations.arm_starts[side]
        edges, nearest = (
            np.append(starts, observations.arms[side].stop),
            observations.distance[starts].argmin(),
        )
        widths = np.unique((len(starts) // 3) >> np.arange(_MAX_WIDTHS))
        for width in widths[widths > 0]:
            steps = 3 * width * np.arange(_TRIPLES_PER_WIDTH)
            firsts = np.append(nearest + steps, nearest + 1 - 3 * width - steps)
            firsts = firsts[(firsts >= 0) & (firsts + 3 * width < len(edges))]
            for first in firsts if len(firsts) else [0]:
                found = edges[first + width * np.arange(4)]
                is_ample = (
                    np.diff(found).min() >= _MIN_BLOCK_ROWS or observations.input_noise is not None
                )
                if is_ample or width == widths[-1]:
                    yield found


def _second_difference(observations: Observations, edges: Integers) -> Floats:
    rows, block = slice(edges[0], edges[-1]), np.repeat(np.arange(3), np.diff(edges))
    x, weight = observations.x[rows, 0] - observations.x[edges[1], 0], observations.precision[rows]
    share = weight / np.bincount(block, weight)[block]
    means = np.bincount(block, share * x)
    first = (means[2] - means[1]) / (means[2] - means[0])
    contrast = np.zeros(len(observations.x))
    contrast[rows] = share * np.array([first, -1, 1 - first])[block]
    return contrast


def _variances(neighbors: Neighbors) -> Floats:
    observations = neighbors.observations
    if observations.input_noise is not None:
        return observations.input_noise[observations.input_rows] / observations.sample_weight
    rows = np.arange(len(observations.x))
    n_covariates = len(observations.covariates.names) if observations.covariates else 0
    return neighbors.residuals(rows) ** 2 / (1 - n_covariates / len(rows))


def _tools(
    observations: Observations, smoothness: SmoothnessClass
) -> tuple[Callable[[Floats], float], Callable[[Floats], Floats]]:
    """A contrast's largest mean at a bound of 1; and the nearest contrast free of covariates."""
    design = Design(
        observations.x,
        observations.treated,
        observations.precision,
        observations.distance,
        observations.estimand.name,
    )
    design = replace(design, covariates=sparse.csr_array((len(design), 0)))
    plain = replace(design, covariates=None)
    base = pilot_weights(plain, Moments(2), pilot_reach(plain, 2, 0.0))[0]
    base_size = np.abs(smoothness.bias_range(design, base, 1.0)).max()

    def unit_of(contrast: Floats) -> float:
        offsets = observations.x[:, 0] - observations.x[np.abs(contrast).argmax(), 0]
        # A class prices only weights that estimate the effect, so the contrast rides on some.
        scale = 1e4 * (base_size or 1.0) / (np.abs(contrast) @ offsets**2)
        ends = smoothness.bias_range(design, base + scale * contrast, 1.0)
        return float((np.abs(ends).max() + base_size) / scale)

    if observations.covariates is None:
        return unit_of, lambda contrast: contrast
    is_used = ~observations.treated | (observations.estimand.is_at_cutoff)
    fit = LinearFit(observations, np.arange(len(design)), observations.precision * is_used)
    return unit_of, fit.orthogonal_part


def _least_mean(size: float, sd: float, freedom: float, error_rate: float) -> float:
    """The smallest size of mean that leaves an estimate this large likely enough."""

    def excess(mean: float) -> float:
        tails = stdtr(freedom, (np.array([mean, -mean]) - size) / sd)
        return float(tails.sum() - error_rate)

    return 0.0 if size == 0 or excess(0) >= 0 else brentq(excess, 0, size, xtol=1e-12 * size)
