"""A fit to a lazy frame is drawn from the cells that it kept, with no further scan."""

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.results.result import Result

# Bins are cut by counting points, so each arm's rows are shared among so many.
_POINTS_PER_ARM = 5000


def cells_as_observations(result: Result) -> Observations | None:
    """One for each cell; None if the fit was to rows in memory."""
    fit_input = result.provenance.input
    if fit_input is None or fit_input.cell_axis is None:
        return None

    cells: pd.DataFrame = result.diagnostics.extras["cells"]
    x = cells["x"].to_numpy()
    return Observations(
        x=x[:, None],
        axes=(fit_input.cell_axis,),
        treated=fit_input.treated,
        distance=np.abs(x),
        sample_weight=cells["total_weight"].to_numpy(),
        input=fit_input,
        input_rows=np.arange(len(cells)),
        y=cells["mean"].to_numpy(),
    )


def rows_in_cells(result: Result) -> Floats | float:
    """How many rows share each weight of the result."""
    cells = result.diagnostics.extras.get("cells")
    return 1.0 if cells is None else cells["n_rows"].to_numpy(dtype=float)


def reach_of_hole(result: Result, radius: float) -> float:
    """How far the cells that hold any of a hole's rows extend. For rows in memory, its radius."""
    cells = result.diagnostics.extras.get("cells")
    if cells is None:
        return radius

    distances = cells[["low", "high"]].abs().to_numpy()
    has_rows_in_hole = distances.min(axis=1) < radius
    return float(distances[has_rows_in_hole].max(initial=radius))


def copies_of_cells(result: Result, observations: Observations) -> Integers:
    """For each cell, a number of points in proportion to its rows, and at least one."""
    n_rows = np.broadcast_to(rows_in_cells(result), len(observations))
    shares = [n_rows[arm] / n_rows[arm].sum() for arm in observations.arms]
    return np.ceil(_POINTS_PER_ARM * np.concatenate(shares)).astype(np.intp)
