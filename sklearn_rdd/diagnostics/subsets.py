"""A table of fits to parts of the rows, as false cutoffs and donuts make."""

from typing import Any, NamedTuple, NoReturn

import pandas as pd

from sklearn_rdd._typing import Integers
from sklearn_rdd.data.durations import DAY
from sklearn_rdd.data.engine.source import EngineSource
from sklearn_rdd.exceptions import CertificationError, NotApplicableError, collecting, naming, warn
from sklearn_rdd.refitting.call import FitCall
from sklearn_rdd.refitting.workers import Task, run_tasks
from sklearn_rdd.results.result import Record, as_table


class Subset(NamedTuple):
    label: Any
    call: FitCall
    # Positions in the input, or a filtered lazy frame.
    rows: Integers | EngineSource
    # Further columns of its row in the table.
    extra: Record

    @property
    def is_lazy(self) -> bool:
        return self.call.is_lazy


def fit_subsets(
    whole: FitCall, subsets: list[Subset], index_name: str, are_defaults: bool, n_jobs: int | None
) -> pd.DataFrame:
    """A default subset whose rows do not allow a fit is left out, with a warning."""
    tasks = [
        Task(f"At the {index_name} {_show(subset.label)}", (subset, are_defaults))
        for subset in subsets
    ]
    results = run_tasks(_fit_subset, tasks, n_jobs)

    errors = [result for result in results if isinstance(result, Exception)]
    if len(errors) == len(results):
        _refuse_empty_table(whole, errors, index_name)

    labels = []
    records = []
    for subset, task, result in zip(subsets, tasks, results, strict=True):
        if isinstance(result, Exception):
            failed = "the fit failed, and is " if isinstance(result, CertificationError) else ""
            with naming(task.subject):
                warn(f"{failed}left out of the table. {result}")
        else:
            labels.append(subset.label)
            records.append(result)
    return as_table(records, whole.settings.design.estimand, pd.Index(labels, name=index_name))


def _fit_subset(subset: Subset, may_skip: bool) -> Record | Exception:
    try:
        fit = subset.call.take(subset.rows).fit()
    except (ValueError, CertificationError) as error:
        if not may_skip:
            raise
        return error
    return fit.result_.row() | subset.extra


def _refuse_empty_table(whole: FitCall, errors: list[Exception], index_name: str) -> NoReturn:
    """Bad input fails every subset. It fails the whole too, which then raises its own error."""
    with collecting():
        whole.fit()

    for error in errors:
        if isinstance(error, CertificationError):
            raise CertificationError(f"No default {index_name} could be fitted. {error}")
    raise NotApplicableError(
        f"No default {index_name} leaves enough values of the running variable to fit. {errors[0]}"
    )


def _show(label: Any) -> str:
    if isinstance(label, pd.Timedelta):
        return f"{_show(label / DAY)} days"
    return f"{label:.6g}" if isinstance(label, float) else str(label)
