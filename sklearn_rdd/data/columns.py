"""One column as clean NumPy values, or an error that says how to mend it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.text import advice_on_text

# How to turn each kind of column into numbers.
_CONVERSIONS = {
    "date": "subtract a date and divide by pandas.Timedelta(days=1)",
    "period": 'use astype("int64").where(column.notna()), or for a fixed effect astype("category")',
    "duration": "divide it by pandas.Timedelta(days=1)",
    "interval": "use map(lambda interval: interval.mid)",
}
# NumPy's codes for booleans, signed and unsigned integers, and floats.
_REAL_KINDS = "biuf"


def find_missing(column: pd.Series) -> Booleans:
    is_missing = column.isna().to_numpy()

    is_nullable_float = column.dtype.kind == "f" and not isinstance(column.dtype, np.dtype)
    if is_nullable_float:
        # Such a column can hold NaN beside its own mark for a missing value.
        return is_missing | np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return is_missing


def refuse_missing(is_bad: Booleans, name: str, *, has_infinite: bool = False) -> None:
    refuse_missing_count(int(np.count_nonzero(is_bad)), name, has_infinite=has_infinite)


def refuse_missing_count(n_bad: int, name: str, *, has_infinite: bool = False) -> None:
    if n_bad == 0:
        return

    # A value that is filled in would pass for data, and a bare dropna() looks at unused columns.
    mend = 'Leave those rows out, with missing="drop" or dropna(subset=...).'
    if has_infinite:
        mend = f"Replace the infinite ones with NaN, if they stand for missing. {mend}"
    raise ValueError(
        f"{name} has {n_bad} missing or infinite value(s) (NaN, inf, None or null). {mend}"
    )


def refuse_missing_labels(column: pd.Series, name: str) -> None:
    """For a column of any type, which need not convert to numbers."""
    if column.dtype.kind == "f" or column.dtype == object:
        is_infinite = column.isin([np.inf, -np.inf]).to_numpy()
    else:
        is_infinite = np.zeros(len(column), dtype=bool)

    is_bad = find_missing(column) | is_infinite
    refuse_missing(is_bad, name, has_infinite=bool(is_infinite.any()))


def kind_of(column: pd.Series) -> str:
    """One of "number", "date", "duration", "period", "interval" and "text"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return kind_of(column.dtype.categories.to_series())
    if column.dtype.kind in _REAL_KINDS or column.dtype.kind == "c":
        return "number"

    # The type of a column of objects says nothing, so look at its values too.
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype.kind == "M" or inferred in ("date", "datetime", "datetime64"):
        return "date"
    if column.dtype.kind == "m" or inferred in ("timedelta", "timedelta64"):
        return "duration"
    if inferred in ("period", "interval"):
        return inferred
    if any(isinstance(value, str | bytes) for value in column):
        return "text"
    return "number"


def to_native_floats(column: pd.Series, name: str) -> NDArray[np.floating[Any]]:
    """Finite floats. A float32 column stays one, so that it can be compared as it was stored."""
    _require_real_numbers(column, name)

    values = column.to_numpy()
    if values.dtype not in (np.float16, np.float32, np.float64):
        try:
            values = values.astype(np.float64)
        except TypeError as error:
            raise TypeError(f"{name} must hold numbers: {error}") from None

    is_finite = np.isfinite(values)
    if not is_finite.all():
        refuse_missing(~is_finite, name, has_infinite=bool(np.isinf(values).any()))
    return values


def _require_real_numbers(column: pd.Series, name: str) -> None:
    """Refuse what would convert to floats wrongly, or fail with no hint of the mend."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in _REAL_KINDS:
        return
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")

    if any(hasattr(value, "geom_type") for value in column.dropna().iloc[:1]):
        raise ValueError(
            f"{name} holds geometries, not numbers. For a design on a map, "
            "sklearn_rdd.border_design turns them into coordinates and a distance to the border. "
            "Otherwise leave that column out."
        )

    kind = kind_of(column)
    if kind == "text" and column.notna().any():
        raise ValueError(f"{name} {advice_on_text(column)}")

    refuse_missing(column.isna().to_numpy(), name)
    if kind != "number":
        raise ValueError(
            f"{name} holds a {kind} in each row. To get numbers, {_CONVERSIONS[kind]}."
        )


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
