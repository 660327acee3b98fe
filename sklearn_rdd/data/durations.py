"""Lengths of time, of any library and unit."""

from datetime import timedelta
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)

# NumPy's units that have no fixed length: years, months, and none at all.
_UNFIXED_UNITS = ("Y", "M", "generic")
# The arguments of a `pandas.DateOffset` that have one.
_FIXED_ARGUMENTS = {"weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds"}


def is_duration(value: Any) -> bool:
    """Whether a single value is a length of time, fixed or not."""
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(value, arrow.DurationScalar):
        return True
    return isinstance(value, timedelta | np.timedelta64 | pd.offsets.BaseOffset)


def has_unfixed_unit(dtype: np.dtype[Any]) -> bool:
    """Whether this is a type of durations that cannot be told in days."""
    return dtype.kind == "m" and np.datetime_data(dtype)[0] in _UNFIXED_UNITS


def to_timedelta(value: Any, name: str) -> pd.Timedelta:
    """For a value of which `is_duration` holds."""
    length: timedelta | np.timedelta64 | None
    if isinstance(value, pd.offsets.BaseOffset):
        length = _length_of_offset(value)
    elif isinstance(value, np.timedelta64):
        length = None if has_unfixed_unit(value.dtype) else value
    else:
        length = value if isinstance(value, timedelta) else value.as_py()

    if pd.isna(length):
        raise ValueError(
            f"{name} needs a duration of fixed length, in weeks, days or a smaller unit; got "
            f"{value!r}. Months and years vary in length: give days, or count the running "
            "variable in whole months or years and use plain numbers."
        )
    return pd.Timedelta(length)


def _length_of_offset(offset: pd.offsets.BaseOffset) -> timedelta | None:
    """None if it depends on the date."""
    if isinstance(offset, pd.offsets.Day):
        return offset.n * DAY
    if isinstance(offset, pd.offsets.Tick):
        return pd.Timedelta(offset)
    if isinstance(offset, pd.offsets.Week) and offset.weekday is None:
        return pd.Timedelta(weeks=offset.n)
    if type(offset) is pd.DateOffset and offset.kwds and set(offset.kwds) <= _FIXED_ARGUMENTS:
        return offset.n * timedelta(**offset.kwds)
    return None
