"""Fuzzy fits at several cutoffs, pooled into one ratio."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, OptimizedRD, RDWarning, effects_by_group

CUTOFFS = {0: 40, 1: 80, 2: 120}
WEIGHTS = {0: 3, 1: 0, 2: 1}
EFFECTS = np.array([1.0, 2.0, 4.0])
FIRST_STAGES = np.array([0.6, 0.45, 0.3])


def draw(seed, n_rows=1500, strength=1.0, shocks=0.0):
    """Take-up is confounded, and the outcome bends by its bound in the worst direction."""
    rng = np.random.default_rng(seed)
    group = np.arange(n_rows) % 3
    x = rng.uniform(-1, 1, n_rows)
    town = rng.integers(0, 60, n_rows)
    year = rng.integers(0, 40, n_rows)

    ability = rng.normal(size=n_rows)
    takeup = strength * FIRST_STAGES[group] * (x >= 0) + 0.3 * ability
    shared = rng.normal(size=60)[town] + rng.normal(size=40)[year]
    y = EFFECTS[group] * takeup + ability + 0.3 * rng.normal(size=n_rows)
    y += shocks * shared * (x >= 0) + 0.5 * x * np.abs(x)

    columns = {"group": group, "town": town, "year": year, "takeup": takeup, "y": y}
    size = x + 40 * (group + 1)
    return pd.DataFrame({"size": size, "age": rng.normal(size=n_rows), **columns})


def fuzzy(**parameters):
    sharp = OptimizedRD(**{"running": "size", "outcome": "y", "bound": 1} | parameters)
    return FuzzyRD(sharp, takeup="takeup", takeup_bound=0)


def by_cutoff(estimator, df, **arrays):
    return effects_by_group(estimator, df, groups="group", cutoffs=CUTOFFS, **arrays)


DF = draw(0, shocks=0.3)


@pytest.mark.parametrize(
    "parameters",
    [{}, {"clusters": "town"}, {"clusters": ["town", "year"]}, {"covariates": ["age"]}],
    ids=["rows", "one-way", "two-way", "covariates"],
)
def test_each_end_is_where_the_sharp_average_just_rejects(parameters):
    # A fixed bandwidth gives the sharp fits the very weights of the fuzzy ones.
    sharp = rdd.LocalLinearRD(running="size", bandwidth=0.9, bound=1, **parameters)
    estimator = FuzzyRD(sharp, takeup="takeup", takeup_bound=0.1)
    pooled = by_cutoff(estimator, DF, y=DF["y"]).average(WEIGHTS)

    for end in pooled.conf_int_:
        at_end = sharp.copy_with(bound=1 + 0.1 * abs(end))
        tested = by_cutoff(at_end, DF, y=DF["y"] - end * DF["takeup"]).average(WEIGHTS)
        assert tested.p_value_ == pytest.approx(0.05, rel=1e-4)


def cell_means():
    cells = DF.assign(size=np.floor(10 * DF["size"]) / 10 + 0.05).groupby(["group", "size"])
    return cells.agg(y=("y", "mean"), takeup=("takeup", "mean"), n=("y", "size")).reset_index()


KNOWN = {"noise_variance": 2.5, "takeup_variance": 0.09, "takeup_covariance": 0.45}


@pytest.mark.parametrize("n_known", range(4))
def test_a_pool_of_one_table_of_cells_is_its_own_fit(n_known):
    known = dict(list(KNOWN.items())[:n_known])
    effects = by_cutoff(fuzzy(sample_weight="n"), cell_means(), **known)
    pooled = effects.average({0: 1})

    assert pooled.conf_int_ == pytest.approx(effects.estimators_[0].conf_int_)
    assert ("worst correlation" in str(pooled)) == (n_known in (1, 2))


def test_a_known_covariance_adds_up_over_the_groups():
    cells = cell_means()
    pooled = by_cutoff(fuzzy(sample_weight="n"), cells, **KNOWN).average()
    gamma = pooled.reduced_form_.weights_

    for end in pooled.conf_int_:
        variance = (2.5 - 2 * end * 0.45 + end**2 * 0.09) * np.sum(gamma**2 / cells["n"])
        distance = abs(gamma @ (cells["y"] - end * cells["takeup"]))
        ratios = np.array([-distance, distance]) - pooled.reduced_form_.max_bias_
        assert np.diff(norm.cdf(ratios / np.sqrt(variance))) == pytest.approx(0.95)


def test_full_take_up_gives_the_sharp_average():
    rd = fuzzy()
    df = DF.assign(takeup=DF["size"] >= DF["group"].map(CUTOFFS))
    expected = by_cutoff(rd.estimator, df).average(WEIGHTS).conf_int_
    assert by_cutoff(rd, df).average(WEIGHTS).conf_int_ == pytest.approx(expected)


def test_it_is_shown_and_stored():
    effects = by_cutoff(fuzzy(), DF)
    pooled = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(effects)).average()))
    stages = effects.to_frame()[["reduced_form", "first_stage"]].mean()

    assert pooled.estimate_ == pytest.approx(stages["reduced_form"] / stages["first_stage"])
    assert pooled.to_frame()["conf_set"][0] == pooled.conf_set_ == [pooled.conf_int_]
    assert pooled.conf_set(0.5)[0][0] > pooled.conf_int_[0]
    assert "Pooled ratio: average of 3 effects" in str(pooled.summary())
    assert "nan" not in str(pooled.summary())
    assert "First stage" in rdd.results_table({"all": pooled}).make(type="tex")


def test_without_a_first_stage_the_set_is_unbounded():
    pooled = by_cutoff(fuzzy(), draw(0, strength=0)).average("precision")
    assert pooled.conf_int_ == (-np.inf, np.inf)
    assert "cannot be bounded" in str(pooled)


def test_first_stages_of_both_signs_draw_a_warning():
    effects = by_cutoff(
        fuzzy(), DF.assign(takeup=DF["takeup"].where(DF["group"] != 1, -DF["takeup"]))
    )
    with pytest.warns(RDWarning, match="first stages cancel"):
        effects.average()
    with warnings.catch_warnings(action="error"):
        effects.average(WEIGHTS)
