"""Each row's score, weight, variables and faults, as expressions for the engine to evaluate."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from sklearn_rdd.data.axes import Axis, read_axis
from sklearn_rdd.data.columns import refuse_missing_count
from sklearn_rdd.data.distances import read_distance, rounding_of_distance
from sklearn_rdd.data.durations import DAY
from sklearn_rdd.data.engine.source import KEY, EngineSource
from sklearn_rdd.data.parameters import check_choice, check_number
from sklearn_rdd.data.roles import NOISE_ROLES, PARAMETER_OF_ROLE
from sklearn_rdd.data.running import COMPARISONS, cutoff_of_each
from sklearn_rdd.data.stated_design import StatedDesign, is_single_number
from sklearn_rdd.data.text import advice_on_text
from sklearn_rdd.exceptions import refuse_lazy

# A cell reaches from some distance to this many times it. So it needs no first pass over the rows,
# whole numbers up to 50 stay apart, and a cell's width adds next to nothing to the bias.
_CELL_RATIO = 1.02
# Added to a cell's number, it keeps that of the smallest float positive. Its sign is the side.
_CELL_OFFSET = 50_000

# A row's status has one digit, in this base, for each column, after one for why it is unused.
_BASE = 4
_MISSING, _INFINITE, _OUT_OF_RANGE = 1, 2, 3
OUTSIDE_WINDOW, NO_WEIGHT = 1, 2
# So many digits fit in a 64-bit integer. A scan also takes a sum for each pair of variables.
_MAX_COVARIATES = 20

# A message on text looks at this many values.
_TEXT_SAMPLE = 1000
_SECONDS_PER_DAY = 86_400


@dataclass(eq=False)
class Rows:
    """The roles of a stated design, in a lazy frame.

    `follows_precision` says whether the rows of a cell share its weight by their known precision,
    or by their sample weight alone.
    """

    source: EngineSource
    design: StatedDesign
    follows_precision: bool = True
    # For each column that is checked: how a message refers to it, its role, and its digit.
    _checked: list[tuple[str, str, nw.Expr]] = field(default_factory=list)

    def __post_init__(self) -> None:
        roles = self.design.roles
        _refuse_unsupported(self.design)
        check_choice(self.design.missing, "missing", ("raise", "drop"))

        positions = roles.locate(self.source.header)
        if len(positions.running) > 1:
            refuse_lazy("A fit with several running variables")
        if len(positions.covariates) > _MAX_COVARIATES:
            refuse_lazy(f"A fit with more than {_MAX_COVARIATES} covariates")
        self.axis, self.x = self._read_running(*positions.running)

        # The stages, y and take-up, and then the covariates.
        self.stages = [role for role in ("y", "takeup") if role in roles]
        self.variables = [self._named(role) for role in self.stages]
        self.variables += [self._numbers(j, "covariates") for j in positions.covariates]
        self.covariate_names = [self.source.header.label(j) for j in positions.covariates]

        self.sample_weight = self._named("sample_weight") if "sample_weight" in roles else None
        self.known = {role: self._known(role) for role in NOISE_ROLES if role in roles}
        self.cluster = self._read_clusters() if "clusters" in roles else None

        self.weight = self.sample_weight
        if self._is_precision_known:
            variance = nw.when(self.known["noise_variance"] > 0).then(self.known["noise_variance"])
            self.weight = self._weight_or_one(self.sample_weight) / variance.otherwise(1.0)

    def select(self, **further: nw.Expr) -> nw.LazyFrame[Any]:
        """The frame of status, cell, x, weight, v0, v1 and so on, known noise, and cluster."""
        columns = {"x": self.x, "status": self._status(), **further}
        columns |= {f"v{j}": variable for j, variable in enumerate(self.variables)}
        if self.weight is not None:
            columns["weight"] = self.weight
        if self.cluster is not None:
            columns["cluster"] = self.cluster

        # A row of sample weight w has the variance σ² / w.
        for role, variance in self.known.items():
            columns[role] = variance
            if self.sample_weight is not None:
                columns[role] = variance / nw.when(self.sample_weight > 0).then(
                    self.sample_weight
                ).otherwise(1.0)

        return _with_cells(self.source.frame.select(**columns))

    def offset_of(self, cutoff: Any) -> float:
        """How far another cutoff is from this one."""
        other = Rows(self.source, replace(self.design, cutoff=cutoff), self.follows_precision).axis
        if isinstance(self.axis.cutoff, pd.Timestamp):
            return (
                pd.Timestamp(other.cutoff).tz_localize(None) - self.axis.cutoff.tz_localize(None)
            ) / DAY
        return float(other.cutoff - self.axis.cutoff)

    def is_treated(self, x: Any) -> Any:
        return COMPARISONS[self.design.treated](x, 0.0)

    def check_statuses(self, status: Any, n_rows: Any) -> Any:
        """Raise the error that the rows would get in memory. Return which statuses are missing."""
        is_missing = np.zeros(len(status), dtype=bool)
        for place, (name, role, _) in enumerate(self._checked, start=1):
            digit = status // _BASE**place % _BASE
            n_missing, n_infinite, n_out_of_range = (
                int(n_rows[digit == code].sum()) for code in (_MISSING, _INFINITE, _OUT_OF_RANGE)
            )

            n_refused = n_infinite if self.design.missing == "drop" else n_infinite + n_missing
            refuse_missing_count(n_refused, name, has_infinite=n_infinite > 0)
            if n_out_of_range and role == "noise_variance" and self._is_precision_known:
                raise ValueError(
                    f"{role} has {n_out_of_range} value(s) that are negative or zero. In a lazy "
                    "frame it must be above zero, since rows are weighted by its inverse."
                )
            if n_out_of_range:
                raise ValueError(
                    f"{role} has {n_out_of_range} negative value(s); it must be zero or more."
                )

            is_missing |= digit == _MISSING
            if n_missing and is_missing.all():
                raise ValueError(
                    f"{name} has {n_missing} missing value(s), which leaves no row complete."
                )
        return is_missing

    @property
    def window(self) -> float | None:
        if self.design.window is None:
            return None
        return read_distance(self.design.window, "window", (self.axis,))

    @property
    def _is_precision_known(self) -> bool:
        return self.follows_precision and "noise_variance" in self.design.roles.names

    def _weight_or_one(self, weight: nw.Expr | None) -> Any:
        return 1.0 if weight is None else weight

    def _status(self) -> nw.Expr:
        """0 for a row that takes part."""
        unused: Any = 0
        if self.window is not None:
            edge = self.window + float(rounding_of_distance(self.axis, self.window))
            unused = nw.when(self.x.abs() > edge).then(OUTSIDE_WINDOW).otherwise(0)
        if self.sample_weight is not None:
            unused = nw.when(self.sample_weight == 0).then(NO_WEIGHT).otherwise(unused)

        status = unused
        for place, (_, _, digit) in enumerate(self._checked, start=1):
            status = digit.cast(nw.Int64) * _BASE**place + status
        return status

    def _named(self, role: str) -> nw.Expr:
        (position,) = self.design.roles.positions(self.source.header, role)
        return self._numbers(position, role)

    def _known(self, role: str) -> nw.Expr:
        if role in self.design.roles.names:
            return self._named(role)

        low = -inf if role == "takeup_covariance" else 0.0
        number = check_number(np.asarray(self.design.roles.arrays[role]).item(), role, low=low)
        # Some engines take no constant as a column of its own.
        return self.x * 0.0 + number

    def _numbers(self, position: int, role: str) -> nw.Expr:
        """As floats, with 0 for any that is not finite, whose row's status says so."""
        dtype = self.source.dtypes[position]
        if not dtype.is_numeric() and dtype != nw.Boolean:
            self._refuse_type(position, role)

        values = self.source.column(position).cast(nw.Float64)
        is_finite = values.is_finite().fill_null(False)

        # Engines differ on whether NaN is null, and here both are missing.
        fault = nw.when((values.abs() == inf).fill_null(False)).then(_INFINITE).otherwise(_MISSING)
        sound: Any = 0
        if role == "noise_variance" and self._is_precision_known:
            sound = nw.when(values <= 0).then(_OUT_OF_RANGE).otherwise(0)
        elif role in ("sample_weight", "noise_variance", "takeup_variance"):
            sound = nw.when(values < 0).then(_OUT_OF_RANGE).otherwise(0)

        digit = nw.when(is_finite).then(sound).otherwise(fault)
        self._checked.append((self.source.describe(position), role, digit))
        return nw.when(is_finite).then(values).otherwise(0.0)

    def _read_running(self, position: int) -> tuple[Axis, nw.Expr]:
        """An axis is read from an example of the column's type, just as it is in memory."""
        header = self.source.header
        (cutoff,) = cutoff_of_each(header, [position], self.design.cutoff, is_cutoff_used=True)
        dtype = self.source.dtypes[position]
        is_date = dtype in (nw.Date, nw.Datetime)

        if is_date:
            example = pd.Series([pd.Timestamp(0, tz=getattr(dtype, "time_zone", None))])
        else:
            example = pd.Series([0], dtype="float32" if dtype == nw.Float32 else "float64")
        axis, _ = read_axis(example, header.label(position), cutoff, True, out=np.empty(1))
        if not is_date:
            return axis, self._numbers(position, "running") - axis.origin

        dates = self.source.column(position)
        self._check_for_null(position, "running")
        days = _days_since(dates, axis.cutoff, has_time=dtype == nw.Datetime)
        return axis, days.fill_null(0.0)

    def _read_clusters(self) -> nw.Expr:
        positions = self.design.roles.positions(self.source.header, "clusters")
        if len(positions) != 1:
            refuse_lazy("Two-way clustering")
        if "noise_variance" in self.design.roles:
            raise ValueError(
                "clusters cannot be combined with noise_variance, which states that the rows are "
                "independent with a known variance. Pass one of them."
            )

        (position,) = positions
        if self.source.dtypes[position].is_float():
            return self._numbers(position, "clusters")
        self._check_for_null(position, "clusters")
        return self.source.column(position)

    def _check_for_null(self, position: int, role: str) -> None:
        digit = nw.when(self.source.column(position).is_null()).then(_MISSING).otherwise(0)
        self._checked.append((self.source.describe(position), role, digit))

    def _refuse_type(self, position: int, role: str) -> None:
        dtype = self.source.dtypes[position]
        name = self.source.describe(position)
        if not self.source.holds_labels(position):
            raise ValueError(f"{name} has the type {dtype}. Cast it to numbers in the query.")
        if role == "covariates":
            refuse_lazy(f"{name} holds labels, and such a covariate")

        present = self.source.frame.select(text=self.source.column(position)).drop_nulls()
        n_texts = self.source.collect(present.select(nw.len())).iloc[0, 0]
        if n_texts == 0:
            raise ValueError(f"{name} has only missing values, which leaves no row complete.")
        some = self.source.collect(present.head(_TEXT_SAMPLE))["text"].astype(object)
        advice = advice_on_text(some).replace(f"has {len(some)} ", f"has {n_texts} ", 1)
        raise ValueError(f"{name} {advice} In a lazy frame, do the like in the query.")


