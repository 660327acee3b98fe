"""The jump at the cutoff in P(y ≤ t), at several thresholds t."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.effects.distribution.arm import Arm, Distribution
from sklearn_rdd.effects.distribution.curve import EffectCurve, Ends, read_points
from sklearn_rdd.effects.distribution.fit import DistributionFit, fit_distributions
from sklearn_rdd.exceptions import saying_once
from sklearn_rdd.inference.intervals import half_width
from sklearn_rdd.inference.simultaneous import largest_error_draws
from sklearn_rdd.refitting.call import recall

# The default thresholds are these quantiles of the two arms together.
_DECILES = np.arange(1, 10) / 10
# As in Agresti and Coull's interval, so many rows are added on each side of a threshold. Without
# them, an estimate of 0 or 1 would claim to have no error.
_ADDED_ROWS = 2


@saying_once()
def distribution_effects(
    estimator: Any, X: Data, y: Data = None, *, thresholds: Any = None, **fit_params: Data
) -> EffectCurve:
    """The treated P(y ≤ threshold) less the control one, at the cutoff.

    A treatment that raises the outcome has negative effects here. The assumption, and the designs
    that are supported, are those of `quantile_effects`.

    Parameters
    ----------
    thresholds : float, array-like or None, default=None
        In the outcome's units. None is the distinct deciles at the cutoff, of both arms together.

    Returns
    -------
    EffectCurve
        With `to_frame(simultaneous=False)` and `summary()`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, distribution_effects
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(4000, random_state=0)
    >>> effects = distribution_effects(OptimizedRD(), data.X, data.y, thresholds=[0.4, 0.5, 0.6])
    >>> effects.to_frame(simultaneous=True).index.tolist()
    [0.4, 0.5, 0.6]
    """
    if thresholds is not None:
        thresholds = read_points(thresholds, "thresholds")

    fit = fit_distributions(recall(estimator, X, y, fit_params), "distribution_effects")
    return threshold_curve(fit, thresholds)


def threshold_curve(fit: DistributionFit, thresholds: Floats | None) -> EffectCurve:
    if thresholds is None:
        thresholds = _default_thresholds(fit.pooled)

    control = _shares_at(thresholds, fit.control.distribution)
    treated = _shares_at(thresholds, fit.treated.distribution)
    control_bias, control_covariance = _errors(fit.control, control)
    treated_bias, treated_covariance = _errors(fit.treated, treated)

    bias = control_bias + treated_bias
    covariance = control_covariance + treated_covariance
    std_errors = np.sqrt(np.diag(covariance))

    # Alone, se × cv(bias / se). At once, bias + se × the quantile of the largest error.
    level = fit.confidence_level
    alone = np.array([half_width(*pair, level) for pair in zip(bias, std_errors, strict=True)])
    at_once = bias + std_errors * np.quantile(largest_error_draws(covariance), level)

    return EffectCurve.of(
        fit,
        "Distribution effects",
        pd.Index(thresholds, name="threshold"),
        (control, treated),
        intervals=_ends(treated - control, alone),
        band=_ends(treated - control, np.maximum(alone, at_once)),
    )


def _default_thresholds(pooled: Distribution) -> Floats:
    """Every row is at or below the largest value, so the one before it stands in."""
    next_to_largest = pooled.values[-2:][0]
    return np.unique(pooled.quantile(_DECILES).clip(max=next_to_largest))


def _shares_at(thresholds: Floats, distribution: Distribution) -> Floats:
    """In single precision an outcome of 0.3 lies just above 0.3, and must still count as equal."""
    values = distribution.values
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all()
        rounded = thresholds.astype(np.float32)

    # Whole numbers are stored exactly, so nothing was rounded up to one.
    was_rounded = is_single & np.isin(rounded, values[values % 1 != 0])
    return distribution.at(np.where(was_rounded, rounded, thresholds))


def _errors(arm: Arm, shares: Floats) -> tuple[Floats, Floats]:
    """The maximum bias of F̂ at each threshold, and its covariance s² (min(F, F′) − FF′)."""
    n_effective = 1 / arm.std_error**2
    eased = (n_effective * shares + _ADDED_ROWS) / (n_effective + 2 * _ADDED_ROWS)

    bridge = np.minimum.outer(eased, eased) - np.outer(eased, eased)
    return arm.max_bias * np.sqrt(np.diag(bridge)), arm.std_error**2 * bridge


def _ends(estimates: Floats, half_widths: Floats) -> Ends:
    """A difference of probabilities lies between −1 and 1."""
    return (estimates - half_widths).clip(min=-1), (estimates + half_widths).clip(max=1)
