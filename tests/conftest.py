"""A PlanningWarning fails a test, unless `@pytest.mark.allow_warnings(*codes)` names its code.

The marks of a module, a test and a `pytest.param` add up. They cover the test's body only, so that
a shared fixture does not depend on which test asks first; it uses `helpers.allow_warnings` itself.
"""

import gc
import os

import pytest

# Test workers share the cores, and these matrices are too small for threads to help.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# With torch loaded, the garbage collector's usual passes take a twentieth of the time.
gc.set_threshold(100_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    from tests.helpers import allow_warnings  # It loads NumPy, which reads the settings above.

    codes = [code for mark in item.iter_markers("allow_warnings") for code in mark.args]
    if not codes:
        return (yield)
    with allow_warnings(*codes):
        return (yield)


def pytest_configure(config):
    """A few tests are long, so an idle worker takes over those that wait behind one."""
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "worksteal"
