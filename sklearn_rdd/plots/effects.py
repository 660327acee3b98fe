"""Effects by group, or along a boundary."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.analysis.effects import Effects
from sklearn_rdd.plots import style


@dataclass(eq=False)
class EffectsDisplay:
    """Each effect with its own interval, inside the band that holds for all of them at once.

    Groups stand side by side. Points are placed by their distance along the boundary, and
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
        band = effects.to_frame(True) if simultaneous and "conf_set" not in table else None
        return cls(table, band, effects.points_, outcome).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax, table, color = style.prepare_axes(ax), self.table, style.ARM_COLORS[0]
        limits = style.effect_limits(table if self.band is None else self.band)
        at = np.arange(len(table)) if self.points is None else self._distances(self.points)
        if self.band is not None:
            ends, label = self.band[["conf_low", "conf_high"]].to_numpy().T, "for all at once"
            if self.points is None:
                ax.vlines(at, *ends, color="0.85", linewidth=9, zorder=-1, label=label)
            else:
                ax.fill_between(at, *ends, color="0.88", linewidth=0, zorder=-1, label=label)
        for i, pieces in enumerate(style.confidence_sets(table)):
            style.draw_set(ax, at[i], pieces, limits, is_upright=True)
        ax.plot([], [], color=color, label="for each alone")
        ax.plot(at, table["estimate"], "ko" if self.points is None else "ko-", markersize=4, lw=0.8)
        ax.axhline(0, **style.GUIDE)
        if self.points is None:
            ax.set_xticks(at, [style.plain(style.show_label(label)) for label in table.index])
            ax.set(xlim=(-0.5, len(at) - 0.5), xlabel=style.plain(table.index.name or ""))
        else:
            ax.set_xlabel("distance along the boundary from point 0")
        ax.set(ylim=limits, ylabel=style.effect_label(table, self.outcome))
        style.legend_above(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def plot_map(self, ax: Any = None) -> Self:
        """The points, numbered and coloured by their estimates. It sets `map_ax_`."""
        if self.points is None or self.points.shape[1] != 2:
            raise ValueError("plot_map needs effects along a boundary, in two running variables.")
        ax, places = style.prepare_axes(ax), self.points.to_numpy(dtype=float)
        limit = np.nanmax(self.table["estimate"].abs()) or 1.0
        colors = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit, "edgecolors": "k", "zorder": 3}
        dots = ax.scatter(*places.T, c=self.table["estimate"], s=55, linewidths=0.6, **colors)
        for label, place in list(enumerate(places))[:: 1 + len(places) // 25]:
            ax.annotate(str(label), place, (6, 5), textcoords="offset points", size="small")
        ax.figure.colorbar(dots, ax=ax, label="estimate", shrink=0.8)
        east, north = map(style.plain, self.points.columns)
        centre, half = (places.min(0) + places.max(0)) / 2, 0.8 * np.ptp(places, axis=0).max() or 1
        x_limits, y_limits = centre[:, None] + [-half, half]
        ax.set(xlabel=east, ylabel=north, xlim=x_limits, ylim=y_limits, aspect="equal")
        self.map_ax_ = ax
        return self

    @staticmethod
    def _distances(points: pd.DataFrame) -> Floats:
        steps = points.diff()[1:].apply(
            lambda step: step / pd.Timedelta(days=1) if step.dtype.kind == "m" else step
        )
        return np.append(0, np.cumsum(np.linalg.norm(steps.to_numpy(dtype=float), axis=1)))
