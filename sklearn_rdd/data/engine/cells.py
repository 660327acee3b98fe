"""The one scan: the rows' moments in each cell.

With weights w, a cell's means are Σ w v / Σ w, and its scatter is Σ w² (v − v̄)(v − v̄)′, which gives
the means their variance whatever kind the weights are. All of it comes from the engine's own
variances, since raw sums of squares lose the digits of an outcome with a large mean.
"""

from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.engine.rows import Rows
from sklearn_rdd.data.engine.source import KEY

# A certificate of order k needs the moments of x below k, and its variance in any case.
_ORDER_WITH_SKEW = 4


@dataclass(frozen=True, eq=False)
class Cells:
    key: Integers
    n_rows: Floats
    # Σ w, Σ w² and the largest w.
    weight: Floats
    squared_weight: Floats
    max_weight: Floats

    # The running variable, from the cutoff: its ends, and its mean and central moments under w.
    low: Floats
    high: Floats
    x: Floats
    x_variance: Floats
    x_third_moment: Floats

    # Of the variables. Shapes (cells, variables) and (cells, variables, variables).
    means: Floats
    scatter: Floats
    # The known variance of y's mean, of take-up's, and their covariance; NaN where not known.
    known: Floats

    def __len__(self) -> int:
        return len(self.key)

    @property
    def concentration(self) -> Floats:
        """Σ w² / (Σ w)²: the variance of a cell's mean over that of a row."""
        return self.squared_weight / self.weight**2

    def take(self, cells: Any) -> "Cells":
        return Cells(*(getattr(self, field.name)[cells] for field in fields(self)))


def scan(rows: Rows, order: int, **group: nw.Expr) -> pd.DataFrame:
    """A row of sums for each status and cell, and for each group if a `group` is given."""
    frame = rows.select(**group)
    weight: Any = 1.0 if rows.weight is None else nw.col("weight")
    x = nw.col("x")

    # Each term is summed, or has its variance taken.
    sums = {"x1": weight * x, "x2": weight * x * x}
    if order >= _ORDER_WITH_SKEW:
        sums["x3"] = weight * x * x * x
    sums |= {role: weight * weight * nw.col(role) for role in rows.known}

    products = [weight * nw.col(f"v{j}") for j in range(len(rows.variables))]
    sums |= {f"sum_{j}": product for j, product in enumerate(products)}
    extremes = [x.min().alias("low"), x.max().alias("high"), nw.len().alias("n_rows")]
    if rows.weight is not None:
        products.append(weight)
        sums |= {"w1": weight, "w2": weight * weight}
        extremes.append(weight.max().alias("max_weight"))

    # A covariance is half of var(a + b) − var(a) − var(b).
    varied = {f"var_{j}_{j}": product for j, product in enumerate(products)}
    for i, j in combinations(range(len(products)), 2):
        varied[f"var_{i}_{j}"] = products[i] + products[j]

    by_cell = frame.with_columns(**sums, **varied).group_by(*group, "status", KEY)
    aggregates = [nw.col(name).sum() for name in sums] + [
        nw.col(name).var(ddof=0) for name in varied
    ]
    return rows.source.collect(by_cell.agg(*extremes, *aggregates))


def cells_of(table: pd.DataFrame, rows: Rows) -> Cells:
    """From the sums of rows that are complete and have some weight."""

    def column(name: str, otherwise: Any = np.nan) -> Floats:
        values = table[name].to_numpy(dtype=float) if name in table else otherwise
        return np.broadcast_to(values, len(table))

    n_rows = column("n_rows")
    weight = column("w1", n_rows)
    low = column("low")
    high = column("high")

    # A cell of one value has exactly that value, and no spread from rounding.
    x = np.clip(column("x1") / weight, low, high)
    x_variance = np.clip(column("x2") / weight - x**2, 0, (x - low) * (high - x))
    third_moment = column("x3") / weight - 3 * x * x_variance - x**3

    n_variables = len(rows.variables)
    means = np.zeros((len(table), n_variables))
    for j in range(n_variables):
        means[:, j] = column(f"sum_{j}") / weight

    known_roles = ("noise_variance", "takeup_variance", "takeup_covariance")
    return Cells(
        key=table[KEY].to_numpy(dtype=np.intp),
        n_rows=n_rows,
        weight=weight,
        squared_weight=column("w2", n_rows),
        max_weight=column("max_weight", 1.0),
        low=low,
        high=high,
        x=x,
        x_variance=x_variance,
        x_third_moment=third_moment,
        means=means,
        scatter=n_rows[:, None, None] * _covariances(table, means, rows.weight is not None),
        known=np.column_stack([column(role) / weight**2 for role in known_roles]),
    )


def _covariances(table: pd.DataFrame, means: Floats, is_weighted: bool) -> Floats:
    """Of w (v − v̄), which is linear in the terms w v and w. Shape (cells, variables, variables)."""
    n_cells, n_variables = means.shape
    n_terms = n_variables + is_weighted

    def variance(i: int, j: int) -> Floats:
        # Engines differ on the variance of one row.
        return np.nan_to_num(table[f"var_{i}_{j}"].to_numpy(dtype=float))

    of_terms = np.zeros((n_cells, n_terms, n_terms))
    for j in range(n_terms):
        of_terms[:, j, j] = variance(j, j)
    for i, j in combinations(range(n_terms), 2):
        covariance = (variance(i, j) - variance(i, i) - variance(j, j)) / 2
        of_terms[:, i, j] = of_terms[:, j, i] = covariance
    if not is_weighted:
        return of_terms

    identity = np.broadcast_to(np.eye(n_variables), (n_cells, n_variables, n_variables))
    mapping = np.concatenate([identity, -means[:, :, None]], axis=2)
    return mapping @ of_terms @ mapping.mT
