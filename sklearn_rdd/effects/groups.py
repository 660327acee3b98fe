"""One fit for each group of rows."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Integers
from sklearn_rdd.data.containers import column_name
from sklearn_rdd.data.labels import Labels, keyed_by
from sklearn_rdd.data.source import Source
from sklearn_rdd.effects.effects import Effects
from sklearn_rdd.exceptions import saying_once
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.workers import Task, run_tasks


@saying_once()
def effects_by_group(
    estimator: Any,
    X: Data,
    y: Data = None,
    groups: Data = None,
    *,
    cutoffs: Data = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> Effects:
    """Fit a copy of an estimator or pipeline to each group, each with its own bound.

    Parameters
    ----------
    groups : column name, or array-like of shape (n,)
        A label for each row. Clusters may span groups.
    cutoffs : mapping, column name, array-like of shape (n,), or None, default=None
        Each group's own cutoff, by label or on each of its rows. None is the estimator's, for all.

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
    if groups is None:
        raise ValueError(
            "effects_by_group needs groups: a column's name, as in groups='region', or a label "
            "for each row."
        )

    call = recall(estimator, X, y, fit_params)
    source = call.source()
    rows_of_group = _rows_of_groups(source, groups)
    cutoff_of_group = _cutoffs_of_groups(X, cutoffs, rows_of_group)

    named = [name for name in (groups, cutoffs) if source.is_name(name)]
    call = call.without(
        columns=[source.header.names[source.header.position(name, "groups")] for name in named]
    )

    tasks = []
    for label, rows in rows_of_group.items():
        group_call = call.take(rows)
        if cutoff_of_group is not None:
            group_call = group_call.with_parameters(cutoff=cutoff_of_group[label])
        tasks.append(Task(f"Group {label!r} ({len(rows):,} rows)", (group_call,)))
    fits = dict(zip(rows_of_group, run_tasks(_fit_group, tasks, n_jobs), strict=True))

    if source.is_name(groups):
        name = source.header.label(source.header.position(groups, "groups"))
    else:
        name = column_name(groups) or "group"
    return Effects(fits, list(rows_of_group.values()), source.n_rows, name)


def _fit_group(call: FitCall) -> Any:
    call = call.resolved()
    return call.as_given(call.fit())


def _rows_of_groups(source: Source, groups: Data) -> dict[Any, Integers]:
    """In the labels' own order, without the rows whose label is missing."""
    column = source.named_or_beside(groups, "groups", as_labels=True)
    labels = Labels.of(column, "groups", sort=True)

    rows = np.argsort(labels.codes, kind="stable")
    rows = rows[~source.is_missing[rows]]
    ends = np.cumsum(np.bincount(labels.codes[rows]))
    return dict(zip(labels.categories.tolist(), np.split(rows, ends[:-1]), strict=True))


def _cutoffs_of_groups(
    X: Data, cutoffs: Data, rows_of_group: dict[Any, Integers]
) -> dict[Any, Any] | None:
    if cutoffs is None:
        return None

    source = Source(X)
    is_name = isinstance(cutoffs, str) or (
        source.header.has(cutoffs) and not source.header.are_positions
    )
    is_column = isinstance(cutoffs, Sized) and len(cutoffs) == source.n_rows
    if is_name or (is_column and not isinstance(cutoffs, Mapping)):
        column = source.named_or_beside(cutoffs, "cutoffs")
        return {
            label: _only_value(column.iloc[rows], label) for label, rows in rows_of_group.items()
        }

    if not isinstance(cutoffs, Mapping | pd.Series):
        raise ValueError(
            "cutoffs must map each group's label to its cutoff, or be a column with each row's; "
            f"got {cutoffs!r}."
        )
    if isinstance(cutoffs, pd.Series) and not cutoffs.index.is_unique:
        raise ValueError("cutoffs has a label twice in its index. Give one cutoff for each group.")

    by_label = keyed_by(rows_of_group, cutoffs)
    absent = [label for label in rows_of_group if label not in by_label]
    if absent:
        raise ValueError(f"cutoffs has no entry for the groups {absent[:10]}.")
    return by_label


def _only_value(cutoffs: pd.Series, label: Any) -> Any:
    values = cutoffs.dropna().drop_duplicates().tolist()
    if len(values) != 1:
        raise ValueError(
            f"cutoffs has {len(values)} values in the group {label!r}, and needs one. If cutoffs "
            "differ within a group, subtract each row's from its running variable, and use "
            "cutoff=0."
        )
    return values[0]
