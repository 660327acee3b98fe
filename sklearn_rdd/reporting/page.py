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


@dataclass
class Section:
    title: str
    about: str = ""
    findings: list[str] = field(default_factory=list)
    # Rows of text; a header is optional.
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    picture: str | None = None
    left_out: str | None = None
    table: pd.DataFrame | None = None

    def draw(self, on_axes: Callable[[Any], Any], size: tuple[float, float] = (6.4, 4.2)) -> None:
        """Without pyplot, so that no window opens and no figure lingers."""
        try:
            from matplotlib.figure import Figure
        except ImportError:
            self.findings.append("The picture is left out: it needs the extra [plot].")
            return
        figure, image = Figure(size, layout="constrained"), io.BytesIO()
        on_axes(figure.subplots())
        figure.savefig(image, format="png", dpi=170)
        self.picture = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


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
        content = {"sections": sections, "warnings": warnings, "call": call, "versions": versions}
        self.html = templates.get_template("report.html").render(title=title, **content)
        self.tables = {one.title: one.table for one in sections if one.table is not None}
        self.title, self.warnings = title, warnings

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page as one file."""
        Path(path).write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Report on {self.title}; use save(path) to read it>"

    def _repr_html_(self) -> str:
        """In a frame of its own, so that its styles and the notebook's stay apart."""
        size = "width: 100%; height: 80vh; border: 0"
        return f'<iframe sandbox style="{size}" srcdoc="{escape(self.html)}"></iframe>'
