import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD, PartiallyLinearRD
from sklearn_rdd.plots import RDDisplay, WeightsDisplay
from tests.designs import simple_data

x, y = simple_data()
rng = np.random.default_rng(1)
FULL = pd.DataFrame(
    {
        "x": x,
        "y": y,
        "age": rng.normal(size=600),
        "region": rng.choice(list("abc"), 600),
        "treatment": 1.0 * (x >= 0),
        "sample_weight": rng.uniform(1, 2, 600),
        "clusters": [f"c{i}" for i in rng.integers(0, 200, 600)],
        "takeup": 1.0 * (rng.random(600) < 0.1 + 0.8 * (x >= 0)),
        "noise_variance": rng.uniform(0.05, 0.1, 600),
        "unused": 0.0,
    }
)
HOLED = FULL.mask(rng.random(FULL.shape) < 0.02)
DESIGN = {"running": "x", "covariates": ["age", "region"], "missing": "drop"}
FITS = [
    (OptimizedRD(**DESIGN), ["treatment", "sample_weight", "clusters"]),
    (LocalLinearRD(**DESIGN), ["noise_variance"]),
    (FuzzyRD(OptimizedRD(**DESIGN)), ["takeup", "clusters"]),
    (PartiallyLinearRD(running="x", missing="drop"), []),
]


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(("estimator", "given"), FITS, ids=range(4))
def test_dropping_is_the_same_as_fitting_the_complete_rows(estimator, given, wrap):
    used = ["x", "y", *given, *(["age", "region"] if given else [])]
    is_kept, table = HOLED[used].notna().all(axis=1), wrap(HOLED)
    kept = HOLED[is_kept]
    found = clone(estimator).fit(table, table["y"], **{name: table[name] for name in given})
    expected = clone(estimator).fit(kept, kept["y"], **{name: kept[name] for name in given})
    assert found.conf_int_ == pytest.approx(expected.conf_int_, rel=1e-6)
    assert f"{(~is_kept).sum()} with a missing value" in str(found.summary())
    sharp = getattr(found, "reduced_form_", found)
    assert not sharp.weights_[~is_kept].any()
    assert sharp.weights_[is_kept] @ kept["y"] == pytest.approx(sharp.estimate_)
    is_arm_known = HOLED["treatment"].notna() | ("treatment" not in given)
    assert np.array_equal(sharp.treated_, (HOLED["x"] >= 0) & is_arm_known)


def test_dates_and_two_running_variables():
    days = (pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * HOLED["x"], "D")).dt.floor("D")
    X = pd.DataFrame({"day": days, "z": 30 * HOLED["age"]})[:300]
    estimator = OptimizedRD(cutoff=["2020-01-01", 0], bound=1e-4, missing="drop")
    kept = X.dropna().index
    expected = clone(estimator).fit(X.loc[kept], y[kept]).conf_int_
    assert estimator.fit(X, y[:300]).conf_int_ == pytest.approx(expected)


def test_sweeps_and_plots_drop_the_same_rows():
    kept, estimator = HOLED.dropna(subset=["x", "y"]), OptimizedRD(running="x", missing="drop")
    for tool in (rdd.breakdown_bound, rdd.curvature_lower_bound):
        assert tool(estimator, HOLED, HOLED["y"]) == pytest.approx(tool(estimator, kept, kept["y"]))
    drawn = []
    for df in (HOLED, kept):
        fit = clone(estimator).fit(df, df["y"])
        displays = (
            RDDisplay.from_estimator(fit, df, df["y"]),
            WeightsDisplay.from_estimator(fit, df),
        )
        drawn.append(np.append(displays[0].bin_y, displays[1].weights))
    assert drawn[0] == pytest.approx(drawn[1])


def test_what_dropping_does_not_mend():
    estimator = OptimizedRD(missing="drop")
    with pytest.raises(ValueError, match="y has 1 missing or infinite.*Replace the infinite"):
        estimator.fit(x, [np.nan, 0, np.inf, *y[3:]])
    with pytest.raises(ValueError, match="y has 600 missing.*no row complete"):
        estimator.fit(x, np.nan * y)
    with pytest.raises(ValueError, match="control arm.*rows with missing values were dropped"):
        estimator.fit(x, np.where(x >= 0, np.nan, y))
    with pytest.raises(ValueError, match="missing must be one of"):
        OptimizedRD(missing="omit").fit(x, y)
