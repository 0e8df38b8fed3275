"""The examples run, and say what they claim to."""

import re
import runpy

import pytest

import gp_planning as gpp
from tests.helpers import ROOT, codes, python

README = ROOT / "README.md"


def test_the_quickstart_needs_no_torch_and_prints_what_the_readme_shows():
    run = "import runpy, sys; runpy.run_path('quickstart.py'); assert 'torch' not in sys.modules"
    printed, readme = python("-c", run, cwd=ROOT / "examples"), README.read_text("utf-8")
    ours, shown = (int(re.search(r"\((\d+) in all\)", text)[1]) for text in (printed, readme))
    assert ours == pytest.approx(shown, rel=0.05)


@pytest.fixture
def run(monkeypatch):
    """Runs an example, and gives its variables."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    return lambda name: runpy.run_path(str(ROOT / "examples" / name))


@pytest.mark.slow
def test_diagnosing_an_emulator(run):
    names = run("diagnose_emulator.py")
    careless, careful = (
        gpp.diagnose(names[name], holdout=names["holdout"]) for name in ("careless", "careful")
    )
    assert "unscaled_inputs" in codes(careless) - codes(careful)
    assert careful.holdout_rmse < careless.holdout_rmse / 10


@pytest.mark.slow
def test_the_ml_workflow(run):
    names = run("ml_workflow.py")
    plan, score = names["plan"], names["search"].score(names["X_test"], names["y_test"])
    assert (plan.output, plan.n_runs, plan.n_holdout) == ("cycle time", 60, 60)
    assert 1 - plan.present == pytest.approx(1 - score, rel=0.5) and plan.n > 60


@pytest.mark.slow
def test_the_study_of_mixed_inputs_reaches_its_target():
    printed = " ".join(python("examples/mixed_inputs.py").split())
    asked, got = re.search(r"Asked for NRMSE (\S+); \d+ runs gave (\S+)", printed).groups()
    assert "ribs 2 to 8 (whole)" in printed and float(got) < 1.5 * float(asked)


@pytest.mark.slow
def test_the_paper_is_reproduced():
    printed = python("examples/reproduce_paper.py", "--quick")
    rows = re.findall(r"ERAUV +(\S+) ± \S+ +(\S+) ± (\S+)", printed)
    assert len(rows) == 4 and all(float(ours) <= float(m) + float(sd) for ours, m, sd in rows)
    # An independent fitter's means over 30 designs, which the few designs here scatter about.
    assert [float(row[0]) for row in rows] == pytest.approx([0.155, 0.091, 0.066, 0.039], rel=0.25)
    assert float(re.search(r"phi = 0.1 +(\S+)", printed)[1]) == pytest.approx(-3, abs=0.1)


@pytest.mark.slow
def test_the_study_of_a_queue_finds_its_mean():
    asked, got = re.findall(r"\d\.\d+", python("examples/queue_mean.py").splitlines()[-1])
    assert float(got) < 1.3 * float(asked)
