"""A report that prints well in a terminal and in a notebook."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from math import inf


@dataclass(frozen=True, repr=False)
class Summary:
    title: str
    rows: tuple[tuple[str, str], ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        width = max(len(label) for label, _ in self.rows) + 2
        lines = [self.title, "-" * len(self.title)]
        lines += [f"{label:<{width}}{text}" for label, text in self.rows]
        if self.notes:
            lines += ["", *(textwrap.fill(note, 88) for note in self.notes)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in self.rows
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table><caption {left}><b>{escape(self.title)}</b></caption>{rows}</table>{notes}"


def show_interval(low: float, high: float, least: int = 4) -> str:
    """With enough digits to tell the ends apart."""
    digits = next((n for n in range(least, 17) if f"{low:.{n - 1}g}" != f"{high:.{n - 1}g}"), least)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def show_level(level: float) -> str:
    return f"{100 * level:g}%"


def show_set(
    pieces: list[tuple[float, float]], show: Callable[[float], str], infinity: str = "∞"
) -> str:
    """An interval, two rays, the whole line or nothing."""
    texts = [
        (f"(-{infinity}" if low == -inf else f"[{show(low)}")
        + (f", {infinity})" if high == inf else f", {show(high)}]")
        for low, high in pieces
    ]
    return " or ".join(texts) or "empty"
