"""Tells whether the runs in a log were made by the simulator that is about to add to them.

Each line of the log ends with its simulator's id, so the record goes wherever the runs go. On the
first such line, the id is followed by a digest of each part, from which a change is named.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# With more parts than this, the cell could pass the 32,767 characters that a spreadsheet keeps.
_MOST_PARTS, _REST = 200, "one of the other files"
# The letters keep a spreadsheet from taking an id for a number.
PREFIX = "sim-"
_ID = re.compile(PREFIX + r"[0-9a-f]{12}\b")
_PART = re.compile(r" (.+?)=([0-9a-f]{8})(?= |$)")


def digest(facts: Any, digits: int = 8) -> str:
    """Hash any value that JSON can hold to so many hexadecimal digits of SHA-256."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:digits]


def _in_a_cell(name: str) -> str:
    """Remove the characters that need quotes, or that could pass for a delimiter."""
    return " ".join(
        "".join(c if c.isprintable() and c not in ',;|"' else " " for c in name).split()
    )


@dataclass(frozen=True)
class Fingerprint:
    """A simulator's id and the digests of its named parts. A Python function has neither."""

    id: str = ""
    parts: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, parts: Mapping[str, str]) -> "Fingerprint":
        """Make a program's fingerprint from the digests of its parts."""
        names = sorted(parts, key=lambda name: (name.count("/"), name))
        digests = [(_in_a_cell(name), digest(parts[name])) for name in names]
        rest = digests[_MOST_PARTS:]
        listed = digests[:_MOST_PARTS]
        if rest:
            listed.append((_REST, digest(rest)))
        return cls(PREFIX + digest(dict(parts), 12), tuple(listed))

    @classmethod
    def read(cls, cell: str) -> "Fingerprint":
        """Parse what `str` wrote. Any other text gives the empty fingerprint."""
        match = _ID.match(cell := cell.strip())
        return cls(match[0], tuple(_PART.findall(cell, match.end()))) if match else cls()

    def __str__(self) -> str:
        return " ".join([self.id, *(f"{name}={value}" for name, value in self.parts)])

    def changes_from(self, earlier: Iterable["Fingerprint"]) -> tuple[str, ...]:
        """Say which parts differ from those of some earlier simulators."""
        if not self.id:
            return ("it was a program, and is now a function",)
        now, changes = dict(self.parts), []
        for before in (dict(other.parts) for other in earlier if other.parts):
            changes += [
                f"{name} differs" for name in now if before.get(name, now[name]) != now[name]
            ]
            changes += [f"{name} is new" for name in now if name not in before]
            changes += [f"{name} is gone" for name in before if name not in now]
        return tuple(changes) or ("its command, a file or a pattern differs",)
