"""What the package root holds, and what importing it loads."""

from tests.helpers import python


def test_importing_is_light():
    loaded = python("-c", "import sys, gp_planning; print(*sys.modules)").split()
    assert not {"torch", "matplotlib", "pandas", "gp_planning_sklearn"} & set(loaded)
