"""Columns that could be read in the wrong way: the right result, or advice that works."""

import ast
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sklearn_rdd import FuzzyRD, OptimizedRD, PartiallyLinearRD, RDWarning
from tests.designs import simple_data

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
x, y = simple_data(2000)
rng = np.random.default_rng(1)
INCOME = pd.Series(rng.normal(5000, 1000, 2000).round(1))
CHANCE = rng.random(2000)


def balancing(column, wrap=pd.DataFrame, **parameters):
    X = wrap(pd.DataFrame({"x": x, "z": column}))
    return OptimizedRD(running="x", covariates=["z"], bound=2, **parameters).fit(X, y)


@pytest.mark.parametrize(
    ("score", "below", "above"), [(np.floor(4 * x), 0, 0.7), (x, 0, 0.99), (x, 0.004, 0.996)]
)
@pytest.mark.parametrize("estimator", [OptimizedRD(bound=1), PartiallyLinearRD()], ids=str)
def test_take_up_that_nearly_follows_the_cutoff(estimator, score, below, above):
    takeup = np.where(score >= 0, above, below) > CHANCE
    with pytest.warns(RDWarning) as caught:
        estimator.fit(score, y, treatment=takeup)
    assert "FuzzyRD" in str(caught[0].message)


@pytest.mark.parametrize("digits", [1, 9])
def test_take_up_with_two_running_variables(digits):
    X = np.column_stack([x, 2 * np.roll(CHANCE, 1) - 1]).round(digits)
    estimator = OptimizedRD(cutoff=(0, 0), bound=0)
    y = np.random.default_rng(2).normal(size=len(X))
    estimator.fit(X, y, treatment=X[:, 0] >= 0)
    with pytest.warns(RDWarning, match="FuzzyRD"):
        estimator.fit(X, y, treatment=(X[:, 0] >= 0) & (CHANCE < 0.98))


def test_a_region_of_several_intervals_is_not_take_up():
    OptimizedRD(bound=2).fit(x, y, treatment=(x >= 0) & (np.abs(x - 0.5) > 0.1))


@pytest.mark.parametrize(
    ("stored", "cutoff", "treated"),
    [
        (lambda v: v.astype("f4").astype("f8"), 0.7, ">="),
        (lambda v: v.astype("f4").astype("f8") - 0.7, 0, "<"),
        (lambda v: np.rint(10 * v) * 0.1, 0.3, "<="),
    ],
)
def test_values_a_rounding_error_from_the_cutoff(stored, cutoff, treated):
    score = stored(np.floor(7 * x + 7) / 10)
    with pytest.warns(RDWarning, match="rounding error from the cutoff"):
        OptimizedRD(cutoff=cutoff, treated=treated, bound=1).fit(score, y)
    OptimizedRD(cutoff=round(float(cutoff), 1), treated=treated, bound=1).fit(score.round(1), y)


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("mark", [".", "", "n.a.", "N/A", "--"])
@pytest.mark.parametrize(
    "numbers", [INCOME, INCOME.floordiv(50).astype(int)], ids=["real", "whole"]
)
def test_a_mark_for_missing_among_numbers(numbers, mark, wrap):
    text = numbers.astype(str).mask(CHANCE < 0.01, mark)
    with pytest.raises(ValueError, match=f"'z' has numbers beside the text {mark!r}.*coerce"):
        balancing(text, wrap)


def test_advice_on_text_works():
    marked = INCOME.astype(str).mask(CHANCE < 0.01, ".")
    with pytest.raises(ValueError, match=r"such as '\.'.*coerce"):
        OptimizedRD().fit(x, marked)
    mended = balancing(pd.to_numeric(marked, errors="coerce"), missing="drop")
    assert list(mended.covariate_coef_.index) == ["z"]
    for call in (balancing, lambda text: OptimizedRD().fit(x, text)):
        with pytest.raises(ValueError, match="separators"):
            call(INCOME.map("${:,.2f}".format))
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        OptimizedRD().fit(x, pd.Categorical(np.where(y > 1, "yes", "no")))
    with pytest.raises(ValueError, match="to_datetime"):
        OptimizedRD().fit(pd.to_datetime(100 * x, unit="D").strftime("%Y-%m-%d"), y)


def test_codes_stored_as_text_are_still_categories():
    codes = pd.Series(10100 + (30 * CHANCE).astype(int)).astype(str)
    with pytest.warns(RDWarning, match='astype\\("category"\\)'):
        found = balancing(codes)
    assert found.conf_int_ == balancing(codes.astype("category")).conf_int_
    assert len(balancing(codes.str[-1]).covariate_coef_) == 9


