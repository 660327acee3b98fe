"""From a lazy frame to checked observations, each of which is a cell of rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.data import checks
from sklearn_rdd.data.engine.cells import Cells, cells_of, scan
from sklearn_rdd.data.engine.rows import NO_WEIGHT, OUTSIDE_WINDOW, Rows
from sklearn_rdd.data.engine.source import EngineSource
from sklearn_rdd.data.geometry import canonical_order
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.data.stated_design import FitInput, StatedDesign

# Sums of squares keep about 16 digits. Under this ratio of a variable's spread to its size, they
# would leave its variance fewer than 4.
_MIN_RELATIVE_SPREAD = 1e-6
# Below this one, the variable is constant but for rounding.
_CONSTANT = 1e-13


@dataclass(frozen=True, eq=False, kw_only=True)
class CellObservations(Observations):
    """`x` and `y` are the cells' means, and `sample_weight` is their total weight."""

    sums: Cells
    rows: Rows
    n_rows_missing: int
    n_rows_unused: int

    @property
    def has_free_weights(self) -> bool:
        return self.rows.sample_weight is not None

    @property
    def rows_per_observation(self) -> Floats:
        return self.sums.n_rows

    @property
    def n_missing(self) -> int:
        return self.n_rows_missing

    @property
    def n_unused(self) -> int:
        return self.n_rows_unused

    def input_beyond(self, distance: float) -> EngineSource:
        return self.rows.source.where(self.rows.x.abs() >= distance)

    def name_row(self, row: int) -> str:
        (axis,) = self.axes
        return f"a row near {axis.name} = {axis.show(self.x[row, 0], digits=4)}"

    def sample(self, outcome: Floats) -> Sample:
        # No two values are closer than the least gap between cells, as far as can be told.
        order = np.argsort(self.sums.x)
        least_gap = (self.sums.low[order[1:]] - self.sums.high[order[:-1]]).min()
        n_steps = np.rint((self.sums.high - self.sums.low) / max(least_gap, np.finfo(float).tiny))
        return replace(super().sample(outcome), n_values=np.minimum(self.sums.n_rows, n_steps + 1))


def read_cells(
    source: EngineSource, design: StatedDesign, order: int, follows_precision: bool = True
) -> CellObservations:
    """Scan the rows, and make the checks that rows in memory get."""
    rows = Rows(source, design, follows_precision)
    table = scan(rows, order) if source.scanned is None else source.scanned
    if table.empty:
        raise ValueError("X has 0 sample(s); each arm needs at least one row.")

    status = table["status"].to_numpy(dtype=np.int64)
    n_rows = table["n_rows"].to_numpy(dtype=np.int64)
    is_missing = rows.check_statuses(status, n_rows)
    n_missing = int(n_rows[is_missing].sum())
    if (status[~is_missing] == NO_WEIGHT).all():
        raise ValueError("Every sample_weight is zero; at least some must be positive.")

    # The rows outside the window count until both arms are known to have some.
    has_weight = (status == 0) | (status == OUTSIDE_WINDOW)
    sums = cells_of(table[has_weight], rows)
    ends = np.append(sums.low, sums.high)[:, None]
    checks.require_both_arms(
        ends, rows.is_treated(ends[:, 0]), (rows.axis,), n_missing, int(sums.n_rows.sum())
    )

    by_position = canonical_order(sums.x[:, None], rows.is_treated(sums.x))
    sums = sums.take(by_position)
    is_inside = (status[has_weight] == 0)[by_position]
    n_unused = int(n_rows.sum() - n_missing - sums.n_rows[is_inside].sum())
    if rows.window is not None:
        everywhere = _as_observations(sums, rows, n_missing, n_unused)
        checks.require_both_arms_in_window(everywhere, is_inside, rows.window)

    observations = _as_observations(sums.take(is_inside), rows, n_missing, n_unused)
    checks.require_representable_scale(observations, order)
    checks.require_enough_places(observations, order)
    _require_digits(observations)
    return observations


def _as_observations(sums: Cells, rows: Rows, n_missing: int, n_unused: int) -> CellObservations:
    treated = rows.is_treated(sums.x)
    stages: dict[str, Any] = {role: sums.means[:, j] for j, role in enumerate(rows.stages)}
    roles = rows.design.roles

    fit_input = FitInput(
        design=rows.design,
        header=replace(rows.source.header, n_rows=len(sums)),
        treated=treated,
        missing_rows=np.zeros(0, dtype=np.intp),
        array_roles=tuple(roles.arrays),
        signature=None,
        cell_axis=rows.axis,
    )
    return CellObservations(
        x=sums.x[:, None],
        axes=(rows.axis,),
        treated=treated,
        distance=np.abs(sums.x),
        sample_weight=sums.weight,
        input=fit_input,
        input_rows=np.arange(len(sums)),
        y_name=roles.outcome_name(rows.source.header) or "y",
        sums=sums,
        rows=rows,
        n_rows_missing=n_missing,
        n_rows_unused=n_unused,
        **stages,
    )


def _require_digits(observations: CellObservations) -> None:
    """Weights, and Dask's variance, bring back the rounding error of raw sums of squares."""
    rows = observations.rows
    if rows.weight is None and rows.source.engine != "Dask":
        return

    means = observations.sums.means
    spread = np.ptp(means, axis=0) / np.abs(means).max(axis=0, initial=np.finfo(float).tiny)
    for name, share in zip([*rows.stages, *rows.covariate_names], spread, strict=True):
        if _CONSTANT < share < _MIN_RELATIVE_SPREAD:
            raise ValueError(
                f"{name} varies by only {share:.1g} of its size, which is too little for the "
                "engine's sums of squares. Subtract a typical value from it in the query."
            )
