import numpy as np
import pandas as pd
import pytest
import rdhonest

from sklearn_rdd import Concave, FuzzyRD, LocalLinearRD, OptimizedRD, PartiallyLinearRD
from sklearn_rdd.datasets import make_fuzzy, make_two_scores
from tests.designs import simple_data


def fit(data, estimator=None, **columns):
    fuzzy = FuzzyRD(estimator or OptimizedRD(bound=data.bound), takeup_bound=data.takeup_bound)
    return fuzzy.fit(data.X, data.y, takeup=data.takeup, **columns)


def test_matches_rdhonest_in_r():
    rcp = rdhonest.load_rcp()
    found = FuzzyRD(LocalLinearRD(bound=0.001, bandwidth=7), takeup_bound=0.002)
    found.fit(rcp["elig_year"], np.log(rcp["cn"]), takeup=rcp["retired"])
    assert found.estimate_ == pytest.approx(-0.14495716, abs=1e-8)
    assert found.first_stage_.estimate_ == pytest.approx(0.32086303, abs=1e-8)
    assert found.conf_set_ == [pytest.approx((-0.349591, 0.057041), abs=1e-6)]


@pytest.mark.parametrize(
    "sharp", [OptimizedRD(), OptimizedRD(smoothness=Concave()), LocalLinearRD(variance="local")]
)
def test_full_compliance_is_sharp(sharp):
    x, y = simple_data()
    found = FuzzyRD(sharp).fit(x, y, takeup=x >= 0)
    sharp.fit(x, y)
    assert (found.estimate_, *found.conf_int_) == pytest.approx((sharp.estimate_, *sharp.conf_int_))
    assert found.p_value_ == sharp.p_value_


def test_full_compliance_with_two_running_variables():
    data, sharp = make_two_scores(300, random_state=0), OptimizedRD(cutoff=(0, 0))
    found = FuzzyRD(sharp).fit(data.X, data.y, takeup=data.treatment)
    assert found.conf_int_ == pytest.approx(sharp.fit(data.X, data.y).conf_int_)


def test_the_ends_are_where_the_sharp_test_of_the_net_outcome_just_accepts():
    data, rng = make_fuzzy(random_state=0), np.random.default_rng(0)
    data.X = np.column_stack([data.X, data.y + rng.normal(size=2000) - 0.5 * data.treatment])
    columns = {"clusters": np.arange(2000) % 200, "sample_weight": rng.uniform(1, 2, 2000)}
    # Known weights: a fixed bandwidth, and one noise variance for both arms.
    shared = {"bandwidth": 0.6, "covariates": [1], "variance": "ols"}
    found = fit(data, LocalLinearRD(bound=1, **shared), **columns)
    for end in found.conf_int_:
        sharp = LocalLinearRD(bound=1 + 0.2 * abs(end), **shared)
        sharp.fit(data.X, data.y - end * data.takeup, **columns)
        assert abs(sharp.estimate_) == pytest.approx(sharp.half_width_)


def test_unbounded_sets_are_reported_as_such():
    data = make_fuzzy(first_stage=0, random_state=1)
    whole = fit(data)
    assert whole.conf_set_ == [whole.conf_int_] == [(-np.inf, np.inf)]
    assert "the whole line" in str(whole.summary())
    data.y += 2 * data.treatment
    rays = fit(data)
    assert np.isinf(rays.conf_set_).tolist() == [[True, False], [False, True]]
    assert rays.conf_int_ == (-np.inf, np.inf)
    for words in ("two rays", "First stage", "Reduced form", "cannot be bounded"):
        assert words in str(rays.summary())


def test_one_sided_compliance():
    data = make_fuzzy(20_000, random_state=0)
    data.y -= data.takeup * ~data.treatment
    data.takeup *= data.treatment
    found = FuzzyRD().fit(data.X, data.y, takeup=data.takeup)
    assert 0 < found.conf_int_[0] < 1 < found.conf_int_[1] < 2
    assert np.array_equal(found.first_stage_.weights_, found.reduced_form_.weights_)
    assert found.first_stage_.estimate_ == pytest.approx(found.first_stage_.weights_ @ data.takeup)


def test_take_up_that_never_varies():
    x, y = simple_data()
    found = FuzzyRD().fit(x, y, takeup=np.zeros(len(x)))
    assert found.conf_set_ == []
    assert "empty" in str(found.summary())


