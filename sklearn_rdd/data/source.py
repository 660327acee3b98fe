"""The user's rows, read a column at a time so that unused columns may hold anything."""

from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Integers
from sklearn_rdd.data.columns import find_missing
from sklearn_rdd.data.containers import as_table, column_of, pandas_index, single_column
from sklearn_rdd.data.engine.source import EngineSource, is_lazy
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.parameters import check_choice
from sklearn_rdd.exceptions import warn


class Source:
    """The columns of `X`, and of any arrays beside it, each as a pandas Series.

    With `missing="drop"`, a column comes back with a stand-in for each missing value, and
    `is_missing` marks the rows to leave out. So every column that a fit uses must be read before
    its rows are chosen.
    """

    def __init__(self, X: Data, missing: str = "raise") -> None:
        check_choice(missing, "missing", ("raise", "drop"))
        self._drops_missing = missing == "drop"
        self._table = as_table(X)
        self.index = pandas_index(X)

        self.n_rows, n_columns = self._table.shape
        if n_columns == 0:
            raise ValueError(
                f"X has 0 feature(s) (shape={self._table.shape}) while a minimum of 1 is required."
            )
        if self.n_rows < 2:
            raise ValueError(f"X has {self.n_rows} sample(s); each arm needs at least one row.")

        names = getattr(self._table, "columns", range(n_columns))
        self.header = Header(tuple(names), self.n_rows)
        self.is_missing = np.zeros(self.n_rows, dtype=bool)

    def describe(self, position: int) -> str:
        """How a message refers to a column."""
        return f"Column {self.header.label(position)!r}"

    def holds_numbers(self, position: int) -> bool:
        """By its type alone, without converting a column that may hold anything."""
        if isinstance(self._table, nw.DataFrame):
            dtype = self._table.schema[self.header.names[position]]
            return bool(dtype.is_numeric() or dtype == nw.Boolean) and dtype != nw.Decimal
        if isinstance(self._table, pd.DataFrame):
            return self._table.dtypes.iloc[position].kind in "biuf"
        return self._table.dtype.kind in "biuf"

    def peek(self, position: int, step: int) -> list[Any]:
        """Evenly spaced values of a column that does not hold numbers, without converting it."""
        if isinstance(self._table, nw.DataFrame):
            column = self._table.get_column(self.header.names[position])
            return list(column.gather_every(step).to_list())
        if isinstance(self._table, pd.DataFrame):
            return self._table.iloc[::step, position].tolist()
        return self._table[::step, position].tolist()

    def stored_column(self, position: int, as_labels: bool = False) -> pd.Series:
        """A column with its missing values as they are."""
        return column_of(self._table, position, as_labels)

    def column(self, position: int, as_labels: bool = False) -> pd.Series:
        return self._filled(self.stored_column(position, as_labels), self.describe(position))

    def beside(self, values: Data, name: str, as_labels: bool = False) -> pd.Series:
        """A further column, such as `y`, with one value for each row."""
        column = single_column(values, name, as_labels)
        if len(column) != self.n_rows:
            raise ValueError(f"{name} has {len(column)} rows but X has {self.n_rows}.")

        index = pandas_index(values)
        if self.index is not None and index is not None and not index.equals(self.index):
            warn(f"The indexes of X and {name} differ; rows are matched by position.")
        return self._filled(column, name)

    def is_name(self, values: Data) -> bool:
        """Whether an argument that takes either refers to a column, and does not hold one."""
        return np.isscalar(values) or self.header.has(values)

    def named_or_beside(self, values: Data, name: str, as_labels: bool = False) -> pd.Series:
        """For an argument of a tool, such as `groups`, which may be a name or the values."""
        if self.is_name(values):
            return self.column(self.header.position(values, name), as_labels)
        return self.beside(values, name, as_labels)

    def select(self, positions: list[int], rows: Integers) -> Data:
        """Some columns and rows as they are, in a container that scikit-learn takes."""
        if isinstance(self._table, pd.DataFrame):
            return self._table.iloc[rows, positions]
        if not isinstance(self._table, nw.DataFrame):
            return self._table[:, positions][rows]

        names = [self.header.names[position] for position in positions]
        native = self._table.select(names)[rows].to_native()
        return native.to_pandas() if nw.dependencies.is_pyarrow_table(native) else native

    def _filled(self, column: pd.Series, name: str) -> pd.Series:
        """Mark the rows with a missing value, and give them the first value that is present."""
        if not self._drops_missing:
            return column
        is_missing = find_missing(column)
        if not is_missing.any():
            return column

        self.is_missing |= is_missing
        if self.is_missing.all():
            raise ValueError(
                f"{name} has {is_missing.sum()} missing value(s), which leaves no row complete."
            )
        first_present = is_missing.argmin()
        return column.iloc[np.where(is_missing, first_present, np.arange(self.n_rows))]


def header_of(X: Data) -> Header:
    """Without reading any rows of a lazy frame."""
    return EngineSource.of(X).header if is_lazy(X) else Source(X).header
