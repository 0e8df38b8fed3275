"""What the user says of a study, in flags and in a TOML file. A flag takes precedence."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_origin, get_type_hints

import msgspec
from msgspec import Meta, Struct

from gp_planning._base.checks import as_choice
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import SUBJECTS, TARGETS, USUAL_FRACTION
from gp_planning._cli.arguments import QUESTIONS, SIDES, SPREADS, flag_of
from gp_planning._cli.questions import flags_a_question, read_question
from gp_planning._cli.ranges import read_bounds, read_correlations, read_range
from gp_planning._goals.arguments import read_fraction, read_target
from gp_planning._goals.questions.question import BaseQuestion
from gp_planning._space.copula import read_copula
from gp_planning._space.names import name_key
from gp_planning._space.types import InputType
from gp_planning._stored.violations import read_violation

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# In bytes. A thousand inputs with a hundred levels each take less.
_LARGEST_FILE = 2_000_000
# No setting lies deeper than this, in lists and tables.
_DEEPEST = 6

# The kinds of value in a study file. A description completes "It must be ...", and None is absence.
_Scalar = str | bool | int | float
_Number = Annotated[int | float | None, Meta(description="a number, without quotes")]
_Flag = Annotated[bool | None, Meta(description="true or false, without quotes")]
_Text = Annotated[str | None, Meta(description="text in quotes")]
_Columns = Annotated[str | list[_Scalar], Meta(description='a list of names, such as ["stress"]')]
_Markers = Annotated[_Scalar | list[_Scalar], Meta(description="a list of values, such as [-999]")]
_Amount = Annotated[
    int | float | str | None, Meta(description='a number, or a share such as "10%"')
]
_Share = Annotated[int | float | str | None, Meta(description='a share, such as 0.99 or "99%"')]
_Limits = Annotated[
    int | float | dict[str, int | float] | None,
    Meta(description="a number, without quotes, or one for each output, as in { gain = 21 }"),
]
_Spreads = Annotated[
    int | float | str | dict[str, int | float | str] | None,
    Meta(description='a number, a share such as "5%", or one for each output, as in { lag = 0.5 }'),
]
_Groups = Annotated[
    dict[str, list[str]] | None,
    Meta(description='lists of inputs, as in { geometry = ["span", "chord"] }'),
]
_Correlations = Annotated[
    dict[str, dict[str, int | float]] | list[list[int | float]] | None,
    Meta(description="a table with lines such as load.span = 0.6, or a list of rows of numbers"),
]
_Words = Annotated[
    list[_Scalar] | None,
    Meta(description='a list of words, such as ["./solve", "{{load}}"], since no shell splits it'),
]
_Readers = Annotated[
    dict[str, Any] | None, Meta(description=r"a pattern for each output, as in read.y = '= (\S+)'")
]
_Files = Annotated[list[str] | None, Meta(description='a list of names, such as ["deck.inp"]')]
_ExitCodes = Annotated[list[int] | None, Meta(description="a list of statuses, such as [0, 2]")]


class _Table(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A table of the study file. The code that takes a value checks its range."""


class _TargetTable(_Table):
    tolerance: _Amount = None
    fraction: _Share = None
    rmse: _Number = None
    nrmse: _Number = None
    r2: _Number = None
    rauv: _Number = None


def _kind_of(key: str) -> Any:
    """Give the kind of value that a question has in the file."""
    flag = QUESTIONS[key]
    if flag.metavar is None:
        return _Flag
    return _Limits if key in SIDES else _Number if flag.type is float else _Text


if TYPE_CHECKING:
    _QuestionTable = _Table
else:
    _QuestionTable = msgspec.defstruct(
        "_QuestionTable",
        [
            *((key, _kind_of(key), None) for key in QUESTIONS),
            *((key, _Spreads, None) for key in SPREADS),
            ("within", _Amount, None),
            ("count_failures", _Flag, None),
            ("groups", _Groups, None),
        ],
        bases=(_Table,),
        module=__name__,
    )


class _SimulatorTable(_Table):
    """The arguments of `Command`. Only `run` needs the first two."""

    command: _Words = None
    read: _Readers = None
    files: _Files = None
    fails_if: _Text = None
    works_if: _Text = None
    exit_codes: _ExitCodes = None
    timeout: _Number = None
    folder: _Text = None
    keep: _Text = None


class _StudyFile(_Table):
    outputs: _Columns = []
    curve: _Columns = []
    where: _Text = None
    failed: _Markers = []
    deterministic: _Flag = None
    of: _Text = "run"
    target: _TargetTable = msgspec.field(default_factory=_TargetTable)
    question: _QuestionTable = msgspec.field(default_factory=_QuestionTable)
    inputs: dict[str, Any] = {}  # Each is what `read_range` reads.
    correlation: _Correlations = None
    simulator: _SimulatorTable = msgspec.field(default_factory=_SimulatorTable)


