from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD, RDWarning, TaylorRemainder
from tests import independent

both = pytest.mark.parametrize("kind", [OptimizedRD, LocalLinearRD])
# A bandwidth near the best one spares the simulations thousands of searches.
simulated = pytest.mark.parametrize(
    "kind", [OptimizedRD, partial(LocalLinearRD, bandwidth=0.35)], ids=["optimized", "local"]
)


def with_covariates(n=2000, seed=0):
    """Covariates explain 80% of the noise, and the effect is 1."""
    rng = np.random.default_rng(seed)
    x, age, region = rng.uniform(-1, 1, n), rng.normal(size=n), rng.integers(0, 4, n)
    X = pd.DataFrame({"x": x, "age": 40 + 10 * age, "region": np.array(list("abcd"))[region]})
    return X, (x >= 0) + x * np.abs(x) + 3**0.5 * age + 2 * (region >= 2) + rng.normal(size=n)


def clustered(seed, n_clusters=300, size=10):
    """Clusters lie close together in x and share half the noise. There is no effect."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(n_clusters), size)
    x = rng.uniform(-1, 1, n_clusters)[cluster] + rng.normal(0, 0.01, len(cluster))
    noise = rng.normal(size=n_clusters)[cluster] + rng.normal(size=len(cluster))
    return x, 4 * x * np.abs(x) + noise / 2**0.5, cluster


@pytest.mark.parametrize(
    "estimator",
    [
        OptimizedRD(running="x"),
        OptimizedRD(running="x", estimand="weighted", variance="local"),
        OptimizedRD(running="x", smoothness=TaylorRemainder(), variance="ols"),
        OptimizedRD(running=["x", "z"], cutoff=(0, 0), bound=2),
        OptimizedRD(running=["x", "z"], cutoff=(0, 0), bound=2, estimand="weighted"),
        LocalLinearRD(running="x"),
    ],
    ids=range(6),
)
def test_covariates_are_balanced_exactly(estimator):
    X, y = with_covariates(600)
    X["z"] = np.random.default_rng(1).uniform(-1, 1, len(X))
    fit = estimator.set_params(covariates=["age", "region"]).fit(X, y, treatment=X["x"] >= 0)
    encoded = pd.get_dummies(X[["age", "region"]], dtype=float)
    assert np.abs(fit.weights_ @ encoded).max() < 1e-9
    before = fit.conf_int_
    moved = estimator.fit(X, y + encoded @ [3, 0, 50, -20, 7], treatment=X["x"] >= 0)
    assert moved.conf_int_ == pytest.approx(before, rel=1e-4)


@pytest.mark.parametrize("is_taylor", [False, True])
@pytest.mark.parametrize("decimals", [1, 9])
def test_balanced_weights_are_optimal_and_certified(is_taylor, decimals):
    X, _ = with_covariates(300)
    X["x"], X["age"] = X["x"].round(decimals), X["age"] + 60 * X["x"].abs() ** 0.5 * (X["x"] > 0)
    smoothness = TaylorRemainder() if is_taylor else None
    fit = OptimizedRD(running="x", covariates=["age"], bound=3, smoothness=smoothness)
    fit.fit(X, None, noise_variance=1)
    x, unit_bias = (
        X["x"].to_numpy(),
        independent.taylor_bias if is_taylor else independent.attained_bias,
    )
    attained = 3 * unit_bias(x, x >= 0, fit.weights_, 2)
    assert attained <= fit.max_bias_ <= 1.001 * attained
    best = independent.primal_mse(
        x, x >= 0, 3, 2, is_taylor=is_taylor, balanced=X["age"].to_numpy()
    )
    assert fit.std_error_**2 + fit.max_bias_**2 == pytest.approx(best, rel=0.0015)


@both
def test_coefficients_by_name(kind):
    X, y = with_covariates(20_000)
    fit = kind(running="x", covariates="remainder").fit(X, y)
    assert fit.covariate_coef_["age"] == pytest.approx(3**0.5 / 10, abs=0.01)
    levels = fit.covariate_coef_[["region_b", "region_c", "region_d"]]
    assert levels.tolist() == pytest.approx([0, 2, 2], abs=0.2)


def test_text_categories_polars_and_a_column_transformer_agree():
    X, y = with_covariates()
    estimator = OptimizedRD(running=0, covariates="remainder")
    expected = estimator.fit(X, y).conf_int_
    for other in (X.astype({"region": "category"}), pl.from_pandas(X)):
        assert estimator.fit(other, y).conf_int_ == pytest.approx(expected)
    steps = [
        ("keep", "passthrough", ["x", "age"]),
        ("hot", OneHotEncoder(drop="first"), ["region"]),
    ]
    for sparse_threshold in (0, 1):
        encode = ColumnTransformer(steps, sparse_threshold=sparse_threshold)
        assert make_pipeline(encode, estimator).fit(X, y)[-1].conf_int_ == pytest.approx(expected)


def test_collinear_covariates_are_dropped_by_name():
    X, y = with_covariates()
    estimator = OptimizedRD(running="x", covariates="remainder")
    expected = estimator.fit(X, y).conf_int_
    with pytest.warns(RDWarning, match=r"\['born', 'one', 'twice'\]"):
        estimator.fit(X.assign(born=2020 - X["age"], one=1, twice=2 * X["x"]), y)
    assert estimator.conf_int_ == pytest.approx(expected)


def test_covariates_that_cannot_be_used():
    X, y = with_covariates()
    estimator = OptimizedRD(running="x", covariates="remainder")
    with pytest.raises(ValueError, match=r"\['passed'\] all but determine who is treated"):
        estimator.fit(X.assign(passed=(X["x"] >= 0) + 1e-4 * X["age"] ** 0.5), y)
    with pytest.raises(ValueError, match="'name'.*at most 1000"):
        estimator.fit(X.assign(name=[f"n{i}" for i in range(len(X))]), y)
    with pytest.raises(ValueError, match="'region' has 1 missing"):
        estimator.fit(X.assign(region=[None, *X["region"][1:]]), y)


def test_300_levels_at_200_000_rows():
    rng = np.random.default_rng(0)
    x, level = rng.uniform(-1, 1, 200_000), rng.integers(0, 300, 200_000)
    y = (x >= 0) + x**2 + 2 * rng.normal(size=300)[level] + rng.normal(size=len(x))
    X = pd.DataFrame({"x": x, "level": pd.Categorical(level)})
    fit = OptimizedRD(covariates=["level"], bound=2).fit(X, y)
    assert np.abs(np.bincount(level, fit.weights_)).max() < 1e-9
    assert fit.std_error_ == pytest.approx(np.linalg.norm(fit.weights_), rel=0.03)


@pytest.mark.slow
@simulated
def test_covariates_shorten_the_interval_and_keep_coverage(kind):
    rows = []
    for seed in range(600):
        X, y = with_covariates(seed=seed)
        fit = kind(running="x", covariates="remainder", bound=2).fit(X, y)
        plain = kind(running="x", bound=2).fit(X, y)
        rows.append([abs(fit.estimate_ - 1) <= fit.half_width_, fit.half_width_, plain.half_width_])
    coverage, adjusted, plain = np.mean(rows, axis=0)
    print(f"coverage {coverage:.3f}, interval cut by {1 - adjusted / plain:.3f}")
    assert coverage >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / len(rows))
    assert adjusted <= 0.65 * plain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*effective clusters")
@simulated
def test_clusters_restore_coverage(kind):
    rows = []
    for seed in range(1000):
        x, y, cluster = clustered(seed)
        fit, naive = kind(bound=8).fit(x, y, clusters=cluster), kind(bound=8).fit(x, y)
        covers = [abs(one.estimate_) <= one.half_width_ for one in (fit, naive)]
        size = np.abs(fit.weights_)
        rows.append([*covers, len(set(cluster[size > 0.01 * size.max()]))])
    with_clusters, without, carrying = np.mean(rows, axis=0)
    print(f"coverage {with_clusters:.3f} with, {without:.3f} without; {carrying:.0f} clusters")
    assert np.min(rows, axis=0)[2] >= 50
    assert with_clusters >= 0.93
    assert without < 0.8


@both
@pytest.mark.parametrize(
    "relabel", [lambda c: [f"c{i}" for i in c], lambda c: [(i, "a") for i in c], lambda c: c / 7]
)
def test_cluster_labels_of_any_type(kind, relabel):
    x, y, cluster = clustered(0)
    expected = kind(bound=1).fit(x, y, clusters=cluster).conf_int_
    assert kind(bound=1).fit(x, y, clusters=relabel(cluster)).conf_int_ == pytest.approx(expected)


def test_cluster_warnings_and_errors():
    x, y, cluster = clustered(0)
    estimator = OptimizedRD(bound=1)
    with pytest.warns(RDWarning, match="effective clusters, fewer than 20"):
        estimator.fit(x, y, clusters=cluster % 8)
    with pytest.warns(RDWarning, match="does not account for bias"):
        estimator.fit(np.round(x, 2), y, clusters=np.round(x, 2))
    with pytest.warns(RDWarning, match='Use variance="local"'):
        OptimizedRD(bound=1, variance="neighbors").fit(x, y, clusters=cluster)
    with pytest.raises(ValueError, match="single label"):
        estimator.fit(x, y, clusters=0 * cluster)
    with pytest.raises(ValueError, match="clusters has 1 missing"):
        estimator.fit(x, y, clusters=[None, *cluster[1:]])
    with pytest.raises(ValueError, match="cannot be combined with noise_variance"):
        estimator.fit(x, y, clusters=cluster, noise_variance=1)


def test_what_each_arms_own_line_balances_is_collinear():
    X, y = with_covariates()
    X["slope"] = X["x"] * (X["x"] >= 0)
    with pytest.warns(RDWarning, match=r"\['slope'\]"):
        fit = OptimizedRD(running="x", covariates=["slope"]).fit(X, y)
    assert fit.covariate_coef_.empty
    assert fit.conf_int_ == OptimizedRD(running="x").fit(X, y).conf_int_


@pytest.mark.parametrize("copy", [lambda y: y, lambda y: 5 - 2 * y.astype("float32")])
def test_the_outcome_cannot_be_a_covariate(copy):
    X, y = with_covariates()
    estimator = OptimizedRD(running="x", covariates="remainder")
    with pytest.raises(ValueError, match="'wage' is y itself"):
        estimator.fit(X.assign(wage=copy(y)), y)
    with pytest.raises(ValueError, match="'took_yes' is takeup itself"):
        FuzzyRD(estimator).fit(X.assign(took=np.where(y > 2, "yes", "no")), y, takeup=y > 2)
    with pytest.warns(RDWarning, match=r"\['age', 'gain'\] determine y exactly"):
        estimator.fit(X.assign(gain=y - X["age"]), y)


def test_lists_are_no_labels():
    x = np.linspace(-1, 1, 200)
    labels = pd.Series([[i % 40] for i in range(200)])
    with pytest.raises(ValueError, match="clusters holds lists"):
        OptimizedRD(bound=1).fit(x, np.sin(40 * x), clusters=labels)
