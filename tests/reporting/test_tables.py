import os
import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from maketables import ETable
from sklearn.pipeline import make_pipeline

from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD, effects_by_group, results_table
from sklearn_rdd.datasets import make_fuzzy
from tests.designs import simple_data

x, y = simple_data()
WEAK = make_fuzzy(first_stage=0, random_state=1)
FIT = OptimizedRD(bound=2).fit(x, pd.Series(y, name="wage"))
RAYS = FuzzyRD().fit(WEAK.X, WEAK.y + 5 * WEAK.treatment, takeup=WEAK.takeup)
DIFFERENCE = effects_by_group(FIT, x, y, np.arange(600) % 2).combine({0: 1, 1: -1})
MARKUP = r"<b>50% & $x_1$ #2 {\input} ~^[</b>"


def test_the_word_file_reads_back(tmp_path):
    fits = {MARKUP: make_pipeline(FIT), "rays": RAYS, "difference": DIFFERENCE}
    results_table(fits, digits=2).make(type="docx").save(tmp_path / "table.docx")
    lines = [
        [cell.text for cell in row.cells]
        for row in docx.Document(tmp_path / "table.docx").tables[0].rows
    ]
    assert lines[0][1:] == list(fits)
    assert [line[0] for line in lines[1:3]] == ["Estimate", "95% interval"]
    cells, (left, right) = {line[0]: line[1:] for line in lines}, RAYS.conf_set_
    assert cells["95% interval"] == [
        "[{:.2f}, {:.2f}]".format(*FIT.conf_int_),
        f"(-∞, {left[1]:.2f}] or [{right[0]:.2f}, ∞)",
        "[{:.2f}, {:.2f}]".format(*DIFFERENCE.conf_int_),
    ]
    assert cells["Maximum bias"] == [f"{FIT.max_bias_:.2f}", "", f"{DIFFERENCE.max_bias_:.2f}"]
    assert cells["Bound"][::2] == ["2", ""]
    assert cells["Rows, treated"][0] == str((x >= 0).sum())
    assert cells["Effective rows, control"][0] == f"{FIT.effective_n_[0]:.0f}"
    assert "nan" not in str(lines).lower()


def test_text_stays_text_in_latex_and_html(tmp_path):
    table = results_table({MARKUP: FIT, "rays": RAYS}, caption=MARKUP, notes=MARKUP)
    table.save(type="tex", file_name=str(tmp_path / "table.tex"), show=False)
    escaped = (
        r"\textless{}b\textgreater{}50\% \& \$x\_1\$ \#2 \{\textbackslash{}input\} "
        r"\textasciitilde{}\textasciicircum{}{[}"
    )
    for tex in (table.make(type="tex"), (tmp_path / "table.tex").read_text()):
        assert tex.count(escaped) == 3
        assert tex.isascii()
        assert not re.search(r"[^\\]%.", tex)
    page = table.make(type="gt").as_raw_html()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;50% &amp; ") == 3


def test_stars_follow_the_bias_aware_p_value():
    fit = OptimizedRD(bound=2).fit(x, y - (x >= 0) * (FIT.estimate_ - 2.05 * FIT.std_error_))
    assert fit.estimate_ > 1.96 * fit.std_error_
    assert 0.05 < fit.p_value_ < 0.1
    starred, plain = (results_table({"a": fit}, stars=s).df.iloc[0, 0] for s in (True, False))
    assert starred == plain + "*"


def test_etable_takes_our_fits_beside_others():
    ols = smf.ols("wage ~ x", pd.DataFrame({"wage": y, "x": x})).fit()
    cells = ETable(
        [ols, FIT, RAYS, DIFFERENCE], coef_fmt="b:.3f* [ci95l:.3f, ci95u:.3f]"
    ).df.droplevel(0)
    assert cells.loc["RD effect"].iloc[1] == "{:.3f}*** [{:.3f}, {:.3f}]".format(
        FIT.estimate_, *FIT.conf_int_
    )
    assert " or " in cells.loc["Bias-aware interval"].iloc[2]
    assert cells.loc["Observations"].tolist()[:2] == ["600", "600"]
    assert cells.columns[1][0] == "wage"


@pytest.mark.parametrize("fits", [{}, [FIT], {"a": OptimizedRD()}])
def test_refusals(fits):
    with pytest.raises(ValueError, match="fitted estimator"):
        results_table(fits)


def lines_of(fits, **options):
    cells = results_table(fits, **options).df.droplevel(0)
    return {label: line.tolist() for label, line in cells.iterrows()}


def test_the_lines_describe_each_design():
    rows = np.arange(600)
    df = pd.DataFrame({"x": x, "y": y, "school": rows % 60, "year": rows % 47, "age": np.sin(rows)})
    design = {"running": "x", "outcome": "y", "bound": 2}
    fits = {
        "plain": FIT,
        "kernel": LocalLinearRD(bandwidth=0.75, clusters="school", **design).fit(df),
        "both": OptimizedRD(clusters=["school", "year"], covariates=["age"], **design).fit(df),
        "kink": OptimizedRD(derivative=1, **design).fit(df),
        "plan": OptimizedRD(running="x", covariates=["age"], bound=2).fit(df, noise_variance=1),
        "difference": DIFFERENCE,
    }
    lines = lines_of(fits)
    assert lines["Discontinuity"] == ["Jump", "Jump", "Jump", "Kink", "Jump", "Jump"]
    assert lines["Bandwidth"] == ["", "0.750", "", "", "", ""]
    assert lines["Covariates"] == ["No", "No", "1", "No", "Yes", "By fit"]
    assert lines["Clustered by"] == ["", "school", "school and year", "", "", ""]
    assert lines["Clusters"] == ["No", "60", "60 and 47", "No", "No", "By fit"]

    etable = ETable([FIT, fits["kernel"], fits["both"]]).df.droplevel(0)
    assert etable.loc["Clusters"].tolist() == ["-", "60", "60 and 47"]
    errors = ETable([fits["kernel"]], model_stats=["se_type"]).df
    assert errors.iloc[-1, 0] == "by: school"