# The schema of each table by its heading, which is empty for the top of the file.
_TABLES: dict[str, type[_Table]] = {
    "": _StudyFile,
    "target": _TargetTable,
    "question": _QuestionTable,
    "simulator": _SimulatorTable,
}


@dataclass(frozen=True)
class Settings:
    """`inputs` name all of the input columns, if any, and `ranges` may cover only some.

    `asked` is the file's own table of a question, and a question takes the place of a `target`.
    `fraction` is that of the target's tolerance, or of the one that a diagnosis states.
    """

    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    ranges: dict[str, InputType] = field(default_factory=dict)
    where: str | None = None
    correlation: Any = None
    failed: list[str] = field(default_factory=list)
    target: dict[str, Any] = field(default_factory=dict)
    fraction: float = USUAL_FRACTION
    deterministic: bool | None = None
    of: str = "run"
    curve: list[str] = field(default_factory=list)
    simulator: dict[str, Any] = field(default_factory=dict)
    asked: dict[str, Any] = field(default_factory=dict)
    question: BaseQuestion | None = None
    within: Any = None


@contextmanager
def _blaming(source: str | Path) -> Iterator[None]:
    """Begin any refusal with the flag or the file that it is about."""
    try:
        yield
    except PlanningError as error:
        raise PlanningError(f"{source}: {error}") from None


def _explain_unknown_key(heading: str, key: str) -> str:
    """Say in which table a key belongs, or else which keys this table may have."""
    for home, table in _TABLES.items():
        if key in table.__struct_fields__:
            place = f"under [{home}]" if home else "above the first table"
            return f"{key!r} is in the wrong place. Put it {place}."
    if heading and heading in _TABLES:
        keys = ", ".join(_TABLES[heading].__struct_fields__)
        return f"[{heading}] has {key!r}. Its keys are {keys}."
    return (
        f"{key!r} is not a setting. The file may have outputs, curve, where, failed, deterministic "
        "and of, and below those [target], [question], [inputs], [correlation] and [simulator]."
    )


def _explain_wrong_type(path: str) -> str:
    """Say what the value must be, at a path such as "simulator.files[0]"."""
    heading, _, key = path.partition("[")[0].rpartition(".")
    annotation = get_type_hints(_TABLES[heading], include_extras=True)[key]
    if get_origin(annotation) is Annotated:
        wanted = annotation.__metadata__[0].description
    else:
        wanted = f"a table, under the heading [{key}]"
    place = f" in [{heading}]" if heading else ""
    return f"{key!r}{place} has the wrong kind of value. It must be {wanted}."


def _as_list(value: _Scalar | list[_Scalar]) -> list[str]:
    return list(map(str, value if isinstance(value, list) else [value]))


def _from_toml(document: dict[str, Any]) -> Settings:
    try:
        study = msgspec.convert(document, _StudyFile)
    except msgspec.ValidationError as error:
        violation = read_violation(error)
        if violation.unknown_key is None:
            raise PlanningError(_explain_wrong_type(violation.path)) from None
        raise PlanningError(_explain_unknown_key(violation.path, violation.unknown_key)) from None
    target = msgspec.to_builtins(study.target)
    if "fraction" in target and "tolerance" not in target and len(target) > 1:
        raise PlanningError("'fraction' is for a tolerance, and for no other target. Leave it out.")
    fraction = read_fraction(target.pop("fraction", USUAL_FRACTION))
    read_target(**target)
    ranges = {name: read_range(name, value) for name, value in study.inputs.items()}
    correlation = study.correlation
    if ranges and correlation is not None:
        read_copula(correlation, list(ranges.values()), list(ranges))
        if isinstance(correlation, list):  # Its order is that of [inputs], whatever a table's is.
            rows = zip(ranges, correlation, strict=True)
            correlation = {name: dict(zip(ranges, row, strict=True)) for name, row in rows}
    elif isinstance(correlation, list):
        raise PlanningError("a matrix of correlations follows the order of [inputs]. List them.")
    return Settings(
        inputs=list(ranges),
        outputs=_as_list(study.outputs),
        ranges=ranges,
        where=study.where,
        correlation=correlation,
        failed=_as_list(study.failed),
        target=target,
        fraction=fraction,
        deterministic=study.deterministic,
        of=as_choice(study.of, "of", SUBJECTS),
        curve=_as_list(study.curve),
        simulator=msgspec.to_builtins(study.simulator),
        asked=msgspec.to_builtins(study.question),
    )


def _is_plain(value: Any, depth: int = 0) -> bool:
    """Tell whether it is shallow, and its whole numbers fit in the 64 bits that TOML allows."""
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return depth < _DEEPEST and all(_is_plain(part, depth + 1) for part in parts)
    return not isinstance(value, int) or value.bit_length() < 64


