"""The change in a jump: its certificate, its error, its input and its refusals."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_rdd as rdd
from sklearn_rdd import LocalLinearRD, OptimizedRD, RDWarning, effect_change, effects_by_group
from sklearn_rdd.exceptions import NotApplicableError, collecting
from tests.independent import worst_function

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")

CHANGE = 0.3
NOISE = 0.2


def draw(seed=0, n=1200, kind="periods"):
    """The periods share a curved level, and differ by a line and a jump."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    by = (rng.random(n) < 0.4 + 0.2 * x).astype(float)
    if kind == "continuous":
        by = rng.exponential(size=n) + x
    elif kind == "ties":
        x = np.floor(8 * x) / 8

    mean = 2 * np.cos(4 * x) + (x >= 0) + by * (0.5 * x + CHANGE * (x >= 0))
    return pd.DataFrame({"x": x, "by": by, "mean": mean, "y": mean + NOISE * rng.normal(size=n)})


DF = draw()


def estimator(bound=2, **parameters):
    return OptimizedRD(running="x", outcome="y", bound=bound, **parameters)


def change(df=DF, by="by", rd=None, level_bound=32, **fit_params):
    return effect_change(rd or estimator(), df, by=by, level_bound=level_bound, **fit_params)


def numbers(result):
    return pytest.approx((result.estimate_, result.std_error_, result.max_bias_), rel=1e-6)


def assert_same(one, other):
    assert (one.estimate_, one.std_error_, one.max_bias_) == numbers(other)


@pytest.mark.parametrize("kind", ["periods", "continuous", "ties"])
@pytest.mark.parametrize("make", [OptimizedRD, LocalLinearRD])
def test_explicit_functions_attain_the_certificate(kind, make):
    df = draw(n=500, kind=kind)
    # So large a bound on the level makes its part of the bias count.
    result = change(df, rd=make(running="x", outcome="y", bound=2), level_bound=500)
    x, by, gamma = df["x"].to_numpy(), df["by"].to_numpy(), result.weights_
    centre = float(dict(result.summary().rows)["Level's bound"].split("= ")[-1])

    # Any lines in the level and in the change are estimated without bias.
    lines = 7 - 3 * x + (x >= 0) * (2 + x) + by * (4 + x + (x >= 0) * (CHANGE - 5 * x))
    assert gamma @ lines == pytest.approx(CHANGE, abs=1e-9)
    assert result.estimate_ == pytest.approx(gamma @ df["y"])

    level = 500 * worst_function(x, x >= 0, gamma, 2)
    slope = 2 * worst_function(x, x >= 0, gamma * (by - centre), 2)
    attained = float(gamma @ (level + (by - centre) * slope))
    # The summary gives the centre to four digits.
    assert 0.99 * result.max_bias_ <= attained <= 1.0001 * result.max_bias_


def test_a_shared_curve_cancels():
    apart = effects_by_group(estimator(bound=32), DF, groups="by").combine({1: 1, 0: -1})
    result = change()
    assert result.half_width_ < 0.65 * apart.half_width_
    assert abs(result.weights_ @ DF["mean"] - CHANGE) < 0.02 * result.std_error_


def test_known_noise_gives_the_exact_standard_error():
    weight = np.random.default_rng(1).integers(1, 5, len(DF))
    result = change(noise_variance=0.04, sample_weight=weight)
    assert result.std_error_ == pytest.approx(np.sqrt(0.04 * np.sum(result.weights_**2 / weight)))


def test_a_balanced_panel_agrees_with_the_fit_to_differences():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 1500)
    before = np.cos(4 * x) + 3 * rng.normal(size=1500)
    after = before + CHANGE * (x >= 0) + NOISE * rng.normal(size=1500)
    wide = LocalLinearRD(bound=2, bandwidth=0.4).fit(x, after - before)

    long = pd.DataFrame({"x": np.tile(x, 2), "y": np.r_[before, after]})
    long["by"], long["unit"] = np.divmod(np.arange(3000), 1500)
    rd = LocalLinearRD(running="x", outcome="y", clusters="unit", bound=2, bandwidth=0.4)
    result = change(long, rd=rd)
    assert result.estimate_ == pytest.approx(wide.estimate_)
    assert result.half_width_ == pytest.approx(wide.half_width_, rel=0.1)


