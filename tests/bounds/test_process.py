import warnings

import numpy as np
import pandas as pd
import pytest
import rdhonest
from scipy.special import kv

import sklearn_rdd as rdd
from sklearn_rdd import GaussianProcessBound, OptimizedRD, PolynomialBound, RDWarning, Sample
from sklearn_rdd.bounds.process import posterior
from sklearn_rdd.bounds.process.cells import Cells
from sklearn_rdd.bounds.process.prior import choose_prior
from sklearn_rdd.datasets import make_fuzzy, make_sharp

RULE = GaussianProcessBound()
rng = np.random.default_rng(0)
x = rng.uniform(-1, 1, 4000)
MEAN, NOISE = 3 * x * np.abs(x), 0.1 * rng.normal(size=4000)


def bound(X, y, parameters=None, **given):
    return OptimizedRD(bound=RULE, tol=100, **parameters or {}).fit(X, y, **given).bound_


def test_the_contract():
    assert rdd.check_bound_selector(RULE) is None


@pytest.mark.parametrize("derivative", [0, 1])
def test_the_posterior_is_that_of_plain_kriging(derivative):
    """With the Bessel form of the kernel, a vague line, and differences for the slope."""
    points, precision = np.linspace(0.05, 1, 12), np.linspace(1, 2, 12) / 18
    y = 40 * np.sin(3 * points) + rng.normal(size=12) / np.sqrt(precision)
    weights = np.linalg.pinv(np.vander(points, 2, increasing=True))[derivative]
    nodes = np.append(points, [-1e-3, 1e-3] if derivative else [0, 0])
    functional = np.append(weights, [500, -500] if derivative else [-0.5, -0.5])
    contrasts = np.linalg.svd(np.vander(points, 2))[0][:, 2:]
    rows = []
    amplitudes = np.geomspace(2, 2e6, 36)
    grid = [(length, amplitudes, 1) for length in (0.1, 0.25, 0.6, 1.6, 4)]
    if derivative:
        grid.append((0.18, amplitudes[amplitudes >= 200], 75))
    for length, its_amplitudes, weight in grid:
        s = (7**0.5 * np.abs(nodes - nodes[:, None]) / length).clip(min=1e-12)
        kernel = 5 * length**4 / 49 * s**3.5 * kv(3.5, s) / (15 * (np.pi / 2) ** 0.5)
        for a in its_amplitudes:
            seen = contrasts.T @ (a**2 * kernel[:12, :12] + np.diag(1 / precision)) @ contrasts
            shared, z = a**2 * functional @ kernel[:, :12] @ contrasts, y @ contrasts
            belief = (
                np.log(a * length**2) - np.linalg.slogdet(seen)[1] - z @ np.linalg.solve(seen, z)
            )
            mean, explained = np.linalg.solve(seen, shared) @ np.transpose([z, shared])
            belief += 2 * np.log(weight)
            rows.append([belief / 2, mean, a**2 * functional @ kernel @ functional - explained])
    belief, means, variances = np.transpose(rows)
    belief = np.exp(belief - belief.max())
    mean = np.average(means, weights=belief)
    sd = np.average(variances + (means - mean) ** 2, weights=belief) ** 0.5
    cells = Cells(points[None, :, None], y[None], precision[None])
    gamma, prior = weights[None, None, None], choose_prior(2, derivative)
    found = posterior.posterior_bias(cells, np.zeros((1, 1)), gamma, derivative, prior)
    assert np.ravel(found) == pytest.approx([mean, sd], rel=1e-3)


@pytest.mark.parametrize(
    ("X", "y", "parameters", "given"),
    [
        (x, MEAN + NOISE, {}, {}),
        (x.round(1), 3 * x.round(1) * abs(x.round(1)) + NOISE, {}, {}),
        (x, MEAN + NOISE, {"treated": "<"}, {}),
        (x + 5, MEAN + NOISE, {"estimand": "weighted"}, {"treatment": x >= 0}),
        (x, MEAN + NOISE, {}, {"treatment": (x >= 0) & (x < 0.7)}),
        (x, MEAN + NOISE, {}, {"sample_weight": rng.lognormal(size=4000)}),
        (x, MEAN + NOISE, {}, {"clusters": np.arange(4000) % 100}),
        (x, MEAN + NOISE, {}, {"noise_variance": 0.01}),
        (np.c_[x, NOISE[::-1]], MEAN + NOISE + 50 * NOISE[::-1], {"covariates": [1]}, {}),
        (x, (MEAN + NOISE) * (x >= 0), {}, {}),
        (x, MEAN, {}, {}),
    ],
    ids=range(11),
)
def test_it_lies_a_little_above_a_clear_curvature(X, y, parameters, given):
    assert 5.5 < bound(X, y, parameters, **given) < 12


