import html
import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from sklearn.pipeline import make_pipeline

import sklearn_rdd as rdd
from sklearn_rdd import FuzzyRD, OptimizedRD, report
from sklearn_rdd.datasets import make_fuzzy, make_two_scores
from sklearn_rdd.reporting.page import Section
from sklearn_rdd.reporting.report import _SECTIONS
from sklearn_rdd.reporting.tables import show_p_value
from tests.designs import simple_data

x, y = simple_data(2000)
MARKUP = "<img src=x onerror=\"document.title='run'\"><script>document.title='run'</script>$^^$"
X, Y = pd.DataFrame({MARKUP: x}), pd.Series(y, name=MARKUP)
PLACEBOS = pd.DataFrame({MARKUP + "2": np.random.default_rng(1).normal(size=2000)})


@pytest.fixture(scope="module")
def page():
    return report(OptimizedRD(), X, Y, placebos=PLACEBOS)


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr(Section, "draw", lambda *_: None)


def test_its_tables_are_those_of_the_functions(page):
    rd = OptimizedRD()
    for title, expected in {
        "Summary": rd.fit(X, Y).to_frame(),
        "Density test": rdd.density_test(rd, X).to_frame(),
        "Covariate placebos": rdd.placebo(rd, X, PLACEBOS),
        "False cutoffs": rdd.placebo_cutoffs(rd, X, Y),
        "Donut": rdd.donut(rd, X, Y),
    }.items():
        pd.testing.assert_frame_equal(page.tables[title], expected)
    assert f"first reaches 0 at {rdd.breakdown_bound(rd, X, Y):.3g}" in page.html
    assert f"sklearn_rdd {rdd.__version__}" in page.html
    assert f'srcdoc="{html.escape(page.html)}"' in page._repr_html_()


