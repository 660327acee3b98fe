"""Tables with one row per fit."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import has_fit_parameter

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.analysis.pipelines import last_step, pose_sweep, unwrap, with_setting
from sklearn_rdd.analysis.tasks import run_tasks
from sklearn_rdd.bounds.choice import choose_bound
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.running import choose_columns
from sklearn_rdd.data.table import Table
from sklearn_rdd.estimators.base import settings_of
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.record import as_table

Row = dict[str, Any]


def compare(
    estimators: Mapping[Any, Any],
    X: Data,
    y: Data,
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
    tasks = [(estimator, X, y, fit_params) for estimator in estimators.values()]
    index = pd.Index(list(estimators))
    rows = run_tasks(_fit_row, tasks, n_jobs, [f"Estimator {name!r}" for name in estimators])
    derivative = min(settings_of(last_step(one)).derivative for one in estimators.values())
    return as_table(rows, derivative, index.rename("estimator") if index.nlevels == 1 else index)


def sensitivity(
    estimator: Any,
    X: Data,
    y: Data,
    *,
    bounds: Data = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> pd.DataFrame:
    """One row for each bound; by default 13, from 1/8 to 8 times the estimator's own.

    For `FuzzyRD` it is the outcome's bound that varies.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, sensitivity
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> sensitivity(OptimizedRD(), data.X, data.y, bounds=[5, 50])["half_width"].round(2).tolist()
    [0.06, 0.08]
    """
    problem, settings = pose_sweep("sensitivity", estimator, X, y, fit_params)
    if bounds is None:
        bounds = bounds_around(own_bound(problem, settings))
    return sweep(problem, settings, bounds, n_jobs)


def own_bound(problem: Problem, settings: Settings) -> float:
    order = settings.smoothness.order
    return choose_bound(settings.bound, problem.observations, problem.adjusted, order).value


def bounds_around(own: float) -> Floats:
    if own == 0:
        raise ValueError("The estimator's own bound is 0, which sets no scale. Pass bounds.")
    return own * 2.0 ** np.linspace(-3, 3, 13)


def sweep(
    problem: Problem,
    settings: Settings,
    bounds: Data,
    n_jobs: int | None = None,
    checks_noise: bool = True,
) -> pd.DataFrame:
    values = [check_number(bound, "Each of bounds") for bound in np.ravel(bounds).tolist()]
    if not values:
        raise ValueError("bounds is empty; give at least one number.")
    # The noise is the same at every bound, and is checked at the middle one.
    middle = np.argsort(values)[len(values) // 2] if checks_noise else None
    tasks = [(problem, replace(settings, bound=b), i == middle) for i, b in enumerate(values)]
    return as_table(run_tasks(_solved_row, tasks, n_jobs), settings.derivative)


def placebo(
    estimator: Any, X: Data, outcomes: Data, *, n_jobs: int | None = None, **fit_params: Data
) -> pd.DataFrame:
    """One row for each predetermined outcome, whose interval should contain 0.

    `outcomes` is a data frame, a dict of columns or an array. Each outcome gets its own bound
    from the estimator's selector.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, placebo
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, design="noise", random_state=0)
    >>> placebo(OptimizedRD(), data.X, {"age": data.y})["p_value"].round(1).to_dict()
    {'age': 0.1}
    """
    names, columns = named_columns(outcomes)
    if not names:
        raise ValueError("outcomes is empty; give at least one column.")
    estimator, X, fit_params = unwrap(estimator, X, None, fit_params)
    settings = settings_of(estimator)
    _refuse_balanced_outcomes(settings, X, names)
    if fit_params.pop("noise_variance", None) is not None:
        warn("noise_variance is that of one outcome, so each placebo's noise is estimated instead.")
    if isinstance(settings.bound, Real):
        warn(
            "The estimator's bound is in the units of its own outcome, so each placebo gets one "
            "from the default rule instead. Give a BoundSelector to choose the rule."
        )
        estimator = with_setting(estimator, bound=None)
    tasks = [(estimator, X, y, fit_params) for y in columns]
    index = pd.Index(names, name="outcome", tupleize_cols=False)
    rows = run_tasks(_fit_row, tasks, n_jobs, [f"Outcome {name!r}" for name in names])
    return as_table(rows, settings.derivative, index)


def _refuse_balanced_outcomes(settings: Settings, X: Data, names: list[Any]) -> None:
    table = Table(X)
    balanced = choose_columns(table, settings.running, settings.covariates)[1]
    if both := [table.names[j] for j in balanced if table.label(j) in names]:
        raise ValueError(
            f"{both} are balanced as covariates, so their placebo estimates are 0 by "
            "construction. Leave them out of the estimator's covariates."
        )


def _fit_row(estimator: Any, X: Data, y: Data, fit_params: dict[str, Data]) -> Row:
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    if not has_fit_parameter(estimator, "takeup"):
        fit_params.pop("takeup", None)
    return estimator.fit(X, y, **fit_params).result_.row()


def _solved_row(problem: Problem, settings: Settings, checks_noise: bool) -> Row:
    return solve(problem, settings, checks_noise).row()


def named_columns(outcomes: Data) -> tuple[list[Any], list[Data]]:
    if isinstance(outcomes, Mapping):
        return list(outcomes), list(outcomes.values())
    table = Table(outcomes)
    columns = [table.column(j) for j in range(table.n_columns)]
    # Only a pandas index is worth matching against that of X.
    return table.names, columns if table.index is not None else [column.array for column in columns]
