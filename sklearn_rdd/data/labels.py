"""Labels of any type, such as clusters and groups, as a number for each row."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Integers, Rows
from sklearn_rdd.data.columns import refuse_missing_labels


@dataclass(frozen=True, eq=False)
class Labels:
    """Row i has the label `categories[codes[i]]`."""

    codes: Integers
    categories: pd.Index

    @classmethod
    def of(cls, column: pd.Series, name: str, *, sort: bool = False) -> "Labels":
        """With `sort`, categories are in their own order, if they have one."""
        refuse_missing_labels(column, name)
        try:
            return cls(*pd.factorize(column, sort=sort))
        except TypeError:
            if not column.map(pd.api.types.is_hashable).all():
                raise ValueError(
                    f"{name} holds lists or the like, which cannot be labels. Make them tuples or "
                    "text."
                ) from None
            return cls(*pd.factorize(column))

    @property
    def n_used(self) -> int:
        """The number of labels that some row has."""
        return int(np.count_nonzero(np.bincount(self.codes)))

    def crossed_with(self, other: "Labels") -> "Labels":
        """A label for each pair that occurs."""
        n_others = len(other.categories)
        codes, pairs = pd.factorize(self.codes * n_others + other.codes)
        first, second = np.divmod(pairs, n_others)
        both = zip(self.categories[first], other.categories[second], strict=True)
        return Labels(codes, pd.Index(list(both), tupleize_cols=False))

    def take(self, rows: Rows) -> "Labels":
        return Labels(self.codes[rows], self.categories)


def keyed_by(labels: Collection[Any], mapping: Any) -> dict[Any, Any]:
    """A mapping or Series as a dict, in which a Timestamp at midnight finds its date."""
    keyed = {}
    for key, value in mapping.items():
        is_midnight = isinstance(key, pd.Timestamp) and key == key.normalize()
        if is_midnight and key not in labels and key.date() in labels:
            key = key.date()
        keyed[key] = value
    return keyed
