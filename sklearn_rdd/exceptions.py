"""The package's own warning and error."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

Notice = tuple[str, type[Warning]]
_COLLECTED: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)
_SUBJECT = ContextVar("subject", default="")
_NOT_THE_CALLER = ("sklearn_rdd.", "contextlib")


class RDWarning(UserWarning):
    """The fit ran, but something about the data deserves a look before publishing.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_rdd import OptimizedRD, RDWarning
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     rd = OptimizedRD().fit(data.X.repeat(2), data.y.repeat(2))
    >>> caught[0].category is RDWarning
    True
    """


class CertificationError(RuntimeError):
    """No weights with a finite, proven bias were found, so no interval is reported.

    Examples
    --------
    >>> from sklearn_rdd import CertificationError
    >>> issubclass(CertificationError, ValueError)  # Bad input is a ValueError; this is not.
    False
    """


def warn(message: str, category: type[Warning] = RDWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    subject, collected = _SUBJECT.get(), _COLLECTED.get()
    if collected is not None:
        collected.append((subject + message, category))
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_NOT_THE_CALLER):
        frame, level = frame.f_back, level + 1
    warnings.warn(subject + message, category, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Hold the package's warnings back. Unlike `warnings.catch_warnings`, it is safe in threads."""
    collected: list[Notice] = []
    tokens = _COLLECTED.set(collected), _SUBJECT.set("")
    try:
        yield collected
    finally:
        _COLLECTED.reset(tokens[0])
        _SUBJECT.reset(tokens[1])


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Say which of several fits a warning or an error is about."""
    token = _SUBJECT.set(f"{_SUBJECT.get()}{subject}: ")
    try:
        yield
    except (ValueError, CertificationError) as error:
        kind = ValueError if isinstance(error, ValueError) else CertificationError
        raise kind(f"{subject}: {error}") from error
    finally:
        _SUBJECT.reset(token)
