"""The difference of the arms' quantiles at the cutoff, by inverting their distributions."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.effects.distribution.arm import Arm
from sklearn_rdd.effects.distribution.curve import EffectCurve, Ends, read_points
from sklearn_rdd.effects.distribution.fit import DistributionFit, fit_distributions
from sklearn_rdd.exceptions import saying_once
from sklearn_rdd.inference.intervals import critical_value
from sklearn_rdd.refitting.call import recall

# Farther out, a band is often infinite at the usual sizes of a study.
_DEFAULT_QUANTILES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
# The ways to split the allowance between the arms. The ends change little from one to the next.
_ANGLES = np.linspace(0, np.pi / 2, 65)
# A band's critical value is good to about 0.01 with this many draws.
_N_DRAWS = 2**16


@saying_once()
def quantile_effects(
    estimator: Any, X: Data, y: Data = None, *, quantiles: Any = None, **fit_params: Data
) -> EffectCurve:
    """The treated quantile of the outcome less the control quantile, at the cutoff.

    The intervals allow for bias, under a bound on the curvature of each arm's distribution
    function. That bound is always estimated: by the estimator's rule if it names one, and
    otherwise by `GaussianProcessBound`. The outcome may have atoms, as counts and zeros are.

    It needs a sharp design with one running variable. It takes clusters, and refuses covariates
    and sample weights.

    Parameters
    ----------
    quantiles : float, array-like or None, default=None
        Between 0 and 1. None is 0.2, 0.3, ..., 0.8.

    Returns
    -------
    EffectCurve
        With `to_frame(simultaneous=False)` and `summary()`. An end is infinite where too few rows
        lie beyond the quantile.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, quantile_effects
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(4000, random_state=0)
    >>> median = quantile_effects(OptimizedRD(), data.X, data.y).to_frame().loc[0.5]
    >>> bool(median["conf_low"] < data.effect < median["conf_high"])
    True
    """
    if quantiles is None:
        quantiles = _DEFAULT_QUANTILES
    levels = read_points(quantiles, "quantiles", low=0, high=1)

    fit = fit_distributions(recall(estimator, X, y, fit_params), "quantile_effects")
    return quantile_curve(fit, levels)


def quantile_curve(fit: DistributionFit, levels: Floats) -> EffectCurve:
    # The densities, which say how much each arm counts, are unknown. The smaller ratio of bias to
    # standard error has the larger margin, and so serves for any of them.
    ratio = min(arm.max_bias / arm.std_error for arm in (fit.control, fit.treated))
    margin = critical_value(ratio, fit.confidence_level) - ratio

    # At an atom an arm's quantile does not move with its error, so the arms' errors are not traded
    # off in one fixed proportion. The band must then hold for every proportion at once.
    n_bridges = 2 if fit.has_atoms else 1
    band_margin = max(margin, _largest_norm(levels, n_bridges, fit.confidence_level))

    return EffectCurve.of(
        fit,
        "Quantile effects",
        pd.Index(levels, name="quantile"),
        (fit.control.distribution.quantile(levels), fit.treated.distribution.quantile(levels)),
        intervals=_ends(fit, levels, margin),
        band=_ends(fit, levels, band_margin),
    )


def _ends(fit: DistributionFit, levels: Floats, margin: float) -> Ends:
    low = -_largest_difference(fit.control, fit.treated, levels, margin)
    high = _largest_difference(fit.treated, fit.control, levels, margin)
    # Adding 0 turns a negative zero into a plain one.
    return low + 0.0, high


def _largest_difference(upper: Arm, lower: Arm, levels: Floats, margin: float) -> Floats:
    """The largest Q̂ᵤ(p + dᵤ) − Q̂ₗ(p − dₗ), when the arms err by c cos θ and c sin θ errors."""
    raised = levels + upper.allowance(levels, margin * np.cos(_ANGLES))
    lowered = levels - lower.allowance(levels, margin * np.sin(_ANGLES))

    highest = upper.distribution.last_crossing(raised)
    lowest = lower.distribution.first_crossing(lowered)
    return (highest - lowest).max(axis=0)


def _largest_norm(levels: Floats, n_bridges: int, confidence_level: float) -> float:
    """A quantile of the largest norm, over the levels, of independent standardised bridges.

    A Brownian bridge over √(p (1 − p)) is a Markov chain, whose values at p < p′ have the
    correlation ρ = √(odds(p) / odds(p′)).
    """
    odds = levels / (1 - levels)
    correlations = np.sqrt(odds[:-1] / odds[1:])

    # The seed is fixed so that the same data always give the same band.
    rng = np.random.default_rng(0)
    bridges = rng.normal(size=(n_bridges, _N_DRAWS))
    largest = np.linalg.norm(bridges, axis=0)
    for rho in correlations:
        bridges = rho * bridges + np.sqrt(1 - rho**2) * rng.normal(size=bridges.shape)
        largest = np.maximum(largest, np.linalg.norm(bridges, axis=0))
    return float(np.quantile(largest, confidence_level))
