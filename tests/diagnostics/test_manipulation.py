import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD, manipulation_bounds
from sklearn_rdd.exceptions import NotApplicableError

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")

rng = np.random.default_rng(0)
N = 1500
DF = pd.DataFrame({"x": rng.uniform(-1, 1, N), "z": rng.uniform(-1, 1, N)})
DF["y"] = DF["x"] + (DF["x"] >= 0) + rng.exponential(size=N)
DF["school"], DF["ones"], DF["takeup"] = rng.integers(0, 200, N), 1, DF["x"] >= 0
NAMES = {"running": "x", "outcome": "y"}


@pytest.mark.parametrize(
    "rd",
    [
        OptimizedRD(**NAMES),
        OptimizedRD(**NAMES, bound=2, clusters="school", window=0.8, confidence_level=0.9),
        LocalLinearRD(**NAMES, bandwidth=0.5, bound=2),
    ],
    ids=range(3),
)
def test_no_sorting_is_the_plain_fit_and_more_is_wider(rd):
    table = manipulation_bounds(rd, DF, shares=[0, 0.1, 0.3])
    rd.fit(DF)
    assert table.loc[0].tolist() == pytest.approx([rd.estimate_, rd.estimate_, *rd.conf_int_])
    assert (np.sign(table.diff()[1:]) == [-1, 1, -1, 1]).all(axis=None)


@pytest.mark.parametrize("slope", [0, 30])
@pytest.mark.parametrize(("toward", "sd"), [("treated", 2), ("control", 1)])
def test_the_ends_are_the_means_of_a_truncated_normal(toward, sd, slope):
    x = np.repeat(np.linspace(-1, 1, 20), 400)
    noise = np.tile(norm.ppf((np.arange(400) + 0.5) / 400), 20)
    y = slope * x + np.where(x > 0, 1 + 2 * noise, noise) + 1e-6 * x**2
    table = manipulation_bounds(OptimizedRD(bound=1), x, y, shares=0.2, toward=toward)

    shift = sd * norm.pdf(norm.ppf(0.8)) / 0.8
    assert table.loc[0.2, ["lower", "upper"]].tolist() == pytest.approx(
        [1 - shift, 1 + shift], abs=0.005
    )


@pytest.mark.parametrize("share", [0.1, 0.6, 0.9])
def test_a_binary_outcome_has_the_bounds_of_horowitz_and_manski(share):
    y = DF["z"] > -0.5
    control, treated = OptimizedRD(bound=1).fit(DF["x"], y).levels_
    table = manipulation_bounds(OptimizedRD(bound=1), DF["x"], y, shares=share)

    expected = np.clip(np.array([treated - share, treated]) / (1 - share), 0, 1) - control
    assert table[["lower", "upper"]].iloc[0].tolist() == pytest.approx(expected)


def test_swapping_the_arms_or_the_units_mirrors_the_bounds():
    table = manipulation_bounds(OptimizedRD(), DF["x"], DF["y"], shares=0.1)
    mirrored = -table[["upper", "lower", "conf_high", "conf_low"]].to_numpy()

    below = OptimizedRD(treated="<")
    swapped = manipulation_bounds(below, DF["x"], DF["y"], shares=0.1, toward="control")
    np.testing.assert_allclose(swapped, mirrored, rtol=1e-3)
    rescaled = manipulation_bounds(OptimizedRD(), 10 * DF["x"], 7 - 100 * DF["y"], shares=0.1)
    np.testing.assert_allclose(rescaled / 100, mirrored, rtol=1e-3)


def test_missing_rows_are_as_if_absent():
    holed = DF.assign(y=DF["y"].mask(DF["z"] > 0.9))
    found = manipulation_bounds(OptimizedRD(**NAMES, missing="drop"), holed, shares=0.1)
    expected = manipulation_bounds(OptimizedRD(**NAMES), holed.dropna(), shares=0.1)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("rd", "name"),
    [
        (FuzzyRD(OptimizedRD(**NAMES), takeup="takeup"), "FuzzyRD"),
        (rdd.PartiallyLinearRD(**NAMES), "PartiallyLinearRD"),
        (OptimizedRD(**NAMES, covariates=["z"]), "covariates"),
        (OptimizedRD(**NAMES, sample_weight="ones"), "sample_weight"),
        (OptimizedRD(**NAMES, noise_variance="ones"), "noise_variance"),
        (OptimizedRD(**NAMES, derivative=1), "derivative=1"),
        (OptimizedRD(**NAMES, estimand="weighted"), "estimand='weighted'"),
        (OptimizedRD(**NAMES, smoothness=rdd.Convex()), "Convex"),
        (OptimizedRD(running=["x", "z"], outcome="y", cutoff=(0, 0)), "2 running variables"),
    ],
)
def test_refusals(rd, name):
    with pytest.raises(NotApplicableError, match=f"manipulation_bounds does not support {name}"):
        manipulation_bounds(rd, DF)


def test_too_few_values_to_judge_the_trimmed_mean():
    x = np.floor(2 * DF["x"]) + 0.5
    with pytest.raises(NotApplicableError, match="too few values"):
        manipulation_bounds(OptimizedRD(bound=1), x, DF["y"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shares": [5]}, "0.05 for 5%"),
        ({"shares": [1]}, "below 1"),
        ({"shares": []}, "empty"),
        ({"toward": "above"}, "toward must be"),
        ({"y": None}, "needs y"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        manipulation_bounds(OptimizedRD(), DF["x"], **{"y": DF["y"]} | arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_coverage_in_a_panel_whose_best_units_sorted():
    covers = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 2000)
        labels = pd.DataFrame({"unit": rng.integers(0, 60, 2000), "year": np.arange(2000) % 40})
        shocks = rng.uniform(-1, 1, 60)[labels["unit"]] + rng.uniform(-1, 1, 40)[labels["year"]]
        y = x + (x >= 0) * shocks / 2 + rng.uniform(-1, 1, 2000)
        y[(x >= 0) & (rng.random(2000) < 0.2)] = 4

        table = manipulation_bounds(OptimizedRD(), x, y, shares=[0, 0.2], clusters=labels)
        covers.append((table["conf_low"] <= 0) & (table["conf_high"] >= 0))

    plain, bounds = np.mean(covers, axis=0)
    print(f"coverage: plain {plain:.3f}, bounds {bounds:.3f}")
    assert bounds >= 0.93
    assert plain < 0.5
