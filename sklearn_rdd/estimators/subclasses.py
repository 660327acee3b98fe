"""A user's subclass may have a `fit` of its own, which changes the arguments on their way to ours.

A tool that does not call `fit` for each of its results must still work on what ours would get.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sklearn_rdd._typing import Data

_IS_STOPPING: ContextVar[bool] = ContextVar("is_stopping", default=False)


class FitReached(Exception):
    """Carries the arguments back out of the subclass's `fit`."""

    def __init__(self, X: Data, arrays: Mapping[str, Data]) -> None:
        self.X = X
        self.arrays = {role: values for role, values in arrays.items() if values is not None}


def stop_here_if_asked(X: Data, arrays: Mapping[str, Data]) -> None:
    """Our `fit` calls this first."""
    if _IS_STOPPING.get():
        raise FitReached(X, arrays)


def has_own_fit(estimator: Any) -> bool:
    """Whether it is a user's subclass whose `fit` may change the arguments on their way."""
    return not type(estimator).fit.__module__.startswith("sklearn_rdd.")


def arguments_reaching_fit(
    estimator: Any, X: Data, arrays: Mapping[str, Data]
) -> FitReached | None:
    """What a subclass's own `fit` makes of its arguments; None if it cannot do with these."""
    keywords = {role: values for role, values in arrays.items() if values is not None}
    y = keywords.pop("y", None)
    try:
        with _stopping():
            estimator.copy_with().fit(X, y, **keywords)
    except FitReached as reached:
        return reached
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    return None


@contextmanager
def _stopping() -> Iterator[None]:
    token = _IS_STOPPING.set(True)
    try:
        yield
    finally:
        _IS_STOPPING.reset(token)
