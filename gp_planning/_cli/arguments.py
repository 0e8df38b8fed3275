"""The command's options and help. Nothing here loads a numerical library."""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import gp_planning as gpp
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import DESIGNS, METHODS, MODELS, SUBJECTS, USUAL_FRACTION
from gp_planning._base.version import __version__


class _Help(NamedTuple):
    """A command's line in the overview, and the words before and after its own options."""

    summary: str
    description: str
    examples: str


class QuestionFlag(NamedTuple):
    """How the command offers a question, or one side of a chance. One with a `metavar` has a value.

    `make` gets the question's settings by their keys. It is a lambda, since naming a question's
    class loads NumPy. A value is read as `type`.
    """

    make: Callable[[dict[str, Any]], Any]
    help: str
    metavar: str | None = None
    type: Callable[[str], Any] = float


def _amount(text: str) -> float:
    """Read a number, which stays whole if it is written so."""
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _chance(given: dict[str, Any]) -> Any:
    return gpp.Probability(
        **{key: given[key] for key in (*SIDES, "count_failures") if key in given}
    )


SIDES = ("above", "below")
SPREADS = {
    "sd": "that of measurements whose table has none: a number, or a share such as 5%%",
    "discrepancy": "how far the simulator may be from reality, as a further sd",
}
# By their keys in a study file, from which their flags are made.
QUESTIONS = {
    "above": QuestionFlag(
        _chance,
        "the chance that the output is above a limit; repeat with names for several outputs",
        "[NAME=]LIMIT",
    ),
    "below": QuestionFlag(_chance, "or below one; any miss counts", "[NAME=]LIMIT"),
    "quantile": QuestionFlag(
        lambda given: gpp.Quantile(given["quantile"]),
        "the output that this share stay below",
        "SHARE",
    ),
    "mean": QuestionFlag(lambda _: gpp.Mean(), "the mean output"),
    "sensitivity": QuestionFlag(
        lambda given: gpp.Sensitivity(groups=given.get("groups")), "each input's Sobol indices"
    ),
    "measurements": QuestionFlag(
        lambda given: gpp.Calibration(
            given["measurements"], **{key: given[key] for key in SPREADS if key in given}
        ),
        "the inputs that explain these, with columns such as output,value,sd or output,low,high",
        "TABLE",
        Path,
    ),
}


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


