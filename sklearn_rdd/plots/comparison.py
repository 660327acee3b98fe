"""A forest plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.sweeps import compare
from sklearn_rdd.plots import style
from sklearn_rdd.sample.table import column_name


@dataclass(eq=False)
class ComparisonDisplay:
    """A table from `compare` or `placebo`, one line to a row. Drawing sets `ax_` and `figure_`.

    The thick part of an interval is the maximum bias, and an arrow marks an unbounded end.
    """

    table: pd.DataFrame
    outcome: str | None = None

    @classmethod
    def from_estimators(
        cls,
        estimators: Mapping[Any, Any],
        X: Data,
        y: Data,
        *,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Data,
    ) -> Self:
        """Run `compare` and draw its table."""
        table = compare(estimators, X, y, n_jobs=n_jobs, **fit_params)
        return cls(table, column_name(y)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax, table, color = style.prepare_axes(ax), self.table, style.ARM_COLORS[0]
        rows, limits = np.arange(len(table)), style.effect_limits(table)
        for row, pieces in enumerate(style.confidence_sets(table)):
            style.draw_set(ax, row, pieces, limits)
        estimate, bias = table["estimate"].to_numpy(), table["max_bias"].to_numpy()
        ax.hlines(rows, estimate - bias, estimate + bias, color=color, linewidth=5, alpha=0.5)
        ax.plot(estimate, rows, "ko", markersize=4)
        ax.axvline(0, **style.GUIDE)
        names = [", ".join(map(str, key)) if isinstance(key, tuple) else key for key in table.index]
        ax.set_yticks(rows, names)
        label = style.effect_label(table, self.outcome)
        ax.set(xlim=limits, ylim=(len(rows) - 0.5, -0.5), xlabel=label)
        self.ax_, self.figure_ = ax, ax.figure
        return self
