"""A table of fits to parts of the rows, as false cutoffs and donuts make."""

from typing import Any, NamedTuple

import pandas as pd

from sklearn_rdd._typing import Integers
from sklearn_rdd.exceptions import CertificationError, warn
from sklearn_rdd.refitting.call import FitCall
from sklearn_rdd.refitting.workers import Task, run_tasks
from sklearn_rdd.results.result import Record, as_table


class Subset(NamedTuple):
    label: Any
    call: FitCall
    # Positions in the input.
    rows: Integers
    # Further columns of its row in the table.
    extra: Record


def fit_subsets(
    subsets: list[Subset], index_name: str, are_defaults: bool, n_jobs: int | None
) -> pd.DataFrame:
    """A default subset that cannot be fitted is left out, with a warning."""
    tasks = [
        Task(f"At the {index_name} {_show(subset.label)}", (subset, are_defaults))
        for subset in subsets
    ]
    records = run_tasks(_fit_subset, tasks, n_jobs)

    labels = [subset.label for subset, record in zip(subsets, records, strict=True) if record]
    if not labels:
        raise ValueError(
            f"No default {index_name} leaves enough values of the running variable to fit."
        )
    estimand = subsets[0].call.settings.design.estimand
    return as_table(filter(None, records), estimand, pd.Index(labels, name=index_name))


def _fit_subset(subset: Subset, may_skip: bool) -> Record | None:
    try:
        fit = subset.call.take(subset.rows).fit()
    except (ValueError, CertificationError) as error:
        if not may_skip:
            raise
        warn(f"left out of the table. {error}")
        return None
    return fit.result_.row() | subset.extra


def _show(label: Any) -> str:
    return f"{label:.6g}" if isinstance(label, float) else str(label)