def test_a_fuzzy_fit_shows_both_stages():
    lines = lines_of({"rays": RAYS}, digits=4)
    for label, stage in (("First stage", RAYS.first_stage_), ("Reduced form", RAYS.reduced_form_)):
        assert lines[label] == [f"{stage.estimate_:.4f}"]
        assert lines[f"{label}'s interval"] == ["[{:.4f}, {:.4f}]".format(*stage.conf_int_)]


@pytest.mark.parametrize("fit", [FIT, RAYS, DIFFERENCE])
def test_no_line_is_empty(fit):
    assert not {"", "No"} & {cell for (cell,) in lines_of({"a": fit}).values()}
    assert "-" not in ETable([fit]).df.iloc[:, 0].tolist()


def test_a_ratio_of_combinations_needs_no_input_bound_or_counts():
    stage = DIFFERENCE.result_
    pooled = replace(
        RAYS.result_, reduced_form=stage, first_stage=stage, provenance=stage.provenance
    )
    lines = lines_of({"pooled": SimpleNamespace(result_=pooled)})
    assert "First stage" in lines
    assert not {"Bound", "Take-up bound", "Rows, control"} & set(lines)


def test_intervals_at_several_levels_stand_together():
    lines = lines_of({"a": FIT, "b": OptimizedRD(bound=2, confidence_level=0.9).fit(x, y)})
    assert list(lines)[:4] == ["Estimate", "95% interval", "90% interval", "p-value"]
    assert lines["95% interval"][1] == lines["90% interval"][0] == ""


def test_tuples_group_the_headings():
    table = results_table({("A & B", 1): FIT, ("A & B", 2): FIT, "All": FIT})
    assert table.df.columns.tolist() == [("A & B", "1"), ("A & B", "2"), ("All", "")]
    assert r"\multicolumn{2}{c}{A \& B}" in table.make(type="tex")


@pytest.mark.parametrize("digits", [0, 9, 15])
def test_digits_are_obeyed(digits):
    assert lines_of({"a": FIT}, digits=digits)["Estimate"] == [f"{FIT.estimate_:.{digits}f}"]


def test_notes_must_be_text():
    with pytest.raises(ValueError, match="notes must be one text"):
        results_table({"a": FIT}, notes=["One.", "Two."])


def test_notes_add_to_the_legend():
    legend = results_table({"a": RAYS}, stars=True, notes=None).notes
    assert "†" in legend
    assert "* p < 0.1" in legend
    assert results_table({"a": RAYS}, stars=True, notes="Mine.").notes == f"Mine. {legend}"


def test_every_estimated_bound_is_marked_and_explained():
    fuzzy = FuzzyRD(OptimizedRD(bound=2)).fit(WEAK.X, WEAK.y, takeup=WEAK.takeup)
    average = effects_by_group(OptimizedRD(), x, y, np.arange(600) % 2).average()
    for fit, label in ((fuzzy, "Take-up bound"), (average, "Bound")):
        assert lines_of({"a": fit})[label][0].endswith("†")
        assert "†" in results_table({"a": fit}).notes
    assert "†" not in results_table({"a": FIT, "b": DIFFERENCE}).notes


def test_save_takes_a_bare_name_or_a_path_and_keeps_what_is_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = results_table({"a": FIT})
    table.save("tex", "table", show=False)
    with pytest.raises(ValueError, match="replace=True"):
        table.save("tex", tmp_path / "table.tex")

    results_table({"Łódź": FIT}).save("tex", tmp_path / "table.tex", show=False, replace=True)
    assert "Łódź".encode() in (tmp_path / "table.tex").read_bytes()


@pytest.mark.slow
def test_save_writes_utf8_where_that_is_not_the_default(tmp_path):
    script = """
import sys, pandas
from sklearn_rdd.reporting.escaped import EscapedTable
table = EscapedTable(pandas.DataFrame({"\\u0141": ["1"]}, index=["a"]))
for kind in ("tex", "typst", "html"):
    table.save(kind, sys.argv[1], show=False)
"""
    in_ascii = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "table"], env=in_ascii, check=True)
    for kind in ("tex", "typst", "html"):
        assert "Ł".encode() in (tmp_path / f"table.{kind}").read_bytes()
    assert (tmp_path / "table.html").read_bytes().startswith(b'<meta charset="utf-8">')


def test_the_order_of_the_bound_is_shown_where_it_differs():
    kink = OptimizedRD(bound=2, derivative=1).fit(x, y)
    lines = results_table({"jump": FIT, "kink": kink}).df.loc["Details"]
    assert lines.loc["Bounded derivative"].tolist() == ["Second", "Third"]
    assert "Bounded derivative" not in results_table({"a": FIT, "b": DIFFERENCE}).make(type="tex")


def test_a_heading_does_not_straddle_those_above_it():
    keys = [(top, "y", leaf) for top in "ABC" for leaf in "12"]
    table = results_table(dict.fromkeys(keys, FIT))
    assert len(re.findall(r"multicolumn\{2\}\{c\}\{y ?\}", table.make(type="tex"))) == 3
    assert len(re.findall(r"colspan: 2\)\[y ?\]", table.make(type="typst"))) == 3
