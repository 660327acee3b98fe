"""Coverage on cells, and the engines that are slow to start."""

import os
import shutil
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, OptimizedRD
from tests import noisy
from tests.events import make_events

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")]


def worst_case(rng, n, **roles):
    """The mean bends as far as a bound of 2 allows, and the noise grows towards the cutoff."""
    x, weight = rng.uniform(-1, 1, n), rng.lognormal(0, 0.8, n)
    df = pd.DataFrame({"x": x, "weight": weight, "age": rng.normal(size=n)})
    df["user"] = rng.integers(0, n // 5, n)
    df["y"] = (x >= 0) + x * abs(x) + df["age"] + (1.5 - abs(x)) * rng.normal(size=n)
    if "clusters" in roles:
        df["y"] += np.sign(x) * rng.normal(size=n // 5)[df["user"]]
    return df, {"bound": 2, **roles}


def panel(rng):
    parameters, x, y, given = noisy.panel(rng)
    return pd.DataFrame({"x": x, "y": y, "unit": given["clusters"]}), {
        "clusters": "unit",
        **parameters,
    }


DESIGNS = {
    "300 rows": lambda rng: worst_case(rng, 300),
    "5,000 rows": lambda rng: worst_case(rng, 5000),
    "weights and covariates": lambda rng: worst_case(
        rng, 1000, sample_weight="weight", covariates=["age"]
    ),
    "clusters": lambda rng: worst_case(rng, 1000, clusters="user"),
    "panel": panel,
}


@pytest.mark.parametrize("design", DESIGNS)
def test_coverage(design):
    covers = []
    for seed in range(500):
        df, parameters = DESIGNS[design](np.random.default_rng(seed))
        fit = OptimizedRD(running="x", outcome="y", **parameters).fit(pl.from_pandas(df).lazy())
        covers.append(abs(fit.estimate_ - 1) <= fit.half_width_)
    print(f"{design}: coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93


DF = make_events(20_000).rename(columns={"age": "a.b `c`"})
DF.loc[::1000, "y"] = np.nan
DESIGN = {"outcome": "y", "missing": "drop"}
FITS = [
    OptimizedRD(running="day", cutoff="2020-03-01", **DESIGN),
    FuzzyRD(
        OptimizedRD(
            running="x", clusters="user", covariates=["a.b `c`"], sample_weight="weight", **DESIGN
        ),
        takeup="takeup",
    ),
]


def assert_as_in_polars(frame):
    events = pl.from_pandas(DF).lazy()
    for tool in (
        *(lambda X, rd=rd: clone(rd).fit(X).conf_int_ for rd in FITS),
        lambda X: rdd.effects_by_group(FITS[0], X, groups="site").average().conf_int_,
        lambda X: rdd.density_test(OptimizedRD(running="x", clusters="user"), X).conf_int_,
        lambda X: rdd.donut(FITS[0], X, radii=[3])["estimate"].item(),
    ):
        assert tool(frame) == pytest.approx(tool(events), rel=1e-4)
    with pytest.raises(ValueError, match="'y' has 20 missing"):
        OptimizedRD(running="x", outcome="y").fit(frame)


def optional(module):
    """CI has every engine."""
    return __import__(module) if os.environ.get("CI") else pytest.importorskip(module)


def test_dasks_distributed_scheduler():
    import dask.dataframe as dd
    from dask.distributed import Client

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **options):
        assert_as_in_polars(dd.from_pandas(DF, npartitions=3))


def test_ibis(tmp_path):
    DF.to_parquet(tmp_path / "events.parquet")
    assert_as_in_polars(optional("ibis").duckdb.connect().read_parquet(tmp_path / "events.parquet"))


def test_spark(monkeypatch, tmp_path):
    optional("pyspark")
    if shutil.which("java") is None and not os.environ.get("CI"):
        pytest.skip("Spark needs a Java runtime.")
    from pyspark.sql import SparkSession

    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    monkeypatch.chdir(tmp_path)
    DF.astype({"day": "datetime64[us]"}).to_parquet("events.parquet")
    options = {"spark.ui.enabled": "false", "spark.sql.shuffle.partitions": "2"}
    session = SparkSession.builder.master("local[2]").config(map=options).getOrCreate()
    try:
        assert_as_in_polars(session.read.parquet(str(tmp_path / "events.parquet")))
    finally:
        session.stop()
