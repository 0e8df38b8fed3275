"""Reads what a program printed or wrote: the values of its outputs, and how its run ended."""

import math
import os
import re
import signal
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import encoding_of
from gp_planning._space.names import name_key

PRINTED, COMPLAINED = "run.stdout", "run.stderr"
# A file is read this many characters at a time, and no match can be longer.
_BLOCK = 2**24
# A file's encoding is that of so many bytes at its start.
_SAMPLE_BYTES = 2**20

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = r"[-+]?(?:\d?\.\d+[-+][1-9]\d\d(?![\d.])|(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDqQ][-+]?\d+)?)"
# What programs write for a result that is no number: 1.#INF is Microsoft's, and *** is Fortran's.
_NO_NUMBER = r"[-+]?(?:(?<![A-Za-z])(?i:nan[qs]?|inf(?:inity)?)(?![A-Za-z])|\d\.\#[A-Z]+\d*|\*{3,})"
_VALUE = re.compile(rf"{_NO_NUMBER}|{_NUMBER}")
_WHOLE_VALUE = re.compile(rf"(?<![\w.+-])(?:{_VALUE.pattern})(?!\.?\d)")
# No number is written with more characters.
_LONGEST = 60
# The parts of a pattern in which a bracket opens no group, and then the bracket that does.
_SYNTAX = re.compile(r"\\.|\[\^?\]?(?:\\.|[^]\\])*\]|\(\?#[^)]*\)|(\((?!\?)|\(\?P<\w+>)", re.DOTALL)
# A pattern whose group follows a sign or a count of columns means to start where it does.
_DELIBERATE = re.compile(r"(?:-\]?|-\\?\+\]|\})\??\((?:\?P<\w+>)?$")
# A reason quotes this many characters of a match.
_QUOTED_VALUE = 40
_FORMS = "Give a pattern such as 'stress = (\\S+)', or a table of a file and a pattern."
# Signals 9 and 15 come from outside. A shell or srun reports them as a status of 128 more.
_INTERRUPTED = re.compile(
    r"it (timed out|was cancelled|was killed by signal (9|15)|ended with exit status (137|143))\b"
)
# The words for the same endings in the status column of a user's table.
_INTERRUPTED_STATUS = re.compile(
    r"\b(timed? ?out|pre ?empted|cancell?ed|killed|deadline|interrupted|node fail)\b"
)
# What Slurm prints when it takes a job away, after which a script may still end with status 0.
_TAKEN_AWAY = re.compile(r"CANCELLED AT \S+ DUE TO (PREEMPTION|TIME LIMIT|NODE|JOB REQUEUE)")
# And what it prints when a job or a step is cancelled for any reason.
_CANCELLED = re.compile(
    r"\*\*\* (JOB|STEP) .*CANCELLED AT"
    r"|srun: (error: )?(Force Terminated|Job allocation \d+ has been revoked|Node failure on)"
)
# A reason quotes this many characters of the program's words, out of its last so many bytes.
_QUOTED_WORDS = 200
_LAST_BYTES = 20_000


def _encoding(path: Path) -> str:
    """Name the encoding of a file's start. One that is no text counts as UTF-8."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    return encoding_of(sample[: len(sample) // 2 * 2]) or "utf_8"  # UTF-16 comes in pairs.


def _readings(path: Path) -> list[Iterator[str]]:
    """List the ways to read a file, in the order in which a pattern is tried on them.

    Stray bytes make UTF-8 pass for another encoding, so the guess is never the only reading.
    """
    guess = _encoding(path)
    wide = [guess] if guess.startswith(("utf_16", "utf_32")) else []
    return [_windows(path, encoding) for encoding in (*wide, "utf_8", "cp1252")]


def _windows(path: Path, encoding: str) -> Iterator[str]:
    """Yield a file of any length in overlapping stretches of whole lines, whatever their ends."""
    with path.open(encoding=encoding, errors="replace") as file:
        before = ""
        while block := file.read(_BLOCK) + file.readline(_BLOCK):
            yield before + block.removeprefix("\ufeff")
            before = block


def last_lines(path: Path, size: int) -> list[str]:
    """Return the lines in about the last `size` bytes of a file, or none if it is gone."""
    if not path.is_file():
        return []
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - size, 0) // 4 * 4)  # UTF-16 and -32 stay aligned.
        return file.read().decode(_encoding(path), "replace").strip().splitlines()


def _as_pattern(given: Any, name: str) -> re.Pattern[str]:
    """Compile a user's regular expression, in which ^ and $ are the ends of a line."""
    if not isinstance(getattr(given, "pattern", given), str):
        raise PlanningError(f"{name} is {given!r}. Give one regular expression, as text.")
    try:
        return re.compile(given, re.MULTILINE if isinstance(given, str) else 0)
    except (re.error, RecursionError, OverflowError) as error:
        raise PlanningError(f"{name} is no regular expression: {error}. Mend it.") from None


