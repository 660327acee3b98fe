"""Many fits through joblib, with a progress bar and with their warnings brought home."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sklearn.utils.parallel import Parallel, delayed

from sklearn_rdd.exceptions import Notice, collecting, give_notice, naming, warn

# In seconds: quicker work shows no bar.
_PROGRESS_DELAY = 2.0


class Task(NamedTuple):
    # How warnings and errors refer to it, such as "Group 'north'".
    subject: str
    arguments: tuple[Any, ...]


def run_tasks(work: Callable[..., Any], tasks: Sequence[Task], n_jobs: int | None) -> list[Any]:
    """`work(*task.arguments)` for each task, in order."""
    if any(getattr(argument, "is_lazy", False) for argument in tasks[0].arguments):
        # The engine has its own workers, and a connection can be neither copied nor shared.
        n_jobs = 1

    home = os.getpid()
    finished = _parallel(n_jobs)(delayed(_run)(work, task, home) for task in tasks)

    results = []
    for result, notices in _with_progress(finished, len(tasks)):
        results.append(result)
        for notice in notices:
            give_notice(notice)
    return results


def _parallel(n_jobs: int | None) -> Any:
    try:
        return Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # Some backends, such as multiprocessing, hand over all their results at the end.
        return Parallel(n_jobs=n_jobs)


def _with_progress(finished: Iterable[Any], n_tasks: int) -> Iterable[Any]:
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not is_terminal and "ipykernel" not in sys.modules:
        return finished

    from tqdm import tqdm

    return tqdm(finished, total=n_tasks, delay=_PROGRESS_DELAY, leave=False, unit="fit")


def _run(work: Callable[..., Any], task: Task, home: int) -> tuple[Any, list[Notice]]:
    with collecting() as notices, naming(task.subject), _relaying_other_warnings(home):
        result = work(*task.arguments)
    return result, notices


@contextmanager
def _relaying_other_warnings(home: int) -> Iterator[None]:
    """In another process, the warnings of a regressor or a plug-in would reach no one."""
    if os.getpid() == home:
        yield
        return

    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        warn(str(warning.message), warning.category)
