"""Arrays, lists, and the series and frames of pandas, Polars and Arrow, without loss.

A column of any library becomes a pandas Series that keeps its integers whole, its categories in
their order and its time zone.
"""

from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rdd._typing import Booleans, Data, Integers
from sklearn_rdd.data.durations import has_unfixed_unit
from sklearn_rdd.data.engine.source import is_lazy
from sklearn_rdd.data.header import show_name
from sklearn_rdd.exceptions import refuse_lazy

_PANDAS_COLUMNS = pd.Series | pd.Index | pd.api.extensions.ExtensionArray


def as_table(X: Data) -> Any:
    """A pandas or narwhals frame, a sparse matrix, or a two-dimensional array."""
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(X, arrow.RecordBatch):
        X = arrow.Table.from_batches([X])
    elif _is_arrow_column(X):
        X = _from_arrow(X, as_labels=False)
    if isinstance(X, pd.Series) or nw.dependencies.is_polars_series(X):
        X = X.to_frame()

    if isinstance(X, pd.DataFrame):
        return X
    if sparse.issparse(X):
        return sparse.csc_array(X)
    if isinstance(X, np.ndarray):
        return _as_matrix(X)

    if is_lazy(X):
        refuse_lazy("This")
    frame = nw.from_native(X, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else _as_matrix(X)


def column_of(table: Any, position: int, as_labels: bool = False) -> pd.Series:
    """One column of what `as_table` returned."""
    if isinstance(table, pd.DataFrame):
        values = table.iloc[:, position]
    elif isinstance(table, nw.DataFrame):
        values = table.get_column(table.columns[position])
    elif sparse.issparse(table):
        values = table[:, [position]].toarray()[:, 0]
    else:
        values = table[:, position]
    return _as_series(values, as_labels)


def single_column(values: Data, name: str, as_labels: bool = False) -> pd.Series:
    """A column that was passed by itself. As labels, its values keep their own types."""
    if np.isscalar(values):
        raise ValueError(f"{name} needs one value per row, such as a column; got {values!r}.")
    if isinstance(values, list) and values and isinstance(values[0], tuple):
        return pd.Series(values)

    is_flat_array = isinstance(values, np.ndarray) and values.ndim == 1
    if is_flat_array or isinstance(values, _PANDAS_COLUMNS) or _is_arrow_column(values):
        return _as_series(values, as_labels)
    series = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(series, nw.Series):
        return _as_series(series, as_labels)

    table = as_table(values)
    if table.shape[1] != 1:
        raise ValueError(f"{name} must be a single column; got {table.shape[1]} columns.")
    return column_of(table, 0, as_labels)


def column_name(column: Any) -> str | None:
    """The name of a series, or of a frame's first column, if it has one in words."""
    names = [getattr(column, "name", None), *list(getattr(column, "columns", []))[:1]]
    for name in names:
        if isinstance(name, str | tuple) and name:
            return show_name(name)
    return None


def pandas_index(values: Data) -> pd.Index | None:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def take_rows(data: Data, rows: Integers, n_rows: int, name: str) -> Data:
    """Some rows, in the container that they came in. None and single numbers serve every row."""
    if data is None or np.isscalar(data) or getattr(data, "ndim", None) == 0:
        return data

    if _is_list_of_columns(data) and name != "X":
        return [take_rows(column, rows, n_rows, name) for column in data]

    length = data.shape[0] if sparse.issparse(data) else len(data)
    if length != n_rows:
        raise ValueError(f"{name} has {length} rows but X has {n_rows}.")

    if isinstance(data, pd.Series | pd.DataFrame):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    if type(data).__module__.startswith("pyarrow"):
        return data.take(rows)
    return data[rows]


def _as_array(values: Data) -> NDArray[Any]:
    array = np.asanyarray(values)
    if array.dtype.kind == "U" and not isinstance(values, np.ndarray):
        # NumPy turns a list that mixes numbers and text into text throughout.
        return np.array(values, dtype=object)
    return array


def _as_matrix(X: Data) -> NDArray[Any]:
    array = np.asarray(X) if isinstance(X, np.matrix) else _as_array(X)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"X must be a column or a table of columns; got {type(X).__name__} "
            f"with {array.ndim} dimensions."
        )
    return array[:, None] if array.ndim == 1 else array


