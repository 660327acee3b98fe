"""Effects by group, or along a boundary."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.effects.effects import Effects
from sklearn_rdd.plots import colors, panels, style
from sklearn_rdd.plots.legend import legend_above

_BAND_LABEL = "for all at once"
# A map numbers about this many points at most, or the numbers would run into each other.
_MAX_NUMBERED_POINTS = 25
# A map extends so far from its centre, in units of the points' longer span: 0.5 would just hold
# the points, and the rest is room for their numbers.
_MAP_HALF_WIDTH = 0.8


@dataclass(eq=False)
class EffectsDisplay:
    """Each effect with its own interval, inside the band that holds for all of them at once.

    Groups stand side by side. Points are placed by the straight steps from each to the next, and
    `plot_map` shows where they are. Drawing sets `ax_` and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, effects_by_group
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import EffectsDisplay
    >>> data = make_sharp(4000, random_state=0)
    >>> effects = effects_by_group(OptimizedRD(), data.X, data.y, ["a", "b"] * 2000)
    >>> EffectsDisplay.from_effects(effects).table.shape[0]
    2
    """

    table: pd.DataFrame
    band: pd.DataFrame | None = None
    points: pd.DataFrame | None = None
    outcome: str | None = None

    @classmethod
    def from_effects(
        cls,
        effects: Effects,
        *,
        simultaneous: bool = True,
        outcome: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Fuzzy effects have no band."""
        table = effects.to_frame()
        is_fuzzy = "conf_set" in table

        band = None
        if simultaneous and not is_fuzzy:
            band = effects.to_frame(simultaneous=True)
        return cls(table, band, effects.points_, outcome).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)

        # A band is wider than the intervals inside it.
        widest = self.table if self.band is None else self.band
        limits = style.effect_limits(widest)
        if self.points is None:
            self._draw_groups(ax, limits)
        else:
            self._draw_along_boundary(ax, self.points, limits)
        ax.axhline(0, **style.GUIDE)

        ax.set(ylim=limits, ylabel=style.effect_label(self.table, self.outcome))
        legend_above(ax)

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def plot_map(self, ax: Any = None) -> Self:
        """The points, numbered and coloured by their estimates. It sets `map_ax_`."""
        if self.points is None or self.points.shape[1] != 2:
            raise ValueError("plot_map needs effects along a boundary, in two running variables.")
        ax = style.prepare_axes(ax)
        points = self.points.to_numpy(dtype=float)

        # The colours are symmetric, so that the neutral one means no effect.
        estimates = self.table["estimate"]
        color_limit = np.nanmax(estimates.abs()) or 1.0
        dots = ax.scatter(
            points[:, 0],
            points[:, 1],
            c=estimates,
            cmap=colors.diverging(ax),
            vmin=-color_limit,
            vmax=color_limit,
            s=55,
            edgecolors=[colors.ink()],
            linewidths=0.6,
            zorder=3,
        )
        panels.add_colorbar(ax, dots, label="estimate")

        step = 1 + len(points) // _MAX_NUMBERED_POINTS
        for i in range(0, len(points), step):
            ax.annotate(str(i), points[i], xytext=(6, 5), textcoords="offset points", size="small")

        x_name, y_name = self.points.columns
        ax.set(xlabel=style.plain(x_name), ylabel=style.plain(y_name))
        _frame_square(ax, points)

        self.map_ax_ = ax
        return self

    def _draw_groups(self, ax: Any, limits: tuple[float, float]) -> None:
        """Groups have no order, so nothing joins one to the next."""
        n_groups = len(self.table)
        positions = np.arange(n_groups)
        if self.band is not None:
            low, high = _ends(self.band)
            color = colors.shade(ax, 0.15)
            ax.vlines(positions, low, high, color=color, linewidth=9, zorder=-1, label=_BAND_LABEL)
        self._draw_effects(ax, positions, limits, line_format="o")

        ax.set_xticks(positions, style.tick_labels(self.table))
        ax.set(xlim=(-0.5, n_groups - 0.5), xlabel=style.plain(self.table.index.name or ""))

    def _draw_along_boundary(
        self, ax: Any, points: pd.DataFrame, limits: tuple[float, float]
    ) -> None:
        positions = _distances_along(points)
        if self.band is not None:
            low, high = _ends(self.band)
            color = colors.shade(ax, 0.12)
            ax.fill_between(
                positions, low, high, color=color, linewidth=0, zorder=-1, label=_BAND_LABEL
            )
        self._draw_effects(ax, positions, limits, line_format="o-")

        ax.set_xlabel("distance along the boundary from point 0")

    def _draw_effects(
        self, ax: Any, positions: Floats | Integers, limits: tuple[float, float], line_format: str
    ) -> None:
        """Each effect's own confidence set, and its estimate."""
        for i, pieces in enumerate(style.confidence_sets(self.table)):
            style.draw_set(ax, positions[i], pieces, limits, is_upright=True)
        # An empty line stands for all the sets in the legend.
        ax.plot([], [], color=style.ARM_COLORS[0], label="for each alone")
        estimates = self.table["estimate"]
        ax.plot(positions, estimates, line_format, color=colors.ink(), markersize=4, linewidth=0.8)


def _ends(band: pd.DataFrame) -> tuple[Floats, Floats]:
    return band["conf_low"].to_numpy(), band["conf_high"].to_numpy()


def _distances_along(points: pd.DataFrame) -> Floats:
    """The length of the path from the first point to each, with dates counted in days."""

    def as_numbers(column: pd.Series) -> pd.Series:
        is_duration = column.dtype.kind == "m"
        return column / pd.Timedelta(days=1) if is_duration else column

    steps = points.diff()[1:].apply(as_numbers).to_numpy(dtype=float)
    step_lengths = np.linalg.norm(steps, axis=1)
    return np.append(0, np.cumsum(step_lengths))


def _frame_square(ax: Any, points: Floats) -> None:
    """Centre a square on the points, so that a straight boundary does not flatten the map."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    longer_span = np.ptp(points, axis=0).max()
    half_width = _MAP_HALF_WIDTH * longer_span if longer_span > 0 else 1.0

    left, bottom = centre - half_width
    right, top = centre + half_width
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
