"""The text that a program has printed or written, of any length and in any encoding."""

import os
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import file_encoding

PRINTED, COMPLAINED = "run.stdout", "run.stderr"
# A file is read this many characters at a time, and no match can be longer.
_BLOCK = 2**24


def windows(path: Path) -> Iterator[str]:
    """Overlapping stretches of whole lines. A carriage return ends a line too."""
    with path.open(encoding=file_encoding(path), errors="replace") as file:
        before = ""
        while block := file.read(_BLOCK) + file.readline(_BLOCK):
            yield before + block.removeprefix("\ufeff")
            before = block


def last_match(pattern: re.Pattern[str], text: str, start: int = 0) -> re.Match[str] | None:
    found = deque(pattern.finditer(text, start), maxlen=1)
    return found[0] if found else None


def last_lines(path: Path, size: int) -> list[str]:
    """The lines in about the last `size` bytes of a file, or none if it is gone."""
    if not path.is_file():
        return []
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - size, 0) // 4 * 4)  # UTF-16 and -32 stay aligned.
        return file.read().decode(file_encoding(path), "replace").strip().splitlines()


def as_pattern(given: Any, name: str) -> re.Pattern[str]:
    """Compile a user's regular expression, in which ^ and $ are the ends of a line."""
    if not isinstance(getattr(given, "pattern", given), str):
        raise PlanningError(f"{name} is {given!r}. Give one regular expression, as text.")
    try:
        return re.compile(given, re.MULTILINE if isinstance(given, str) else 0)
    except (re.error, RecursionError, OverflowError) as error:
        raise PlanningError(f"{name} is no regular expression: {error}. Mend it.") from None
