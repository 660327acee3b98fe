from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression

from sklearn_rdd import CrossFitted, OptimizedRD, placebo
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.plots import ComparisonDisplay
from tests.designs import simple_data

x, _ = simple_data()
rng = np.random.default_rng(3)
ORDER = ["west", "east", "north"]
REGION = rng.choice(ORDER, len(x))
# Both jump at the cutoff, and each would hide the other's jump.
AGE = 5 * (x >= 0) + rng.normal(size=len(x))
PEOPLE = pd.DataFrame(
    {"x": x, "age": AGE, "tenure": AGE + rng.normal(0, 0.1, len(x)), "region": REGION}
)


def indicators(order):
    return {f"region_{label}": 1.0 * (label == REGION) for label in order}


@pytest.mark.parametrize(
    ("outcomes", "order"),
    [
        (PEOPLE[["region"]], sorted(ORDER)),
        ({"region": pd.Categorical(REGION, [*ORDER, "unused"])}, ORDER),
        (pl.DataFrame({"region": pl.Series(REGION, dtype=pl.Enum(ORDER))}), ORDER),
    ],
)
def test_labels_get_a_row_for_each_category(outcomes, order):
    display = ComparisonDisplay.from_placebos(OptimizedRD(), x, outcomes)
    pd.testing.assert_frame_equal(display.table, placebo(OptimizedRD(), x, indicators(order)))
    assert display.scale == pytest.approx(
        [share.std(ddof=1) for share in indicators(order).values()]
    )


def test_a_missing_label_is_a_missing_outcome():
    holed = PEOPLE.assign(region=PEOPLE["region"].mask(PEOPLE.index < 9))
    with pytest.raises(ValueError, match=r"region_east.* 9 missing"):
        placebo(OptimizedRD(running="x"), holed, ["region"])

    table = placebo(OptimizedRD(running="x", missing="drop"), holed, ["region"])
    assert table["estimate"].equals(
        placebo(OptimizedRD(running="x"), PEOPLE[9:], ["region"])["estimate"]
    )


def test_text_that_is_no_set_of_categories():
    with pytest.raises(ValueError, match="numbers stored as text"):
        placebo(OptimizedRD(), x, {"age": AGE.astype(str)})
    with pytest.raises(ValueError, match=f"{len(x)} categories"):
        placebo(OptimizedRD(), x, {"name": [f"person {i}" for i in range(len(x))]})


@pytest.mark.parametrize(
    "adjustment", [None, CrossFitted(LinearRegression())], ids=["balanced", "learned"]
)
@pytest.mark.parametrize("outcomes", [["age"], {"Age in months": 12 * AGE}], ids=["name", "values"])
def test_a_covariate_is_tested_without_covariates(outcomes, adjustment):
    df = PEOPLE[["x", "age", "tenure"]]
    table = placebo(OptimizedRD(covariates=["age", "tenure"], adjustment=adjustment), df, outcomes)
    pd.testing.assert_frame_equal(table, placebo(OptimizedRD(running="x"), df, outcomes))
    assert table["conf_low"].item() > 0


def test_other_placebos_keep_the_covariates():
    rd = OptimizedRD(running="x", covariates=["region"])
    table = placebo(rd, PEOPLE, {"Region": REGION, "age": AGE})
    assert table.loc["age", "estimate"] == rd.fit(PEOPLE, AGE).estimate_
    assert table.loc["Region_east", "estimate"] == OptimizedRD().fit(x, REGION == "east").estimate_


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_a_score_too_coarse_to_estimate_a_placebos_bound():
    coarse = np.floor(2 * x)
    with pytest.raises(NotApplicableError, match="Fit each placebo as y"):
        placebo(OptimizedRD(bound=1), coarse, {"age": AGE})


def test_adjusted_p_values_are_those_of_the_closed_bonferroni_test():
    noise = np.random.default_rng(4).normal(size=(len(x), 5))
    table = placebo(OptimizedRD(), x, noise + np.outer(x >= 0, [0.3, 0, 0.9, 0.5, 0]))
    p_values = table["p_value"].to_numpy()

    # A row is rejected only if every set of rows that holds it is.
    subsets = [list(rows) for size in range(1, 6) for rows in combinations(range(5), size)]
    expected = [
        max(min(1, len(rows) * p_values[rows].min()) for rows in subsets if row in rows)
        for row in range(5)
    ]
    assert table["adjusted_p_value"].tolist() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_the_size_of_the_joint_test():
    least = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        score = rng.uniform(-1, 1, 500)
        outcomes = score[:, None] + rng.normal(size=(500, 6)) + 0.5 * rng.normal(size=(500, 1))
        least.append(placebo(OptimizedRD(), score, outcomes)[["p_value", "adjusted_p_value"]].min())

    any_row, joint = np.mean(np.array(least) < 0.05, axis=0)
    print(f"rejected: by any row {any_row:.2f}, by the joint test {joint:.2f}")
    assert joint <= 0.08 < any_row
