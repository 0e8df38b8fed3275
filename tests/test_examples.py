"""The examples and the docs' snippets run, and say what they claim to."""

import inspect
import re

import pytest

import gp_planning as gpp
from tests.helpers import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_importing_is_light():
    loaded = python("-c", "import sys, gp_planning; print(*sys.modules)").split()
    assert not {"torch", "matplotlib", "pandas", "gp_planning_sklearn"} & set(loaded)


def test_the_quickstart_needs_no_torch_and_prints_what_the_readme_shows():
    run = "import runpy, sys; runpy.run_path('quickstart.py'); assert 'torch' not in sys.modules"
    printed, readme = python("-c", run, cwd=ROOT / "examples"), PAGES[0].read_text("utf-8")
    ours, shown = (int(re.search(r"\((\d+) in all\)", text)[1]) for text in (printed, readme))
    assert ours == pytest.approx(shown, rel=0.05)


def test_diagnosing_an_emulator():
    careless, careful = python("examples/diagnose_emulator.py").split("The same runs")
    assert "unscaled inputs" in careless and "unscaled inputs" not in careful


def test_the_ml_workflow():
    assert "cycle time" in python("examples/ml_workflow.py")


def test_the_follow_up_gets_near_its_target():
    asked, got = re.search(
        r"RMSE (\S+); \d+ runs gave (\S+)", python("examples/follow_up.py")
    ).groups()
    assert 0.6 < float(got) / float(asked) < 1.4


def test_the_paper_is_reproduced():
    printed = python("examples/reproduce_paper.py", "--quick")
    rows = re.findall(r"ERAUV +(\S+) ± \S+ +(\S+) ± (\S+)", printed)
    assert len(rows) == 4 and all(float(ours) <= float(m) + float(sd) for ours, m, sd in rows)
    assert float(re.search(r"phi = 0.1 +(\S+)", printed)[1]) == pytest.approx(-3, abs=0.1)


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


def test_an_adapter_is_found_through_its_entry_point(tmp_path):
    (tmp_path / "its_library.py").write_text("class Model: pass")
    (tmp_path / "its_adapter.py").write_text(
        "from gp_planning.emulator import Emulator, Form\n"
        "def read(model, **options):\n"
        "    return [Emulator.from_kernel(Form('matern', [1.0], shape=0.5), 1)]\n"
    )
    info = tmp_path / "its_adapter-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: its-adapter\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gp_planning.adapters]\nits_library = its_adapter\n")
    call = "g.recommend_n(its_library.Model(), bounds=[(0, 1)]).n_bound"
    code = f"import gp_planning as g, its_library; print({call})"
    assert python("-c", code, cwd=tmp_path).split() == ["82"]
