"""The runs of a table that failed, and the notes on those that are in doubt."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, row_names
from gp_planning._base.types import Array
from gp_planning._cli.tables import names
from gp_planning._cli.tables.markers import curve_markers, failure_markers
from gp_planning._cli.tables.numbers import either_way, is_missing
from gp_planning._cli.tables.sheet import Sheet
from gp_planning._cli.tables.statuses import failed_by_status, tells_of_failure, unknown_statuses
from gp_planning._study.log_header import is_a_log, log_header, own_column

# More unknown statuses than this are free text, and are not all pointed out.
_MOST_STATUSES = 3
# Fewer marked runs than this can have the most extreme outputs by chance.
_LEAST_VERDICTS = 3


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
        if names.may_be_a_result(name) and not set(failed) & set(cells):
            for j in outputs:
                _check_no_verdict(name, cells, marks, sheet.header[j], sheet.columns[j])
        for j in outputs:
            columns[j] = ["" if gone else c for c, gone in zip(columns[j], marks, strict=True)]
    return replace(sheet, columns=columns)


def _check_no_verdict(
    name: str, cells: list[str], marks: list[bool], output: str, values: list[str]
) -> None:
    """Refuse a flag that marks just the runs past some level, with outputs like any others."""
    y, is_marked = np.array(list(map(either_way, values)), dtype=float), np.array(marks, dtype=bool)
    marked, rest = (np.unique(y[np.isfinite(y) & own]) for own in (is_marked, ~is_marked))
    if min(len(marked), len(rest)) < _LEAST_VERDICTS:
        return
    if 0 < max(marked[0] - rest[-1], rest[0] - marked[-1]) < np.ptp(rest):
        raise PlanningError(
            f"column {name!r} marks just the runs in which {output!r} is past some level, so it "
            "may be a verdict on sound runs, and leaving those out would hide that tail. If so, "
            f"rename or remove it. If they did fail, pass --failed {cells[marks.index(True)]}."
        )


def _is_a_value(word: str, statuses: list[str]) -> bool:
    """With --failed 0 the user means an output of 0, and not the usual status 0."""
    return 2 * statuses.count(word) > len(statuses)


def run_notes(
    outputs: Sequence[str],
    Y: Array,
    done: Array,
    rows: Array,
    is_curve: bool,
    is_used: Array | None = None,
) -> list[Finding]:
    """`is_used` marks the unfinished runs whose other outputs count."""
    notes = []
    is_used = np.zeros(len(done), dtype=bool) if is_used is None else is_used
    if is_used.any():
        notes.append(kinds.PARTIAL_ROWS(int(is_used.sum()), rows=row_names(rows[is_used].tolist())))
    if len(left_out := np.flatnonzero(~done & ~is_used)):
        noun = "run" if len(left_out) == 1 else "runs"
        notes.append(kinds.FAILED_ROWS(len(left_out), runs=left_out, n_rows=len(done), noun=noun))
    each = ((j, *found) for j, y in enumerate(Y[done].T) for found in failure_markers(y))
    for j, value, marked in curve_markers(Y[done]) if is_curve else each:
        where = tuple(rows[done][marked].tolist())
        notes.append(kinds.FAILURE_MARKER(value, runs=marked, name=outputs[j], rows=where))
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


def seconds_per_run(sheets: Sequence[Sheet], done: Array) -> float | None:
    def of(sheet: Sheet) -> list[float | None]:
        place = own_column(sheet.header, "seconds") if is_a_log(sheet.header) else None
        log = log_header(sheet.header)
        place = place if log is None else log.settings.stop if log.is_timed else None
        return (
            [None] * len(sheet.rows)
            if place is None
            else list(map(either_way, sheet.columns[place]))
        )

    times = np.array([one for sheet in sheets for one in of(sheet)], dtype=float)
    successes = np.sum(done & np.isfinite(times))
    return float(times[np.isfinite(times)].sum() / successes) if successes else None
