"""A legend above the axes, where it can hide no data."""

from typing import Any

import numpy as np

_FONT_SIZE = "small"
# In units of the font's size: an average letter, an entry's mark with its padding, and the gap.
_LETTER = 0.54
_HANDLE = 2.8
_COLUMN_SPACING = 1.2
# Of the axes' width. A legend may jut out a little on each side, into the margins.
_ROOM = 1.15


def legend_above(ax: Any, ncols: int = 2, **options: Any) -> None:
    """In at most `ncols` columns. No entry is repeated."""
    handles, labels = ax.get_legend_handles_labels()
    room = _room(ax)
    entries = {_wrapped(label, room): handle for label, handle in zip(labels, handles, strict=True)}
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=_columns_that_fit(labels=list(entries), room=room, most=ncols),
        columnspacing=_COLUMN_SPACING,
        frameon=False,
        fontsize=_FONT_SIZE,
        title_fontsize=_FONT_SIZE,
        **options,
    )
    _lift_titles(ax)


def _room(ax: Any) -> float:
    """The width that a legend may take, in units of its font's size."""
    from matplotlib.font_manager import FontProperties

    em = FontProperties(size=_FONT_SIZE).get_size_in_points() * ax.figure.dpi / 72
    return _ROOM * ax.bbox.width / em


def _wrapped(label: str, room: float) -> str:
    """In two lines if it is too long, unless the break might fall inside mathematics."""
    if "$" in label or _LETTER * len(label) + _HANDLE <= room:
        return label
    return label.replace(", ", ",\n", 1)


def _columns_that_fit(labels: list[str], room: float, most: int) -> int:
    """Widths are guessed from the letters, since measuring them would set any LaTeX at once."""
    lengths = np.array([len(label) for label in labels])
    for ncols in range(most, 1, -1):
        columns = [column for column in np.array_split(lengths, ncols) if len(column)]
        widths = [_LETTER * column.max() + _HANDLE + _COLUMN_SPACING for column in columns]
        if sum(widths) <= room:
            return ncols
    return 1


def _lift_titles(ax: Any) -> None:
    """matplotlib lifts a title over child axes but not over a legend, so hidden axes follow it."""
    if any(child.get_axes_locator() is _place_of_legend for child in ax.child_axes):
        return
    stand_in = ax.inset_axes((0, 0, 1, 1), visible=False)
    stand_in.set_axes_locator(_place_of_legend)


def _place_of_legend(ax: Any, renderer: Any) -> Any:
    legend = ax.get_legend()
    artist = legend if legend is not None and legend.get_visible() else ax
    return artist.get_window_extent(renderer).transformed(ax.figure.transSubfigure.inverted())
