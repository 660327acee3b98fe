"""One fit for each group of rows."""

from collections.abc import Collection, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Integers
from sklearn_rdd.data.containers import column_name
from sklearn_rdd.data.labels import Labels, keyed_by
from sklearn_rdd.data.source import Source
from sklearn_rdd.effects.effects import Effects
from sklearn_rdd.effects.groups_in_engine import split_by_group
from sklearn_rdd.exceptions import saying_once, warn
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.pipelines import last_step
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
    if call.is_lazy:
        return _effects_in_engine(call, groups, cutoffs)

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


def _effects_in_engine(call: FitCall, groups: Data, cutoffs: Data) -> Effects:
    header = call.header()
    if not np.isscalar(groups):
        raise ValueError("X is a lazy frame, so groups must be the name of one of its columns.")
    position = header.position(groups, "groups")
    call = call.without(columns=[header.names[position]]).resolved()

    parts, n_missing = split_by_group(call, position, cutoffs)
    cutoff_of_group = None if cutoffs is None else _cutoffs_by_label(cutoffs, parts)

    tasks = []
    for label, (part, n_rows) in parts.items():
        group_call = call.take(part)
        if cutoff_of_group is not None:
            group_call = group_call.with_parameters(cutoff=cutoff_of_group[label])
        tasks.append(Task(f"Group {label!r} ({n_rows:,} rows)", (group_call,)))
    fits = dict(zip(parts, run_tasks(_fit_group, tasks, n_jobs=1), strict=True))

    # The groups' cells, one after another, stand for the rows of the table.
    ends = np.cumsum([len(last_step(fit).cells_) for fit in fits.values()])
    cells: list[Any] = np.split(np.arange(ends[-1]), ends[:-1])
    effects = Effects(fits, cells, int(ends[-1]), header.label(position))
    if n_missing:
        warn(f"{n_missing} rows with a missing group were dropped.")
    return effects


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
    return _cutoffs_by_label(cutoffs, rows_of_group)


def _cutoffs_by_label(cutoffs: Data, labels: Collection[Any]) -> dict[Any, Any]:
    if not isinstance(cutoffs, Mapping | pd.Series):
        raise ValueError(
            "cutoffs must map each group's label to its cutoff, or be a column with each row's; "
            f"got {cutoffs!r}."
        )
    if isinstance(cutoffs, pd.Series) and not cutoffs.index.is_unique:
        raise ValueError("cutoffs has a label twice in its index. Give one cutoff for each group.")

    by_label = keyed_by(labels, cutoffs)
    absent = [label for label in labels if label not in by_label]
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
