import io
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD
from sklearn_rdd.datasets import make_fuzzy
from sklearn_rdd.refitting import workers
from tests import independent
from tests.designs import simple_data

x, y = simple_data()
METHODS = {"optimized": OptimizedRD(), "local": LocalLinearRD(), "plrd": rdd.PartiallyLinearRD()}


def tables(n_jobs):
    return [
        rdd.compare(METHODS, x, y, n_jobs=n_jobs),
        rdd.sensitivity(OptimizedRD(), x, y, bounds=[0, 1, 10], n_jobs=n_jobs),
        rdd.placebo(OptimizedRD(), x, {"a": y, "b": y[::-1]}, n_jobs=n_jobs),
    ]


def test_compare_gives_each_estimators_row_and_leaves_it_unfitted():
    pipeline = make_pipeline(FunctionTransformer(np.negative), OptimizedRD(bound=2))
    table = rdd.compare({"plain": OptimizedRD(bound=2), "piped": pipeline}, x, y)
    assert table.loc["plain"].tolist() == OptimizedRD(bound=2).fit(x, y).to_frame().iloc[0].tolist()
    assert table.loc["piped", "estimate"] == OptimizedRD(bound=2).fit(-x, y).estimate_
    assert not hasattr(pipeline[-1], "estimate_")


@pytest.mark.parametrize("kind", [OptimizedRD, LocalLinearRD])
def test_sensitivity_equals_separate_fits(kind):
    weight = 1 + (x > 0.2)
    table = rdd.sensitivity(kind(), x, y, bounds=[3, 0, 0.5], sample_weight=weight)
    fits = [kind(bound=b).fit(x, y, sample_weight=weight).to_frame() for b in (3, 0, 0.5)]
    pd.testing.assert_frame_equal(table, pd.concat(fits, ignore_index=True))


def test_default_bounds_surround_the_estimators_own():
    own = OptimizedRD().fit(x, y).bound_
    bounds = rdd.sensitivity(OptimizedRD(), x, y)["bound"]
    assert bounds[[0, 6, 12]].tolist() == pytest.approx([own / 8, own, 8 * own])
    with pytest.raises(ValueError, match="does not support PartiallyLinearRD"):
        rdd.sensitivity(rdd.PartiallyLinearRD(), x, y)


def test_two_jobs_give_the_same_tables():
    for serial, parallel in zip(tables(1), tables(2), strict=True):
        pd.testing.assert_frame_equal(serial, parallel, rtol=1e-12)


def test_a_dask_cluster_gives_the_same_tables():
    from dask.distributed import Client

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **options) as client, joblib.parallel_config("dask"):
        remote = tables(2)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    for serial, parallel in zip(tables(1), remote, strict=True):
        pd.testing.assert_frame_equal(serial, parallel, rtol=1e-12)


