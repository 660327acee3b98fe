"""One running variable, of numbers, dates, durations or periods, as distances from its cutoff."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.columns import kind_of, refuse_missing, to_native_floats
from sklearn_rdd.data.durations import DAY, is_duration, to_timedelta
from sklearn_rdd.data.parameters import check_number, is_number

# The unit for each of pandas' codes for the frequency of a period.
_PERIOD_UNITS = {
    "Y": "years",
    "Q": "quarters",
    "M": "months",
    "W": "weeks",
    "D": "days",
    "h": "hours",
}

# Significant digits to show, few enough to hide the rounding error of float32 and of float64.
_FLOAT32_DIGITS = 7
_FLOAT64_DIGITS = 12
# A cutoff of no more digits than this was typed, even if it happens to be a float32 exactly.
_TYPED_DIGITS = 10
# About the longest time that pandas can hold in microseconds.
_MAX_DAYS = 1e8


@dataclass(frozen=True)
class Axis:
    """How one running variable was read, for messages, summaries and plots."""

    name: str
    cutoff: float | pd.Timestamp | pd.Timedelta | pd.Period
    # The unit of the distances, for dates, durations and periods; None for numbers.
    unit: str | None = None
    # Relative rounding error of the stored values.
    resolution: float = float(np.finfo(float).eps)

    @property
    def origin(self) -> float:
        """The cutoff as a number; dates, durations and periods are counted from it."""
        return 0.0 if self.unit else self.cutoff

    def value(self, offset: float) -> Any:
        """A distance from the cutoff, as a value of the user's own kind."""
        if isinstance(self.cutoff, pd.Timestamp | pd.Timedelta):
            return self.cutoff + offset * DAY
        if isinstance(self.cutoff, pd.Period):
            ordinal = self.cutoff.ordinal + round(offset)
            return pd.Period(ordinal=ordinal, freq=self.cutoff.freq)
        return self.cutoff + offset

    def show(self, offset: float, digits: int | None = None) -> str:
        """A distance from the cutoff, as the text of a value of the user's own kind."""
        value = self.value(offset)
        if isinstance(value, pd.Timestamp):
            local_time = value.tz_localize(None).round("s")
            return str(local_time).removesuffix(" 00:00:00")
        if isinstance(value, pd.Timedelta):
            return f"{value / DAY:.{digits or _FLOAT32_DIGITS}g} days"
        if self.unit:
            return str(value)

        if not digits:
            is_float64 = self.resolution < np.finfo(np.float32).eps
            digits = _FLOAT64_DIGITS if is_float64 else _FLOAT32_DIGITS
        return f"{value:.{digits}g}"


class _TimeColumn(NamedTuple):
    """A column of dates, durations or periods, once read."""

    axis: Axis
    # The signed distances from the cutoff, in the axis's unit.
    offsets: Floats
    stored_values: NDArray[Any]


def read_axis(
    column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool, out: Floats
) -> tuple[Axis, NDArray[Any]]:
    """Write the signed distances to `out`. Return the axis, and the values as they were stored.

    Where the cutoff is not used, dates and periods are counted from the earliest.
    """
    kind = kind_of(column)
    if kind not in ("date", "duration", "period"):
        values = to_native_floats(column, f"Column {name!r}")
        axis = _numeric_axis(name, cutoff, values)
        np.subtract(values, axis.origin, out=out, dtype=np.float64)
        return axis, values

    refuse_missing(column.isna().to_numpy(), f"Column {name!r}")
    if kind == "date":
        times = _read_dates(column, name, cutoff, is_cutoff_used)
    elif kind == "duration":
        times = _read_durations(column, name, cutoff)
    else:
        times = _read_periods(column, name, cutoff, is_cutoff_used)
    out[:] = times.offsets
    return times.axis, times.stored_values


def _numeric_axis(name: str, cutoff: Any, values: NDArray[Any]) -> Axis:
    if is_duration(cutoff):
        raise ValueError(
            f"Column {name!r} holds plain numbers, so its cutoff must be a number in their unit; "
            f"got the duration {cutoff!r}."
        )
    if isinstance(cutoff, Decimal):
        cutoff = float(cutoff)
    cutoff = check_number(cutoff, f"The cutoff of {name!r}", low=-np.inf)

    # Rounded as the column was, so that float32(0.7) is at a cutoff of 0.7.
    float_info = np.finfo(values.dtype)
    if abs(cutoff) < float(float_info.max):
        cutoff = float(values.dtype.type(cutoff))
    if values.dtype == np.float64:
        cutoff = _before_float32(cutoff, values)
    return Axis(name, cutoff, resolution=float(float_info.eps))


def _before_float32(cutoff: float, values: Floats) -> float:
    """A cutoff that was stored as float32(0.1) is 0.1, if that is how the column holds it."""
    is_typed = float(f"{cutoff:.{_TYPED_DIGITS}g}") == cutoff
    is_in_range = abs(cutoff) < float(np.finfo(np.float32).max)
    if is_typed or not is_in_range or float(np.float32(cutoff)) != cutoff:
        return cutoff

    decimal = float(str(np.float32(cutoff)))
    return decimal if decimal in values and cutoff not in values else cutoff


