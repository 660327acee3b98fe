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