def _as_float(text: str) -> float:
    """Parse a number as a program prints it, in Fortran's forms too, or return NaN."""
    text = re.sub(r"(?<=\d)(?=[-+]\d{3}$)|(?<=[\d.])[dDqQ]", "e", text.strip().rstrip(",;"))
    try:
        return float(text)
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class LastValue:
    """A value's text. It `is_missed` if the pattern passes over it, or over its first part."""

    text: str
    is_missed: bool = False


def _up_to_group(pattern: re.Pattern[str]) -> str:
    """Return the pattern's source as far as the bracket that opens its group, or nothing."""
    ends = (token.end() for token in _SYNTAX.finditer(pattern.pattern) if token[1])
    return pattern.pattern[: next(ends, 0)]


def _widened(pattern: re.Pattern[str]) -> re.Pattern[str] | None:
    """Widen the pattern's group to take any number too, finite or not."""
    if start := _up_to_group(pattern):
        rest = pattern.pattern.removeprefix(start)
        with suppress(re.error):  # A group within a look-behind must keep its width.
            return re.compile(rf"{start}[ \t]*(?:{_VALUE.pattern})|{rest}", pattern.flags)
    return None


def _completed(match: re.Match[str]) -> LastValue:
    """Extend the matched value by any fraction or exponent before which the pattern stopped."""
    text, taken = match.string, match[match.re.groups] or ""
    start = match.start(match.re.groups) + len(taken) - len(taken.lstrip())
    taken = taken.strip()
    end = start + len(taken)
    if not taken:
        return LastValue(taken)
    if not _DELIBERATE.search(_up_to_group(match.re)):
        for whole in _WHOLE_VALUE.finditer(text, max(start - _LONGEST, 0), end + _LONGEST):
            if whole.start() < start < whole.end() and text[whole.start() : start] != "+":
                return LastValue(whole[0], is_missed=True)
    longer = _VALUE.match(text, start)
    # Digits that follow digits are the next fixed column.
    if longer and longer.end() > end and not text[end - 1 : end + 1].isdigit():
        return LastValue(longer[0])
    return LastValue(taken)


def _is_telling(match: re.Match[str]) -> bool:
    """Tell whether a match of the widened pattern is a result. A bare number could be anything."""
    value = match[1] or ""
    is_labelled = bool(match[0].replace(value, "", 1).strip())
    return bool(value.strip()) and (is_labelled or value.strip(" \t+-")[:1].isalpha())


def _last_value(pattern: re.Pattern[str], windows: Iterable[str]) -> LastValue | None:
    """Find the last value that the pattern matches, or would match but for the value's form."""
    last, widened = None, _widened(pattern)
    for text in windows:
        end = 0
        for match in deque(pattern.finditer(text), maxlen=1):
            last, end = _completed(match), match.end()
        if widened:
            for match in filter(_is_telling, widened.finditer(text, end)):
                last = LastValue(match[1].strip(), is_missed=True)
    return last


@dataclass(frozen=True)
class Reader:
    """How to find one output. The `markers` are values that the program gives for a failure."""

    name: str
    pattern: re.Pattern[str]
    file: str
    markers: tuple[float, ...] = ()

    @property
    def place(self) -> str:
        return "what it printed" if self.file == PRINTED else self.file

    def last_in(self, path: Path) -> LastValue | None:
        """Find the last value in the first reading of a file that has one."""
        values = (_last_value(self.pattern, windows) for windows in _readings(path))
        return next(filter(None, values), None)

    def read(self, folder: Path) -> tuple[float, str]:
        """Return the last value in the run's folder and no reason, or else NaN and the reason.

        A number that the pattern misses is the set-up's fault and not the run's, and so raises.
        """
        try:
            last = self.last_in(folder / self.file)
        except OSError:
            return math.nan, f"it wrote no file {self.file}"
        if last is None:
            return math.nan, f"the pattern of {self.name} matches nothing in {self.place}"
        value, text = _as_float(last.text), last.text[:_QUOTED_VALUE]
        if value in self.markers:
            return math.nan, f"{self.name} is {text} which marks a failed run"
        if not math.isfinite(value):
            return math.nan, f"{self.name} is {text!r} and not a finite number"
        if last.is_missed:
            raise PlanningError(
                f"The pattern of {self.name} misses {text}, or its first part, which is the last "
                f"such value in {folder / self.file}. Let the brackets take any number, as "
                r"\s*(\S+) does, or add words that only the result's line has."
            )
        return value, ""


