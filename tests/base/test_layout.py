"""What the package root holds, and what importing it loads."""

from tests.helpers import ROOT, python


def test_importing_is_light():
    loaded = python("-c", "import sys, gp_planning; print(*sys.modules)").split()
    assert not {"torch", "matplotlib", "pandas", "gp_planning_sklearn"} & set(loaded)


def test_the_package_root_holds_only_public_modules():
    modules = {path.stem for path in (ROOT / "gp_planning").glob("*.py")}
    assert modules - {"testing"} == {"__init__", "emulator"}
