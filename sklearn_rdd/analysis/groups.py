"""One fit for each group of rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Integers
from sklearn_rdd.analysis.effects import Effects
from sklearn_rdd.analysis.pipelines import fit_copy, last_step, with_setting
from sklearn_rdd.analysis.tasks import run_tasks
from sklearn_rdd.data.columns import refuse_missing_labels
from sklearn_rdd.data.subsets import take_rows
from sklearn_rdd.data.table import Table, column_name
from sklearn_rdd.estimators.base import settings_of


def effects_by_group(
    estimator: Any,
    X: Data,
    y: Data,
    groups: Data,
    *,
    cutoffs: Mapping[Any, Any] | None = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> Effects:
    """Fit a copy of an estimator or pipeline to each group, each with its own bound.

    Parameters
    ----------
    groups : array-like of shape (n,)
        A label for each row. Clusters may span groups.
    cutoffs : mapping or None, default=None
        Each label's own cutoff. None is the estimator's, for all.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, effects_by_group
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(4000, random_state=0)
    >>> site = [0, 1] * 2000
    >>> x = data.X[:, 0] + site
    >>> effects = effects_by_group(OptimizedRD(), x, data.y, site, cutoffs={0: 0, 1: 1})
    >>> effects.estimators_[1].cutoff
    1
    """
    table = Table(X, settings_of(last_step(estimator)).missing)
    members = _members(table, groups)
    if cutoffs is not None:
        if not isinstance(cutoffs, Mapping | pd.Series):
            raise ValueError(f"cutoffs must map each group's label to its cutoff; got {cutoffs!r}.")
        cutoffs = dict(cutoffs.items())
        if absent := [label for label in members if label not in cutoffs]:
            raise ValueError(f"cutoffs has no entry for the groups {absent[:10]}.")
    columns = {"X": X, "y": y, **fit_params}
    tasks = []
    for label, rows in members.items():
        own = {name: take_rows(v, rows, table.n_rows, name) for name, v in columns.items()}
        copy = estimator if cutoffs is None else with_setting(estimator, cutoff=cutoffs[label])
        tasks.append((copy, own.pop("X"), own.pop("y"), own))
    subjects = [f"Group {label!r} ({len(rows):,} rows)" for label, rows in members.items()]
    fits = dict(zip(members, run_tasks(fit_copy, tasks, n_jobs, subjects), strict=True))
    return Effects(fits, list(members.values()), table.n_rows, column_name(groups) or "group")


def _members(table: Table, groups: Data) -> dict[Any, Integers]:
    column = table.beside(groups, "groups")
    refuse_missing_labels(column, "groups")
    try:
        codes, labels = pd.factorize(column, sort=True)
    except TypeError:
        codes, labels = pd.factorize(column)
    order = np.argsort(codes, kind="stable")
    order = order[~table.is_missing[order]]
    parts = np.split(order, np.cumsum(np.bincount(codes[order]))[:-1])
    return dict(zip(labels.tolist(), parts, strict=True))
