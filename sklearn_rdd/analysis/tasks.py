"""Many fits through joblib, with a progress bar and with their warnings brought home."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from sklearn.utils.parallel import Parallel, delayed

from sklearn_rdd.exceptions import Notice, collecting, naming, warn

_PROGRESS_DELAY = 2.0


def run_tasks(
    work: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    subjects: Sequence[str] | None = None,
) -> list[Any]:
    """Each of `subjects` names its task in warnings and errors."""
    pairs = zip(subjects or [""] * len(tasks), tasks, strict=True)
    done = Parallel(n_jobs=n_jobs, return_as="generator")(delayed(_run)(work, *p) for p in pairs)
    if (sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules:
        from tqdm import tqdm

        done = tqdm(done, total=len(tasks), delay=_PROGRESS_DELAY, leave=False, unit="fit")
    results, notices = zip(*done, strict=True)
    for notice in dict.fromkeys(notice for own in notices for notice in own):
        warn(*notice)
    return list(results)


def _run(work: Callable[..., Any], subject: str, task: tuple[Any, ...]) -> tuple[Any, list[Notice]]:
    with collecting() as notices, naming(subject) if subject else nullcontext():
        return work(*task), notices
