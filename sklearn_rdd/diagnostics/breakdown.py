"""How much curvature it takes to overturn a finding."""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from sklearn_rdd._typing import Data
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.diagnostics.sensitivity import Sweep
from sklearn_rdd.exceptions import collecting, saying_once
from sklearn_rdd.refitting.call import recall
from sklearn_rdd.results.estimates import LinearEstimate
from sklearn_rdd.results.result import contains

# Each step of the search multiplies the bound by a factor. While the bias is under a small share
# of the standard error the interval hardly moves, and so a long step can miss no crossing.
_STEP = 1.2
_LONG_STEP = 3
_NEGLIGIBLE_BIAS = 0.03
_MAX_STEPS = 300
# Bisection ends at this relative precision.
_PRECISION = 1e-3
_MAX_HALVINGS = 40

# A climb from 0 starts where even the farthest row's bias is this share of the half-width.
_FIRST_SHARE = 0.1
# Bounds this many times beyond those that can matter count as 0, or as infinite.
_FAR_BEYOND = 1e3


@saying_once()
def breakdown_bound(
    estimator: Any, X: Data, y: Data = None, *, null: float = 0.0, **fit_params: Data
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
    call = recall(estimator, X, y, fit_params)
    if "y" not in call.roles:
        raise ValueError("breakdown_bound needs y: without an estimate there is no interval.")
    return find_breakdown(Sweep.of(call, "breakdown_bound"), null)


def find_breakdown(sweep: Sweep, null: float) -> float:
    fit = sweep.rule.solve(sweep.outcome)
    estimate = fit.reduced_form.inference
    fitted_bound = fit.provenance.bound.value
    reaches_null = contains(fit, null)

    observations = sweep.outcome.observations
    distances = observations.distance[observations.distance > 0]
    if len(distances) == 0:
        # Every row is at the cutoff, so the bound plays no part.
        return 0.0 if reaches_null else inf

    # A row at a distance d has a bias of about B d^power, which sets the scale of the search.
    power = sweep.rule.smoothness.order - observations.estimand.derivative
    scale = estimate.half_width or abs(estimate.value - null)
    smallest = _FIRST_SHARE * scale / distances.max() ** power

    search = _Search(sweep, null)
    if reaches_null:
        return search.descend(fitted_bound, smallest / _FAR_BEYOND)

    # If both arms have rows on the boundary itself, a large bound leaves those alone, unbiased.
    largest = inf
    is_touching = all(observations.distance[arm].min() == 0 for arm in observations.arms)
    if is_touching and not observations.estimand.derivative:
        largest = _FAR_BEYOND * scale / distances.min() ** power
    return search.climb(fitted_bound, _step_from(estimate), smallest, largest)


class _Bracket(NamedTuple):
    """Bounds whose intervals exclude the null, and reach it."""

    excluding: float
    reaching: float


@dataclass(frozen=True)
class _Search:
    sweep: Sweep
    null: float

    def attempt(self, bound: float) -> tuple[bool, float]:
        """Whether the interval reaches the null, and the step to take from here."""
        # Warnings about bounds that are only passed through would be noise.
        with collecting():
            fit = self.sweep.solve(bound)
        return contains(fit, self.null), _step_from(fit.reduced_form.inference)

    def climb(self, low: float, step: float, smallest: float, largest: float) -> float:
        for _ in range(_MAX_STEPS):
            high = max(low * step, smallest)
            reaches_null, step = self.attempt(high)
            if reaches_null:
                return self.bisect(low, high).reaching
            if high > largest:
                break
            low = high
        return inf

    def descend(self, high: float, smallest: float) -> float:
        step = _STEP
        for _ in range(_MAX_STEPS):
            low = high / step if high > smallest else 0.0
            reaches_null, step = self.attempt(low)
            if not reaches_null:
                return self.bisect(low, high).excluding
            if low == 0:
                break
            high = low
        return 0.0

    def bisect(self, low: float, high: float) -> _Bracket:
        for _ in range(_MAX_HALVINGS):
            if high - low <= _PRECISION * high:
                break
            middle = (low + high) / 2
            reaches_null, _step = self.attempt(middle)
            if reaches_null:
                high = middle
            else:
                low = middle
        return _Bracket(float(low), float(high))


def _step_from(estimate: LinearEstimate) -> float:
    return _LONG_STEP if estimate.max_bias < _NEGLIGIBLE_BIAS * estimate.std_error else _STEP
