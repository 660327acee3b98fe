"""The names of the columns of X, and how a parameter refers to them."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pandas.api.types import is_hashable, is_list_like

from sklearn_rdd.data.parameters import is_number
from sklearn_rdd.exceptions import warn

# An error lists no more columns than this.
_MAX_LISTED = 30


@dataclass(frozen=True)
class Header:
    """An array's columns are named by their positions."""

    names: tuple[Any, ...]
    n_rows: int

    def __len__(self) -> int:
        return len(self.names)

    def has(self, key: Any) -> bool:
        """Whether exactly one column has this name."""
        return is_hashable(key) and not isinstance(key, bool) and self.names.count(key) == 1

    def label(self, position: int) -> str:
        """A column's name as text, for messages, summaries and plots."""
        name = self.names[position]
        if name not in (None, "", position):
            return show_name(name)
        return "x" if len(self) == 1 else f"x{position}"

    def key(self, position: int) -> Any:
        """What a parameter would hold to refer to this column: its name, if that is safe."""
        name = self.names[position]
        return name if isinstance(name, str | tuple) and self.has(name) else position

    def positions(self, keys: Any, parameter: str) -> list[int]:
        """The positions of one column or several, each given by name or position."""
        is_several = is_list_like(keys) and not self.has(keys)
        listed = list(keys) if is_several else [keys]

        has_one_for_each_row = len(listed) == self.n_rows > len(self)
        has_nested_values = any(is_list_like(key) and not isinstance(key, tuple) for key in listed)
        if has_one_for_each_row or has_nested_values:
            raise ValueError(
                f"{parameter} takes the names or positions of columns of X, and got a column's "
                f"values. Put that column in X, and give its name, as in {parameter}='age'."
            )

        positions = [self._position(key, parameter) for key in listed]
        if len(set(positions)) < len(positions):
            raise ValueError(f"{parameter} lists a column twice: {keys!r}.")
        return positions

    def position(self, key: Any, parameter: str) -> int:
        """The position of a single column."""
        positions = self.positions(key, parameter)
        if len(positions) != 1:
            raise ValueError(f"{parameter} must name a single column of X; got {key!r}.")
        return positions[0]

    def _position(self, key: Any, parameter: str) -> int:
        is_integer = is_number(key) and isinstance(key, Integral)
        if is_integer and -len(self) <= key < len(self):
            position = int(key) % len(self)
            if self.has(key) and self.names.index(key) != position:
                warn(
                    f"{parameter} holds {key}, which is read as a position: the column labelled "
                    f"{self.names[position]!r}, not the one labelled {key}. To go by label, use "
                    f"X.rename(columns=str) and give '{key}'."
                )
            return position

        is_false_position = isinstance(key, float | np.timedelta64) and self.are_positions
        if self.has(key) and not is_false_position:
            return self.names.index(key)
        raise ValueError(
            f"{parameter} holds {key!r}, which is not the name or position of exactly "
            f"one column of X. The columns are {list(self.names[:_MAX_LISTED])}."
        )

    @property
    def are_positions(self) -> bool:
        return self.names == tuple(range(len(self)))

    def require_same_columns(self, fitted: "Header", estimator: str) -> None:
        """As scikit-learn does: the same number, and the same names if both have them."""
        if len(self) != len(fitted):
            raise ValueError(
                f"X has {len(self)} features, but {estimator} is expecting {len(fitted)} "
                "features as input."
            )

        are_named = all(isinstance(name, str) for name in fitted.names + self.names)
        if are_named and fitted.names != self.names:
            raise ValueError(
                f"X has the columns {list(self.names)}, but fit saw {list(fitted.names)}."
            )


def show_name(name: Any) -> str:
    """The levels of a MultiIndex column are joined by spaces."""
    if isinstance(name, tuple):
        return " ".join(str(level) for level in name if level != "")
    return str(name)
