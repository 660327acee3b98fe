"""The bounds that the data reject (Kolesár and Rothe 2018)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.analysis.pipelines import require_bound, sharp_part, unwrap
from sklearn_rdd.inference.neighbors import neighbor_residuals
from sklearn_rdd.sample.study import Study
from sklearn_rdd.smoothness.certified import resolve_smoothness

# Few, wide blocks: halving their width multiplies the noise of a curvature by nearly 6.
_TRIPLES_PER_ARM = 2


def curvature_lower_bound(estimator: Any, X: Data, y: Data, **fit_params: Data) -> float:
    """A lower confidence limit for the largest second derivative of the outcome's mean.

    The data reject every smaller bound at the estimator's confidence level. They can never
    confirm a bound, so this is a check on a chosen one and not a way to choose. For one running
    variable and independent rows.
    """
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    require_bound(estimator, "curvature_lower_bound")
    estimator = sharp_part(estimator)
    fit_params.pop("takeup", None)
    problem = estimator._prepare(X, y, **fit_params)
    study, y = problem.study, problem.adjusted
    order = resolve_smoothness(estimator.smoothness).order
    if study.x.shape[1] > 1 or order != 2 or study.clusters is not None or y is None:
        raise ValueError(
            "curvature_lower_bound needs y, one running variable and a class of order 2, and "
            "does not support clusters."
        )
    if study.input_noise is None:
        variance = neighbor_residuals(study, y, np.arange(len(y))) ** 2
    else:
        variance = study.input_noise[study.input_rows] / study.weight
    estimates = [_curvature(study, y, variance, edges) for edges in _triples(study)]
    if not estimates:
        raise ValueError("curvature_lower_bound needs three distinct values in an arm.")
    size, sd = np.transpose(estimates)
    return _smallest_accepted(size, sd, estimator.confidence_level)


def _triples(study: Study) -> Iterator[Integers]:
    """The four row positions that enclose each three adjacent blocks of distinct values."""
    for starts, arm in zip(study.arm_starts, study.arms, strict=True):
        n_triples = min(_TRIPLES_PER_ARM, len(starts) // 3)
        places = np.linspace(0, len(starts), 3 * n_triples + 1).round().astype(int)
        edges = np.append(starts, arm.stop)[places]
        yield from (edges[3 * i : 3 * i + 4] for i in range(n_triples))


def _curvature(study: Study, y: Floats, variance: Floats, edges: Integers) -> tuple[float, float]:
    """The size of a second difference of block means, and its standard deviation."""
    rows, block = slice(edges[0], edges[-1]), np.repeat(np.arange(3), np.diff(edges))
    x, weight = study.x[rows, 0] - study.x[edges[1], 0], study.weight[rows]
    share = weight / np.bincount(block, weight)[block]
    means = np.bincount(block, share * x)
    first = (means[2] - means[1]) / (means[2] - means[0])
    contrast = share * np.array([first, -1, 1 - first])[block]
    contrast *= 2 / (contrast @ x**2)
    return abs(contrast @ (y[rows] - y[edges[1]])), np.sqrt(contrast**2 @ variance[rows])


def _smallest_accepted(size: Floats, sd: Floats, level: float) -> float:
    largest = size.max()
    if largest == 0:
        return 0.0
    sd = sd.clip(min=1e-9 * largest)

    statistic = (size / sd).max()

    def excess(share: float) -> float:
        """The least chance, at this bound, of a statistic below the one seen; less the level."""
        bound = share * largest
        return np.prod(ndtr(statistic - bound / sd) - ndtr(-statistic - bound / sd)) - level

    return (
        0.0 if excess(0) <= 0 else float(largest * brentq(excess, 0, 2 + 10 * sd.max() / largest))
    )
