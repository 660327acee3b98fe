"""A forest plot, or estimates against a false cutoff or a donut's radius."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import column_name
from sklearn_rdd.data.durations import DAY
from sklearn_rdd.data.parameters import is_number
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.diagnostics.comparison import compare
from sklearn_rdd.diagnostics.placebos import Placebos, placebo
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.plots import colors, style
from sklearn_rdd.plots.legend import legend_above
from sklearn_rdd.refitting.call import recall

# What the rows of a table are, by the name of its index. Other tables' rows speak for themselves.
_ROW_TITLES = {"cutoff": "false cutoff", "radius": "radius left out"}
# The columns that are drawn in the outcome's units.
_SCALED_COLUMNS = ("estimate", "max_bias", "conf_low", "conf_high")


@dataclass(eq=False)
class ComparisonDisplay:
    """A table from `compare`, `placebo`, `placebo_cutoffs` or `donut`, one line to a row.

    False cutoffs and radii lie on a horizontal axis, at their values. The thick part of an interval
    is the maximum bias. A filled arrow marks an unbounded end, and a hollow one an end so far off
    that it is given as a number. `scale` holds a standard deviation for each row, by which it is
    divided. Drawing sets `ax_` and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import ComparisonDisplay
    >>> data = make_sharp(2000, design="noise", random_state=0)
    >>> earlier = {"age": 10 * data.y, "income": 5000 * data.y[::-1]}
    >>> ComparisonDisplay.from_placebos(OptimizedRD(), data.X, earlier).ax_.get_xlabel()
    'Effect in standard deviations, with 95% interval'
    """

    table: pd.DataFrame
    outcome: str | None = None
    scale: Any = None

    @classmethod
    def from_estimators(
        cls,
        estimators: Mapping[Any, Any],
        X: Data,
        y: Data = None,
        *,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Data,
    ) -> Self:
        """Run `compare` and draw its table."""
        table = compare(estimators, X, y, n_jobs=n_jobs, **fit_params)
        return cls(table, _shared_outcome(estimators, X, y)).plot(ax)

    @classmethod
    def from_placebos(
        cls,
        estimator: Any,
        X: Data,
        outcomes: Data,
        *,
        standardize: bool = True,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Data,
    ) -> Self:
        """Run `placebo` and draw its table, by default in each outcome's standard deviations."""
        table = placebo(estimator, X, outcomes, n_jobs=n_jobs, **fit_params)
        scale = Placebos.read(outcomes, X).standard_deviations() if standardize else None
        return cls(table, scale=scale).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)
        table = self._scaled_table()
        unit = "" if self.scale is None else " in standard deviations"
        label = style.effect_label(self.table, self.outcome, unit)

        positions = _positions_on_axis(table.index)
        if positions is None:
            _draw_forest(ax, table, label)
        else:
            _draw_along_axis(ax, table, label, positions)

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _scaled_table(self) -> pd.DataFrame:
        """The table, with each row divided by its `scale`."""
        if self.scale is None:
            return self.table

        if isinstance(self.scale, Mapping | pd.Series):
            scales = np.array([self.scale[key] for key in self.table.index], dtype=float)
        else:
            scales = np.array(self.scale, dtype=float)
        if scales.shape != (len(self.table),) or not (scales > 0).all():
            raise ValueError("scale needs a positive number for each row of the table.")

        scaled_columns = {name: self.table[name] / scales for name in _SCALED_COLUMNS}
        scaled_sets = []
        for pieces, scale in zip(style.confidence_sets(self.table), scales, strict=True):
            scaled_sets.append([(low / scale, high / scale) for low, high in pieces])
        return self.table.assign(**scaled_columns, conf_set=scaled_sets)


