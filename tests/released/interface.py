"""Describes the public interface as plain data, so that a release can be compared with today's.

`python -m tests.released.interface COMMIT` records the interface of the checkout.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import json
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

import gp_planning as gpp
from gp_planning._base import kinds
from gp_planning._base.findings import Kind
from gp_planning._cli.main import main
from tests.helpers import ROOT, cube, fit, sobol, wavy

MODULES = [f"gp_planning{part}" for part in ("", ".adapter", ".kernels", ".emulator", ".testing")]


def arguments(function):
    """Each public argument's name, kind and whether it is required, in order."""
    return [
        [p.name, p.kind.name, p.default is p.empty]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name != "self"
    ]


def members(kind):
    """A class's public fields and properties, and its methods with their arguments."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: None for field in fields}
    for base in kind.__mro__:
        if base.__module__.startswith("gp_planning"):
            for name in vars(base):
                member = getattr(kind, name)
                found.setdefault(name, arguments(member) if inspect.isroutine(member) else None)
    return {name: value for name, value in found.items() if name[0] != "_" or name == "__call__"}


def names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, entry = getattr(module, name), {}
            if inspect.isclass(value):
                entry["members"] = members(value)
                if "__init__" in vars(value) and not getattr(value, "_is_protocol", False):
                    entry["arguments"] = arguments(value.__init__)
            elif inspect.isroutine(value):
                entry["arguments"] = arguments(value)
            found[f"{module.__name__}.{name}"] = entry
    return found


def json_types(value, path=""):
    """The JSON type at each key, with lists stood for by their first item."""
    if isinstance(value, dict):
        parts = [json_types(item, f"{path}.{key}") for key, item in value.items()]
        return {path: "dict"} | {key: kind for part in parts for key, kind in part.items()}
    if isinstance(value, list):
        return {path: "list", **(json_types(value[0], f"{path}[]") if value else {})}
    return {path: "number" if type(value) in (int, float) else type(value).__name__}


@cache
def examples():
    """One result of every type, with its optional parts filled in."""
    X, P = sobol(20, 2), sobol(20, 2, seed=1)
    model, kernel = fit(X, wavy(X)), gpp.kernels.SquaredExponential([0.5, 1])
    both = fit(X, np.column_stack([wavy(X), X[:, 0] ** 2]))
    return {
        "Plan": gpp.recommend_n(model, nrmse=0.01, bootstrap=3),
        "Plan without an answer": gpp.recommend_n(model, nrmse=1e-10),
        "Plan of two outputs": gpp.recommend_n(both, rauv=0.001),
        "Diagnosis": gpp.diagnose(model, holdout=(P, wavy(P)), bootstrap=3),
        "Spectrum": gpp.spectrum(model),
        "Bootstrap": gpp.blhs_bootstrap(model, n_replicates=3),
        "RobustSize": gpp.robust_n(kernel, prior=[(0.1, 1)] * 2, n_draws=20),
        "FixedInputs": gpp.fix_inputs(model),
        "SamplePaths": gpp.sample_paths(model),
        "MainEffects": gpp.main_effects(model),
        "Improvement": gpp.improve(fit(X, np.exp(3 * X.sum(axis=1))), nrmse=0.01, quick=True),
        "Step": next(gpp.sequential_design(wavy, cube(2), nrmse=0.1)),
    }


def results():
    found = {
        name: {"members": members(type(result)), "json": json_types(result.to_dict())}
        for name, result in examples().items()
    }
    return found | {"Curve": {"members": members(type(examples()["Plan"].curve)), "json": {}}}


def flags():
    """Each command's flags, with how many values they take and which."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = KeyboardInterrupt
        main([])
    top = parse.call_args.args[0]
    (commands,) = (action.choices for action in top._actions if isinstance(action.choices, dict))
    return {
        command: {
            flag: {"nargs": action.nargs, "choices": list(action.choices or ())}
            for action in parser._actions
            for flag in action.option_strings
        }
        for command, parser in {"": top, **commands}.items()
    }


def warning_codes():
    """Those of the core, and those that the adapters give."""
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("adapters/*/*.py"))
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    given = {call.args[0].value for call in calls if ast.unparse(call.func) == "model_warning"}
    return sorted(given | {kind.code for kind in vars(kinds).values() if isinstance(kind, Kind)})


if __name__ == "__main__":
    record = {"names": names(), "results": results(), "flags": flags(), "codes": warning_codes()}
    lines = ",\n".join(f'"{part}": {json.dumps(value)}' for part, value in record.items())
    Path(__file__).with_name(f"{sys.argv[1]}.json").write_text(f"{{{lines}}}\n", encoding="utf-8")