def test_the_forms_of_by_agree():
    expected = change()
    is_later = DF["by"] == 1
    text = is_later.map({False: "old", True: "young"})
    ordered = pd.Categorical(np.where(is_later, "after", "before"), ["before", "after"])
    dates = pd.to_datetime(np.where(is_later, "2004-01-01", "1999-01-01"))
    for by in (is_later, is_later.astype("boolean"), text, ordered, dates, DF["by"] + 2000):
        assert_same(change(by=by), expected)

    assert_same(change(pl.from_pandas(DF)), expected)
    assert "from by = 'old' to 'young'" in change(by=text).summary().title

    # The column is no running variable, even if none is named.
    assert_same(change(DF[["by", "x", "y"]], rd=OptimizedRD(outcome="y", bound=2)), expected)
    pipeline = make_pipeline(FunctionTransformer(lambda df: df[["x", "y"]]), estimator())
    assert_same(effect_change(pipeline, DF, by="by", level_bound=32), expected)


def test_labels_that_sort_against_time_draw_a_warning():
    labels = DF["by"].map({0: "pre", 1: "post"})
    with pytest.warns(RDWarning, match="at 'pre' less that at 'post'"):
        assert change(by=labels).estimate_ == pytest.approx(-change().estimate_)


def test_the_advice_on_labels_keeps_missing_ones_missing():
    labels = DF["by"].map({0: "pre", 1: "post"}).mask(DF.index % 3 == 0)
    rd = estimator(missing="drop")
    with pytest.warns(RDWarning) as caught:
        backwards = change(by=labels, rd=rd)
    advice = str(caught[0].message).split("by=")[1].removesuffix(".")
    advised = eval(advice, {"pandas": pd, "column": labels})
    assert change(by=advised, rd=rd).estimate_ == pytest.approx(-backwards.estimate_)


def test_noise_that_runs_along_each_period_draws_a_warning():
    days = np.tile(np.arange(-400, 400) / 400, 2)
    noise = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=1600))
    df = pd.DataFrame({"x": days, "by": np.arange(1600) >= 800, "y": noise})
    with pytest.warns(RDWarning, match="Neighbouring rows share their noise"):
        change(df)


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_a_large_bound_on_a_short_table_spreads_the_weights():
    x = np.tile(np.arange(-12, 12) + 0.5, 2)
    df = pd.DataFrame({"x": x, "by": np.arange(48) >= 24})
    df["y"] = np.random.default_rng(0).normal(size=48)
    result = change(df, rd=estimator(bound=100))

    worst = 100 * worst_function(x, x >= 0, result.weights_ * (df["by"].to_numpy() - 0.5), 2)
    attained = result.weights_ @ ((df["by"] - 0.5) * worst)
    assert attained == pytest.approx(result.max_bias_, rel=0.01)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_by_scale_the_result(scale):
    df = draw(kind="continuous")
    plain = change(df, rd=estimator(None))
    scaled = change(df, scale * (df["by"] + 100), estimator(None))
    assert np.multiply(scaled.conf_int_, scale) == pytest.approx(plain.conf_int_, rel=1e-3)


def test_missing_rows_are_refused_or_dropped_and_counted():
    df = DF.assign(by=DF["by"].mask(DF.index % 10 == 0), y=DF["y"].mask(DF.index % 15 == 0))
    with pytest.raises(ValueError, match="by has 120 missing"):
        change(df.assign(y=DF["y"]))

    result = change(df, rd=estimator(missing="drop"))
    assert_same(result, change(df.dropna()))
    assert not result.weights_[df.isna().any(axis=1)].any()
    assert dict(result.summary().rows)["Rows dropped"].startswith("160 ")


def test_a_period_that_is_not_seen_near_the_cutoff_costs_width():
    df = DF[(DF["by"] == 0) | (DF["x"].abs() > 0.3)]
    result = change(df)
    assert result.max_bias_ > 3 * change().max_bias_
    assert abs(result.weights_ @ df["mean"] - CHANGE) < result.max_bias_


