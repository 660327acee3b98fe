"""Tests that the author of a plug-in can run."""

from dataclasses import replace
from itertools import islice
from math import factorial, isclose, isfinite
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments

# The orders of derivative that the estimators support.
_ORDERS = (1, 2, 3, 4)
# Relative room for classes whose bias comes from a grid.
_SLACK = 0.01
# A selector's answers on equivalent samples may differ by this share, through rounding.
_SELECTOR_TOLERANCE = 1e-6
# The factor by which units are changed. A power of 2 adds no rounding error of its own.
_STRETCH = 8.0
# The trial designs stand for so many rows with noise of variance 1, as in an ordinary study.
_TOTAL_PRECISION = 3000
# A class may go on refining its weights without end, so only its first proposals are tried.
_MAX_PROPOSALS = 4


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
        getattr(obj, "order", None) in _ORDERS,
        "needs an attribute order, from 1 to 4: the derivative that its bound refers to.",
    )

    # The bound that sin(4 x) / 4 attains: a function that bends clearly within the designs.
    bound = 4.0**obj.order / 4
    for design in _trial_designs():
        _check_bias_range(obj, design)
        _check_proposals(obj, design, bound)


def check_bound_selector(obj: Any) -> None:
    """Raise an AssertionError that says what is wrong, if the selector breaks its contract.

    Examples
    --------
    >>> from sklearn_rdd import QuadraticBound, check_bound_selector
    >>> check_bound_selector(QuadraticBound())
    """
    _check_kind(obj, BoundSelector)
    sample = _trial_sample()

    refusals = []
    for order in _ORDERS:
        try:
            bound = clone(obj).select(sample, order)
        except ValueError as refusal:
            # A selector need not support every order.
            refusals.append(refusal)
            continue

        _require(
            obj,
            isinstance(bound, Real) and 0 <= float(bound) < np.inf,
            f"must select one finite number, zero or more; it returned {bound!r}.",
        )
        _check_invariances(obj, sample, order, bound)

    # The refusal that is quoted is that of order 2, the usual one.
    supports_some_order = len(refusals) < len(_ORDERS)
    _require(obj, supports_some_order, f"refused every order from 1 to 4: {refusals[1:2]}")


def _trial_designs() -> list[Design]:
    """A coarse lattice and a fine irregular design, each with arms of unequal length."""
    lattice = np.arange(-9.5, 6) / 10
    irregular = np.sort(np.random.default_rng(0).uniform(-1, 0.6, 300))
    return [_read_only_design(lattice), _read_only_design(irregular)]


def _read_only_design(x: Floats) -> Design:
    """With read-only arrays, a class that writes to its input fails at once."""
    design = Design(
        x=x[:, None],
        treated=x >= 0,
        precision=np.full(len(x), _TOTAL_PRECISION / len(x)),
        distance=np.abs(x),
    )
    for array in (design.x, design.treated, design.precision, design.distance):
        array.flags.writeable = False
    return design


def _trial_sample() -> Sample:
    """A noisy wave with a jump of 1. None of its derivatives vanishes."""
    n_rows = 400
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, n_rows)
    treated = x >= 0

    mean = np.sin(3 * x) + np.where(treated, 1.0, 0.0)
    y = mean + rng.normal(0, 0.2, n_rows)
    return Sample(x[:, None], y, treated, np.ones(n_rows))


def _check_invariances(obj: BoundSelector, sample: Sample, order: int, bound: float) -> None:
    """The selector's answers on changed samples must follow from `bound`, that on this one."""

    def selects(expected: float, changed_sample: Sample) -> bool:
        selected = clone(obj).select(changed_sample, order)
        return isclose(selected, expected, rel_tol=_SELECTOR_TOLERANCE)

    _require(
        obj,
        selects(bound, sample),
        "gave two answers for one sample. Give it a fixed random_state.",
    )

    reversed_rows = sample.take(slice(None, None, -1))
    _require(obj, selects(bound, reversed_rows), "depends on the order of the rows. Sort them.")

    shifted_y = replace(sample, y=sample.y + 5)
    _require(obj, selects(bound, shifted_y), "changes when a constant is added to y.")

    stretched_y = replace(sample, y=_STRETCH * sample.y)
    stretched_x = replace(sample, x=_STRETCH * sample.x)
    if selects(bound, stretched_y) and selects(bound, stretched_x):
        # A selector may return a fixed number, which follows no units.
        return
    _require(
        obj,
        selects(_STRETCH * bound, stretched_y) and selects(bound / _STRETCH**order, stretched_x),
        f"is not in the units of a derivative of order {order}, which are y / x**{order}. If it "
        "supports only some orders, raise ValueError for the others.",
    )