@pytest.mark.parametrize("estimand", ["point", "weighted"])
def test_two_running_variables(estimand):
    X = np.column_stack([x, x[::-1]])
    design = {"cutoff": (0, 0), "estimand": estimand}
    # The worst case at a bound of 6: a saddle for a point, and a fold along the boundary.
    mean = MEAN - 3 * np.sign(x) * X[:, 1] ** 2 * (estimand == "point")
    assert 5.5 < bound(X, mean + NOISE, design, treatment=x >= 0) < 12
    assert bound(X, X @ [1, 2] + NOISE, design, treatment=x >= 0) < 1


def test_order_3():
    assert 11 < bound(x, 2 * x**3 + NOISE / 10, {"smoothness": rdd.BoundedDerivative(3)}) < 24


def test_cell_means_are_their_rows_and_copies_are_their_clusters():
    score, y = np.floor(15 * x), MEAN + NOISE
    cells = pd.Series(y).groupby(score).agg(["mean", "size"])
    merged = bound(cells.index, cells["mean"], sample_weight=cells["size"], noise_variance=0.01)
    assert merged == pytest.approx(bound(score, y, noise_variance=0.01))
    unit = np.repeat(np.arange(4000), 3)
    assert bound(x[unit], y[unit], clusters=unit) == pytest.approx(bound(x, y))


def test_lines_have_no_curvature_and_a_higher_level_allows_more():
    assert bound(x, 2 * x + (x >= 0)) == bound(x, np.ones(4000)) == 0
    sample = Sample(x[:, None], NOISE, x >= 0, np.ones(4000))
    assert 0 < GaussianProcessBound(0.5).select(sample, 2) < RULE.select(sample, 2)


