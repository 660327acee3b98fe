"""Effects across the outcome's distribution."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd.data.parameters import check_flag
from sklearn_rdd.effects.distribution.curve import UNBOUNDED_REASON, EffectCurve
from sklearn_rdd.plots import style
from sklearn_rdd.plots.legend import legend_above

# The band is a tint of the intervals' colour, which shows on a light and on a dark background.
_BAND_OPACITY = 0.35
# Its bars are this wide, in points, until there are so many that they would overlap.
_BAR_WIDTH = 9
_MAX_FULL_BARS = 25


@dataclass(eq=False)
class QuantileDisplay:
    """The effect at each quantile or threshold, with its interval and the band for all at once.

    The band is drawn as bars, since it says nothing between the points. An infinite end is an
    arrow at the frame, and the legend gives the reason. Drawing sets `ax_` and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, quantile_effects
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import QuantileDisplay
    >>> data = make_sharp(4000, random_state=0)
    >>> effects = quantile_effects(OptimizedRD(), data.X, data.y)
    >>> QuantileDisplay.from_effects(effects).table.shape[0]
    7
    """

    table: pd.DataFrame
    band: pd.DataFrame | None = None
    outcome: str = "y"

    @classmethod
    def from_effects(
        cls,
        effects: EffectCurve,
        *,
        simultaneous: bool = True,
        outcome: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the result of `quantile_effects` or `distribution_effects`."""
        if not isinstance(effects, EffectCurve):
            raise ValueError(
                "effects must be the result of quantile_effects or distribution_effects; got "
                f"{type(effects).__name__}."
            )

        band = None
        if check_flag(simultaneous, "simultaneous"):
            band = effects.to_frame(simultaneous=True)
        name = effects.outcome_ if outcome is None else outcome
        return cls(effects.to_frame(), band, name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)
        points = self.table.index.to_numpy()

        # Where the band is infinite, an interval may hold the farthest finite end.
        both = pd.concat([self.table, self.band])
        limits = style.effect_limits(both)

        if self.band is not None:
            _draw_band(ax, self.band, limits)
        for point, pieces in zip(points, style.confidence_sets(self.table), strict=True):
            style.draw_set(ax, point, pieces, limits, is_upright=True)

        # An empty line stands for all the intervals in the legend.
        ax.plot([], [], color=style.ARM_COLORS[0], label="for each alone")
        ax.plot(points, self.table["estimate"], "o", color=style.ARM_COLORS[1], markersize=5)
        ax.axhline(0, **style.GUIDE)

        ax.set_ylim(limits)
        self._label_axes(ax)
        is_unbounded = np.isinf(both["conf_high"] - both["conf_low"]).any()
        legend_above(ax, title=f"Arrows: {UNBOUNDED_REASON}" if is_unbounded else None)

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _label_axes(self, ax: Any) -> None:
        if self.table.index.name == "quantile":
            ax.set_xlabel(style.plain(f"quantile of {self.outcome}"))
            ax.set_ylabel(style.effect_label(self.table, self.outcome))
        else:
            ax.set_xlabel("threshold")
            ax.set_ylabel(style.effect_label(self.table, f"P({self.outcome} ≤ threshold)"))


def _draw_band(ax: Any, band: pd.DataFrame, limits: tuple[float, float]) -> None:
    points = band.index.to_numpy()
    tint = {"color": style.ARM_COLORS[0], "alpha": _BAND_OPACITY}

    low = band["conf_low"].clip(*limits)
    high = band["conf_high"].clip(*limits)
    width = _BAR_WIDTH * min(1, _MAX_FULL_BARS / len(points))
    ax.vlines(points, low, high, linewidth=width, zorder=-1, label="for all at once", **tint)

    for column, limit, arrow in zip(("conf_low", "conf_high"), limits, "v^", strict=True):
        unbounded = points[np.isinf(band[column])]
        if len(unbounded):
            heights = np.full(len(unbounded), limit)
            ax.plot(unbounded, heights, arrow, markersize=1.5 * width, clip_on=False, **tint)