def _with_cells(frame: nw.LazyFrame[Any]) -> nw.LazyFrame[Any]:
    """Add each row's cell. Rows at the cutoff have one of their own, numbered 0."""
    # The parts are columns first, since an SQL engine would work them out anew at every use.
    x = nw.col("x")
    frame = frame.with_columns(
        side=(x > 0).cast(nw.Int64) - (x < 0).cast(nw.Int64),
        distance=x.abs() + (x == 0).cast(nw.Float64),
    )

    number = nw.col("distance").log(_CELL_RATIO).floor().cast(nw.Int64) + _CELL_OFFSET
    return frame.with_columns(**{KEY: nw.col("side") * number}).drop("side", "distance")


def _refuse_unsupported(design: StatedDesign) -> None:
    for role, values in design.roles.arrays.items():
        if role not in NOISE_ROLES or not is_single_number(values):
            raise ValueError(
                f"X is a lazy frame, whose rows have no order to match an array to. Make {role} a "
                f"column, and name it with the estimator's {PARAMETER_OF_ROLE[role]}=."
            )
    if design.has_own_region:
        refuse_lazy("treatment, or a callable treated,")
    check_choice(design.treated, "treated, unless a callable,", COMPARISONS)
    if not design.estimand.is_at_cutoff:
        refuse_lazy('estimand="weighted"')


def _days_since(dates: nw.Expr, cutoff: pd.Timestamp, has_time: bool) -> nw.Expr:
    """On the column's own clock, from the parts of a date that every engine can give."""
    # The Gregorian calendar's days before the year, as Python's `toordinal` counts them.
    years = (dates.dt.year() - 1).cast(nw.Float64)
    leap_days = (years / 4).floor() - (years / 100).floor() + (years / 400).floor()
    days = 365 * years + leap_days + dates.dt.ordinal_day().cast(nw.Float64) - cutoff.toordinal()

    # Whole numbers of seconds are exact, so a row at the cutoff is at exactly 0.
    seconds: Any = -(3600.0 * cutoff.hour + 60 * cutoff.minute + cutoff.second)
    microseconds: Any = -float(cutoff.microsecond)
    if has_time:
        clock = ((dates.dt.hour(), 3600), (dates.dt.minute(), 60), (dates.dt.second(), 1))
        for part, length in clock:
            seconds = part.cast(nw.Float64) * length + seconds
        microseconds = dates.dt.microsecond().cast(nw.Float64) + microseconds
    return days + (seconds + microseconds / 1e6) / _SECONDS_PER_DAY
