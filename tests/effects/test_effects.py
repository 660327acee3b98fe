import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.stats import norm
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, OptimizedRD, effects_along_boundary, effects_by_group
from sklearn_rdd.plots import EffectsDisplay
from tests import independent

rng = np.random.default_rng(0)
DF = pd.DataFrame({"x": rng.uniform(-1, 1, 1500), "z": rng.uniform(-1, 1, 1500).round(1)})
DF["site"], DF["school"] = rng.choice(list("cab"), 1500), rng.integers(0, 150, 1500)
DF["takeup"] = rng.random(1500) < 0.1 + 0.8 * (DF["x"] >= 0)
DF["weight"], DF["age"] = rng.uniform(1, 2, 1500), rng.normal(size=1500)
DF["y"] = (DF["x"] >= 0) * (1 + rng.normal(size=150)[DF["school"]]) + rng.normal(size=1500)
DF["holed"] = DF["y"].mask(rng.random(1500) < 0.05)
LINE = {"running": "x", "bound": 1}
PLANE = {"running": ["x", "z"], "cutoff": (0, -2), "bound": 0.5}
POINTS = [(0, -0.5), (0, 0), (0, 0.5)]
SMALL = DF[:300]
ALL = {"sample_weight": "weight", "clusters": "school"}


def given(columns, df):
    return {name: df[column] for name, column in columns.items()}


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    ("estimator", "columns"),
    [
        (OptimizedRD(running="x", covariates=["age"], missing="drop"), ALL),
        (rdd.LocalLinearRD(missing="drop", bandwidth=0.5, **LINE), {"noise_variance": "weight"}),
        (rdd.PartiallyLinearRD(running="x", missing="drop"), {}),
        (FuzzyRD(OptimizedRD(missing="drop", **LINE)), {"takeup": "takeup"}),
        (make_pipeline(FunctionTransformer(), OptimizedRD(missing="drop", **LINE)), {}),
    ],
    ids=range(5),
)
def test_each_group_is_its_own_fit(estimator, columns, wrap):
    df = wrap(DF)
    table = effects_by_group(
        estimator, df, df["holed"], df["site"], **given(columns, df)
    ).to_frame()
    assert list(table.index) == ["a", "b", "c"]
    for label, own in DF.groupby("site"):
        fit = clone(estimator).fit(own, own["holed"], **given(columns, own))
        expected = (fit[-1] if hasattr(fit, "steps") else fit).to_frame().set_axis([label])
        pd.testing.assert_frame_equal(table.loc[[label]].rename_axis(None), expected)


def test_each_group_may_have_its_own_cutoff():
    shifts = {"a": 0, "b": 2, "c": 4}
    moved = DF["x"] + DF["site"].map(shifts)
    for estimator, columns in (OptimizedRD(), {}), (FuzzyRD(), {"takeup": DF["takeup"]}):
        found = effects_by_group(estimator, moved, DF["y"], DF["site"], cutoffs=shifts, **columns)
        expected = effects_by_group(estimator, DF["x"], DF["y"], DF["site"], **columns)
        assert found.to_frame()["estimate"].tolist() == pytest.approx(
            expected.to_frame()["estimate"].tolist(), rel=1e-5
        )
    with pytest.raises(ValueError, match="not available for FuzzyRD"):
        found.combine({"a": 1, "b": -1})
    with pytest.raises(ValueError, match="not available for FuzzyRD"):
        found.to_frame(simultaneous=True)


def test_independent_groups_add_in_the_textbook_way():
    effects = effects_by_group(OptimizedRD(**LINE), DF, DF["y"], DF["site"])
    table, found = effects.to_frame(), effects.combine({"a": 2, "c": -1})
    a, c = table.loc["a"], table.loc["c"]
    assert found.estimate_ == pytest.approx(2 * a["estimate"] - c["estimate"])
    assert found.estimate_ == pytest.approx(found.weights_ @ DF["y"])
    assert found.std_error_ == pytest.approx(np.hypot(2 * a["std_error"], c["std_error"]))
    assert found.max_bias_ == pytest.approx(2 * a["max_bias"] + c["max_bias"])
    assert list(found.to_frame()) == list(table)
    assert "2 × [a] -1 × [c]" in str(pickle.loads(pickle.dumps(found)).summary())
    precision = {k: 1 / (fit.weights_ @ fit.weights_) for k, fit in effects.estimators_.items()}
    assert effects.average("precision").conf_int_ == pytest.approx(
        effects.average(precision).conf_int_
    )
    known = effects_by_group(
        OptimizedRD(**LINE), DF, DF["y"], DF["site"], noise_variance=DF["y"] ** 2
    )
    precision = known.to_frame()["std_error"] ** -2
    assert known.average("precision").std_error_ == pytest.approx(precision.sum() ** -0.5)
    assert effects.average({"a": 5}).conf_int_ == pytest.approx((a["conf_low"], a["conf_high"]))
    # Šidák's critical value and p-value.
    band = effects.to_frame(simultaneous=True)
    critical = (band["half_width"] - band["max_bias"]) / band["std_error"]
    assert critical.tolist() == pytest.approx([norm.ppf((1 + 0.95 ** (1 / 3)) / 2)] * 3, abs=0.005)
    alone = 2 * norm.sf((table["estimate"].abs() - table["max_bias"]) / table["std_error"])
    assert band["p_value"].tolist() == pytest.approx(1 - (1 - alone) ** 3, abs=0.001)


