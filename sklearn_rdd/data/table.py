"""Columns out of arrays, lists, series and data frames, each as a pandas Series."""

from numbers import Integral
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rdd._typing import Data, Integers
from sklearn_rdd.data.columns import find_missing
from sklearn_rdd.data.parameters import check_choice
from sklearn_rdd.exceptions import warn


class Table:
    """The columns of `X`, converted one at a time so that unused ones may hold anything.

    With `missing="drop"`, a column comes back with a stand-in for each missing value, and
    `is_missing` marks the rows to leave out. So every column that a fit uses must be read before
    its rows are chosen.
    """

    def __init__(self, X: Data, missing: str = "raise") -> None:
        check_choice(missing, "missing", ("raise", "drop"))
        self._drops_missing = missing == "drop"
        is_indexed, X = isinstance(X, pd.Series | pd.DataFrame), _from_arrow(X)
        if isinstance(X, pd.Series) or nw.dependencies.is_polars_series(X):
            X = X.to_frame()
        self.index = X.index if is_indexed else None
        if isinstance(X, pd.DataFrame):
            self._data: Any = X
        elif isinstance(X, np.ndarray):
            self._data = _as_matrix(X)
        elif sparse.issparse(X):
            self._data = sparse.csc_array(X)
        else:
            self._data = nw.from_native(X, pass_through=True)
            if isinstance(self._data, nw.LazyFrame):
                raise ValueError("X is a lazy frame; collect it first.")
            if not isinstance(self._data, nw.DataFrame):
                self._data = _as_matrix(X)
        self.n_rows, self.n_columns = self._data.shape
        self.names: list[Any] = list(getattr(self._data, "columns", range(self.n_columns)))
        if self.n_columns == 0:
            raise ValueError(
                f"X has 0 feature(s) (shape={self._data.shape}) while a minimum of 1 is required."
            )
        if self.n_rows < 2:
            raise ValueError(f"X has {self.n_rows} sample(s); each arm needs at least one row.")
        self.is_missing = np.zeros(self.n_rows, dtype=bool)

    def label(self, position: int) -> str:
        name = self.names[position]
        if isinstance(name, str) and name:
            return name
        return "x" if self.n_columns == 1 else f"x{position}"

    def positions(self, keys: Any, parameter: str) -> list[int]:
        """The positions of one column or several, each given by name or position."""
        is_several = pd.api.types.is_list_like(keys)
        listed = list(keys) if is_several else [keys]
        is_column = len(listed) == self.n_rows > self.n_columns
        if is_column or any(np.ndim(key) or hasattr(key, "to_numpy") for key in listed):
            raise ValueError(
                f"{parameter} takes the names or positions of columns of X, and got a column's "
                f"values. Put that column in X, and give its name, as in {parameter}=['age']."
            )
        positions = [self._position(key, parameter) for key in listed]
        if len(set(positions)) < len(positions):
            raise ValueError(f"{parameter} lists a column twice: {keys!r}.")
        return positions

    def _position(self, key: Any, parameter: str) -> int:
        is_number = isinstance(key, Integral) and not isinstance(key, bool)
        is_label = (is_number or isinstance(key, str)) and self.names.count(key) == 1
        if is_number and -self.n_columns <= key < self.n_columns:
            position = int(key) % self.n_columns
            if is_label and self.names.index(key) != position:
                warn(
                    f"{parameter} holds {key}, which is read as a position: the column labelled "
                    f"{self.names[position]!r}, not the one labelled {key}. To go by label, use "
                    f"X.rename(columns=str) and give '{key}'."
                )
            return position
        if is_label:
            return self.names.index(key)
        raise ValueError(
            f"{parameter} holds {key!r}, which is not the name or position of exactly "
            f"one column of X. The columns are {self.names[:30]}."
        )

    def column(self, position: int) -> pd.Series:
        if isinstance(self._data, pd.DataFrame):
            values = self._data.iloc[:, position]
        elif isinstance(self._data, nw.DataFrame):
            values = self._data.get_column(self.names[position])
        elif sparse.issparse(self._data):
            values = self._data[:, [position]].toarray()[:, 0]
        else:
            values = self._data[:, position]
        return self._filled(_to_series(values), f"Column {self.label(position)!r}")

    def select(self, positions: list[int], rows: Integers) -> Data:
        """Some columns and rows as they are, in a container that scikit-learn takes."""
        if isinstance(self._data, pd.DataFrame):
            return self._data.iloc[rows, positions]
        if not isinstance(self._data, nw.DataFrame):
            return self._data[:, positions][rows]
        native = self._data.select([self.names[j] for j in positions])[rows].to_native()
        return native.to_pandas() if nw.dependencies.is_pyarrow_table(native) else native

    def beside(self, values: Data, name: str) -> pd.Series:
        """A further column, such as `y`, with one value for each row of the table."""
        other = _one_column(_from_arrow(values), name)
        if len(other) != self.n_rows:
            raise ValueError(f"{name} has {len(other)} rows but X has {self.n_rows}.")
        is_indexed = self.index is not None and isinstance(values, pd.Series | pd.DataFrame)
        if is_indexed and not values.index.equals(self.index):
            warn(f"The indexes of X and {name} differ; rows are matched by position.")
        return self._filled(other, name)

    def _filled(self, column: pd.Series, name: str) -> pd.Series:
        if not self._drops_missing or not (is_missing := find_missing(column)).any():
            return column
        self.is_missing |= is_missing
        if self.is_missing.all():
            raise ValueError(
                f"{name} has {is_missing.sum()} missing value(s), which leaves no row complete."
            )
        return column.iloc[np.where(is_missing, is_missing.argmin(), np.arange(self.n_rows))]

    def require_columns(self, fitted: Any, estimator: str) -> None:
        if self.n_columns != len(fitted := list(fitted)):
            raise ValueError(
                f"X has {self.n_columns} features, but {estimator} is expecting {len(fitted)} "
                "features as input."
            )
        if fitted != self.names and all(isinstance(name, str) for name in fitted + self.names):
            raise ValueError(f"X has the columns {self.names}, but fit saw {fitted}.")


