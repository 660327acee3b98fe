"""The docs' code runs, their links lead somewhere, and they name the public API."""

import doctest
import re
from pathlib import Path

import pytest

import sklearn_rdd
from sklearn_rdd import datasets, plots

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [
        ROOT / "README.md",
        *sorted((ROOT / "docs").glob("*.md")),
        *sorted((ROOT / "docs/how-to").glob("*.md")),
    ]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_code_runs_and_prints_what_is_shown(page, capsys, published, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r"fetch_(\w+)\(", "".join(blocks(page, "python"))):
        published(name)
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in blocks(page, "text"))


def test_the_readme_shows_the_quickstart():
    assert blocks("README.md", "python")[0] in (ROOT / "examples" / "quickstart.py").read_text()


def test_links_lead_somewhere_and_every_page_is_listed():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert ((ROOT / page).parent / target).exists(), f"{page} links to {target}"
        assert page in ("README.md", "docs/index.md") or f"({page})" in PAGES["README.md"]


PUBLIC = {name: getattr(m, name) for m in (sklearn_rdd, datasets, plots) for name in m.__all__}


def test_the_reference_lists_everything_public():
    assert set(PUBLIC) <= set(
        re.findall(r"^   (?:\w+\.)*(\w+)$", PAGES["docs/api.md"], re.MULTILINE)
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, published, tmp_path, monkeypatch):
    if name.startswith("fetch_"):
        published(name.removeprefix("fetch_"))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"__name__": name}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0
