"""The design is stated once: no tool may lose a role, whether it was named or given as an array."""

import inspect
import pickle
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_validate

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, OptimizedRD, RDWarning, plots
from sklearn_rdd.data.roles import PARAMETER_OF_ROLE, TAKEUP_ROLES

N = 900
rng = np.random.default_rng(0)
x, school = rng.uniform(-1, 1, N), rng.integers(0, 90, N)
# Each column is named after the role that it can fill.
DF = pd.DataFrame(
    {
        "x": x,
        "earlier": rng.normal(size=N) + np.sign(x) * rng.normal(size=90)[school],
        "half": np.arange(N) % 2,
        "takeup": rng.random(N) < 0.1 + 0.8 * (x >= 0),
        "treatment": x < 0,
        "sample_weight": rng.integers(1, 9, N),
        # Schools near each other in the score, so that they matter to the density too.
        "clusters": school // 2 * 2 + (x >= 0),
        "noise_variance": rng.uniform(1, 3, N),
        "takeup_variance": rng.uniform(0.1, 0.2, N),
        "takeup_covariance": 0.1,
    }
)
DF["y"] = 3 * np.sin(5 * x) + 2 * DF["takeup"]
DF["y"] += (4 * rng.normal(size=N) + DF["earlier"]) / np.sqrt(DF["sample_weight"])
ROLES = [role for role in PARAMETER_OF_ROLE if role != "y"]
# The roles that must come with these.
NEEDS = {
    "takeup_variance": ["takeup", "noise_variance"],
    "takeup_covariance": ["takeup", "noise_variance", "takeup_variance"],
}


def numbers(table):
    return table.select_dtypes("number").to_numpy(float)


def report_numbers(rd, df, **given):
    with mock.patch("sklearn_rdd.reporting.page.Section.draw"):
        tables = rdd.report(rd, df, placebos=["earlier"], **given).tables
    return np.concatenate([numbers(table).ravel() for table in tables.values()])


def rd_plot(rd, df, y=None, **given):
    accepted = {role: given[role] for role in given.keys() & {"clusters", "takeup"}}
    display = plots.RDDisplay.from_estimator(rd, df, y, intervals=True, **accepted)
    return [*display.bin_y, *display.bin_margin, *display.conf_int]


def without_y(given):
    return {role: values for role, values in given.items() if role != "y"}


# Each takes an estimator, a frame and the arguments of fit, and gives numbers.
TOOLS = {
    "sensitivity": lambda rd, df, **k: numbers(rdd.sensitivity(rd, df, bounds=[3], **k)),
    "breakdown_bound": lambda rd, df, **k: rdd.breakdown_bound(rd, df, null=1.2, **k),
    "curvature_lower_bound": rdd.curvature_lower_bound,
    "compare": lambda rd, df, **k: numbers(rdd.compare({"a": rd}, df, **k)),
    "placebo": lambda rd, df, **k: numbers(rdd.placebo(rd, df, "earlier", **without_y(k))),
    "placebo_cutoffs": lambda rd, df, **k: numbers(rdd.placebo_cutoffs(rd, df, cutoffs=[0.5], **k)),
    "donut": lambda rd, df, **k: numbers(rdd.donut(rd, df, radii=[0.05], **k)),
    "manipulation_bounds": lambda rd, df, **k: numbers(
        rdd.manipulation_bounds(rd, df, shares=[0.1], **k)
    ),
    "density_test": lambda rd, df, **k: numbers(
        rdd.density_test(rd, df, **without_y(k)).to_frame()
    ),
    "effects_by_group": lambda rd, df, **k: numbers(
        rdd.effects_by_group(rd, df, groups="half", **k).to_frame()
    ),
    "effect_change": lambda rd, df, **k: numbers(
        rdd.effect_change(rd, df, by="half", **k).to_frame()
    ),
    "effects_along_boundary": lambda rd, df, **k: numbers(
        rdd.effects_along_boundary(rd, df, points=[[0.0], [0.001]], **k).to_frame()
    ),
    "quantile_effects": lambda rd, df, **k: numbers(rdd.quantile_effects(rd, df, **k).to_frame()),
    "distribution_effects": lambda rd, df, **k: numbers(
        rdd.distribution_effects(rd, df, **k).to_frame()
    ),
    "report": report_numbers,
    "score": lambda rd, df, **k: rd.score(df, **k),
    "RDDisplay.from_estimator": rd_plot,
    "WeightsDisplay.from_estimator": lambda rd, df, **_: (
        plots.WeightsDisplay.from_estimator(rd, df).weights
    ),
    "SensitivityDisplay.from_estimator": lambda rd, df, **k: numbers(
        plots.SensitivityDisplay.from_estimator(rd, df, bounds=[3], **k).table
    ),
    "DensityDisplay.from_estimator": lambda rd, df, **k: [
        (display := plots.DensityDisplay.from_estimator(rd, df, **without_y(k))).p_value,
        *display.density,
    ],
    "ComparisonDisplay.from_estimators": lambda rd, df, **k: numbers(
        plots.ComparisonDisplay.from_estimators({"a": rd}, df, **k).table
    ),
    "ComparisonDisplay.from_placebos": lambda rd, df, **k: numbers(
        plots.ComparisonDisplay.from_placebos(rd, df, ["earlier"], **without_y(k)).table
    ),
}
NEED_A_FIT = {"score", "RDDisplay.from_estimator", "WeightsDisplay.from_estimator"}
DENSITY = {"density_test", "DensityDisplay.from_estimator"}
PLACEBOS = {"placebo", "ComparisonDisplay.from_placebos"}
OUTCOME_ALONE = {"placebo_cutoffs", "curvature_lower_bound"}
# For each role, the tools whose numbers need not depend on it.
INDIFFERENT = {
    "takeup": DENSITY | OUTCOME_ALONE,
    "treatment": {"curvature_lower_bound", "score"},
    "noise_variance": DENSITY | PLACEBOS,
    "takeup_variance": DENSITY | PLACEBOS | OUTCOME_ALONE,
    "takeup_covariance": DENSITY | PLACEBOS | OUTCOME_ALONE,
    # The density test takes the larger of the plain and the clustered error.
    "clusters": DENSITY,
}
# For each tool, the roles that it refuses by name.
REFUSED = {
    "curvature_lower_bound": {"clusters"},
    "quantile_effects": {*TAKEUP_ROLES, "sample_weight", "noise_variance"},
    "distribution_effects": {*TAKEUP_ROLES, "sample_weight", "noise_variance"},
}