@pytest.mark.parametrize(
    ("is_terminal", "delay", "is_shown"), [(True, 0, True), (True, 600, False), (False, 0, False)]
)
def test_progress_is_for_long_sweeps_on_a_terminal(is_terminal, delay, is_shown, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: is_terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(workers, "_PROGRESS_DELAY", delay)
    rdd.sensitivity(OptimizedRD(), x, y, bounds=[1, 2])
    assert ("/2" in screen.getvalue()) == is_shown


def test_each_placebo_has_its_own_bound():
    outcomes = pd.DataFrame({"small": y, "large": 1000 * y})
    table = rdd.placebo(OptimizedRD(), x, outcomes)
    assert table.loc["large", "bound"] == pytest.approx(1000 * table.loc["small", "bound"])
    with pytest.warns(rdd.RDWarning, match="units of its own outcome"):
        pd.testing.assert_frame_equal(rdd.placebo(OptimizedRD(bound=1), x, outcomes), table)


def reaches(null, bounds, given=(x, y)):
    table = rdd.sensitivity(OptimizedRD(), *given, bounds=bounds)
    return ((table["conf_low"] <= null) & (null <= table["conf_high"])).tolist()


@pytest.mark.parametrize("own", [0, 2])
@pytest.mark.parametrize("null", [0, 0.7, 1.5])
def test_breakdown_bound_climbs_from_a_finding(null, own):
    found = rdd.breakdown_bound(OptimizedRD(bound=own), x, y, null=null)
    bounds = np.append(np.geomspace(own or found / 1000, 0.995 * found, 15), found)
    assert reaches(null, bounds) == [False] * 15 + [True]


def test_breakdown_bound_descends_to_a_finding():
    """A straight line misses this jump, so the interval holds 0 at a bound of 0 too."""
    given = x, y - x**2 - 0.5 * (x >= 0) + 3 * x**2 * (x >= 0)
    found = rdd.breakdown_bound(OptimizedRD(bound=1e5), *given)
    assert reaches(0, [0, found, *np.geomspace(1.002 * found, 1e5, 9)], given) == [
        True,
        False,
        *[True] * 9,
    ]
    assert rdd.breakdown_bound(OptimizedRD(bound=found / 2), *given) == pytest.approx(found, 0.003)


def test_breakdown_bound_at_its_limits():
    assert rdd.breakdown_bound(OptimizedRD(), x, y, null=1) == 0
    # With both arms at the cutoff itself, no curvature can explain the jump.
    tied = np.where(np.abs(x) < 0.1, 0, x)
    assert rdd.breakdown_bound(OptimizedRD(), tied, y, treatment=x >= 0) == np.inf


def test_sweeps_take_fuzzy_designs():
    data = make_fuzzy(random_state=0)
    fuzzy, given = FuzzyRD(takeup_bound=0.2), (data.X, data.y)
    table = rdd.compare({"sharp": OptimizedRD(), "fuzzy": fuzzy}, *given, takeup=data.takeup)
    assert table.loc["fuzzy", "conf_set"] == fuzzy.fit(*given, takeup=data.takeup).conf_set_
    found = rdd.breakdown_bound(fuzzy, *given, takeup=data.takeup, null=4)
    swept = rdd.sensitivity(fuzzy, *given, bounds=[0.99 * found, found], takeup=data.takeup)
    assert swept["takeup_bound"].tolist() == [0.2, 0.2]
    assert [any(a <= 4 <= b for a, b in pieces) for pieces in swept["conf_set"]] == [False, True]


def test_worst_case_bias_of_a_global_polynomial():
    def weights(degree):
        powers = np.vander(x, degree + 1, increasing=True)
        left, right = (np.linalg.pinv(powers * arm[:, None])[0] * arm for arm in (x < 0, x >= 0))
        return right - left

    attained = 3 * independent.attained_bias(x, x >= 0, weights(4), 2)
    assert attained <= rdd.worst_case_bias(x + 5, weights(4), bound=3, cutoff=5) <= 1.001 * attained
    assert rdd.worst_case_bias(x, weights(0), bound=3) == np.inf
    assert rdd.worst_case_bias(x, 0 * x, bound=3) == np.inf
    assert (
        rdd.worst_case_bias(x, weights(1), bound=3, smoothness=rdd.BoundedDerivative(3)) == np.inf
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_audit_accepts_weights_that_cancel_within_ties(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(-10, 10, 1500), rng.normal(size=(1500, 2))])
    X[0] = np.nan
    fit = OptimizedRD(bound=2, running=0, covariates="remainder", missing="drop")
    fit.fit(X, rng.normal(size=1500))
    assert rdd.worst_case_bias(X[:, 0], fit.weights_, bound=2) == pytest.approx(fit.max_bias_)
    with pytest.raises(ValueError, match="rows that carry weight, X has 1 missing"):
        rdd.worst_case_bias(X[:, 0], fit.weights_ + 1, bound=2)


def test_placebo_keeps_names_apart_and_noise_out():
    outcomes = pd.DataFrame(np.column_stack([y, 100 * y]), columns=["a", "a"])
    with pytest.warns(rdd.RDWarning, match="noise_variance is that of one outcome"):
        small, large = rdd.placebo(OptimizedRD(), x, outcomes, noise_variance=1)["std_error"]
    assert large == pytest.approx(100 * small)
    holed = {"whole": y, "holed": np.where(x > 0.9, np.nan, y)}
    with pytest.raises(ValueError, match="Outcome 'holed': y has .* missing"):
        rdd.placebo(OptimizedRD(), x, holed)
    whole, fewer = rdd.placebo(OptimizedRD(missing="drop"), x, holed)["n_treated"]
    assert whole - fewer == (x > 0.9).sum()
