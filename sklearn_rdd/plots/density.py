"""The histogram behind a density test."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.diagnostics.density.sorting import DensityTest, Intervals, density_test
from sklearn_rdd.plots import colors, style
from sklearn_rdd.plots.legend import legend_above

# On each side. The test's own cells can be too narrow, and too noisy, to show the shape.
_MAX_BARS = 30
# The curve is a cubic, where there are cells enough. It runs so many times as far as the test's
# weights do, to show the shape that they allow for.
_CURVE_DEGREE = 3
_CURVE_REACH = 2
_CURVE_POINTS = 50
# A smaller share of the largest weight is none.
_NO_WEIGHT = 0.01
# Each arm's interval stands this many points off the cutoff, so that both can be seen.
_INTERVAL_OFFSET = 3


@dataclass(eq=False)
class DensityDisplay:
    """The running variable's histogram, with each side's estimated density at the cutoff.

    The bars are the counts as observed, and heaps that the test set aside are hatched. Adjacent
    cells are merged until each side has at most 30 bars. Given `intervals`, each side has its
    interval at the cutoff, and a curve that ends at its estimate. Drawing sets `ax_` and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import DensityDisplay
    >>> display = DensityDisplay.from_estimator(OptimizedRD(), make_sharp(random_state=0).X)
    >>> display.ax_.get_ylabel()
    'density'
    """

    cells: pd.DataFrame
    density: tuple[float, float]
    p_value: float
    axis: Axis
    intervals: Intervals | None = None

    @classmethod
    def from_estimator(cls, estimator: Any, X: Data, *, ax: Any = None, **fit_params: Data) -> Self:
        """Run `density_test` and draw it."""
        return cls.from_test(density_test(estimator, X, **fit_params), ax=ax)

    @classmethod
    def from_test(cls, test: DensityTest, *, ax: Any = None) -> Self:
        """Draw the result of `density_test`."""
        display = cls(test.cells_, test.density_, test.p_value_, test.axis_, test.density_conf_int_)
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)

        # The cells run from left to right, with one change of arm.
        cells = _completed(self.cells)
        n_left = int(np.flatnonzero(np.diff(cells["treated"]))[0]) + 1
        n_right = len(cells) - n_left
        boundary = cells["centre"].iloc[n_left] - cells["width"].iloc[n_left] / 2

        # Bars are counted outward from the boundary, so that none straddles it.
        cells_per_bar = math.ceil(max(n_left, n_right) / _MAX_BARS)
        for side, direction in ((cells[:n_left][::-1], -1), (cells[n_left:], 1)):
            self._draw_bars(ax, side, boundary, direction, cells_per_bar)
            self._draw_estimate(ax, side, boundary, direction)
        style.mark_position(ax, self.axis, boundary)

        if cells["set_aside"].any():
            ax.fill_between([], [], label="heaps set aside", **_hatching(colors.shade(ax, 0.6)))

        ax.set(ylabel="density", ylim=(0, None))
        style.label_running(ax, self.axis)
        legend_above(ax, title=f"test of no jump: p = {self.p_value:.2g}")

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _draw_bars(
        self, ax: Any, cells: pd.DataFrame, boundary: float, direction: int, cells_per_bar: int
    ) -> None:
        """One arm's cells, which run outward from the boundary."""
        color = style.ARM_COLORS[int(cells["treated"].iloc[0])]
        cell_bar = np.arange(len(cells)) // cells_per_bar
        widths = np.bincount(cell_bar, cells["width"])
        edges = style.on_axis(self.axis, boundary + direction * np.append(0, np.cumsum(widths)))

        def staircase(density: pd.Series) -> Floats:
            """It needs a height at every edge, the last one too."""
            heights = np.bincount(cell_bar, density * cells["width"]) / widths
            return np.append(heights, heights[-1])

        observed = staircase(cells["density"])
        counted = staircase(cells["counted_density"])
        ax.fill_between(edges, counted, step="post", color=color, alpha=0.25, linewidth=0)
        if cells["set_aside"].any():
            ax.fill_between(edges, counted, observed, step="post", **_hatching(color))
        ax.step(edges, observed, where="post", color=color, linewidth=0.8)

    def _draw_estimate(self, ax: Any, cells: pd.DataFrame, boundary: float, direction: int) -> None:
        arm = int(cells["treated"].iloc[0])
        color = style.ARM_COLORS[arm]
        level = self.density[arm]
        at_boundary = style.on_axis(self.axis, np.array([boundary]))

        (marker,) = ax.plot(
            at_boundary,
            [level],
            style.ARM_MARKERS[arm],
            color=color,
            markeredgecolor=colors.ink(),
            label=f"{ARM_NAMES[arm]}, {level:.3g} at the cutoff",
            zorder=3,
        )
        if self.intervals is None:
            return

        distances, curve = _curve(cells, boundary, level)
        ax.plot(style.on_axis(self.axis, boundary + direction * distances), curve, color=color)

        ends = self.intervals[arm]
        (interval,) = ax.plot(at_boundary.repeat(2), ends, "_-", color=colors.ink(), linewidth=1)
        beside = style.shifted(ax, direction * _INTERVAL_OFFSET)
        marker.set_transform(beside)
        interval.set_transform(beside)


def _completed(cells: pd.DataFrame) -> pd.DataFrame:
    """Cells that do not say otherwise are equally wide, and have no heaps."""
    if "width" not in cells:
        cells = cells.assign(width=cells["centre"].iloc[1] - cells["centre"].iloc[0])
    if "set_aside" not in cells:
        return cells.assign(rounded=0.0, set_aside=0.0, counted_density=cells["density"])

    share_aside = (cells["set_aside"] / cells["count"]).fillna(0.0)
    return cells.assign(counted_density=cells["density"] * (1 - share_aside))


def _without_comb(cells: pd.DataFrame) -> Floats:
    """The counted density, with the rounded units spread in proportion to the others."""
    counted = cells["counted_density"].to_numpy()
    share_rounded = (cells["rounded"] / cells["count"]).fillna(0.0)
    others = counted - (cells["density"] * share_rounded).to_numpy()

    # A cell that is one point of the grid has no others.
    is_open = (share_rounded < 1).to_numpy()
    if not others.any():
        return counted
    positions = np.arange(len(cells))
    others = np.interp(positions, positions[is_open], others[is_open])
    return others * counted.sum() / others.sum()


def _hatching(color: Any) -> dict[str, Any]:
    return {"facecolor": "none", "edgecolor": color, "hatch": "//////", "linewidth": 0}


def _curve(cells: pd.DataFrame, boundary: float, level: float) -> tuple[Floats, Floats]:
    """Distances from the boundary, and the least-squares polynomial that is `level` at 0."""
    distance = np.abs(cells["centre"].to_numpy() - boundary)
    weight = np.abs(cells["weight"].to_numpy())
    last_weighted = np.flatnonzero(weight >= _NO_WEIGHT * weight.max())[-1]
    n_cells = min(_CURVE_REACH * max(last_weighted + 1, _CURVE_DEGREE), len(cells))
    reach = distance[n_cells - 1]

    powers = np.arange(1, min(_CURVE_DEGREE, n_cells - 1) + 1)
    basis = (distance[:n_cells, None] / reach) ** powers
    rise = _without_comb(cells[:n_cells]) - level
    coefficients = np.linalg.lstsq(basis, rise)[0]

    shares = np.linspace(0, 1, _CURVE_POINTS)
    curve = level + shares[:, None] ** powers @ coefficients
    return reach * shares, curve.clip(min=0)
