"""Classes stated in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, KFold

from examples.lipschitz import Lipschitz
from sklearn_rdd import (
    BoundedDerivative,
    BoundedSecondDerivative,
    Concave,
    ConstrainedSmoothness,
    Monotone,
    OptimizedRD,
    worst_case_bias,
)
from tests import independent
from tests.designs import draw_x, natural_bound, simple_data
from tests.plugins import StatedConcave, StatedMonotone, StatedSecondDerivative, second_differences

TWINS = [
    (Lipschitz(), BoundedDerivative(1)),
    (StatedSecondDerivative(), BoundedSecondDerivative()),
    (StatedConcave(), Concave()),
    (StatedMonotone(), Monotone()),
]


def stated(constraints):
    members = {"order": 2, "constraints": staticmethod(constraints)}
    return type("Stated", (ConstrainedSmoothness,), members)()


@pytest.mark.parametrize(("plug_in", "built_in"), TWINS, ids=str)
@pytest.mark.parametrize("kind", ["integer", "continuous"])
@pytest.mark.parametrize(("scale", "estimand"), [(1, "weighted"), (1e-8, "point"), (1e8, "point")])
def test_plug_ins_match_the_built_in_classes(plug_in, built_in, kind, scale, estimand):
    rng = np.random.default_rng(0)
    x, y = scale * draw_x(kind, 1000, rng), rng.normal(size=1000)
    shared = {"bound": 2 * natural_bound(x, plug_in.order), "estimand": estimand}
    found, exact = (OptimizedRD(smoothness=s, **shared).fit(x, y) for s in (plug_in, built_in))
    assert found.half_width_ == pytest.approx(exact.half_width_, rel=0.01)
    assert found.estimate_ == pytest.approx(exact.estimate_, abs=0.05 * exact.std_error_)
    assert found.estimate_ == pytest.approx(found.weights_ @ y + found.offset_)
    audit = worst_case_bias(x, found.weights_, smoothness=built_in, **shared)
    assert found.max_bias_ + abs(found.offset_) >= audit
    assert "on a grid" in str(found.summary())


class Jagged(ConstrainedSmoothness):
    """The Taylor class, whose functions can follow the sign of every weight."""

    def __init__(self, order=1):
        self.order = order

    def constraints(self, f, x, bound):
        trend = f[np.abs(x).argmin()] + (cp.Variable() * x if self.order == 2 else 0)
        return [cp.abs(f - trend) <= bound * np.abs(x) ** self.order / self.order]


def rough_design():
    """A covariate that jumps, so that balancing it makes neighbours' weights differ in sign."""
    x, y = simple_data(1500)
    return np.column_stack([x, np.random.default_rng(1).normal(size=len(x)) + 3 * (x >= 0)]), y


def test_a_plug_in_balances_covariates():
    x, y = simple_data()
    X = np.column_stack([x, np.random.default_rng(1).normal(size=len(x)) + x**2])
    found, exact = (OptimizedRD(smoothness=s, covariates=[1], bound=2).fit(X, y) for s in TWINS[1])
    assert abs(found.weights_ @ X[:, 1]) < 1e-9
    assert found.half_width_ == pytest.approx(exact.half_width_, rel=0.01)


@pytest.mark.parametrize("plug_in", [Lipschitz(), StatedSecondDerivative()], ids=str)
def test_the_bias_of_rough_weights_is_that_of_an_explicit_function(plug_in):
    X, y = rough_design()
    found = OptimizedRD(smoothness=plug_in, covariates=[1], bound=2, tol=0.02).fit(X, y)
    signs = np.sign(found.weights_[X[:, 0].argsort()])
    assert np.count_nonzero(signs[1:] * signs[:-1] < 0) > 50
    assert abs(found.weights_ @ X[:, 1]) < 1e-9
    attained = 2 * independent.attained_bias(X[:, 0], X[:, 0] >= 0, found.weights_, plug_in.order)
    assert attained <= found.max_bias_ <= 1.05 * attained


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("decimals", [2, 9])
def test_a_jagged_class_is_charged_for_rough_weights(order, decimals):
    X, y = rough_design()
    x = X[:, 0] = X[:, 0].round(decimals)
    fit = OptimizedRD(smoothness=Jagged(order), covariates=[1], bound=2).fit(X, y)
    exact = 2 * independent.taylor_bias(x, x >= 0, fit.weights_, order)
    assert exact <= fit.max_bias_ <= 1.02 * exact
    assert exact <= worst_case_bias(x, fit.weights_, bound=2, smoothness=Jagged(order))


def test_a_class_with_a_second_order_cone():
    def energy(f, x, bound):
        lengths = (x[2:] - x[:-2]) / 2
        return [cp.norm(cp.multiply(np.sqrt(lengths), second_differences(f, x))) <= bound]

    x, y = simple_data()
    fit = OptimizedRD(smoothness=stated(energy), bound=2).fit(x, y)
    t = (np.arange(5000) + 0.5) / 5000
    kernels = [(side * x - t[:, None]).clip(min=0) @ fit.weights_ for side in (-1, 1)]
    exact = 2 * sum(np.sqrt(np.mean(kernel**2)) for kernel in kernels)
    assert exact <= fit.max_bias_ <= 1.01 * exact


def test_grid_search():
    grid = {"smoothness": [Lipschitz(), BoundedDerivative(1)]}
    search = GridSearchCV(OptimizedRD(bound=2), grid, cv=KFold(2), error_score="raise")
    scores = search.fit(*simple_data()).cv_results_["mean_test_score"]
    assert scores[0] == pytest.approx(scores[1], rel=0.01)


@pytest.mark.parametrize("kind", ["integer", "continuous"])
@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda f, x, bound: [cp.abs(cp.diff(f)) >= bound], "not convex"),
        (lambda f, x, bound: [], "unbounded"),
        (lambda f, x, bound: [cp.diff(f) >= 0], "unbounded"),
        (lambda f, x, bound: [second_differences(f, x) <= bound], "unbounded"),
        (lambda f, x, bound: [f >= 1, f <= 0], "No function meets"),
        (lambda f, x, bound: f <= bound, "must return a list"),
    ],
)
def test_classes_that_cannot_work(constraints, message, kind):
    x = draw_x(kind, 300, np.random.default_rng(0))
    with pytest.raises(ValueError, match=message):
        OptimizedRD(smoothness=stated(constraints), bound=1).fit(x, None, noise_variance=1)
