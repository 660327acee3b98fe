"""What the pictures have in common."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.durations import DAY

# The intervals whose union is a confidence set. An end may be infinite.
Pieces = list[tuple[float, float]]

# From Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
ARM_COLORS = ("#0072B2", "#D55E00")
ARM_MARKERS = ("o", "s")
# A thin grey line behind the data, as at the cutoff or at an effect of 0.
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}

# The share of its range that is added at each end of an axis, to keep marks off the frame.
_AXIS_MARGIN = 0.08
# A new figure for two panels is so many times as wide as usual, so that neither is cramped.
_TWO_PANEL_WIDTH = 1.7
# Labels from this size on get more digits, or years and incomes would be rounded.
_LARGE_LABEL = 1000


def prepare_axes(ax: Any) -> Any:
    """The axes given, or those of a new figure, with no frame at the top and right."""
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("Plots need matplotlib: install the extra [plot].") from error
        _, ax = plt.subplots(layout="constrained")

    ax.spines[["top", "right"]].set_visible(False)
    return ax


def side_by_side(ax: Any) -> tuple[Any, Any]:
    """Two axes: new ones, the pair given, or the halves of the one given."""
    if ax is None:
        ax = prepare_axes(None)
        ax.figure.set_figwidth(_TWO_PANEL_WIDTH * ax.figure.get_figwidth())
    elif np.size(ax) == 2:
        return tuple(ax)

    if ax.get_subplotspec() is None:
        raise ValueError("Two panels need a pair of axes, or axes from a grid of subplots.")
    halves = ax.get_subplotspec().subgridspec(1, 2)
    ax.set_subplotspec(halves[1])
    left_ax = ax.figure.add_subplot(halves[0])
    return left_ax, ax


def legend_above(ax: Any, ncols: int = 2, **options: Any) -> None:
    """Put the legend above the axes, where it can hide no data."""
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=ncols,
        columnspacing=1.2,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        **options,
    )


def confidence_sets(table: pd.DataFrame) -> list[Pieces]:
    """The pieces of each row's confidence set; a sharp design has one."""
    intervals = zip(table["conf_low"], table["conf_high"], strict=True)
    sets = [[interval] for interval in intervals]

    if "conf_set" in table:
        for row, pieces in enumerate(table["conf_set"]):
            # In a table that mixes fuzzy and sharp fits, the sharp ones have no entry here.
            if isinstance(pieces, list):
                sets[row] = pieces
    return sets


def effect_limits(table: pd.DataFrame) -> tuple[float, float]:
    """A range that holds zero and every finite number of the table, with a margin."""
    candidates = [0.0, *table["estimate"]]
    for pieces in confidence_sets(table):
        for low, high in pieces:
            candidates += [low, high]
    values = np.array(candidates)
    values = values[np.isfinite(values)]

    margin = _AXIS_MARGIN * np.ptp(values)
    if margin == 0:
        margin = 1.0
    return values.min() - margin, values.max() + margin


def draw_set(
    ax: Any,
    position: float,
    pieces: Pieces,
    limits: tuple[float, float],
    is_upright: bool = False,
) -> None:
    """A confidence set as lines with caps. An unbounded end stops at its limit, with an arrow."""
    if is_upright:
        cap = "_"
        arrows = ("v", "^")
    else:
        cap = "|"
        arrows = ("<", ">")

    def plot(effects: Any, positions: Any, *marker: str, **options: Any) -> None:
        if is_upright:
            ax.plot(positions, effects, *marker, color=ARM_COLORS[0], **options)
        else:
            ax.plot(effects, positions, *marker, color=ARM_COLORS[0], **options)

    for piece in pieces:
        ends = np.clip(piece, *limits)
        plot(ends, [position, position])
        for end, is_unbounded, arrow in zip(ends, np.isinf(piece), arrows, strict=True):
            marker = arrow if is_unbounded else cap
            plot(end, position, marker, clip_on=False)


def plain(text: Any) -> str:
    """A user's name or label, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def effect_label(table: pd.DataFrame, outcome: str | None, unit: str = "") -> str:
    """The label of an axis of effects, such as "Effect on wages, with 95% interval"."""
    if table.attrs.get("derivative"):
        label = "Change of slope"
        preposition = "in"
    else:
        label = "Effect"
        preposition = "on"

    if outcome is not None:
        label += f" {preposition} {plain(outcome)}"
    label += unit

    confidence_levels = table["confidence_level"].unique()
    if len(confidence_levels) == 1:
        label += f", with {100 * confidence_levels[0]:g}% interval"
    return label


def show_label(key: Any) -> str:
    """A row's label in a table."""
    if isinstance(key, tuple):
        return ", ".join(map(show_label, key))
    if isinstance(key, float):
        digits = 4 if abs(key) < _LARGE_LABEL else 7
        return f"{key:.{digits}g}"
    if isinstance(key, pd.Timedelta):
        return f"{show_label(key / DAY)} days"
    # A date needs no time of day.
    return str(key).removesuffix(" 00:00:00")


def tick_labels(table: pd.DataFrame) -> list[str]:
    """The label of each of the table's rows, for an axis."""
    return [plain(show_label(key)) for key in table.index]


def on_axis(axis: Axis | None, offsets: Floats) -> Any:
    """Distances from the cutoff as the user's own values: numbers, days, or local dates.

    With no axis they are the user's own values already.
    """
    if axis is None:
        return np.asarray(offsets)

    if isinstance(axis.cutoff, pd.Timestamp):
        local_cutoff = axis.cutoff.tz_localize(None)
        return (local_cutoff + pd.to_timedelta(offsets, unit="D")).to_numpy()

    if isinstance(axis.cutoff, pd.Timedelta):
        return axis.cutoff / DAY + offsets

    if isinstance(axis.cutoff, pd.Period):
        # Periods differ in length, as months do, so a fraction is one of the period it falls in.
        whole_periods = np.floor(offsets).astype(int)
        fraction = offsets - whole_periods
        ordinals = axis.cutoff.ordinal + whole_periods
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=axis.cutoff.freq)
        lengths = periods.end_time - periods.start_time
        return (periods.start_time + lengths * fraction).to_numpy()

    return axis.cutoff + offsets


def mark_position(ax: Any, axis: Axis | None, offset: float) -> None:
    """A vertical guide at one value of the running variable, as `on_axis` takes it."""
    (position,) = on_axis(axis, np.array([offset]))
    ax.axvline(position, **GUIDE)


def label_running(ax: Any, axis: Axis) -> None:
    """Name the horizontal axis after the running variable, and keep any dates on it short."""
    if isinstance(axis.cutoff, pd.Timedelta):
        ax.set_xlabel(plain(f"{axis.name} ({axis.unit})"))
        return

    ax.set_xlabel(plain(axis.name))
    if axis.unit:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
