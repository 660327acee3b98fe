"""The running variables, measured from the cutoff, and the arm of each row."""

import operator
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.sample.columns import (
    Table,
    kind_of,
    refuse_missing,
    to_booleans,
    to_native_floats,
)
from sklearn_rdd.sample.parameters import check_number

MAX_RUNNING_VARIABLES = 5
COMPARISONS = {">=": operator.ge, ">": operator.gt, "<": operator.lt, "<=": operator.le}
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Axis:
    """How one running variable was read, for messages, summaries and plots."""

    name: str
    cutoff: float | pd.Timestamp
    unit: str | None = None
    # Relative rounding error of the stored values.
    resolution: float = float(np.finfo(float).eps)

    @property
    def origin(self) -> float:
        """The cutoff as a number; dates are counted from it."""
        return 0.0 if isinstance(self.cutoff, pd.Timestamp) else self.cutoff

    def show(self, offset: float, digits: int | None = None) -> str:
        """A distance from the cutoff, written as the user's own value."""
        if isinstance(self.cutoff, pd.Timestamp):
            return str((self.cutoff + offset * _DAY).round("s")).removesuffix(" 00:00:00")
        digits = digits or (7 if self.resolution > 1e-10 else 12)
        return f"{self.cutoff + offset:.{digits}g}"


@dataclass(frozen=True)
class RunningVariables:
    x: Floats
    axes: tuple[Axis, ...]
    # The columns as stored, which is what a callable `treated` sees.
    stored: tuple[NDArray[Any], ...]

    def assign(self, treated: Any) -> Booleans:
        """Apply the `treated` parameter."""
        if not callable(treated):
            return np.asarray(COMPARISONS[treated](self.x, 0.0).all(axis=1))
        is_mixed = len({column.dtype.kind for column in self.stored}) > 1
        columns = [column.astype(object) if is_mixed else column for column in self.stored]
        result = np.asarray(treated(np.column_stack(columns)))
        if result.shape not in ((len(self.x),), (len(self.x), 1)):
            raise ValueError(
                f"The callable treated must return one boolean per row, {len(self.x)} in all; "
                f"it returned shape {result.shape}."
            )
        return to_booleans(pd.Series(result.ravel()), "The result of treated")


def choose_columns(table: Table, running: Any, covariates: Any) -> tuple[list[int], list[int]]:
    """The positions of the running variables and of the covariates."""
    is_remainder = isinstance(covariates, str) and covariates == "remainder"
    if is_remainder and running is None:
        raise ValueError('covariates="remainder" needs running, to name the running variables.')
    balanced = []
    if covariates is not None and not is_remainder:
        balanced = table.positions(covariates, "covariates")
    if running is None:
        chosen = [column for column in range(table.n_columns) if column not in balanced]
    else:
        chosen = table.positions(running, "running")
    if is_remainder:
        balanced = [column for column in range(table.n_columns) if column not in chosen]
    if both := [table.label(column) for column in chosen if column in balanced]:
        raise ValueError(f"{both} cannot be in both running and covariates.")
    if not 1 <= len(chosen) <= MAX_RUNNING_VARIABLES:
        raise ValueError(
            f"Got {len(chosen)} running variables; from 1 to {MAX_RUNNING_VARIABLES} are "
            "supported. Name them with running=, and any others with covariates=."
        )
    return chosen, balanced


def read_running(
    table: Table, positions: list[int], cutoff: Any, *, is_cutoff_used: bool
) -> RunningVariables:
    names = [table.label(position) for position in positions]
    cutoffs = list(cutoff) if pd.api.types.is_list_like(cutoff) else [cutoff]
    if not is_cutoff_used and len(cutoffs) == 1:
        cutoffs *= len(names)
    if len(cutoffs) != len(names):
        raise ValueError(
            f"Got {len(names)} running variable(s), {names}, and {len(cutoffs)} cutoff(s). Give "
            "one cutoff for each, or name the running variable with running= and any columns "
            "to balance with covariates=."
        )
    x = np.empty((table.n_rows, len(names)))
    axes, stored = [], []
    for j, (position, name, value) in enumerate(zip(positions, names, cutoffs, strict=True)):
        column = table.column(position)
        if kind_of(column) == "date":
            x[:, j], axis, values = _read_dates(column, name, value, is_cutoff_used)
        else:
            values = to_native_floats(column, f"Column {name!r}")
            axis = _numeric_axis(name, value, values.dtype)
            np.subtract(values, axis.origin, out=x[:, j], dtype=np.float64)
        axes.append(axis)
        stored.append(values)
    return RunningVariables(x, tuple(axes), tuple(stored))


def _numeric_axis(name: str, cutoff: Any, dtype: np.dtype[Any]) -> Axis:
    cutoff = float(cutoff) if isinstance(cutoff, Decimal) else cutoff
    number = check_number(cutoff, f"The cutoff of {name!r}", low=-np.inf)
    # Rounded as the column was, so that float32(0.7) is at a cutoff of 0.7.
    rounded = float(dtype.type(number)) if abs(number) < float(np.finfo(dtype).max) else number
    return Axis(name, rounded, resolution=float(np.finfo(dtype).eps))


def _read_dates(
    column: pd.Series, name: str, cutoff: Any, is_cutoff_used: bool
) -> tuple[Floats, Axis, NDArray[Any]]:
    refuse_missing(column.isna().to_numpy(), f"Column {name!r}")
    dates = pd.DatetimeIndex(column if column.dtype == "datetime64[ns]" else column.to_numpy())
    moment: Any = None if is_cutoff_used else dates.min()
    if is_cutoff_used and not isinstance(cutoff, Real):
        moment = pd.to_datetime(cutoff, format="ISO8601", errors="coerce")
    if pd.isna(moment):
        raise ValueError(
            f"Column {name!r} holds dates, so its cutoff must be a date or ISO text such as "
            f"'2020-01-31'; got {cutoff!r}."
        )
    if moment.tz is None:
        moment = moment.tz_localize(dates.tz)
    elif dates.tz is None:
        raise ValueError(f"The cutoff has a time zone but column {name!r} has none.")
    days = np.asarray((dates - moment) / _DAY, dtype=float)
    return days, Axis(name, moment, unit="days"), dates.tz_localize(None).to_numpy()
