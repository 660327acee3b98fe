"""Pipelines, subclasses, subsets and workers, which every tool reaches in one way."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, OptimizedRD, RDWarning
from sklearn_rdd.exceptions import Notice, merge_alike

rng = np.random.default_rng(0)
x, z = rng.uniform(-1, 1, 1200), rng.normal(size=1200)
y = x + (x >= 0) + rng.normal(size=1200)
X, WEIGHT = x[:, None], np.where(abs(x) < 0.3, 20.0, 1.0)
HALF = np.arange(1200) // 600


def said(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(one.message) for one in caught]


@pytest.mark.parametrize("how", ["prefixed", "routed", "aliased", "scaler only"])
def test_a_pipelines_keywords_go_where_the_pipeline_sends_them(how):
    scaler, rd = StandardScaler(with_mean=False), OptimizedRD(bound=2)
    with sklearn.config_context(enable_metadata_routing=how != "prefixed"):
        given = {"standardscaler__sample_weight": WEIGHT, "optimizedrd__sample_weight": WEIGHT}
        if how != "prefixed":
            scaler.set_fit_request(sample_weight=True)
            request = {"routed": True, "aliased": "other", "scaler only": False}[how]
            rd.set_fit_request(sample_weight=request)
            given = {"sample_weight": WEIGHT} | ({"other": 1 + HALF} if how == "aliased" else {})
        pipeline = make_pipeline(scaler, rd)

        direct = clone(pipeline).fit(X, y, **given)
        swept = rdd.sensitivity(pipeline, X, y, bounds=[2], **given)
        assert swept["estimate"].item() == direct[-1].estimate_

        first_half = {name: values[:600] for name, values in given.items()}
        group = rdd.effects_by_group(pipeline, X, y, HALF, **given).estimators_[0]
        assert (
            group[-1].estimate_ == clone(pipeline).fit(X[:600], y[:600], **first_half)[-1].estimate_
        )

        if how == "routed":
            assert rdd.compare({"a": direct}, X)["estimate"].item() == direct[-1].estimate_
        else:
            with pytest.warns(RDWarning, match="earlier steps give another running variable"):
                rdd.compare({"a": direct}, X)


class HouseRD(OptimizedRD):
    def __init__(self, bound=2):
        self.bound = bound


class LogRD(OptimizedRD):
    def fit(self, X, y=None, **given):
        return super().fit(X - 3, np.log(y), clusters=np.arange(len(y)) // 2, **given)


def test_a_subclass_may_have_fewer_parameters():
    for tool in (
        lambda rd: rd.fit(x, y).to_frame(),
        lambda rd: rdd.placebo_cutoffs(rd, x, y, cutoffs=[0.5]),
        lambda rd: rdd.effects_by_group(rd, x + HALF, y, HALF, cutoffs={0: 0, 1: 1}).to_frame(),
    ):
        pd.testing.assert_frame_equal(tool(HouseRD()), tool(OptimizedRD(bound=2)))


@pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
def test_a_subclass_may_have_its_own_fit():
    fit = LogRD(bound=2).fit(x + 3, np.exp(y))
    for table in (
        rdd.compare({"a": fit}, x + 3, np.exp(y)),
        rdd.donut(fit, x + 3, np.exp(y), radii=[0]),
        rdd.sensitivity(fit, x + 3, np.exp(y), bounds=[2]),
    ):
        assert table["std_error"].item() == fit.std_error_


def test_the_tags_follow_the_parameters():
    for wrap in (lambda rd: rd, FuzzyRD):
        default, named = (
            get_tags(wrap(rd)) for rd in (OptimizedRD(), OptimizedRD(outcome="y", missing="drop"))
        )
        assert (default.input_tags.allow_nan, default.target_tags.required) == (False, True)
        assert (named.input_tags.allow_nan, named.target_tags.required) == (True, False)


@pytest.mark.parametrize("kind", ["numbers", "float32", "dates", "treatment"])
def test_a_points_fit_refits_to_itself(kind):
    df = pd.DataFrame({"a": np.round(x[:400], 1), "b": z[:400] / 2, "y": y[:400]})
    cutoff, point, given = (0.3, 0), (0.3, 0.4), {}
    if kind == "float32":
        df["a"] = (df["a"] + 0.4).astype("float32")
        cutoff, point = (0.7, 0), (0.7, 0.4)
    elif kind == "dates":
        df["a"] = pd.Timestamp("2020-03-01", tz="Asia/Tokyo") + pd.to_timedelta(df["a"], "D")
        cutoff, point = ("2020-03-01", 0), ("2020-03-01", 0.4)
    elif kind == "treatment":
        given = {"treatment": df["a"] >= 0.3}
    rd = OptimizedRD(cutoff=cutoff, bound=1, outcome="y")
    fit = rdd.effects_along_boundary(rd, df, points=[point], **given).estimators_[0]

    assert np.array_equal(fit.treated_, clone(rd).fit(df, **given).treated_)
    assert rdd.sensitivity(fit, df, bounds=[1])["estimate"].item() == fit.estimate_
    assert clone(fit).fit(df, **given).estimate_ == fit.estimate_


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_backends_give_the_same_table(backend):
    with joblib.parallel_config(backend=backend):
        table = rdd.sensitivity(OptimizedRD(), x, y, bounds=[1, 2], n_jobs=2)
    pd.testing.assert_frame_equal(table, rdd.sensitivity(OptimizedRD(), x, y, bounds=[1, 2]))


def test_a_regressors_warning_comes_back_from_the_workers_once():
    adjustment = rdd.CrossFitted(MLPRegressor(max_iter=2), cv=2)
    rd = OptimizedRD(bound=2, covariates=[1], adjustment=adjustment)
    with pytest.warns(ConvergenceWarning, match="Estimator 'a'.*'b'.*Optimizer") as caught:
        rdd.compare({"a": rd, "b": rd}, np.column_stack([x, z]), y, n_jobs=2)
    assert len(caught) == 1


def test_a_tool_says_each_thing_once():
    few = np.arange(-12, 12) + 0.5
    messages = said(lambda: rdd.sensitivity(OptimizedRD(), few, y[:24]))
    assert len(messages) == 1
    assert "and likewise at the bound" in messages[0]


def test_a_heading_that_warnings_share_is_said_once():
    (merged,) = merge_alike(
        Notice("Few rows.", subject=f"Donut: At the radius {r}") for r in (1, 2)
    )
    assert str(merged) == "Donut: At the radius 1, and likewise at the radius 2: Few rows."


# For each: the tool, and the rows and the cutoff of the fit that its last warning names first.
SUBSETS = {
    "group": (lambda rd, X: rdd.effects_by_group(rd, X, y, 1 - HALF), HALF == 1, 0),
    "donut": (lambda rd, X: rdd.donut(rd, X, y, radii=[0.05]), abs(x) >= 0.05, 0),
    "false cutoff": (lambda rd, X: rdd.placebo_cutoffs(rd, X, y, cutoffs=[0.5]), x >= 0, 0.5),
}


@pytest.mark.parametrize("name", SUBSETS)
@pytest.mark.parametrize("wrap", [np.asarray, pd.Series])
def test_a_warning_names_the_users_row(name, wrap):
    tool, is_used, cutoff = SUBSETS[name]
    [alone] = said(lambda: OptimizedRD(bound=1e5, cutoff=cutoff).fit(x[is_used], y[is_used]))
    place_in_subset = int(alone.partition("the row at position ")[2].partition(".")[0])
    heaviest = np.flatnonzero(is_used)[place_in_subset]
    assert heaviest != place_in_subset
    messages = said(lambda: tool(OptimizedRD(bound=1e5), wrap(x)))
    assert f"the row at position {heaviest}." in messages[-1]


def test_a_column_of_cutoffs_is_read_by_row():
    df = pd.DataFrame({"x": x + 5 * HALF, "y": y, "site": HALF + 1, "cut": 5.0 * HALF})
    rd = OptimizedRD(outcome="y", bound=2)
    by_name = rdd.effects_by_group(rd, df, groups="site", cutoffs="cut")
    by_row = rdd.effects_by_group(rd, df[["x", "y"]], groups=df["site"], cutoffs=df["cut"])
    for effects in (by_name, by_row):
        assert {label: fit.cutoff for label, fit in effects.estimators_.items()} == {1: 0, 2: 5}
        assert effects.to_frame().index.name == "site"
    with pytest.raises(ValueError, match="cutoffs has 600 values in the group 1"):
        rdd.effects_by_group(rd, df, groups="site", cutoffs="x")
