"""Reads the inputs, the outputs and the failed runs from one or more tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, listed
from gp_planning._base.types import Array
from gp_planning._cli.tables.behaviour import Behaviour
from gp_planning._cli.tables.evidence import sort_unfinished
from gp_planning._cli.tables.failures import (
    column_notes,
    run_notes,
    seconds_per_run,
    without_failures,
)
from gp_planning._cli.tables.header import clean_name, curve_columns
from gp_planning._cli.tables.roles import assign_roles, is_numeric, unread_number
from gp_planning._cli.tables.screening import check_default_output, check_size, screened
from gp_planning._cli.tables.sheet import (
    SECOND,
    ReadOptions,
    Sheet,
    about,
    has_only_a_header,
    read_sheet,
    side_by_side,
)
from gp_planning._space.categorical import Categorical
from gp_planning._space.names import name_key
from gp_planning._space.types import InputType
from gp_planning._study.log_header import log_header

# So many of a curve's values show which columns it depends on.
_JUDGED_OUTPUTS = 4


@dataclass(frozen=True, eq=False)
class RunTable:
    """The finished runs, and the inputs of those that failed.

    Attributes
    ----------
    types
        What was declared of each input, or its levels if it is text.
    rows
        What to call each finished run: its row in its file.
    left_out
        The other columns' names, each with the reason.
    sheets, mark
        The tables as they were read, and the first one's decimal mark.
    partial
        The inputs, outputs and rows of any failed runs that gave some of the outputs.
    is_telling, is_cut_short
        Which of the failed runs say something of where the simulator fails, and which timed out
        or were ended from outside.
    is_curve
        Whether the outputs are the values of one curve.
    seconds
        What a finished run takes on average, with its share of the failed ones, if a log says.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    types: tuple[InputType | None, ...]
    X: Array
    Y: Array
    rows: tuple[str, ...]
    failed: Array
    left_out: dict[str, str]
    notes: tuple[Finding, ...]
    sheets: tuple[Sheet, ...]
    mark: str
    partial: tuple[Array, Array, tuple[str, ...]] | None = None
    seconds: float | None = None
    is_telling: Array | slice = field(default_factory=lambda: slice(0))
    is_cut_short: Array | slice = field(default_factory=lambda: slice(0))
    is_curve: bool = False

    @property
    def telling(self) -> Array:
        """The failed points, without those that say nothing of where the simulator fails."""
        return self.failed[self.is_telling]

    @property
    def usable(self) -> tuple[Array, Array]:
        """The finished runs, and then the partial ones, with NaN for what those lack."""
        X, Y, _ = self.partial or (self.X[:0], self.Y[:0], ())
        return np.vstack([self.X, X]), np.vstack([self.Y, Y])

    def rows_of(self, output: str | None) -> tuple[str, ...]:
        """What to call the runs that the model of an output has."""
        if self.partial is None or output not in self.outputs:
            return self.rows
        _, Y, rows = self.partial
        return (*self.rows, *compress(rows, np.isfinite(Y[:, self.outputs.index(output)])))


def _like(first: Sheet, sheet: Sheet, inputs: Sequence[str]) -> Sheet:
    """A further table without a header takes the first one's, or that of its inputs."""
    for header in [] if sheet.is_named else [first.header, list(inputs)]:
        if len(header) == len(sheet.header):
            return replace(sheet, header=header, notes=())
    return sheet


def _levels(name: str, cells: Sequence[str], own: InputType | None) -> InputType | None:
    if own is not None or is_numeric(cells) or not any(cells):
        return own
    spellings: dict[str, str] = {}
    for level in dict.fromkeys(filter(None, map(clean_name, cells))):
        if (other := spellings.setdefault(name_key(level).rstrip("."), level)) != level:
            raise PlanningError(
                f"column {name!r} has both {other!r} and {level!r}. Spell a level one way, or list "
                "the levels in --bounds if they do differ."
            )
    return Categorical(spellings.values())


