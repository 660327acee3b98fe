"""A weighted sum's error as independent contributions, called scores.

The variance of one sum is the sum of its squared scores. Two sums that share rows or clusters have
the covariance Σ aᵤ bᵤ, over the units u that they share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rdd._algebra import triangular_factor
from sklearn_rdd._typing import Floats, Integers, Sparse

# From coefficients (a, b) to the standard error of a times one sum plus b times another.
PairError = Callable[[float, float], float]


@dataclass(frozen=True, eq=False)
class Scores:
    """The first values belong to the clusters with these labels, and the rest to these rows."""

    values: Floats
    clusters: NDArray[Any] = field(default_factory=lambda: np.zeros(0, dtype=object))
    # Positions in the fit's input.
    rows: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @property
    def std_error(self) -> float:
        return float(np.linalg.norm(self.values))

    def paired_with(self, other: "Scores", scale: float) -> PairError:
        """With `scale` times another outcome's sum under the same weights."""
        # Two numbers for each carry all the variances, and keep a perfect correlation exact.
        factor = triangular_factor(np.column_stack([self.values, scale * other.values]))
        return lambda a, b: float(np.linalg.norm(factor @ [a, b]))


@dataclass(frozen=True, eq=False)
class JointScores:
    """The scores of several fits to one table, lined up by unit."""

    # A row for each fit; a column for each row of the table, and then for each cluster.
    matrix: Sparse

    @classmethod
    def of(
        cls, fits: Sequence[Scores], table_rows: Sequence[Integers | None], n_rows: int
    ) -> "JointScores":
        """Each fit was made to the given rows of the table, or with None to all of them."""
        codes, labels = pd.factorize(np.concatenate([scores.clusters for scores in fits]))
        cluster_ends = np.cumsum([len(scores.clusters) for scores in fits])
        cluster_columns = np.split(n_rows + codes, cluster_ends[:-1])

        columns = []
        for scores, clusters, rows in zip(fits, cluster_columns, table_rows, strict=True):
            row_columns = scores.rows if rows is None else rows[scores.rows]
            columns.append(np.concatenate([clusters, row_columns]))

        values = np.concatenate([scores.values for scores in fits])
        ends = np.cumsum([0, *map(len, columns)])
        shape = (len(fits), n_rows + len(labels))
        return cls(sparse.csr_array((values, np.concatenate(columns), ends), shape=shape))

    def combine(self, coefficients: Floats) -> Scores:
        """Of a linear combination: added unit by unit, before any squaring."""
        values = self.matrix.T @ coefficients
        return Scores(values[values != 0])

    def covariance(self) -> Floats:
        return (self.matrix @ self.matrix.T).toarray()
