"""A maketables table whose text stays text in LaTeX and Typst, and which saves itself as UTF-8."""

import re
import unicodedata
from os import PathLike
from pathlib import Path
from typing import Any

from maketables import MTable

from sklearn_rdd.data.parameters import check_choice


def _greek_letter(letter: str) -> str:
    """Its command, which is its name. Unicode spells one of them differently."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"


_LATEX_ESCAPES = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a line, these would be read as options of the line break before it.
        "[": "{[}",
        "*": "{*}",
        "†": r"$^\dagger$",
        "±": r"$\pm$",
        "\n": " ",
        # pdfLaTeX stops at these.
        "∞": r"$\infty$",
        "−": "$-$",
        "≠": r"$\neq$",
        "≈": r"$\approx$",
        **{mark: f"$_{digit}$" for digit, mark in enumerate("₀₁₂₃₄₅₆₇₈₉")},
        **{letter: _greek_letter(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
    }
)
# A hyphen that starts a number or ∞, and does not follow a word as in "covid-19".
_MINUS_SIGN = re.compile(r"(?<![\w-])-(?=[\d∞])")
# LaTeX would join it with the next into a dash.
_REPEATED_HYPHEN = re.compile("-(?=-)")
# Typst's markup. A full stop makes a list item after a leading number, and an ellipsis in a run.
_TYPST_MARKUP = re.compile(r"[\\\[\]#*_<>$@`~/=+-]|\.(?=\.)|(?<=\d)\.(?!\S)")

# Beside more columns than this, an interval at full size breaks over two lines of a LaTeX article.
_MAX_COLUMNS_AT_FULL_SIZE = 3
# Without this, a browser guesses the encoding of a file.
_HTML_ENCODING = '<meta charset="utf-8">\n'


def escape_latex(text: Any) -> str:
    """LaTeX that prints the text as it is, but for a proper minus sign before a number."""
    escaped = _MINUS_SIGN.sub("−", str(text)).translate(_LATEX_ESCAPES)
    return _REPEATED_HYPHEN.sub("-{}", escaped)


def escape_typst(text: Any) -> str:
    """Likewise for Typst."""
    return _TYPST_MARKUP.sub(r"\\\g<0>", _MINUS_SIGN.sub("−", str(text)))


class EscapedTable(MTable):
    """It escapes as it writes each format, so that the others keep the plain text."""

    def save(
        self,
        type: str = "html",
        file_name: str | PathLike[str] | None = None,
        show: bool = True,
        replace: bool | None = None,
        **options: Any,
    ) -> Any:
        """As `MTable.save`, which would write in the system's own encoding."""
        check_choice(type, "type", self.ADMISSIBLE_SAVE_TYPES)
        path = self._path_for(type, file_name)
        if path.exists() and not (self.DEFAULT_REPLACE if replace is None else replace):
            raise ValueError(f"File {path} already exists. Pass replace=True to replace it.")

        made = self.make(type, **options)
        if type == "docx":
            made.save(str(path))
        else:
            path.write_text(_HTML_ENCODING + made if type == "html" else made, encoding="utf-8")
        return self.make("gt", **options) if show else None

    def _path_for(self, type: str, file_name: str | PathLike[str] | None) -> Path:
        folder = self.default_paths.get(type)
        if file_name is not None:
            path = Path(folder or "", file_name)
            path = path if path.suffix else path.with_suffix(f".{type}")
        elif folder is not None and self.tab_label is not None:
            path = Path(folder + self.tab_label)
        else:
            raise ValueError("save needs a file_name, or a table with tab_label and default_paths.")

        if not path.parent.is_dir():
            raise ValueError(f"{path} cannot be written: there is no folder {path.parent}.")
        return path

    def _output_tex(self, tex_style: Any = None, **options: Any) -> str:
        cells = self.df.map(escape_latex)
        escaped = MTable(
            cells.rename(index=escape_latex, columns=escape_latex),
            notes=escape_latex(self.notes or ""),
            caption=None if self.caption is None else escape_latex(self.caption),
            tab_label=self.tab_label,
            rgroup_sep=self.rgroup_sep,
            rgroup_display=self.rgroup_display,
        )
        is_wide = self.df.shape[1] > _MAX_COLUMNS_AT_FULL_SIZE
        if is_wide and not self.DEFAULT_TEX_STYLE.get("group_intro"):
            tex_style = {"group_intro": r"\footnotesize"} | (tex_style or {})
        return escaped.make("tex", tex_style=tex_style, **options)

    def _escape_typst(self, text: str, escape_asterisks: bool = True) -> str:
        """maketables passes every text through here, but escapes only some of the markup."""
        return escape_typst(text)

    def _translate_symbols(self, text: str, output_format: str) -> str:
        """Typst reads Unicode, so its symbols need not become formulas."""
        if output_format == "typst":
            return text
        return super()._translate_symbols(text, output_format)
