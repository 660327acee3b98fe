"""From the `bound` parameter to a number, checked against the Gaussian process.

A global fit can miss a bend near the cutoff, which the process sees. If the process asks for a far
larger bound, it replaces the default rule's. A rule that the user chose stands. It draws a warning
if the data also show more curvature than it gave, and do not merely leave room for more.
"""

from dataclasses import dataclass
from math import isfinite
from numbers import Real

from sklearn.base import clone

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial import PolynomialBound
from sklearn_rdd.bounds.process.rule import GaussianProcessBound, curvature_shown, process_bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.exceptions import warn

# A rule is in doubt when the process asks for over this many times its bound. The messages below
# say "twice" and "half".
_DOUBT_RATIO = 2.0

# With several running variables, a coarse first look settles most cases at little cost. It has at
# most so many cells in an arm, and so many rows.
_COARSE_CELLS = 32
_COARSE_ROWS = 50_000
# It is rough, so it clears only a bound that is at least this many times its own.
_COARSE_MARGIN = 3


@dataclass(frozen=True)
class Bound:
    """The bound that a fit uses, and where it came from."""

    value: float
    # The rule that estimated it, or None for a bound that was given.
    rule: str | None = None
    # For the summary, if the default rule was replaced.
    note: str | None = None

    def __str__(self) -> str:
        if self.rule:
            return f"{self.value:.4g}, estimated by {self.rule}"
        return f"{self.value:.4g}, given"


def choose_bound(
    bound: float | BoundSelector | None,
    observations: Observations,
    outcome: Floats | None,
    order: int,
    name: str = "bound",
) -> Bound:
    """The bound for a parameter that is a number, a rule, or None for the default rule.

    `name` is what the messages call that parameter.
    """
    if isinstance(bound, Real):
        return Bound(check_number(bound, name))

    if bound is None and observations.estimand.derivative:
        # The default rule for a kink.
        bound = GaussianProcessBound()

    selector = PolynomialBound() if bound is None else bound
    if not isinstance(selector, BoundSelector):
        raise ValueError(
            f"{name} must be a number or an instance of BoundSelector, such as QuadraticBound(); "
            f"got {bound!r}."
        )
    if outcome is None:
        raise ValueError(f"Without y, {selector!r} has nothing to fit. Give {name} as a number.")

    sample = observations.sample(outcome)
    if bound is None:
        return _default_bound(sample, order, name)

    rule = repr(selector)
    chosen = _estimate(clone(selector), rule, sample, order)
    if not isinstance(selector, GaussianProcessBound):
        warn_if_doubtful(chosen, sample, order, remedy=f"{name}=GaussianProcessBound()")
    return chosen


def _estimate(selector: BoundSelector, rule: str, sample: Sample, order: int) -> Bound:
    """Run a rule and check its result, since it may be a plug-in. `rule` is its name in print."""
    value = selector.select(sample, order)
    return Bound(check_number(value, f"The result of {rule}.select"), rule)


def _default_bound(sample: Sample, order: int, name: str) -> Bound:
    """The polynomial rule's bound, unless the process's is far larger."""
    polynomial = _estimate(PolynomialBound(), "PolynomialBound()", sample, order)
    larger = _far_larger_bound(sample, order, polynomial.value)
    if larger is None:
        return polynomial

    note = (
        f"By default {name} comes from PolynomialBound(), which gave {polynomial.value:.4g}. "
        "Near the cutoff the data allow over twice that curvature, so GaussianProcessBound() took "
        "its place."
    )
    return Bound(larger, "GaussianProcessBound()", note)


def warn_if_doubtful(bound: Bound, sample: Sample, order: int, remedy: str) -> None:
    """Warn if the data show that the bound is far too small. `remedy` is what to use instead."""
    larger = _far_larger_bound(sample, order, bound.value)
    if larger is None:
        return

    # Even on a straight line the process's bound is large, since noise could hide a bend.
    if curvature_shown(sample, order, bound.value) > bound.value:
        warn(
            f"Near the cutoff the data bend more than the bound from {bound.rule} allows. It is "
            f"{bound.value:.4g}, under half of the Gaussian process's {larger:.4g}, so the "
            f"interval may not cover. Use {remedy}, or see how the result changes with the bound."
        )


def _far_larger_bound(sample: Sample, order: int, bound: float) -> float | None:
    """The process's bound if it casts doubt on this one, and otherwise None."""
    try:
        if sample.x.shape[1] > 1 and _passes_coarse_look(sample, order, bound):
            return None
        from_process = process_bound(sample, order)
    except ValueError:
        # The process does not support this order, or has too few cells.
        return None

    if isfinite(from_process) and from_process > _DOUBT_RATIO * bound:
        return from_process
    return None


def _passes_coarse_look(sample: Sample, order: int, bound: float) -> bool:
    """Whether the process, on fewer rows and cells, asks for much less than this bound."""
    stride = 1 + len(sample.y) // _COARSE_ROWS
    thinned = sample.take(slice(None, None, stride))
    coarse_bound = process_bound(thinned, order, n_cells=_COARSE_CELLS)
    return coarse_bound <= bound / _COARSE_MARGIN
