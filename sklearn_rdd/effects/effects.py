"""Several fitted effects, with their differences, averages and simultaneous band."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.labels import keyed_by
from sklearn_rdd.data.parameters import check_flag, check_number
from sklearn_rdd.exceptions import NotApplicableError, warn
from sklearn_rdd.refitting.pipelines import last_step
from sklearn_rdd.results.combination import Combination, Family, PooledRatio, pool
from sklearn_rdd.results.result import Result, as_table

# A combination of more effects is titled by their number, and an error lists no more labels.
_MAX_TERMS_SHOWN = 4
_MAX_LABELS_SHOWN = 30


class Effects:
    """The fits of `effects_by_group` or `effects_along_boundary`.

    Combinations allow for the rows and clusters that fits share. Fuzzy fits give the table, and
    a pooled ratio by `average`.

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
        self.estimators_ = estimators
        self.points_ = points
        self._name = name

        results: list[Any] = [last_step(fit).result_ for fit in estimators.values()]
        self._family = Family(results, rows, n_rows)

    def to_frame(self, simultaneous: bool = False) -> pd.DataFrame:
        """One row for each label.

        With `simultaneous`, all the intervals cover at once at the confidence level, and the
        p-values allow for the number of rows.
        """
        results = self._family.results
        index = pd.Index(list(self.estimators_), name=self._name, tupleize_cols=False)
        records = [result.row() for result in results]
        table = as_table(records, results[0].provenance.estimand, index)
        if not check_flag(simultaneous, "simultaneous"):
            return table

        self._require_sharp("A simultaneous band")
        return self._family.simultaneous(table)

    def combine(self, coefficients: Mapping[Any, float]) -> Combination:
        """The sum of coefficient times effect; `{"a": 1, "b": -1}` is a difference."""
        self._require_sharp("A combination")
        values = self._in_order(coefficients, "coefficients", low=-np.inf)

        labels = list(self.estimators_)
        terms = [f"{values[i]:+.4g} × [{labels[i]}]" for i in np.flatnonzero(values)]
        if len(terms) > _MAX_TERMS_SHOWN:
            return self._combined(values, f"{len(terms)} effects")
        return self._combined(values, " ".join(terms).removeprefix("+"))

    def average(
        self, weights: Mapping[Any, float] | str | None = None
    ) -> Combination | PooledRatio:
        """A weighted mean of the effects.

        `weights` is None for equal ones, a mapping from labels, or "precision" for one over the
        variance that each effect would have if all rows were equally noisy (or as noisy as they are
        known to be). They are scaled to add up to 1.

        Fuzzy fits give the mean of their reduced forms over that of their first stages, with its
        confidence set. Each effect then counts by its weight times its first stage.
        """
        values: Floats
        if weights is None:
            kind = "average"
            values = np.ones(len(self.estimators_))
        elif isinstance(weights, str) and weights == "precision":
            kind = "precision-weighted average"
            values = self._precisions()
        else:
            kind = "weighted average"
            values = self._in_order(weights, 'weights, unless None or "precision",', low=0.0)

        effect = f"{kind} of {np.count_nonzero(values)} effects"
        if self._is_fuzzy:
            return self._pooled(values / values.sum(), effect)
        return self._combined(values / values.sum(), effect)

    def __repr__(self) -> str:
        return repr(self.to_frame()[["estimate", "conf_low", "conf_high", "p_value", "bound"]])

    def _precisions(self) -> Floats:
        jumps = [result.reduced_form for result in self._family.results]
        variances = np.array([_variance_by_design(jump) for jump in jumps])
        if not variances.all():
            raise ValueError('weights="precision" needs every known noise to be above 0.')
        return variances.min() / variances

    def _combined(self, coefficients: Floats, effect: str) -> Combination:
        return Combination(self._family.combine(coefficients, effect, self._notes()))

    def _pooled(self, weights: Floats, effect: str) -> PooledRatio:
        fits: list[Any] = self._family.results
        outcomes = replace(self._family, results=[fit.reduced_form for fit in fits])
        takeups = replace(self._family, results=[fit.first_stage for fit in fits])

        # Each first stage's interval, if it has a weight.
        ends = np.array([takeups.results[j].inference.conf_int() for j in np.flatnonzero(weights)])
        if ends[:, 0].max() > 0 > ends[:, 1].min():
            warn(
                "Take-up rises at some of these cutoffs and falls at others, so their first stages "
                "cancel, and the pooled ratio is not an average of their effects. Pool those of "
                "one sign, by giving weights to their labels alone."
            )
        return PooledRatio(pool(outcomes, takeups, weights, effect, self._notes()))

    def _notes(self) -> tuple[str, ...]:
        notes = []
        if self.points_ is not None:
            notes.append("The maximum bias adds up the points' own, and so errs high.")
        else:
            n_in_groups = sum(len(rows) for rows in self._family.rows if rows is not None)
            n_dropped = self._family.n_rows - n_in_groups
            if n_dropped:
                notes.append(f"{n_dropped} rows with a missing group were dropped.")
        return tuple(notes)

    def _in_order(self, by_label: Any, name: str, low: float) -> Floats:
        """A number for each label, which is 0 unless it is given."""
        if not isinstance(by_label, Mapping | pd.Series):
            raise ValueError(f"{name} must be a mapping from labels to numbers; got {by_label!r}.")

        labels = list(self.estimators_)
        by_label = keyed_by(labels, by_label)
        unknown = [label for label in by_label if label not in self.estimators_]
        if unknown:
            raise ValueError(f"{unknown} are not among the labels {labels[:_MAX_LABELS_SHOWN]}.")

        values = [
            check_number(by_label.get(label, 0), f"{name}[{label!r}]", low=low) for label in labels
        ]
        if not any(values):
            raise ValueError(f"{name} must not all be zero.")
        return np.array(values)

    @property
    def _is_fuzzy(self) -> bool:
        return not isinstance(self._family.results[0], Result)

    def _require_sharp(self, what: str) -> None:
        if self._is_fuzzy:
            raise NotApplicableError(
                f"{what} is not available for FuzzyRD, whose effects are ratios. Use to_frame() or "
                "average(), or fit the sharp estimator to combine the reduced forms."
            )


def _variance_by_design(result: Result) -> float:
    """The estimate's variance if the noise is known, or else if it is 1 in every observation.

    A fit's own estimate of its noise would not do. With a skewed outcome it rises and falls with
    the estimated effect, and so would bias the average.
    """
    estimate = result.inference
    if result.provenance.variance == "known":
        return estimate.std_error**2

    assert result.provenance.input is not None
    treated = result.provenance.input.treated
    arms = zip((~treated, treated), result.diagnostics.effective_n, strict=True)
    mass = result.provenance.estimand.mass
    return sum(mass(estimate.weights[arm]) ** 2 / effective_n for arm, effective_n in arms)
