"""The running variables, measured from the cutoff, and the arm of each row."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.axes import Axis, read_axis
from sklearn_rdd.data.columns import to_booleans
from sklearn_rdd.data.table import Table

MAX_RUNNING_VARIABLES = 5
COMPARISONS = {">=": operator.ge, ">": operator.gt, "<": operator.lt, "<=": operator.le}


def assign_arms(treated: Any, x: Floats, stored: list[NDArray[Any]]) -> Booleans:
    """Apply the `treated` parameter. A callable sees the columns as they were stored."""
    if not callable(treated):
        return np.asarray(COMPARISONS[treated](x, 0.0).all(axis=1))
    is_mixed = len({column.dtype.kind for column in stored}) > 1
    columns = [column.astype(object) if is_mixed else column for column in stored]
    result = np.asarray(treated(np.column_stack(columns)))
    if result.shape not in ((len(x),), (len(x), 1)):
        raise ValueError(
            f"The callable treated must return one boolean per row, {len(x)} in all; "
            f"it returned shape {result.shape}."
        )
    return to_booleans(pd.Series(result.ravel()), "The result of treated")


def choose_columns(table: Table, running: Any, covariates: Any) -> tuple[list[int], list[int]]:
    """The positions of the running variables and of the covariates."""
    is_remainder = isinstance(covariates, str) and covariates == "remainder"
    if is_remainder and running is None:
        raise ValueError('covariates="remainder" needs running, to name the running variables.')
    balanced = []
    if covariates is not None and not is_remainder:
        balanced = table.positions(covariates, "covariates")
    if running is None:
        chosen = [column for column in range(table.n_columns) if column not in balanced]
    else:
        chosen = table.positions(running, "running")
    if is_remainder:
        balanced = [column for column in range(table.n_columns) if column not in chosen]
    if both := [table.label(column) for column in chosen if column in balanced]:
        raise ValueError(f"{both} cannot be in both running and covariates.")
    if not 1 <= len(chosen) <= MAX_RUNNING_VARIABLES:
        raise ValueError(
            f"Got {len(chosen)} running variables; from 1 to {MAX_RUNNING_VARIABLES} are "
            "supported. Name them with running=, and any others with covariates=."
        )
    return chosen, balanced


def read_running(
    table: Table, positions: list[int], cutoff: Any, *, is_cutoff_used: bool
) -> tuple[Floats, tuple[Axis, ...], list[NDArray[Any]]]:
    x, axes, stored = np.empty((table.n_rows, len(positions))), [], []
    cutoffs = _cutoffs(table, positions, cutoff, is_cutoff_used)
    for j, (position, value) in enumerate(zip(positions, cutoffs, strict=True)):
        column, name = table.column(position), table.label(position)
        axis, values = read_axis(column, name, value, is_cutoff_used, out=x[:, j])
        axes.append(axis)
        stored.append(values)
    return x, tuple(axes), stored


def _cutoffs(table: Table, positions: list[int], cutoff: Any, is_cutoff_used: bool) -> list[Any]:
    """One for each running variable, from a number, a list, or a mapping or Series by name."""
    names = [table.label(position) for position in positions]
    labels = [table.names[position] for position in positions]
    is_named = isinstance(cutoff, pd.Series) and set(labels) <= set(cutoff.index)
    if isinstance(cutoff, Mapping) or (is_named and len(cutoff) == len(labels)):
        if set(cutoff.keys()) != set(labels):
            raise ValueError(
                f"cutoff names {list(cutoff.keys())[:10]}, but the running variables are {labels}. "
                "Give one cutoff for each. If groups of rows have cutoffs of their own, subtract "
                "each row's from its running variable, and use cutoff=0."
            )
        return [cutoff[label] for label in labels]
    cutoffs = list(cutoff) if pd.api.types.is_list_like(cutoff) else [cutoff]
    if not is_cutoff_used and len(cutoffs) == 1:
        cutoffs *= len(names)
    if len(cutoffs) == table.n_rows != len(names):
        raise ValueError(
            "cutoff has a value for each row, and must have one for each running variable. "
            "Subtract each row's cutoff from its running variable, and use cutoff=0."
        )
    if len(cutoffs) != len(names):
        raise ValueError(
            f"Got {len(names)} running variable(s), {names}, and {len(cutoffs)} cutoff(s). Give "
            "one cutoff for each, or name the running variable with running= and any columns "
            "to balance with covariates=."
        )
    return cutoffs