@pytest.mark.parametrize("width", [1200, 360])
def test_in_a_browser(page, width, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        assert not os.environ.get("SKLEARN_RDD_BROWSER_REQUIRED")
        pytest.skip("There is no Chromium on the PATH.")
    page.save(tmp_path / "report.html")
    address, asked = (tmp_path / "report.html").as_uri(), []
    with sync_playwright() as driver:
        opened = driver.chromium.launch(
            executable_path=browser, args=["--disable-background-networking"]
        )
        tab = opened.new_page(viewport={"width": width, "height": 800})
        tab.on("request", lambda request: asked.append(request.url))
        tab.goto(address)
        assert MARKUP in tab.title()
        assert MARKUP in tab.inner_text("h1")
        assert MARKUP + "2" in tab.inner_text("body")
        assert tab.locator("script").count() == 0
        assert (
            tab.evaluate("[...document.images].map(image => image.naturalWidth > 500)")
            == [True] * 7
        )
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        opened.close()
    assert [url for url in asked if not url.startswith("data:")] == [address]


@pytest.mark.usefixtures("without_pictures")
def test_a_check_that_does_not_apply_says_why():
    data = make_two_scores(150, random_state=0)
    plane = report(make_pipeline(OptimizedRD(cutoff=(0, 0), bound=1, tol=5)), data.X, data.y).html
    for reason in ("density_test supports one", "placebo_cutoffs supports one", "No predetermined"):
        assert f"Left out. {reason}" in plane
    assert "Left out. donut does not support" in report(rdd.PartiallyLinearRD(), x, y).html


@pytest.mark.usefixtures("without_pictures")
def test_every_warning_is_on_the_page_once():
    with pytest.warns(rdd.RDWarning, match="indexes of X and y differ"):
        found = report(OptimizedRD(bound=2), X, Y[::-1].set_axis(X.index + 1), placebos=PLACEBOS)
    assert sum("indexes" in text for text in found.warnings) == 1
    assert any(
        text.startswith("Covariate placebos: The estimator's bound") for text in found.warnings
    )
    assert found.html.count("<li>") == len(found.warnings)


def test_a_fuzzy_weighted_fit_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    data, weight = make_fuzzy(random_state=0), np.random.default_rng(0).integers(1, 200, 2000)
    found = report(
        FuzzyRD(), data.X, data.y, placebos=PLACEBOS, takeup=data.takeup, sample_weight=weight
    )
    assert "Left out" not in found.html
    assert "it needs the extra [plot]" in found.html
    weighted = rdd.density_test(FuzzyRD(), data.X, sample_weight=weight)
    assert found.tables["Density test"].equals(weighted.to_frame())


@pytest.fixture
def only_placebos(monkeypatch, without_pictures):
    for check in ("Sensitivity to the bound", "Density test", "False cutoffs", "Donut"):
        monkeypatch.setitem(_SECTIONS, check, lambda *_: None)


@pytest.mark.usefixtures("only_placebos")
def test_the_balance_of_its_own_covariates():
    df = pd.DataFrame({"x": x, "age": PLACEBOS.iloc[:, 0], "sex": ["f", "m"] * 1000})
    found = report(OptimizedRD(covariates=["age", "sex"]), df, y, placebos=["age", "sex"])
    expected = rdd.placebo(OptimizedRD(running="x"), df, ["age", "sex"])
    pd.testing.assert_frame_equal(found.tables["Covariate placebos"], expected)
    assert "tested without balancing it" in found.html


@pytest.mark.usefixtures("only_placebos")
@pytest.mark.parametrize("bound", [None, 2])
@pytest.mark.parametrize(
    ("age", "cause"), [(y[1:], "1999 rows"), (np.append(np.nan, y[1:]), "1 missing")]
)
def test_bad_placebos_are_an_error(age, cause, bound):
    with pytest.raises(ValueError, match=f"Covariate placebos: Outcome 'age'.* {cause}"):
        report(OptimizedRD(bound=bound), x, y, placebos={"age": age})


@pytest.mark.usefixtures("only_placebos")
def test_a_failure_is_not_a_check_that_does_not_apply(monkeypatch):
    def fail(*_):
        raise rdd.CertificationError("No weights.")

    monkeypatch.setitem(_SECTIONS, "Covariate placebos", fail)
    found = report(OptimizedRD(), x, y)
    assert "This check failed.</strong> No weights." in found.html
    assert "Left out" not in found.html
    assert found.warnings == ["Covariate placebos: this check failed. No weights."]


@pytest.mark.usefixtures("only_placebos")
def test_the_joint_test_of_balance():
    placebos = {
        "steady": PLACEBOS.iloc[:, 0],
        "jumps": 0.6 * (x >= 0) + PLACEBOS.iloc[::-1, 0].array,
    }
    found = report(OptimizedRD(), x, y, placebos=placebos)
    least = found.tables["Covariate placebos"]["p_value"].min()
    assert f"none of them jumps has a p-value of {show_p_value(2 * least)}" in html.unescape(
        found.html
    )


@pytest.fixture
def only_sorting(monkeypatch, without_pictures):
    for check in ("Sensitivity to the bound", "Covariate placebos", "False cutoffs", "Donut"):
        monkeypatch.setitem(_SECTIONS, check, lambda *_: None)


# Most of the units below the cutoff are gone.
THINNED = pd.DataFrame({"x": x, "y": y, "age": PLACEBOS.iloc[:, 0]})
THINNED = THINNED[(x >= 0) | (np.arange(2000) % 3 == 0)]


@pytest.mark.usefixtures("only_sorting")
@pytest.mark.parametrize(("treated", "toward"), [(">=", "treated"), ("<", "control")])
def test_bounds_follow_a_density_test_that_rejects(treated, toward):
    rd = OptimizedRD(running="x", outcome="y", treated=treated)
    found = report(rd.copy_with(covariates=["age"]), THINNED)
    table = found.tables["Bounds under sorting"]

    assert table.index[-1] == pytest.approx(2 / 3, abs=0.15)
    expected = rdd.manipulation_bounds(rd, THINNED, shares=table.index, toward=toward)
    pd.testing.assert_frame_equal(table, expected)
    assert "without the covariates" in found.html


@pytest.mark.usefixtures("only_sorting")
def test_the_suggested_share_is_of_the_rows_that_the_bounds_use():
    lacks_outcome = (THINNED["x"] < 0) & (np.arange(len(THINNED)) % 2 == 0)
    df = THINNED.assign(y=THINNED["y"].mask(lacks_outcome))
    rd = OptimizedRD(running="x", outcome="y", missing="drop")
    found, expected = (report(rd, rows) for rows in (df, df.dropna()))
    table, of_complete = (one.tables["Bounds under sorting"] for one in (found, expected))
    pd.testing.assert_frame_equal(table.loc[of_complete.index], of_complete)
    assert "leave out incomplete rows" in found.html


@pytest.mark.usefixtures("only_sorting")
def test_outcomes_that_one_arm_lacks_do_not_turn_the_sorting_around():
    lacks_outcome = (THINNED["x"] >= 0) & (np.arange(len(THINNED)) % 5 > 0)
    df = THINNED.assign(y=THINNED["y"].mask(lacks_outcome))
    rd = OptimizedRD(running="x", outcome="y", missing="drop")
    table = report(rd, df).tables["Bounds under sorting"]

    assert table.index[-1] == pytest.approx(2 / 3, abs=0.15)
    expected = rdd.manipulation_bounds(rd, df, shares=table.index, toward="treated")
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.usefixtures("only_sorting")
def test_bounds_are_absent_without_sorting_and_refused_with_a_reason():
    assert "Bounds under sorting" not in report(OptimizedRD(bound=2), x, y).html
    kink = report(OptimizedRD(running="x", outcome="y", derivative=1, bound=5), THINNED)
    assert "Left out. manipulation_bounds does not support derivative=1" in kink.html
