"""Which column of a study's log is which. docs/reference/tables.md describes the format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

OK, FAILED, UNREAD = "ok", "failed", "unread: "
# If this many runs fail before any succeeds, the simulator is taken to be wrongly set up.
FALSE_START = 5
FINGERPRINT = "fingerprint"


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
        return len(self.settings) > 1 and _is_own(self.names[self.settings[-1]].lower(), "seed")

    def is_whole(self, cells: Sequence[str]) -> bool:
        """Whether a last line that was never ended has all that it needs."""
        return len(cells) > self.status and cells[self.status].lower() in (OK, FAILED, "")


def _as_written(names: Sequence[str]) -> LogHeader | None:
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


def log_header(names: Sequence[str]) -> LogHeader | None:
    """None for the header of any other table. A user's own columns may follow the status.

    In another letter case it needs its seconds and reasons, as Run, Y and Status head many tables.
    """
    if (found := _as_written(names)) is not None:
        return found
    found = _as_written([name.lower() for name in names])
    return replace(found, names=tuple(names)) if found and found.is_timed else None


def own_column(names: Sequence[str], name: str) -> int | None:
    """The place of one of the log's own columns, in any letter case and wherever it stands."""
    places = [j for j, cell in enumerate(names) if _is_own(cell.strip().lower(), name)]
    return max(places, key=lambda j: (len(names[j]), names[j].islower()), default=None)


def is_a_log(names: Sequence[str]) -> bool:
    """Whether a table has a log's own columns, in whatever order."""
    places = (own_column(names, name) for name in ("run", "seconds", "status", "reason"))
    return log_header(names) is not None or None not in places


def restored_order(
    names: Sequence[str], inputs: Sequence[str], outputs: Sequence[str] | None
) -> list[tuple[int | None, str]] | None:
    """Each column's place in the file and its proper name, in the order in which a study writes.

    Columns are known by name, in any letter case. The seconds or the reason may have no place.
    None says that a column is lacking, or that one which may be another input stands among them.
    """
    free, taken = dict(enumerate(names)), (*inputs, *(outputs or ()))

    def own(name: str) -> str:
        return own(name + "_") if name in taken else name

    spelt = {name.casefold() for name in names}
    count = next(j for j in range(len(names) + 1) if own(f"y{j}") not in spelt)
    if outputs is None:
        outputs = [own(f"y{j}") for j in range(count)] if count > 1 else [own("y")]
    seed, clock = own("seed"), [own("seconds"), own("reason")]
    wanted = [own("run"), *inputs, seed, clock[0], *outputs, own("status"), clock[1]]
    places: dict[str, int] = {}
    for key in (str, str.casefold):
        for name in (name for name in wanted if name not in places):
            if found := [j for j, cell in free.items() if key(cell.strip()) == key(name.strip())]:
                places[name] = found[0]
                del free[found[0]]
    lacking = set(wanted) - set(places)
    strays = [j for j in free if j != own_column(names, FINGERPRINT)]
    if lacking - {seed, *clock}:
        return None
    last = max(places[name] for name in (*inputs, *outputs, own("status")))
    if min(strays, default=last) < last:
        return None
    wanted[1 : 1 + len(inputs)] = sorted(inputs, key=places.__getitem__)
    is_timed = not lacking.issuperset(clock)
    kept = [name for name in wanted if name in places or (is_timed and name in clock)]
    return [(places.get(name), name) for name in kept] + list(free.items())
