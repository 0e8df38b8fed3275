"""What the package root holds, and what importing it loads."""

import pickle

import pytest

import gp_planning as gpp
from tests.helpers import ROOT, python


@pytest.mark.slow
def test_importing_is_light():
    loaded = python(
        "-c", "import sys; from gp_planning import recommend_n, Space; print(*sys.modules)"
    ).split()
    assert not {"torch", "matplotlib", "pandas", "jinja2", "gp_planning_sklearn"} & set(loaded)


def test_the_help_needs_no_numerical_library():
    for words in ("--help", "--version", "predict --help"):
        run = (
            "import sys, contextlib; from gp_planning._cli.main import main\n"
            f"with contextlib.suppress(SystemExit): main({words.split()})\nprint(*sys.modules)"
        )
        printed = python("-c", run).split()
        assert "gp-planning" in printed and not {"numpy", "scipy", "sklearn", "pandas"} & set(
            printed
        )


@pytest.mark.slow
def test_a_result_can_be_shown_in_a_process_that_only_unpickled_it(tmp_path):
    (tmp_path / "plan").write_bytes(
        pickle.dumps(gpp.recommend_n(gpp.kernels.SquaredExponential([1])))
    )
    assert "RAUV 0.05" in python(
        "-c", "import pickle; print(pickle.load(open('plan', 'rb')))", cwd=tmp_path
    )


@pytest.mark.slow
def test_jinja_is_loaded_only_for_html():
    run = (
        "import sys, gp_planning as gpp, gp_planning._cli.commands\n"
        "plan = gpp.recommend_n(gpp.kernels.SquaredExponential([1]))\n"
        "str(plan), plan.details; print('jinja2' in sys.modules)\n"
        "plan._repr_html_(); print('jinja2' in sys.modules)"
    )
    assert python("-c", run).split() == ["False", "True"]


def test_every_exported_name_can_be_loaded():
    assert all(getattr(gpp, name).__name__.endswith(name) for name in gpp.__all__)


def test_a_module_is_private_by_one_underscore_in_its_path():
    public = {"adapter", "emulator", "kernels", "testing"}
    package = ROOT / "gp_planning"
    for path in package.rglob("*.py"):
        parts = [
            part for part in path.relative_to(package).with_suffix("").parts if part != "__init__"
        ]
        marks = sum(part.startswith("_") for part in parts)
        assert marks == (0 if len(parts) < 2 and public.issuperset(parts) else 1), path