@pytest.mark.parametrize(
    "wrap",
    [
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda df: pa.Table.from_pandas(df).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_arrow_dictionaries_are_categories(wrap):
    district = pd.Categorical(np.array([3, 17, 400])[(3 * CHANCE).astype(int)])
    assert balancing(district, wrap).conf_int_ == pytest.approx(balancing(district).conf_int_)


@pytest.mark.parametrize(
    "wrap",
    [pa.array, lambda s: pa.chunked_array([pa.array(s)]), pl.Series, lambda s: pa.table({"t": s})],
)
def test_time_zones_are_kept(wrap):
    hours = pd.Series(pd.date_range("2021-05-01", periods=2000, freq="h", tz="Asia/Tokyo"))
    fit = OptimizedRD(cutoff="2021-06-01", bound=0).fit(wrap(hours), CHANCE)
    assert np.array_equal(fit.treated_, hours >= "2021-06-01")


def test_calendar_days_are_whole_when_the_clocks_change():
    days = pd.date_range("2021-09-01", periods=100, tz="Europe/Paris").repeat(20)
    zoned, naive = (
        OptimizedRD(cutoff="2021-10-20", window=20, bound=0.01).fit(dates, CHANCE)
        for dates in (days, days.tz_localize(None))
    )
    assert zoned.conf_int_ == naive.conf_int_


@pytest.mark.parametrize(
    ("frequency", "cutoff", "unit"),
    [
        ("M", "2010-01", "months"),
        ("Q", "2010Q1", "quarters"),
        ("Y", pd.Timestamp("2010-01-01"), "years"),
        ("W", pd.Period("2010-01-01", "W"), "weeks"),
    ],
)
def test_periods_are_counted(frequency, cutoff, unit):
    steps = np.floor(20 * x).astype(int)
    periods = pd.Series(pd.PeriodIndex([pd.Period("2010-01-01", frequency)] * 2000) + steps)
    for column in (periods, periods.astype(object), periods.astype("category")):
        fit = OptimizedRD(cutoff=cutoff).fit(column, y)
        assert fit.conf_int_ == OptimizedRD().fit(steps, y).conf_int_
    assert f"measured in {unit}" in str(fit.summary())
    with pytest.raises(ValueError, match="falls inside the period"):
        OptimizedRD(cutoff="2010-01-15").fit(periods, y)


@pytest.mark.parametrize("wrap", [dict, pd.Series])
def test_cutoffs_by_name(wrap):
    X = pd.DataFrame({"a": x, "b": CHANCE})
    y = np.roll(CHANCE, 7)
    expected = OptimizedRD(cutoff=(0, 0.5), bound=0).fit(X, y).conf_int_
    assert OptimizedRD(cutoff=wrap({"b": 0.5, "a": 0}), bound=0).fit(X, y).conf_int_ == expected


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"cutoff": {"north": 0, "south": 1}}, r"names \['north', 'south'\].*\['x'\].*subtract"),
        ({"cutoff": pd.Series(CHANCE)}, "Subtract each row's cutoff"),
        ({"covariates": INCOME}, "give its name"),
        ({"covariates": [INCOME]}, "give its name"),
        ({"running": x}, "give its name"),
        ({"treated": x >= 0}, "as treatment"),
    ],
)
def test_columns_where_a_setting_belongs(parameters, message):
    with pytest.raises(ValueError, match=message):
        OptimizedRD(**parameters).fit(pd.DataFrame({"x": x}), y)


def test_whole_numbers_as_labels():
    X, expected = pd.DataFrame({1: x, 2020: CHANCE - 0.5}), OptimizedRD().fit(x, y).conf_int_
    with pytest.warns(RDWarning, match="read as a position"):
        assert OptimizedRD(running=1).fit(X, y).conf_int_ != expected
    assert OptimizedRD(running="1").fit(X.rename(columns=str), y).conf_int_ == expected
    assert OptimizedRD(running=7).fit(X.rename(columns={1: 7}), y).conf_int_ == expected


@pytest.mark.parametrize("role", ["y", "treatment", "takeup"])
@pytest.mark.parametrize("dtype", ["category", object])
@pytest.mark.parametrize("sign", [1, -1])
def test_advice_on_labels_gives_1_to_yes_whichever_comes_first(role, dtype, sign):
    is_yes = sign * x >= 0
    column = pd.Series(np.where(is_yes, "Yes", "No"), dtype=dtype).mask(CHANCE < 0.01)
    estimator = FuzzyRD() if role == "takeup" else OptimizedRD()
    with pytest.raises(ValueError, match="stored as text") as caught:
        estimator.fit(x, **{"y": y, role: column})

    (mapping,) = re.findall(r"column\.map\((.*?)\)", str(caught.value))
    followed = column.map(ast.literal_eval(mapping)).astype(float)
    assert followed.equals(pd.Series(1.0 * is_yes).mask(CHANCE < 0.01))


def test_advice_makes_no_guess_at_labels_and_drops_no_top_codes():
    with pytest.raises(ValueError, match="'lost', 'won', to its number"):
        OptimizedRD().fit(x, np.where(y > 0, "won", "lost"))
    with pytest.raises(ValueError, match=r"stands for one, as '6000\+' may"):
        OptimizedRD().fit(
            x, INCOME.astype(object).mask(INCOME > 6000, "6000+").mask(CHANCE < 0.5, "n/a")
        )


def test_only_clusters_on_a_lattice_are_doubted():
    village = np.arange(2000) % 48
    noise = np.random.default_rng(4).normal(size=2000)
    OptimizedRD(bound=0).fit(x[village], noise, clusters=village)
    with pytest.warns(RDWarning, match="report the wider interval"):
        OptimizedRD(bound=0).fit(village - 24, noise, clusters=village)
