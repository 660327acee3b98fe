"""Every built-in class, on awkward designs, against independent calculations."""

import numpy as np
import pytest
from scipy.stats import norm

from sklearn_rdd import BoundedDerivative, BoundedSecondDerivative, OptimizedRD, TaylorRemainder
from tests import independent
from tests.designs import KINDS, draw_x, natural_bound

CASES = [(BoundedDerivative(k), e) for k in (1, 3, 4) for e in ("point", "weighted")]
CASES += [(BoundedSecondDerivative(), e) for e in ("point", "weighted")]
CASES += [(TaylorRemainder(k), "point") for k in (1, 2, 3, 4)]


def plan(x, **parameters):
    return OptimizedRD(**parameters).fit(x, None, noise_variance=1.0)


def worst_mse(fit):
    return fit.std_error_**2 + fit.max_bias_**2


def assert_certified(fit, x):
    order, estimand = fit.smoothness_.order, fit.estimand
    assert independent.moment_error(x, fit.treated_, fit.weights_, order, estimand) < 1e-9
    if isinstance(fit.smoothness_, TaylorRemainder):
        unit = independent.taylor_bias(x, fit.treated_, fit.weights_, order)
    else:
        unit = independent.attained_bias(x, fit.treated_, fit.weights_, order, estimand)
    assert fit.bound_ * unit <= fit.max_bias_ <= fit.bound_ * unit * 1.001
    assert fit.optimality_gap_ <= (fit.tol or 0.001)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("smoothness", "estimand"), CASES, ids=str)
def test_awkward_designs(kind, smoothness, estimand):
    rng = np.random.default_rng([KINDS.index(kind), smoothness.order])
    for multiple in (0, 1e-4, 1, 100, 1e6):
        x = draw_x(kind, rng.choice([100, 400]), rng)
        bound = multiple * natural_bound(x, smoothness.order)
        assert_certified(plan(x, smoothness=smoothness, bound=bound, estimand=estimand), x)


@pytest.mark.parametrize(
    ("kind", "n", "order", "bound"),
    [
        ("integer", 50_000, 2, 1e4),
        ("integer", 2000, 2, 5),
        ("integer", 2000, 4, 5),
        ("hole", 2000, 2, 1e4),
        ("continuous", 1000, 4, 1e-6),
        ("cauchy", 1000, 4, 1e-6),
        ("cauchy", 1000, 4, 1),
    ],
)
def test_cases_that_defeat_a_plain_spline_program(kind, n, order, bound):
    x = draw_x(kind, n, np.random.default_rng(0))
    assert_certified(plan(x, smoothness=BoundedDerivative(order), bound=bound), x)


@pytest.mark.parametrize(("smoothness", "estimand"), CASES, ids=str)
@pytest.mark.parametrize(
    "treated", [">=", "<", lambda x: (x[:, 0] >= 0) & (x[:, 0] < 0.5)], ids=["up", "down", "band"]
)
def test_agrees_with_the_primal_problem(smoothness, estimand, treated):
    x = np.random.default_rng(1).uniform(-1, 1, 40)
    bound = 5.0**smoothness.order
    fit = plan(x, smoothness=smoothness, bound=bound, estimand=estimand, treated=treated)
    assert_certified(fit, x)
    is_taylor = isinstance(smoothness, TaylorRemainder)
    best = independent.primal_mse(x, fit.treated_, bound, smoothness.order, estimand, is_taylor)
    assert best * (1 - 1e-6) <= worst_mse(fit) <= best * 1.0015
    # The gap's lower bound really is one; the primal's grid leaves it a little low.
    assert worst_mse(fit) / (1 + fit.optimality_gap_) <= best * 1.0005


def test_a_smaller_tol_is_met():
    x = np.random.default_rng(0).normal(size=1000)
    assert_certified(plan(x, bound=5, tol=1e-5), x)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_ci_length_is_the_shortest_on_the_frontier(level):
    x = np.random.default_rng(0).normal(size=1000)
    shortest = plan(x, bound=5, criterion="ci_length", confidence_level=level)
    widths = []
    for tuned_at in 5 * np.geomspace(0.5, 2, 15):
        fit = plan(x, bound=tuned_at)
        ratio = fit.max_bias_ * 5 / tuned_at / fit.std_error_
        grid = np.linspace(0, 5, 50_001)
        covered = norm.cdf(grid - ratio) - norm.cdf(-grid - ratio)
        widths.append(fit.std_error_ * np.interp(level, covered, grid))
    assert shortest.half_width_ == pytest.approx(min(widths), rel=5e-4)
    assert shortest.half_width_ < plan(x, bound=5, confidence_level=level).half_width_


@pytest.mark.parametrize(("smoothness", "estimand"), CASES, ids=str)
def test_coverage_at_the_least_favourable_function(smoothness, estimand):
    rng, order = np.random.default_rng(2), smoothness.order
    x = rng.uniform(-1, 1, 200)
    fit = plan(x, smoothness=smoothness, bound=5.0**order, estimand=estimand)
    if isinstance(smoothness, TaylorRemainder):
        mean = np.sign(fit.weights_) * np.abs(x) ** order / np.prod(range(1, order + 1))
    else:
        mean = independent.worst_function(x, x >= 0, fit.weights_, order, estimand).astype(float)
    draws = fit.bound_ * mean + rng.normal(size=(20_000, len(x)))
    coverage = np.mean(np.abs(draws @ fit.weights_) <= fit.half_width_)
    assert coverage == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / len(draws)))


@pytest.mark.slow
def test_coverage_at_the_least_favourable_function_with_estimated_noise():
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 1, 2000)
    # Tuned for a little less curvature, its weights reach every row that a refit might use.
    wide = plan(x, bound=9.5)
    mean = 10 * independent.worst_function(x, x >= 0, wide.weights_, 2).astype(float)
    fits = [OptimizedRD(bound=10).fit(x, mean + rng.normal(size=len(x))) for _ in range(2000)]
    coverage = np.mean([abs(fit.estimate_) <= fit.half_width_ for fit in fits])
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(fits)))


def test_unsupported_combinations_are_refused_by_name():
    X = np.random.default_rng(0).normal(size=(100, 2))
    with pytest.raises(ValueError, match='TaylorRemainder.*estimand="weighted"'):
        plan(X[:, 0], smoothness=TaylorRemainder(), estimand="weighted", bound=1)
    with pytest.raises(ValueError, match="BoundedDerivative.*one running variable"):
        plan(X, cutoff=(0, 0), smoothness=BoundedDerivative(3), bound=1)
