"""Columns keep their names, and labels their values and order, in any library."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sklearn_rdd import OptimizedRD, effects_by_group, placebo
from tests.designs import simple_data

x, y = simple_data()
z = np.random.default_rng(1).normal(size=600)
SCHOOL = np.arange(600) % 60
LEVELS = ["low", "mid", "high"]


@pytest.mark.parametrize(
    "wrap", [pl.Series, pa.array, lambda ids: pd.Series(ids, dtype="int64[pyarrow]")]
)
def test_long_identifiers_with_a_null_stay_distinct(wrap):
    ids = [None, *(20_240_000_000_000_000 + SCHOOL[1:]).tolist()]
    expected = OptimizedRD(bound=2).fit(x[1:], y[1:], clusters=SCHOOL[1:]).std_error_
    fit = OptimizedRD(bound=2, missing="drop").fit(x, y, clusters=wrap(ids))
    assert fit.std_error_ == pytest.approx(expected)


DAYS = [datetime.date(2020, 9, 1), datetime.date(2021, 9, 1)]
GROUPS = {
    "enum": (pl.Series(LEVELS * 200, dtype=pl.Enum(LEVELS)), LEVELS),
    "dictionary": (pa.DictionaryArray.from_arrays(SCHOOL % 3, LEVELS, ordered=True), LEVELS),
    "polars dates": (pl.Series(DAYS * 300), DAYS),
    "arrow dates": (pa.array(DAYS * 300), DAYS),
    "struct": (pl.Series([{"a": 1, "b": "u"}, {"a": 1, "b": "v"}] * 300), [(1, "u"), (1, "v")]),
}


@pytest.mark.parametrize("kind", GROUPS)
def test_groups_keep_their_labels_and_their_order(kind):
    groups, labels = GROUPS[kind]
    table = (pl.DataFrame if isinstance(groups, pl.Series) else pa.table)({"x": x, "g": groups})
    rd, cutoffs = OptimizedRD(bound=2, running="x"), dict.fromkeys(labels, 0.0)
    for given in (groups, "g"):
        found = list(effects_by_group(rd, table, y, given, cutoffs=cutoffs).estimators_)
        assert found == labels
        assert type(found[0]) is type(labels[0])


def test_a_timestamp_finds_its_date():
    effects = effects_by_group(OptimizedRD(bound=2), x, y, GROUPS["polars dates"][0])
    first = effects.combine({pd.Timestamp(DAYS[0]): 1})
    assert first.estimate_ == effects.estimators_[DAYS[0]].estimate_


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        ([("score", "mean"), ("age", "mean"), ("wage", "")], ["score mean", "age mean", "wage"]),
        ([2017, 2018, 2019], ["2017", "2018", "2019"]),
    ],
)
def test_columns_of_any_name(names, shown):
    df = pd.DataFrame(dict(zip(names, (x, z, y), strict=True)))
    running, covariate, outcome = names
    fit = OptimizedRD(bound=2, running=running, covariates=[covariate], outcome=outcome).fit(df)
    assert fit.estimate_ == OptimizedRD(bound=2, covariates=[1]).fit(np.c_[x, z], y).estimate_
    assert list(fit.covariate_coef_.index) == [shown[1]]
    assert f"{shown[2]} / {shown[0]}²" in str(fit.summary())

    rd = OptimizedRD(running=running)
    table = placebo(rd, df, [covariate])
    assert list(table.index) == [covariate]
    assert placebo(rd.set_params(covariates=[covariate]), df, [covariate]).equals(table)


def test_text_categories_that_are_all_missing_are_missing():
    with pytest.raises(ValueError, match="y has 600 missing"):
        OptimizedRD().fit(x, pd.Categorical([None] * 600, categories=["a"]))


def test_polars_needs_no_pyarrow(pytestconfig):
    program = """
import sys
sys.modules["pyarrow"] = None
import polars as pl
from sklearn_rdd import OptimizedRD, effects_along_boundary
from sklearn_rdd.datasets import make_two_scores
data = make_two_scores(200, random_state=0)
df = pl.DataFrame({"a": data.X[:, 0], "b": data.X[:, 1], "y": data.y})
rd = OptimizedRD(cutoff=(0, 0), bound=1, outcome="y")
effects = effects_along_boundary(rd, df, points=pl.DataFrame({"b": [0.3], "a": [0.0]}))
print(effects.estimators_[0].cutoff)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=pytestconfig.rootpath)
    assert printed.strip() == b"(0.0, 0.3)"
