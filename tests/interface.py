"""Lists the command's flags and the warning codes, which the manual must cover."""

import argparse
import ast
from unittest import mock

from gp_planning._base import kinds
from gp_planning._base.findings import Kind
from gp_planning._cli.main import main
from tests.helpers import ROOT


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
