"""The column `by`: a period, a pair of labels, or a continuous moderator, as numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Booleans, Data, Floats, Integers
from sklearn_rdd.data.columns import kind_of, to_floats
from sklearn_rdd.data.containers import column_name
from sklearn_rdd.data.labels import Labels
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.source import Source
from sklearn_rdd.exceptions import warn

# The usual names of two periods sort against the order of time.
_LATER_THEN_EARLIER = (("after", "post"), ("before", "pre"))


@dataclass(frozen=True, eq=False)
class Moderator:
    name: str
    # For the rows of the input.
    column: pd.Series
    is_missing: Booleans

    @classmethod
    def read(cls, source: Source, by: Data) -> "Moderator":
        column = source.named_or_beside(by, "by", as_labels=True)
        if source.is_name(by):
            name = source.header.label(source.header.position(by, "by"))
        else:
            name = column_name(by) or "by"
        return cls(name, column, source.is_missing)

    def complete(self, observations: Observations) -> Observations:
        """Without the rows that lack it, which then count among the fit's missing rows."""
        if not self.is_missing.any():
            return observations

        missing_rows = np.union1d(observations.input.missing_rows, np.flatnonzero(self.is_missing))
        fit_input = replace(observations.input, missing_rows=missing_rows)
        kept = observations.take(~self.is_missing[observations.input_rows])
        return replace(kept, input=fit_input)

    def at(self, rows: Integers) -> tuple[Floats, str]:
        """Its values at some rows of the input, and what one unit of them is, in words."""
        column = self.column.iloc[rows]
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if is_categorical or kind_of(column) != "number":
            return self._from_labels(column)

        values = to_floats(column, self.name)
        if pd.api.types.infer_dtype(column) == "boolean":
            return values, self._between(False, True)

        low, high = values.min(), values.max()
        if high - low == 1 and np.isin(values, (low, high)).all():
            return values, self._between(f"{low:.15g}", f"{high:.15g}")
        return values, f"for one unit more of {self.name}"

    def _from_labels(self, column: pd.Series) -> tuple[Floats, str]:
        labels = Labels.of(column, self.name, sort=True)
        if len(labels.categories) != 2:
            raise ValueError(
                f"by must be numbers or two labels, and {self.name} has {len(labels.categories)} "
                "label(s). Convert it to numbers, or give a comparison that is True for the later "
                "rows. For an effect in each group, use effects_by_group."
            )

        first, second = labels.categories.tolist()
        later, earlier = _LATER_THEN_EARLIER
        if str(first).lower().startswith(later) and str(second).lower().startswith(earlier):
            warn(
                f"Labels are taken in sorted order, so this is the effect at {second!r} less that "
                f"at {first!r}. For the reverse, pass "
                f"by=pandas.Categorical(column, {[second, first]!r})."
            )
        return labels.codes.astype(float), self._between(repr(first), repr(second))

    def _between(self, first: Any, second: Any) -> str:
        return f"from {self.name} = {first} to {second}"