_FITS = "Fit a Gaussian process to a table of runs, and "
_COMMANDS = {
    "start": _Help(
        "write a pilot from the inputs' ranges",
        "Write the first points to run, spread evenly over the inputs' ranges.",
        """  gp-planning start --bounds span=2:9 ribs=2:8:whole material=steel,oak -o runs.csv
  gp-planning start --study study.toml -n 40 -o runs.csv""",
    ),
    "diagnose": _Help(
        "say how good the emulator is",
        _FITS + "give its error, its worst runs and the inputs that matter.",
        "  gp-planning diagnose runs.csv --output stress --html diagnosis.html",
    ),
    "recommend": _Help(
        "say how many runs a target needs",
        _FITS + "say how many runs a target needs.",
        """  gp-planning recommend runs.csv --output stress --tolerance 2% --budget 200
  gp-planning recommend runs.csv --output stress --tolerance 5 --fraction 0.99 --design optimal
  gp-planning recommend runs.xlsx --output stress --rmse 1.5 --holdout test.csv --html plan.html
  gp-planning recommend runs.csv --inputs span,depth --bounds span=2:9 depth=-1:1 --json""",
    ),
    "next": _Help(
        "say where to run next",
        _FITS + "say where to run next.",
        """  gp-planning next runs.csv -k 20
  gp-planning next runs.csv --output stress --tolerance 2% --all-columns -o next.csv""",
    ),
    "predict": _Help(
        "predict at new points",
        _FITS + "predict at the points of another, with an interval for each.",
        "  gp-planning predict runs.csv points.csv --output stress -o predictions.csv\n"
        "  gp-planning predict wing.json points.csv",
    ),
    "estimate": _Help(
        "answer a question, such as the chance of missing a limit",
        _FITS + "give a chance, a quantile, the mean, Sobol indices or the "
        "inputs that explain some measurements, with an interval.",
        """  gp-planning estimate runs.csv --above 1200 --bounds load=normal:450:100 span=2:9
  gp-planning estimate runs.csv --below gain=19 --above gain=21 --above ripple=0.5
  gp-planning estimate runs.csv --measurements field.csv --discrepancy 2%
  gp-planning estimate wing.json --sensitivity --html indices.html""",
    ),
    "run": _Help(
        "run a program until the target is met",
        "Run the program that a study file names, from a pilot to the target. The same command "
        "resumes.",
        """  gp-planning run --study study.toml --log runs.csv --max-runs 200 --jobs 4
  gp-planning run --study study.toml --trial""",
    ),
    "fit": _Help(
        "save an emulator for later",
        _FITS + "save it as plain JSON, which the other commands take in place of the table.",
        "  gp-planning fit runs.csv -o wing.json",
    ),
    "export": _Help(
        "write an emulator as C or ONNX",
        "Write a saved emulator, or that of a table of runs, as one C99 file or an ONNX model.",
        """  gp-planning export wing.json -o wing.c
  gp-planning export wing.json -o wing.onnx""",
    ),
}
_BOUNDS = """ranges for --bounds:
  span=2:9                 any number from 2 to 9
  viscosity=1e-5:1:log     every decade counts alike
  ribs=2:8:whole           whole numbers; add :log for both
  material=steel,oak       levels with no order
  sand=0.2:0.7:share       one of some shares that sum to 1; clay=share has no limits
  gap=0.5                  held at one value
  load=normal:450:100      a mean and a standard deviation; also lognormal, gamma and gumbel
  life=weibull:2:900       a shape and a scale
  rate=triangular:1:2:5    the least, likeliest and greatest; also beta, exponential, poisson"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise PlanningError(f"{message}. See '{self.prog} --help'.")


def _command(commands: Any, name: str) -> argparse.ArgumentParser:
    """Add a command, with the options that describe the study."""
    summary, description, examples = _COMMANDS[name]
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=description,
        epilog=f"{_BOUNDS}\n\nexamples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    has_tables = name not in ("start", "run")
    output_help = "an output column; repeat for several"
    bounds_help = "an input's range and type, as below"
    if has_tables:
        output_help += " (default: the last column of numbers)"
        bounds_help += " (default: read from the runs)"
        tables = "text or xlsx, with a row per run, or a saved emulator"
        add("tables", type=Path, nargs="+", metavar="TABLE", help=tables)
    add("--study", type=Path, metavar="FILE", help="a TOML file of the inputs, outputs and target")
    add("--output", action="append", default=[], metavar="NAME", help=output_help)
    add("--bounds", action="extend", nargs="+", default=[], metavar="NAME=RANGE", help=bounds_help)
    add("--where", metavar="CONDITION", help="what can be run, such as 'load < 2 * ribs'")
    add(
        "--correlation",
        action="append",
        default=[],
        metavar="A,B=RHO",
        help="the rank correlation of two inputs; repeat for several pairs",
    )
    add("--force", action="store_true", help="overwrite the file to be written")
    add("--seed", type=int, default=0, help="for the random choices (default: 0)")
    if name != "start":
        add(
            "--curve",
            action="append",
            default=[],
            metavar="NAMES",
            help="outputs that form one curve, with one target, such as 'v_*' or v_0:v_39",
        )
        add("--deterministic", action="store_true", default=None, help="a run repeats exactly")
        add(
            "--noisy",
            dest="deterministic",
            action="store_false",
            help="a run does not repeat exactly",
        )
    if name in ("fit", "export"):
        parser.set_defaults(model="auto")
    elif name != "start":
        add(
            "--model",
            choices=MODELS,
            default="auto",
            help="auto picks the scales and kernel; plain is a Matern 5/2 (default: auto)",
        )
    if has_tables:
        _add_table_options(parser)
    return parser


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--inputs",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="the input columns (default: all that do not look like bookkeeping or outputs)",
    )
    add = parser.add_argument_group("if the table leaves it open").add_argument
    add(
        "--outputs-from",
        type=Path,
        action="append",
        default=[],
        metavar="TABLE",
        help="a table of the outputs, row for row; repeat for each table of runs",
    )
    add(
        "--failed",
        action="append",
        default=[],
        metavar="VALUE",
        help="an output that marks a failed run, such as -999; repeat for several",
    )
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--encoding", help="such as cp1251")
    add("--sheet", help="the sheet of a workbook")


def _add_fraction(add: Callable[..., Any], meaning: str) -> None:
    add(
        "--fraction",
        metavar="SHARE",
        help=f"the share of predictions {meaning}, such as 0.99 or 99%% "
        f"(default: {USUAL_FRACTION})",
    )


def _add_target(parser: argparse.ArgumentParser, title: str, is_for_a_plan: bool = True) -> None:
    add = parser.add_argument_group(title).add_argument
    add(
        "--tolerance",
        metavar="ERROR",
        help="the error allowed, in the output's units or as a share of it, such as 0.5 or 2%%",
    )
    _add_fraction(add, "to be within the tolerance")
    add("--rmse", type=float, help="root mean square error, in the output's units")
    add("--nrmse", type=float, help="RMSE over the output's standard deviation")
    add("--r2", type=float, help="R-squared on new runs")
    if is_for_a_plan:
        add("--rauv", type=float, help="the criterion of Harari et al. (2018)")


def _add_report(parser: argparse.ArgumentParser, what: str) -> None:
    add = parser.add_argument
    add("--holdout", type=Path, metavar="TABLE", help="other runs, on which the error is measured")
    page = "plan, the diagnosis and any better model" if what == "plan" else what
    add("--html", type=Path, metavar="FILE", help=f"also save the {page} as one HTML page")
    add("--details", action="store_true", help="print the whole report, with its terms explained")
    add("--json", action="store_true", help=f"print the {what} as JSON, and nothing else")


def _add_question(parser: argparse.ArgumentParser, has_a_target: bool) -> None:
    title = "question, in place of a target" if has_a_target else "question"
    add = parser.add_argument_group(title).add_argument
    for key, question in QUESTIONS.items():
        if question.metavar is None:
            add(flag_of(key), action="store_true", help=question.help)
        elif key in SIDES:
            add(flag_of(key), action="append", metavar=question.metavar, help=question.help)
        else:
            add(flag_of(key), type=question.type, metavar=question.metavar, help=question.help)
        if key == "below":  # Its help speaks of the two sides before it.
            add("--count-failures", action="store_true", help="a failed run counts in that chance")
    for key, words in SPREADS.items():
        add(flag_of(key), action="append", metavar="[NAME=]SD", help=words)
    add(
        "--group",
        action="append",
        dest="groups",
        metavar="NAME=INPUTS",
        help="inputs that share one index, such as geometry=span,chord; repeat for several",
    )
    if has_a_target:
        add(
            "--within",
            metavar="WIDTH",
            help="the interval's half-width (default: 10%% of the answer), or how far a "
            "calibration may still move (default: 10%% of each interval's width)",
        )


def _add_running(parser: argparse.ArgumentParser) -> None:
    _add_target(parser, "target (one; default: --nrmse 0.05)", is_for_a_plan=False)
    add = parser.add_argument
    add("--log", type=Path, default=Path("runs.csv"), metavar="FILE", help="(default: runs.csv)")
    add(
        "--same-simulator",
        action="store_true",
        help="resume after a change to the simulator that does not affect its results",
    )
    add("--max-runs", type=int, metavar="N", help="the most runs (default: 30 for each input)")
    add("--budget", type=float, metavar="COST", help="with a fidelity: the most to spend in all")
    add("--min-runs", type=int, metavar="N", help="stop for nothing but failures before so many")
    add("--jobs", type=int, metavar="N", help="how many runs to make at once (default: 1)")
    add("--batch-size", type=int, metavar="N", help="runs between fits (default: --jobs)")
    add("--dask", metavar="ADDRESS", help="make the runs on the cluster of this Dask scheduler")
    add("--trial", action="store_true", help="make one run, and show what is written and read")
    add("--json", action="store_true", help="print the last step as JSON")


def _add_next(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", type=int, help="how many points (default: the target's next stage, or else 1)")
    _add_target(parser, "target, in place of -k (a tolerance also aims the points, even with -k)")
    add("--method", choices=METHODS, default="imspe", help="(default: imspe)")
    add("--pending", type=Path, metavar="TABLE", help="points that are still running")
    add("--candidates", type=Path, metavar="TABLE", help="choose only among these points")
    add(
        "--all-columns",
        action="store_true",
        help="write the table's own columns, to fill in and append",
    )


def _parser() -> argparse.ArgumentParser:
    first_examples = (command.examples.splitlines()[0] for command in _COMMANDS.values())
    parser = _Parser(
        prog="gp-planning",
        description="How many more runs does your simulator's emulator need, and where?",
        epilog="\n".join(["a whole study:", *first_examples]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gp-planning {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = (_command(commands, name) for name in _COMMANDS)
    start, diagnose, recommend, next_, predict, estimate, run, fit, export = parsers
    for command in (estimate, recommend, next_, run):
        _add_question(command, has_a_target=command is not estimate)

    start.add_argument("-n", "-k", type=int, help="how many points (default: ten for each input)")
    _add_fraction(diagnose.add_argument, "whose tolerance is stated")
    _add_report(diagnose, "diagnosis")
    _add_target(recommend, "target (one; default: --nrmse 0.05)")
    recommend.add_argument(
        "--budget",
        type=_amount,
        metavar="N",
        help="say what N runs in all give, or a cost of N with a fidelity",
    )
    recommend.add_argument(
        "--design",
        choices=DESIGNS,
        default="space-filling",
        help="size runs that are spread evenly, or those that next places (default: space-filling)",
    )
    _add_report(recommend, "plan")
    _add_next(next_)
    predict.add_argument("points", type=Path, metavar="POINTS", help="a table of the points")
    estimate.add_argument("--html", type=Path, metavar="FILE", help="also save one HTML page")
    estimate.add_argument("--json", action="store_true", help="print JSON, and nothing else")
    _add_running(run)

    for command in (diagnose, recommend, next_, predict, run):
        command.add_argument(
            "--of",
            choices=SUBJECTS,
            help="judge the error on a new run, or in a random simulator's mean (default: run)",
        )
    for command in (recommend, predict, estimate):
        command.add_argument(
            "--confidence", type=float, default=0.9, help="of the interval (default: 0.9)"
        )
    for command in (start, next_, predict):
        command.add_argument(
            "-o", "--out", type=Path, metavar="FILE", help="CSV or xlsx (default: print CSV)"
        )
    for command, formats in ((fit, "JSON"), (export, ".c or .onnx")):
        command.add_argument("-o", "--out", type=Path, required=True, metavar="FILE", help=formats)
    return parser


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    shares = ["--tolerance", "--fraction", "--within", *map(flag_of, SPREADS)]
    signed = ["--failed", *shares, *(flag_of(key) for key in QUESTIONS if QUESTIONS[key].metavar)]
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        # argparse would take a value such as -1e30 for an option.
        if words and words[-1] in signed and re.match(r"-?[\d.]", word):
            word = f"{words.pop()}={word}"
        # The shell splits "2 %" in two.
        elif word == "%" and words and words[-1].partition("=")[0] in shares:
            word = words.pop() + word
        words.append(word)
    return _parser().parse_args(words)
