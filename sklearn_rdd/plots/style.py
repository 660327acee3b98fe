"""What the pictures have in common."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.axes import Axis

# From Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
ARM_COLORS = ("#0072B2", "#D55E00")
ARM_MARKERS = ("o", "s")
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}


def prepare_axes(ax: Any) -> Any:
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("Plots need matplotlib: install the extra [plot].") from error
        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def confidence_sets(table: pd.DataFrame) -> list[list[tuple[float, float]]]:
    """The pieces of each row's confidence set; a sharp design has one."""
    sets = table["conf_set"] if "conf_set" in table else [None] * len(table)
    rows = zip(sets, table["conf_low"], table["conf_high"], strict=True)
    return [pieces if isinstance(pieces, list) else [(low, high)] for pieces, low, high in rows]


def effect_limits(table: pd.DataFrame) -> tuple[float, float]:
    """A range that holds zero and every finite number of the table, with a margin."""
    ends = [end for pieces in confidence_sets(table) for piece in pieces for end in piece]
    values = np.array([0.0, *table["estimate"], *ends])
    values = values[np.isfinite(values)]
    margin = 0.08 * np.ptp(values) or 1.0
    return values.min() - margin, values.max() + margin


def effect_label(table: pd.DataFrame, outcome: str | None, unit: str = "") -> str:
    levels = table["confidence_level"].unique()
    interval = f", with {100 * levels[0]:g}% interval" if len(levels) == 1 else ""
    kind, link = ("Change of slope", "in") if table.attrs.get("derivative") else ("Effect", "on")
    return plain(kind if outcome is None else f"{kind} {link} {outcome}") + unit + interval


def show_label(key: Any) -> str:
    """A row's label in a table."""
    if isinstance(key, tuple):
        return ", ".join(map(show_label, key))
    if isinstance(key, float):
        return f"{key:.{4 if abs(key) < 1000 else 7}g}"
    return str(key).removesuffix(" 00:00:00")


def side_by_side(ax: Any) -> tuple[Any, Any]:
    """Two axes: new ones, the pair given, or the halves of the one given."""
    if ax is not None and np.size(ax) == 2:
        return tuple(ax)
    if ax is None:
        ax = prepare_axes(None)
        ax.figure.set_figwidth(1.7 * ax.figure.get_figwidth())
    if ax.get_subplotspec() is None:
        raise ValueError("Two panels need a pair of axes, or axes from a grid of subplots.")
    grid = ax.get_subplotspec().subgridspec(1, 2)
    ax.set_subplotspec(grid[1])
    return ax.figure.add_subplot(grid[0]), ax


def plain(text: Any) -> str:
    """A user's name or label, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def draw_set(
    ax: Any,
    position: float,
    pieces: list[tuple[float, float]],
    limits: tuple[float, float],
    is_upright: bool = False,
) -> None:
    """A confidence set as lines with caps. An arrow marks an unbounded end."""
    arrows, cap, step = ("v^", "_", -1) if is_upright else ("<>", "|", 1)
    for piece in pieces:
        ends = np.clip(piece, *limits)
        ax.plot(*(ends, [position] * 2)[::step], color=ARM_COLORS[0])
        for end, is_open, arrow in zip(ends, np.isinf(piece), arrows, strict=True):
            mark = arrow if is_open else cap
            ax.plot(*(end, position)[::step], mark, color=ARM_COLORS[0], clip_on=False)


def on_axis(axis: Axis, offsets: Floats) -> Any:
    """Distances from the cutoff as the user's own values: numbers, or dates on the local clock."""
    if isinstance(axis.cutoff, pd.Timestamp):
        return (axis.cutoff.tz_localize(None) + pd.to_timedelta(offsets, unit="D")).to_numpy()
    if isinstance(axis.cutoff, pd.Period):
        whole = np.floor(offsets).astype(int)
        periods = pd.PeriodIndex.from_ordinals(axis.cutoff.ordinal + whole, freq=axis.cutoff.freq)
        starts = periods.start_time
        return (starts + (periods.end_time - starts) * (offsets - whole)).to_numpy()
    return axis.cutoff + offsets


def label_running(ax: Any, axis: Axis) -> None:
    ax.set_xlabel(plain(axis.name))
    if axis.unit:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def legend_above(ax: Any, ncols: int = 2, **options: Any) -> None:
    """Where it can hide no data."""
    place = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 1),
        "ncols": ncols,
        "columnspacing": 1.2,
    }
    ax.legend(frameon=False, fontsize="small", title_fontsize="small", **place, **options)
