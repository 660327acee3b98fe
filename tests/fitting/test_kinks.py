import numpy as np
import pytest
from scipy.integrate import quad

import sklearn_rdd as rdd
from sklearn_rdd import BoundedDerivative, FuzzyRD, LocalLinearRD, OptimizedRD, TaylorRemainder
from sklearn_rdd.datasets import make_sharp
from tests import independent
from tests.designs import KINDS, draw_x, natural_bound

rng = np.random.default_rng(0)
x = rng.uniform(-1, 1, 2000)
y = 3 + 0.5 * x + 2 * x.clip(min=0) + 0.1 * rng.normal(size=2000)


def plan(x, smoothness, bound):
    estimator = OptimizedRD(derivative=1, smoothness=smoothness, bound=bound)
    return estimator.fit(x, None, noise_variance=1)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("multiple", [0.01, 30])
def test_the_bias_is_that_of_an_explicit_function(order, kind, multiple):
    x = draw_x(kind, 300, np.random.default_rng(order))
    bound = multiple * natural_bound(x, order)
    fit = plan(x, BoundedDerivative(order), bound)
    assert independent.slope_moment_error(x, x >= 0, fit.weights_, order) < 1e-9
    attained = bound * independent.attained_bias(x, x >= 0, fit.weights_, order)
    assert attained <= fit.max_bias_ <= 1.002 * attained
    given = {"bound": bound, "smoothness": fit.smoothness_}
    assert rdd.worst_case_bias(x, fit.weights_, derivative=1, **given) == pytest.approx(
        fit.max_bias_
    )
    assert rdd.worst_case_bias(x, fit.weights_, **given) == np.inf


def test_the_bias_against_quadrature():
    points = np.arange(-7.5, 6) / 5
    fit, total = plan(points, None, 20), 0
    for side in (-1, 1):

        def kernel(t, side=side):
            return abs(fit.weights_ @ (side * points - t).clip(min=0) ** 2 / 2)

        total += quad(kernel, 0, 1.5, points=np.arange(0.1, 1.5, 0.2), limit=500)[0]
    assert fit.max_bias_ == pytest.approx(20 * total, rel=1e-5)


@pytest.mark.parametrize("kind", [BoundedDerivative, TaylorRemainder])
@pytest.mark.parametrize("order", [2, 3])
def test_the_weights_against_the_primal(kind, order):
    points, is_taylor = x[:120], kind is TaylorRemainder
    fit = plan(points, kind(order), 30 * order)
    best = independent.primal_mse(
        points, points >= 0, 30 * order, order, is_taylor=is_taylor, derivative=1
    )
    assert fit.std_error_**2 + fit.max_bias_**2 == pytest.approx(best, rel=0.0015)


def test_local_linear_is_the_difference_of_two_slopes():
    root = np.sqrt((1 - np.abs(x) / 0.5).clip(min=0))
    slopes = [np.polyfit(x, y, 1, w=root * arm)[0] for arm in (x < 0, x >= 0)]
    fit = LocalLinearRD(derivative=1, bandwidth=0.5).fit(x, y)
    assert fit.levels_ == pytest.approx(slopes)
    assert fit.estimate_ == pytest.approx(slopes[1] - slopes[0])
    assert fit.smoothness_.order == 2


def test_defaults_and_wording():
    fit = OptimizedRD(derivative=1).fit(x, y + 5 * (x >= 0))
    assert 0 < fit.conf_int_[0] < 2 < fit.conf_int_[1]
    for words in (
        "change of slope at x = 0",
        "BoundedDerivative()",
        "GaussianProcessBound()",
        "x³",
    ):
        assert words in str(fit.summary())
    mirrored = OptimizedRD(derivative=1, treated="<").fit(1000 * x, y)
    assert -1000 * mirrored.estimate_ == pytest.approx(fit.estimate_, rel=1e-4)
    assert mirrored.effective_n_[::-1] == pytest.approx(fit.effective_n_, rel=1e-3)


