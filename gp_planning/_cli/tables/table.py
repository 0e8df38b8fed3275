"""Reads the inputs, the outputs and the failed runs from one or more tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, listed
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_TABLE_INPUTS
from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import clean_name, is_missing, parse_any_numbers
from gp_planning._cli.tables.failures import (
    output_notes,
    sort_unfinished,
    status_notes,
    without_failures,
)
from gp_planning._cli.tables.roles import Roles, assign_roles, is_numeric, unread_number
from gp_planning._cli.tables.screening import Screen
from gp_planning._cli.tables.sheet import (
    ReadOptions,
    Sheet,
    errors_of,
    has_only_a_header,
    read_sheet,
    side_by_side,
)
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.names import curve_columns, name_key
from gp_planning._space.types import Categorical, InputType
from gp_planning._study.log_format import is_a_log, log_header
from gp_planning._study.study_runs import StudyRuns

# Each input's declared type, or its levels if it is text, by its name.
_Types = Mapping[str, InputType | None]

# So many of a functional output's values show which columns it depends on.
_SCREENED_OUTPUTS = 4
# Of so many runs too many are left, even if a status calls half of them failed.
_AMPLE_ROWS = 2 * MAX_CONDITIONED_RUNS


@dataclass(frozen=True, eq=False)
class NamedRuns:
    """A study's `runs`, with the names by which the command's user knows them.

    Attributes
    ----------
    types
        What was declared of each input, or its levels if it is text.
    rows
        What to call each of the runs that gave any output: its row in its file.
    failed
        The point of every run that did not finish, whether or not that tells against it.
    failed_or_empty
        Those that a count of failures takes from a table that is no log: all but the cut short.
    left_out
        The other columns' names, each with the reason.
    sheets, mark
        The tables as they were read, and the first one's decimal mark. A saved emulator has none.
    is_curve
        Whether the outputs are the values of one functional output.
    """

    runs: StudyRuns
    inputs: tuple[str, ...]
    types: tuple[InputType | None, ...]
    rows: tuple[str, ...]
    failed: Array
    failed_or_empty: Array | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    notes: tuple[Finding, ...] = ()
    sheets: tuple[Sheet, ...] = ()
    mark: str = "."
    is_curve: bool = False

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.runs.outputs or ()

    @property
    def X(self) -> Array:
        """The inputs of the finished runs."""
        return self.runs.finished[0]

    @property
    def Y(self) -> Array:
        """The outputs of the finished runs."""
        return self.runs.finished[1]

    @property
    def header(self) -> list[str]:
        return self.sheets[0].header if self.sheets else [*self.inputs, *self.outputs]

    @property
    def described(self) -> dict[str, str]:
        """The longer names that comments have for columns."""
        return self.sheets[0].described if self.sheets else {}

    def rows_of(self, output: str | None) -> tuple[str, ...]:
        """Name the runs that the model of an output has, or else those that gave every output."""
        is_known = np.isfinite(self.runs.Y)
        if output in self.outputs:
            return tuple(compress(self.rows, is_known[:, self.outputs.index(output)]))
        return tuple(compress(self.rows, np.asarray(is_known.all(axis=1))))


def read_table(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    options: ReadOptions,
    ranges: Mapping[str, InputType] | None = None,
    outputs_from: Sequence[Path] = (),
    curve: Sequence[str] = (),
) -> NamedRuns:
    """Read the runs of some files. Empty `inputs` or `outputs` are inferred; None is no output."""
    sheets = _read_sheets(paths, outputs_from, inputs, outputs or (), options)
    first, ranges = sheets[0], ranges or {}
    log = log_header(first.header)
    with errors_of(first.path):
        if curve:
            outputs = curve_columns(curve, first.header)
        elif outputs and outputs_from:
            outputs = list(map(first.joined_name, outputs))
        roles = assign_roles(first, inputs, outputs, list(ranges))
        declared = {first.find(name): kind for name, kind in ranges.items()}
    is_default_output = not (
        outputs is None or outputs or first.n_joined or (log and log.named_outputs)
    )
    _check_size(first, roles)
    types = _input_types(sheets, roles, declared)
    output_names = tuple(first.header[j] for j in roles.outputs)

    Xs, Ys, marks = zip(*(_values(s, types, output_names, options) for s in sheets), strict=True)
    X, Y = np.vstack(Xs), np.vstack(Ys)
    done_by_sheet = [np.isfinite(part).all(axis=1) for part in Ys]
    done = np.concatenate(done_by_sheet)

    kept = list(range(len(types)))
    with errors_of(first.path):
        if not inputs and not log and output_names and done.any():
            levels = [kind if kind and kind.is_nominal else None for kind in types.values()]
            stride = -(-len(output_names) // _SCREENED_OUTPUTS) if curve else 1
            screen = Screen(first, roles, X[done], Y[done, ::stride], levels)
            for j, reason in screen.rejected().items():
                kept.remove(j)
                roles.left_out[roles.inputs[j]] = reason
            if is_default_output:
                screen.check_default_output(kept, X[~done])
        if not kept:
            raise PlanningError("no column looks like an input. List them with --inputs.")
    X, input_names = X[:, kept], tuple(first.header[roles.inputs[j]] for j in kept)
    _check_complete(sheets, X, done, input_names, output_names[-1] if is_default_output else None)

    rows = _row_names(sheets)
    is_failed = ~done & np.isfinite(X).all(axis=1)
    is_partial = is_failed & np.isfinite(Y).any(axis=1) & (not curve)
    is_telling, is_cut_short = sort_unfinished(sheets, output_names, done_by_sheet, options.failed)
    used = np.append(np.flatnonzero(done), np.flatnonzero(is_partial))
    telling, cut_short = X[is_failed & is_telling], X[is_failed & is_cut_short]
    seconds = _seconds_per_run(sheets, done)
    timings = np.column_stack([X, np.concatenate(list(map(_logged_seconds, sheets)))])
    timings = timings[done & np.isfinite(timings[:, -1])]
    return NamedRuns(
        runs=StudyRuns(X[used], Y[used], telling, cut_short, output_names, seconds, timings),
        inputs=input_names,
        types=tuple(types[name] for name in input_names),
        rows=tuple(rows[used].tolist()),
        failed=X[is_failed],
        failed_or_empty=None if is_a_log(first.header) else X[is_failed & ~is_cut_short],
        left_out=_left_out(first, roles),
        notes=(
            *_role_notes(first, roles, declared, not inputs, is_default_output),
            *(note for sheet in sheets for note in sheet.notes),
            *output_notes(output_names, Y, rows, is_partial, bool(curve)),
            *_column_notes(sheets, input_names + output_names, done_by_sheet, rows),
        ),
        sheets=tuple(sheets),
        mark=marks[0],
        is_curve=bool(curve),
    )


def read_like(table: NamedRuns, path: Path, options: ReadOptions, with_outputs: bool) -> NamedRuns:
    """Read another table of the same inputs, such as a holdout or some points.

    It may leave out an input that has one value in all of the runs, or a fidelity for its top.
    """
    outputs = table.outputs if with_outputs else ()
    sheet = read_sheet(path, [*table.inputs, *outputs], options)
    sheet = _with_header(sheet, table.header, list(table.inputs))
    tops = np.array([kind.high if isinstance(kind, Fidelity) else np.nan for kind in table.types])
    is_needed = (np.ptp(table.runs.X, axis=0) > 0) & np.isnan(tops)
    is_read = is_needed | [sheet.has(name) for name in table.inputs]
    types = dict(compress(zip(table.inputs, table.types, strict=True), is_read))
    X = np.tile(np.where(np.isnan(tops), table.runs.X[0], tops), (len(sheet.rows), 1))
    X[:, is_read], Y, _ = _values(sheet, types, outputs, options)
    done, rows = np.asarray(np.isfinite(Y).all(axis=1)), _row_names([sheet])
    _check_complete([sheet], X, done, table.inputs)
    notes = (*sheet.notes, *output_notes(outputs, Y, rows, np.zeros_like(done), table.is_curve))
    runs, kept_rows = StudyRuns.without_failures(X[done], Y[done]), tuple(rows[done].tolist())
    return NamedRuns(
        runs, table.inputs, table.types, kept_rows, X[:0], notes=notes, sheets=(sheet,)
    )


# The sheets


def _read_sheets(
    paths: Sequence[Path],
    outputs_from: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: ReadOptions,
) -> list[Sheet]:
    if len(outputs_from) not in (0, len(paths)):
        raise PlanningError(
            "--outputs-from must be given once for each table of runs, in their order."
        )
    if not outputs_from:
        paths = [paths[0], *(path for path in paths[1:] if not has_only_a_header(path, options))]
    sheets = [read_sheet(path, [*inputs, *outputs], options) for path in paths]
    for i, path in enumerate(outputs_from):
        sheets[i] = side_by_side(sheets[i], read_sheet(path, outputs, options, "y"))
    return [sheets[0], *(_with_header(sheet, sheets[0].header) for sheet in sheets[1:])]


def _with_header(sheet: Sheet, *headers: list[str]) -> Sheet:
    """Give a sheet that has no header the first of these that is as wide."""
    for header in headers:
        if not sheet.is_named and len(header) == len(sheet.header):
            notes = tuple(note for note in sheet.notes if note.kind != kinds.NO_HEADER)
            return replace(sheet, header=header, notes=notes)
    return sheet


def _row_names(sheets: Sequence[Sheet]) -> Array:
    if len(sheets) == 1:
        return np.array(list(map(str, sheets[0].rows)))
    return np.array([f"{row} of {sheet.path.name}" for sheet in sheets for row in sheet.rows])


def _check_size(sheet: Sheet, roles: Roles) -> None:
    """Refuse what is surely too large, before any column is modelled."""
    if (count := len(roles.inputs) - len(roles.provisional)) > MAX_TABLE_INPUTS:
        raise PlanningError(
            f"{sheet.path} has {count:,} inputs. List up to {MAX_TABLE_INPUTS} with --inputs."
        )
    if len(sheet.rows) <= _AMPLE_ROWS or not roles.outputs:
        return
    done = [not is_missing(cell) for cell in sheet.columns[roles.outputs[0]]]
    if min(len(set(compress(sheet.columns[j], done))) for j in roles.inputs) > _AMPLE_ROWS:
        raise PlanningError(
            f"{sheet.path} has {sum(done):,} runs. Pass up to {MAX_CONDITIONED_RUNS:,} distinct "
            "ones; further runs can go in --holdout."
        )


# Their values


def _input_types(sheets: Sequence[Sheet], roles: Roles, declared: dict[int, InputType]) -> _Types:
    first, types = sheets[0], {}
    if strays := [first.header[j] for j in declared if j not in roles.inputs]:
        raise PlanningError(
            f"--bounds names {strays[0]!r}, which is no input. Check --inputs and --output."
        )
    for j in roles.inputs:
        name, cells = first.header[j], list(first.columns[j])
        for sheet in sheets[1:]:
            with errors_of(sheet.path):
                cells += sheet.columns[sheet.find(name)]
        types[name] = declared[j] if j in declared else _levels(name, cells)
    return types


def _levels(name: str, cells: Sequence[str]) -> Categorical | None:
    """Make a column of text a categorical input, or return None for one of numbers."""
    if is_numeric(cells) or not any(cells):
        return None
    spellings: dict[str, str] = {}
    for level in dict.fromkeys(filter(None, map(clean_name, cells))):
        if (other := spellings.setdefault(name_key(level).rstrip("."), level)) != level:
            raise PlanningError(
                f"column {name!r} has both {other!r} and {level!r}. Spell a level one way, or list "
                "the levels in --bounds if they do differ."
            )
    return Categorical(spellings.values())


def _values(
    sheet: Sheet, types: _Types, outputs: Sequence[str], options: ReadOptions
) -> tuple[Array, Array, str]:
    """Read the inputs (n, d), the outputs (n, m) with NaN for a failure, and the decimal mark."""
    with errors_of(sheet.path):
        input_places, output_places = list(map(sheet.find, types)), list(map(sheet.find, outputs))
        inputs = list(zip(input_places, types.values(), strict=True))
        sheet = without_failures(sheet, input_places, output_places, options.failed)
        sheet.check_calculated(input_places + output_places)
        numeric = [j for j, kind in inputs if not (kind and kind.has_text)]
        mark = options.decimal or sheet.decimal_mark(numeric + output_places)
        X = np.column_stack([_input_values(sheet, j, kind, mark) for j, kind in inputs])
        columns = [sheet.numbers(j, mark, options.failed) for j in output_places]
    Y = np.reshape(columns, (len(outputs), len(X))).T
    return X, np.where(np.isfinite(Y), Y, np.nan), mark


def _input_values(sheet: Sheet, column: int, kind: InputType | None, mark: str) -> Array:
    """Read an input, with the index of a level that is text, and NaN for a missing cell."""
    if not isinstance(kind, Categorical):
        return sheet.numbers(column, mark)
    cells = sheet.columns[column]
    values: Any
    if kind.has_text:
        levels = {cell: clean_name(cell) or None for cell in set(cells)}
        values = [levels[cell] for cell in cells]
        codes = {level: kind.known.index(level) for level in kind.known}
    else:
        if any(isinstance(level, bool) for level in kind.known):
            digits = [{"true": "1", "false": "0"}.get(cell.lower(), cell) for cell in cells]
            sheet = replace(sheet, columns=[*sheet.columns[:column], digits])
        values = sheet.numbers(column, mark).tolist()
        codes = {level: level for level in kind.known}
    x = np.array(list(map(codes.get, values)), dtype=float)
    if (is_unknown := np.isnan(x) & pd.notna(values)).any():
        run = int(is_unknown.argmax())
        raise PlanningError(
            f"{sheet.locate(run, column)}: {values[run]!r} is not one of the levels "
            f"{listed(map(str, kind.known))}. Mend it, or list every level in --bounds."
        )
    return x


def _check_complete(
    sheets: Sequence[Sheet],
    X: Array,
    done: Array,
    inputs: Sequence[str],
    default_output: str | None = None,
) -> None:
    """Refuse a finished run that lacks an input."""
    gaps = np.argwhere(~np.isfinite(X) & done[:, None])
    if not len(gaps):
        return
    i, j = gaps[0]
    path, row = [(sheet.path, row) for sheet in sheets for row in sheet.rows][i]
    message = (
        f"{path}: row {row}, column {inputs[j]!r}: the input is missing. Fill it in, remove the "
        "row, or list the inputs with --inputs."
    )
    if default_output:
        message += f" {default_output!r} was taken as the output; name another with --output."
    raise PlanningError(message)


def _logged_seconds(sheet: Sheet) -> Array:
    place = sheet.log_column("seconds")
    if log := log_header(sheet.header):
        place = log.settings.stop if log.is_timed else None
    if place is None:
        return np.full(len(sheet.rows), np.nan)
    return parse_any_numbers(sheet.columns[place])


def _seconds_per_run(sheets: Sequence[Sheet], done: Array) -> float | None:
    """Divide the time of all the timed runs by the number of those that finished."""
    times = np.concatenate(list(map(_logged_seconds, sheets)))
    n_finished = np.sum(done & np.isfinite(times))
    return float(times[np.isfinite(times)].sum() / n_finished) if n_finished else None


# What the user is told


def _left_out(sheet: Sheet, roles: Roles) -> dict[str, str]:
    return {sheet.header[j] or f"column {j + 1}": why for j, why in sorted(roles.left_out.items())}


def _role_notes(
    sheet: Sheet,
    roles: Roles,
    declared: Iterable[int],
    are_inputs_inferred: bool,
    is_default_output: bool,
) -> Iterator[Finding]:
    """Say which roles were inferred, and point out text that may be meant as numbers."""
    if is_default_output:
        yield kinds.DEFAULT_OUTPUT(name=tuple(sheet.header[j] for j in roles.outputs))
    if are_inputs_inferred and roles.left_out:
        yield kinds.IGNORED_COLUMNS(columns=", ".join(_left_out(sheet, roles)))
    unchosen = roles.left_out if is_default_output or are_inputs_inferred else ()
    for j in sorted({*roles.inputs, *unchosen} - {*declared}):
        if cell := unread_number(sheet.header[j], sheet.columns[j]):
            yield kinds.UNREAD_NUMBERS(name=sheet.header[j], cell=cell)


def _column_notes(
    sheets: Sequence[Sheet], used: Sequence[str], done_by_sheet: Sequence[Array], rows: Array
) -> Iterator[Finding]:
    """Point out each sheet's durations and unknown statuses."""
    rows_by_sheet = np.split(rows, np.cumsum([len(sheet.rows) for sheet in sheets])[:-1])
    for sheet, done, names in zip(sheets, done_by_sheet, rows_by_sheet, strict=True):
        places = list(map(sheet.find, used))
        for j in filter(sheet.has_durations, places):
            yield kinds.IN_SECONDS(name=sheet.header[j])
        yield from status_notes(sheet, places, done, names)
