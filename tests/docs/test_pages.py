"""The manual's snippets run, it covers the interface, and its links lead somewhere."""

import inspect
import re

import pytest

import gp_planning as gpp
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets(page, tmp_path, monkeypatch):
    """A page's snippets run in order, after the README's."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    names = {"__name__": "snippets"}
    for code in dict.fromkeys(snippets(PAGES[0]) + snippets(page)):
        exec(compile(code, page.name, "exec"), names)
    assert names["gpp"] is gpp


def test_the_docs_cover_the_interface_and_their_links_lead_somewhere():
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert not [name for name in gpp.__all__ if name not in manual]
    assert not [
        name for name in inspect.signature(gpp.recommend_n).parameters if name not in manual
    ]
    source = " ".join(path.read_text("utf-8") for path in ROOT.glob("[ga]*/**/_*.py"))
    codes = set(re.findall(r'PlanningWarning\(\s*"(\w+)"', source))
    assert len(codes) > 25 and not [code for code in codes if f"`{code}`" not in manual]
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