def test_a_fuzzy_kink_with_a_known_policy_divides_by_its_slope():
    sharp = OptimizedRD(derivative=1, bound=5)
    fuzzy = FuzzyRD(sharp).fit(x, y, takeup=1 + 4 * x.clip(min=0))
    assert fuzzy.conf_int_ == pytest.approx(np.divide(sharp.fit(x, y).conf_int_, 4), rel=1e-3)


def test_covariates_sweeps_and_groups():
    z, estimator = rng.normal(size=2000), OptimizedRD(derivative=1, bound=5, running=0)
    X = np.column_stack([x, z, x >= 0, x.clip(min=0)])
    with pytest.warns(rdd.RDWarning, match=r"Dropped the covariates \['x2'\]"):
        fit = OptimizedRD(derivative=1, bound=1, running=0, covariates=[1, 2]).fit(X, y + 9 * z)
    assert abs(fit.weights_ @ z) < 1e-9
    assert fit.levels_ == pytest.approx((0.5, 2.5), abs=0.2)
    with pytest.raises(ValueError, match=r"\['x3'\] all but determine"):
        OptimizedRD(derivative=1, running=0, covariates=[3]).fit(X, y)
    found = rdd.breakdown_bound(estimator, X, y)
    assert rdd.sensitivity(estimator, X, y, bounds=[found])["conf_low"][0] == pytest.approx(
        0, abs=0.01
    )
    effects = rdd.effects_by_group(estimator, X, y + (z > 0) * x.clip(min=0), z > 0)
    difference = effects.combine({True: 1, False: -1})
    assert 0 < difference.conf_int_[0] < 1 < difference.conf_int_[1]
    assert list(difference.__maketables_coef_table__.index) == ["RD kink"]
    assert difference.to_frame().attrs == effects.to_frame().attrs == {"derivative": 1}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"smoothness": BoundedDerivative(1)}, "does not support BoundedDerivative"),
        ({"smoothness": rdd.Concave()}, "does not support Concave"),
        ({"estimand": "weighted"}, "one running variable and estimand"),
        ({"running": [0, 1], "cutoff": (0, 0)}, "one running variable and estimand"),
        ({"covariates": [1], "adjustment": rdd.CrossFitted(None)}, "does not support derivative=1"),
        ({"derivative": 2}, "derivative must be an integer from 0 to 1"),
        ({"cutoff": 1.0, "running": 2, "bound": 1}, "treated arm has 1 distinct"),
    ],
)
def test_refusals(parameters, message):
    X = np.column_stack([x, y[::-1], np.minimum(np.floor(9 * x), 1)])
    with pytest.raises(ValueError, match=message):
        OptimizedRD(**{"derivative": 1, "running": 0} | parameters).fit(X, y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("is_awkward", [False, True])
def test_coverage(is_awkward):
    covers = []
    for seed in range(400):
        draw = np.random.default_rng(seed)
        data, given = make_sharp(1000, design="cct2", random_state=draw), {}
        if is_awkward:
            school = data.X[:, 0].argsort().argsort() // 2
            data.y += draw.normal(0, 0.1, 500)[school]
            given = {"clusters": school, "sample_weight": draw.lognormal(0, 0.5, 1000)}
        fit = OptimizedRD(derivative=1).fit(data.X, data.y, **given)
        covers.append(abs(fit.estimate_ - data.kink) <= fit.half_width_)
    print(f"coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93


def covers_a_rounded_corner(estimator, draw):
    x = draw.uniform(-1, 1, 2000)
    y = np.hypot(x, 0.2) / 2 + 0.08 * draw.normal(size=2000)
    low, high = estimator(derivative=1).fit(x, y).conf_int_
    return low <= 0 <= high


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("estimator", [OptimizedRD, LocalLinearRD])
def test_a_rounded_corner_is_no_kink(estimator):
    draws = map(np.random.default_rng, range(200))
    coverage = np.mean([covers_a_rounded_corner(estimator, draw) for draw in draws])
    print(f"coverage {coverage:.3f}")
    assert coverage >= 0.88
