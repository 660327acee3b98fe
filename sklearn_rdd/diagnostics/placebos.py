"""Outcomes that were fixed before treatment, on which there can be no effect."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import single_column
from sklearn_rdd.data.source import Source
from sklearn_rdd.diagnostics.comparison import fitted_row
from sklearn_rdd.exceptions import saying_once, warn
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.workers import Task, run_tasks
from sklearn_rdd.results.result import as_table


@saying_once()
def placebo(
    estimator: Any, X: Data, outcomes: Data, *, n_jobs: int | None = None, **fit_params: Data
) -> pd.DataFrame:
    """One row for each predetermined outcome, whose interval should contain 0.

    `outcomes` names columns of X, or is a data frame, a dict of columns or an array. Each outcome
    gets its own bound from the estimator's selector.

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


@dataclass(frozen=True, eq=False)
class Placebos:
    names: list[Any]
    columns: list[Data]
    # Whether they were named as columns of X.
    are_in_X: bool = False

    @classmethod
    def read(cls, outcomes: Data, X: Data) -> "Placebos":
        source = Source(X)
        if isinstance(outcomes, Mapping):
            placebos = cls(list(outcomes), list(outcomes.values()))
        elif _are_names(outcomes, source):
            positions = source.header.positions(outcomes, "outcomes")
            placebos = cls._of_columns(source, positions, are_in_X=True)
        else:
            table = Source(outcomes)
            placebos = cls._of_columns(table, list(range(len(table.header))), are_in_X=False)

        if not placebos.names:
            raise ValueError("outcomes is empty; give at least one column.")
        return placebos

    @classmethod
    def _of_columns(cls, source: Source, positions: list[int], are_in_X: bool) -> "Placebos":
        names = [source.header.names[position] for position in positions]
        columns = [source.column(position) for position in positions]
        if source.index is None:
            # Only a pandas index is worth matching against that of X.
            columns = [column.array for column in columns]
        return cls(names, columns, are_in_X)

    def table(self, call: FitCall, n_jobs: int | None = None) -> pd.DataFrame:
        call = call.without("y", columns=self.names if self.are_in_X else ())
        call = _without_outcomes_settings(call).resolved()
        self._refuse_balanced(call)

        tasks = [
            Task(f"Outcome {name!r}", (call.with_arrays(y=column),))
            for name, column in zip(self.names, self.columns, strict=True)
        ]
        index = pd.Index(self.names, name="outcome", tupleize_cols=False)
        return as_table(run_tasks(fitted_row, tasks, n_jobs), call.settings.design.estimand, index)

    def standard_deviations(self) -> list[float]:
        """For plots: each outcome's, or 1 for a constant."""
        # The nullable type takes booleans and every kind of missing value.
        columns = [single_column(column, "outcomes").astype("Float64") for column in self.columns]
        return [float(column.std()) or 1.0 for column in columns]

    def _refuse_balanced(self, call: FitCall) -> None:
        header = call.source().header
        covariates = [header.names[position] for position in call.roles.locate(header).covariates]
        balanced = [name for name in covariates if name in self._names_shared_with_X]
        if balanced:
            raise ValueError(
                f"{balanced} are balanced as covariates, so their placebo estimates are 0 by "
                "construction. Leave them out of the estimator's covariates."
            )

    @property
    def _names_shared_with_X(self) -> list[Any]:
        """The positions of another table's columns say nothing of those of X."""
        if self.are_in_X:
            return self.names
        return [name for name in self.names if isinstance(name, str | tuple)]


def _are_names(outcomes: Data, source: Source) -> bool:
    """A name, or a list that is not a value for each row."""
    if source.is_name(outcomes):
        return True
    return isinstance(outcomes, list | tuple | pd.Index) and len(outcomes) != source.n_rows


def _without_outcomes_settings(call: FitCall) -> FitCall:
    """A known noise and a number for the bound are those of the real outcome."""
    if "noise_variance" in call.roles:
        warn("noise_variance is that of one outcome, so each placebo's noise is estimated instead.")
        call = call.without("noise_variance")

    if isinstance(getattr(call.estimator.sharp_estimator(), "bound", None), Real):
        warn(
            "The estimator's bound is in the units of its own outcome, so each placebo gets one "
            "from the default rule instead. Give a BoundSelector to choose the rule."
        )
        call = call.with_parameters(bound=None)
    return call
