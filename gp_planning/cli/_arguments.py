"""The command's options and help."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from gp_planning import __version__
from gp_planning._base.errors import PlanningError
from gp_planning.designs._next import METHODS
from gp_planning.modelling._default import MODELS

_RECOMMEND = """examples:
  gp-planning recommend runs.csv --output stress --nrmse 0.02
  gp-planning recommend runs.xlsx --output stress --rmse 1.5 --holdout test.csv --html plan.html
  gp-planning recommend runs.csv --inputs span,depth --bounds span=2:9 --bounds depth=-1:1 --json
"""
_NEXT = """examples:
  gp-planning next runs.csv -k 20
  gp-planning next runs.csv -k 20 --output stress --method space-filling -o next.csv
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise PlanningError(f"{message}. See '{self.prog} --help'.")


def _command(commands: Any, name: str, summary: str, examples: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"Fit a Gaussian process to a table of runs, and say {summary}.",
        epilog=examples,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("table", type=Path, help="text or xlsx, with a header and a row per run")
    add(
        "--output",
        action="append",
        default=[],
        metavar="NAME",
        help="an output column; repeat for several (default: the last column)",
    )
    add(
        "--inputs",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="the input columns (default: all others but row indices and run ids)",
    )
    add(
        "--bounds",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="an input's range (default: that of the runs)",
    )
    add(
        "--model",
        choices=MODELS,
        default="auto",
        help="auto picks the scales and kernel; plain is a Matern 5/2 (default: auto)",
    )
    add("--force", action="store_true", help="overwrite the file to be written")
    add("--seed", type=int, default=0, help="for the random choices (default: 0)")
    add = parser.add_argument_group("if the table leaves it open").add_argument
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--encoding", help="such as cp1251")
    add("--sheet", help="the sheet of a workbook")
    return parser


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="gp-planning",
        description="How many more runs does your simulator's emulator need, and where?",
        epilog=_RECOMMEND + _NEXT.removeprefix("examples:\n"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gp-planning {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    recommend = _command(commands, "recommend", "how many runs a target needs", _RECOMMEND)
    add = recommend.add_argument_group("target (one; default: --nrmse 0.05)").add_argument
    add("--rmse", type=float, help="error on new runs, in the output's units")
    add("--nrmse", type=float, help="RMSE over the output's standard deviation")
    add("--r2", type=float, help="R-squared on new runs")
    add("--rauv", type=float, help="the criterion of Harari et al. (2018)")
    add = recommend.add_argument
    add("--confidence", type=float, default=0.9, help="of the interval (default: 0.9)")
    add("--deterministic", action="store_true", default=None, help="a run repeats exactly")
    add("--noisy", dest="deterministic", action="store_false", help="a run does not repeat exactly")
    add("--holdout", type=Path, metavar="TABLE", help="other runs, which sharpen the forecast")
    add("--html", type=Path, metavar="FILE", help="also save the plan as one HTML page")
    add("--json", action="store_true", help="print the plan as JSON, and nothing else")

    add = _command(commands, "next", "where to run next", _NEXT).add_argument
    add("-k", type=int, default=1, help="how many points (default: 1)")
    add("--method", choices=METHODS, default="imspe", help="(default: imspe)")
    add("--pending", type=Path, metavar="TABLE", help="points that are still running")
    add("--candidates", type=Path, metavar="TABLE", help="choose only among these points")
    add("-o", "--out", type=Path, metavar="FILE", help="CSV or xlsx (default: print CSV)")
    return parser.parse_args(argv)
