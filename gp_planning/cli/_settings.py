"""What the user says of a study, in flags and in a TOML file. A flag takes precedence."""

import argparse
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_TABLE_BYTES
from gp_planning._base.names import TARGETS
from gp_planning.cli._cells import decode
from gp_planning.cli._header import name_key
from gp_planning.cli._ranges import read_bounds, read_range
from gp_planning.sizing._target import read_target
from gp_planning.space._types import InputType

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# The keys of a study file, and the types that their values may have.
_KEYS: dict[str, Any] = {
    "outputs": list | str,
    "where": str,
    "failed": list | str | int | float,
    "deterministic": bool,
    "target": dict,
    "inputs": dict,
}


@dataclass(frozen=True)
class Settings:
    """`inputs` name all of the input columns, if any, and `ranges` may cover only some."""

    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    ranges: dict[str, InputType] = field(default_factory=dict)
    where: str | None = None
    failed: list[str] = field(default_factory=list)
    target: dict[str, float] = field(default_factory=dict)
    deterministic: bool | None = None


def _as_list(value: Any) -> list[str]:
    return [str(one) for one in (value if isinstance(value, list) else [value])]


def _from_toml(study: dict[str, Any]) -> Settings:
    for key, value in study.items():
        if key not in _KEYS or not isinstance(value, _KEYS[key]):
            problem = "has the wrong kind of value" if key in _KEYS else "is not a setting"
            raise PlanningError(
                f"{key!r} {problem}. The file may have outputs, where, failed and deterministic, "
                "and below those the tables [target] and [inputs]."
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
    )


def _from_file(path: Path) -> Settings:
    with path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES)
    try:
        return _from_toml(
            tomllib.loads(decode(data, None).replace("\r\n", "\n").replace("\r", "\n"))
        )
    except tomllib.TOMLDecodeError as error:
        raise PlanningError(
            f'{path} is not TOML: {error}. Put text in quotes, as in ribs = "2:8:whole".'
        ) from None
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
    wanted = set(map(name_key, inputs or study.inputs))
    own = {name_key(name): name for name in study.ranges}
    flagged = {own.get(name_key(name), name): one for name, one in read_bounds(args.bounds).items()}
    ranges = {name: one for name, one in study.ranges.items() if name_key(name) in wanted} | flagged
    return replace(
        study,
        inputs=inputs or (list(ranges) if study.inputs else []),
        outputs=args.output or study.outputs,
        ranges=ranges,
        where=args.where or study.where,
        failed=getattr(args, "failed", []) or study.failed,
        target=flagged_target(args) or study.target,
        deterministic=study.deterministic if deterministic is None else deterministic,
    )
