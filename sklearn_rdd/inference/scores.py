"""A weighted sum's error as independent contributions, called scores.

The variance of one sum is the sum of its squared scores. Two sums that share rows or clusters have
the covariance Σ aᵤ bᵤ, over the units u that they share. With two ways of clustering no one set of
units is independent, and three sets of scores make the variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rdd._algebra import triangular_factor, whitener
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

    @property
    def pairing(self) -> Floats | None:
        """A vector whose product with another outcome's is their covariance; None if unknown."""
        return self.values

    def paired_with(self, other: Any, scale: float) -> PairError:
        """With `scale` times another outcome's sum under the same weights."""
        if self.pairing is None or other.pairing is None:
            # The worst case: the two errors are perfectly correlated, in the direction that adds.
            return lambda a, b: abs(a) * self.std_error + abs(b) * scale * other.std_error

        # Two numbers for each carry all the variances, and keep a perfect correlation exact.
        factor = triangular_factor(np.column_stack([self.pairing, scale * other.pairing]))
        return lambda a, b: float(np.linalg.norm(factor @ [a, b]))

    @staticmethod
    def join(
        fits: Sequence[Any], table_rows: Sequence[Integers | None], n_rows: int
    ) -> "JointScores":
        return JointScores.of(fits, table_rows, n_rows)


@dataclass(frozen=True, eq=False)
class ModelledScores(Scores):
    """γᵢ σᵢ, from a variance that is known or pooled. They have no signs to show a covariance."""

    loadings: Floats | None = None

    @property
    def pairing(self) -> Floats | None:
        return self.loadings


@dataclass(frozen=True, eq=False)
class TwoWayScores:
    """By each way of clustering, and by their intersection (Cameron, Gelbach and Miller 2011).

    se² = max(V₁ + V₂ − V₁₂, V₁, V₂), which is never below that of either way alone.
    """

    first: Scores
    second: Scores
    both: Scores

    @property
    def std_error(self) -> float:
        first, second, both = (scores.std_error**2 for scores in self.parts)
        return max(first + second - both, first, second) ** 0.5

    @property
    def parts(self) -> tuple[Scores, Scores, Scores]:
        return self.first, self.second, self.both

    def paired_with(self, other: Any, scale: float) -> PairError:
        pairs = [
            np.column_stack([own.values, scale * others.values])
            for own, others in zip(self.parts, other.parts, strict=True)
        ]
        first, second, both = (pair.T @ pair for pair in pairs)

        # Each is then a norm in (a, b), and so is their maximum, which a fuzzy set relies on.
        covariances = (_two_way_covariance(first, second, both), first, second)

        def std_error(a: float, b: float) -> float:
            return max(0.0, *(float([a, b] @ matrix @ [a, b]) for matrix in covariances)) ** 0.5

        return std_error

    @staticmethod
    def join(
        fits: Sequence[Any], table_rows: Sequence[Integers | None], n_rows: int
    ) -> "JointTwoWayScores":
        by_part = zip(*(scores.parts for scores in fits), strict=True)
        return JointTwoWayScores(*(JointScores.of(part, table_rows, n_rows) for part in by_part))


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

        # A score of zero keeps its place, so that another outcome's scores line up with these.
        units = np.unique(self.matrix[np.flatnonzero(coefficients)].indices)
        return Scores(values[units])

    def covariance(self) -> Floats:
        return (self.matrix @ self.matrix.T).toarray()


@dataclass(frozen=True, eq=False)
class JointTwoWayScores:
    first: JointScores
    second: JointScores
    both: JointScores

    def combine(self, coefficients: Floats) -> TwoWayScores:
        return TwoWayScores(*(part.combine(coefficients) for part in self._parts))

    def covariance(self) -> Floats:
        first, second, both = (part.covariance() for part in self._parts)
        covariance = _two_way_covariance(first, second, both)

        # Where one way alone gives a fit more variance, the excess counts as independent.
        variances = np.max([np.diag(covariance), np.diag(first), np.diag(second)], axis=0)
        np.fill_diagonal(covariance, variances)
        return covariance

    @property
    def _parts(self) -> tuple[JointScores, JointScores, JointScores]:
        return self.first, self.second, self.both


AnyScores: TypeAlias = Scores | TwoWayScores


def _two_way_covariance(first: Floats, second: Floats, both: Floats) -> Floats:
    """V₁ + V₂ − V₁₂, without any direction of negative variance.

    The directions are found relative to V₁ + V₂, so that the units of the sums do not matter.
    """
    total = first + second
    whiten = whitener(total)
    eigenvalues, eigenvectors = np.linalg.eigh(whiten.T @ (total - both) @ whiten)
    root = total @ whiten @ eigenvectors * np.sqrt(eigenvalues.clip(min=0))
    return root @ root.T
