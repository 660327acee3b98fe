"""A lazy frame, and the little that differs between engines."""

from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.data.header import Header

_ENGINE_NAMES = {"duckdb": "DuckDB", "pyspark": "Spark", "pyspark[connect]": "Spark"}
# The name of the column on which a table of numbers is joined to the rows.
KEY = "cell"


@dataclass(frozen=True, eq=False)
class EngineSource:
    """Its columns go by position, so that no engine reads a user's name as a pattern or as SQL."""

    frame: nw.LazyFrame[Any]
    header: Header
    dtypes: tuple[Any, ...]
    # The sums by cell, if a scan of all the groups has found them already.
    scanned: pd.DataFrame | None = None

    @classmethod
    def of(cls, X: Data) -> "EngineSource":
        if isinstance(X, EngineSource):
            return X

        frame = nw.from_native(X)
        schema = frame.collect_schema()
        plain_names = [_plain_name(position) for position in range(len(schema))]
        if frame.implementation.is_spark_like():
            # To Spark, a dot in a name reaches into a struct.
            frame = nw.from_native(X.toDF(*plain_names))
        elif frame.implementation.is_duckdb():
            # To DuckDB, the name * means every column.
            places = [f"#{place} AS {name}" for place, name in enumerate(plain_names, start=1)]
            frame = nw.from_native(X.project(", ".join(places)))
        else:
            frame = frame.rename(dict(zip(schema.names(), plain_names, strict=True)))
        return cls(frame, Header(tuple(schema.names()), n_rows=0), tuple(schema.dtypes()))

    @property
    def engine(self) -> str:
        name = str(self.frame.implementation)
        return _ENGINE_NAMES.get(name, name.capitalize())

    def column(self, position: int) -> nw.Expr:
        return nw.col(_plain_name(position))

    def describe(self, position: int) -> str:
        return f"Column {self.header.label(position)!r}"

    def holds_labels(self, position: int) -> bool:
        return self.dtypes[position] in (nw.String, nw.Categorical, nw.Enum)

    def where(self, condition: nw.Expr) -> "EngineSource":
        return replace(self, frame=self.frame.filter(condition), scanned=None)

    def standard_deviation(self, position: int) -> float:
        values = self.column(position).cast(nw.Float64)
        finite = self.frame.select(values=values).filter(nw.col("values").is_finite())
        return float(self.collect(finite.select(nw.col("values").std())).iloc[0, 0])

    def collect(self, small: nw.LazyFrame[Any]) -> pd.DataFrame:
        """Run a query whose result is small. Every scan of the rows goes through here."""
        if not small.implementation.is_polars():
            return small.collect(backend="pandas").to_native()

        # The streaming engine's memory does not grow with the rows.
        table = small.collect(engine="streaming")
        return pd.DataFrame({column.name: column.to_list() for column in table.iter_columns()})

    def lookup_table(self, keys: Integers, columns: dict[str, Floats]) -> nw.LazyFrame[Any]:
        """A small table of numbers inside the same engine, to join to the rows on `KEY`."""
        implementation = self.frame.implementation
        native = self.frame.to_native()
        if implementation.is_duckdb():
            # A table must come from the relation's own connection, which only it can reach.
            lists = [f"unnest({keys.tolist()}::BIGINT[]) AS {KEY}"]
            for name, values in columns.items():
                texts = list(map(repr, values.tolist()))
                lists.append(f"unnest({texts}::DOUBLE[]) AS {name}")
            one_row = native.limit(0).aggregate("count(*)")
            return nw.from_native(one_row.project(", ".join(lists)))

        table = {KEY: keys.astype(np.int64), **columns}
        if implementation.is_polars():
            return nw.from_dict(table, backend="polars").lazy()
        if implementation.is_spark_like():
            rows = list(zip(*(values.tolist() for values in table.values()), strict=True))
            return nw.from_native(native.sparkSession.createDataFrame(rows, list(table)))
        return nw.from_dict(table, backend="pandas").lazy(implementation)


def is_lazy(X: Data) -> bool:
    if isinstance(X, np.ndarray | pd.DataFrame | pd.Series | list):
        return False
    if isinstance(X, EngineSource):
        return True
    return isinstance(nw.from_native(X, pass_through=True), nw.LazyFrame)


def _plain_name(position: int) -> str:
    return f"column_{position}"
