from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import sklearn_rdd as rdd
from sklearn_rdd import check_bound_selector, check_smoothness_class
from tests.plugins import StatedConcave

BUILT_IN = [rdd.BoundedSecondDerivative(), rdd.Concave(), rdd.Convex(), rdd.Monotone()]
BUILT_IN += [kind(k) for kind in (rdd.BoundedDerivative, rdd.TaylorRemainder) for k in (1, 2, 3, 4)]


class HalfTheBias(rdd.BoundedSecondDerivative):
    def bias_range(self, design, weights, bound):
        return tuple(end / 2 for end in super().bias_range(design, weights, bound))


class IgnoresMoments(rdd.TaylorRemainder):
    def bias_range(self, design, weights, bound):
        bias = bound * np.abs(weights) @ design.distance**2 / 2
        return -bias, bias


class Boastful(rdd.BoundedSecondDerivative):
    def propose(self, design, bound):
        return (replace(p, lower_bound=2 * p.lower_bound) for p in super().propose(design, bound))


class Unproven(rdd.BoundedSecondDerivative):
    def propose(self, design, bound):
        return (replace(p, proven_bias=0.0) for p in super().propose(design, bound))


class IgnoresSpacing(rdd.ConstrainedSmoothness):
    order = 1

    def constraints(self, f, x, bound):
        return [cp.abs(cp.diff(f)) <= bound]


class NoOrder(rdd.ConstrainedSmoothness):
    def constraints(self, f, x, bound):
        return []


class Renames(rdd.TaylorRemainder):
    def __init__(self, degree=2):
        self.order = degree


@pytest.mark.parametrize("smoothness", [*BUILT_IN, StatedConcave()], ids=str)
def test_sound_classes_pass(smoothness):
    assert check_smoothness_class(smoothness) is None


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (HalfTheBias, "too narrow"),
        (IgnoresMoments, "do not add up to 1"),
        (Boastful, "lower_bound is too high"),
        (Unproven, "proven_bias below"),
        (IgnoresSpacing, "units of x"),
        (NoOrder, "needs an attribute order"),
        (Renames, "cannot be cloned"),
        (object, "not an instance"),
    ],
)
def test_wrong_classes_are_caught(wrong, message):
    with pytest.raises(AssertionError, match=f"{wrong.__name__} .*{message}"):
        check_smoothness_class(wrong())


def rule(select):
    return type("Rule", (rdd.BoundSelector,), {"select": staticmethod(select)})()


@pytest.mark.parametrize(
    "selector",
    [rdd.QuadraticBound(), rdd.PolynomialBound(), rdd.SplineRidgeBound(), rule(lambda s, k: 0.01)],
    ids=str,
)
def test_sound_selectors_pass(selector):
    assert check_bound_selector(selector) is None


@pytest.mark.parametrize(
    ("select", "message"),
    [
        (lambda s, k: -1.0, "zero or more"),
        (lambda s, k: np.nan, "finite number"),
        (lambda s, k: np.ones(2), "one finite number"),
        (lambda s, k: np.random.default_rng().uniform(), "random_state"),
        (lambda s, k: s.y[:50].std(), "order of the rows"),
        (lambda s, k: np.abs(s.y).max(), "constant is added"),
        (lambda s, k: s.y.std(), "units of a derivative"),
        (lambda s, k: s.y.sort(), "read-only"),
    ],
)
def test_wrong_selectors_are_caught(select, message):
    with pytest.raises(AssertionError, match=message):
        check_bound_selector(rule(select))
