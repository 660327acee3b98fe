"""The package's own warning and error, and how a tool that makes many fits speaks of them."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import NoReturn

# Frames of these modules lie between a warning and the user's own line.
_NOT_THE_CALLER = ("sklearn_rdd.", "contextlib")
# A warning about many fits names this many, and counts the rest.
_MAX_SUBJECTS = 5
# Messages say the same thing if they differ only in these: the row that they name, and figures.
_PARTICULARS = re.compile(r"the row .*?position \d+\)?|(?<![\w'])-?\d[\d,.]*(e[-+]?\d+)?")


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


class NotApplicableError(ValueError):
    """A check does not suit this design, though nothing is wrong with the input.

    `report` leaves such a check out, with the reason. Any other error reaches the user.
    """


def refuse_lazy(what: str) -> NoReturn:
    """Rows are never collected in silence."""
    raise NotApplicableError(
        f"{what} is not available on a lazy frame. Filter it to the rows near the cutoff, collect "
        "them (Polars: collect(); DuckDB: df(); Dask: compute(); Spark: toPandas(); Ibis: "
        "execute()), and pass those."
    )


@dataclass(frozen=True)
class Notice:
    """A warning that is being held back."""

    message: str
    category: type[Warning] = RDWarning
    # Which of several fits it is about, such as "Group 'north'".
    subject: str = ""

    def __str__(self) -> str:
        return _joined(self.subject, self.message)


_COLLECTED: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)
_SUBJECT: ContextVar[str] = ContextVar("subject", default="")


def warn(message: str, category: type[Warning] = RDWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    give_notice(Notice(message, category))


def give_notice(notice: Notice) -> None:
    """Pass a warning to whoever is collecting them, or else to the user."""
    notice = replace(notice, subject=_joined(_SUBJECT.get(), notice.subject))

    collected = _COLLECTED.get()
    if collected is not None:
        collected.append(notice)
        return

    frame = inspect.currentframe()
    stack_level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_NOT_THE_CALLER):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(str(notice), notice.category, stacklevel=stack_level)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Hold the package's warnings back. Unlike `warnings.catch_warnings`, it is safe in threads."""
    collected: list[Notice] = []
    collected_token = _COLLECTED.set(collected)
    subject_token = _SUBJECT.set("")
    try:
        yield collected
    finally:
        _COLLECTED.reset(collected_token)
        _SUBJECT.reset(subject_token)


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Say which of several fits a warning or an error is about."""
    token = _SUBJECT.set(_joined(_SUBJECT.get(), subject))
    try:
        yield
    except NotApplicableError as error:
        raise NotApplicableError(f"{subject}: {error}") from error
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from error
    except CertificationError as error:
        raise CertificationError(f"{subject}: {error}") from error
    finally:
        _SUBJECT.reset(token)


@contextmanager
def saying_once() -> Iterator[None]:
    """For a tool that makes many fits: one warning for each thing, however many fits share it."""
    notices: list[Notice] = []
    try:
        with collecting() as notices:
            yield
    finally:
        for notice in merge_alike(notices):
            give_notice(notice)


def merge_alike(notices: Iterable[Notice]) -> list[Notice]:
    """The first notice of each kind, with the subjects of the others added to its own."""
    notices = list(dict.fromkeys(notices))
    said_of_all = {notice.message for notice in notices if not notice.subject}

    by_kind: dict[tuple[object, ...], list[Notice]] = {}
    for notice in notices:
        if notice.subject and notice.message in said_of_all:
            continue
        wording = _PARTICULARS.sub("#", notice.message)
        kind = (wording, notice.category) if notice.subject else (notice,)
        by_kind.setdefault(kind, []).append(notice)

    return [replace(alike[0], subject=_list_subjects(alike)) for alike in by_kind.values()]


def _list_subjects(notices: list[Notice]) -> str:
    first, *others = dict.fromkeys(notice.subject for notice in notices)
    if not others:
        return first

    # A heading that the subjects share, as in "False cutoffs: At the cutoff 2", is said once.
    heading, colon, _ = first.rpartition(": ")
    others = [subject.removeprefix(heading + colon) for subject in others]

    listed = ", ".join(others[: _MAX_SUBJECTS - 1]).replace("At the", "at the")
    n_unlisted = len(others) - (_MAX_SUBJECTS - 1)
    if n_unlisted > 0:
        listed += f" and {n_unlisted} more"
    return f"{first}, and likewise {listed}"


def _joined(*parts: str) -> str:
    return ": ".join(part for part in parts if part)