def test_a_fuzzy_fit_takes_both_bounds_from_it():
    data = make_fuzzy(random_state=0)
    fit = rdd.FuzzyRD(OptimizedRD(bound=RULE)).fit(data.X, data.y, takeup=data.takeup)
    assert fit.reduced_form_.bound_ == bound(data.X, data.y)
    assert fit.first_stage_.bound_ == bound(data.X, data.takeup)


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (x, {"smoothness": rdd.BoundedDerivative(1)}, "orders 2 and 3.*got order 1"),
        (np.c_[x, NOISE], {"cutoff": (0, 0), "smoothness": rdd.TaylorRemainder(3)}, "got order 3"),
        (np.floor(2 * x), {}, "needs 3 distinct values.*control arm has 2"),
    ],
)
def test_refusals(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        bound(X, NOISE, parameters)


def test_real_data_against_another_implementation(published):
    lee, mayors = rdhonest.load_lee08(), published("turkish_mayors")
    controls = ~mayors.treatment
    assert bound(lee["margin"], lee["voteshare"]) == pytest.approx(0.047, rel=0.1)
    assert bound(mayors.X, mayors.y) == pytest.approx(0.026, rel=0.1)
    assert bound(mayors.X[controls], mayors.y[controls], {"cutoff": -3}) == pytest.approx(
        0.067, 0.1
    )


def test_the_summer_school_interval_is_far_shorter(published):
    data = published("summer_school")
    process, quartic = (
        OptimizedRD(cutoff=(0, 0), bound=rule).fit(data.X, data.y, treatment=data.treatment)
        for rule in (RULE, PolynomialBound())
    )
    assert process.half_width_ <= 0.6 * quartic.half_width_


def test_the_default_gives_way_on_long_tails_and_a_chosen_rule_does_not():
    data = make_sharp(3000, design="tails", random_state=0)
    default = OptimizedRD().fit(data.X, data.y)
    assert default.bound_ == bound(data.X, data.y)
    assert "GaussianProcessBound() took its place" in default.summary().notes[-1]
    with pytest.warns(RDWarning, match=r"from PolynomialBound\(\).*under half"):
        assert OptimizedRD(bound=PolynomialBound()).fit(data.X, data.y).bound_ < default.bound_ / 2
    with pytest.warns(RDWarning, match="from cross-fitted cubics.*under half"):
        rdd.PartiallyLinearRD().fit(data.X, data.y)


NAMED_RULES = {
    "quadratic": OptimizedRD(bound=rdd.QuadraticBound()),
    "spline": OptimizedRD(bound=rdd.SplineRidgeBound()),
    "cubics": rdd.PartiallyLinearRD(),
    "kink": OptimizedRD(bound=PolynomialBound(3), derivative=1),
}


def count_doubts(estimator, mean, n_draws):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(n_draws):
            draw = np.random.default_rng(seed)
            score = draw.normal(0, 0.5, 1500)
            estimator.fit(score, mean(score) + 0.1 * draw.normal(size=1500))
    return sum("under half" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", NAMED_RULES)
def test_a_named_rule_is_seldom_doubted_on_a_line(name):
    assert count_doubts(NAMED_RULES[name], lambda x: 1 - 2 * x, n_draws=12) <= 1


@pytest.mark.parametrize("name", NAMED_RULES)
def test_a_named_rule_is_doubted_at_a_local_bend(name):
    assert count_doubts(NAMED_RULES[name], lambda x: np.exp(-50 * x**2), n_draws=3) == 3


def test_a_named_rule_is_doubted_at_a_bend_and_not_on_a_plane():
    X = np.column_stack([x, x[::-1]])
    estimator = OptimizedRD(cutoff=(0, 0), bound=rdd.QuadraticBound(0.1), tol=100)
    with warnings.catch_warnings(action="error"):
        estimator.fit(X, X @ [1, 2] + NOISE, treatment=x >= 0)
    with pytest.warns(RDWarning, match="under half"):
        estimator.fit(X, MEAN + NOISE, treatment=x >= 0)


def test_the_default_gives_way_with_two_running_variables():
    X = np.column_stack([x, x[::-1]])
    bump = 2 * np.exp(-30 * ((X - 0.1) ** 2).sum(axis=1))
    fit = OptimizedRD(cutoff=(0, 0), tol=100).fit(X, bump + NOISE, treatment=x >= 0)
    assert "estimated by GaussianProcessBound()" in str(fit.summary())


@pytest.mark.parametrize("order", [1, 2, 4])
def test_otherwise_the_default_is_the_polynomial_rule(order):
    smoothness = rdd.BoundedDerivative(order)
    default, chosen = (
        OptimizedRD(smoothness=smoothness, bound=b) for b in (None, PolynomialBound())
    )
    assert default.fit(x, MEAN + NOISE).bound_ == chosen.fit(x, MEAN + NOISE).bound_


def long_tails(rng):
    data = make_sharp(3000, design="tails", random_state=rng)
    return data.X, data.y, {}


def binary(rng):
    x = rng.uniform(-1, 1, 2000)
    return x, rng.random(2000) < 0.5 + 0.4 * np.sin(4 * x), {}


def clustered(rng):
    x, school = rng.uniform(-1, 1, 400), np.repeat(np.arange(400), 4)
    y = (np.sin(4 * x) + 0.3 * rng.normal(size=400))[school] + 0.3 * rng.normal(size=1600)
    return x[school], y, {"clusters": school}


def surveyed(rng):
    x = rng.integers(-30, 30, 2000) / 30
    return (
        x,
        np.sin(4 * x) + 0.3 * rng.normal(size=2000),
        {"sample_weight": rng.lognormal(size=2000)},
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("draw", [long_tails, binary, clustered, surveyed])
def test_coverage(draw):
    covers = []
    for seed in range(400):
        X, y, given = draw(np.random.default_rng(seed))
        fit = OptimizedRD(bound=RULE).fit(X, y, **given)
        covers.append(abs(fit.estimate_) <= fit.half_width_)
    print(f"{draw.__name__}: coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.92
