"""One running variable, of numbers, dates or periods, as distances from its cutoff."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.columns import kind_of, refuse_missing, to_native_floats
from sklearn_rdd.data.parameters import check_number

_DAY = pd.Timedelta(days=1)
_PERIODS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days", "h": "hours"}


@dataclass(frozen=True)
class Axis:
    """How one running variable was read, for messages, summaries and plots."""

    name: str
    cutoff: float | pd.Timestamp | pd.Period
    # Dates and periods have one.
    unit: str | None = None
    # Relative rounding error of the stored values.
    resolution: float = float(np.finfo(float).eps)

    @property
    def origin(self) -> float:
        """The cutoff as a number; dates and periods are counted from it."""
        return 0.0 if self.unit else self.cutoff

    def value(self, offset: float) -> Any:
        """A distance from the cutoff, as a value of the user's own kind."""
        if isinstance(self.cutoff, pd.Timestamp):
            return self.cutoff + offset * _DAY
        if isinstance(self.cutoff, pd.Period):
            return pd.Period(ordinal=self.cutoff.ordinal + round(offset), freq=self.cutoff.freq)
        return self.cutoff + offset

    def show(self, offset: float, digits: int | None = None) -> str:
        value = self.value(offset)
        if isinstance(value, pd.Timestamp):
            return str(value.tz_localize(None).round("s")).removesuffix(" 00:00:00")
        if self.unit:
            return str(value)
        return f"{value:.{digits or (7 if self.resolution > 1e-10 else 12)}g}"


def read_axis(
    column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool, out: Floats
) -> tuple[Axis, NDArray[Any]]:
    """Write the distances to `out`. Return the axis, and the values as they were stored."""
    kind = kind_of(column)
    if kind in ("date", "period"):
        refuse_missing(column.isna().to_numpy(), f"Column {name!r}")
        read = _read_dates if kind == "date" else _read_periods
        out[:], axis, values = read(column, name, cutoff, is_cutoff_used)
        return axis, values
    values = to_native_floats(column, f"Column {name!r}")
    axis = _numeric_axis(name, cutoff, values.dtype)
    np.subtract(values, axis.origin, out=out, dtype=np.float64)
    return axis, values


def _numeric_axis(name: str, cutoff: Any, dtype: np.dtype[Any]) -> Axis:
    cutoff = float(cutoff) if isinstance(cutoff, Decimal) else cutoff
    number = check_number(cutoff, f"The cutoff of {name!r}", low=-np.inf)
    # Rounded as the column was, so that float32(0.7) is at a cutoff of 0.7.
    rounded = float(dtype.type(number)) if abs(number) < float(np.finfo(dtype).max) else number
    return Axis(name, rounded, resolution=float(np.finfo(dtype).eps))


def _moment(cutoff: Any, name: str, kind: str) -> pd.Timestamp:
    moment = None
    if isinstance(cutoff, pd.Period):
        moment = cutoff.start_time
    elif not isinstance(cutoff, Real):
        moment = pd.to_datetime(cutoff, format="ISO8601", errors="coerce")
    if pd.isna(moment):
        raise ValueError(
            f"Column {name!r} holds {kind}, so its cutoff must be a date, a Period or ISO text "
            f"such as '2020-01-01'; got {cutoff!r}."
        )
    return moment


def _read_dates(
    column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool
) -> tuple[Floats, Axis, NDArray[Any]]:
    dates = pd.DatetimeIndex(column if column.dtype.kind == "M" else column.to_numpy())
    moment = _moment(cutoff, name, "dates") if is_cutoff_used else dates.min()
    if moment.tz is not None and dates.tz is None:
        raise ValueError(f"The cutoff has a time zone but column {name!r} has none.")
    moment = moment.tz_localize(dates.tz) if moment.tz is None else moment.tz_convert(dates.tz)
    local = dates.tz_localize(None)
    # Calendar days are one apart, even when the clocks change between them.
    is_calendar = dates.tz is not None and (local - local.normalize()).nunique() == 1
    elapsed = local - moment.tz_localize(None) if is_calendar else dates - moment
    return np.asarray(elapsed / _DAY, float), Axis(name, moment, "days"), local.to_numpy()


def _read_periods(
    column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool
) -> tuple[Floats, Axis, NDArray[Any]]:
    periods = pd.PeriodIndex(column if column.dtype.name[:6] == "period" else column.to_numpy())
    first = periods.min()
    if is_cutoff_used:
        is_quarter = isinstance(cutoff, str) and "Q" in cutoff.upper()
        moment = _moment(pd.Period(cutoff, periods.freq) if is_quarter else cutoff, name, "periods")
        first = pd.Period(moment, periods.freq)
        if first.start_time != moment:
            raise ValueError(
                f"The cutoff {cutoff!r} falls inside the period {first} of column {name!r}, whose "
                f"rows would be in both arms. Give the period at the cutoff, such as '{first + 1}'."
            )
    unit = _PERIODS.get(periods.freq.name.split("-")[0].removesuffix("E"), "periods")
    return (periods.asi8 - first.ordinal).astype(float), Axis(name, first, unit), periods.to_numpy()
