"""Outcomes that were fixed before treatment, on which there can be no effect."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.columns import find_missing, kind_of
from sklearn_rdd.data.containers import pandas_index, single_column
from sklearn_rdd.data.covariates import BalancedOutcomeError
from sklearn_rdd.data.engine.source import EngineSource, is_lazy
from sklearn_rdd.data.header import show_name
from sklearn_rdd.data.roles import NOISE_ROLES, ColumnName
from sklearn_rdd.data.source import Source
from sklearn_rdd.data.text import check_text_categories
from sklearn_rdd.diagnostics.comparison import fitted_row
from sklearn_rdd.exceptions import (
    NotApplicableError,
    collecting,
    naming,
    refuse_lazy,
    saying_once,
    warn,
)
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.workers import Task, run_tasks
from sklearn_rdd.results.result import as_table

# Each category takes a fit. A column with more than this is more likely to identify rows.
_MAX_CATEGORIES = 100


@saying_once()
def placebo(
    estimator: Any, X: Data, outcomes: Data, *, n_jobs: int | None = None, **fit_params: Data
) -> pd.DataFrame:
    """One row for each predetermined outcome, whose interval should contain 0.

    `outcomes` names columns of X, or is a data frame, a dict of columns or an array. Each outcome
    gets its own bound from the estimator's selector. A column of labels gets a row for the share of
    each category, named as in "sex_female". An outcome that is one of the estimator's covariates is
    tested without any covariates, since balancing it, or others that move with it, hides its jump.

    `adjusted_p_value` allows for the number of rows, by Holm's rule. Its least value is the p-value
    of the joint test that no outcome jumps, however the outcomes are correlated.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, placebo
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, design="noise", random_state=0)
    >>> placebo(OptimizedRD(), data.X, {"age": data.y})["p_value"].round(1).to_dict()
    {'age': 0.1}
    """
    placebos = Placebos.read(outcomes, X)
    return placebos.table(recall(estimator, X, None, fit_params, unused=["y"]), n_jobs)


class _Placebo(NamedTuple):
    """One of the user's columns."""

    name: Any
    # The rows that it gets in the table, by their label: itself, or each category's indicator.
    outcomes: dict[Any, Data]


@dataclass(frozen=True, eq=False)
class Placebos:
    columns: list[_Placebo]
    # Whether they were named as columns of X.
    are_in_X: bool = False
    # The lazy frame that holds them, if it is one.
    engine: EngineSource | None = None

    @classmethod
    def read(cls, outcomes: Data, X: Data) -> "Placebos":
        if is_lazy(X):
            return cls._in_engine(outcomes, EngineSource.of(X))

        source = Source(X)
        are_in_X = not isinstance(outcomes, Mapping) and _are_names(outcomes, source)
        if isinstance(outcomes, Mapping):
            columns = list(outcomes.items())
        elif are_in_X:
            columns = _named_columns(source, source.header.positions(outcomes, "outcomes"))
        else:
            table = Source(outcomes)
            columns = _named_columns(table, list(range(len(table.header))))

        if not columns:
            raise ValueError("outcomes is empty; give at least one column.")
        return cls(
            [_Placebo(name, _outcomes_of(name, values)) for name, values in columns], are_in_X
        )

    @classmethod
    def _in_engine(cls, outcomes: Data, source: EngineSource) -> "Placebos":
        if not source.header.has(outcomes) and not isinstance(outcomes, str | list | tuple):
            raise ValueError("X is a lazy frame, so the placebos must be names of its columns.")

        columns = []
        for position in source.header.positions(outcomes, "outcomes"):
            if source.holds_labels(position):
                refuse_lazy(f"{source.describe(position)} holds labels, and such a placebo")
            name = source.header.names[position]
            columns.append(_Placebo(name, {name: ColumnName(name)}))
        if not columns:
            raise ValueError("outcomes is empty; give at least one column.")
        return cls(columns, are_in_X=True, engine=source)

    def table(self, call: FitCall, n_jobs: int | None = None) -> pd.DataFrame:
        names = [column.name for column in self.columns]
        call = call.without("y", columns=names if self.are_in_X else ())
        rests_on_outcome = "noise_variance" in call.roles or _has_number_for_bound(call)
        call = _without_outcomes_settings(call).resolved()

        labels = []
        tasks = []
        for column in self.columns:
            own_call = without_covariates(call) if self._needs_no_covariates(column, call) else call
            for label, values in column.outcomes.items():
                labels.append(label)
                tasks.append(Task(f"Outcome {label!r}", (own_call.with_arrays(y=values),)))

        try:
            records = run_tasks(fitted_row, tasks, n_jobs)
        except ValueError as error:
            if not rests_on_outcome:
                raise
            _require_readable(tasks)
            raise NotApplicableError(
                "A placebo's bound and noise must be estimated, since the estimator's are those of "
                f"its own outcome, and here they cannot be. Fit each placebo as y instead. {error}"
            ) from error

        index = pd.Index(labels, name="outcome", tupleize_cols=False)
        table = as_table(records, call.settings.design.estimand, index)
        table["adjusted_p_value"] = _holm(table["p_value"].to_numpy())
        return table

    def standard_deviations(self) -> list[float]:
        """For plots: that of each row's outcome, or 1 for a constant."""
        if self.engine is not None:
            positions = self.engine.header.positions([one.name for one in self.columns], "outcomes")
            return [self.engine.standard_deviation(position) or 1.0 for position in positions]

        outcomes = [values for column in self.columns for values in column.outcomes.values()]
        # The nullable type takes booleans and every kind of missing value.
        numbers = [single_column(values, "outcomes").astype("Float64") for values in outcomes]
        return [float(values.std()) or 1.0 for values in numbers]

    def _needs_no_covariates(self, column: _Placebo, call: FitCall) -> bool:
        """Whether it is a covariate, by its name or by its values."""
        if call.roles.covariates is None:
            # The placebos may have been all that was left over for an adjustment to learn from.
            adjustment = getattr(call.estimator.sharp_estimator(), "adjustment", None)
            return self.are_in_X and adjustment is not None

        # The positions of another table's columns say nothing of those of X.
        header = call.header()
        covariates = [header.names[position] for position in call.roles.locate(header).covariates]
        if (self.are_in_X or isinstance(column.name, str | tuple)) and column.name in covariates:
            return True

        for label, values in column.outcomes.items():
            with collecting(), naming(f"Outcome {label!r}"):
                try:
                    call.with_arrays(y=values).read(allows_cells=True)
                except BalancedOutcomeError:
                    return True
        return False