def test_clusters_that_span_groups_are_added_before_squaring():
    """With each group a copy of the other, their difference has no noise at all."""
    twice, copy = pd.concat([DF, DF[::-1]]), np.repeat([0, 1], 1500)
    effects = effects_by_group(
        OptimizedRD(**LINE), twice, twice["y"], copy, clusters=twice["school"]
    )
    own = effects.estimators_[0].std_error_
    assert effects.combine({0: 1, 1: -1}).std_error_ < 1e-4 * own
    assert effects.average().std_error_ == pytest.approx(own, rel=1e-4)
    band = effects.to_frame(simultaneous=True).iloc[0]
    assert band["half_width"] - band["max_bias"] == pytest.approx(1.96 * own, rel=0.003)


def test_what_is_wrong_with_a_group_names_it():
    site = DF["site"].mask(DF["x"] > 0.99, "tiny")
    with pytest.raises(ValueError, match=r"Group 'tiny' \(\d+ rows\): All"):
        effects_by_group(OptimizedRD(**LINE), DF, DF["y"], site)
    with pytest.raises(ValueError, match=r"no entry for the groups \['b', 'c'\]"):
        effects_by_group(OptimizedRD(**LINE), DF, DF["y"], DF["site"], cutoffs={"a": 0})
    with pytest.raises(ValueError, match="y has 1499 rows"):
        effects_by_group(OptimizedRD(**LINE), DF, DF["y"][1:], DF["site"])
    site = site.replace("tiny", None)
    with pytest.raises(ValueError, match="groups has .* missing"):
        effects_by_group(OptimizedRD(**LINE), DF, DF["y"], site)
    effects = effects_by_group(OptimizedRD(missing="drop", **LINE), DF, DF["y"], site)
    assert f"{site.isna().sum()} rows with a missing group" in str(effects.average().summary())
    with pytest.raises(ValueError, match=r"\['d'\] are not among the labels"):
        effects.combine({"d": 1})


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_other_workers_give_the_same_tables_and_warnings(backend):
    def tables(n_jobs):
        with pytest.warns(rdd.RDWarning, match="Group 'b'.*effective clusters"):
            groups = effects_by_group(
                OptimizedRD(**LINE),
                DF,
                DF["y"],
                DF["site"],
                n_jobs=n_jobs,
                clusters=DF["school"] % 9,
            )
        points = effects_along_boundary(
            OptimizedRD(**PLANE), SMALL, SMALL["y"], POINTS, n_jobs=n_jobs
        )
        return pd.concat([groups.to_frame(True), points.to_frame(True)])

    with joblib.parallel_config(backend):
        pd.testing.assert_frame_equal(tables(2), tables(1))


@pytest.mark.filterwarnings("ignore:.*effective clusters")
@pytest.mark.parametrize(
    ("estimator", "columns"),
    [
        (OptimizedRD(missing="drop", **PLANE), {}),
        (OptimizedRD(missing="drop", covariates=["age"], **PLANE | {"bound": None}), ALL),
        (OptimizedRD(missing="drop", window=0.8, **PLANE), {}),
        pytest.param(
            FuzzyRD(OptimizedRD(missing="drop", **PLANE), takeup_bound=0.1),
            {"takeup": "takeup"},
            marks=pytest.mark.slow,
        ),
    ],
    ids=range(4),
)
def test_each_point_is_its_own_fit_with_the_estimators_arms(estimator, columns):
    pipeline, columns = make_pipeline(FunctionTransformer(), estimator), given(columns, SMALL)
    points = pd.DataFrame(POINTS, columns=["x", "z"])[["z", "x"]]
    effects = effects_along_boundary(pipeline, SMALL, SMALL["holed"], points, **columns)
    for label, point in enumerate(POINTS):
        found = effects.estimators_[label][-1]
        assert getattr(found, "estimator", found).cutoff == point
        fit = clone(found).fit(SMALL, SMALL["holed"], treatment=SMALL["x"] >= 0, **columns)
        assert found.conf_int_ == pytest.approx(fit.conf_int_, rel=1e-6)


