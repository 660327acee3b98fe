"""How much curvature it takes to overturn a finding."""

from collections.abc import Callable
from math import inf
from typing import Any

from sklearn.base import clone

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.pipelines import require_bound, unwrap
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.sample.parameters import check_number

_MAX_STEPS = 300


def breakdown_bound(
    estimator: Any, X: Data, y: Data, *, null: float = 0.0, **fit_params: Data
) -> float:
    """The bound at which the finding ends, starting from the estimator's own.

    If the interval at the estimator's bound excludes `null`, this is the smallest larger bound
    whose interval reaches it, or inf. Otherwise it is the largest smaller bound whose interval
    excludes it, or 0. The estimate moves with the bound, so there may be other crossings farther
    off. The search takes steps of 20% and then bisects to 0.1%. For `FuzzyRD` it is the outcome's
    bound that varies.
    """
    null = check_number(null, "null", low=-inf)
    if y is None:
        raise ValueError("breakdown_bound needs y: without an estimate there is no interval.")
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    require_bound(estimator, "breakdown_bound")
    prepared = estimator._prepare(X, y, **fit_params)

    def judge(fit: Any) -> tuple[bool, Any]:
        pieces = getattr(fit, "conf_set_", [fit.conf_int_])
        return any(a <= null <= b for a, b in pieces), getattr(fit, "reduced_form_", fit)

    def attempt(bound: float) -> tuple[bool, Any]:
        # Warnings about bounds that are only passed through would be noise.
        with collecting():
            return judge(estimator._with_bound(bound)._fit_prepared(prepared, False))

    is_reached, fit = judge(clone(estimator)._fit_prepared(prepared))
    study = (prepared[0] if isinstance(prepared, tuple) else prepared).study
    positive, order = study.distance[study.distance > 0], fit.smoothness_.order
    if len(positive) == 0:
        return 0.0 if is_reached else inf
    size = fit.half_width_ or abs(fit.estimate_ - null)
    first = 0.1 * size / positive.max() ** order
    if is_reached:
        return _descend(attempt, fit.bound_, 1e-3 * first)
    # If both arms have rows on the boundary itself, a large bound leaves those alone, unbiased.
    is_touching = all(study.distance[arm].min() == 0 for arm in study.arms)
    last = 1e3 * size / positive.min() ** order if is_touching else inf
    return _climb(attempt, fit, first, last)


Attempt = Callable[[float], tuple[bool, Any]]


def _step(fit: Any) -> float:
    return 3 if fit.max_bias_ < 0.03 * fit.std_error_ else 1.2


def _climb(attempt: Attempt, fit: Any, first: float, last: float) -> float:
    low = fit.bound_
    for _ in range(_MAX_STEPS):
        high = max(low * _step(fit), first)
        is_reached, fit = attempt(high)
        if is_reached:
            return _bisect(attempt, low, high)[1]
        if high > last:
            break
        low = high
    return inf


def _descend(attempt: Attempt, high: float, least: float) -> float:
    step = 1.2
    for _ in range(_MAX_STEPS):
        low = high / step if high > least else 0.0
        is_reached, fit = attempt(low)
        if not is_reached:
            return _bisect(attempt, low, high)[0]
        if low == 0:
            break
        high, step = low, _step(fit)
    return 0.0


def _bisect(attempt: Attempt, low: float, high: float) -> tuple[float, float]:
    """Close in on the bounds whose intervals just exclude, and just reach, the null."""
    for _ in range(40):
        if high - low <= 1e-3 * high:
            break
        middle = (low + high) / 2
        low, high = (low, middle) if attempt(middle)[0] else (middle, high)
    return float(low), float(high)
