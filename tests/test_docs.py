"""The docs' code runs, their links lead somewhere, and they name the public API."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_rdd
from sklearn_rdd import datasets, plots

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_code_runs_and_prints_what_is_shown(page, capsys, published):
    for name in re.findall(r"fetch_(\w+)\(", "".join(blocks(page, "python"))):
        published(name)
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})
    plt.close("all")
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in blocks(page, "text"))


def test_the_readme_shows_the_quickstart():
    assert blocks("README.md", "python")[0] in (ROOT / "examples" / "quickstart.py").read_text()


def test_links_lead_somewhere_and_every_page_is_listed():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert ((ROOT / page).parent / target).exists(), f"{page} links to {target}"
        assert page == "README.md" or f"({page})" in PAGES["README.md"]


@pytest.mark.parametrize("module", [sklearn_rdd, datasets, plots])
def test_the_reference_names_everything_public(module):
    documented = set(re.findall(r"`(\w+)", PAGES["docs/api.md"]))
    assert set(module.__all__) <= documented
