"""The histogram behind a density test."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.density import DensityTest, density_test
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.plots import style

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
        ax, cells = style.prepare_axes(ax), self.cells
        width = cells["centre"].diff().iloc[1]
        split = int(np.flatnonzero(np.diff(cells["treated"]))[0]) + 1
        edge = cells["centre"].iloc[split] - width / 2
        per_bar = -(-max(split, len(cells) - split) // _MAX_BARS)
        for side, own in (-1, cells[:split][::-1]), (1, cells[split:]):
            arm, bar = int(own["treated"].iloc[0]), np.arange(len(own)) // per_bar
            sizes = np.bincount(bar)
            edges = style.on_axis(self.axis, edge + side * width * np.append(0, np.cumsum(sizes)))
            heights, color = np.bincount(bar, own["density"]) / sizes, style.ARM_COLORS[arm]
            ax.fill_between(
                edges, np.append(heights, heights[-1]), step="post", color=color, alpha=0.25, lw=0
            )
            ax.step(
                edges, np.append(heights, heights[-1]), where="post", color=color, linewidth=0.8
            )
            label = f"{ARM_NAMES[arm]}, {self.density[arm]:.3g} at the cutoff"
            marks = {"color": color, "markeredgecolor": "k", "label": label, "zorder": 3}
            ax.plot(edges[:1], [self.density[arm]], style.ARM_MARKERS[arm], **marks)
        ax.axvline(style.on_axis(self.axis, np.array([edge]))[0], **style.GUIDE)
        ax.set(ylabel="density", ylim=(0, None))
        style.label_running(ax, self.axis)
        style.legend_above(ax, title=f"test of no jump: p = {self.p_value:.2g}")
        self.ax_, self.figure_ = ax, ax.figure
        return self
