"""Each public function and class says what it takes and gives, and its example runs."""

import dataclasses
import doctest
import importlib
import inspect
import re

import pytest

MODULES = ["gp_planning"]
MODULES += [f"gp_planning.{name}" for name in ("kernels", "emulator", "adapter", "testing")]
pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")


def public_objects():
    """Each object once, under the first name that offers it. `Array` is NumPy's."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            one = getattr(module, name)
            if not inspect.ismodule(one) and name != "Array" and one not in found.values():
                found[f"{module.__name__}.{name}"] = one
    return found


PUBLIC = public_objects()


def sections(one):
    parts = re.split(r"^(\w[\w ]*)\n-{4,}\n", inspect.getdoc(one), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    lines = re.findall(r"^[\w\\*].*", section, flags=re.MULTILINE)
    return {name.strip("\\* ") for line in lines for name in line.split(" : ")[0].split(",")}


def arguments(one):
    if inspect.isclass(one) and not inspect.isfunction(one.__init__):
        return set()
    if getattr(one, "_is_protocol", False):
        return set()
    return {name for name in inspect.signature(one).parameters if not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_field_is_described(name):
    one = PUBLIC[name]
    found = sections(one)
    described = entries(found.get("Parameters", ""))
    if inspect.isclass(one):
        described |= entries(found.get("Attributes", ""))
        inherited = [
            arguments(base) for base in one.__mro__[1:] if base is PUBLIC["gp_planning.Estimate"]
        ]
        assert arguments(one).difference(*inherited) <= described
        assert not dataclasses.is_dataclass(one) or described
    else:
        assert arguments(one) == described
        assert "Returns" in found or "Yields" in found


EXAMPLES = {name: sections(PUBLIC[name]).get("Examples") for name in PUBLIC}


def test_every_function_that_users_call_has_an_example():
    """Records and the adapters' small helpers need one only where it teaches something."""
    functions = [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])]
    needed = [name for name in functions if not name.startswith("gp_planning.adapter.")]
    assert not [name for name in (*needed, "gp_planning.emulator.Emulator") if not EXAMPLES[name]]


def case(name):
    is_slow = re.search(r"recommend_n\(model|improve\(", EXAMPLES[name])
    return pytest.param(name, marks=pytest.mark.slow if is_slow else ())


@pytest.mark.parametrize("name", [case(name) for name in PUBLIC if EXAMPLES[name]])
def test_the_example_runs_on_its_own(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = EXAMPLES[name]
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    assert any(line.want for line in example.examples)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed
