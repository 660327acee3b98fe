"""Several fitted effects, with their differences, averages and simultaneous band."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.analysis.pipelines import last_step
from sklearn_rdd.data.parameters import check_flag, check_number
from sklearn_rdd.results.combination import Combination, Family
from sklearn_rdd.results.ratio import Ratio, outcome_part
from sklearn_rdd.results.record import as_table


class Effects:
    """The fits of `effects_by_group` or `effects_along_boundary`.

    Combinations allow for the rows and clusters that fits share. Fuzzy fits give the table only.

    Attributes
    ----------
    estimators_ : dict
        Each label's fitted estimator or pipeline. A group's was fitted to that group's rows.
    points_ : pandas.DataFrame or None
        Along a boundary, each label's point.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, effects_by_group
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(4000, random_state=0)
    >>> effects = effects_by_group(OptimizedRD(), data.X, data.y, ["a", "b"] * 2000)
    >>> list(effects.to_frame(simultaneous=True).index)
    ['a', 'b']
    >>> low, high = effects.combine({"a": 1, "b": -1}).conf_int_
    >>> low < 0 < high
    True
    """

    def __init__(
        self,
        estimators: dict[Any, Any],
        rows: list[Integers | None],
        n_rows: int,
        name: str,
        points: pd.DataFrame | None = None,
    ) -> None:
        self.estimators_, self.points_, self._name = estimators, points, name
        results = [last_step(fit).result_ for fit in estimators.values()]
        self._family = Family(results, rows, n_rows)

    def to_frame(self, simultaneous: bool = False) -> pd.DataFrame:
        """One row for each label.

        With `simultaneous`, all the intervals cover at once at the confidence level, and the
        p-values allow for the number of rows.
        """
        index = pd.Index(list(self.estimators_), name=self._name, tupleize_cols=False)
        results = self._family.results
        table = as_table(
            [result.row() for result in results], outcome_part(results[0]).derivative, index
        )
        if not check_flag(simultaneous, "simultaneous"):
            return table
        self._require_sharp("A simultaneous band")
        return self._family.simultaneous(table)

    def combine(self, coefficients: Mapping[Any, float]) -> Combination:
        """The sum of coefficient times effect; `{"a": 1, "b": -1}` is a difference."""
        values = self._in_order(coefficients, "coefficients", -np.inf)
        labels = list(self.estimators_)
        terms = [f"{values[i]:+.4g} × [{labels[i]}]" for i in np.flatnonzero(values)]
        effect = " ".join(terms).removeprefix("+") if len(terms) <= 4 else f"{len(terms)} effects"
        return self._combined(values, effect)

    def average(self, weights: Mapping[Any, float] | str | None = None) -> Combination:
        """A weighted mean of the effects.

        `weights` is None for equal ones, a mapping from labels, or "precision" for one over each
        squared standard error. They are scaled to add up to 1.
        """
        self._require_sharp("An average")
        values: Floats
        if weights is None:
            values, kind = np.ones(len(self.estimators_)), "average"
        elif isinstance(weights, str) and weights == "precision":
            errors = np.array([result.std_error for result in self._family.results])
            if not errors.all():
                raise ValueError('weights="precision" needs every standard error to be above 0.')
            values, kind = (errors.min() / errors) ** 2, "precision-weighted average"
        else:
            values = self._in_order(weights, 'weights, unless None or "precision",', 0.0)
            kind = "weighted average"
        return self._combined(
            values / values.sum(), f"{kind} of {np.count_nonzero(values)} effects"
        )

    def __repr__(self) -> str:
        return repr(self.to_frame()[["estimate", "conf_low", "conf_high", "p_value", "bound"]])

    def _combined(self, values: Floats, effect: str) -> Combination:
        self._require_sharp("A combination")
        notes, rows = [], self._family.rows
        if self.points_ is not None:
            notes.append("The maximum bias adds up the points' own, and so errs high.")
        elif n_dropped := self._family.n_rows - sum(len(own) for own in rows if own is not None):
            notes.append(f"{n_dropped} rows with a missing group were dropped.")
        return Combination(self._family.combine(values, effect, tuple(notes)))

    def _in_order(self, given: Any, name: str, low: float) -> Floats:
        if not isinstance(given, Mapping | pd.Series):
            raise ValueError(f"{name} must be a mapping from labels to numbers; got {given!r}.")
        given = dict(given.items())
        if unknown := [label for label in given if label not in self.estimators_]:
            raise ValueError(f"{unknown} are not among the labels {list(self.estimators_)[:30]}.")
        values = [
            check_number(given.get(k, 0), f"That of {k!r}", low=low) for k in self.estimators_
        ]
        if not any(values):
            raise ValueError(f"{name} must not all be zero.")
        return np.array(values)

    def _require_sharp(self, what: str) -> None:
        if isinstance(self._family.results[0], Ratio):
            raise ValueError(
                f"{what} is not available for FuzzyRD, whose effects are ratios. Use to_frame(), "
                "or fit the sharp estimator to combine the reduced forms."
            )
