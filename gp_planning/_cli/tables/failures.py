"""Finds the runs of a table that failed, and what each says about its point."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, row_names
from gp_planning._base.types import Array
from gp_planning._cli.tables import names
from gp_planning._cli.tables.cells import is_missing, parse_any_number, parse_any_numbers, trimmed
from gp_planning._cli.tables.sheet import Sheet
from gp_planning._space.names import name_key
from gp_planning._study.fingerprints import Fingerprint
from gp_planning._study.log_format import FINGERPRINT, is_a_log, log_header
from gp_planning._study.program_output import was_cut_short
from gp_planning._study.run_log import FALSE_START

_NO = {"0", "0.0", "0,0", "f", "false", ".false.", "n", "no", "falsch", "faux"}
_YES = {"1", "1.0", "1,0", "t", "true", ".true.", "y", "yes", "wahr", "vrai"}
_GOOD = r"converge\w*|complete\w*|finish\w*|succe\w+|solved|done|ok|okay|valid|optimal|normal\w*"
_SUCCESS = re.compile(rf"\b({_GOOD}|good|pass\w*)\b")
# "No errors" and "error < 1e-6" tell of no failure.
_DENIED = re.compile(
    r"\b(no|0|without|zero) (\w+ )?(errors?|failures?)\b|\berror ?(<|≤|below|within|=? ?\d[.e]\S*)"
)
# A column that may hold something else tells of the runs if it has such a word, or one of success.
_PLAINLY_FAILED = re.compile(r"fail|error|fatal|crash|abort|cancel|diverg|time ?out")
_WAITING = "pending|running|queued|skipped|not run"
_FAILURE = re.compile(
    r"\b(fail\w*|\w*errors?|err|fatal|crash\w*|abort\w*|abandon\w*|diverg\w+|cancell?ed|killed"
    r"|timed? ?out|preempted|deadline|oom|out of memory|segfault|exception|abnormal\w*|singular"
    rf"|{_WAITING}|interrupted|max\w* ?iter\w*|nok|bad"
    rf"|(not |no |non ?|un|in|n't |not \w+ )({_GOOD})|({_GOOD}) (was )?not)\b"
)
_NOT_YET_RUN = re.compile(rf"\b({_WAITING})\b")

# More unknown statuses than this are free text, and are not all pointed out.
_MOST_STATUSES = 3
# Fewer marked runs than this can have the most extreme outputs by chance.
_LEAST_VERDICTS = 3
# The values that programs write for a failure, which need not repeat to be suspect.
_USUAL_SENTINELS = (99, 999, 9999, 99999, 999999, 1e10, 1e20, 1e30, 1e99, 1e100)


# Columns that say how each run went


def _words(cell: str) -> str:
    return _DENIED.sub("ok", re.sub(r"[-_]", " ", name_key(cell)))


def _says_failed(name: str, cell: str) -> bool:
    key, value = name_key(cell), parse_any_number(cell)
    if names.is_failure_flag(name):
        if value is not None:
            return abs(value) > 0
        is_flagged = key in _YES
    else:
        is_flagged = key in _NO and (names.is_success_flag(name) or value is None)
    return is_flagged or bool(_FAILURE.search(_words(cell)))


def _is_an_outcome(cell: str) -> bool:
    """Tell whether a cell is empty, a yes or a no, or a word for how a run went."""
    if is_missing(cell):
        return True
    if (value := parse_any_number(cell)) is not None:
        return value in (0, 1)
    words = _words(cell)
    return name_key(cell) in _YES | _NO or bool(_FAILURE.search(words) or _SUCCESS.search(words))


def is_status_column(name: str, cells: Sequence[str]) -> bool:
    """Tell whether a column says how the runs went. One named `state` may be a setting instead."""
    if name_key(name) in ("state", "message"):
        words = " | ".join(map(_words, set(cells)))
        is_sure = _PLAINLY_FAILED.search(words) or _SUCCESS.search(words)
        return bool(is_sure and _FAILURE.search(words))
    if names.may_be_a_result(name):
        return all(map(_is_an_outcome, set(cells)))
    return names.is_status(name) or names.is_success_flag(name) or names.is_failure_flag(name)


def _status_columns(sheet: Sheet, used: Collection[int] = ()) -> Iterator[tuple[str, list[str]]]:
    for j, (name, cells) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        if j not in used and is_status_column(name, cells):
            yield name, cells


def _is_among(cells: Sequence[str], chosen: Collection[str]) -> Array:
    return np.array([cell in chosen for cell in cells], dtype=bool)


def without_failures(
    sheet: Sheet, inputs: list[int], outputs: list[int], failed: Sequence[str]
) -> Sheet:
    """Empty the outputs of the runs whose status is a failure, or is one of the words `failed`."""
    # A log's run that lacks an output has failed for that reason, and its others are sound.
    is_partial = np.zeros(len(sheet.rows), dtype=bool)
    if log := log_header(sheet.header):
        for j in log.outputs:
            is_partial |= _is_among(sheet.columns[j], set(filter(is_missing, sheet.columns[j])))
    columns = list(sheet.columns)
    for name, cells in _status_columns(sheet, {*inputs, *outputs}):
        # With --failed 0 the user means an output of 0, and not the usual status 0.
        words = {name_key(word) for word in failed if 2 * cells.count(word) <= len(cells)}
        failures = {c for c in set(cells) if name_key(c) in words or _says_failed(name, c)}
        is_failed = _is_among(cells, failures) & ~is_partial
        for j in outputs:
            if names.may_be_a_result(name) and not set(failed) & set(cells):
                _check_no_verdict(sheet, j, name, cells, is_failed)
            pairs = zip(columns[j], is_failed, strict=True)
            columns[j] = ["" if is_emptied else cell for cell, is_emptied in pairs]
    return replace(sheet, columns=columns)


def _check_no_verdict(
    sheet: Sheet, output: int, name: str, flags: list[str], is_failed: Array
) -> None:
    """Refuse a flag that marks just the runs past some threshold, with outputs like any others."""
    y = parse_any_numbers(sheet.columns[output])
    marked, rest = (np.unique(y[np.isfinite(y) & side]) for side in (is_failed, ~is_failed))
    if min(len(marked), len(rest)) < _LEAST_VERDICTS:
        return
    if 0 < max(marked[0] - rest[-1], rest[0] - marked[-1]) < np.ptp(rest):
        raise PlanningError(
            f"column {name!r} marks just the runs in which {sheet.header[output]!r} is past some "
            "level, so it may be a verdict on sound runs, and leaving those out would hide that "
            "tail. If so, rename or remove it. If they did fail, pass --failed "
            f"{flags[is_failed.argmax()]}."
        )


def status_notes(
    sheet: Sheet, used: Collection[int], done: Array, rows: Array
) -> Iterator[Finding]:
    """Point out the finished runs whose status is not plain success. `rows` are the runs' names."""
    for name, cells in _status_columns(sheet, used):
        if not names.is_status(name) or names.is_failure_flag(name):
            continue
        counts = Counter(
            cell for cell, is_done in zip(cells, done, strict=True) if is_done and cell
        )
        statuses = [cell for cell, _ in counts.most_common() if not _says_failed(name, cell)]
        unknown = [cell for cell in statuses if not _SUCCESS.search(_words(cell))]
        if unknown == statuses:  # Where none is known, the commonest is taken for success.
            unknown = unknown[1:]
        for word in unknown[:_MOST_STATUSES]:
            marked = rows[done & _is_among(cells, {word})]
            yield kinds.UNKNOWN_STATUS(name=name, word=word, rows=tuple(marked))


