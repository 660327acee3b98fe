"""Panels, two-way clusters, and tables with one row for each value."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD, RDWarning
from tests import noisy

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")


def fit(design, seed=0, **options):
    parameters, X, y, given = design(np.random.default_rng(seed), **options)
    return OptimizedRD(**parameters).fit(X, y, **given)


def test_the_levels_of_a_balanced_panel_change_nothing():
    flat, levelled = (fit(noisy.panel, level_sd=sd) for sd in (0, 100))
    assert levelled.bound_ == pytest.approx(flat.bound_, rel=1e-6)
    assert levelled.conf_int_ == pytest.approx(flat.conf_int_, rel=1e-4)


def test_curvature_that_comes_from_who_is_seen_stays_in_sight():
    _, day, _, given = noisy.panel(np.random.default_rng(0))
    unit = given["clusters"]
    # Units of a high level drop out, the more of them the farther from the cutoff.
    is_seen = unit >= 16 * (day / 50) ** 2
    y = 10.0 * (unit < 16)
    rd = OptimizedRD(bound=rdd.QuadraticBound(multiplier=1))
    plain = rd.fit(day[is_seen], y[is_seen]).bound_
    assert rd.fit(day[is_seen], y[is_seen], clusters=unit[is_seen]).bound_ == pytest.approx(
        plain, rel=0.02
    )


PARAMETERS, X, Y, GIVEN = noisy.two_way(np.random.default_rng(0), n_periods=120, shock_sd=0.5)
UNIT, PERIOD = GIVEN["clusters"].T


def test_shocks_across_clusters_draw_a_warning_whose_advice_ends_it():
    rd = OptimizedRD(**PARAMETERS)
    with pytest.warns(RDWarning, match="share their noise across clusters"):
        by_unit = rd.fit(X, Y, clusters=UNIT).std_error_
    assert rd.fit(X, Y, **GIVEN).std_error_ > by_unit
    assert "50, of which 50 effective; and two-way with 120" in str(rd.summary())


def test_two_way_errors_are_those_of_leaving_clusters_out_of_a_regression():
    rd = LocalLinearRD(bound=0, kernel="uniform", bandwidth=1000, variance="ols")
    regressors = np.column_stack([X >= 0, np.ones(len(X)), X, X * (X >= 0)])
    reference = sm.OLS(Y, regressors).fit(
        cov_type="cluster", cov_kwds={"groups": GIVEN["clusters"]}
    )
    assert rd.fit(X, Y, **GIVEN).std_error_ == pytest.approx(reference.bse[0], rel=2e-3)


def test_two_ways_may_be_named_or_given_in_any_container():
    expected = OptimizedRD(**PARAMETERS).fit(X, Y, **GIVEN)
    df = pd.DataFrame({"x": X, "y": Y, "unit": UNIT.astype(str), "period": PERIOD})
    for clusters in (
        df[["unit", "period"]],
        pl.from_pandas(df[["period", "unit"]]),
        [UNIT, PERIOD],
    ):
        rd = OptimizedRD(**PARAMETERS).fit(X, Y, clusters=clusters)
        assert rd.conf_int_ == pytest.approx(expected.conf_int_)
        assert rdd.donut(rd, X, radii=[0])["std_error"].item() == pytest.approx(rd.std_error_)

    named = OptimizedRD(outcome="y", clusters=["unit", "period"], **PARAMETERS)
    assert named.fit(df).conf_int_ == pytest.approx(expected.conf_int_)
    with pytest.raises(ValueError, match="clusters has 3 columns.*ngroup"):
        OptimizedRD().fit(X, Y, clusters=df[["unit", "period", "x"]])
    with pytest.raises(ValueError, match="CrossFitted does not support two-way"):
        named.set_params(covariates=["unit"], adjustment=rdd.CrossFitted(Ridge())).fit(df)


def test_two_way_sets_and_combinations_agree_with_single_fits():
    rd = LocalLinearRD(bound=0.001, bandwidth=50)
    takeup = (X >= 0) + np.cos(PERIOD) / 5 + np.sin(np.arange(len(X))) / 2
    for end in FuzzyRD(rd, takeup_bound=0).fit(X, Y, takeup=takeup, **GIVEN).conf_int_:
        rd.fit(X, Y - end * takeup, **GIVEN)
        assert abs(rd.estimate_) == pytest.approx(rd.half_width_)

    effects = rdd.effects_by_group(rd, X, Y, UNIT % 2, **GIVEN)
    assert effects.combine({0: 2}).std_error_ == pytest.approx(
        2 * effects.estimators_[0].std_error_
    )
    # The halves share the periods' shocks, which add up in an average and cancel in a difference.
    assert effects.average().std_error_ == pytest.approx(rd.fit(X, Y, **GIVEN).std_error_, rel=0.03)
    band, alone = (effects.to_frame(flag)["half_width"] for flag in (True, False))
    assert (band > alone).all()


@pytest.mark.parametrize("kind", ["counts", "uneven counts", "series"])
def test_a_line_does_not_change_the_interval_of_a_short_table(kind):
    rng = np.random.default_rng(0)
    x = np.arange(-30, 30) + 0.5 + (kind == "uneven counts") * rng.uniform(-0.3, 0.3, 60)
    given = {} if kind == "series" else {"sample_weight": rng.integers(500, 900, 60)}
    y = rng.normal(size=60) / 30
    flat, steep = (OptimizedRD(bound=0).fit(x, y + slope * x, **given) for slope in (0, 5))
    assert steep.conf_int_ == pytest.approx(flat.conf_int_)


@pytest.mark.filterwarnings("ignore:One row accounts")
@pytest.mark.parametrize("n_variables", [1, 2])
def test_a_steep_trend_between_scattered_rows_is_not_noise(n_variables):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (500, n_variables)), 0.1 * rng.normal(size=500)
    rd = OptimizedRD(cutoff=[0] * n_variables, bound=0.1)
    flat, steep = (rd.fit(x, y + slope * x.sum(axis=1)).half_width_ for slope in (0, 100))
    assert steep == pytest.approx(flat, rel=0.15)


@pytest.mark.parametrize("level", [0, 50, 1 / 3])
@pytest.mark.parametrize("how", ["sharp", "clustered", "takeup"])
def test_cell_means_on_every_row_draw_a_warning(level, how):
    rng = np.random.default_rng(0)
    x = rng.integers(-15, 15, 3000)
    means = level + np.round(8 * rng.normal(size=30))[x]
    with pytest.warns(RDWarning, match="look noiseless"):
        if how == "takeup":
            FuzzyRD().fit(x, rng.normal(size=3000), takeup=means)
        else:
            OptimizedRD().fit(x, means, clusters=np.arange(3000) % 99 if how != "sharp" else None)


def test_an_estimated_bound_does_not_excuse_shocks_across_clusters():
    with pytest.warns(RDWarning, match="share their noise across clusters"):
        OptimizedRD().fit(X, Y, clusters=UNIT)


@pytest.mark.filterwarnings("ignore:One row accounts")
def test_a_short_table_may_be_noisier_near_the_cutoff():
    x = np.arange(-20, 20) + 0.5
    sd = 0.2 + np.exp(-abs(x) / 4)
    rng = np.random.default_rng(0)
    fits = [OptimizedRD(bound=0.01).fit(x, sd * rng.normal(size=40)) for _ in range(40)]
    ratios = [one.std_error_ / np.linalg.norm(one.weights_ * sd) for one in fits]
    assert np.mean(np.square(ratios)) > 0.75
