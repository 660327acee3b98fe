"""One column as clean NumPy values, or an error that says how to mend it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.text import advice_on_text


def find_missing(column: pd.Series) -> Booleans:
    is_missing = column.isna().to_numpy()
    if column.dtype.kind == "f" and not isinstance(column.dtype, np.dtype):
        # A nullable column can hold NaN beside its own mark.
        return is_missing | np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return is_missing


def refuse_missing(is_bad: Booleans, name: str, *, has_infinite: bool = False) -> None:
    if count := int(np.count_nonzero(is_bad)):
        first = "Replace the infinite ones with NaN, if they stand for missing. " * has_infinite
        raise ValueError(
            f"{name} has {count} missing or infinite value(s) (NaN, inf, None or null). {first}"
            'Leave those rows out, with dropna() or missing="drop", or fill them in.'
        )


def refuse_missing_labels(column: pd.Series, name: str) -> None:
    is_infinite = np.zeros(len(column), dtype=bool)
    if column.dtype.kind == "f" or column.dtype == object:
        is_infinite = column.isin([np.inf, -np.inf]).to_numpy()
    refuse_missing(find_missing(column) | is_infinite, name, has_infinite=bool(is_infinite.any()))


def kind_of(column: pd.Series) -> str:
    """One of "number", "date", "period", "duration" and "text"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return kind_of(column.dtype.categories.to_series())
    if column.dtype.kind in "biufc":
        return "number"
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype.kind == "M" or inferred in ("date", "datetime", "datetime64"):
        return "date"
    if column.dtype.kind == "m" or inferred in ("timedelta", "timedelta64"):
        return "duration"
    if inferred in ("period", "interval"):
        return inferred
    return "text" if any(isinstance(value, str | bytes) for value in column) else "number"


_AS_NUMBERS = {
    "date": "subtract a date and divide by pandas.Timedelta(days=1)",
    "period": 'use astype("int64"), or for a fixed effect astype("category")',
    "duration": "divide it by pandas.Timedelta(days=1)",
    "interval": "use map(lambda interval: interval.mid)",
}


def to_native_floats(column: pd.Series, name: str) -> NDArray[np.floating[Any]]:
    """Finite floats. A float32 column stays one, so that it can be compared as it was stored."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
        kind = kind_of(column)
        if kind == "text":
            raise ValueError(f"{name} {advice_on_text(column)}")
        refuse_missing(column.isna().to_numpy(), name)
        if kind != "number":
            raise ValueError(
                f"{name} holds a {kind} in each row. To get numbers, {_AS_NUMBERS[kind]}."
            )
    values = column.to_numpy()
    if values.dtype not in (np.float16, np.float32, np.float64):
        try:
            values = values.astype(np.float64)
        except TypeError as error:
            raise TypeError(f"{name} must hold numbers: {error}") from None
    if not (is_finite := np.isfinite(values)).all():
        refuse_missing(~is_finite, name, has_infinite=bool(np.isinf(values).any()))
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
