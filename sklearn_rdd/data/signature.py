"""Whether a table holds the rows of an earlier fit, in the same order.

The running variables must agree row by row. That settles it unless they have ties, among which
rows could have changed places: as when one table is sorted by the score in two ways. Then no other
column may hold the same values in another order. Columns may be added, dropped or recomputed.
"""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import single_column
from sklearn_rdd.data.source import Source

# Any one column of numbers shows a new order, so a wide table need not be read to its end.
_MAX_COLUMNS = 30
# And this many rows of it, evenly spaced, are enough to show one.
_SAMPLED_ROWS = 2000


class _Checksums(NamedTuple):
    of_values: int
    of_order: int


@dataclass(frozen=True)
class RowSignature:
    running: tuple[int, ...]
    # By the name of a column, or "index", or "y". Empty if there are no ties.
    others: dict[Any, _Checksums]

    @classmethod
    def of(cls, source: Source, running: list[int], y: Data, has_ties: bool) -> "RowSignature":
        checksums = tuple(_checksum(source.stored_column(position)) for position in running)
        return cls(checksums, _other_checksums(source, running, y) if has_ties else {})

    def matches(self, source: Source, running: list[int], y: Data) -> bool:
        other = RowSignature.of(source, running, y, has_ties=bool(self.others))
        if other.running != self.running:
            return False

        for name in self.others.keys() & other.others.keys():
            before = self.others[name]
            after = other.others[name]
            if before.of_values == after.of_values and before.of_order != after.of_order:
                return False
        return True


def _checksum(column: pd.Series) -> int:
    """Of the values in their order. Numbers count as float64, in whatever type they are stored."""
    if column.dtype.kind in "biuf":
        return zlib.crc32(_as_floats(column).data)
    hashes = pd.util.hash_pandas_object(column, index=False)
    return zlib.crc32(np.ascontiguousarray(hashes).data)


def _other_checksums(source: Source, running: list[int], y: Data) -> dict[Any, _Checksums]:
    columns = {}
    for position, name in enumerate(source.header.names[:_MAX_COLUMNS]):
        if position not in running and source.holds_numbers(position):
            columns["column", name] = source.stored_column(position)
    if source.index is not None and source.index.nlevels == 1:
        columns["index", None] = source.index
    if y is not None:
        columns["y", None] = single_column(y, "y")

    checksums = {}
    for name, column in columns.items():
        if column.dtype.kind in "biuf":
            # Bits add up to the same integer in any order, which floats do not.
            bits = _as_floats(column).view(np.uint64)
            sampled = bits[:: 1 + len(bits) // _SAMPLED_ROWS]
            checksums[name] = _Checksums(int(bits.sum()), zlib.crc32(sampled.tobytes()))
    return checksums


def _as_floats(column: pd.Series | pd.Index) -> np.ndarray[Any, Any]:
    if isinstance(column.dtype, np.dtype):
        return np.ascontiguousarray(column.to_numpy(), dtype=np.float64)
    return np.ascontiguousarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
