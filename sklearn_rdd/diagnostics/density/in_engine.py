"""The scores of a lazy frame, as a table of counts that is fine enough for the density test.

A first scan finds their range, and whether they lie on a lattice. A second counts them in equal
bins with an edge at the cutoff. A lattice's values each get a bin of their own.
"""

from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.engine.cells import Cells
from sklearn_rdd.data.engine.clusters import cluster_products
from sklearn_rdd.data.engine.reading import read_cells
from sklearn_rdd.data.engine.rows import Rows
from sklearn_rdd.data.engine.source import KEY, EngineSource
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_observations
from sklearn_rdd.data.source import Source
from sklearn_rdd.data.stated_design import StatedDesign

# The bins reach twice as far as this quantile of the distances, well past where the test looks.
_FAR_QUANTILE = 0.99
# A continuous score gets so many bins up to that quantile, or fewer if each would hold few rows.
_CONTINUOUS_BINS = 2000
_ROWS_PER_BIN = 40
# A score is on a lattice if so many cells nearest the cutoff each hold one value, several times.
_NEAREST_CELLS = 8
# Its step is cut in this many bins, so that uneven values stay apart; unless it has too many steps.
_BINS_PER_STEP = 4
_MAX_STEPS = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Bins(Observations):
    """`sample_weight` is each bin's total. It is not whole if any row's weight is not."""

    rows: Rows
    binned: nw.LazyFrame[Any]
    keys: Integers
    n_rows_missing: int

    @property
    def n_missing(self) -> int:
        return self.n_rows_missing

    def clustered_errors(self, influence: Floats) -> list[float]:
        """`influence` is that of each bin's units together."""
        if self.rows.cluster is None:
            return []

        by_bin: dict[str, Floats] = {"influence": influence / self.sample_weight}
        score = nw.col("influence") * nw.col("units")
        products, _ = cluster_products(self.rows.source, self.binned, self.keys, by_bin, [score])
        return [float(np.sqrt(products[0, 0]))]


def read_bins(source: EngineSource, design: StatedDesign) -> Bins:
    cells = read_cells(source, design, order=1)
    rows = cells.rows
    width, n_bins, half_step = _choose_bins(cells.sums)

    # Bins count outwards from the cutoff, and the treated arm's have positive keys.
    x = nw.col("x")
    is_beside_zero = rows.is_treated(x) if rows.is_treated(0.0) else ~rows.is_treated(x)
    shift = nw.when(is_beside_zero).then(half_step).otherwise(-half_step)
    rank = ((x.abs() + shift) / width).floor().clip(0, n_bins) + 1
    key = nw.when(rows.is_treated(x)).then(rank).otherwise(0 - rank)
    units = x * 0.0 + 1.0 if rows.weight is None else nw.col("weight")
    binned = rows.select().filter(nw.col("status") == 0)
    binned = binned.with_columns(
        units=units, fraction=units - units.floor(), **{KEY: key.cast(nw.Int64)}
    )

    aggregates = [
        nw.col("units").sum(),
        nw.col("fraction").max(),
        x.min().alias("low"),
        x.max().alias("high"),
    ]
    table = source.collect(binned.group_by(KEY).agg(*aggregates))
    keys = table[KEY].to_numpy(dtype=np.intp)
    low, high, totals = (table[name].to_numpy(dtype=float) for name in ("low", "high", "units"))
    if table["fraction"].max() > 0:
        totals = np.ceil(totals) + 0.5

    # The last bins gather all that lies beyond.
    is_inner = np.abs(keys) <= n_bins
    values = low
    if (low != high)[is_inner].any():
        is_treated_above = rows.is_treated(1.0)
        side = np.sign(keys) if is_treated_above else -np.sign(keys)
        values = side * (np.abs(keys) - 0.5) * width

    counted = StatedDesign(treated=design.treated).with_arrays({"sample_weight": totals})
    observations = read_observations(Source(values), counted, order=1)
    return Bins(
        **vars(replace(observations, axes=cells.axes)),
        rows=rows,
        binned=binned,
        keys=keys[observations.input_rows],
        n_rows_missing=cells.n_missing,
    )


def _choose_bins(cells: Cells) -> tuple[float, int, float]:
    """Their width, their number on each side, and their edge's gap from a value at the cutoff."""
    by_distance = np.argsort(np.abs(cells.x))
    n_within = np.cumsum(cells.n_rows[by_distance])
    far_cell = by_distance[np.searchsorted(n_within, _FAR_QUANTILE * n_within[-1])]
    extent = max(abs(cells.low[far_cell]), abs(cells.high[far_cell])) or np.abs(cells.x).max()

    nearest = cells.take(by_distance[:_NEAREST_CELLS])
    is_lattice = (nearest.low == nearest.high).all() and nearest.n_rows.mean() > 2
    if not is_lattice:
        n_bins = int(np.clip(n_within[-1] / _ROWS_PER_BIN, _NEAREST_CELLS, _CONTINUOUS_BINS))
        return extent / n_bins, 2 * n_bins, 0.0

    step = np.diff(np.sort(nearest.x)).min()
    if extent / step <= _MAX_STEPS:
        return step / _BINS_PER_STEP, 2 * _MAX_STEPS * _BINS_PER_STEP, 0.0

    # Whole steps to a bin, with the edges between values, or bins would hold different numbers.
    width = step * np.ceil(extent / step / _CONTINUOUS_BINS)
    has_value_at_cutoff = (nearest.x == 0).any()
    return width, 2 * _CONTINUOUS_BINS, step / 2 if has_value_at_cutoff else 0.0
