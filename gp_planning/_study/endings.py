"""Whether a program's run succeeded, the words for why not, and what they say about its point."""

import re
import signal
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._study.printed import COMPLAINED, PRINTED, as_pattern, last_lines, windows

# Signals 9 and 15 come from outside. A shell or srun reports them as a status of 128 more.
_INTERRUPTED = re.compile(
    r"it (timed out|was cancelled|was killed by signal (9|15)|ended with exit status (137|143))\b"
)
# What Slurm prints when it takes a job away, after which a script may still end with status 0.
_TAKEN_AWAY = re.compile(r"CANCELLED AT \S+ DUE TO (PREEMPTION|TIME LIMIT|NODE|JOB REQUEUE)")
# And what it prints when a job or a step is cancelled for any reason.
_CANCELLED = re.compile(
    r"\*\*\* (JOB|STEP) .*CANCELLED AT"
    r"|srun: (error: )?(Force Terminated|Job allocation \d+ has been revoked|Node failure on)"
)
# A reason quotes this many characters of the program's words, out of its last so many bytes.
_QUOTED, _LAST_BYTES = 200, 20_000


def how_it_ended(status: int | None, timeout: float | None, complaints: str) -> str:
    """The reason for a status from `run_program`, given the end of the program's standard error."""
    if status is None:
        return f"it timed out after {timeout:g} seconds"
    if _CANCELLED.search(complaints):
        return "it was cancelled by the scheduler"
    if status < 0:
        return f"it was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"it ended with exit status {status}"


def is_inconclusive(reason: str) -> bool:
    """Whether a failed run was cut short from outside, and so is no evidence against its point."""
    return bool(_INTERRUPTED.match(reason) or _CANCELLED.search(reason))


def _printed_line(pattern: re.Pattern[str], folder: Path) -> str | None:
    """The first line with a match, on either of the program's streams."""
    paths = [path for name in (PRINTED, COMPLAINED) if (path := folder / name).is_file()]
    for text in (text for path in paths for text in windows(path)):
        if match := pattern.search(text):
            start = max(text.rfind("\n", 0, match.start()) + 1, match.start() - _QUOTED // 2)
            return text[start : start + _QUOTED].strip().partition("\n")[0]
    return None


@dataclass(frozen=True)
class Success:
    """What a run must do to count, apart from giving its outputs."""

    exit_codes: tuple[int, ...]
    fails_if: re.Pattern[str] | None
    works_if: re.Pattern[str] | None

    def failure(self, status: int | None, timeout: float | None, folder: Path) -> str:
        """Why the run in this folder failed, or nothing if it did not."""
        complaints = last_lines(folder / COMPLAINED, _LAST_BYTES)
        lines = complaints or last_lines(folder / PRINTED, _LAST_BYTES)
        last_words = f": {lines[-1].strip()[-_QUOTED:]}" if lines else ""
        if status not in self.exit_codes or any(map(_TAKEN_AWAY.search, complaints)):
            return how_it_ended(status, timeout, "\n".join(complaints)) + last_words
        if self.fails_if and (line := _printed_line(self.fails_if, folder)) is not None:
            return f"fails_if matches what it printed: {line}"
        if self.works_if and _printed_line(self.works_if, folder) is None:
            return f"works_if matches nothing that it printed{last_words}"
        return ""


def _sign(given: Any, name: str) -> re.Pattern[str] | None:
    pattern = None if given is None else as_pattern(given, name)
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
