"""The manual's snippets run, it covers the interface, and its links lead somewhere."""

import inspect
import re

import pytest

import gp_planning as gpp
from tests.helpers import BORDERLINE, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.allow_warnings(*BORDERLINE, "below_nugget", "few_draws", "parametric_bootstrap")
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets(page, tmp_path, monkeypatch):
    """A page's snippets run in order, after the README's."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    names = {"__name__": "snippets"}
    for code in dict.fromkeys(snippets(PAGES[0]) + snippets(page)):
        exec(compile(code, page.name, "exec"), names)
    assert names["gpp"] is gpp


def test_the_docs_cover_the_interface():
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert not [name for name in gpp.__all__ if name not in manual]
    options = inspect.signature(gpp.recommend_n).parameters
    assert not [name for name in options if not re.search(rf"`{name}`|\b{name}=", manual)]


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