def test_points_share_rows():
    effects = effects_along_boundary(
        OptimizedRD(**PLANE), SMALL, SMALL["y"], POINTS, noise_variance=2
    )
    found = effects.average()
    assert found.std_error_**2 == pytest.approx(2 * found.weights_ @ found.weights_)
    display = EffectsDisplay.from_effects(effects).plot_map()
    assert display.ax_.lines[-2].get_xydata()[:, 0] == pytest.approx([0, 0.5, 1])
    band = display.ax_.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == effects.to_frame(simultaneous=True)["conf_high"].max()
    with pytest.raises(ValueError, match="a column for each of"):
        effects_along_boundary(OptimizedRD(**PLANE), SMALL, SMALL["y"], [0, 0.5])


def covers(found):
    return abs(found.estimate_) <= found.half_width_


def band_covers(effects):
    band = effects.to_frame(simultaneous=True)
    return (band["estimate"].abs() <= band["half_width"]).all()


@pytest.mark.slow
def test_coverage_across_groups_at_the_worst_case():
    """There is no effect. The two groups have different cutoffs, and share clusters."""
    x, group = rng.uniform(-1, 1, 1200), np.arange(1200) % 2
    school, bent = np.arange(1200) // 6, np.zeros(1200)
    for own in (group == 0, group == 1):
        plan = OptimizedRD(bound=4).fit(x[own], None, noise_variance=1.25)
        bent[own] = 4 * independent.worst_function(x[own], x[own] >= 0, plan.weights_, 2)
        # Beyond the weights the function is free, and here carries on as it ended.
        for side in (-1, 1):
            inside, beyond = (own & (side * x > 0) for _ in range(2))
            inside[own] &= plan.weights_ != 0
            beyond &= ~inside
            last = np.flatnonzero(inside)[np.argsort(side * x[inside])[-2:]]
            bent[beyond] = np.polyval(np.polyfit(x[last], bent[last], 1), x[beyond])
    found = []
    for seed in range(1000):
        draw = np.random.default_rng(seed)
        noise = draw.normal(size=1200) + 0.5 * draw.normal(size=200)[school] * (x >= 0)
        alike, opposed = (
            effects_by_group(
                OptimizedRD(bound=4, tol=0.01),
                x + group,
                mean + noise,
                group,
                cutoffs={0: 0, 1: 1},
                clusters=school,
            )
            for mean in (bent, bent * (1 - 2 * group))
        )
        found.append(
            [covers(opposed.combine({0: 1, 1: -1})), covers(alike.average()), band_covers(alike)]
        )
    print("difference, average over cutoffs, band: coverage", np.mean(found, axis=0))
    assert np.mean(found, axis=0).min() >= 0.935


@pytest.mark.slow
def test_coverage_along_a_boundary_at_the_worst_case():
    places = np.array([(a, b) for a in (-0.9, -0.5, -0.1, 0.1, 0.5, 0.9) for b in (-1, 0, 1)])
    X, points = places.repeat(20, axis=0), np.array([(0, -0.5), (0, 0.5)])
    estimator, treated = OptimizedRD(bound=2), X[:, 0] > 0
    plan = effects_along_boundary(estimator, X, None, points, treatment=treated, noise_variance=1)
    totals, mean = plan.average().weights_.reshape(-1, 20).sum(axis=1), np.zeros(len(places))
    effects = np.zeros(2)
    for sign, arm in (-1, places[:, 0] < 0), (1, places[:, 0] > 0):
        nodes, functional = (
            np.vstack([places[arm], points]),
            np.append(totals[arm], [-sign / 2] * 2),
        )
        worst = 2 * independent.all_pairs_function(nodes, functional)
        mean[arm], effects = worst[:-2], effects + sign * worst[-2:]
    found = []
    for seed in range(1000):
        y = mean.repeat(20) + np.random.default_rng(seed).normal(size=len(X))
        fits = effects_along_boundary(estimator, X, y, points, treatment=treated)
        average, band = fits.average(), fits.to_frame(simultaneous=True)
        is_inside = (band["estimate"] - effects).abs() <= band["half_width"]
        found.append(
            [abs(average.estimate_ - effects.mean()) <= average.half_width_, is_inside.all()]
        )
    print("average along a boundary, band: coverage", np.mean(found, axis=0))
    assert np.mean(found, axis=0).min() >= 0.935


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_a_precision_weighted_average_covers_with_a_skewed_outcome():
    covers = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 1000)
        y = rng.exponential(size=1000) ** 2 * (1 + (x >= 0))
        effects = effects_by_group(OptimizedRD(bound=0.1), x, y, np.arange(1000) // 125)
        low, high = effects.average("precision").conf_int_
        covers.append(low <= 2 <= high)
    print(f"coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93
