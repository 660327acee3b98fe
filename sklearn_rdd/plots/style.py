"""What the pictures have in common."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.durations import DAY
from sklearn_rdd.plots import colors

# The intervals whose union is a confidence set. An end may be infinite.
Pieces = list[tuple[float, float]]

# From Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
ARM_COLORS = ("#0072B2", "#D55E00")
ARM_MARKERS = ("o", "s")
# A thin grey line behind the data, as at the cutoff or at an effect of 0.
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}

# The share of its range that is added at each end of an axis, to keep marks off the frame.
_AXIS_MARGIN = 0.08
# An interval that is over so many times as long as the typical one does not set an axis's range.
_HUGE_RATIO = 5
# Its ends are still shown up to so many such ranges away, which leaves the others a quarter.
_MAX_EXTENSION = 1.5
# Characters on a line of a vertical label, which may have only a low panel's height to fill.
_LABEL_WIDTH = 32
# Labels from this size on get more digits, or years and incomes would be rounded.
_LARGE_LABEL = 1000

# The characters that LaTeX would obey, or set as others.
_TEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
    }
)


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


def without_aliases(options: dict[str, Any], kind: str) -> dict[str, Any]:
    """The user's options for a "line" or for "dots", with `color` for `c` and so on."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D

    return normalize_kwargs(options, Line2D if kind == "line" else Collection)


def shifted(ax: Any, points: float) -> Any:
    """A transform for marks that stand so far to the right of their place."""
    from matplotlib.transforms import offset_copy

    return offset_copy(ax.transData, ax.figure, points, units="points")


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
    """A range that holds zero and the table's numbers, with a margin.

    The far ends of a huge or unbounded set are left out, or the others would shrink to dots.
    """
    sets = confidence_sets(table)
    lengths = np.array([sum(high - low for low, high in pieces) for pieces in sets])
    rows = [
        np.append(estimate, pieces)
        for estimate, pieces in zip(table["estimate"], sets, strict=True)
    ]
    values = _finite_with_zero(rows)

    has_length = np.isfinite(lengths) & (lengths > 0)
    if has_length.any():
        typical_length = np.quantile(lengths[has_length], 0.5, method="lower")
        ordinary_rows = np.flatnonzero(lengths <= _HUGE_RATIO * typical_length)
        ordinary = _finite_with_zero([rows[row] for row in ordinary_rows])
        extension = _MAX_EXTENSION * np.ptp(ordinary)
        is_near = (ordinary.min() - extension <= values) & (values <= ordinary.max() + extension)
        values = values[is_near]

    margin = _AXIS_MARGIN * float(np.ptp(values))
    if margin == 0:
        margin = 1.0
    return values.min() - margin, values.max() + margin


def _finite_with_zero(rows: list[Floats]) -> Floats:
    values = np.concatenate([[0.0], *rows])
    return values[np.isfinite(values)]


def draw_set(
    ax: Any,
    position: Any,
    pieces: Pieces,
    limits: tuple[float, float],
    is_upright: bool = False,
    color: str = ARM_COLORS[0],
) -> None:
    """A confidence set as lines with caps. An end beyond the limits stops there, with an arrow.

    The arrow of an unbounded end is filled. That of a finite one is hollow, and has its number.
    """
    if is_upright:
        cap = "_"
        arrows = ("v", "^")
    else:
        cap = "|"
        arrows = ("<", ">")

    def plot(effects: Any, positions: Any, *marker: str, **options: Any) -> None:
        if is_upright:
            ax.plot(positions, effects, *marker, color=color, **options)
        else:
            ax.plot(effects, positions, *marker, color=color, **options)

    for piece in pieces:
        shown_ends = np.clip(piece, *limits)
        plot(shown_ends, [position, position])
        for end, shown_end in zip(piece, shown_ends, strict=True):
            is_beyond = end < limits[0] or end > limits[1]
            marker = arrows[int(end > limits[1])] if is_beyond else cap
            face = color if np.isinf(end) else colors.ground(ax)
            plot(shown_end, position, marker, markerfacecolor=face, clip_on=False)

    finite_ends = [end for piece in pieces for end in piece if np.isfinite(end)]
    below = [end for end in finite_ends if end < limits[0]]
    above = [end for end in finite_ends if end > limits[1]]
    _write_ends(ax, below, position, limits[0], 1, is_upright)
    _write_ends(ax, above, position, limits[1], -1, is_upright)


def _write_ends(
    ax: Any, ends: list[float], position: Any, limit: float, inward: int, is_upright: bool
) -> None:
    """The numbers that lie beyond one limit, just inside it and beside their line."""
    if not ends:
        return
    if is_upright:
        place = {"xy": (position, limit), "xytext": (5, 3 * inward), "ha": "left"}
        place["va"] = "bottom" if inward > 0 else "top"
    else:
        place = {"xy": (limit, position), "xytext": (6 * inward, 3), "va": "bottom"}
        place["ha"] = "left" if inward > 0 else "right"

    text = ", ".join(f"{float(f'{end:.3g}'):g}" for end in ends)
    ax.annotate(text, textcoords="offset points", size="x-small", annotation_clip=False, **place)


def plain(text: Any) -> str:
    """Text that matplotlib must draw as it stands, and not read as mathematics or as LaTeX."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return str(text).translate(_TEX_ESCAPES)
    if rcParams["text.parse_math"]:
        return str(text).replace("$", r"\$")
    return str(text)


def wrapped(label: str) -> str:
    """A vertical label in short lines. No word is broken, since it may hold a command of LaTeX."""
    return textwrap.fill(label, _LABEL_WIDTH, break_long_words=False)


def effect_label(table: pd.DataFrame, outcome: str | None, unit: str = "") -> str:
    """The label of an axis of effects, such as "Effect on wages, with 95% interval"."""
    if table.attrs.get("derivative"):
        label = "Change of slope"
        preposition = "in"
    else:
        label = "Effect"
        preposition = "on"

    if outcome is not None:
        label += f" {preposition} {outcome}"
    label += unit

    confidence_levels = table["confidence_level"].unique()
    if len(confidence_levels) == 1:
        label += f", with {100 * confidence_levels[0]:g}% interval"
    return plain(label)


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
