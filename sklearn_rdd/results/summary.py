"""A report that prints well in a terminal and in a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape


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


def show_interval(low: float, high: float) -> str:
    """With enough digits to tell the ends apart."""
    digits = next((n for n in range(4, 17) if f"{low:.{n - 1}g}" != f"{high:.{n - 1}g}"), 4)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def show_level(level: float) -> str:
    return f"{100 * level:g}%"