def _as_series(values: Data, as_labels: bool) -> pd.Series:
    if isinstance(values, nw.Series):
        return _from_narwhals(values, as_labels)
    if _is_arrow_column(values):
        return _from_arrow(values, as_labels)

    if isinstance(values, _PANDAS_COLUMNS):
        series = values if isinstance(values, pd.Series) else pd.Series(values)
        if isinstance(series.dtype, pd.ArrowDtype):
            return _from_arrow(series.array.__arrow_array__(), as_labels).rename(series.name)
        return series

    array = _as_array(values)
    if has_unfixed_unit(array.dtype):
        # pandas would give them a length of its own, or refuse them without naming the column.
        return pd.Series(list(array), dtype=object)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return pd.Series(array, copy=False)


def _from_narwhals(values: Any, as_labels: bool) -> pd.Series:
    native = values.to_native()
    if _is_arrow_column(native):
        return _from_arrow(native, as_labels)

    name = values.name or None
    if values.dtype.is_integer() and values.null_count():
        integers = values.fill_null(0).to_numpy()
        return _nullable_integers(integers, values.is_null().to_numpy()).rename(name)
    if as_labels and values.dtype == nw.Date:
        return pd.Series(values.to_list(), name=name, dtype=object)
    if as_labels and values.dtype == nw.Struct:
        fields = [row and tuple(row.values()) for row in values.to_list()]
        return pd.Series(fields, name=name, dtype=object)

    series = pd.Series(values.to_numpy(), name=name, copy=False)
    if values.dtype == nw.Enum:
        return series.astype(pd.CategoricalDtype(list(native.dtype.categories)))
    if values.dtype == nw.Categorical:
        return series.astype("category")
    time_zone = getattr(values.dtype, "time_zone", None)
    if time_zone:
        return series.dt.tz_localize("UTC").dt.tz_convert(time_zone)
    return series


def _is_arrow_column(values: Data) -> bool:
    arrow = nw.dependencies.get_pyarrow()
    return arrow is not None and isinstance(values, arrow.Array | arrow.ChunkedArray)


def _from_arrow(values: Any, as_labels: bool) -> pd.Series:
    """An Arrow column converts itself, which keeps its time zone and its categories."""
    if values.null_count and nw.dependencies.get_pyarrow().types.is_integer(values.type):
        return _nullable_integers(values.fill_null(0).to_numpy(), np.asarray(values.is_null()))
    return values.to_pandas(date_as_object=as_labels)


def _nullable_integers(integers: NDArray[Any], is_null: Booleans) -> pd.Series:
    """NumPy would make them floats, which merge long identifiers."""
    return pd.Series(pd.arrays.IntegerArray(integers, is_null))


def separate_columns(values: Data) -> list[Data]:
    """The columns of a table or of a short list of columns; or else the values, as one column."""
    if _is_list_of_columns(values):
        return list(values)
    is_table = len(getattr(values, "shape", ())) == 2 and values.shape[1] != 1
    if not is_table:
        return [values]

    if isinstance(values, pd.DataFrame):
        return [values.iloc[:, position] for position in range(values.shape[1])]
    table = as_table(values)
    return [column_of(table, position, as_labels=True).array for position in range(table.shape[1])]


def _is_list_of_columns(values: Data) -> bool:
    """A list of tuples is one column, whose labels are tuples."""
    if not isinstance(values, list | tuple) or not values:
        return False
    first = values[0]
    is_column = hasattr(first, "__len__") and not isinstance(first, str | bytes | tuple)
    return is_column and len(first) > len(values)
