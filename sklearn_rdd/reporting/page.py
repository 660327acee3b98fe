"""One self-contained HTML page, from sections that hold plain text."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

# Pictures are sharp in print and on dense screens, and the page still small enough to send.
_PICTURE_DPI = 170


@dataclass
class Section:
    """One part of the page. The template escapes all of its text."""

    title: str
    # What the section checks, and the sentences that say what came of it.
    about: str = ""
    findings: list[str] = field(default_factory=list)
    # The table as it is shown: rows of text, under an optional header.
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    # A data URL, so that the page needs no other file.
    picture: str | None = None
    # If the section does not apply, the reason, which is shown in its place.
    left_out: str | None = None
    # Or, if it applies and its fits could not be certified, the error.
    failure: str | None = None
    # The numbers behind the section, for `Report.tables`.
    table: pd.DataFrame | None = None

    def draw(self, on_axes: Callable[[Any], Any], size: tuple[float, float] = (6.4, 4.2)) -> None:
        """Set the picture to what `on_axes` draws, on a figure of this size in inches."""
        try:
            # Not through pyplot, so that no window opens and no figure lingers.
            from matplotlib.figure import Figure
        except ImportError:
            self.findings.append("The picture is left out: it needs the extra [plot].")
            return

        figure = Figure(size, layout="constrained")
        on_axes(figure.subplots())

        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=_PICTURE_DPI)
        encoded = base64.b64encode(png.getvalue()).decode()
        self.picture = f"data:image/png;base64,{encoded}"


class Report:
    """The result of `report`. It shows in a notebook.

    Attributes
    ----------
    html : str
        The whole page.
    tables : dict
        The data frame behind each section that has one, by its title.
    warnings : list of str
    """

    def __init__(
        self, title: str, sections: list[Section], warnings: list[str], call: str, versions: str
    ) -> None:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        templates = Environment(
            loader=PackageLoader("sklearn_rdd.reporting", "."),
            autoescape=True,
            undefined=StrictUndefined,
        )
        self.html = templates.get_template("report.html").render(
            title=title, sections=sections, warnings=warnings, call=call, versions=versions
        )

        self.tables = {
            section.title: section.table for section in sections if section.table is not None
        }
        self.title = title
        self.warnings = warnings

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page as one file."""
        Path(path).write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Report on {self.title}; use save(path) to read it>"

    def _repr_html_(self) -> str:
        """In a frame of its own, so that its styles and the notebook's stay apart."""
        frame_style = "width: 100%; height: 80vh; border: 0"
        return f'<iframe sandbox style="{frame_style}" srcdoc="{escape(self.html)}"></iframe>'
