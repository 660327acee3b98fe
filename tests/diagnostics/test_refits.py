import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_rdd import FuzzyRD, OptimizedRD, PartiallyLinearRD, RDWarning, donut, placebo_cutoffs
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.plots import ComparisonDisplay
from tests.designs import simple_data

x, y = simple_data(2000)
CLUSTERS, TAKEUP = np.arange(2000) // 4, (x >= 0) & (np.arange(2000) % 5 > 0)


def same(row, fit):
    expected = fit.to_frame().iloc[0]
    pd.testing.assert_series_equal(
        row[expected.index], expected, check_names=False, check_dtype=False
    )


@pytest.mark.parametrize("treated", [">=", "<"])
def test_a_false_cutoff_is_a_fit_within_its_own_arm(treated):
    pipeline = make_pipeline(FunctionTransformer(), OptimizedRD(treated=treated))
    table = placebo_cutoffs(pipeline, x, y + 100 * (x >= 0), optimizedrd__clusters=CLUSTERS)
    quantiles = [np.quantile(x[arm], np.linspace(0.2, 0.8, 5)) for arm in (x < 0, x >= 0)]
    assert table.index.to_numpy() == pytest.approx(np.ravel(quantiles), abs=0.01)
    assert (table["estimate"].abs() < 4 * table["std_error"]).all()
    for cutoff in table.index[[0, -1]]:
        own = (x >= 0) == (cutoff >= 0)
        fit = OptimizedRD(cutoff=cutoff, treated=treated)
        same(table.loc[cutoff], fit.fit(x[own], (y + 100 * (x >= 0))[own], clusters=CLUSTERS[own]))
    assert table["arm"].iloc[0] == ("control" if treated == ">=" else "treated")
    assert len(ComparisonDisplay(table).plot().ax_.get_yticks()) == 10


def test_false_cutoffs_for_other_estimators_dates_and_regions():
    expected = placebo_cutoffs(OptimizedRD(), x, y, cutoffs=[-0.4])
    fuzzy = placebo_cutoffs(FuzzyRD(), x, y, cutoffs=[-0.4], takeup=TAKEUP)
    pd.testing.assert_frame_equal(fuzzy, expected)
    # The controls beyond the treated stretch must stay out.
    region = placebo_cutoffs(OptimizedRD(), x, y, cutoffs=[-0.4], treatment=(x >= 0) & (x < 0.2))
    assert region["n_treated"].tolist() == expected["n_treated"].tolist()
    days = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.floor(100 * x), unit="D")
    by_date = placebo_cutoffs(OptimizedRD(cutoff="2020-03-01"), days, y)
    by_number = placebo_cutoffs(OptimizedRD(), np.floor(100 * x), y)
    assert by_date["estimate"].tolist() == by_number["estimate"].tolist()
    assert len(placebo_cutoffs(PartiallyLinearRD(), x, y - x**2, cutoffs=[0.5])) == 1


def test_false_cutoffs_that_cannot_be_fitted():
    for cutoff in (0, 3):
        with pytest.raises(ValueError, match="must lie inside one arm"):
            placebo_cutoffs(OptimizedRD(), x, y, cutoffs=[cutoff])
    with pytest.warns(RDWarning, match="At the cutoff .* left out of the table"):
        assert len(placebo_cutoffs(OptimizedRD(bound=0.1), np.floor(4 * x), y)) == 4
    with pytest.raises(ValueError, match="one running variable"):
        placebo_cutoffs(OptimizedRD(cutoff=(0, 0)), np.c_[x, x[::-1]], y)


def test_a_donut_keeps_the_full_fits_bounds():
    holed, estimator = np.where(x > 0.99, np.nan, y), FuzzyRD(OptimizedRD(missing="drop"))
    table = donut(estimator, x, holed, radii=[0, 0.1], takeup=TAKEUP)
    full, outside = estimator.fit(x, holed, takeup=TAKEUP), np.abs(x) >= 0.1
    same(table.loc[0], full)
    fixed = FuzzyRD(
        OptimizedRD(bound=full.reduced_form_.bound_), takeup_bound=full.first_stage_.bound_
    )
    kept = outside & (x <= 0.99)
    same(table.loc[0.1], fixed.fit(x[kept], y[kept], takeup=TAKEUP[kept]))
    assert table["n_left_out"].tolist() == [0, (~outside).sum()]


def test_default_radii_leave_out_more_and_more():
    table = donut(make_pipeline(FunctionTransformer(), OptimizedRD()), x, y)
    assert (np.diff(table["n_left_out"]) > 0).all()
    assert 0.1 < table["n_left_out"].max() / sum(OptimizedRD().fit(x, y).effective_n_) < 1
    coarse = donut(OptimizedRD(cutoff=0.7), 0.7 + np.floor(10 * x) / 10, y)
    assert coarse.index.tolist() == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert coarse["n_left_out"].iloc[2] == (np.abs(np.floor(10 * x)) <= 1).sum()
    with pytest.raises(ValueError, match="At the radius 5"):
        donut(OptimizedRD(), x, y, radii=[5])


def test_a_donut_in_the_plane():
    X = np.column_stack([x, x[::-1]])[:300]
    table = donut(
        OptimizedRD(cutoff=(0, 0), bound=2), X, y[:300], radii=[0.3], treatment=x[:300] >= 0
    )
    assert table["n_left_out"].tolist() == [(np.hypot(*X.T) < 0.3).sum()]


def test_bad_input_is_not_blamed_on_the_default_cutoffs():
    with pytest.raises(ValueError, match=r"^bound must be") as caught:
        placebo_cutoffs(OptimizedRD(bound=-1), x, y)
    assert not isinstance(caught.value, NotApplicableError)
    with pytest.raises(NotApplicableError, match="No default cutoff"):
        placebo_cutoffs(OptimizedRD(bound=1), np.floor(2 * x), y)
