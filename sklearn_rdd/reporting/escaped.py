"""A maketables table whose text stays text in LaTeX, which maketables leaves to its user."""

import re
from typing import Any

from maketables import MTable

_LATEX = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a line, these would be read as options of the line break before it.
        "[": "{[}",
        "*": "{*}",
        "†": r"$^\dagger$",
        "±": r"$\pm$",
        "∞": r"$\infty$",
        "\n": " ",
    }
)


def escape_latex(text: Any) -> str:
    """A hyphen before a number is set as a minus sign."""
    return re.sub(r"(?<![\w-])-(?=\d|\$\\infty)", "$-$", str(text).translate(_LATEX))


class EscapedTable(MTable):
    def _output_tex(self, tex_style: Any = None, **options: Any) -> str:
        escaped = MTable(
            self.df.map(escape_latex).rename(index=escape_latex, columns=escape_latex),
            notes=escape_latex(self.notes),
            caption=None if self.caption is None else escape_latex(self.caption),
            tab_label=self.tab_label,
            rgroup_sep=self.rgroup_sep,
            rgroup_display=self.rgroup_display,
        )
        return escaped.make("tex", tex_style=tex_style, **options)
