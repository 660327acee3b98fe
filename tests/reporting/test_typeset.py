"""The tables compile, and their pages say what the user wrote."""

import os
import shutil
import subprocess

import pytest
import typst

from sklearn_rdd import FuzzyRD, OptimizedRD, results_table
from sklearn_rdd.datasets import make_fuzzy
from tests.designs import simple_data

pytestmark = pytest.mark.slow

# Each of these means something to LaTeX or to Typst.
HEADINGS = ["Wage ($)", "*all* @home", "= a // b", "1. [first]"]
NOTES = r"50% & #2 {\input} <b> `raw` a--b /* c */ d... x_1 ~ ^ | $5"
CAPTION = "+ Café's $ and *stars* ≥ τ"
DOCUMENT = r"""
\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,booktabs,makecell,tabularx,threeparttable}
\begin{document}\input{table}\end{document}
"""


def run(*command, folder):
    if shutil.which(command[0]) is None:
        assert not os.environ.get("SKLEARN_RDD_TYPESETTING_REQUIRED")
        pytest.skip(f"There is no {command[0]} on the PATH.")
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def table():
    x, y = simple_data()
    weak = make_fuzzy(first_stage=0, random_state=1)
    sharp = OptimizedRD(bound=2).fit(x, -y)
    rays = FuzzyRD().fit(weak.X, weak.y + 5 * weak.treatment, takeup=weak.takeup)
    plan = OptimizedRD(bound=2).fit(x, noise_variance=1)

    keys = [(HEADINGS[0], HEADINGS[1]), (HEADINGS[0], HEADINGS[2]), HEADINGS[3]]
    fits = dict(zip(keys, [sharp, rays, plan], strict=True))
    return results_table(fits, stars=True, caption=CAPTION, notes=NOTES, tab_label="tab:main")


def assert_page_reads(table, folder):
    page = run("pdftotext", "-raw", "paper.pdf", "-", folder=folder)
    page = "".join(page.split()).replace("’", "'").replace("−", "-")
    for text in [*HEADINGS, NOTES, CAPTION, *table.df.to_numpy().ravel()]:
        assert "".join(text.split()) in page


def compile_latex(table, folder):
    table.save("tex", folder / "table.tex", show=False)
    (folder / "paper.tex").write_text(DOCUMENT)
    log = run("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper", folder=folder)
    assert "Overfull" not in log


def test_latex(table, tmp_path):
    compile_latex(table, tmp_path)
    assert_page_reads(table, tmp_path)


def test_four_intervals_fit_on_one_line_of_an_article(tmp_path):
    x, y = simple_data()
    fit = OptimizedRD(bound=2).fit(x, y - 1.1 * (x >= 0))
    table = results_table(dict.fromkeys("abcd", fit), digits=2)
    compile_latex(table, tmp_path)

    page = run("pdftotext", "-layout", "paper.pdf", "-", folder=tmp_path)
    (line,) = (line for line in page.splitlines() if "95% interval" in line)
    assert line.count("]") == 4


def test_typst(table, tmp_path):
    table.save("typst", tmp_path / "paper.typ", show=False)
    typst.compile(str(tmp_path / "paper.typ"), output=str(tmp_path / "paper.pdf"))
    assert_page_reads(table, tmp_path)