def _parse(text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
        if _is_plain(document):
            return document
    except tomllib.TOMLDecodeError as error:
        raise PlanningError(
            f'it is not TOML: {error}. Put text in quotes, as in ribs = "2:8:whole".'
        ) from None
    except (RecursionError, ValueError):
        pass
    raise PlanningError("a value is nested too deeply, or has too many digits. Write it plainly.")


def _from_file(path: Path) -> Settings:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    with _blaming(path):
        if len(data) > _LARGEST_FILE:
            raise PlanningError("it is too large to be a study file. Check its name.")
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            raise PlanningError("it is not UTF-8, as TOML must be. Save it so.") from None
        study = _from_toml(_parse(text.replace("\r\n", "\n").replace("\r", "\n")))
    if "measurements" in study.asked:
        study.asked["measurements"] = path.parent / study.asked["measurements"]
    return study


def _split_names(given: list[str]) -> list[str]:
    """Split a single argument at its commas. Among several, a comma is part of a name."""
    return [item.strip() for item in given[0].split(",")] if len(given) == 1 else given


def flagged_target(args: argparse.Namespace) -> dict[str, Any]:
    target = {kind: value for kind in TARGETS if (value := getattr(args, kind, None)) is not None}
    with _blaming(" and ".join(map(flag_of, target))):
        read_target(**target)
    return target


def _merge_fraction(settings: Settings, args: argparse.Namespace) -> float:
    """Take the flag's fraction, or else the file's, unless another goal has taken its place."""
    flagged = getattr(args, "fraction", None)
    with _blaming("--fraction"):
        fraction = settings.fraction if flagged is None else read_fraction(flagged)
    takes_a_target = "tolerance" in args
    if "tolerance" in settings.target or not takes_a_target:
        return fraction
    if flagged is not None:
        raise PlanningError("--fraction is for a tolerance. Make --tolerance the target.")
    if fraction != USUAL_FRACTION and not settings.target and settings.question is None:
        raise PlanningError(
            f"{args.study}: 'fraction' is for a tolerance. Add one, or give --tolerance."
        )
    return USUAL_FRACTION


def _merge_ranges(
    from_file: dict[str, InputType], inputs: list[str], from_flags: dict[str, InputType]
) -> dict[str, InputType]:
    """Keep the file's ranges of these inputs, and override them under the file's spelling."""
    wanted, spellings = set(map(name_key, inputs)), {name_key(name): name for name in from_file}
    ranges = {name: from_file[name] for name in from_file if name_key(name) in wanted}
    return ranges | {spellings.get(name_key(name), name): from_flags[name] for name in from_flags}


def _merge_outputs(
    from_file: list[str], flagged: list[str], question: BaseQuestion | None, inputs: list[str]
) -> list[str]:
    """Take the flags' outputs, or else the file's with any more that the question names."""
    if flagged or question is None:
        return flagged or from_file
    named, known = question.named_outputs(inputs), set(map(name_key, from_file))
    return [*from_file, *(name for name in named if name_key(name) not in known)]


def read_settings(args: argparse.Namespace) -> Settings:
    """Combine the study file with the flags, of which each command has only some."""
    study = Settings() if args.study is None else _from_file(args.study)
    inputs = _split_names(getattr(args, "inputs", []))
    deterministic = getattr(args, "deterministic", None)
    curve = getattr(args, "curve", []) or ([] if args.output else study.curve)
    if curve and (args.output or getattr(args, "model", "auto") != "auto"):
        raise PlanningError(
            "A curve has outputs and a model of its own. Leave --output and --model out."
        )
    question, within = read_question(
        study.asked, args, [*inputs, *study.inputs, *args.output, *study.outputs]
    )
    if flagged_target(args):
        if flags_a_question(args) or getattr(args, "within", None):
            raise PlanningError("A question has its own target, --within. Give one of the two.")
        question = within = None
    of = getattr(args, "of", None) or study.of
    if of == "mean" and question is not None and question.of_single_runs and "within" in args:
        if args.of or not flags_a_question(args):
            raise PlanningError(
                f"A {question.kind} is that of single runs, noise included, and not of their "
                "mean. Pass --of run."
            )
        of = "run"  # The file's goes with its target, which the question has replaced.
    ranges = _merge_ranges(study.ranges, inputs or study.inputs, read_bounds(args.bounds))
    inputs = inputs or (list(ranges) if study.inputs else [])
    settings = replace(
        study,
        inputs=inputs,
        outputs=[] if curve else _merge_outputs(study.outputs, args.output, question, inputs),
        curve=curve,
        ranges=ranges,
        where=args.where or study.where,
        correlation=read_correlations(args.correlation) or study.correlation,
        failed=getattr(args, "failed", []) or study.failed,
        target=flagged_target(args) or (study.target if question is None else {}),
        question=question,
        within=within,
        deterministic=study.deterministic if deterministic is None else deterministic,
        of=of,
    )
    return replace(settings, fraction=_merge_fraction(settings, args))