def test_refusals():
    x, y = simple_data()
    with pytest.raises(ValueError, match="must be an OptimizedRD or a LocalLinearRD"):
        FuzzyRD(PartiallyLinearRD()).fit(x, y, takeup=x > 0)
    with pytest.raises(ValueError, match="takeup has 600 missing"):
        FuzzyRD().fit(x, y, takeup=x * np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("first_stage", [0.6, 0.1, 0])
def test_coverage(first_stage):
    fits = [fit(make_fuzzy(first_stage=first_stage, random_state=seed)) for seed in range(1000)]
    coverage = np.mean([any(a <= 1 <= b for a, b in found.conf_set_) for found in fits])
    print(f"coverage {coverage:.3f}")
    assert coverage >= 0.935


def test_the_set_at_another_level_is_that_of_a_fit_at_that_level():
    data = make_fuzzy(random_state=0)
    usual, other = (fit(data, LocalLinearRD(bound=1, confidence_level=p)) for p in (0.95, 0.8))
    assert usual.conf_int() == usual.conf_int_
    assert usual.conf_int(0.8) == pytest.approx(other.conf_int_)
    assert usual.conf_set(0.8) == [usual.conf_int(0.8)]


def curved_takeup(rng, first_stage=0.3, n=6000):
    """Take-up bends far more than the outcome, and shares its noise. The effect is 0.2."""
    x, resistance = rng.uniform(-1, 1, n), rng.random(n)
    takeup = resistance < 0.3 + first_stage * (x >= 0) + 0.2 * np.sign(x) * np.sin(2.5 * x) ** 2
    return x, 0.2 * takeup + 4 * resistance + rng.normal(size=n), takeup


@pytest.mark.parametrize("kind", [OptimizedRD, LocalLinearRD])
def test_a_clear_first_stage_bounds_the_set_and_a_stronger_assumption_shortens_it(kind):
    x, y, takeup = curved_takeup(np.random.default_rng(0))
    assert kind(bound=2.5).fit(x, takeup).p_value_ < 0.05
    fits = [FuzzyRD(kind(bound=b), takeup_bound=2.5).fit(x, y, takeup=takeup) for b in (0, 1, 10)]
    lengths = [np.ptp(found.conf_int_) for found in fits]
    # Other weights have other residuals, so lengths that are all but equal may change places.
    assert (np.diff(np.log(lengths)) > -0.01).all()
    assert np.isfinite(lengths).all()


@pytest.mark.slow
@pytest.mark.parametrize("first_stage", [0.3, 0.12])
def test_coverage_when_take_up_is_curved(first_stage):
    covers = []
    for seed in range(300):
        x, y, takeup = curved_takeup(np.random.default_rng(seed), first_stage)
        found = FuzzyRD(OptimizedRD(bound=0.5), takeup_bound=2.5).fit(x, y, takeup=takeup)
        covers.append(any(a <= 0.2 <= b for a, b in found.conf_set_))
        if OptimizedRD(bound=2.5).fit(x, takeup).p_value_ < 0.05:
            assert np.isfinite(found.conf_int_).all()
    print(f"coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93


def test_cell_means_with_known_variances_give_the_set_of_their_rows():
    x, y, takeup = curved_takeup(np.random.default_rng(0), 0.5, 40_000)
    rows = pd.DataFrame({"x": np.floor(20 * x), "y": y, "d": 1.0 * takeup})
    by_value = rows.groupby("x")
    cells = by_value.mean().assign(
        n=by_value.size(),
        var_y=by_value["y"].var(),
        var_d=by_value["d"].var(),
        cov=by_value[["y", "d"]].cov().xs("y", level=1)["d"],
    )
    sharp = LocalLinearRD(running="x", outcome="y", bound=0.002, bandwidth=8)
    expected = FuzzyRD(sharp, takeup="d", takeup_bound=0.006).fit(rows).conf_int_

    sharp.set_params(sample_weight="n", noise_variance="var_y")
    rd = FuzzyRD(sharp, takeup="d", takeup_bound=0.006)
    for known in ({}, {"takeup_variance": "var_d"}):
        low, high = rd.set_params(**known).fit(cells.reset_index()).conf_int_
        assert low <= expected[0] < expected[1] <= high
        assert "allows for the worst" in str(rd.summary())
    rd.set_params(takeup_covariance="cov").fit(cells.reset_index())
    assert rd.conf_int_ == pytest.approx(expected, rel=1e-3)

    with pytest.raises(ValueError, match="correlation beyond"):
        rd.fit(cells.assign(cov=5).reset_index())
    with pytest.raises(ValueError, match="needs both"):
        rd.set_params(takeup_variance=None).fit(cells.reset_index())