def _reader(name: Any, given: Any) -> Reader:
    """Check one entry of the user's `read`."""
    entry = dict(given) if isinstance(given, Mapping) else {"pattern": given}
    pattern, file = entry.pop("pattern", None), entry.pop("file", PRINTED)
    is_valid = isinstance(pattern, str | re.Pattern) and isinstance(file, str | os.PathLike)
    if entry or not is_valid or not isinstance(name, str) or not name.strip():
        raise PlanningError(f"read.{name} is {given!r}. {_FORMS}")
    if Path(file).is_absolute() or ".." in Path(file).parts:
        raise PlanningError(
            f"read.{name} names {file}, which every run would share. Name one in its folder."
        )
    compiled = _as_pattern(pattern, f"read.{name}")
    if compiled.groups > 1:
        raise PlanningError(
            f"read.{name} has {compiled.groups} groups. Put brackets around the number alone, and "
            "write any others as (?:...)."
        )
    return Reader(name, compiled, os.fspath(file))


def parse_readers(read: Any) -> tuple[Reader, ...]:
    if not isinstance(read, Mapping) or not read:
        raise PlanningError(f"read must name at least one output, and say how to find it. {_FORMS}")
    return tuple(_reader(name, given) for name, given in read.items())


def how_it_ended(status: int | None, timeout: float | None, complaints: str) -> str:
    """Word the reason for a status from `run_program`, given the end of standard error."""
    if status is None:
        return f"it timed out after {timeout:g} seconds"
    if _CANCELLED.search(complaints):
        return "it was cancelled by the scheduler"
    if status < 0:
        return f"it was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"it ended with exit status {status}"


def was_cut_short(reason: str = "", *, status: str = "") -> bool:
    """Tell whether a failed run was ended from outside, and so is no evidence against its point.

    A `reason` is a log's, and counts by how it begins, since the program's own words follow. A
    `status` is a user's mark of failure, such as TIMEOUT, and counts by any of its words.
    """
    words = re.sub(r"[-_]", " ", name_key(status))
    return bool(
        _INTERRUPTED.match(reason) or _CANCELLED.search(reason) or _INTERRUPTED_STATUS.search(words)
    )


def _printed_line(pattern: re.Pattern[str], folder: Path) -> str | None:
    """Find the first line with a match, on either of the program's streams."""
    paths = [path for name in (PRINTED, COMPLAINED) if (path := folder / name).is_file()]
    readings = chain.from_iterable(map(_readings, paths))
    for text in chain.from_iterable(readings):
        if match := pattern.search(text):
            start = max(text.rfind("\n", 0, match.start()) + 1, match.start() - _QUOTED_WORDS // 2)
            return text[start : start + _QUOTED_WORDS].strip().partition("\n")[0]
    return None


@dataclass(frozen=True)
class Success:
    """What a run must do to count, apart from giving its outputs."""

    exit_codes: tuple[int, ...]
    fails_if: re.Pattern[str] | None
    works_if: re.Pattern[str] | None

    def failure(self, status: int | None, timeout: float | None, folder: Path) -> str:
        """Say why the run in this folder failed, or nothing if it did not."""
        complaints = last_lines(folder / COMPLAINED, _LAST_BYTES)
        lines = complaints or last_lines(folder / PRINTED, _LAST_BYTES)
        last_words = f": {lines[-1].strip()[-_QUOTED_WORDS:]}" if lines else ""
        if status not in self.exit_codes or any(map(_TAKEN_AWAY.search, complaints)):
            return how_it_ended(status, timeout, "\n".join(complaints)) + last_words
        if self.fails_if and (line := _printed_line(self.fails_if, folder)) is not None:
            return f"fails_if matches what it printed: {line}"
        if self.works_if and _printed_line(self.works_if, folder) is None:
            return f"works_if matches nothing that it printed{last_words}"
        return ""


def _sign(given: Any, name: str) -> re.Pattern[str] | None:
    """Compile `fails_if` or `works_if`, and refuse a pattern that matches any text."""
    pattern = None if given is None else _as_pattern(given, name)
    if pattern is not None and pattern.search("") and pattern.search("\0"):
        raise PlanningError(f"{name}={given!r} matches any text. Give words that it must hold.")
    return pattern


def read_success(exit_codes: Any, fails_if: Any, works_if: Any) -> Success:
    """Check the user's three settings."""
    codes = list(exit_codes) if isinstance(exit_codes, list | tuple | set | range) else []
    if not codes or not all(isinstance(c, Integral) and not isinstance(c, bool) for c in codes):
        raise PlanningError(
            f"exit_codes is {exit_codes!r}. List the statuses of a run that worked, such as [0, 2]."
        )
    signs = _sign(fails_if, "fails_if"), _sign(works_if, "works_if")
    return Success(tuple(sorted(set(map(int, codes)))), *signs)
