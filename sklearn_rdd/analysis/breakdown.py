"""How much curvature it takes to overturn a finding."""

from math import inf
from typing import Any

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.pipelines import require_bound, unwrap
from sklearn_rdd.sample.parameters import check_number

_MAX_STEPS = 300


def breakdown_bound(
    estimator: Any, X: Data, y: Data, *, null: float = 0.0, **fit_params: Data
) -> float:
    """The smallest bound at which the interval reaches `null`; inf if none does.

    The estimate moves with the bound, so the interval can reach `null` and leave it again. The
    search therefore climbs from 0, in steps of 20% once the bias matters, and then bisects to
    0.1%. For `FuzzyRD` it is the outcome's bound that varies.
    """
    null = check_number(null, "null", low=-inf)
    if y is None:
        raise ValueError("breakdown_bound needs y: without an estimate there is no interval.")
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    require_bound(estimator, "breakdown_bound")
    prepared = estimator._prepare_sweep(X, y, **fit_params)

    def attempt(bound: float) -> tuple[bool, Any]:
        fit = estimator._with_bound(bound)._fit_prepared(prepared)
        pieces = getattr(fit, "conf_set_", [fit.conf_int_])
        return any(a <= null <= b for a, b in pieces), getattr(fit, "reduced_form_", fit)

    is_reached, fit = attempt(0.0)
    if is_reached:
        return 0.0
    study = (prepared[0] if isinstance(prepared, tuple) else prepared).study
    positive, order = study.distance[study.distance > 0], fit.smoothness_.order
    if len(positive) == 0:
        return inf
    size = fit.half_width_ or abs(fit.estimate_ - null)
    low, high = 0.0, 0.1 * size / positive.max() ** order
    # If both arms have rows on the boundary itself, a large bound leaves those alone, unbiased.
    is_touching = all(study.distance[arm].min() == 0 for arm in study.arms)
    last = 1e3 * size / positive.min() ** order if is_touching else inf
    for _ in range(_MAX_STEPS):
        is_reached, fit = attempt(high)
        if is_reached:
            break
        if high > last:
            return inf
        low, high = high, high * (3 if fit.max_bias_ < 0.03 * fit.std_error_ else 1.2)
    else:
        return inf
    for _ in range(40):
        if high - low <= 1e-3 * high:
            break
        middle = (low + high) / 2
        low, high = (low, middle) if attempt(middle)[0] else (middle, high)
    return float(high)
