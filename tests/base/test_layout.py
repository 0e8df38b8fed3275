"""What the package root holds, and what importing it loads."""

import pickle
import re
from collections import Counter

import pytest

import gp_planning as gpp
from tests.helpers import ROOT, python


@pytest.mark.slow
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


@pytest.mark.slow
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


def sources(*folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return {path: path.read_text(encoding="utf-8") for path in paths}


def test_no_two_classes_share_a_name():
    text = "".join(sources("gp_planning", "adapters").values())
    names = Counter(re.findall(r"^class _?(\w+)", text, re.MULTILINE))
    assert len(names) > 100 and [name for name in names if names[name] > 1] == []


def test_no_layer_above_the_predictors_maps_a_latent_scale_or_looks_for_a_field():
    above = "_measures _forecast _tables bootstrap cli designs diagnostics modelling report sizing"
    found = sources(
        *(
            f"gp_planning/{layer}"
            for layer in [*above.split(), "spectra", "study", "questions", "_stored"]
        )
    )
    pattern = r"\.(to|from)_latent\b|\.field\b|WholeField"
    assert len(found) > 100 and [path for path in found if re.search(pattern, found[path])] == []
