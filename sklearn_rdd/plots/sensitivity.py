"""Intervals and effective sizes against the bound."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.sweeps import sensitivity
from sklearn_rdd.plots import style
from sklearn_rdd.sample.study import ARM_NAMES
from sklearn_rdd.sample.table import column_name


@dataclass(eq=False)
class SensitivityDisplay:
    """A table from `sensitivity`. Drawing sets `ax_`, `size_ax_` below it, and `figure_`."""

    table: pd.DataFrame
    outcome: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        bounds: Data = None,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Data,
    ) -> Self:
        """Run `sensitivity` and draw its table."""
        table = sensitivity(estimator, X, y, bounds=bounds, n_jobs=n_jobs, **fit_params)
        return cls(table, column_name(y)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax, table = style.prepare_axes(ax), self.table.sort_values("bound")
        bounds, limits = table["bound"].to_numpy(), style.effect_limits(table)
        sets = style.confidence_sets(table)
        if all(len(pieces) == 1 for pieces in sets):
            ends = np.clip(np.concatenate(sets), *limits)
            ax.fill_between(bounds, *ends.T, color="0.85", linewidth=0, zorder=-1)
        else:
            for bound, pieces in zip(bounds, sets, strict=True):
                ax.vlines([bound] * len(pieces), *np.clip(pieces, *limits).T, "0.75", linewidth=4)
        ax.plot(bounds, table["estimate"], "k.-")
        ax.axhline(0, **style.GUIDE)
        ax.set(ylim=limits, ylabel=style.effect_label(table, self.outcome).replace(", ", ",\n"))
        if bounds[0] > 0 and bounds[-1] > 30 * bounds[0]:
            ax.set_xscale("log")
        ax.tick_params(labelbottom=False, which="both")

        below = style.prepare_axes(_split_off_bottom(ax))
        for name, color, marker in zip(ARM_NAMES, style.ARM_COLORS, style.ARM_MARKERS, strict=True):
            sizes = table[f"effective_n_{name}"]
            below.plot(bounds, sizes, color=color, marker=marker, markersize=3, label=name)
        below.set(xlabel="bound", ylabel="effective rows", ylim=(0, None))
        below.legend(frameon=False, fontsize="small", ncols=2)
        self.ax_, self.size_ax_, self.figure_ = ax, below, ax.figure
        return self


def _split_off_bottom(ax: Any) -> Any:
    """Carved out of the given axes, so that the picture stays in its place in a figure."""
    if ax.get_subplotspec() is not None:
        grid = ax.get_subplotspec().subgridspec(2, 1, height_ratios=[2.2, 1])
        ax.set_subplotspec(grid[0])
        return ax.figure.add_subplot(grid[1], sharex=ax)
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position([left, bottom + 0.35 * height, width, 0.65 * height])
    return ax.figure.add_axes([left, bottom, width, 0.3 * height], sharex=ax)
