"""A forest plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.sweeps import compare, named_columns, placebo
from sklearn_rdd.data.table import column_name
from sklearn_rdd.plots import style


@dataclass(eq=False)
class ComparisonDisplay:
    """A table from `compare`, `placebo`, `placebo_cutoffs` or `donut`, one line to a row.

    The thick part of an interval is the maximum bias, and an arrow marks an unbounded end. `scale`
    holds a standard deviation for each row, by which it is divided. Drawing sets `ax_` and
    `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import ComparisonDisplay
    >>> data = make_sharp(2000, design="noise", random_state=0)
    >>> earlier = {"age": 10 * data.y, "income": 5000 * data.y[::-1]}
    >>> ComparisonDisplay.from_placebos(OptimizedRD(), data.X, earlier).ax_.get_xlabel()
    'Effect in standard deviations, with 95% interval'
    """

    table: pd.DataFrame
    outcome: str | None = None
    scale: Any = None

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

    @classmethod
    def from_placebos(
        cls,
        estimator: Any,
        X: Data,
        outcomes: Data,
        *,
        standardize: bool = True,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Data,
    ) -> Self:
        """Run `placebo` and draw its table, by default in each outcome's standard deviations."""
        table = placebo(estimator, X, outcomes, n_jobs=n_jobs, **fit_params)
        return cls(table, scale=spreads(outcomes) if standardize else None).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax, table, color = style.prepare_axes(ax), self._scaled(), style.ARM_COLORS[0]
        rows, limits = np.arange(len(table)), style.effect_limits(table)
        for row, pieces in enumerate(style.confidence_sets(table)):
            style.draw_set(ax, row, pieces, limits)
        estimate, bias = table["estimate"].to_numpy(), table["max_bias"].to_numpy()
        ax.plot([], [], "|-", color=color, label="interval, allowing for bias")
        if np.isfinite(bias).any():
            bars = {"color": color, "linewidth": 5, "alpha": 0.45, "label": "± maximum bias"}
            ax.hlines(rows, estimate - bias, estimate + bias, **bars)
        ax.plot(estimate, rows, "ko", markersize=4)
        ax.axvline(0, **style.GUIDE)
        ax.set_yticks(rows, [style.plain(style.show_label(key)) for key in table.index])
        unit = "" if self.scale is None else " in standard deviations"
        label = style.effect_label(self.table, self.outcome, unit)
        ax.set(xlim=limits, ylim=(len(rows) - 0.5, -0.5), xlabel=label)
        ax.set_ylabel(
            {"cutoff": "false cutoff", "radius": "radius left out"}.get(table.index.name, "")
        )
        style.legend_above(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _scaled(self) -> pd.DataFrame:
        if self.scale is None:
            return self.table
        is_named = isinstance(self.scale, Mapping | pd.Series)
        scale = np.array(
            [self.scale[key] for key in self.table.index] if is_named else self.scale, float
        )
        if scale.shape != (len(self.table),) or not (scale > 0).all():
            raise ValueError("scale needs a positive number for each row of the table.")
        sizes = ["estimate", "max_bias", "conf_low", "conf_high"]
        table = self.table.assign(**{name: self.table[name] / scale for name in sizes})
        pairs = zip(style.confidence_sets(self.table), scale, strict=True)
        return table.assign(conf_set=[[(a / s, b / s) for a, b in pieces] for pieces, s in pairs])


def spreads(outcomes: Data) -> list[float]:
    """Each outcome's standard deviation, or 1 for a constant."""
    columns = (
        pd.Series(np.ravel(column)).astype("Float64") for column in named_columns(outcomes)[1]
    )
    return [float(column.std()) or 1.0 for column in columns]
