"""Columns out of arrays, lists, series and data frames, as clean NumPy values."""

from numbers import Integral
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rdd._typing import Booleans, Data, Floats
from sklearn_rdd.exceptions import warn


class Table:
    """The columns of `X`, converted one at a time so that unused ones may hold anything."""

    def __init__(self, X: Data) -> None:
        if isinstance(X, pd.Series) or nw.dependencies.is_polars_series(X):
            X = X.to_frame()
        self.index = X.index if isinstance(X, pd.DataFrame) else None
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

    def label(self, position: int) -> str:
        name = self.names[position]
        if isinstance(name, str) and name:
            return name
        return "x" if self.n_columns == 1 else f"x{position}"

    def positions(self, keys: Any, parameter: str) -> list[int]:
        """The positions of one column or several, each given by name or position."""
        positions = []
        for key in list(keys) if pd.api.types.is_list_like(keys) else [keys]:
            is_position = isinstance(key, Integral) and not isinstance(key, bool)
            if is_position and -self.n_columns <= key < self.n_columns:
                positions.append(int(key) % self.n_columns)
            elif isinstance(key, str) and self.names.count(key) == 1:
                positions.append(self.names.index(key))
            else:
                raise ValueError(
                    f"{parameter} holds {key!r}, which is not the name or position of exactly "
                    f"one column of X. The columns are {self.names[:30]}."
                )
        if len(set(positions)) < len(positions):
            raise ValueError(f"{parameter} lists a column twice: {keys!r}.")
        return positions

    def column(self, position: int) -> pd.Series:
        if isinstance(self._data, pd.DataFrame):
            return self._data.iloc[:, position]
        if isinstance(self._data, nw.DataFrame):
            return _to_series(self._data.get_column(self.names[position]))
        if sparse.issparse(self._data):
            return _to_series(self._data[:, [position]].toarray()[:, 0])
        return _to_series(self._data[:, position])

    def beside(self, values: Data, name: str) -> pd.Series:
        """A further column, such as `y`, with one value for each row of the table."""
        other = Table._one_column(values, name)
        if len(other) != self.n_rows:
            raise ValueError(f"{name} has {len(other)} rows but X has {self.n_rows}.")
        is_indexed = self.index is not None and isinstance(values, pd.Series | pd.DataFrame)
        if is_indexed and not values.index.equals(self.index):
            warn(f"The indexes of X and {name} differ; rows are matched by position.")
        return other

    @staticmethod
    def _one_column(values: Data, name: str) -> pd.Series:
        if isinstance(values, pd.Series):
            return values
        if isinstance(values, str) or np.isscalar(values):
            raise ValueError(f"{name} needs one value per row, such as a column; got {values!r}.")
        if isinstance(values, list) and values and isinstance(values[0], tuple):
            return pd.Series(values)
        if isinstance(values, np.ndarray) and values.ndim == 1:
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
        series = pd.Series(values.to_numpy(), copy=False)
        zone = getattr(values.dtype, "time_zone", None)
        return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    array = _as_array(values)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return pd.Series(array, copy=False)


def refuse_missing(is_bad: Booleans, name: str) -> None:
    if count := int(np.count_nonzero(is_bad)):
        raise ValueError(
            f"{name} has {count} missing or infinite value(s) (NaN, inf, None or null). "
            "Drop those rows, for example with dropna(), or fill them in."
        )


def kind_of(column: pd.Series) -> str:
    """One of "number", "date", "duration" and "text"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return kind_of(column.dtype.categories.to_series())
    if column.dtype.kind in "biufc":
        return "number"
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype.kind == "M" or inferred in ("date", "datetime", "datetime64"):
        return "date"
    if column.dtype.kind == "m" or inferred in ("timedelta", "timedelta64"):
        return "duration"
    return "text" if any(isinstance(value, str | bytes) for value in column) else "number"


def to_native_floats(column: pd.Series, name: str) -> NDArray[np.floating[Any]]:
    """Finite floats. A float32 column stays one, so that it can be compared as it was stored."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
        refuse_missing(column.isna().to_numpy(), name)
        kind = kind_of(column)
        if kind == "text":
            text = [value for value in column if isinstance(value, str | bytes)]
            raise ValueError(
                f"{name} has {len(text)} value(s) stored as text, such as {text[0]!r}. "
                "Convert it to numbers with pandas.to_numeric, or to dates with pandas.to_datetime."
            )
        if kind != "number":
            raise ValueError(f"{name} holds a {kind} in each row; convert it to numbers.")
    values = column.to_numpy()
    if values.dtype not in (np.float16, np.float32, np.float64):
        try:
            values = values.astype(np.float64)
        except TypeError as error:
            raise TypeError(f"{name} must hold numbers: {error}") from None
    refuse_missing(~np.isfinite(values), name)
    return values


def to_floats(column: pd.Series, name: str) -> Floats:
    return to_native_floats(column, name).astype(np.float64, copy=False)


def to_booleans(column: pd.Series, name: str) -> Booleans:
    values = to_floats(column, name)
    is_other = (values != 0) & (values != 1)
    if is_other.any():
        raise ValueError(
            f"{name} must be boolean or 0/1; {is_other.sum()} value(s) are not, "
            f"such as {values[is_other][0]:g}."
        )
    return values == 1


def refuse_missing_labels(column: pd.Series, name: str) -> None:
    is_bad = column.isna().to_numpy()
    if column.dtype.kind == "f":
        is_bad = is_bad | column.isin([np.inf, -np.inf]).to_numpy()
    refuse_missing(is_bad, name)
