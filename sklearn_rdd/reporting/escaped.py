"""A maketables table whose text stays text in LaTeX, which maketables leaves to its user."""

import re
from typing import Any

from maketables import MTable

_LATEX_ESCAPES = str.maketrans(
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
# A hyphen that starts a number or an escaped ∞, and does not follow a word as in "covid-19".
_MINUS_SIGN = re.compile(r"(?<![\w-])-(?=\d|\$\\infty)")


def escape_latex(text: Any) -> str:
    """LaTeX that prints the text as it is, but for a proper minus sign before a number."""
    escaped = str(text).translate(_LATEX_ESCAPES)
    return _MINUS_SIGN.sub("$-$", escaped)


class EscapedTable(MTable):
    """It makes its LaTeX from an escaped copy, so that the other formats keep the plain text."""

    def _output_tex(self, tex_style: Any = None, **options: Any) -> str:
        cells = self.df.map(escape_latex)
        escaped = MTable(
            cells.rename(index=escape_latex, columns=escape_latex),
            notes=escape_latex(self.notes),
            caption=None if self.caption is None else escape_latex(self.caption),
            tab_label=self.tab_label,
            rgroup_sep=self.rgroup_sep,
            rgroup_display=self.rgroup_display,
        )
        return escaped.make("tex", tex_style=tex_style, **options)
