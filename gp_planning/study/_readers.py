"""Finds an output in what a program has printed or written."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError

PRINTED, COMPLAINED = "run.stdout", "run.stderr"
# A result stands at the end of its file, so only this many of the last bytes are searched.
_SEARCHED_BYTES = 50_000_000
# A reason quotes this many characters of a match.
_QUOTED = 40
_FORMS = "Give a pattern such as 'stress = (\\S+)', or a table of a file and a pattern."


def last_text(path: Path, most: int = _SEARCHED_BYTES) -> str:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - most, 0))
        return file.read().decode(errors="replace").replace("\r\n", "\n")


def _number(text: str) -> float:
    """Fortran writes D for E, and drops the letter before an exponent of three digits."""
    text = re.sub(r"(?<=\d)[dD]?(?=[-+]\d{3}$)|(?<=[\d.])[dD]", "e", text.strip().rstrip(",;"))
    try:
        return float(text)
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class Reader:
    """The `markers` are values that the program gives for a failure."""

    name: str
    pattern: re.Pattern[str]
    file: str
    markers: tuple[float | None, ...] = ()

    @property
    def place(self) -> str:
        return "what it printed" if self.file == PRINTED else self.file

    def read(self, folder: Path) -> tuple[float, str]:
        """The value of the last match, as a solver's last word is its answer, or NaN and why."""
        try:
            matches = list(self.pattern.finditer(last_text(folder / self.file)))
        except OSError:
            return math.nan, f"it wrote no file {self.file}"
        if not matches:
            return math.nan, f"the pattern of {self.name} matches nothing in {self.place}"
        text = matches[-1][self.pattern.groups] or ""
        if (value := _number(text)) in self.markers:
            return math.nan, f"{self.name} is {text[:_QUOTED]} which marks a failed run"
        if math.isfinite(value):
            return value, ""
        return math.nan, f"{self.name} is {text[:_QUOTED]!r} and not a finite number"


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
    try:
        compiled = re.compile(pattern, re.MULTILINE) if isinstance(pattern, str) else pattern
    except (re.error, RecursionError, OverflowError) as error:
        raise PlanningError(f"read.{name} is no regular expression: {error}. Mend it.") from None
    assert compiled is not None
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
