import re

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from maketables import ETable
from sklearn.pipeline import make_pipeline

from sklearn_rdd import FuzzyRD, OptimizedRD, effects_by_group, results_table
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
