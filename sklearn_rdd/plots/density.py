"""The histogram behind a density test."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.diagnostics.density.sorting import DensityTest, density_test
from sklearn_rdd.plots import style

# On each side. The test's own cells can be too narrow, and too noisy, to show the shape.
_MAX_BARS = 30


@dataclass(eq=False)
class DensityDisplay:
    """The running variable's histogram, with each side's estimated density at the cutoff.

    Adjacent cells are merged until each side has at most 30 bars. Drawing sets `ax_` and `figure_`.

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

    @classmethod
    def from_estimator(cls, estimator: Any, X: Data, *, ax: Any = None, **fit_params: Data) -> Self:
        """Run `density_test` and draw it."""
        return cls.from_test(density_test(estimator, X, **fit_params), ax=ax)

    @classmethod
    def from_test(cls, test: DensityTest, *, ax: Any = None) -> Self:
        """Draw the result of `density_test`."""
        return cls(test.cells_, test.density_, test.p_value_, test.axis_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)

        # The cells are equally wide and run from left to right, with one change of arm.
        cells = self.cells
        cell_width = cells["centre"].iloc[1] - cells["centre"].iloc[0]
        n_left = int(np.flatnonzero(np.diff(cells["treated"]))[0]) + 1
        n_right = len(cells) - n_left
        boundary = cells["centre"].iloc[n_left] - cell_width / 2

        # Bars are counted outward from the boundary, so that none straddles it.
        cells_per_bar = math.ceil(max(n_left, n_right) / _MAX_BARS)
        self._draw_side(ax, cells[:n_left][::-1], boundary, -cell_width, cells_per_bar)
        self._draw_side(ax, cells[n_left:], boundary, cell_width, cells_per_bar)
        style.mark_position(ax, self.axis, boundary)

        ax.set(ylabel="density", ylim=(0, None))
        style.label_running(ax, self.axis)
        style.legend_above(ax, title=f"test of no jump: p = {self.p_value:.2g}")

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _draw_side(
        self, ax: Any, cells: pd.DataFrame, boundary: float, step: float, cells_per_bar: int
    ) -> None:
        """One arm's bars and estimate. Its cells run outward from the boundary, `step` apart."""
        arm = int(cells["treated"].iloc[0])
        color = style.ARM_COLORS[arm]

        cell_bar = np.arange(len(cells)) // cells_per_bar
        n_cells_in_bar = np.bincount(cell_bar)
        heights = np.bincount(cell_bar, cells["density"]) / n_cells_in_bar
        n_cells_to_edge = np.append(0, np.cumsum(n_cells_in_bar))
        edges = style.on_axis(self.axis, boundary + step * n_cells_to_edge)

        # A staircase needs a height at every edge, the last one too.
        edge_heights = np.append(heights, heights[-1])
        ax.fill_between(edges, edge_heights, step="post", color=color, alpha=0.25, linewidth=0)
        ax.step(edges, edge_heights, where="post", color=color, linewidth=0.8)

        ax.plot(
            edges[:1],
            [self.density[arm]],
            style.ARM_MARKERS[arm],
            color=color,
            markeredgecolor="k",
            label=f"{ARM_NAMES[arm]}, {self.density[arm]:.3g} at the cutoff",
            zorder=3,
        )
