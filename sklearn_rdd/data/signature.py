"""Whether a table holds the rows of an earlier fit, in the same order.

The running variables must agree row by row, and that settles it for a continuous score. But another
table may have the same grid of scores, and tied rows may have changed places. So the other columns
get a say: none may hold its old values in a new order, and not all of them may have changed.
Columns may be added or dropped, and some may be recomputed.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import single_column
from sklearn_rdd.data.source import Source

# A wide table need not be read to its end: any one column can show a change.
_MAX_COLUMNS = 30
# And this many of its rows, evenly spaced, are enough to show one.
_SAMPLED_ROWS = 500
# Keys beside those of the columns.
_INDEX = ("index", None)
_Y = ("y", None)


class _Checksums(NamedTuple):
    of_sample: int
    # Of all the values, whatever their order. Only numbers beside a score on a grid have it.
    of_values: int | None

    def is_reordering_of(self, other: "_Checksums") -> bool:
        """Text that has changed is taken to have moved."""
        return self.of_sample != other.of_sample and self.of_values == other.of_values


@dataclass(frozen=True)
class RowSignature:
    running: tuple[int, ...]
    # Whether the score has ties or is evenly spaced, and so does not identify the rows.
    is_on_grid: bool
    others: dict[Any, _Checksums]
    # For each array that was a copy of a column, the key of that column.
    copied_from: dict[str, Any]

    @classmethod
    def of(
        cls, source: Source, running: list[int], arrays: Mapping[str, pd.Series], is_on_grid: bool
    ) -> "RowSignature":
        """`arrays` are those of the fit that may have to be reused."""
        others = _other_checksums(source, running, arrays.get("y"), is_on_grid) if arrays else {}

        column_with = {sums.of_sample: key for key, sums in others.items() if key[0] == "column"}
        copied_from = {}
        for role, values in arrays.items():
            checksum = _checksum(values.iloc[:: _step(source)]) if column_with else None
            if checksum in column_with:
                copied_from[role] = column_with[checksum]
        return cls(_running_checksums(source, running), is_on_grid, others, copied_from)

    def matches(self, source: Source, running: list[int], y: Data, reused: list[str]) -> bool:
        """Whether the fit's arrays for the `reused` roles suit this table and outcome."""
        if _running_checksums(source, running) != self.running:
            return False
        if not self.others:
            return True

        y = None if y is None else single_column(y, "y")
        now = _other_checksums(source, running, y, self.is_on_grid)
        shared = self.others.keys() & now.keys()
        changed = {key for key in shared if now[key] != self.others[key]}
        if any(self.copied_from.get(role) in changed for role in reused):
            return False
        if not self.is_on_grid:
            return True

        columns = shared - {_INDEX, _Y}
        is_other_table = bool(columns) and columns <= changed
        is_reordered = any(now[key].is_reordering_of(self.others[key]) for key in changed)
        return not is_other_table and not is_reordered


def _step(source: Source) -> int:
    return 1 + source.n_rows // _SAMPLED_ROWS


def _running_checksums(source: Source, running: list[int]) -> tuple[int, ...]:
    return tuple(_checksum(source.stored_column(position)) for position in running)


def _other_checksums(
    source: Source, running: list[int], y: pd.Series | None, is_on_grid: bool
) -> dict[Any, _Checksums]:
    step = _step(source)

    def of_numbers(column: pd.Series) -> _Checksums:
        # Bits add up to the same integer in any order, which floats do not.
        of_values = int(_as_floats(column).view(np.uint64).sum()) if is_on_grid else None
        return _Checksums(_checksum(column.iloc[::step]), of_values)

    checksums = {}
    for position, name in enumerate(source.header.names[:_MAX_COLUMNS]):
        if position in running:
            continue
        if source.holds_numbers(position):
            checksums["column", name] = of_numbers(source.stored_column(position))
        else:
            checksums["column", name] = _Checksums(
                _text_checksum(source.peek(position, step)), None
            )

    if is_on_grid and source.index is not None and source.index.dtype.kind in "iu":
        checksums[_INDEX] = of_numbers(source.index.to_series())
    if is_on_grid and y is not None and y.dtype.kind in "biuf":
        checksums[_Y] = of_numbers(y)
    return checksums


def _checksum(column: pd.Series) -> int:
    """Of the values in their order. Numbers count as float64, in whatever type they are stored."""
    if column.dtype.kind in "biuf":
        return zlib.crc32(_as_floats(column).data)
    if len(column) <= _SAMPLED_ROWS:
        return _text_checksum(column.tolist())
    hashes = pd.util.hash_pandas_object(column, index=False)
    return zlib.crc32(np.ascontiguousarray(hashes).data)


def _text_checksum(values: list[Any]) -> int:
    """Libraries spell a missing value differently, so each counts as empty."""
    texts = ["" if pd.isna(value) is True else str(value) for value in values]
    return zlib.crc32("\n".join(texts).encode(errors="replace"))


def _as_floats(column: pd.Series) -> np.ndarray[Any, Any]:
    if isinstance(column.dtype, np.dtype):
        return np.ascontiguousarray(column.to_numpy(), dtype=np.float64)
    return np.ascontiguousarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
