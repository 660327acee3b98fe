"""Input as people bring it: each form gives the clean data's answer, or a clear error."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_rdd import OptimizedRD, RDWarning
from sklearn_rdd.data.geometry import argsort
from tests.designs import simple_data

x, y = simple_data()
WHOLE, BINARY = np.floor(x * 20), (y > 0.8).astype(float)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


FORMS = {
    "list": lambda v: v.tolist(),
    "column": lambda v: v[:, None],
    "nested list": lambda v: v[:, None].tolist(),
    "int8": lambda v: v.astype(np.int8),
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "object": lambda v: v.astype(object),
    "read-only": read_only,
    "Decimal": lambda v: [Decimal(value) for value in v],
    "nullable": lambda v: pd.Series(v).astype("Int64"),
    "arrow": lambda v: pd.Series(v, dtype="double[pyarrow]"),
    "categorical": lambda v: pd.Series(v, dtype="category"),
    "odd index": lambda v: pd.Series(v, index=["a"] * len(v)),
    "frame": lambda v: pd.DataFrame({"v": v}),
    "polars series": lambda v: pl.Series("v", v),
    "polars frame": lambda v: pl.DataFrame({"v": v}),
    "polars decimal": lambda v: pl.Series("v", v).cast(pl.Decimal(10, 2)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_input(form):
    convert = FORMS[form]
    found = OptimizedRD().fit(convert(WHOLE), convert(BINARY), sample_weight=convert(BINARY + 1))
    assert found.conf_int_ == OptimizedRD().fit(WHOLE, BINARY, sample_weight=BINARY + 1).conf_int_


def test_booleans_and_unsigned_integers():
    found = OptimizedRD(cutoff=20).fit((WHOLE + 20).astype(np.uint8), BINARY == 1)
    assert found.conf_int_ == OptimizedRD().fit(WHOLE, BINARY).conf_int_


def test_input_is_never_written_to_and_nothing_is_printed(capsys):
    inputs = [x.copy(), y.copy(), np.ones(len(x)), np.ones(len(x))]
    fit = OptimizedRD().fit(*inputs[:2], sample_weight=inputs[2], noise_variance=inputs[3])
    fit.noise_variance_[:] = 5
    assert np.array_equal(inputs, [x, y, np.ones(len(x)), np.ones(len(x))])
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("library", [pd, pl])
def test_unused_columns_may_hold_anything(library):
    frame = library.DataFrame({"name": ["a", None] * 300, "x": x, "gap": np.full(600, np.nan)})
    assert OptimizedRD(running="x").fit(frame, y).conf_int_ == OptimizedRD().fit(x, y).conf_int_


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, pl.Series])
def test_float32_at_the_cutoff(wrap):
    stored = (0.7 + WHOLE / 100).astype(np.float32)
    assert float(np.float32(0.7)) < 0.7
    assert np.array_equal(OptimizedRD(cutoff=0.7).fit(wrap(stored), y).treated_, WHOLE >= 0)


@pytest.mark.parametrize("cutoff", ["2020-03-01", datetime.date(2020, 3, 1)])
@pytest.mark.parametrize(
    "wrap",
    [pd.Series, np.asarray, lambda d: list(d.date), lambda d: pl.Series(d.to_numpy())],
    ids=["pandas", "numpy", "objects", "polars"],
)
def test_dates_are_days(cutoff, wrap):
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(WHOLE, unit="D")
    fit = OptimizedRD(cutoff=cutoff).fit(wrap(dates), y)
    assert fit.conf_int_ == OptimizedRD().fit(WHOLE, y).conf_int_
    assert "measured in days" in str(fit.summary())
    assert "2020-03-01" in str(fit.summary())


def test_dates_need_a_date_as_cutoff():
    with pytest.raises(ValueError, match="must be a date"):
        OptimizedRD().fit(pd.to_datetime(WHOLE, unit="D"), y)


def test_indexes_that_differ():
    with pytest.warns(RDWarning, match="matched by position"):
        fit = OptimizedRD().fit(pd.Series(x), pd.Series(y, index=np.arange(600)[::-1]))
    assert fit.conf_int_ == OptimizedRD().fit(x, y).conf_int_


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf, None, pd.NA, pd.NaT, Decimal("NaN")])
@pytest.mark.parametrize("name", ["age", "y", "sample_weight", "treatment", "noise_variance"])
def test_missing_values(missing, name):
    columns = {"age": x, "y": y, "treatment": x >= 0}
    columns[name] = [missing, missing, *columns.get(name, BINARY)[2:].tolist()]
    X = pd.DataFrame({"age": columns.pop("age")})
    with pytest.raises(ValueError, match=f"{name}'? has 2 missing.*dropna"):
        OptimizedRD().fit(X, **columns)


def test_masked_values_and_polars_nulls():
    for column in (np.ma.masked_less(x, -0.99), pl.Series([None, *x[1:].tolist()])):
        with pytest.raises(ValueError, match="missing"):
            OptimizedRD().fit(column, y)


def test_numbers_stored_as_text():
    with pytest.raises(ValueError, match="'age' has 600 value.*as text.*to_numeric"):
        OptimizedRD().fit(pd.DataFrame({"age": x.astype(str)}), y)


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (WHOLE, {"cutoff": 47}, "All 600 rows are in the control.*-20 to 19.*cutoff at 47"),
        (WHOLE.clip(min=-1), {}, "control arm has 1 distinct.*-1 to 19.*needs 2"),
        (WHOLE.clip(min=-2), {}, "too few distinct values.*Give bound as a number"),
        (WHOLE, {"window": 0.5}, "leaves no control rows"),
        (np.c_[x, 2 * x], {"cutoff": (0, 0)}, "collinear"),
        (np.c_[x, y], {}, "running=.*covariates="),
        (np.tile(x, (6, 1)).T, {"cutoff": [0] * 6}, "from 1 to 5"),
        (x[1:], {}, "y has 600 rows but X has 599"),
        (x * 1e200, {}, "Rescale"),
        (x, {"running": "age"}, "running holds 'age'"),
        (x, {"treated": "=>"}, "treated"),
        (x, {"treated": lambda X: True}, "one boolean per row"),
        (x, {"estimand": "local"}, "estimand must be one of"),
        (x, {"criterion": "length"}, "criterion must be one of"),
        (x, {"variance": "hc3"}, "variance must be one of"),
        (x, {"bound": np.nan}, "bound must be a finite number"),
        (x, {"bound": "quadratic"}, "instance of BoundSelector"),
        (x, {"smoothness": "taylor"}, "instance of SmoothnessClass"),
        (x, {"cutoff": np.nan}, "cutoff"),
        (x, {"confidence_level": 95}, "0.95 for 95%"),
    ],
)
def test_clear_errors(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        OptimizedRD(**parameters).fit(X, y)


def test_the_minimum_is_what_the_mathematics_needs():
    # Two values carry a line to the cutoff; rows at the cutoff need no line.
    few = WHOLE.clip(-2, 0)
    means = pd.Series(y).groupby(few).mean()
    fit = OptimizedRD(bound=0.1).fit(few, y)
    assert fit.estimate_ == pytest.approx(means[0] - (2 * means[-1] - means[-2]))
    assert fit.max_bias_ == pytest.approx(0.1)


def test_take_up_given_as_treatment():
    takeup = np.random.default_rng(1).uniform(size=len(x)) < 0.2 + 0.6 * (x >= 0)
    for running in (x, WHOLE):
        with pytest.raises(ValueError, match="overlap.*FuzzyRD"):
            OptimizedRD().fit(running, y, treatment=takeup)


def test_ties_on_the_boundary_may_be_in_either_arm():
    treatment = (WHOLE > 0) | ((WHOLE == 0) & (x > 0.025))
    fit = OptimizedRD().fit(WHOLE, treatment + y - (x >= 0), treatment=treatment)
    assert fit.conf_int_[0] < 1 < fit.conf_int_[1]


def test_a_cutoff_far_from_the_boundary():
    with pytest.warns(RDWarning, match="StandardScaler"):
        OptimizedRD().fit(x, y, treatment=x >= 0.5)


@pytest.mark.parametrize("variance", ["neighbors", "local", "ols"])
@pytest.mark.parametrize("bound", [None, 0, 1])
def test_degenerate_outcomes(variance, bound):
    estimator = OptimizedRD(bound=bound, variance=variance)
    for outcome, effect in [(np.full(600, 0.1), 0), (3.0 * (x >= 0), 3), (x + (x >= 0), 1)]:
        fit = estimator.fit(x, outcome)
        assert fit.estimate_ == pytest.approx(effect, abs=1e-9)
        assert fit.half_width_ < 0.02
    one_sided = estimator.fit(x, y * (x >= 0))
    assert 0 < one_sided.half_width_ < 0.5


def test_zero_noise_leaves_the_least_bias():
    fit = OptimizedRD(bound=1).fit(WHOLE, y, noise_variance=0)
    assert (fit.std_error_, fit.half_width_) == pytest.approx((0, 1), abs=1e-3)


def test_a_zero_bound_is_least_squares():
    lines = [np.polyfit(x[arm], y[arm], 1)[1] for arm in (x < 0, x >= 0)]
    assert OptimizedRD(bound=0).fit(x, y).estimate_ == pytest.approx(lines[1] - lines[0])


def test_high_leverage():
    with pytest.warns(RDWarning, match="One row accounts for .* so high a leverage") as caught:
        OptimizedRD(bound=1e4).fit(x, y)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("spread", [0, 1e-13, 1])
def test_the_quick_sort_is_a_sort(spread):
    rng = np.random.default_rng(0)
    values = rng.choice([-2.5, -0.0, 0.0, 1e-300, 7.0], 5000) + spread * rng.normal(size=5000)
    order = argsort(values)
    assert np.array_equal(values[order], np.sort(values))
    assert len(set(order)) == 5000


@pytest.mark.parametrize("bound", [0, 0.1])
def test_rows_at_the_cutoff_and_one_value_beyond(bound):
    few = np.floor(2 * x)
    means = pd.Series(y).groupby(few).mean()
    fit = OptimizedRD(bound=bound).fit(few, y)
    assert fit.estimate_ == pytest.approx(means[0] - (2 * means[-1] - means[-2]))
