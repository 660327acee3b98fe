"""A fit inside an engine, against the same fit in memory and against the actual rows."""

import pickle

import duckdb
import numpy as np
import polars as pl
import pytest
from sklearn.base import clone

import sklearn_rdd as rdd
from sklearn_rdd import BoundedDerivative, FuzzyRD, LocalLinearRD, OptimizedRD, TaylorRemainder
from tests import independent
from tests.events import make_events

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
DF = make_events()
EVENTS = pl.from_pandas(DF).lazy()
PROCESS = rdd.GaussianProcessBound()


def sharp(kind=OptimizedRD, **parameters):
    return kind(**{"running": "x", "outcome": "y"} | parameters)


EVERYTHING = FuzzyRD(
    sharp(clusters="user", covariates=["age"], sample_weight="weight", bound=PROCESS),
    takeup="takeup",
)
FITS = {
    "default": sharp(),
    "discrete": sharp(running="points", bound=PROCESS),
    "dates": sharp(running="day", cutoff="2020-03-01", window=np.timedelta64(300, "D")),
    "below": sharp(treated="<", window=0.5),
    "order 1": sharp(smoothness=BoundedDerivative(1)),
    "order 4": sharp(smoothness=BoundedDerivative(4)),
    "taylor": sharp(smoothness=TaylorRemainder(3)),
    "concave": sharp(running="points", smoothness=rdd.Concave(), bound=0.04),
    "kink": sharp(derivative=1, covariates=["age"]),
    "weights": sharp(sample_weight="weight"),
    "known noise": sharp(noise_variance="variance", sample_weight="weight"),
    "clusters": sharp(clusters="user", bound=PROCESS),
    "discrete covariates": sharp(running="points", covariates=["age", "weight"]),
    "local linear": sharp(LocalLinearRD, covariates=["age"]),
    "fuzzy": FuzzyRD(sharp(), takeup="takeup"),
    "everything": EVERYTHING,
}


@pytest.mark.parametrize("name", FITS)
def test_it_agrees_with_the_fit_in_memory_after_few_scans(name, scans):
    expected, found = (clone(FITS[name]).fit(X) for X in (DF, EVENTS))
    has_clusters = name in ("clusters", "everything")
    width = np.ptp(expected.conf_int_)
    assert np.ptp(found.conf_int_) == pytest.approx(width, rel=0.1 if has_clusters else 0.05)
    assert found.estimate_ == pytest.approx(expected.estimate_, abs=0.05 * width)
    assert len(scans) == (3 if has_clusters else 1)
    assert max(scans) < 1500
    counts = ["n_control", "n_treated"]
    assert found.to_frame()[counts].equals(expected.to_frame()[counts])


@pytest.mark.parametrize("name", ["dates", "known noise", "everything"])
def test_the_engines_agree(name, lazy):
    some = DF[:8000]
    expected = clone(FITS[name]).fit(pl.from_pandas(some).lazy())
    found = clone(FITS[name]).fit(lazy(some))
    assert found.conf_int_ == pytest.approx(expected.conf_int_, rel=1e-4)


def weights_by_row(fit, x, sample_weight):
    cells = fit.cells_.sort_values("low")
    cell = np.searchsorted(cells["low"], x, "right") - 1
    return (cells["weight"] / cells["total_weight"]).to_numpy()[cell] * sample_weight


@pytest.mark.parametrize("derivative", [0, 1])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_certificate_holds_for_the_rows(order, derivative):
    some, smoothness = DF[:20_000], BoundedDerivative(order)
    rd = sharp(smoothness=smoothness, bound=3, derivative=derivative, sample_weight="weight")
    fit = rd.fit(pl.from_pandas(some).lazy())
    x = some["x"].to_numpy()
    gamma = weights_by_row(fit, x, some["weight"].to_numpy())

    assert gamma @ some["y"] == pytest.approx(fit.estimate_)
    exact = rdd.worst_case_bias(x, gamma, bound=3, smoothness=smoothness, derivative=derivative)
    assert exact <= fit.max_bias_ <= 1.01 * exact
    if not derivative:
        assert 3 * independent.attained_bias(x, x >= 0, gamma, order) <= fit.max_bias_


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_taylor_certificate_holds_for_the_rows(order):
    fit = sharp(smoothness=TaylorRemainder(order), bound=3).fit(EVENTS)
    x = DF["x"].to_numpy()
    gamma = weights_by_row(fit, x, 1.0)
    exact = rdd.worst_case_bias(x, gamma, bound=3, smoothness=TaylorRemainder(order))
    assert exact <= fit.max_bias_ <= 1.02 * exact


@pytest.mark.parametrize("running", ["x", "points"])
def test_covariates_are_balanced_exactly(running):
    rd = sharp(running=running, covariates=["age"], bound=0.04)
    shifted = EVENTS.with_columns(y=pl.col("y") + 50 * pl.col("age"))
    plain, other = (clone(rd).fit(X) for X in (EVENTS, shifted))
    assert other.conf_int_ == pytest.approx(plain.conf_int_, rel=1e-5)
    assert other.covariate_coef_["age"] == pytest.approx(51, abs=0.05)


def test_a_stored_fit_has_cells_and_no_connection():
    connection = duckdb.connect()
    fit = sharp(clusters="user").fit(connection.from_df(DF))
    stored = pickle.dumps(fit)
    connection.close()

    assert b"duckdb" not in stored
    opened = pickle.loads(stored)
    assert opened.conf_int(0.9) == fit.conf_int(0.9)
    assert opened.cells_["weight"] @ opened.cells_["mean"] == pytest.approx(fit.estimate_)
    assert not hasattr(opened, "weights_")
    for words in ("summed in DuckDB", "could not be made", "5,000, of which"):
        assert words in " ".join(str(opened.summary()).split())


def test_a_plan_needs_no_outcome():
    rd = OptimizedRD(running="x", bound=2)
    expected, found = (clone(rd).fit(X, noise_variance=2).half_width_ for X in (DF, EVENTS))
    assert found == pytest.approx(expected, rel=2e-3)


def test_few_effective_clusters_are_refused_and_the_advice_works():
    rd = sharp(clusters="site", bound=9)
    with pytest.raises(ValueError, match="3.0 effective clusters, fewer than 20, is not available"):
        rd.fit(EVENTS)
    with pytest.warns(rdd.RDWarning, match="effective clusters"):
        assert rd.fit(EVENTS.filter(pl.col("x").abs() < 0.2).collect()).std_error_ > 0


def test_one_extreme_weight_draws_advice_that_works():
    nearest = pl.col("x").abs() == pl.col("x").abs().min()
    events = EVENTS.with_columns(weight=pl.when(nearest).then(1e4).otherwise("weight"))
    rd = sharp(sample_weight="weight", bound=9)
    with pytest.warns(rdd.RDWarning, match="One row accounts.*capping the weights"):
        rd.fit(events)
    assert rd.fit(events.with_columns(pl.col("weight").clip(0, 10))).max_leverage_ < 0.1
