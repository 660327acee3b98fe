"""How the marks of one fit look in an RD plot, alone or among other groups."""

from dataclasses import dataclass
from typing import Any, Self

from sklearn_rdd.plots import colors, style

# For the groups on one axes, in turn. The colours are Okabe and Ito's, and the rest works in grey.
_GROUP_COLORS = (*style.ARM_COLORS, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_GROUP_MARKERS = (*style.ARM_MARKERS, "^", "D", "v", "P")
_GROUP_LINESTYLES = ("-", "--", "-.", ":")
# The groups' intervals stand so many points apart, or each would hide the last.
_INTERVAL_SPACING = 7
# Of a bin's marker, in square points.
_DOT_AREA = 14
# What `scatter` calls the properties of a line's markers.
_DOT_PROPERTIES = {
    "markerfacecolor": "facecolor",
    "markeredgecolor": "edgecolor",
    "markeredgewidth": "linewidth",
}


@dataclass(frozen=True)
class Look:
    """A fit without a label has a colour for each arm. A labelled one is a group, in one colour."""

    label: str | None
    arm_colors: tuple[Any, Any]
    arm_markers: tuple[Any, Any]
    estimate_color: Any
    # Further options, for the bins and for the curves.
    dot_style: dict[str, Any]
    curve_style: dict[str, Any]
    # How far to the right of the cutoff the interval stands, in points.
    shift: float

    @classmethod
    def on(cls, ax: Any, line_style: dict[str, Any]) -> Self:
        """The next look on these axes, with the user's properties of a line in its place."""
        options = style.without_aliases(line_style, "line")
        label = options.pop("label", None)

        arm_colors: tuple[Any, Any] = style.ARM_COLORS
        arm_markers: tuple[Any, Any] = style.ARM_MARKERS
        curve_style: dict[str, Any] = {"linewidth": 1.5}
        turn = 0
        if label is not None:
            turn = _count_named_dots(ax)
            arm_colors = _for_both(_in_turn(_GROUP_COLORS, turn))
            arm_markers = _for_both(_in_turn(_GROUP_MARKERS, turn))
            curve_style["linestyle"] = _in_turn(_GROUP_LINESTYLES, turn)

        if "color" in options:
            arm_colors = _for_both(options.pop("color"))
        if "marker" in options:
            arm_markers = _for_both(options.pop("marker"))
        dot_style = _take_dot_style(options)

        # 0, 1, −1, 2, −2 and so on, which keeps the intervals around the cutoff.
        steps = (turn + 1) // 2 if turn % 2 else -turn // 2
        return cls(
            label=None if label is None else str(label),
            arm_colors=arm_colors,
            arm_markers=arm_markers,
            estimate_color=colors.ink() if label is None else arm_colors[0],
            dot_style=dot_style,
            curve_style=curve_style | options,
            shift=_INTERVAL_SPACING * steps,
        )

    @property
    def is_group(self) -> bool:
        return self.label is not None

    def of_dots(self, arm: int) -> dict[str, Any]:
        return {"color": self.arm_colors[arm], "marker": self.arm_markers[arm], **self.dot_style}


def _take_dot_style(options: dict[str, Any]) -> dict[str, Any]:
    """Remove what concerns markers from a line's options, and return it as `scatter` takes it."""
    dot_style = {"s": options.pop("markersize") ** 2 if "markersize" in options else _DOT_AREA}
    for line_name, dot_name in _DOT_PROPERTIES.items():
        if line_name in options:
            dot_style[dot_name] = options.pop(line_name)
    if "alpha" in options:
        dot_style["alpha"] = options["alpha"]
    return dot_style


def _count_named_dots(ax: Any) -> int:
    """Each earlier group has one set of dots in the legend, and a fit without a label has two."""
    from matplotlib.collections import PathCollection

    handles, _ = ax.get_legend_handles_labels()
    return sum(isinstance(handle, PathCollection) for handle in handles)


def _in_turn(choices: tuple[str, ...], turn: int) -> str:
    return choices[turn % len(choices)]


def _for_both(choice: Any) -> tuple[Any, Any]:
    return choice, choice