# Outputs that are missing, or that are sentinels such as -999


def _sentinels(y: Array) -> Iterator[tuple[float, Array]]:
    """Yield each extreme value that lies further from the rest than they span, with its runs."""
    values, counts = np.unique(y, return_counts=True)
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        if len(rest) < 3 or 2 * len(rest) <= len(y) - counts[end]:
            continue  # The output has only a few levels of its own.
        is_far = np.abs(values[end] - rest).min() > np.ptp(rest)
        if is_far and (counts[end] > 1 or abs(values[end]) in _USUAL_SENTINELS):
            yield float(values[end]), np.flatnonzero(y == values[end])


def _sentinel_notes(
    outputs: Sequence[str], Y: Array, rows: Array, is_functional: bool
) -> Iterator[Finding]:
    """Point out the sentinels in the finished runs' outputs (n, m).

    A functional output may rest at one value for a while. So there a value marks only the runs
    that never leave it, unless it is a usual sentinel, and it is pointed out once.
    """
    seen = set()
    for name, y in zip(outputs, Y.T, strict=True):
        for value, runs in _sentinels(y):
            if is_functional and abs(value) not in _USUAL_SENTINELS:
                runs = runs[np.ptp(Y[runs], axis=1) == 0]
            if len(runs) and not (is_functional and value in seen):
                seen.add(value)
                marked = tuple(rows[runs].tolist())
                yield kinds.FAILURE_MARKER(value, runs=runs, name=name, rows=marked)


