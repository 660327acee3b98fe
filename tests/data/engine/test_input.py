"""Bad input gets the message that it gets in memory, and the rest is refused by name."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Ridge

import sklearn_rdd as rdd
from sklearn_rdd import OptimizedRD
from sklearn_rdd.exceptions import NotApplicableError
from tests.events import make_events

DF = make_events(2000)[["x", "y", "user", "weight", "age"]]
EVENTS = pl.from_pandas(DF).lazy()
FEW = np.arange(2000) % 400 == 0
DESIGN = {"running": "x", "outcome": "y", "bound": 9}

BAD = {
    "missing": (DF.assign(y=DF["y"].mask(FEW)), {}),
    "null": (DF.assign(x=DF["x"].astype("Float64").mask(FEW)), {}),
    "infinite": (DF.assign(y=DF["y"].mask(FEW, np.inf)), {"missing": "drop"}),
    "missing label": (DF.assign(user=DF["user"].astype("string").mask(FEW)), {"clusters": "user"}),
    "negative weight": (DF.assign(weight=DF["weight"].mask(FEW, -1)), {"sample_weight": "weight"}),
    "text": (DF.assign(y=DF["y"].round(2).astype(str)), {}),
    "one arm": (DF, {"cutoff": 5}),
    "no rows": (DF[:0], {}),
    "no such column": (DF, {"outcome": "wage"}),
}


@pytest.mark.parametrize("name", BAD)
def test_the_message_is_that_in_memory(name, lazy):
    df, parameters = BAD[name]
    messages = []
    for X in (df, lazy(df)):
        with pytest.raises(ValueError) as raised:
            OptimizedRD(**DESIGN | parameters).fit(X)
        messages.append(str(raised.value))
    assert messages[1].startswith(messages[0])


def test_missing_rows_are_dropped_and_counted_in_one_scan(lazy, scans):
    holed = DF.assign(y=DF["y"].mask(FEW), x=DF["x"].astype("Float64").mask(np.roll(FEW, 1)))
    fit = OptimizedRD(**DESIGN, missing="drop").fit(lazy(holed))
    assert len(scans) == 1
    assert "10 with a missing value" in str(fit.summary())
    assert fit.conf_int_ == pytest.approx(OptimizedRD(**DESIGN).fit(lazy(holed.dropna())).conf_int_)


def test_a_name_stays_a_name(lazy):
    names = {"x": 'a"; DROP TABLE t; --', "y": "*", "user": "^.*$", "age": "it's a.b"}
    fit = OptimizedRD(
        running=names["x"], outcome="*", clusters=names["user"], covariates=[names["age"]], bound=9
    ).fit(lazy(DF.rename(columns=names)))
    expected = OptimizedRD(**DESIGN, clusters="user", covariates=["age"]).fit(EVENTS)
    assert fit.conf_int_ == pytest.approx(expected.conf_int_)
    assert names["x"] in str(fit.summary())


@pytest.mark.parametrize("treated", [">=", ">"])
def test_float32_at_the_cutoff(treated, lazy):
    df = DF.assign(x=(0.7 + np.round(DF["x"], 1)).astype("float32"))
    rd = OptimizedRD(**DESIGN, cutoff=0.7, treated=treated, window=0.5)
    found, expected = (rd.fit(X).to_frame()[["n_control", "n_treated"]] for X in (lazy(df), df))
    pd.testing.assert_frame_equal(found, expected)


def test_a_large_mean_costs_no_digits_or_is_refused():
    far = EVENTS.with_columns(y=pl.col("y") + 1e9)
    found, expected = (OptimizedRD(**DESIGN).fit(X).std_error_ for X in (far, EVENTS))
    assert found == pytest.approx(expected, rel=1e-4)
    with pytest.raises(ValueError, match="Subtract a typical value"):
        OptimizedRD(**DESIGN, sample_weight="weight").fit(far)


REFUSED = {
    "several running variables": {"running": ["x", "age"], "cutoff": (0, 0)},
    "Two-way": {"clusters": ["user", "age"]},
    "callable treated": {"treated": np.signbit},
    "weighted": {"estimand": "weighted"},
    "CrossFitted": {"covariates": ["age"], "adjustment": rdd.CrossFitted(Ridge())},
    "variance='ols'": {"variance": "ols"},
    "SplineRidgeBound": {"bound": rdd.SplineRidgeBound()},
    "Concave": {"smoothness": rdd.Concave()},
}


@pytest.mark.parametrize("words", REFUSED)
def test_the_rest_is_refused_by_name(words):
    with pytest.raises(NotApplicableError, match=f"{words}.*lazy frame.*collect"):
        OptimizedRD(**DESIGN | REFUSED[words]).fit(EVENTS)


def test_arrays_and_tools_that_need_rows_are_refused():
    with pytest.raises(ValueError, match="lazy frame.*outcome="):
        OptimizedRD(running="x").fit(EVENTS, DF["y"])
    rd = OptimizedRD(**DESIGN).fit(EVENTS)
    for call in (
        lambda: rdd.PartiallyLinearRD(running="x", outcome="y").fit(EVENTS),
        lambda: rdd.curvature_lower_bound(rd, EVENTS),
        lambda: rdd.effects_along_boundary(rd, EVENTS, points=[[0.0]]),
        lambda: rd.score(EVENTS),
    ):
        with pytest.raises(NotApplicableError, match="lazy frame"):
            call()