def _input(sheet: Sheet, column: int, one: InputType | None, mark: str) -> Array:
    """NaN stands for a missing cell."""
    if not isinstance(one, Categorical):
        return sheet.numbers(column, mark)
    if any(isinstance(level, bool) for level in one.known) and not one.has_text:
        truths = [{"true": "1", "false": "0"}.get(c.lower(), c) for c in sheet.columns[column]]
        sheet = replace(sheet, columns=[*sheet.columns[:column], truths])
    cells: Any = (
        list(map(clean_name, sheet.columns[column]))
        if one.has_text
        else sheet.numbers(column, mark).tolist()
    )
    x = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if cell == "" or cell != cell:
            continue
        if cell not in one.known:
            raise PlanningError(
                f"row {sheet.rows[i]}, column {sheet.header[column]!r}: {cell!r} is not one of the "
                f"levels {listed(map(str, one.known))}. Mend it, or list every level in --bounds."
            )
        x[i] = one.known.index(cell) if one.has_text else cell
    return x


def _values(
    sheet: Sheet,
    types: Mapping[str, InputType | None],
    outputs: Sequence[str],
    options: ReadOptions,
) -> tuple[Array, Array, str]:
    """The inputs, the outputs with NaN for a failed run, and the decimal mark."""
    with about(sheet.path):
        ins, outs = list(map(sheet.find, types)), list(map(sheet.find, outputs))
        sheet = without_failures(sheet, ins, outs, options.failed)
        sheet.check_calculated(ins + outs)
        numeric = [
            j for j, one in zip(ins, types.values(), strict=True) if not (one and one.has_text)
        ]
        mark = options.decimal or sheet.mark(numeric + outs)
        X = np.column_stack(
            [_input(sheet, j, one, mark) for j, one in zip(ins, types.values(), strict=True)]
        )
        Y = np.reshape(
            [sheet.numbers(j, mark, options.failed) for j in outs], (len(outs), len(X))
        ).T
    return X, Y, mark


def _unread_numbers(sheet: Sheet, columns: Iterable[int]) -> Iterator[Finding]:
    for j in sorted(columns):
        if cell := unread_number(sheet.header[j], sheet.columns[j]):
            yield kinds.UNREAD_NUMBERS(name=sheet.header[j], cell=cell)


def _row_names(sheets: Sequence[Sheet]) -> Array:
    where = [f" of {sheet.path.name}" * (len(sheets) > 1) for sheet in sheets]
    return np.array([f"{row}{of}" for s, of in zip(sheets, where, strict=True) for row in s.rows])


def _check_complete(
    sheets: Sequence[Sheet], X: Array, done: Array, names: Sequence[str], hint: str
) -> None:
    places = [(sheet.path, row) for sheet in sheets for row in sheet.rows]
    for i, j in np.argwhere(~np.isfinite(X) & done[:, None])[:1]:
        raise PlanningError(
            f"{places[i][0]}: row {places[i][1]}, column {names[j]!r}: the input is missing. Fill "
            f"it in, remove the row, or list the inputs with --inputs.{hint}"
        )