def _draw_forest(ax: Any, table: pd.DataFrame, label: str) -> None:
    n_rows = len(table)
    limits = style.effect_limits(table)
    _draw_rows(ax, table, np.arange(n_rows), limits, is_upright=False)
    ax.axvline(0, **style.GUIDE)
    ax.set(xlim=limits, xlabel=label)

    # The vertical axis runs downward, so that the rows read as in the table.
    ax.set_yticks(np.arange(n_rows), style.tick_labels(table))
    ax.set(ylim=(n_rows - 0.5, -0.5), ylabel=_ROW_TITLES.get(table.index.name, ""))
    legend_above(ax)


def _draw_along_axis(ax: Any, table: pd.DataFrame, label: str, positions: Any) -> None:
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    limits = style.effect_limits(table)
    _draw_rows(ax, table, positions, limits, is_upright=True)
    ax.axhline(0, **style.GUIDE)

    title = _ROW_TITLES[table.index.name]
    if isinstance(table.index, pd.TimedeltaIndex):
        title += " (days)"
    ax.set(ylim=limits, ylabel=style.wrapped(label), xlabel=title)
    legend_above(ax, ncols=4)

    if positions.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif (positions % 1 == 0).all():
        # Years, say, have no halves.
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _positions_on_axis(index: pd.Index) -> Any:
    """False cutoffs or radii as numbers or dates. None for other rows, and if two would overlap."""
    if index.name not in _ROW_TITLES or not index.is_unique:
        return None
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index / DAY)
    if all(is_number(key) or isinstance(key, Decimal) for key in index):
        return np.asarray(index, dtype=float)

    try:
        dates = [_as_date(key) for key in index]
    except (TypeError, ValueError):
        # The user has given the rows names of their own.
        return None
    return pd.DatetimeIndex(dates).to_numpy()


def _as_date(key: Any) -> pd.Timestamp:
    """In local time. A false cutoff is labelled as it was given, which may be as text."""
    if isinstance(key, pd.Period):
        return key.start_time
    if isinstance(key, str):
        return pd.to_datetime(key, format="ISO8601").tz_localize(None)
    if is_number(key):
        raise TypeError("A number is no date.")
    return pd.Timestamp(key).tz_localize(None)


def _draw_rows(
    ax: Any, table: pd.DataFrame, positions: Any, limits: tuple[float, float], is_upright: bool
) -> None:
    """Each row's confidence set, with its maximum bias and its estimate on top."""
    color = style.ARM_COLORS[0]
    for position, pieces in zip(positions, style.confidence_sets(table), strict=True):
        style.draw_set(ax, position, pieces, limits, is_upright)
    # An empty line stands for all the sets in the legend.
    ax.plot([], [], "|-", color=color, label="interval, allowing for bias")

    estimate = table["estimate"].to_numpy()
    max_bias = table["max_bias"].to_numpy()
    if np.isfinite(max_bias).any():
        draw_bars = ax.vlines if is_upright else ax.hlines
        draw_bars(
            positions,
            estimate - max_bias,
            estimate + max_bias,
            color=color,
            linewidth=5,
            alpha=0.45,
            label=style.plain("± maximum bias"),
        )

    dot_style = {"color": colors.ink(), "markersize": 4}
    if not is_upright:
        ax.plot(estimate, positions, "o", **dot_style)
    elif "arm" not in table:
        ax.plot(positions, estimate, "o", **dot_style)
    else:
        # The markers show on which side of the real cutoff a false one lies.
        for name, marker in zip(ARM_NAMES, style.ARM_MARKERS, strict=True):
            in_arm = (table["arm"] == name).to_numpy()
            if in_arm.any():
                ax.plot(positions[in_arm], estimate[in_arm], marker, label=name, **dot_style)


def _shared_outcome(estimators: Mapping[Any, Any], X: Data, y: Data) -> str | None:
    """The outcome's name, if it has one and all the estimators agree on it."""
    if y is not None:
        return column_name(y)

    with collecting():
        calls = [recall(estimator, X, None, {}).resolved() for estimator in estimators.values()]
    names = {call.outcome_name() for call in calls}
    return names.pop() if len(names) == 1 else None
