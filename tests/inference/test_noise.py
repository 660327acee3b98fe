"""Noise that is shared, copied, absent or unrelated to the sample weights."""

import numpy as np
import pandas as pd
import pytest

from sklearn_rdd import (
    FuzzyRD,
    LocalLinearRD,
    OptimizedRD,
    PartiallyLinearRD,
    RDWarning,
    sensitivity,
)
from sklearn_rdd.exceptions import collecting
from tests import noisy

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
x, y = noisy.units(np.random.default_rng(0))


def fuzzy(X, y, **given):
    above = np.asarray(X) >= 0
    takeup = above & (np.cos(1e4 * np.asarray(y)) > -0.95)
    return FuzzyRD(OptimizedRD(bound=1), takeup_bound=0).fit(X, y, takeup=takeup, **given)


FITS = {
    "optimized": OptimizedRD(bound=1).fit,
    "local variance": OptimizedRD(bound=1, variance="local").fit,
    "ols": OptimizedRD(bound=1, variance="ols").fit,
    "local linear": LocalLinearRD(bound=1).fit,
    "fuzzy": fuzzy,
    "sweep": lambda X, y, **given: sensitivity(OptimizedRD(), X, y, bounds=[1], **given),
    "partially linear": PartiallyLinearRD().fit,
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("score", [x, np.floor(10 * x) / 10], ids=["continuous", "coarse"])
def test_repeated_rows_draw_a_warning_whose_remedy_works(name, score):
    unit = np.repeat(np.arange(len(x)), 3)
    with pytest.warns(RDWarning) as caught:
        FITS[name](score[unit], y[unit])
    assert any("clusters" in str(one.message) for one in caught)
    if name not in ("sweep", "partially linear"):
        once = FITS[name](score, y, clusters=np.arange(len(x))).conf_int_
        repeated = FITS[name](score[unit], y[unit], clusters=unit).conf_int_
        assert repeated == pytest.approx(once, abs=0.06 * np.ptp(once))


def test_row_numbers_as_clusters_do_not_hide_copies():
    with pytest.warns(RDWarning, match="one row each"):
        OptimizedRD(bound=1).fit(x.repeat(2), y.repeat(2), clusters=np.arange(2000))
    with pytest.warns(RDWarning, match="in different clusters"):
        OptimizedRD(bound=1).fit(x.repeat(2), y.repeat(2), clusters=np.arange(2000) % 500)


def test_shared_noise_with_two_running_variables():
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(200), 4)
    X, y = rng.uniform(-1, 1, (200, 2))[unit], rng.normal(size=200)[unit] + rng.normal(size=800)
    estimator = OptimizedRD(estimand="weighted", bound=0.1)
    with pytest.warns(RDWarning, match="share their noise"):
        naive = estimator.fit(X, y, treatment=X[:, 0] > 0).std_error_
    assert estimator.fit(X, y, treatment=X[:, 0] > 0, clusters=unit).std_error_ > 1.3 * naive


@pytest.mark.parametrize("seed", range(3))
def test_serial_correlation(seed):
    parameters, days, y, _ = noisy.daily(np.random.default_rng(seed), rho=0.4)
    with pytest.warns(RDWarning, match="months for daily data"):
        OptimizedRD(**parameters).fit(days, y)


def test_a_departure_that_the_bound_covers_is_not_noise():
    rng = np.random.default_rng(0)
    score = rng.integers(-50, 50, 20_000)
    OptimizedRD(bound=1.2).fit(score, 0.3 * (-1.0) ** score + rng.normal(size=len(score)))


def test_cell_means_copied_onto_rows():
    months = np.floor(20 * x)
    with pytest.warns(RDWarning, match="count as sample_weight"):
        OptimizedRD().fit(months, pd.Series(y).groupby(months).transform("mean"))


def test_weights_are_tuned_to_the_noise_that_clusters_share():
    parameters, X, y, given = noisy.schools(np.random.default_rng(0))
    fit = OptimizedRD(**parameters).fit(X, y, **given)
    # Six pupils with one school's noise are as noisy as six independent rows of variance 6.
    assert fit.noise_variance_ == pytest.approx(np.full(len(y), 6), rel=0.4)


@pytest.mark.parametrize(
    "estimator", [OptimizedRD(bound=30, variance=v) for v in ("local", "neighbors")], ids=str
)
def test_a_standard_error_that_reflects_no_noise(estimator):
    events = (np.abs(x) > 0.6) & (y > 2)
    with pytest.warns(RDWarning) as caught:
        estimator.fit(x, 0.3 * x + events)
    assert any("standard error" in str(one.message) for one in caught)
    with pytest.warns(RDWarning, match="y has no noise"):
        FuzzyRD(estimator, takeup_bound=1).fit(x, events, takeup=y > 0.5)


@pytest.mark.parametrize("variance", ["auto", "neighbors", "local", "ols"])
@pytest.mark.parametrize("are_precisions", [False, True])
def test_standard_errors_under_either_kind_of_weight(variance, are_precisions):
    ratios = []
    for seed in range(40):
        parameters, X, y, given = noisy.weighted(
            np.random.default_rng(seed), are_precisions, variance
        )
        with collecting():
            fit = OptimizedRD(**parameters).fit(X, y, **given)
        variances = given["sample_weight"] ** -float(are_precisions)
        ratios.append(fit.std_error_**2 / (fit.weights_**2 @ variances))
    assert np.mean(ratios) == pytest.approx(1, abs=3 * np.std(ratios) / np.sqrt(40))
    assert ("read as precisions" in str(fit.summary())) == are_precisions


@pytest.mark.parametrize("scale", [1e-3, 1, 500])
def test_weights_that_are_not_counts_leave_one_observation_to_a_row(scale):
    weight = np.random.default_rng(1).integers(1, 5, len(x))
    for relative in (np.ones(len(x)), weight):
        fit = OptimizedRD(bound=1).fit(x, y, sample_weight=scale * relative)
        squares = fit.weights_**2
        assert fit.max_leverage_ == pytest.approx(squares.max() / squares.sum())
        assert fit.effective_n_[1] == pytest.approx(1 / squares[x >= 0].sum())


def test_counts_behind_means_are_observations():
    rng = np.random.default_rng(0)
    count = rng.integers(1, 100, len(x))
    fit = OptimizedRD(bound=1).fit(x, rng.normal(size=len(x)) / count**0.5, sample_weight=count)
    assert fit.effective_n_[1] == pytest.approx(1 / (fit.weights_**2 / count)[x >= 0].sum())


def test_an_arm_without_noise_has_no_leverage():
    fit = OptimizedRD(bound=5).fit(x, (x >= 0) & (y > 1))
    squares = fit.weights_[x >= 0] ** 2
    assert fit.max_leverage_ == pytest.approx(squares.max() / squares.sum())


def test_a_leverage_warning_names_the_row():
    heavy = int(np.abs(x - 0.01).argmin())
    weight = np.where(np.arange(len(x)) == heavy, 60.5, np.linspace(1, 2, len(x)))
    X = pd.Series(x, index=[f"p{i}" for i in range(len(x))])
    with pytest.warns(RDWarning, match=f"labelled 'p{heavy}' \\(position {heavy}\\).*capping"):
        OptimizedRD(bound=1).fit(X, y > 0, sample_weight=weight)
