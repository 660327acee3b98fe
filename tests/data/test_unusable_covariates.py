"""Covariates that would move the estimand: proxies of the score, and interactions with the arm."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder
from sklearn.tree import DecisionTreeRegressor

from sklearn_rdd import CrossFitted, FuzzyRD, OptimizedRD, RDWarning

N = 1000
rng = np.random.default_rng(0)
x = rng.normal(0, 10, N)
age, female, part = rng.normal(40, 5, N), rng.integers(0, 2, N), rng.uniform(5, 50, N)
region = rng.choice(["north", "south", "west"], N)
y = (x >= 0) + 0.2 * age + rng.normal(size=N)
treated = x >= 0

ENCODED_TREE = make_pipeline(
    make_column_transformer(
        (
            OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1),
            lambda frame: list(frame.select_dtypes(exclude=["number", "bool"])),
        ),
        remainder="passthrough",
    ),
    DecisionTreeRegressor(min_samples_leaf=15),
)


def estimator(regressor=None, **parameters):
    adjustment = None if regressor is None else CrossFitted(regressor, cv=2)
    design = {"running": "x", "covariates": "remainder", "bound": 0.01}
    return OptimizedRD(adjustment=adjustment, **design | parameters)


def ignored(model, columns, score=x, **given):
    """The fit, and the covariates that its warnings say were ignored."""
    X = pd.DataFrame({"x": score, "age": age} | columns)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.fit(X, y, **given)
    words = "".join(str(each.message) for each in caught if "Ignored" in str(each.message))
    return fit, [name for name in X if repr(name) in words]


PROXIES = {
    "monotone": {"a": np.exp(x / 5)},
    "distance": {"a": np.abs(x)},
    "rounded": {"a": np.round(x / 4)},
    "jittered": {"a": x + rng.normal(0, 0.5, N)},
    "arm": {"a": treated},
    "text bins": {"a": np.array(list("qwertyui"))[np.digitize(x, [-9, -6, -3, -1, 2, 5, 8])]},
    "date": {"a": pd.Timestamp("2020-01-01") + pd.to_timedelta(x, "D")},
    "difference": {"a": part + x, "b": part},
    "ratio": {"a": part * np.exp(x / 100), "b": part},
    "minimum": {"a": x + female * part, "b": x + (1 - female) * part},
}


@pytest.mark.parametrize("columns", PROXIES.values(), ids=PROXIES)
def test_a_proxy_of_the_score_is_as_good_as_left_out(columns):
    fit, names = ignored(estimator(ENCODED_TREE), columns)
    assert names == list(columns)
    assert fit.conf_int_ == pytest.approx(ignored(estimator(ENCODED_TREE), {})[0].conf_int_)


def test_proxies_of_a_coarse_score_of_two_scores_and_in_a_fuzzy_fit():
    line = LinearRegression()
    coarse = np.floor(x / 6).clip(-3, 2)
    assert ignored(estimator(line), {"a": coarse**3}, coarse)[1] == ["a"]

    plane = estimator(line, running=["x", "w"], cutoff=(0, 25), bound=0)
    assert ignored(plane, {"w": part, "a": np.log(part)}, treatment=treated)[1] == ["a"]

    fuzzy = FuzzyRD(estimator(line), takeup_bound=0)
    assert ignored(fuzzy, {"a": x**3}, takeup=treated & (part > 10))[1] == ["a"]


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, pl.DataFrame])
def test_a_proxy_is_ignored_in_any_container(wrap):
    X = np.column_stack([x, age, x**3])
    model = estimator(LinearRegression(), running=0)
    with pytest.warns(RDWarning, match="give away the running variables"):
        found = model.fit(wrap(X), y).conf_int_
    assert found == pytest.approx(model.fit(X[:, :2], y).conf_int_)


@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_without_a_usable_covariate_the_fit_is_the_plain_one(regressor):
    fit, names = ignored(estimator(regressor, covariates=["a"]), {"a": treated * age})
    assert names == ["a"]
    assert fit.conf_int_ == pytest.approx(OptimizedRD(bound=0.01).fit(x, y).conf_int_)


def test_covariates_that_are_only_related_to_the_score_stay():
    model = estimator(ENCODED_TREE)
    related = {"a": x + rng.normal(0, 4, N), "b": x + rng.normal(0, 4, N), "region": region}
    assert ignored(model, related | {"name": [f"n{i}" for i in range(N)]})[1] == []

    day = np.floor(3 * x)
    assert ignored(model, {"weekday": day % 7, "label": (day % 7).astype(str)}, day)[1] == []

    village = rng.integers(0, 100, N)
    assert ignored(model, {"altitude": part[village]}, x[village], clusters=village)[1] == []


INTERACTIONS = {
    "treated": ({"a": treated * age}, ["a"]),
    "control": ({"a": np.where(treated, 7, age)}, ["a"]),
    "indicator": ({"a": treated * female}, ["a"]),
    "label": ({"a": np.where(treated & (female == 1), "course", "none")}, ["a"]),
    "level": (
        {"n": region == "north", "s": region == "south", "a": treated & (region == "north")},
        ["a"],
    ),
    "signed": ({"a": np.sign(x) * age}, ["age", "a"]),
    "stray": ({"a": np.where(x == x[~treated].max(), 900, treated * age)}, ["a"]),
    "stray indicator": ({"a": (treated * female == 1) | (x == x.min())}, ["a"]),
    "far controls": ({"a": (treated | (x < -12)) * age}, ["a"]),
    "jitter": ({"a": treated * age + 1e-3 * np.sin(np.arange(N))}, ["a"]),
}


@pytest.mark.parametrize("regressor", [None, ENCODED_TREE], ids=["balanced", "learned"])
@pytest.mark.parametrize(("columns", "expected"), INTERACTIONS.values(), ids=INTERACTIONS)
def test_an_interaction_with_the_arm_is_ignored_by_name(columns, expected, regressor):
    fit, names = ignored(estimator(regressor), columns | {"part": part})
    assert names == expected

    others = [name for name in ["age", *columns, "part"] if name not in expected]
    without, _ = ignored(estimator(regressor, covariates=others), columns | {"part": part})
    assert fit.estimate_ == pytest.approx(without.estimate_, abs=0.05 if regressor else 1e-9)


@pytest.mark.parametrize("regressor", [None, ENCODED_TREE], ids=["balanced", "learned"])
def test_categories_that_fall_in_one_arm_are_no_interactions(regressor):
    school = np.where(treated & (part < 14), 9, rng.integers(0, 9, N))
    one_hot = {f"school {level}": school == level for level in range(1, 10)}
    school_with_stray = np.where(x == x.min(), 9, school)
    with_stray = {f"school {level}": school_with_stray == level for level in range(1, 10)}
    rare = {"rare": treated & (np.arange(N) < 12), "far": x > 15}
    for columns in ({"school": school.astype(str)}, one_hot, with_stray, rare):
        assert ignored(estimator(regressor), columns)[1] == []


@pytest.mark.parametrize("score", [x, np.floor(x / 4) * 4 + 2], ids=["fine", "coarse"])
def test_terms_that_fade_out_at_the_cutoff_move_only_a_kink(score):
    terms = {"square": treated * score**2, "slope": treated * score * age}
    assert ignored(estimator(), terms, score)[1] == []
    assert ignored(estimator(derivative=1), terms, score)[1] == ["slope"]


def test_more_covariates_than_an_arm_has_villages_are_no_interactions():
    village = np.where(treated, np.arange(N) % 5, 5 + np.arange(N) % 60)
    traits = np.random.default_rng(1).normal(size=(6, 65))
    assert ignored(estimator(), dict(zip("abcdef", traits[:, village], strict=True)))[1] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("kind", ["copies", "parts", "interaction", "balanced interaction"])
def test_coverage_beside_unusable_covariates(kind):
    """The effect grows with age, and is 2 on average. The mean bends each way, within the bound."""
    regressor = None if kind == "balanced interaction" else DecisionTreeRegressor(max_depth=7)
    covers = []
    for seed in range(250):
        rng = np.random.default_rng(seed)
        mark, age = 100 * rng.beta(3, 3, 1000) - 50, rng.integers(8, 11, 1000)
        oral, is_treated = rng.normal(0, 5, 1000), mark >= 0
        columns = {
            "copies": {"grade": np.round(mark / 2), "rank": mark.argsort().argsort()},
            "parts": {"oral": oral, "written": mark - oral},
        }.get(kind, {"dose": is_treated * age})

        effect = 2 + 0.2 * (age - 9)
        outcome = is_treated * effect + 0.004 * mark * np.abs(mark) + age + rng.normal(0, 0.3, 1000)
        X = pd.DataFrame({"x": mark, "age": age} | columns)
        low, high = estimator(regressor).fit(X, outcome).conf_int_
        covers.append(low <= 2 <= high)
    print(f"coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93
