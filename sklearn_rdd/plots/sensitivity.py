"""Intervals and effective sizes against the bound."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.diagnostics.breakdown import find_breakdown
from sklearn_rdd.diagnostics.sensitivity import Sweep, bounds_around
from sklearn_rdd.exceptions import collecting, saying_once
from sklearn_rdd.plots import colors, panels, style
from sklearn_rdd.plots.legend import legend_above
from sklearn_rdd.refitting.call import recall

# Bounds that span more than this factor get a logarithmic axis, or the small ones would crowd.
_LOG_SCALE_RATIO = 30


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
        y: Data = None,
        *,
        bounds: Data = None,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Data,
    ) -> Self:
        """Run `sensitivity` and `breakdown_bound`, and draw them."""
        with saying_once():
            call = recall(estimator, X, y, fit_params).resolved()
            sweep = Sweep.of(call, "sensitivity")
            fitted_bound = sweep.fitted_bound()
            if bounds is None:
                bounds = bounds_around(fitted_bound)
            table = sweep.table(bounds, n_jobs)

        breakdown_bound = None
        if "y" in call.roles:
            # The sweep has given its warnings about these data already.
            with collecting():
                breakdown_bound = find_breakdown(sweep, 0.0)
        return cls(table, call.outcome_name(), fitted_bound, breakdown_bound).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)
        table = self.table.sort_values("bound")
        bounds = table["bound"].to_numpy()

        _draw_estimates(ax, table)
        label = style.effect_label(self.table, self.outcome)
        ax.set_ylabel(style.wrapped(label))

        smallest = bounds[0]
        largest = bounds[-1]
        if smallest > 0 and largest > _LOG_SCALE_RATIO * smallest:
            ax.set_xscale("log")
        self._mark_bounds(ax, smallest, largest)

        # The panels share their horizontal axis, which is labelled under the lower one.
        ax.tick_params(labelbottom=False, which="both")
        lower_ax = style.prepare_axes(panels.split_off_bottom(ax))
        _draw_effective_sizes(lower_ax, table)

        self.ax_ = ax
        self.size_ax_ = lower_ax
        self.figure_ = ax.figure
        return self

    def _mark_bounds(self, ax: Any, smallest: float, largest: float) -> None:
        """A line at the fitted and the breakdown bound. One out of range is only in the legend."""
        marks = [("fitted", self.fitted_bound, "--"), ("breakdown", self.breakdown_bound, ":")]
        for name, bound, linestyle in marks:
            if bound is None:
                continue
            label = f"{name} bound {bound:.3g}"
            if smallest <= bound <= largest:
                ax.axvline(
                    bound, color=colors.ink(), linestyle=linestyle, linewidth=1.1, label=label
                )
            else:
                ax.plot([], [], " ", label=f"{label}, off the scale")

        if self.fitted_bound is not None or self.breakdown_bound is not None:
            legend_above(ax)


def _draw_estimates(ax: Any, table: pd.DataFrame) -> None:
    """The estimate and its confidence set at each bound."""
    bounds = table["bound"].to_numpy()
    limits = style.effect_limits(table)
    sets = style.confidence_sets(table)

    if all(len(pieces) == 1 for pieces in sets):
        # A finite end beyond the limits stays where it is, so that the band keeps its slope.
        ends = np.concatenate(sets)
        lows, highs = np.where(np.isinf(ends), np.clip(ends, *limits), ends).T
        ax.fill_between(bounds, lows, highs, color=colors.shade(ax, 0.15), linewidth=0, zorder=-1)
    else:
        # A weak first stage can give a set of several pieces, which no band can show.
        for bound, pieces in zip(bounds, sets, strict=True):
            lows, highs = np.clip(pieces, *limits).T
            ax.vlines([bound] * len(pieces), lows, highs, color=colors.shade(ax, 0.25), linewidth=4)

    ax.plot(bounds, table["estimate"], ".-", color=colors.ink())
    ax.axhline(0, **style.GUIDE)
    ax.set_ylim(limits)


def _draw_effective_sizes(ax: Any, table: pd.DataFrame) -> None:
    bounds = table["bound"].to_numpy()
    for name, color, marker in zip(ARM_NAMES, style.ARM_COLORS, style.ARM_MARKERS, strict=True):
        effective_n = table[f"effective_n_{name}"]
        ax.plot(bounds, effective_n, color=color, marker=marker, markersize=3, label=name)

    ax.set(xlabel="bound", ylabel="effective rows", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small", ncols=2)