def _holm(p_values: Floats) -> Floats:
    """The k-th least of m p-values is multiplied by m − k + 1, and none may overtake another."""
    order = np.argsort(p_values)
    n_remaining = np.arange(len(p_values), 0, -1)

    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(n_remaining * p_values[order])
    return adjusted.clip(max=1)


def _named_columns(source: Source, positions: list[int]) -> list[tuple[Any, Data]]:
    names = [source.header.names[position] for position in positions]
    columns = [source.column(position) for position in positions]
    if source.index is None:
        # Only a pandas index is worth matching against that of X.
        columns = [column.array for column in columns]
    return list(zip(names, columns, strict=True))


def _outcomes_of(name: Any, values: Data) -> dict[Any, Data]:
    """A column of numbers as it is, and one of labels as an indicator for each that occurs."""
    column = single_column(values, f"Outcome {name!r}")
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    is_missing = find_missing(column)
    if is_missing.all() or not (is_categorical or kind_of(column) == "text"):
        return {name: values}

    if is_categorical:
        codes, categories = pd.factorize(column, sort=True)
    else:
        codes, categories = pd.factorize(column.astype(str).mask(is_missing), sort=True)
        check_text_categories(categories, show_name(name))
    if len(categories) > _MAX_CATEGORIES:
        raise ValueError(
            f"Outcome {name!r} has {len(categories)} categories, each of which takes a fit; at "
            f"most {_MAX_CATEGORIES} are supported. Group rare ones, or leave it out."
        )

    index = pandas_index(values)
    outcomes = {}
    for code, category in enumerate(categories):
        indicator = np.where(is_missing, np.nan, codes == code)
        label = f"{show_name(name)}_{category}"
        outcomes[label] = indicator if index is None else pd.Series(indicator, index)
    return outcomes


def _require_readable(tasks: list[Task]) -> None:
    """Raise the error of any outcome that is bad input."""
    for task in tasks:
        (call,) = task.arguments
        with collecting(), naming(task.subject):
            call.read(allows_cells=True)


def without_covariates(call: FitCall) -> FitCall:
    """With the running variables listed, lest a column that is set free become one."""
    running = call.roles.pinned(call.header()).running
    return call.with_parameters(running=running, covariates=None, adjustment=None)


def _has_number_for_bound(call: FitCall) -> bool:
    return isinstance(getattr(call.estimator.sharp_estimator(), "bound", None), Real)


def _are_names(outcomes: Data, source: Source) -> bool:
    """A name, or a list that is not a value for each row."""
    if source.is_name(outcomes):
        return True
    return isinstance(outcomes, list | tuple | pd.Index) and len(outcomes) != source.n_rows


def _without_outcomes_settings(call: FitCall) -> FitCall:
    """A known noise and a number for the bound are those of the real outcome."""
    if "noise_variance" in call.roles:
        warn("noise_variance is that of one outcome, so each placebo's noise is estimated instead.")
        call = call.without(*NOISE_ROLES)

    if _has_number_for_bound(call):
        warn(
            "The estimator's bound is in the units of its own outcome, so each placebo gets one "
            "from the default rule instead. Give a BoundSelector to choose the rule."
        )
        call = call.with_parameters(bound=None)
    return call
