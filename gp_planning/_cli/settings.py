"""What the user says of a study, in flags and in a TOML file. A flag takes precedence."""

import argparse
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gp_planning._base.checks import as_choice
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import SUBJECTS, TARGETS
from gp_planning._cli.questions import flags_a_question, read_question
from gp_planning._cli.ranges import read_bounds, read_range
from gp_planning._goals.arguments import read_target
from gp_planning._goals.questions.question import Question
from gp_planning._space.names import name_key
from gp_planning._space.types import InputType

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# In bytes. A thousand inputs with a hundred levels each take less.
_LARGEST_FILE = 2_000_000
# No setting lies deeper than this, in lists and tables.
_DEEPEST = 6
# The keys of a study file, and the types that their values may have.
_KEYS: dict[str, Any] = {
    "outputs": list | str,
    "where": str,
    "failed": list | str | int | float,
    "deterministic": bool,
    "of": str,
    "target": dict,
    "inputs": dict,
    "curve": list | str,
    "simulator": dict,
    "question": dict,
}


@dataclass(frozen=True)
class Settings:
    """`inputs` name all of the input columns, if any, and `ranges` may cover only some.

    `asked` is the file's own table of a question, and a question takes the place of a `target`.
    """

    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    ranges: dict[str, InputType] = field(default_factory=dict)
    where: str | None = None
    failed: list[str] = field(default_factory=list)
    target: dict[str, float] = field(default_factory=dict)
    deterministic: bool | None = None
    of: str = "run"
    curve: list[str] = field(default_factory=list)
    simulator: dict[str, Any] = field(default_factory=dict)
    asked: dict[str, Any] = field(default_factory=dict)
    question: Question | None = None
    within: Any = None


def _as_list(value: Any) -> list[str]:
    return [str(one) for one in (value if isinstance(value, list) else [value])]


def _from_toml(study: dict[str, Any]) -> Settings:
    for key, value in study.items():
        if key not in _KEYS or not isinstance(value, _KEYS[key]):
            problem = "has the wrong kind of value" if key in _KEYS else "is not a setting"
            raise PlanningError(
                f"{key!r} {problem}. The file may have outputs, curve, where, failed, "
                "deterministic and of, and below those [target], [question], [inputs] and "
                "[simulator]."
            )
    target = study.get("target", {})
    if unknown := set(target) - set(TARGETS):
        raise PlanningError(
            f"[target] has {min(unknown)!r}. Give it one of {', '.join(TARGETS)}, and put other "
            "settings above the first table."
        )
    read_target(**target)
    ranges = {name: read_range(name, value) for name, value in study.get("inputs", {}).items()}
    outputs, failed = (_as_list(study.get(key, [])) for key in ("outputs", "failed"))
    return Settings(
        list(ranges),
        outputs,
        ranges,
        study.get("where"),
        failed,
        target,
        study.get("deterministic"),
        as_choice(study.get("of", "run"), "of", SUBJECTS),
        _as_list(study.get("curve", [])),
        study.get("simulator", {}),
        study.get("question", {}),
    )


def _is_plain(value: Any, depth: int = 0) -> bool:
    """Whether it is shallow, and its whole numbers fit in the 64 bits that TOML allows."""
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return depth < _DEEPEST and all(_is_plain(part, depth + 1) for part in parts)
    return not isinstance(value, int) or value.bit_length() < 64


def _parsed(text: str) -> dict[str, Any]:
    try:
        if _is_plain(study := tomllib.loads(text)):
            return study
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
    try:
        if len(data) > _LARGEST_FILE:
            raise PlanningError("it is too large to be a study file. Check its name.")
        text = data.decode("utf-8-sig")
        return _from_toml(_parsed(text.replace("\r\n", "\n").replace("\r", "\n")))
    except UnicodeDecodeError:
        raise PlanningError(f"{path}: it is not UTF-8, as TOML must be. Save it so.") from None
    except PlanningError as error:
        raise PlanningError(f"{path}: {error}") from None


def _listed(given: list[str]) -> list[str]:
    """One argument may be a list with commas. Among several, a comma is part of a name."""
    return [item.strip() for item in given[0].split(",")] if len(given) == 1 else given


def flagged_target(args: argparse.Namespace) -> dict[str, float]:
    target = {kind: value for kind in TARGETS if (value := getattr(args, kind, None)) is not None}
    read_target(**target)
    return target


def read_settings(args: argparse.Namespace) -> Settings:
    study = Settings() if args.study is None else _from_file(args.study)
    inputs, deterministic = (
        _listed(getattr(args, "inputs", [])),
        getattr(args, "deterministic", None),
    )
    curve = getattr(args, "curve", []) or ([] if args.output else study.curve)
    if curve and (args.output or getattr(args, "model", "auto") != "auto"):
        raise PlanningError(
            "A curve has outputs and a model of its own. Leave --output and --model out."
        )
    question, within = read_question(study.asked, args)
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
    wanted = set(map(name_key, inputs or study.inputs))
    own = {name_key(name): name for name in study.ranges}
    flagged = {own.get(name_key(name), name): one for name, one in read_bounds(args.bounds).items()}
    ranges = {name: one for name, one in study.ranges.items() if name_key(name) in wanted} | flagged
    return replace(
        study,
        inputs=inputs or (list(ranges) if study.inputs else []),
        outputs=args.output or ([] if curve else study.outputs),
        curve=curve,
        ranges=ranges,
        where=args.where or study.where,
        failed=getattr(args, "failed", []) or study.failed,
        target=flagged_target(args) or (study.target if question is None else {}),
        question=question,
        within=within,
        deterministic=study.deterministic if deterministic is None else deterministic,
        of=of,
    )
