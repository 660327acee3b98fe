"""Several results at once: their linear combinations, and a band that holds for all of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.results.protocol import InTables
from sklearn_rdd.results.record import Result, as_table
from sklearn_rdd.results.summary import Summary

# The band's critical value is good to about 0.005 with this many points.
_N_DRAWS = 2**16


@dataclass(frozen=True, eq=False)
class Family:
    """Results from one table of `n_rows`. Each was fitted to the given rows of it, or to all."""

    results: list[Result]
    rows: list[Integers | None]
    n_rows: int

    @cached_property
    def scores(self) -> Sparse:
        """For each result, its scores by row of the table and then by cluster."""
        clusters = [result.score_clusters for result in self.results]
        codes, labels = pd.factorize(np.concatenate(clusters))
        by_result = np.split(self.n_rows + codes, np.cumsum([len(own) for own in clusters])[:-1])
        units = [
            np.concatenate([own, result.score_rows if rows is None else rows[result.score_rows]])
            for own, result, rows in zip(by_result, self.results, self.rows, strict=True)
        ]
        values = np.concatenate([np.asarray(result.scores) for result in self.results])
        ends = np.cumsum([0, *map(len, units)])
        shape = len(units), self.n_rows + len(labels)
        return sparse.csr_array((values, np.concatenate(units), ends), shape=shape)

    def combine(self, coefficients: Floats, effect: str, notes: tuple[str, ...]) -> Result:
        """Scores are added unit by unit before squaring, since results share rows or clusters."""
        weights, used = np.zeros(self.n_rows), np.flatnonzero(coefficients)
        totals = np.zeros(3)
        for i in used:
            result, rows, c = self.results[i], self.rows[i], coefficients[i]
            weights[slice(None) if rows is None else rows] += c * result.weights
            totals += c * result.estimate, abs(c) * result.max_bias, c * result.offset
        scores = self.scores.T @ coefficients
        if any(self.results[i].bound.rule for i in used):
            notes += ("The bounds were estimated from the data, and coverage rests on them.",)
        return Result(
            estimate=float(totals[0]),
            max_bias=float(totals[1]),
            std_error=float(np.linalg.norm(scores)),
            level=self.results[0].level,
            weights=weights,
            offset=float(totals[2]),
            scores=scores[scores != 0],
            effect=effect,
            rows=(("Fits combined", f"{len(used):,}"),),
            notes=notes,
            outcome=self.results[0].outcome,
            reading={"derivative": self.results[0].derivative},
        )

    @cached_property
    def largest_errors(self) -> Floats:
        """Sorted, repeatable draws of the largest error in size, each over its standard error."""
        # Importing scipy.stats is slow, and only this needs it.
        from scipy.stats import qmc

        covariance = (self.scores @ self.scores.T).toarray()
        is_noisy = np.diag(covariance) > 0
        if not is_noisy.any():
            return np.zeros(1)
        scale = np.sqrt(np.diag(covariance)[is_noisy])
        values, vectors = np.linalg.eigh(
            covariance[np.ix_(is_noisy, is_noisy)] / scale / scale[:, None]
        )
        root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
        points = qmc.Sobol(len(root), seed=0)
        normals = (
            ndtri(points.random(4096).clip(1e-12, 1 - 1e-12)) for _ in range(_N_DRAWS // 4096)
        )
        return np.sort(np.concatenate([np.abs(draws @ root).max(axis=1) for draws in normals]))

    def simultaneous(self, table: pd.DataFrame) -> pd.DataFrame:
        """The results' table, with intervals and p-values that hold for all its rows at once."""
        draws, estimate, std_error = self.largest_errors, table["estimate"], table["std_error"]
        width = table["max_bias"] + np.quantile(draws, self.results[0].level) * std_error
        excess = (estimate.abs() - table["max_bias"]) / std_error
        beyond = 1 - np.searchsorted(draws, excess.fillna(-np.inf)) / len(draws)
        # Past the last draws, Bonferroni's limit is all but exact.
        tail = (len(table) * 2 * ndtr(-excess)).clip(upper=1)
        p_value = pd.Series(beyond, table.index).where(beyond > 0.001, tail.clip(upper=0.001))
        return table.assign(
            half_width=width,
            conf_low=estimate - width,
            conf_high=estimate + width,
            p_value=p_value.where(estimate.notna()),
        )


class Combination(InTables):
    """A linear combination of effects, from `Effects.combine` or `Effects.average`.

    Attributes
    ----------
    estimate_, std_error_, max_bias_, half_width_, p_value_ : float
    conf_int_ : (float, float)
    weights_ : ndarray of shape (n,)
    offset_ : float
        `estimate_` is `weights_ @ y + offset_`, over all the rows.
    result_ : Result
    """

    def __init__(self, result: Result) -> None:
        self.result_, self.weights_, self.offset_ = result, result.weights, result.offset
        self.estimate_, self.std_error_ = result.estimate, result.std_error
        self.max_bias_, self.half_width_ = result.max_bias, result.half_width
        self.conf_int_, self.p_value_ = result.conf_int(), result.p_value

    def conf_int(
        self, confidence_level: float | None = None, alternative: str = "two-sided"
    ) -> tuple[float, float]:
        """The interval at any level, as for an estimator."""
        return self.result_.conf_int(confidence_level, alternative)

    def to_frame(self) -> pd.DataFrame:
        """One row, with an estimator's columns. Those that describe a single fit are NaN."""
        return as_table([self.result_.row()], self.result_.derivative)

    def summary(self) -> Summary:
        """The results, for a terminal or a notebook."""
        return self.result_.summary("Combination")

    def __repr__(self) -> str:
        return repr(self.summary())
