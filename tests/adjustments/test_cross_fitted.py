from typing import ClassVar

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

import sklearn_rdd as rdd
from sklearn_rdd import CrossFitted, FuzzyRD, LocalLinearRD, OptimizedRD

QUADRATIC = make_pipeline(PolynomialFeatures(2), LinearRegression())


def draw(seed, n=800):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": rng.uniform(-1, 1, n)})
    df["region"], df["school"] = (
        pd.Categorical(rng.choice(list("abc"), n)),
        rng.integers(0, n // 4, n),
    )
    df["takeup"] = rng.random(n) < 0.1 + 0.7 * (df["x"] >= 0)
    df["y"] = (df["x"] >= 0) + 5 * df["z"] ** 2 + 0.2 * rng.normal(size=n)
    return df


DF = draw(0)


def learning(regressor, kind=OptimizedRD, **parameters):
    design = {"running": "x", "covariates": ["z"], "bound": 1}
    return kind(adjustment=CrossFitted(regressor), **design | parameters)


class Spy(RegressorMixin, BaseEstimator):
    calls: ClassVar = []

    def fit(self, X, y, sample_weight=None):
        self.seen_ = X
        return self

    def predict(self, X):
        Spy.calls.append((self.seen_, X))
        return np.zeros(len(X))


@pytest.mark.parametrize("kind", [OptimizedRD, LocalLinearRD])
def test_it_comes_close_to_knowing_the_function(kind):
    fit = learning(QUADRATIC, kind).fit(DF, DF["y"])
    oracle = kind(running="x", bound=1).fit(DF, DF["y"] - 5 * DF["z"] ** 2)
    assert fit.half_width_ == pytest.approx(oracle.half_width_, rel=0.05)
    assert fit.estimate_ == pytest.approx(oracle.estimate_, abs=oracle.std_error_)
    assert fit.estimate_ == pytest.approx(fit.weights_ @ DF["y"] + fit.offset_)
    assert fit.levels_[1] - fit.levels_[0] == pytest.approx(fit.estimate_)
    # The function has a variance of 20 / 9, and the noise one of 0.04.
    assert fit.variance_removed_ == pytest.approx(0.982, abs=0.01)
    assert f"Pipeline removed {fit.variance_removed_:.0%}" in str(fit.summary())


def test_no_row_or_cluster_is_predicted_by_a_regressor_that_saw_it():
    Spy.calls.clear()
    learning(Spy(), covariates=["school", "region"]).fit(DF, DF["y"], clusters=DF["school"])
    assert sorted(pd.concat([unseen for _, unseen in Spy.calls]).index) == list(DF.index)
    for seen, unseen in Spy.calls:
        assert seen.dtypes.equals(DF[["school", "region"]].dtypes)
        assert set(seen["school"]).isdisjoint(unseen["school"])


def test_sweeps_learn_once_and_equal_separate_fits():
    fuzzy = FuzzyRD(learning(Spy()), takeup_bound=0.1)
    for tool in (rdd.sensitivity, rdd.breakdown_bound):
        Spy.calls.clear()
        tool(fuzzy, DF, DF["y"], takeup=DF["takeup"])
        assert len(Spy.calls) == 2 * 5
    row = rdd.sensitivity(learning(QUADRATIC), DF, DF["y"], bounds=[7])
    pd.testing.assert_frame_equal(row, learning(QUADRATIC, bound=7).fit(DF, DF["y"]).to_frame())


@pytest.mark.parametrize("is_clustered", [False, True])
@pytest.mark.parametrize("decimals", [1, 9])
def test_the_order_of_the_rows_does_not_matter(decimals, is_clustered):
    df = DF.assign(x=DF["x"].round(decimals), y=DF["y"] > 2)
    # It has no seed of its own.
    estimator = learning(ExtraTreeRegressor(max_depth=4))
    found = [
        estimator.fit(own, own["y"], clusters=own["school"] if is_clustered else None).conf_int_
        for own in (df, df.sample(frac=1, random_state=0))
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-6)
    other = estimator.set_params(adjustment__random_state=1).fit(df, df["y"]).conf_int_
    assert other != pytest.approx(found[0], rel=1e-6)


def test_the_regressors_parameters_can_be_set():
    estimator = learning(DecisionTreeRegressor())
    shallow, deep = (
        estimator.set_params(adjustment__regressor__max_depth=depth).fit(DF, DF["y"]).half_width_
        for depth in (1, 5)
    )
    assert deep < shallow / 2


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_categories_and_missing_rows(wrap):
    df = DF.assign(x=DF["x"].round(1), z=DF["z"].mask(DF["school"] < 5))
    y = df["y"] + 4 * (df["region"] == "b")
    encode = make_column_transformer((OneHotEncoder(), ["region"]), (PolynomialFeatures(), ["z"]))
    boosting = HistGradientBoostingRegressor(max_iter=15, learning_rate=0.4, max_depth=3)
    for regressor in (make_pipeline(encode, LinearRegression()), boosting):
        estimator = learning(regressor, covariates=["z", "region"], missing="drop")
        assert estimator.fit(wrap(df), y).variance_removed_ > 0.95


def test_take_up_gets_its_own_function_and_two_scores_work():
    dose = DF["takeup"] + 3 * DF["z"] ** 2
    fit = FuzzyRD(learning(QUADRATIC), takeup_bound=0).fit(DF, DF["y"], takeup=dose)
    first = fit.first_stage_
    assert first.estimate_ == pytest.approx(first.weights_ @ dose + first.offset_)
    assert first.conf_int_[0] < 0.7 < first.conf_int_[1]
    assert first.variance_removed_ > 0.7
    plane = learning(QUADRATIC, running=["x", "school"], cutoff=(0, 100), bound=1e-4)
    assert plane.fit(DF[:300], DF["y"][:300], treatment=DF["x"][:300] >= 0).variance_removed_ > 0.9


@pytest.mark.parametrize(
    ("estimator", "given", "message"),
    [
        (learning(QUADRATIC, covariates=None), {}, "adjustment needs covariates"),
        (learning(QUADRATIC, covariates=["y"]), {}, "'y' is y itself"),
        (learning(LogisticRegression()), {}, "needs a scikit-learn regressor"),
        (learning(QUADRATIC).set_params(adjustment=QUADRATIC), {}, "None or CrossFitted"),
        (learning(QUADRATIC), {"noise_variance": 1}, "does not support noise_variance"),
        (learning(QUADRATIC), {"clusters": DF["school"] % 3}, "as many clusters"),
    ],
    ids=range(6),
)
def test_refusals(estimator, given, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(DF, DF["y"], **given)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("is_awkward", [False, True])
def test_a_regressor_that_memorises_costs_no_coverage(is_awkward):
    """The awkward case is fuzzy, coarse, weighted and clustered, with each school's z its own."""
    covers, estimator = [], learning(KNeighborsRegressor(1))
    estimator.set_params(adjustment__cv=2)
    for seed in range(300):
        df, rng = draw(seed, 600), np.random.default_rng(seed + 1000)
        if is_awkward:
            df["x"], df["z"] = np.floor(10 * df["x"]) / 10, rng.uniform(-1, 1, 150)[df["school"]]
            y = (
                df["takeup"]
                + df["z"] ** 2
                + rng.normal(size=150)[df["school"]]
                + rng.normal(size=600)
            )
            given = {"clusters": df["school"], "sample_weight": rng.uniform(1, 3, 600)}
            fit = FuzzyRD(estimator, takeup_bound=0).fit(df, y, takeup=df["takeup"], **given)
        else:
            fit = estimator.fit(df, df["y"] + rng.normal(size=600))
        covers.append(any(low <= 1 <= high for low, high in fit.result_.conf_set()))
    print(f"coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.92


def test_a_regressor_for_counts_is_told_that_it_gets_residuals():
    X = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    rd = OptimizedRD(covariates=[1], adjustment=CrossFitted(PoissonRegressor()), bound=1)
    with pytest.raises(ValueError) as caught:
        rd.fit(X, 1 + np.arange(400) % 5)
    assert "residuals, which have both signs" in caught.value.__notes__[0]
