"""Finds an output in what a program has printed or written."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._study.matching import as_float, last_value
from gp_planning._study.printed import PRINTED, as_pattern, windows

# A reason quotes this many characters of a match.
_QUOTED = 40
_FORMS = "Give a pattern such as 'stress = (\\S+)', or a table of a file and a pattern."


@dataclass(frozen=True)
class Reader:
    """The `markers` are values that the program gives for a failure."""

    name: str
    pattern: re.Pattern[str]
    file: str
    markers: tuple[float, ...] = ()

    @property
    def place(self) -> str:
        return "what it printed" if self.file == PRINTED else self.file

    def finds_a_value(self, path: Path) -> bool:
        return last_value(self.pattern, windows(path)) is not None

    def read(self, folder: Path) -> tuple[float, str]:
        """The last value, as a solver's last word is its answer, or NaN and why.

        A number that the pattern misses is the set-up's fault and not the run's, and so raises.
        """
        try:
            found = last_value(self.pattern, windows(folder / self.file))
        except OSError:
            return math.nan, f"it wrote no file {self.file}"
        if found is None:
            return math.nan, f"the pattern of {self.name} matches nothing in {self.place}"
        value, text = as_float(found.text), found.text[:_QUOTED]
        if value in self.markers:
            return math.nan, f"{self.name} is {text} which marks a failed run"
        if not math.isfinite(value):
            return math.nan, f"{self.name} is {text!r} and not a finite number"
        if found.is_missed:
            raise PlanningError(
                f"The pattern of {self.name} misses {text}, or its first part, which is the last "
                f"such value in {folder / self.file}. Let the brackets take any number, as "
                r"\s*(\S+) does, or add words that only the result's line has."
            )
        return value, ""


def _reader(name: Any, given: Any) -> Reader:
    entry = dict(given) if isinstance(given, Mapping) else {"pattern": given}
    pattern, file = entry.pop("pattern", None), entry.pop("file", PRINTED)
    is_valid = isinstance(pattern, str | re.Pattern) and isinstance(file, str | os.PathLike)
    if entry or not is_valid or not isinstance(name, str) or not name.strip():
        raise PlanningError(f"read.{name} is {given!r}. {_FORMS}")
    if Path(file).is_absolute() or ".." in Path(file).parts:
        raise PlanningError(
            f"read.{name} names {file}, which every run would share. Name one in its folder."
        )
    compiled = as_pattern(pattern, f"read.{name}")
    if compiled.groups > 1:
        raise PlanningError(
            f"read.{name} has {compiled.groups} groups. Put brackets around the number alone, and "
            "write any others as (?:...)."
        )
    return Reader(name, compiled, os.fspath(file))


def readers(read: Any) -> tuple[Reader, ...]:
    if not isinstance(read, Mapping) or not read:
        raise PlanningError(f"read must name at least one output, and say how to find it. {_FORMS}")
    return tuple(_reader(name, given) for name, given in read.items())