def _one_column(values: Data, name: str) -> pd.Series:
    if isinstance(values, str) or np.isscalar(values):
        raise ValueError(f"{name} needs one value per row, such as a column; got {values!r}.")
    if isinstance(values, list) and values and isinstance(values[0], tuple):
        return pd.Series(values)
    if isinstance(values, pd.Series | np.ndarray) and values.ndim == 1:
        return _to_series(values)
    values = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(values, nw.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _to_series(values)
    values = values.to_native() if isinstance(values, nw.DataFrame) else values
    table = Table(values)
    if table.n_columns != 1:
        raise ValueError(f"{name} must be a single column; got {table.n_columns} columns.")
    return table.column(0)


def _as_array(values: Data) -> NDArray[Any]:
    array = np.asanyarray(values)
    # NumPy turns a list that mixes numbers and text into text throughout.
    is_coerced = array.dtype.kind == "U" and not isinstance(values, np.ndarray)
    return np.array(values, dtype=object) if is_coerced else array


def _as_matrix(X: Data) -> NDArray[Any]:
    array = np.asarray(X) if isinstance(X, np.matrix) else _as_array(X)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"X must be a column or a table of columns; got {type(X).__name__} "
            f"with {array.ndim} dimensions."
        )
    return array[:, None] if array.ndim == 1 else array


def _to_series(values: Data) -> pd.Series:
    if isinstance(values, nw.Series):
        return _from_narwhals(values)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        series = values if isinstance(values, pd.Series) else pd.Series(values)
        if isinstance(series.dtype, pd.ArrowDtype):
            return _from_arrow(series.array.__arrow_array__()).rename(series.name)
        return series
    array = _as_array(values)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return pd.Series(array, copy=False)


def _from_narwhals(values: Any) -> pd.Series:
    if isinstance(native := _from_arrow(values.to_native()), pd.Series):
        return native
    series = pd.Series(values.to_numpy(), name=values.name or None, copy=False)
    if values.dtype in (nw.Categorical, nw.Enum):
        return series.astype("category")
    zone = getattr(values.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _from_arrow(values: Data) -> Data:
    """An Arrow column converts itself, which keeps its time zone and its categories."""
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(values, arrow.RecordBatch):
        return arrow.Table.from_batches([values])
    is_column = arrow and isinstance(values, arrow.Array | arrow.ChunkedArray)
    return values.to_pandas(date_as_object=False) if is_column else values


def column_name(column: Any) -> str | None:
    names = [getattr(column, "name", None), *list(getattr(column, "columns", []))[:1]]
    return next((name for name in names if isinstance(name, str) and name), None)
