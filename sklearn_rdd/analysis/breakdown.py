"""How much curvature it takes to overturn a finding."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.pipelines import pose_sweep
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.ratio import Ratio, outcome_part
from sklearn_rdd.results.record import Result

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

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, breakdown_bound
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> round(breakdown_bound(OptimizedRD(), data.X, data.y, null=0.2), -1)
    20.0
    """
    null = check_number(null, "null", low=-inf)
    if y is None:
        raise ValueError("breakdown_bound needs y: without an estimate there is no interval.")
    return find_breakdown(*pose_sweep("breakdown_bound", estimator, X, y, fit_params), null)


def find_breakdown(problem: Problem, settings: Settings, null: float) -> float:
    def judge(result: Result | Ratio) -> tuple[bool, Result]:
        return any(a <= null <= b for a, b in result.conf_set()), outcome_part(result)

    def attempt(bound: float) -> tuple[bool, Result]:
        # Warnings about bounds that are only passed through would be noise.
        with collecting():
            return judge(solve(problem, replace(settings, bound=bound), checks_noise=False))

    (is_reached, fit), observations = judge(solve(problem, settings)), problem.observations
    positive, order = (
        observations.distance[observations.distance > 0],
        settings.smoothness.order - observations.estimand.derivative,
    )
    if len(positive) == 0:
        return 0.0 if is_reached else inf
    size = fit.half_width or abs(fit.estimate - null)
    first = 0.1 * size / positive.max() ** order
    if is_reached:
        return _descend(attempt, fit.bound.value, 1e-3 * first)
    # If both arms have rows on the boundary itself, a large bound leaves those alone, unbiased.
    is_touching = all(observations.distance[arm].min() == 0 for arm in observations.arms)
    last = (
        1e3 * size / positive.min() ** order
        if is_touching and not observations.estimand.derivative
        else inf
    )
    return _climb(attempt, fit, first, last)


Attempt = Callable[[float], tuple[bool, Result]]


def _step(fit: Result) -> float:
    return 3 if fit.max_bias < 0.03 * fit.std_error else 1.2


def _climb(attempt: Attempt, fit: Result, first: float, last: float) -> float:
    low = fit.bound.value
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
