"""Further panels, carved out of the user's axes so that a picture keeps its place in a figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_rdd.plots.style import prepare_axes

# Left, bottom, width and height, as shares of the axes.
Box = tuple[float, float, float, float]

# A new figure for two panels is so many times as wide as usual, so that neither is cramped.
_TWO_PANEL_WIDTH = 1.7
# An upper panel is the main picture, so it gets about twice the height of the lower.
_HEIGHT_RATIOS = (2.2, 1)

# The parts of axes that are in no grid. The gaps are room for labels.
_UPPER = (0, 0.35, 1, 0.65)
_LOWER = (0, 0, 1, 0.3)
_LEFT = (0, 0, 0.42, 1)
_RIGHT = (0.58, 0, 0.42, 1)
_BESIDE_BAR = (0, 0, 0.8, 1)
_BAR = (0.83, 0.1, 0.03, 0.8)


def side_by_side(ax: Any) -> tuple[Any, Any]:
    """Two axes: new ones, the pair given, or the halves of the one given."""
    if ax is None:
        ax = prepare_axes(None)
        ax.figure.set_figwidth(_TWO_PANEL_WIDTH * ax.figure.get_figwidth())
    elif np.size(ax) == 2:
        return tuple(ax)

    if not _is_in_grid(ax):
        return _carve(ax, kept=_RIGHT, new=_LEFT), ax
    halves = ax.get_subplotspec().subgridspec(1, 2)
    ax.set_subplotspec(halves[1])
    return ax.figure.add_subplot(halves[0]), ax


def split_off_bottom(ax: Any) -> Any:
    """New axes under the given ones, with the same horizontal axis."""
    if not _is_in_grid(ax):
        return _carve(ax, kept=_UPPER, new=_LOWER, sharex=ax)
    grid = ax.get_subplotspec().subgridspec(2, 1, height_ratios=_HEIGHT_RATIOS)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def add_colorbar(ax: Any, dots: Any, **options: Any) -> None:
    """matplotlib cannot take the bar's room from inset axes by itself."""
    if ax.get_axes_locator() is None:
        ax.figure.colorbar(dots, ax=ax, shrink=0.8, **options)
    else:
        ax.figure.colorbar(dots, cax=_carve(ax, kept=_BESIDE_BAR, new=_BAR), **options)


def _is_in_grid(ax: Any) -> bool:
    return ax.get_axes_locator() is None and ax.get_subplotspec() is not None


def _carve(ax: Any, kept: Box, new: Box, **options: Any) -> Any:
    """Shrink the axes to one part of their place, and return new ones in another."""
    locator = ax.get_axes_locator()
    if locator is None:
        ax.set_position(_part_of(ax.get_position(), kept))
    else:
        # Inset axes are placed anew at each drawing, whatever position they were given.
        ax.set_axes_locator(_PartLocator(locator, kept))

    # The new axes are an inset of the shrunken ones, and so move with them.
    corner = np.subtract(new[:2], kept[:2]) / kept[2:]
    size = np.divide(new[2:], kept[2:])
    return ax.inset_axes([*corner, *size], **options)


def _part_of(whole: Any, part: Box) -> Any:
    from matplotlib.transforms import Bbox, BboxTransformTo

    return Bbox.from_bounds(*part).transformed(BboxTransformTo(whole)).frozen()


@dataclass(frozen=True)
class _PartLocator:
    """Places axes in a part of where another locator would. Unlike a closure, it can be pickled."""

    whole: Any
    part: Box

    def __call__(self, ax: Any, renderer: Any) -> Any:
        return _part_of(self.whole(ax, renderer), self.part)
