"""The runs of a table that failed, and the notes on those that are in doubt."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, row_names
from gp_planning._base.types import Array
from gp_planning._tables.cells import trimmed
from gp_planning._tables.markers import failure_markers
from gp_planning._tables.numbers import either_way, is_missing
from gp_planning._tables.sheet import Sheet
from gp_planning._tables.statuses import failed_by_status, tells_of_failure, unknown_statuses
from gp_planning.study._log_header import FALSE_START, log_header

# More unknown statuses than this are free text, and are not all pointed out.
_MOST_STATUSES = 3


def _statuses(sheet: Sheet, used: Collection[int]) -> Iterator[tuple[str, list[str]]]:
    for j, (name, cells) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        if j not in used and tells_of_failure(name, cells):
            yield name, cells


def without_failures(
    sheet: Sheet, inputs: list[int], outputs: list[int], failed: Sequence[str]
) -> Sheet:
    """The sheet with no outputs for the runs whose status calls them failed."""
    columns, log = list(sheet.columns), log_header(sheet.header)
    # A log's run that lacks an output has failed for that reason, and its others are sound.
    logged = [sheet.columns[j] for j in (log.outputs if log else ())]
    is_partial = [
        any(is_missing(cells[i]) for cells in logged) for i in range(len(sheet.rows) * bool(log))
    ]
    for name, cells in _statuses(sheet, {*inputs, *outputs}):
        marks = failed_by_status(name, cells, [w for w in failed if not _is_a_value(w, cells)])
        marks = [gone and not (log and is_partial[i]) for i, gone in enumerate(marks)]
        for j in outputs:
            columns[j] = ["" if gone else c for c, gone in zip(columns[j], marks, strict=True)]
    return replace(sheet, columns=columns)


def _is_a_value(word: str, statuses: list[str]) -> bool:
    """With --failed 0 the user means an output of 0, and not the usual status 0."""
    return 2 * statuses.count(word) > len(statuses)


def run_notes(
    outputs: Sequence[str], Y: Array, done: Array, rows: Array, is_used: Array | None = None
) -> list[Finding]:
    """`is_used` marks the unfinished runs whose other outputs count."""
    notes = []
    is_used = np.zeros(len(done), dtype=bool) if is_used is None else is_used
    if is_used.any():
        notes.append(kinds.PARTIAL_ROWS(int(is_used.sum()), rows=row_names(rows[is_used].tolist())))
    if len(left_out := np.flatnonzero(~done & ~is_used)):
        noun = "run" if len(left_out) == 1 else "runs"
        notes.append(kinds.FAILED_ROWS(len(left_out), runs=left_out, n_rows=len(done), noun=noun))
    for name, y in zip(outputs, Y[done].T, strict=True):
        for value, marked in failure_markers(y):
            where = tuple(rows[done][marked].tolist())
            notes.append(kinds.FAILURE_MARKER(value, runs=marked, name=name, rows=where))
    return notes


def column_notes(
    sheets: Sequence[Sheet], used: Sequence[str], done: Array, rows: Array
) -> Iterator[Finding]:
    """On durations, and on runs that were kept although their status is not plain."""
    start = 0
    for sheet in sheets:
        places, own = list(map(sheet.find, used)), slice(start, start + len(sheet.rows))
        start = own.stop
        yield from (
            kinds.IN_SECONDS(name=sheet.header[j]) for j in places if sheet.has_durations(j)
        )
        for name, cells in _statuses(sheet, set(places)):
            kept = [cell if is_done else "" for cell, is_done in zip(cells, done[own], strict=True)]
            for word in unknown_statuses(name, kept)[:_MOST_STATUSES]:
                where = tuple(
                    row for row, cell in zip(rows[own], kept, strict=True) if cell == word
                )
                yield kinds.UNKNOWN_STATUS(name=name, word=word, rows=where)


def are_telling(sheets: Sequence[Sheet], outputs: Sequence[str], done: Array) -> Array:
    """Empty rows at the end have yet to be run, and a log may begin with a false start."""
    is_telling, start = ~done, 0
    for sheet in sheets if outputs else ():
        own = is_telling[start : (start := start + len(sheet.rows))]
        if log_header(sheet.header):
            first = int(np.argmin(np.append(own, False)))
            own[: first * (first >= FALSE_START)] = False
            continue
        cells = sheet.columns[sheet.find(outputs[0])]
        is_marked = any(map(tells_of_failure, sheet.header, sheet.columns))
        own[len(cells) if is_marked else len(trimmed(cells)) :] = False
    return is_telling


def seconds_per_run(sheets: Sequence[Sheet], done: Array) -> float | None:
    def of(sheet: Sheet) -> list[float | None]:
        log = log_header(sheet.header)
        if log is None or not log.is_timed:
            return [None] * len(sheet.rows)
        return list(map(either_way, sheet.columns[log.settings.stop]))

    times = np.array([one for sheet in sheets for one in of(sheet)], dtype=float)
    successes = np.sum(done & np.isfinite(times))
    return float(times[np.isfinite(times)].sum() / successes) if successes else None
