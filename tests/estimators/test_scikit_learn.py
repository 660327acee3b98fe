import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rdd import (
    BoundedDerivative,
    FuzzyRD,
    LocalLinearRD,
    OptimizedRD,
    PartiallyLinearRD,
    QuadraticBound,
)
from tests.designs import simple_data

x, Y = simple_data()
X = pd.DataFrame({"score": x})
FOLDS = KFold(2, shuffle=True, random_state=0)

# Each check makes its own data, and the cutoff must lie inside them.
CUTOFFS = {
    "check_estimator_sparse_array": 0.8,
    "check_estimator_sparse_matrix": 0.8,
    "check_estimator_sparse_tag": 0.8,
    "check_fit2d_1feature": 1.5,
    "check_positive_only_tag_during_fit": 1.5,
    "check_estimators_dtypes": 2,
    "check_sample_weights_not_overwritten": 2.5,
    "check_sample_weights_shape": 2.5,
    "check_sample_weights_not_an_array": 3,
    "check_sample_weights_pandas_series": 3,
    "check_fit_check_is_fitted": 100,
    "check_fit_idempotent": 100,
    "check_n_features_in": 100,
    "check_requires_y_none": 100,
}


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@parametrize_with_checks(
    # Many checks have too few distinct values to estimate a bound from.
    [OptimizedRD(running=0, bound=1.0), LocalLinearRD(running=0, bound=1.0)],
    expected_failed_checks=lambda _: {"check_fit1d": "a single running variable may be 1-D"},
)
def test_common_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(clone(estimator).set_params(cutoff=CUTOFFS.get(check.func.__name__, 0.5)))


@pytest.mark.parametrize(
    "estimator",
    [
        OptimizedRD(smoothness=BoundedDerivative(2), bound=QuadraticBound()),
        LocalLinearRD(),
        PartiallyLinearRD(),
        FuzzyRD(LocalLinearRD()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_clone_pickle_and_html(estimator):
    columns = {"takeup": x >= 0} if isinstance(estimator, FuzzyRD) else {}
    assert type(estimator).__name__ in estimator_html_repr(estimator)
    fit = clone(estimator).fit(X, Y, **columns)
    assert type(estimator).__name__ in estimator_html_repr(fit)
    assert list(fit.feature_names_in_) == ["score"]
    restored = pickle.loads(pickle.dumps(fit))
    assert str(restored.summary()) == str(fit.summary())
    assert restored.to_frame().equals(fit.to_frame())
    assert not hasattr(clone(fit), "estimate_")
    assert clone(fit).fit(X, Y, **columns).conf_int_ == fit.conf_int_


def test_strategies_are_cloned():
    smoothness = BoundedDerivative(2)
    fit = OptimizedRD(smoothness=smoothness).fit(X, Y)
    assert fit.smoothness is smoothness
    assert fit.smoothness_ is not smoothness


@pytest.mark.parametrize("is_routed", [False, True])
def test_pipeline_passes_metadata(is_routed):
    columns = {"treatment": x < 0, "sample_weight": 1 + (x > 0.1)}
    direct = OptimizedRD().fit(X, Y, **columns)
    pipeline = make_pipeline(FunctionTransformer(), OptimizedRD())
    prefix = "" if is_routed else "optimizedrd__"
    with sklearn.config_context(enable_metadata_routing=is_routed):
        pipeline.fit(X, Y, **{prefix + name: value for name, value in columns.items()})
        assert pipeline[-1].conf_int_ == direct.conf_int_
        if is_routed:
            assert pipeline.score(X, Y, **columns) == direct.score(X, Y, **columns)
        assert pipeline.fit(X, Y).score(X, Y) == OptimizedRD().fit(X, Y).score(X, Y)


@pytest.mark.parametrize("is_routed", [False, True])
def test_grid_search_over_the_order(is_routed):
    estimator = OptimizedRD(smoothness=BoundedDerivative(), bound=2)
    search = GridSearchCV(
        estimator, {"smoothness__order": [1, 2, 3]}, cv=FOLDS, error_score="raise"
    )
    with sklearn.config_context(enable_metadata_routing=is_routed):
        search.fit(X, Y, **({"treatment": x < 0} if is_routed else {}))
    first = next(FOLDS.split(X))[1]
    held_out = clone(estimator).set_params(smoothness__order=1).fit(x[first], Y[first])
    expected = -(held_out.max_bias_**2 + held_out.std_error_**2)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected, rel=1e-5)
    assert np.sign(search.best_estimator_.estimate_) == (-1 if is_routed else 1)


def test_score_refuses_other_columns():
    with pytest.raises(ValueError, match=r"fit saw \['score'\]"):
        OptimizedRD().fit(X, Y).score(X.rename(columns={"score": "age"}), Y)


def test_threads_do_not_disturb_each_other():
    def interval(seed):
        rng = np.random.default_rng(seed)
        points = rng.uniform(-1, 1, (150, 1 + seed % 2))
        estimator = OptimizedRD(cutoff=[0] * points.shape[1])
        return estimator.fit(points, rng.normal(size=len(points))).conf_int_

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(interval, range(12))) == list(map(interval, range(12)))


def test_take_up_is_routed_through_a_pipeline():
    takeup = (x >= 0) & (np.arange(len(x)) % 5 > 0)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), FuzzyRD()).fit(X, Y, takeup=takeup)
    assert pipeline[-1].conf_set_ == FuzzyRD().fit(X, Y, takeup=takeup).conf_set_