class _BiasRange(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def slack(self) -> float:
        """How far off either end may be."""
        return _SLACK * self.width

    def covers(self, biases: Floats) -> bool:
        is_inside = (self.low - self.slack <= biases) & (biases <= self.high + self.slack)
        return bool(is_inside.all())


def _check_bias_range(obj: SmoothnessClass, design: Design) -> None:
    """On the weights of a polynomial regression, whose bias at a monomial is easy to find."""
    gamma = Moments(obj.order).least_squares(design, design.precision)
    assert gamma is not None
    unit_range = _finite_bias_range(obj, design, gamma, bound=1.0)

    _check_covers_monomial(obj, design, gamma, unit_range)
    _check_grows_with_bound(obj, design, gamma, unit_range)
    _check_units_of_x(obj, design, gamma, unit_range)
    _check_notices_wrong_sums(obj, design, gamma, unit_range)


def _check_covers_monomial(
    obj: SmoothnessClass, design: Design, gamma: Floats, unit_range: _BiasRange
) -> None:
    """At a bound of 1, a class of order k holds xᵏ / k!, at which the bias is Σ γ xᵏ / k!."""
    order = obj.order
    x = design.x[:, 0]
    control, treated = (gamma[arm] @ x[arm] ** order / factorial(order) for arm in design.arms)
    # The monomial may be in either arm, or in both.
    biases = np.array([control, treated, control + treated])

    # A class with a shape, such as convexity, may hold only the monomial or only its negative.
    _require(
        obj,
        unit_range.covers(biases) or unit_range.covers(-biases),
        f"has a bias_range that is too narrow: ({unit_range.low:.3g}, {unit_range.high:.3g}) "
        f"leaves out the bias, of size {np.abs(biases).max():.3g}, at a function whose "
        f"derivative of order {order} equals the bound. Its intervals would not cover.",
    )


def _check_grows_with_bound(
    obj: SmoothnessClass, design: Design, gamma: Floats, unit_range: _BiasRange
) -> None:
    """At twice the bound, the range must hold the first one and be wider."""
    doubled = _finite_bias_range(obj, design, gamma, bound=2.0)
    slack = unit_range.slack

    holds_first = doubled.low <= unit_range.low + slack and doubled.high >= unit_range.high - slack
    is_wider = doubled.width > unit_range.width + slack
    _require(obj, holds_first and is_wider, "has a bias_range that does not grow with the bound.")


def _check_units_of_x(
    obj: SmoothnessClass, design: Design, gamma: Floats, unit_range: _BiasRange
) -> None:
    """Stretching x by c and dividing the bound by cᵏ leaves the same functions in the class."""
    order = obj.order
    stretched = replace(design, x=_STRETCH * design.x, distance=_STRETCH * design.distance)
    stretched_range = _finite_bias_range(obj, stretched, gamma, bound=_STRETCH**-order)

    _require(
        obj,
        np.allclose(stretched_range, unit_range, rtol=0, atol=unit_range.slack),
        f"changes with the units of x. With order = {order} the bound is in y / x**{order}; "
        "check the order, and that the spacing of x is used.",
    )


def _check_notices_wrong_sums(
    obj: SmoothnessClass, design: Design, gamma: Floats, unit_range: _BiasRange
) -> None:
    """Doubled weights are biased even at a constant.

    A class that overlooks this gives them just twice the range, so ask for clearly more.
    """
    low, high = obj.bias_range(design, 2 * gamma, 1.0)
    _require(
        obj,
        high - low > 3 * unit_range.width,
        "overlooks weights that do not add up to 1 in the treated arm and -1 in the other. If "
        "the class leaves constants free, their bias_range is (-inf, inf).",
    )


def _check_proposals(obj: SmoothnessClass, design: Design, bound: float) -> None:
    """What the proposals claim must agree with what the class's own bias_range certifies."""
    least_mse = np.inf
    lower_bound = 0.0

    for proposal in islice(obj.propose(design, bound), _MAX_PROPOSALS):
        least_mse = min(least_mse, _certified_mse(obj, design, proposal, bound))
        lower_bound = max(lower_bound, proposal.lower_bound)

    _require(obj, isfinite(least_mse), "proposes no weights whose bias_range is finite.")
    _require(
        obj,
        lower_bound <= least_mse * (1 + _SLACK),
        f"claims that no MSE is below {lower_bound:.3g}, yet certifies {least_mse:.3g}. Either "
        "the lower_bound is too high or the bias_range is too narrow.",
    )


def _certified_mse(obj: SmoothnessClass, design: Design, proposal: Proposal, bound: float) -> float:
    """Check one proposal, and return its worst-case mean squared error."""
    _require(obj, isinstance(proposal, Proposal), "must yield Proposal objects from propose.")
    gamma = proposal.weights
    _require(obj, np.shape(gamma) == (len(design),), "must propose one weight per point.")

    low, high = obj.bias_range(design, gamma, bound)
    if proposal.proven_bias is not None:
        largest_bias = max(-low, high)
        _require(
            obj,
            proposal.proven_bias >= largest_bias * (1 - _SLACK),
            "claims a proven_bias below its own bias_range.",
        )

    # The estimate is shifted by the middle of the range, which leaves half its width as bias.
    centred_bias = (high - low) / 2
    return design.variance(gamma) + centred_bias**2


def _finite_bias_range(
    obj: SmoothnessClass, design: Design, gamma: Floats, bound: float
) -> _BiasRange:
    """The class's answer for weights that meet its moment conditions, which must be finite."""
    answer = obj.bias_range(design, gamma, bound)
    is_finite_pair = np.shape(answer) == (2,) and np.isfinite(answer).all()
    _require(
        obj,
        is_finite_pair and answer[0] <= answer[1],
        "must return a finite (low, high) from bias_range for weights that reproduce "
        f"polynomials of degree {obj.order - 1}; it returned {answer!r}. Is its order too low?",
    )
    return _BiasRange(*answer)


def _check_kind(obj: Any, kind: type) -> None:
    """A plug-in must have the right base class, and survive the clone that every fit makes."""
    _require(obj, isinstance(obj, kind), f"is not an instance of {kind.__name__}.")
    try:
        clone(obj)
    except (AttributeError, RuntimeError, TypeError) as error:
        raise AssertionError(
            f"{type(obj).__name__} cannot be cloned. Its __init__ must store each argument "
            "unchanged, under the argument's own name."
        ) from error


def _require(obj: Any, condition: Any, complaint: str) -> None:
    """The complaint is a sentence without its subject, which is the plug-in's name."""
    if not condition:
        # A class that was passed in place of an instance has a name of its own.
        name = getattr(obj, "__name__", type(obj).__name__)
        raise AssertionError(f"{name} {complaint}")
