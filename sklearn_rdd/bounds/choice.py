"""From the `bound` parameter to a number."""

from dataclasses import dataclass
from numbers import Real

from sklearn.base import clone

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial import PolynomialBound
from sklearn_rdd.sample.parameters import check_number
from sklearn_rdd.sample.study import Study


@dataclass(frozen=True)
class Bound:
    value: float
    # The rule that estimated it, or None for a bound that was given.
    rule: str | None = None


def choose_bound(
    bound: float | BoundSelector | None,
    study: Study,
    outcome: Floats | None,
    order: int,
    name: str = "bound",
) -> Bound:
    if isinstance(bound, Real):
        return Bound(check_number(bound, name))
    selector = PolynomialBound() if bound is None else bound
    if not isinstance(selector, BoundSelector):
        raise ValueError(
            f"{name} must be a number or an instance of BoundSelector, such as QuadraticBound(); "
            f"got {bound!r}."
        )
    if outcome is None:
        raise ValueError(f"Without y, {selector!r} has nothing to fit. Give {name} as a number.")
    value = clone(selector).select(study.sample(outcome), order)
    return Bound(check_number(value, f"The result of {selector!r}.select"), repr(selector))
