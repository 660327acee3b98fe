"""Colours that follow matplotlib's style, so that a picture can be read on a dark ground too."""

from typing import Any

import numpy as np

Color = tuple[float, ...]

# A ground whose mean of red, green and blue is below this is dark.
_DARK = 0.5
# The ends of a diverging scale on a dark ground: light, and of the same hues as "coolwarm".
_BRIGHT_BLUE = "#8DB8FF"
_BRIGHT_RED = "#FF8F73"
# Its middle is so far from the ground towards the ink, to keep a dot of no weight in sight.
_NEUTRAL_SHARE = 0.2


def ink() -> Color:
    """The colour of text, which is black by default."""
    from matplotlib import rcParams
    from matplotlib.colors import to_rgb

    return to_rgb(rcParams["text.color"])


def ground(ax: Any) -> Color:
    """The colour behind the data. A transparent figure is taken to lie on the ink's opposite."""
    for *color, opacity in (ax.get_facecolor(), ax.figure.get_facecolor()):
        if opacity > 0:
            return tuple(color)
    return tuple(1 - channel for channel in ink())


def shade(ax: Any, share: float) -> Color:
    """The ground with this share of ink. It is opaque, since EPS files have no transparency."""
    mixed = (1 - share) * np.array(ground(ax)) + share * np.array(ink())
    return tuple(mixed.clip(0, 1).tolist())


def diverging(ax: Any) -> Any:
    """A colour map from blue to red, whose middle recedes into the ground."""
    from matplotlib.colors import LinearSegmentedColormap

    if np.mean(ground(ax)) >= _DARK:
        return "coolwarm"
    stops: list[Any] = [_BRIGHT_BLUE, shade(ax, _NEUTRAL_SHARE), _BRIGHT_RED]
    return LinearSegmentedColormap.from_list("coolwarm on dark", stops)


def hollow(ax: Any) -> dict[str, Any]:
    """For a marker with an outline of ink, which hides what lies under it."""
    return {"color": ink(), "markerfacecolor": ground(ax)}
