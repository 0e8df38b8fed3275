"""What the unfinished rows of a table say about their points, and whose runs the finished are."""

from collections.abc import Sequence

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import trimmed
from gp_planning._cli.tables.sheet import Sheet
from gp_planning._cli.tables.statuses import (
    failed_by_status,
    is_cut_short,
    is_not_yet_run,
    tells_of_failure,
)
from gp_planning._study.endings import is_inconclusive
from gp_planning._study.fingerprints import Fingerprint
from gp_planning._study.log_header import FALSE_START, FINGERPRINT, is_a_log, own_column


def _logged(sheet: Sheet, name: str) -> list[str]:
    """The cells of one of a log's own columns, which are empty for any other table."""
    place = own_column(sheet.header, name) if is_a_log(sheet.header) else None
    return [""] * len(sheet.rows) if place is None else sheet.columns[place]


def _are_superseded(sheets: Sequence[Sheet], done: Array) -> Array:
    """Mark the rows of simulators that finished no run. The finished runs must be of just one."""
    found = [Fingerprint.read(cell) for sheet in sheets for cell in _logged(sheet, FINGERPRINT)]
    ids = np.array([one.id for one in found], dtype=str)
    if len(working := list(dict.fromkeys(filter(None, ids[done].tolist())))) > 1:
        raise PlanningError(
            f"The runs are of {len(working)} different simulators, as the column {FINGERPRINT} "
            "shows. Pass those of one. If the results are unaffected, remove that column."
        )
    return np.asarray(~np.isin(ids, ["", *working]))


def _of_a_log(sheet: Sheet, done: Array) -> tuple[Array, Array]:
    """A log may begin with a false start."""
    is_telling, first = ~done, int(np.argmax(np.append(done, True)))
    is_telling[: first * (first >= FALSE_START)] = False
    is_cut = np.array(list(map(is_inconclusive, _logged(sheet, "reason"))), dtype=bool)
    return is_telling, is_cut


def _of_a_table(
    sheet: Sheet, output: str, done: Array, failed: Sequence[str]
) -> tuple[Array, Array]:
    """Empty rows at the end have yet to be run. A status in `failed` is a failure, as any other."""
    cells = sheet.columns[sheet.find(output)]
    is_run, is_cut = np.arange(len(cells)) < len(trimmed(cells)), np.zeros(len(cells), dtype=bool)
    is_waiting = is_cut.copy()
    for name, marks in zip(sheet.header, sheet.columns, strict=True):
        if tells_of_failure(name, marks):
            is_run |= np.array(list(map(bool, marks)), dtype=bool)
            is_open = np.array(failed_by_status(name, marks, ()), dtype=bool)
            is_open &= ~np.isin(list(map(str.casefold, marks)), list(map(str.casefold, failed)))
            for i in np.flatnonzero(is_open):
                is_cut[i] |= is_cut_short(name, marks[i])
                is_waiting[i] |= is_not_yet_run(marks[i])
    return ~done & is_run & ~is_waiting, is_cut


def sort_unfinished(
    sheets: Sequence[Sheet], outputs: Sequence[str], done: Array, failed: Sequence[str]
) -> tuple[Array, Array]:
    """Mark the rows that show their points to fail, and those that were cut short from outside."""
    if not outputs:
        return ~done, np.zeros(len(done), dtype=bool)
    parts = np.split(done, np.cumsum([len(sheet.rows) for sheet in sheets])[:-1])
    marks = [
        _of_a_log(sheet, own)
        if is_a_log(sheet.header)
        else _of_a_table(sheet, outputs[0], own, failed)
        for sheet, own in zip(sheets, parts, strict=True)
    ]
    is_telling, is_cut = (np.concatenate(side) for side in zip(*marks, strict=True))
    counts = ~done & ~_are_superseded(sheets, done)
    return counts & is_telling & ~is_cut, counts & is_cut
