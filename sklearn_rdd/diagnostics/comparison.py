"""Several estimators on the same data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.roles import TAKEUP_ROLES
from sklearn_rdd.exceptions import naming, saying_once
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.pipelines import last_step
from sklearn_rdd.refitting.workers import Task, run_tasks
from sklearn_rdd.results.result import Record, as_table


@saying_once()
def compare(
    estimators: Mapping[Any, Any],
    X: Data,
    y: Data = None,
    *,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> pd.DataFrame:
    """Fit a copy of each estimator or pipeline to the same data: one row each, under its key.

    `takeup` goes only to the estimators that take it, so sharp and fuzzy ones can be mixed.

    Examples
    --------
    >>> from sklearn_rdd import LocalLinearRD, OptimizedRD, compare
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> methods = {"optimized": OptimizedRD(), "local": LocalLinearRD()}
    >>> compare(methods, data.X, data.y)["estimate"].round(2).to_dict()
    {'optimized': 0.13, 'local': 0.13}
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError(f"estimators must be a dict of named estimators; got {estimators!r}.")

    tasks = []
    estimands = []
    for name, estimator in estimators.items():
        subject = f"Estimator {name!r}"
        with naming(subject):
            final = last_step(estimator)
            unused = TAKEUP_ROLES if final.sharp_estimator() is final else ()
            call = recall(estimator, X, y, fit_params, unused)
            estimands.append(call.settings.design.estimand)
        tasks.append(Task(subject, (call,)))

    index = pd.Index(list(estimators))
    if index.nlevels == 1:
        index = index.rename("estimator")
    # The table is one of kinks only if all its rows are.
    estimand = min(estimands, key=lambda estimand: estimand.derivative)
    return as_table(run_tasks(fitted_row, tasks, n_jobs), estimand, index)


def fitted_row(call: FitCall) -> Record:
    return call.fit().result_.row()
