"""What the package root holds, and what importing it loads."""

import pickle

import gp_planning as gpp
from tests.helpers import ROOT, python


def test_importing_is_light():
    loaded = python(
        "-c", "import sys; from gp_planning import recommend_n, Space; print(*sys.modules)"
    ).split()
    assert not {"torch", "matplotlib", "pandas", "gp_planning_sklearn"} & set(loaded)


def test_the_help_needs_no_numerical_library():
    for words in ("--help", "--version", "predict --help"):
        run = (
            "import sys, contextlib; from gp_planning.cli._main import main\n"
            f"with contextlib.suppress(SystemExit): main({words.split()})\nprint(*sys.modules)"
        )
        printed = python("-c", run).split()
        assert "gp-planning" in printed and not {"numpy", "scipy", "sklearn", "pandas"} & set(
            printed
        )


def test_a_result_can_be_shown_in_a_process_that_only_unpickled_it(tmp_path):
    (tmp_path / "plan").write_bytes(
        pickle.dumps(gpp.recommend_n(gpp.kernels.SquaredExponential([1])))
    )
    assert "RAUV 0.05" in python(
        "-c", "import pickle; print(pickle.load(open('plan', 'rb')))", cwd=tmp_path
    )


def test_every_exported_name_can_be_loaded():
    assert all(getattr(gpp, name).__name__.endswith(name) for name in gpp.__all__)


def test_the_package_root_holds_only_public_modules():
    modules = {path.stem for path in (ROOT / "gp_planning").glob("*.py")}
    assert modules - {"testing"} == {"__init__", "emulator"}