def _cutoff_as_timestamp(cutoff: Any, name: str, contents: str) -> pd.Timestamp:
    """`contents` says what the column holds, for the message."""
    if isinstance(cutoff, pd.Period):
        timestamp = cutoff.start_time
    elif isinstance(cutoff, Real) or is_duration(cutoff):
        # No number or duration stands for a date, least of all the default cutoff of 0.
        timestamp = pd.NaT
    else:
        timestamp = pd.to_datetime(cutoff, format="ISO8601", errors="coerce")

    if pd.isna(timestamp):
        raise ValueError(
            f"Column {name!r} holds {contents}, so its cutoff must be a date, a Period or ISO text "
            f"such as '2020-01-01'; got {cutoff!r}."
        )
    return timestamp


def _read_dates(column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool) -> _TimeColumn:
    has_date_type = column.dtype.kind == "M"
    dates = pd.DatetimeIndex(column if has_date_type else column.to_numpy())
    origin = _cutoff_as_timestamp(cutoff, name, "dates") if is_cutoff_used else dates.min()

    if origin.tz is None:
        origin = origin.tz_localize(dates.tz)
    elif dates.tz is None:
        raise ValueError(f"The cutoff has a time zone but column {name!r} has none.")
    else:
        origin = origin.tz_convert(dates.tz)

    # Calendar days are one apart, even when the clocks change between them.
    local_times = dates.tz_localize(None)
    if dates.tz is not None and _share_time_of_day(local_times):
        elapsed = local_times - origin.tz_localize(None)
    else:
        elapsed = dates - origin

    return _TimeColumn(
        axis=Axis(name, origin, "days"),
        offsets=np.asarray(elapsed / DAY, float),
        stored_values=local_times.to_numpy(),
    )


def _share_time_of_day(times: pd.DatetimeIndex) -> bool:
    since_midnight = times - times.normalize()
    return since_midnight.nunique() == 1


def _read_durations(column: pd.Series, name: str, cutoff: Any) -> _TimeColumn:
    if column.dtype.kind == "m":
        durations = pd.TimedeltaIndex(column)
    else:
        durations = pd.TimedeltaIndex([to_timedelta(value, f"Column {name!r}") for value in column])
    origin = _cutoff_as_timedelta(cutoff, name)

    return _TimeColumn(
        axis=Axis(name, origin, "days"),
        offsets=np.asarray((durations - origin) / DAY, float),
        stored_values=durations.to_numpy(),
    )


def _cutoff_as_timedelta(cutoff: Any, name: str) -> pd.Timedelta:
    subject = f"The cutoff of {name!r}"
    if is_duration(cutoff):
        return to_timedelta(cutoff, subject)
    if not is_number(cutoff):
        raise ValueError(
            f"Column {name!r} holds durations, so its cutoff must be a duration, such as "
            f"pandas.Timedelta(hours=36), or a number of days; got {cutoff!r}."
        )

    # Python rounds to microseconds, so that 1 / 24 is an hour exactly.
    days = check_number(cutoff, f"{subject}, in days,", low=-_MAX_DAYS, high=_MAX_DAYS)
    return pd.Timedelta(timedelta(days=days))


def _read_periods(column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool) -> _TimeColumn:
    has_period_type = isinstance(column.dtype, pd.PeriodDtype)
    periods = pd.PeriodIndex(column if has_period_type else column.to_numpy())
    origin = _cutoff_as_period(cutoff, name, periods.freq) if is_cutoff_used else periods.min()

    # A frequency has a name such as "2Q-DEC": a multiple, its code, and an anchor.
    code, _, _ = periods.freqstr.lstrip("0123456789").partition("-")
    unit = _PERIOD_UNITS.get(code, "periods")

    return _TimeColumn(
        axis=Axis(name, origin, unit),
        offsets=(periods.asi8 - origin.ordinal).astype(float),
        stored_values=periods.to_numpy(),
    )


def _cutoff_as_period(cutoff: Any, name: str, frequency: pd.DateOffset) -> pd.Period:
    """The period that starts at the cutoff."""
    # Text such as "2020Q2" is no ISO date, and its meaning depends on when the column's year ends.
    if isinstance(cutoff, str) and "Q" in cutoff.upper():
        timestamp = _cutoff_as_timestamp(pd.Period(cutoff, frequency), name, "periods")
    else:
        timestamp = _cutoff_as_timestamp(cutoff, name, "periods")

    period = pd.Period(timestamp, frequency)
    if period.start_time != timestamp:
        raise ValueError(
            f"The cutoff {cutoff!r} falls inside the period {period} of column {name!r}, whose "
            f"rows would be in both arms. Leave that period's rows out and give the next, "
            f"'{period + 1}'; or if the rule holds for all of it, give '{period}'."
        )
    return period