def estimator(role=None, **names):
    own = {name: names.pop(name) for name in TAKEUP_ROLES if name in names}
    sharp = OptimizedRD(running="x", bound=rdd.PolynomialBound(), **names)
    return FuzzyRD(sharp, **own) if role in TAKEUP_ROLES or own else sharp


def test_every_tool_is_in_the_table():
    public = {name: getattr(rdd, name) for name in rdd.__all__}
    for name in plots.__all__:
        methods = inspect.getmembers(getattr(plots, name), inspect.ismethod)
        public |= {f"{name}.{key}": method for key, method in methods}
    functions = {name: one for name, one in public.items() if not inspect.isclass(one)}
    first = {name: next(iter(inspect.signature(one).parameters)) for name, one in functions.items()}
    tools = {name for name in functions if first[name] in ("estimator", "estimators")}
    assert tools == set(TOOLS) - {"score"}


def pair(tool, role):
    """A search over bounds makes dozens of fuzzy fits, which take seconds."""
    searches = tool in ("report", "breakdown_bound", "SensitivityDisplay.from_estimator")
    return pytest.param(tool, role, marks=[pytest.mark.slow] if searches and role in NEEDS else [])


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize(("tool", "role"), [pair(tool, role) for tool in TOOLS for role in ROLES])
def test_every_tool_uses_every_role_named_or_as_an_array(tool, role):
    run, others = TOOLS[tool], {other: other for other in NEEDS.get(role, [])}
    arrays = {name: DF[name] for name in ("y", role, *others)}
    from_arrays = estimator(role).fit(DF, **arrays)
    named = estimator(role, outcome="y", **{role: role}, **others).fit(DF)
    if tool == "score" and role in TAKEUP_ROLES:
        assert not hasattr(named, "score")
        return
    if tool == "manipulation_bounds" and role not in ("treatment", "clusters"):
        for fit in (from_arrays, named):
            with pytest.raises(ValueError, match="manipulation_bounds does not support"):
                run(fit, DF)
        return
    if tool == "effect_change" and role in TAKEUP_ROLES:
        with pytest.raises(ValueError, match="does not support FuzzyRD"):
            run(named, DF)
        return
    if role in REFUSED.get(tool, ()):
        name = "a fuzzy design" if role in TAKEUP_ROLES else role
        for fit in (from_arrays, named):
            with pytest.raises(ValueError, match=f"does not support {name}"):
                run(fit, DF)
        return

    expected = run(from_arrays if tool in NEED_A_FIT else estimator(role), DF, **arrays)
    np.testing.assert_array_equal(run(named, DF), expected)
    np.testing.assert_array_equal(run(from_arrays, DF), expected)

    if tool not in INDIFFERENT.get(role, ()):
        without = run(estimator(outcome="y", **others).fit(DF), DF)
        assert not np.array_equal(without, expected, equal_nan=True)


