"""One weighted sum of outcomes with a certified bias."""

from dataclasses import dataclass, field
from math import inf, isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.parameters import check_choice, check_level
from sklearn_rdd.inference.intervals import half_width, one_sided_width, p_value
from sklearn_rdd.results.summary import Summary, show_interval, show_level
from sklearn_rdd.smoothness.base import SmoothnessClass


@dataclass(frozen=True, eq=False)
class Result:
    """`estimate` is `weights @ y + offset`, and its bias is at most `max_bias` in size."""

    estimate: float
    max_bias: float
    std_error: float
    level: float
    weights: Floats
    offset: float
    # Independent contributions to the error, whose norm is the standard error.
    scores: Floats | None
    # What is estimated, and the summary's further rows and notes.
    effect: str
    rows: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    # The first scores belong to these clusters, and the others to these rows of the input.
    score_clusters: Any = None
    score_rows: Any = None
    outcome: str = "y"
    # How one fit was made. `OptimizedRD` documents these, as its attributes.
    bound: Bound = field(default=Bound(nan))
    levels: tuple[float, float] | None = None
    n_rows: tuple[float, float] = (nan, nan)
    effective_n: tuple[float, float] = (nan, nan)
    max_leverage: float = nan
    optimality_gap: float = nan
    smoothness: SmoothnessClass | None = None
    treated: Booleans | None = None
    noise_variance: Floats | None = None
    centroid: Floats | None = None
    covariate_coef: pd.Series | None = None
    variance_removed: float | None = None
    bandwidth: float | None = None
    form: str | None = None
    curvature_p_value: float | None = None
    # For reading the rows again: `read_study`'s keywords, X's columns, and what else `fit` got.
    reading: dict[str, Any] = field(default_factory=dict)
    columns: tuple[Any, ...] = ()
    given: tuple[str, ...] = ()
    sample_weight: Floats | None = None
    # What the covariates add to each row's outcome, measured from their level at the boundary.
    adjustment: Floats | None = None
    # The sums of the running variables and of the outcome, by which other data are noticed.
    totals: tuple[float, float] = (nan, nan)
    missing_rows: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @property
    def derivative(self) -> int:
        return int(self.reading.get("derivative", 0))

    @property
    def half_width(self) -> float:
        return half_width(self.max_bias, self.std_error, self.level)

    @property
    def p_value(self) -> float:
        found = p_value(self.estimate, self.max_bias, self.std_error)
        return nan if isnan(self.estimate) else found

    def conf_int(self, level: Any = None, alternative: str = "two-sided") -> tuple[float, float]:
        check_choice(alternative, "alternative", ("two-sided", "less", "greater"))
        rule = half_width if alternative == "two-sided" else one_sided_width
        level = self.level if level is None else check_level(level)
        width = rule(self.max_bias, self.std_error, level)
        low = -inf if alternative == "less" else self.estimate - width
        return low, inf if alternative == "greater" else self.estimate + width

    def conf_set(self) -> list[tuple[float, float]]:
        return [self.conf_int()]

    def row(self) -> dict[str, Any]:
        width = self.half_width
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "max_bias": self.max_bias,
            "half_width": width,
            "conf_low": self.estimate - width,
            "conf_high": self.estimate + width,
            "p_value": self.p_value,
            "confidence_level": self.level,
            "bound": self.bound.value,
            "n_control": self.n_rows[0],
            "n_treated": self.n_rows[1],
            "effective_n_control": self.effective_n[0],
            "effective_n_treated": self.effective_n[1],
            "max_leverage": self.max_leverage,
            "optimality_gap": self.optimality_gap,
        }

    def summary(self, name: str) -> Summary:
        interval = f"{show_level(self.level)} interval"
        if isnan(self.estimate):
            rows = [("Estimate", "none without y"), (interval, f"± {self.half_width:.4g}")]
        else:
            rows = [
                ("Estimate", f"{self.estimate:.4g}"),
                (interval, show_interval(*self.conf_int())),
                ("p-value", f"{self.p_value:.2g}"),
            ]
        rows += [
            ("Standard error", f"{self.std_error:.4g}"),
            ("Maximum bias", f"{self.max_bias:.4g}"),
            *self.rows,
        ]
        if not isnan(self.optimality_gap):
            rows.append(("Optimality gap", f"{self.optimality_gap:.2%}"))
        return Summary(f"{name}: {self.effect}", tuple(rows), self.notes)


def as_table(rows: Any, derivative: int, index: Any = None) -> pd.DataFrame:
    """Rows of results. A table of kinks is marked as such, for the labels of its plots."""
    table = pd.DataFrame(rows, index=index)
    table.attrs = {"derivative": derivative} if derivative else {}
    return table
