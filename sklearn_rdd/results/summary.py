"""A report that prints well in a terminal and in a notebook."""

import locale
import sys
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from math import floor, inf, isfinite, isnan, log10
from typing import TypeAlias

# A label and its text.
Line: TypeAlias = tuple[str, str]

_NOTE_WIDTH = 88
# As many as a summary gives its other numbers.
_USUAL_DIGITS = 4
# A float64 has no more significant digits than this.
_MAX_DIGITS = 17
# Beyond so many decimals a number is mostly zeros, and reads better with an exponent.
_MAX_DECIMALS = 8
# For numbers whose scale is unknown.
_DEFAULT_DECIMALS = 3
# The symbols that summaries use, for encodings that lack them.
_ASCII_SPELLINGS = {"²": "^2", "³": "^3", "⁴": "^4", "±": "+/-", "×": "*", "∞": "inf"}


@dataclass(frozen=True)
class Wording:
    """What a summary says beyond the estimate. It is for people; no code reads it."""

    effect: str
    lines: tuple[Line, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Summary:
    title: str
    rows: tuple[Line, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        label_width = max(len(label) for label, _ in self.rows) + 2
        title = _printable(self.title)
        lines = [title, "-" * len(title)]
        lines += [f"{label:<{label_width}}{text}" for label, text in self.rows]
        if self.notes:
            lines.append("")
            lines += [textwrap.fill(note, _NOTE_WIDTH) for note in self.notes]
        return _printable("\n".join(lines))

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in self.rows
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table><caption {left}><b>{escape(self.title)}</b></caption>{rows}</table>{notes}"


def _printable(text: str) -> str:
    """The text in characters that `print` can write.

    `print` does not say where it writes. The likely places are the standard output, and a file
    in the system's encoding. The user's own names are escaped only if the first lacks a letter.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    file_encoding = locale.getpreferredencoding(do_setlocale=False)
    for symbol, spelling in _ASCII_SPELLINGS.items():
        # An encoding that lacks the symbol gives no bytes for it.
        if not all(symbol.encode(name, "ignore") for name in (encoding, file_encoding)):
            text = text.replace(symbol, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def number_format(scale: float, digits: int | None = None) -> Callable[[float], str]:
    """A formatter with `digits` decimals, or enough for three digits of `scale`. NaN gives ""."""
    if digits is not None:
        decimals = digits
    elif isfinite(scale) and scale > 0:
        # The first digit is that of 10^exponent, and two more follow it.
        exponent = floor(log10(scale))
        decimals = max(0, 2 - exponent)
    else:
        decimals = _DEFAULT_DECIMALS

    # "z" drops the sign of a number that rounds to zero.
    has_exponent = digits is None and decimals > _MAX_DECIMALS
    format_spec = "z.3g" if has_exponent else f"z.{decimals}f"

    def show(value: float) -> str:
        return "" if isnan(value) else format(value, format_spec)

    return show


def show_interval(low: float, high: float) -> str:
    """With one more digit than it takes to tell the ends apart, if the usual ones are too few."""
    for digits in range(_USUAL_DIGITS, _MAX_DIGITS):
        if f"{low:.{digits - 1}g}" != f"{high:.{digits - 1}g}":
            return f"[{low:.{digits}g}, {high:.{digits}g}]"
    return f"[{low:.{_USUAL_DIGITS}g}, {high:.{_USUAL_DIGITS}g}]"


def show_level(confidence_level: float) -> str:
    return f"{100 * confidence_level:g}%"


def show_set(
    pieces: list[tuple[float, float]], show: Callable[[float], str], infinity: str = "∞"
) -> str:
    """An interval, two rays, the whole line or nothing."""
    texts = []
    for low, high in pieces:
        opening = f"(-{infinity}" if low == -inf else f"[{show(low)}"
        closing = f"{infinity})" if high == inf else f"{show(high)}]"
        texts.append(f"{opening}, {closing}")
    return " or ".join(texts) or "empty"
