import dask.dataframe as dd
import duckdb
import polars as pl
import pytest

from sklearn_rdd.data.engine.source import EngineSource

ENGINES = {
    "polars": lambda df: pl.from_pandas(df, nan_to_null=False).lazy(),
    "duckdb": lambda df: duckdb.connect().from_df(df),
    "dask": lambda df: dd.from_pandas(df, npartitions=2),
}


@pytest.fixture(params=ENGINES)
def lazy(request):
    """Turns a pandas frame into a lazy one of each engine."""
    return ENGINES[request.param]


@pytest.fixture
def scans(monkeypatch):
    """The number of rows that each query of an engine has brought back."""
    sizes, collect = [], EngineSource.collect

    def counted(source, frame):
        table = collect(source, frame)
        sizes.append(len(table))
        return table

    monkeypatch.setattr(EngineSource, "collect", counted)
    return sizes