def read_table(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    options: ReadOptions,
    ranges: Mapping[str, InputType] | None = None,
    outputs_from: Sequence[Path] = (),
    curve: Sequence[str] = (),
) -> RunTable:
    """With no `inputs` they are found. With no `outputs` it is the last column, or none if None."""
    if len(outputs_from) not in (0, len(paths)):
        raise PlanningError(
            "--outputs-from must be given once for each table of runs, in their order."
        )
    if not outputs_from:
        paths = [paths[0], *(path for path in paths[1:] if not has_only_a_header(path, options))]
    sheets = [read_sheet(path, [*inputs, *(outputs or ())], options) for path in paths]
    for i, path in enumerate(outputs_from):
        sheets[i] = side_by_side(sheets[i], read_sheet(path, outputs or (), options, "y"))
    first, ranges = sheets[0], ranges or {}
    sheets = [_like(first, sheet, ()) if sheet is not first else sheet for sheet in sheets]
    if outputs and outputs_from:
        outputs = [name + SECOND * (name + SECOND in first.header) for name in outputs]
    with about(first.path):
        outputs = curve_columns(curve, first.header) if curve else outputs
        roles = assign_roles(first, inputs, outputs, list(ranges))
        declared = {first.find(name): one for name, one in ranges.items()}
    check_size(first, roles)
    if strays := [first.header[j] for j in declared if j not in roles.inputs]:
        raise PlanningError(
            f"--bounds names {strays[0]!r}, which is no input. Check --inputs and --output."
        )
    names, types = [first.header[j] for j in roles.outputs], {}
    for j in roles.inputs:
        cells = []
        for sheet in sheets:
            with about(sheet.path):
                cells += sheet.columns[j if sheet is first else sheet.find(first.header[j])]
        types[first.header[j]] = _levels(first.header[j], cells, declared.get(j))
    parts = [_values(sheet, types, names, options) for sheet in sheets]
    X, Y = (np.vstack([part[side] for part in parts]) for side in (0, 1))
    done, kept = np.asarray(np.isfinite(Y).all(axis=1)), list(range(len(types)))
    log = log_header(first.header)
    is_default = outputs is not None and not outputs and not first.n_joined
    is_default = is_default and not (log and log.named_outputs)
    if not inputs and names and done.any() and not log:
        levels = [one if one and one.is_nominal else None for one in types.values()]
        some = Y[done][:, :: -(-len(names) // _JUDGED_OUTPUTS) if curve else 1]
        columns = Behaviour(X[done], levels, some, roles.inputs, roles.outputs)
        kept = screened(columns, roles, first)
        if is_default:
            check_default_output(first, columns, kept, X[~done])
    if not kept:
        raise PlanningError(
            f"{first.path}: no column looks like an input. List them with --inputs."
        )
    X, chosen = X[:, kept], tuple(list(types)[j] for j in kept)
    hint = (
        f" {names[-1]!r} was taken as the output; name another with --output." if is_default else ""
    )
    _check_complete(sheets, X, done, chosen, hint)
    left_out = {
        first.header[j] or f"column {j + 1}": why for j, why in sorted(roles.left_out.items())
    }
    notes = [kinds.DEFAULT_OUTPUT(name=tuple(names))] if is_default else []
    if left_out and not inputs:
        notes.append(kinds.IGNORED_COLUMNS(columns=", ".join(left_out)))
    unchosen = roles.left_out if is_default or not inputs else ()
    notes += _unread_numbers(first, {*roles.inputs, *unchosen} - {*declared})
    rows, Y = _row_names(sheets), np.where(np.isfinite(Y), Y, np.nan)
    is_partial = ~done & np.isfinite(Y).any(axis=1) & np.isfinite(X).all(axis=1) & (not curve)
    partial = X[is_partial], Y[is_partial], tuple(rows[is_partial].tolist())
    is_failed = ~done & np.isfinite(X).all(axis=1)
    is_telling, is_cut_short = sort_unfinished(sheets, names, done, options.failed)
    return RunTable(
        inputs=chosen,
        outputs=tuple(names),
        types=tuple(types[name] for name in chosen),
        X=X[done],
        Y=Y[done],
        rows=tuple(rows[done].tolist()),
        failed=X[is_failed],
        left_out=left_out,
        notes=(
            *notes,
            *(note for sheet in sheets for note in sheet.notes),
            *run_notes(names, Y, done, rows, bool(curve), is_partial),
            *column_notes(sheets, [*chosen, *names], done, rows),
        ),
        sheets=tuple(sheets),
        mark=parts[0][2],
        partial=partial if is_partial.any() else None,
        is_telling=is_telling[is_failed],
        is_cut_short=is_cut_short[is_failed],
        is_curve=bool(curve),
        seconds=seconds_per_run(sheets, done),
    )


def read_like(table: RunTable, path: Path, options: ReadOptions, with_outputs: bool) -> RunTable:
    """Another table of the same inputs, such as a holdout or some points.

    It may leave out an input that has one value in all of the runs.
    """
    outputs = table.outputs if with_outputs else ()
    sheet = _like(
        table.sheets[0], read_sheet(path, [*table.inputs, *outputs], options), table.inputs
    )
    is_read = (np.ptp(table.X, axis=0) > 0) | [sheet.has(name) for name in table.inputs]
    types = dict(compress(zip(table.inputs, table.types, strict=True), is_read))
    read, Y, _ = _values(sheet, types, outputs, options)
    X = np.tile(table.X[0], (len(read), 1))
    X[:, is_read] = read
    done, rows = np.asarray(np.isfinite(Y).all(axis=1)), _row_names([sheet])
    _check_complete([sheet], X, done, table.inputs, "")
    notes = (*sheet.notes, *run_notes(outputs, Y, done, rows, table.is_curve))
    return replace(
        table, X=X[done], Y=Y[done], rows=tuple(rows[done].tolist()), notes=notes, sheets=(sheet,)
    )
