"""Standard errors against their definitions, computed row by row."""

import numpy as np
import pytest
from sklearn.base import clone

from sklearn_rdd import LocalLinearRD, OptimizedRD, RDWarning


def data(n_variables, n_values, is_weighted):
    rng = np.random.default_rng([n_variables, n_values or 0])
    X = rng.uniform(-1, 1, (150, n_variables))
    X = X if n_values is None else np.round(X * n_values / 2)
    weight = rng.uniform(0.5, 3, len(X)) if is_weighted else np.ones(len(X))
    return X, rng.normal(size=len(X)) / np.sqrt(weight), X[:, 0] >= 0, weight


def fit(X, y, treated, weight, variance, **columns):
    estimator = OptimizedRD(cutoff=[0] * X.shape[1], bound=1 / X.var(), variance=variance)
    return estimator.fit(X, y, treatment=treated, sample_weight=weight, **columns)


def lines(X, treated):
    plane = np.column_stack([np.ones(len(X)), X])
    return np.hstack([plane * treated[:, None], plane * ~treated[:, None]])


def residual_maker(regressors, emphasis):
    root = np.sqrt(emphasis)
    return np.eye(len(root)) - regressors @ np.linalg.pinv(regressors * root[:, None]) * root


designs = pytest.mark.parametrize(
    "design", [(d, v, w) for d in (1, 2) for v in (None, 10, 90) for w in (False, True)], ids=str
)


@designs
def test_neighbors(design):
    X, y, treated, weight = data(*design)
    residuals = []
    for i in range(len(y)):
        distance = np.linalg.norm(X - X[i], axis=1)
        distance[(treated != treated[i]) | (np.arange(len(y)) == i)] = np.inf
        near = distance <= np.sort(distance)[2]
        mass, mean = weight[near].sum(), np.average(y[near], weights=weight[near])
        residuals.append(np.sqrt(mass / (mass + weight[i])) * (y[i] - mean))
    found = fit(X, y, treated, weight, "neighbors")
    assert found.std_error_ == pytest.approx(np.linalg.norm(found.weights_ * residuals))


@designs
def test_ols(design):
    X, y, treated, weight = data(*design)
    residuals = residual_maker(lines(X, treated), weight) @ y
    found = fit(X, y, treated, weight, "ols")
    assert found.std_error_ == pytest.approx(np.linalg.norm(found.weights_ * residuals))
    spare = len(y) - 2 - 2 * X.shape[1]
    assert found.noise_variance_ == pytest.approx(weight @ residuals**2 / spare)


@designs
def test_local(design):
    X, y, treated, weight = data(*design)
    found = fit(X, y, treated, weight, "local")
    maker = residual_maker(lines(X, treated), np.abs(found.weights_))
    unbiased = maker @ y / np.sqrt(weight * (maker**2 @ (1 / weight)))
    assert found.std_error_ == pytest.approx(np.linalg.norm(found.weights_ * unbiased))


@designs
@pytest.mark.filterwarnings("ignore:.*effective clusters")
def test_clusters_are_left_out_one_at_a_time(design):
    X, y, treated, weight = data(*design)
    clusters = np.arange(len(y)) % 75
    found = fit(X, y, treated, weight, "auto", clusters=clusters)
    scores = []
    for own in clusters == np.arange(75)[:, None]:
        residuals = residual_maker(lines(X, treated), np.abs(found.weights_) * ~own) @ y
        scores.append(found.weights_[own] @ residuals[own])
    assert found.std_error_ == pytest.approx(np.linalg.norm(scores))


def test_known_noise_for_each_row():
    X, y, treated, weight = data(1, None, True)
    noise = 1 + 9 * (X[:, 0] > 0.3)
    found = fit(X, y, treated, weight, "auto", noise_variance=noise)
    assert found.std_error_**2 == pytest.approx(found.weights_**2 @ (noise / weight))
    assert np.array_equal(found.noise_variance_, noise)
    same = fit(X, y, treated, weight / noise, "auto", noise_variance=1)
    assert found.weights_ == pytest.approx(same.weights_, abs=1e-8)


def test_the_weights_use_each_arms_own_noise():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 20_000)
    found = OptimizedRD(bound=2).fit(x, rng.normal(size=len(x)) * np.where(x >= 0, 3, 1))
    assert found.noise_variance_ == pytest.approx(np.where(x >= 0, 9, 1), rel=0.15)


@pytest.mark.filterwarnings("ignore:.*effective clusters")
@pytest.mark.parametrize("variance", ["local", "neighbors"])
@pytest.mark.parametrize("covariates", [None, [1]])
def test_weights_on_too_few_rows_to_fit_still_have_a_standard_error(variance, covariates):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(-50, 50) + 0.5, rng.normal(size=100)])
    estimator = LocalLinearRD(running=0, covariates=covariates, bound=1, variance=variance)
    estimator.set_params(bandwidth=2 if covariates is None else 3)
    clusters = np.arange(100) // 2 if variance == "local" else None
    fits = [clone(estimator).fit(X, y, clusters=clusters) for y in rng.normal(size=(150, 100))]
    ratios = [fit.std_error_**2 / (fit.weights_**2).sum() for fit in fits]
    # Unbiased, to within three Monte Carlo errors.
    assert np.mean(ratios) == pytest.approx(1, abs=3 * np.std(ratios) / np.sqrt(len(ratios)))
    assert np.std(ratios) < 1.5


def test_a_rare_outcome_is_not_taken_for_a_noiseless_one():
    x = np.linspace(-1, 1, 1000)
    y = (np.arange(1000) % 10 == 0) * (np.abs(x) > 0.5)
    with pytest.warns(RDWarning, match="y has no noise.*standard error of 0 is too small"):
        found = OptimizedRD(bound=5).fit(x, y)
    assert found.noise_variance_ == pytest.approx(y.var(), rel=0.2)
    assert min(found.effective_n_) > 10


@pytest.mark.filterwarnings("ignore:.*effective clusters")
@pytest.mark.parametrize("variance", ["local", "ols"])
def test_covariates_are_refitted_without_each_cluster(variance):
    rng, clusters = np.random.default_rng(0), np.arange(300) // 4
    x = rng.uniform(-1, 1, 300)
    own_effect = clusters == 0
    Z = np.column_stack([rng.normal(size=(75, 5))[clusters], rng.normal(size=300), own_effect])
    y = rng.normal(size=300) + rng.normal(size=75)[clusters]
    fit = OptimizedRD(running=0, covariates="remainder", bound=1, variance=variance)
    fit.fit(np.column_stack([x, Z]), y, clusters=clusters)
    regressors = np.hstack([lines(x[:, None], x >= 0), Z])
    emphasis = np.abs(fit.weights_) if variance == "local" else np.ones(300)
    scores = [
        fit.weights_[own] @ (residual_maker(regressors, emphasis * ~own) @ y)[own]
        for own in clusters == np.arange(75)[:, None]
    ]
    assert fit.std_error_ == pytest.approx(np.linalg.norm(scores))


@pytest.mark.parametrize("variance", ["neighbors", "local", "ols"])
def test_many_covariates_do_not_shrink_the_standard_error(variance):
    rng, ratios = np.random.default_rng(0), []
    estimator = OptimizedRD(bound=0, running=0, covariates="remainder", variance=variance)
    for _ in range(30):
        X = np.column_stack([rng.uniform(-1, 1, 160), rng.normal(size=(160, 60))])
        fit = estimator.fit(X, rng.normal(size=160))
        ratios.append(fit.std_error_**2 / (fit.weights_ @ fit.weights_))
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)
