"""Intervals and effective sizes against the bound."""

import textwrap
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.breakdown import find_breakdown
from sklearn_rdd.analysis.pipelines import pose_sweep
from sklearn_rdd.analysis.sweeps import bounds_around, own_bound, sweep
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.data.table import column_name
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.plots import style


@dataclass(eq=False)
class SensitivityDisplay:
    """A table from `sensitivity`, with the fitted bound and the breakdown bound if they are given.

    Drawing sets `ax_`, `size_ax_` below it, and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import SensitivityDisplay
    >>> data = make_sharp(2000, random_state=0)
    >>> SensitivityDisplay.from_estimator(OptimizedRD(bound=15), data.X, data.y).fitted_bound
    15.0
    """

    table: pd.DataFrame
    outcome: str | None = None
    fitted_bound: float | None = None
    breakdown_bound: float | None = None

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
        """Run `sensitivity` and `breakdown_bound`, and draw them."""
        posed = pose_sweep("sensitivity", estimator, X, y, fit_params)
        own = own_bound(*posed)
        table = sweep(*posed, bounds_around(own) if bounds is None else bounds, n_jobs)
        with collecting():
            breakdown = None if y is None else find_breakdown(*posed, 0.0)
        return cls(table, column_name(y), own, breakdown).plot(ax)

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
        ax.set(ylim=limits, ylabel=textwrap.fill(style.effect_label(self.table, self.outcome), 32))
        if bounds[0] > 0 and bounds[-1] > 30 * bounds[0]:
            ax.set_xscale("log")
        self._mark_bounds(ax, bounds[0], bounds[-1])
        ax.tick_params(labelbottom=False, which="both")

        below = style.prepare_axes(_split_off_bottom(ax))
        for name, color, marker in zip(ARM_NAMES, style.ARM_COLORS, style.ARM_MARKERS, strict=True):
            sizes = table[f"effective_n_{name}"]
            below.plot(bounds, sizes, color=color, marker=marker, markersize=3, label=name)
        below.set(xlabel="bound", ylabel="effective rows", ylim=(0, None))
        below.legend(frameon=False, fontsize="small", ncols=2)
        self.ax_, self.size_ax_, self.figure_ = ax, below, ax.figure
        return self

    def _mark_bounds(self, ax: Any, low: float, high: float) -> None:
        marks = ("fitted", self.fitted_bound, "--"), ("breakdown", self.breakdown_bound, ":")
        for name, bound, line in marks:
            if bound is not None and low <= bound <= high:
                ax.axvline(
                    bound, color="k", linestyle=line, lw=1.1, label=f"{name} bound {bound:.3g}"
                )
            elif bound is not None:
                ax.plot([], [], " ", label=f"{name} bound {bound:.3g}, off the scale")
        if self.fitted_bound is not None or self.breakdown_bound is not None:
            style.legend_above(ax)


def _split_off_bottom(ax: Any) -> Any:
    """Carved out of the given axes, so that the picture stays in its place in a figure."""
    if ax.get_subplotspec() is not None:
        grid = ax.get_subplotspec().subgridspec(2, 1, height_ratios=[2.2, 1])
        ax.set_subplotspec(grid[0])
        return ax.figure.add_subplot(grid[1], sharex=ax)
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position([left, bottom + 0.35 * height, width, 0.65 * height])
    return ax.figure.add_axes([left, bottom, width, 0.3 * height], sharex=ax)
