"""What a study does when its simulator raises.

The first time, the study stops, since the cause may be a slip that the user can mend. If a resumed
study meets the same kind of exception at the same point, it is the simulator's way of failing.
"""

import json
from contextlib import suppress
from pathlib import Path

from gp_planning._base.files import write_whole
from gp_planning._base.types import Array

# A run's reason quotes this many characters of the exception.
_QUOTED = 200


def _kind(error: BaseException) -> str:
    return f"it raised {type(error).__name__}:"


def as_reason(error: BaseException) -> str:
    return f"{_kind(error)} {str(error)[:_QUOTED]}"


class Raised:
    """The points at which the simulator has raised, which a small file beside the log keeps."""

    def __init__(self, log: Path | None) -> None:
        self.path = None if log is None else log.with_name(log.name + ".raised")
        self.earlier: list[object] = []
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self.earlier = [] if self.path is None else list(json.loads(self.path.read_bytes()))
        self.new: list[object] = []

    def is_a_failure(self, error: BaseException, x: Array, reasons: list[str]) -> bool:
        """Whether the exception is known as a failed run. If not, it is noted for next time."""
        if self.path is None or not isinstance(error, Exception | SystemExit):
            return False
        note = [_kind(error), x.tolist()]
        if note in self.earlier or any(reason.startswith(_kind(error)) for reason in reasons):
            return True
        self.new.append(note)
        with suppress(OSError):
            write_whole(self.path, json.dumps(self.earlier + self.new).encode())
        return False