def standard_error(rd, df, *y, **given):
    return rdd.compare({"a": rd}, df, *y, **given)["std_error"].item()


def test_none_means_none():
    plain = estimator().fit(DF, DF["y"])
    named = estimator(outcome="y", clusters="clusters").fit(DF)
    for fit in (named, estimator().fit(DF, DF["y"], clusters=DF["clusters"])):
        assert standard_error(fit, DF, clusters=None) == plain.std_error_ != fit.std_error_
        unclustered = OptimizedRD(running="x", bound=fit.bound_).fit(DF, DF["y"])
        assert fit.score(DF, clusters=None) == unclustered.score(DF)


@pytest.mark.parametrize("role", ["clusters", "sample_weight", "treatment", "noise_variance"])
@pytest.mark.parametrize("rows", [slice(None, None, -1), slice(600)], ids=["reversed", "fewer"])
def test_other_rows_draw_a_warning_whose_advice_works(role, rows):
    fit, other = estimator().fit(DF, DF["y"], **{role: DF[role]}), DF[rows]
    with pytest.warns(RDWarning, match=f"fitted with {role}.*{role}=None"):
        found = standard_error(fit, other, other["y"])
    assert found == estimator().fit(other, other["y"]).std_error_

    with warnings.catch_warnings(record=True, action="always") as caught:
        standard_error(fit, other, other["y"], **{role: None})
        standard_error(fit, other, other["y"], **{role: other[role]})
    assert not [one for one in caught if "fitted with" in str(one.message)]
    with pytest.raises(ValueError, match="requires y"):
        standard_error(fit, other, **{role: None})


@pytest.mark.parametrize("keep", ["columns", "text", "index", "y"])
def test_tied_rows_that_changed_places_are_other_rows(keep):
    df = DF.assign(x=np.floor(10 * x), text=DF["half"].map({0: "a", 1: "b"}), one=1)
    first, second = (df.sort_values(["x", by]) for by in ("y", "earlier"))

    def X(table):
        columns = {"columns": list(df), "text": ["x", "text", "one"]}.get(keep, ["x"])
        return table[columns] if keep == "index" else table[columns].reset_index(drop=True)

    fit = estimator().fit(X(first), first["y"].to_numpy(), clusters=first["clusters"].to_numpy())
    y = second["y"].to_numpy() if keep == "y" else second["earlier"].to_numpy()
    with pytest.warns(RDWarning, match="fitted with clusters"):
        standard_error(fit, X(second), y)


@pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
def test_the_same_rows_may_gain_columns_or_change_library():
    df = DF.assign(x=np.floor(10 * x))
    y, clusters = df["y"].copy(), df["clusters"].to_numpy(copy=True)
    fit = estimator().fit(df, y, clusters=clusters)
    y[:], clusters[:] = 0, 0
    for same in (df.assign(new=1, earlier=0), pl.from_pandas(df), df.set_axis(df.index + 5)):
        assert standard_error(pickle.loads(pickle.dumps(fit)), same) == fit.std_error_
    assert plots.RDDisplay.from_estimator(fit, df.assign(new=1)).levels == fit.levels_


def test_another_table_on_the_same_grid_has_other_rows():
    cells = DF.assign(x=np.floor(10 * x)).groupby(["half", "x"])["y"].agg(["mean", "count"])
    first, second = (cells.loc[half].reset_index() for half in (0, 1))
    fit = OptimizedRD(running="x", bound=1).fit(first, first["mean"], sample_weight=first["count"])
    with pytest.warns(RDWarning, match="fitted with sample_weight"):
        standard_error(fit, second, second["mean"])
    with pytest.raises(ValueError, match="not those of the fit"):
        plots.RDDisplay.from_estimator(fit, second)


def test_an_array_is_stale_once_its_column_has_changed():
    fit = estimator().fit(DF, DF["y"], clusters=DF["clusters"])
    scaled = DF.assign(y=10 * DF["y"])
    assert standard_error(fit, scaled, scaled["y"]) == pytest.approx(10 * fit.std_error_)
    with pytest.raises(ValueError, match="requires y"), pytest.warns(RDWarning):
        standard_error(fit, scaled)


def test_a_fuzzy_fit_says_what_its_wrapped_fit_had():
    sharp = estimator().fit(DF, DF["y"], clusters=DF["clusters"])
    with pytest.warns(RDWarning, match="wrapped estimator was fitted with clusters"):
        FuzzyRD(sharp, takeup="takeup").fit(DF, DF["y"])


