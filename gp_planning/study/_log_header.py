"""Which column of a study's log is which. docs/reference/tables.md describes the format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

OK, FAILED, UNREAD = "ok", "failed", "unread: "
# If this many runs fail before any succeeds, the simulator is taken to be wrongly set up.
FALSE_START = 5


def _is_own(cell: str, name: str) -> bool:
    """The log's own columns give way to the user's names by taking underscores."""
    return bool(re.fullmatch(f"{name}_*", cell))


@dataclass(frozen=True)
class LogHeader:
    """Columns by their places. The `settings` are the inputs, and then any column of seeds."""

    names: tuple[str, ...]
    settings: range
    outputs: range

    @property
    def status(self) -> int:
        return self.outputs.stop

    @property
    def is_timed(self) -> bool:
        """Whether the seconds stand before the outputs, and the reason after the status."""
        return self.settings.stop < self.outputs.start

    @property
    def named_outputs(self) -> tuple[str, ...] | None:
        """None if the outputs are only numbered."""
        names = tuple(self.names[j] for j in self.outputs)
        numbered = ["y"] if len(names) == 1 else [f"y{j}" for j in range(len(names))]
        return None if all(map(_is_own, names, numbered)) else names

    @property
    def may_have_seeds(self) -> bool:
        return len(self.settings) > 1 and _is_own(self.names[self.settings[-1]], "seed")

    def is_whole(self, cells: Sequence[str]) -> bool:
        """Whether a last line that was never ended has all that it needs."""
        return len(cells) > self.status and cells[self.status] in (OK, FAILED, "")


def log_header(names: Sequence[str]) -> LogHeader | None:
    """None for the header of any other table. A user's own columns may follow the status."""
    status = max((j for j, name in enumerate(names) if _is_own(name, "status")), default=0)
    if status < 3 or not _is_own(names[0], "run"):
        return None
    clocks = [j for j in range(2, status - 1) if _is_own(names[j], "seconds")]
    if clocks and any(_is_own(name, "reason") for name in names[status + 1 : status + 2]):
        own = max(clocks, key=lambda j: len(names[j]))
        return LogHeader(tuple(names), range(1, own), range(own + 1, status))
    last = re.fullmatch(r"y([0-9]{0,6})_*", names[status - 1])
    first = status - 1 - int(last[1] or 0) if last else 0
    if first < 2 or not all(_is_own(name, r"y\d*") for name in names[first:status]):
        return None
    return LogHeader(tuple(names), range(1, first), range(first, status))