def output_notes(
    outputs: Sequence[str], Y: Array, rows: Array, is_partial: Array, is_functional: bool
) -> Iterator[Finding]:
    """Count the failed runs, and point out sentinels. A partial run does not count."""
    done = np.asarray(np.isfinite(Y).all(axis=1))
    if is_partial.any():
        yield kinds.PARTIAL_ROWS(int(is_partial.sum()), rows=row_names(rows[is_partial].tolist()))
    if len(failed := np.flatnonzero(~done & ~is_partial)):
        noun = "run" if len(failed) == 1 else "runs"
        yield kinds.FAILED_ROWS(len(failed), runs=failed, n_rows=len(done), noun=noun)
    yield from _sentinel_notes(outputs, Y[done], rows[done], is_functional)


# What an unfinished run says about its point


def sort_unfinished(
    sheets: Sequence[Sheet], outputs: Sequence[str], done: Sequence[Array], failed: Sequence[str]
) -> tuple[Array, Array]:
    """Mark the rows that show their points to fail, and those that were cut short from outside.

    `done` marks the finished runs of each sheet. The results run over the rows of all sheets.
    """
    all_done = np.concatenate(done)
    if not outputs:
        return ~all_done, np.zeros_like(all_done)
    marks = [
        _attempts_in_log(sheet, is_done)
        if is_a_log(sheet.header)
        else _attempts_in_table(sheet, outputs[0], failed)
        for sheet, is_done in zip(sheets, done, strict=True)
    ]
    is_attempted, is_cut_short = np.hstack(marks)
    is_unfinished = ~all_done & ~_is_superseded(sheets, all_done)
    return is_unfinished & is_attempted & ~is_cut_short, is_unfinished & is_cut_short


def _logged(sheet: Sheet, name: str) -> list[str]:
    """Return the cells of one of a log's own columns, which are empty for any other table."""
    place = sheet.log_column(name)
    return [""] * len(sheet.rows) if place is None else sheet.columns[place]


def _attempts_in_log(sheet: Sheet, done: Array) -> tuple[Array, Array]:
    """Mark the runs that were no part of a false start, and those that were cut short."""
    first_success = np.argmax(np.append(done, True))
    is_attempted = np.arange(len(done)) >= (first_success if first_success >= FALSE_START else 0)
    reasons = _logged(sheet, "reason")
    return is_attempted, _is_among(reasons, set(filter(was_cut_short, reasons)))


def _attempts_in_table(sheet: Sheet, output: str, failed: Sequence[str]) -> tuple[Array, Array]:
    """Mark the runs that were made, and those that were cut short.

    Empty rows at the end have yet to be run. A status in `failed` is a failure like any other.
    """
    cells = sheet.columns[sheet.find(output)]
    is_attempted = np.arange(len(cells)) < len(trimmed(cells))
    is_cut_short, is_waiting = np.zeros((2, len(cells)), dtype=bool)
    declared = set(map(str.casefold, failed))
    for name, statuses in _status_columns(sheet):
        failures = {
            s for s in set(statuses) if _says_failed(name, s) and s.casefold() not in declared
        }
        cut_short = {s for s in failures if was_cut_short(status=f"{name} {s}")}
        is_attempted |= ~_is_among(statuses, {""})
        is_cut_short |= _is_among(statuses, cut_short)
        is_waiting |= _is_among(statuses, {s for s in failures if _NOT_YET_RUN.search(_words(s))})
    return is_attempted & ~is_waiting, is_cut_short


def _is_superseded(sheets: Sequence[Sheet], done: Array) -> Array:
    """Mark the rows of simulators that finished no run. The finished runs must be of just one."""
    ids = [Fingerprint.read(cell).id for sheet in sheets for cell in _logged(sheet, FINGERPRINT)]
    working = {ids[i] for i in np.flatnonzero(done)} - {""}
    if len(working) > 1:
        raise PlanningError(
            f"The runs are of {len(working)} different simulators, as the column {FINGERPRINT} "
            "shows. Pass those of one. If the results are unaffected, remove that column."
        )
    return ~_is_among(ids, {"", *working})