def test_a_known_noise_is_that_of_one_outcome_and_a_new_one_makes_a_plan():
    known = OptimizedRD(running="x", bound=2).fit(DF, DF["y"], noise_variance=4)
    assert standard_error(known, DF, DF["y"].to_numpy()) == known.std_error_
    with pytest.warns(RDWarning, match="fitted with noise_variance"):
        standard_error(known, DF, DF["earlier"])
    plan = rdd.sensitivity(clone(known).fit(DF, DF["y"]), DF, None, bounds=[2], noise_variance=4)
    assert plan["estimate"].isna().all()


@pytest.mark.parametrize("role", PARAMETER_OF_ROLE)
def test_a_role_is_a_name_or_an_array(role):
    parameter = PARAMETER_OF_ROLE[role]
    named = estimator(role, **{parameter: role})
    given = {"y": DF["y"], role: DF[role]}
    for call in (named.fit, lambda *a, **k: rdd.sensitivity(named, *a, **k)):
        with pytest.raises(ValueError, match=f"{role} is given twice.*{parameter}='{role}'"):
            call(DF, **given)
    with pytest.raises(ValueError, match=f"the parameter {parameter}='{role}'"):
        estimator(role).fit(DF, **given | {role: role})
    with pytest.raises(ValueError, match=f"{parameter} takes the names"):
        others = {other: other for other in NEEDS.get(role, [])}
        rd = estimator(role, **{parameter: DF[role]}, **others)
        rd.fit(DF, None if role == "y" else DF["y"])


@pytest.mark.parametrize("number", [1, 1.0])
def test_a_number_is_no_name_for_the_noise(number):
    with pytest.raises(ValueError, match="Give a number to fit"):
        estimator(outcome="y", noise_variance=number).fit(DF)


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_no_named_column_is_left_over():
    df = DF[["x", "earlier", "half", "takeup", "clusters", "y"]]
    sharp = OptimizedRD(running="x", covariates="remainder", outcome="y", clusters="clusters")
    fuzzy = FuzzyRD(sharp, takeup="takeup").fit(df)
    listed = clone(fuzzy).set_params(estimator__covariates=["earlier", "half"])
    assert list(fuzzy.reduced_form_.covariate_coef_.index) == ["earlier", "half"]

    # These set a role aside, or name further columns.
    for tool in (
        lambda rd: rdd.placebo_cutoffs(rd, df, cutoffs=[0.5]),
        lambda rd: rdd.sensitivity(rd, df, bounds=[2], clusters=None),
    ):
        pd.testing.assert_frame_equal(tool(fuzzy), tool(listed))
    for name, tool in {
        "half": lambda rd: rdd.placebo(rd, df, ["earlier"]),
        "earlier": lambda rd: rdd.effects_by_group(rd, df, groups="half").to_frame(),
    }.items():
        only = clone(listed).set_params(estimator__covariates=[name])
        pd.testing.assert_frame_equal(tool(fuzzy), tool(only))

    assert OptimizedRD(outcome="y").fit(DF[["y", "x"]]).estimate_ == (
        OptimizedRD().fit(x, DF["y"]).estimate_
    )


@pytest.mark.parametrize("is_named", [False, True])
def test_each_stage_of_a_fuzzy_fit_refits_its_own_outcome(is_named):
    if is_named:
        df = DF[["x", "y", "takeup"]]
        fit = FuzzyRD(OptimizedRD(outcome="y"), takeup="takeup").fit(df)
    else:
        df = DF[["x"]]
        fit = FuzzyRD().fit(df, DF["y"], takeup=DF["takeup"])
    for stage, outcome in ((fit.reduced_form_, "y"), (fit.first_stage_, "takeup")):
        assert standard_error(stage, df) == OptimizedRD().fit(x, DF[outcome]).std_error_


def test_names_need_no_metadata_routing():
    rd = OptimizedRD(running="x", outcome="y", clusters="clusters", treatment="treatment", bound=2)
    folds = KFold(2, shuffle=True, random_state=0)
    held_out = DF.iloc[next(folds.split(DF))[1]]
    fit = clone(rd).fit(held_out)
    scores = cross_validate(rd, DF, cv=folds, error_score="raise")["test_score"]
    assert scores[0] == -(fit.max_bias_**2 + fit.std_error_**2)


def test_the_density_test_sets_aside_a_fits_sampling_weights():
    fit = estimator(outcome="y", sample_weight="noise_variance")
    with pytest.warns(RDWarning, match="counts each row once"):
        found = rdd.density_test(fit, DF)
    assert found.p_value_ == rdd.density_test(fit, DF, sample_weight=None).p_value_