def test_it_goes_into_a_table():
    pytest.importorskip("maketables")
    result = change()
    table = rdd.results_table({"Change": result}, digits=3).make(type="tex")
    assert all(f"{number:.3f}" in table for number in (result.estimate_, *result.conf_int_))
    assert "from by = 0 to 1" in table
    assert result.to_frame()[["bound", "n_treated"]].values.tolist() == [[2, sum(DF["x"] >= 0)]]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        (None, "needs by"),
        (np.ones(len(DF)), "constant or is fixed"),
        (DF["x"] ** 2, "constant or is fixed"),
        (DF["by"] * (DF["x"] < 0), "In the treated arm"),
        (np.resize(["a", "b", "c"], len(DF)), "has 3 label"),
        ([0, 1], "by has 2 rows"),
    ],
)
def test_a_useless_by_is_an_error(by, message):
    with pytest.raises(ValueError, match=message):
        change(by=by)


@pytest.mark.parametrize(
    ("rd", "name"),
    [
        (rdd.FuzzyRD(estimator(), takeup="mean"), "FuzzyRD"),
        (estimator(derivative=1), "kinks"),
        (estimator(covariates=["mean"]), "covariates"),
        (estimator(estimand="weighted"), "weighted estimand"),
        (estimator(smoothness=rdd.TaylorRemainder()), "TaylorRemainder"),
        (estimator(variance="neighbors"), "neighbors"),
        (OptimizedRD(running=["x", "mean"], outcome="y"), "several running variables"),
    ],
)
def test_other_designs_are_refused_by_name(rd, name):
    with pytest.raises(NotApplicableError, match=name):
        change(rd=rd)


def test_a_moderator_agrees_with_rdhte():
    rdhte = pytest.importorskip("rdhte")
    df = draw(n=4000, kind="continuous")
    df["y"] -= 2 * np.cos(4 * df["x"])
    theirs = rdhte.rdhte(df["y"].values, df["x"].values, covs_hte=df["by"].values, h=0.5)

    # With one kernel, and a level that does not bend, the two differ only by the spline.
    ours = change(df, rd=LocalLinearRD(running="x", outcome="y", bound=0, bandwidth=0.5))
    assert ours.estimate_ == pytest.approx(theirs.coef.iloc[1], abs=0.5 * ours.std_error_)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("kind", ["continuous", "weights", "clusters", "two-way"])
def test_coverage_when_the_change_is_at_its_bound(kind):
    n_draws, n = 150, 1600
    covered = []
    for seed in range(n_draws):
        rng = np.random.default_rng([seed, 1])
        df = draw(seed, n, kind)
        df["y"] += df["by"] * df["x"] * df["x"].abs()
        ways = rng.integers(0, 60, (n, 2))

        n_ways = {"clusters": 1, "two-way": 2}.get(kind, 0)
        for way in ways.T[:n_ways]:
            df["y"] += NOISE * rng.normal(size=60)[way] * df["by"] * (df["x"] >= 0)

        fit_params = {"clusters": ways[:, :n_ways]} if n_ways else {}
        if kind == "weights":
            fit_params["sample_weight"] = rng.lognormal(0, 0.7, n)
        low, high = change(df, **fit_params).conf_int_
        covered.append(low <= CHANGE <= high)

    print(f"{kind}: {np.mean(covered):.1%}")
    assert np.mean(covered) >= 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / n_draws)


@pytest.mark.slow
def test_coverage_when_the_level_follows_the_logarithm_of_a_skewed_moderator():
    covered = []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        df = pd.DataFrame({"x": rng.uniform(-1, 1, 3000), "by": rng.lognormal(size=3000)})
        df["y"] = df["x"] + np.log(df["by"]) + (df["x"] >= 0) + 0.3 * rng.normal(size=3000)
        with collecting():
            covered.append(change(df, rd=estimator(None), level_bound=None).p_value_ > 0.05)
    assert np.mean(covered) >= 0.93
