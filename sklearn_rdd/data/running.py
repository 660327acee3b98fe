"""The running variables, measured from the cutoff, and the arm of each row."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.axes import Axis, read_axis
from sklearn_rdd.data.columns import to_booleans
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.source import Source

COMPARISONS = {">=": operator.ge, ">": operator.gt, "<": operator.lt, "<=": operator.le}


@dataclass(frozen=True, eq=False)
class RunningVariables:
    """For every row of the input."""

    # Of shape (n, d), measured from the cutoff.
    x: Floats
    axes: tuple[Axis, ...]
    # Each column as it was stored, which is what a callable `treated` sees.
    stored: list[NDArray[Any]]

    def assign_arms(self, treated: Any) -> Booleans:
        """Apply the `treated` parameter."""
        if not callable(treated):
            compare = COMPARISONS[treated]
            return np.asarray(compare(self.x, 0.0).all(axis=1))

        columns = self.stored
        if len({column.dtype.kind for column in columns}) > 1:
            columns = [_as_objects(column) for column in columns]
        arms = np.asarray(treated(np.column_stack(columns)))

        n_rows = len(self.x)
        if arms.shape not in ((n_rows,), (n_rows, 1)):
            raise ValueError(
                f"The callable treated must return one boolean per row, {n_rows} in all; "
                f"it returned shape {arms.shape}."
            )
        return to_booleans(pd.Series(arms.ravel()), "The result of treated")


@dataclass(frozen=True)
class Region:
    """A callable `treated` that keeps the arms of one cutoff, for a fit at another."""

    comparison: str
    # As `RunningVariables.stored` would hold it.
    cutoff: tuple[Any, ...]

    @classmethod
    def of(cls, comparison: str, axes: tuple[Axis, ...]) -> "Region":
        # Dates are stored on their local clock.
        cutoff = [
            axis.cutoff.tz_localize(None) if isinstance(axis.cutoff, pd.Timestamp) else axis.cutoff
            for axis in axes
        ]
        return cls(comparison, tuple(cutoff))

    def __call__(self, running: NDArray[Any]) -> Booleans:
        compare = COMPARISONS[self.comparison]
        is_past = [
            compare(pd.Series(column), cutoff)
            for column, cutoff in zip(running.T, self.cutoff, strict=True)
        ]
        return np.all(is_past, axis=0)


def read_running(
    source: Source, positions: list[int], cutoff: Any, *, is_cutoff_used: bool = True
) -> RunningVariables:
    cutoffs = cutoff_of_each(source.header, positions, cutoff, is_cutoff_used)

    x = np.empty((source.n_rows, len(positions)))
    axes = []
    stored = []
    for j, position in enumerate(positions):
        name = source.header.label(position)
        column = source.column(position)
        axis, values = read_axis(column, name, cutoffs[j], is_cutoff_used, out=x[:, j])
        axes.append(axis)
        stored.append(values)
    return RunningVariables(x, tuple(axes), stored)


def _as_objects(column: NDArray[Any]) -> NDArray[Any]:
    """NumPy would turn dates in nanoseconds into integers."""
    return pd.Series(column).to_numpy(dtype=object)


def cutoff_of_each(
    header: Header, positions: list[int], cutoff: Any, is_cutoff_used: bool
) -> list[Any]:
    """One for each running variable, from a number, a list, or a mapping or Series by name."""
    names = [header.names[position] for position in positions]
    if isinstance(cutoff, Mapping) or _is_series_by_name(cutoff, names):
        if set(cutoff.keys()) != set(names):
            raise ValueError(
                f"cutoff names {list(cutoff.keys())[:10]}, but the running variables are {names}. "
                "Give one cutoff for each. If groups of rows have cutoffs of their own, subtract "
                "each row's from its running variable, and use cutoff=0."
            )
        return [cutoff[name] for name in names]

    cutoffs = list(cutoff) if pd.api.types.is_list_like(cutoff) else [cutoff]
    if not is_cutoff_used and len(cutoffs) == 1:
        cutoffs *= len(names)
    if len(cutoffs) == len(names):
        return cutoffs

    if len(cutoffs) == header.n_rows:
        raise ValueError(
            "cutoff has a value for each row, and must have one for each running variable. "
            "Subtract each row's cutoff from its running variable, and use cutoff=0."
        )
    labels = [header.label(position) for position in positions]
    raise ValueError(
        f"Got {len(labels)} running variable(s), {labels}, and {len(cutoffs)} cutoff(s). Give "
        "one cutoff for each, or name the running variable with running= and any columns "
        "to balance with covariates=. If the arms are regions, as on a map, pass treatment."
    )


def _is_series_by_name(cutoff: Any, names: list[Any]) -> bool:
    if not isinstance(cutoff, pd.Series):
        return False
    return len(cutoff) == len(names) and set(cutoff.index) == set(names)
