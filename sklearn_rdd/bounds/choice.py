"""From the `bound` parameter to a number, checked against the Gaussian process."""

from dataclasses import dataclass
from numbers import Real

from sklearn.base import clone

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial import PolynomialBound
from sklearn_rdd.bounds.process.rule import GaussianProcessBound, process_bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.exceptions import warn

# A rule is in doubt when the process asks for over this many times its bound.
_DOUBT = 2.0
# With several running variables, a coarse first look settles most cases at little cost.
_GLANCE_CELLS, _GLANCE_ROWS = 32, 50_000


@dataclass(frozen=True)
class Bound:
    value: float
    # The rule that estimated it, or None for a bound that was given.
    rule: str | None = None
    note: str | None = None

    def __str__(self) -> str:
        return f"{self.value:.4g}, " + (f"estimated by {self.rule}" if self.rule else "given")


def choose_bound(
    bound: float | BoundSelector | None,
    observations: Observations,
    outcome: Floats | None,
    order: int,
    name: str = "bound",
) -> Bound:
    if isinstance(bound, Real):
        return Bound(check_number(bound, name))
    bound = GaussianProcessBound() if bound is None and observations.estimand.derivative else bound
    selector = PolynomialBound() if bound is None else bound
    if not isinstance(selector, BoundSelector):
        raise ValueError(
            f"{name} must be a number or an instance of BoundSelector, such as QuadraticBound(); "
            f"got {bound!r}."
        )
    if outcome is None:
        raise ValueError(f"Without y, {selector!r} has nothing to fit. Give {name} as a number.")
    sample, rule = (
        observations.sample(outcome),
        "PolynomialBound()" if bound is None else repr(selector),
    )
    value = (selector if bound is None else clone(selector)).select(sample, order)
    chosen = Bound(check_number(value, f"The result of {rule}.select"), rule)
    if isinstance(selector, GaussianProcessBound):
        return chosen
    if bound is not None:
        warn_if_doubtful(chosen, sample, order, f"{name}=GaussianProcessBound()")
        return chosen
    if (larger := _far_larger(sample, order, chosen.value)) is None:
        return chosen
    note = (
        f"By default {name} comes from PolynomialBound(), which gave {chosen.value:.4g}. Near the "
        "cutoff the data allow over twice that curvature, so GaussianProcessBound() took its place."
    )
    return Bound(larger, "GaussianProcessBound()", note)


def warn_if_doubtful(bound: Bound, sample: Sample, order: int, remedy: str) -> None:
    if (larger := _far_larger(sample, order, bound.value)) is not None:
        warn(
            f"The bound from {bound.rule}, {bound.value:.4g}, is under half of the {larger:.4g} "
            f"that the data allow near the cutoff, so the interval may not cover. Use {remedy}, "
            "or see how the result changes with the bound."
        )


def _far_larger(sample: Sample, order: int, bound: float) -> float | None:
    """The process's bound if it casts doubt on this one; None too if it cannot be fitted."""
    try:
        if sample.x.shape[1] > 1:
            some = sample.take(slice(None, None, 1 + len(sample.y) // _GLANCE_ROWS))
            if process_bound(some, order, n_cells=_GLANCE_CELLS) <= bound / 3:
                return None
        found = process_bound(sample, order)
    except ValueError:
        return None
    return found if _DOUBT * bound < found < float("inf") else None
