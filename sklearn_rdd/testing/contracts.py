"""Tests that the author of a plug-in can run."""

from dataclasses import replace
from math import factorial, isclose, isfinite
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments

# Room for classes whose bias comes from a grid.
_SLACK = 0.01


def check_smoothness_class(obj: Any) -> None:
    """Raise an AssertionError that says what is wrong, if the class breaks its contract.

    These are necessary conditions, tried with one running variable. Only a proof can show that
    `bias_range` covers every function of the class.

    Examples
    --------
    >>> from sklearn_rdd import TaylorRemainder, check_smoothness_class
    >>> check_smoothness_class(TaylorRemainder())
    """
    _check_kind(obj, SmoothnessClass)
    _require(
        obj,
        getattr(obj, "order", None) in (1, 2, 3, 4),
        "needs an attribute order, from 1 to 4: the derivative that its bound refers to.",
    )
    rng = np.random.default_rng(0)
    for x in (np.arange(-9.5, 6) / 10, np.sort(rng.uniform(-1, 0.6, 300))):
        arrays: list[Any] = [x[:, None], x >= 0, np.full(len(x), 3000 / len(x)), np.abs(x)]
        for array in arrays:
            array.flags.writeable = False
        design = Design(*arrays)
        _check_bias_range(obj, design)
        _check_proposals(obj, design, bound=4.0**obj.order / 4)


def check_bound_selector(obj: Any) -> None:
    """Raise an AssertionError that says what is wrong, if the selector breaks its contract.

    Examples
    --------
    >>> from sklearn_rdd import QuadraticBound, check_bound_selector
    >>> check_bound_selector(QuadraticBound())
    """
    _check_kind(obj, BoundSelector)
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (400, 1))
    y = np.sin(3 * x[:, 0]) + (x[:, 0] >= 0) + rng.normal(0, 0.2, len(x))
    sample, refusals = Sample(x, y, x[:, 0] >= 0, np.ones(len(x))), []
    for order in (1, 2, 3, 4):
        try:
            bound = clone(obj).select(sample, order)
        except ValueError as refusal:
            refusals.append(refusal)
            continue
        _require(
            obj,
            isinstance(bound, Real) and 0 <= float(bound) < np.inf,
            f"must select one finite number, zero or more; it returned {bound!r}.",
        )
        _check_invariances(obj, sample, order, bound)
    _require(obj, len(refusals) < 4, f"refused every order from 1 to 4: {refusals[1:2]}")


def _check_invariances(obj: BoundSelector, sample: Sample, order: int, bound: float) -> None:
    def ratio_is(expected: float, **changes: Any) -> bool:
        found = clone(obj).select(replace(sample, **changes), order)
        return isclose(found, expected * bound, rel_tol=1e-6)

    _require(obj, ratio_is(1), "gave two answers for one sample. Give it a fixed random_state.")
    reverse = sample.take(slice(None, None, -1))
    _require(obj, ratio_is(1, **vars(reverse)), "depends on the order of the rows. Sort them.")
    _require(obj, ratio_is(1, y=sample.y + 5), "changes when a constant is added to y.")
    is_fixed = ratio_is(1, y=8 * sample.y) and ratio_is(1, x=8 * sample.x)
    _require(
        obj,
        is_fixed or (ratio_is(8, y=8 * sample.y) and ratio_is(8.0**-order, x=8 * sample.x)),
        f"is not in the units of a derivative of order {order}, which are y / x**{order}. If it "
        "supports only some orders, raise ValueError for the others.",
    )


def _check_bias_range(obj: SmoothnessClass, design: Design) -> None:
    """On the weights of a polynomial regression, whose bias at a monomial is easy to find."""
    order, x = obj.order, design.x[:, 0]
    weights = Moments(order).least_squares(design, design.precision)
    assert weights is not None
    low, high = _bias_range(obj, design, weights, 1.0)
    by_arm = [weights[arm] @ x[arm] ** order / factorial(order) for arm in design.arms]
    attained, slack = np.array([*by_arm, sum(by_arm)]), _SLACK * (high - low)
    _require(
        obj,
        any((low - slack <= b).all() and (b <= high + slack).all() for b in (attained, -attained)),
        f"has a bias_range that is too narrow: ({low:.3g}, {high:.3g}) leaves out the bias, of "
        f"size {np.abs(attained).max():.3g}, at a function whose derivative of order {order} "
        "equals the bound. Its intervals would not cover.",
    )
    wider = _bias_range(obj, design, weights, 2.0)
    _require(
        obj,
        wider[0] <= low + slack and wider[1] >= high - slack and np.ptp(wider) > high - low + slack,
        "has a bias_range that does not grow with the bound.",
    )
    stretched = replace(design, x=8 * design.x, distance=8 * design.distance)
    _require(
        obj,
        np.allclose(_bias_range(obj, stretched, weights, 8.0**-order), (low, high), 0, slack),
        f"changes with the units of x. With order = {order} the bound is in y / x**{order}; "
        "check the order, and that the spacing of x is used.",
    )
    low, high = obj.bias_range(design, 2 * weights, 1.0)
    _require(
        obj,
        high - low > 3 * slack / _SLACK,
        "overlooks weights that do not add up to 1 in the treated arm and -1 in the other. If "
        "the class leaves constants free, their bias_range is (-inf, inf).",
    )


def _check_proposals(obj: SmoothnessClass, design: Design, bound: float) -> None:
    least, lower_bound = np.inf, 0.0
    for proposal, _ in zip(obj.propose(design, bound), range(4), strict=False):
        _require(obj, isinstance(proposal, Proposal), "must yield Proposal objects from propose.")
        weights = proposal.weights
        _require(obj, np.shape(weights) == (len(design),), "must propose one weight per point.")
        low, high = obj.bias_range(design, weights, bound)
        _require(
            obj,
            proposal.proven_bias is None or proposal.proven_bias >= max(-low, high) * (1 - _SLACK),
            "claims a proven_bias below its own bias_range.",
        )
        least = min(least, design.variance(weights) + (high - low) ** 2 / 4)
        lower_bound = max(lower_bound, proposal.lower_bound)
    _require(obj, isfinite(least), "proposes no weights whose bias_range is finite.")
    _require(
        obj,
        lower_bound <= least * (1 + _SLACK),
        f"claims that no MSE is below {lower_bound:.3g}, yet certifies {least:.3g}. Either the "
        "lower_bound is too high or the bias_range is too narrow.",
    )


def _bias_range(
    obj: SmoothnessClass, design: Design, weights: Floats, bound: float
) -> tuple[float, float]:
    found = obj.bias_range(design, weights, bound)
    _require(
        obj,
        np.shape(found) == (2,) and np.isfinite(found).all() and found[0] <= found[1],
        f"must return a finite (low, high) from bias_range for weights that reproduce "
        f"polynomials of degree {obj.order - 1}; it returned {found!r}. Is its order too low?",
    )
    return found


def _check_kind(obj: Any, kind: type) -> None:
    _require(obj, isinstance(obj, kind), f"is not an instance of {kind.__name__}.")
    try:
        clone(obj)
    except (AttributeError, RuntimeError, TypeError) as error:
        raise AssertionError(
            f"{type(obj).__name__} cannot be cloned. Its __init__ must store each argument "
            "unchanged, under the argument's own name."
        ) from error


def _require(obj: Any, condition: Any, complaint: str) -> None:
    if not condition:
        raise AssertionError(f"{getattr(obj, '__name__', type(obj).__name__)} {complaint}")
