"""Reads the inputs, the outputs and the failed runs from one or more tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, listed
from gp_planning._base.types import Array
from gp_planning.cli._behaviour import Columns
from gp_planning.cli._header import clean_name, name_key
from gp_planning.cli._markers import failure_markers
from gp_planning.cli._names import is_status, is_success_flag, says_failed
from gp_planning.cli._numbers import is_missing
from gp_planning.cli._roles import Roles, assign_roles, is_numeric
from gp_planning.cli._sheet import ReadOptions, Sheet, about, read_sheet, side_by_side
from gp_planning.space._categorical import Categorical
from gp_planning.space._types import InputType
from gp_planning.study._log_format import log_outputs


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
    for name, cells in zip(sheet.header, sheet.columns, strict=True):
        if (is_status(name) or is_success_flag(name)) and name not in (*types, *outputs):
            Y[[says_failed(name, cell) for cell in cells]] = np.nan
    return X, Y, mark


def _screened(columns: Columns, roles: Roles, first: Sheet) -> list[int]:
    """The candidate inputs that their values bear out. `roles` records why the others went."""
    places = list(columns.places)
    is_complete = np.asarray(np.isfinite(columns.X).all(axis=0))
    kept = [j for j, place in enumerate(places) if place not in roles.doubted and is_complete[j]]
    kept += [
        j
        for j, place in enumerate(places)
        if place in roles.doubted and is_complete[j] and (not kept or columns.matters(j, kept))
    ]
    gone = {
        j: roles.doubted[p] for j, p in enumerate(places) if p in roles.doubted and j not in kept
    }
    known = replace(columns, X=np.where(is_complete, columns.X, 0.0))
    alike = [j for j, place in enumerate(places) if place in roles.numbered_alike]
    while doubt := known.likely_output(
        kept, [j for j in kept if places[j] not in roles.named], alike
    ):
        if not doubt.is_clear:
            names = " or ".join(repr(first.header[places[j]]) for j in doubt.columns)
            raise PlanningError(
                f"{first.path}: {names} may be an output, since {doubt.reason}. Taken as an input, "
                "it would give the answer away. List the inputs with --inputs."
            )
        kept.remove(doubt.columns[0])
        gone[doubt.columns[0]] = f"it may be an output: {doubt.reason}"
    roles.left_out |= {places[j]: reason for j, reason in gone.items()}
    return [j for j in range(len(places)) if j not in gone]


def _check_default_output(first: Sheet, columns: Columns, kept: list[int], failed: Array) -> None:
    """The last column is no output if it looks like a design, or if failed runs lack another."""
    place = columns.output_places[-1]
    is_full = not any(map(is_missing, first.columns[place]))
    lacks_another = is_full and len(failed) and np.isnan(failed[:, kept]).all(axis=0).any()
    if lacks_another or (np.isfinite(columns.X).all() and columns.output_looks_designed(kept)):
        raise PlanningError(
            f"{first.path}: the last column of numbers, {first.header[place]!r}, would be taken as "
            "the output, but it looks like an input. Name the output with --output."
        )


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


def _notes(outputs: Sequence[str], Y: Array, done: Array, rows: Array) -> list[Finding]:
    notes = []
    if not done.all():
        left_out = np.flatnonzero(~done)
        noun = "run" if len(left_out) == 1 else "runs"
        notes.append(kinds.FAILED_ROWS(len(left_out), runs=left_out, n_rows=len(done), noun=noun))
    for name, y in zip(outputs, Y[done].T, strict=True):
        for value, marked in failure_markers(y):
            where = tuple(rows[done][marked].tolist())
            notes.append(kinds.FAILURE_MARKER(value, runs=marked, name=name, rows=where))
    return notes


def read_table(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    options: ReadOptions,
    ranges: Mapping[str, InputType] | None = None,
    outputs_from: Sequence[Path] = (),
) -> RunTable:
    """With no `inputs` they are found. With no `outputs` it is the last column, or none if None."""
    if len(outputs_from) not in (0, len(paths)):
        raise PlanningError(
            "--outputs-from must be given once for each table of runs, in their order."
        )
    sheets = [read_sheet(path, [*inputs, *(outputs or ())], options) for path in paths]
    for i, path in enumerate(outputs_from):
        sheets[i] = side_by_side(sheets[i], read_sheet(path, outputs or (), options, "y"))
    first, ranges = sheets[0], ranges or {}
    sheets = [_like(first, sheet, ()) if sheet is not first else sheet for sheet in sheets]
    with about(first.path):
        roles = assign_roles(first, inputs, outputs, list(ranges))
        declared = {first.find(name): one for name, one in ranges.items()}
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
    is_default = outputs is not None and not outputs and not first.n_joined
    if not inputs and names and done.any() and not log_outputs(first.header):
        levels = [one if one and one.is_nominal else None for one in types.values()]
        columns = Columns(X[done], levels, Y[done], roles.inputs, roles.outputs)
        kept = _screened(columns, roles, first)
        if is_default:
            _check_default_output(first, columns, kept, X[~done])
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
    rows = _row_names(sheets)
    return RunTable(
        inputs=chosen,
        outputs=tuple(names),
        types=tuple(types[name] for name in chosen),
        X=X[done],
        Y=Y[done],
        rows=tuple(rows[done].tolist()),
        failed=X[~done & np.isfinite(X).all(axis=1)],
        left_out=left_out,
        notes=(
            *notes,
            *(note for sheet in sheets for note in sheet.notes),
            *_notes(names, Y, done, rows),
        ),
        sheets=tuple(sheets),
        mark=parts[0][2],
    )


def read_like(table: RunTable, path: Path, options: ReadOptions, with_outputs: bool) -> RunTable:
    """Another table of the same inputs, such as a holdout or some points."""
    outputs = table.outputs if with_outputs else ()
    sheet = _like(
        table.sheets[0], read_sheet(path, [*table.inputs, *outputs], options), table.inputs
    )
    X, Y, _ = _values(sheet, dict(zip(table.inputs, table.types, strict=True)), outputs, options)
    done, rows = np.asarray(np.isfinite(Y).all(axis=1)), _row_names([sheet])
    _check_complete([sheet], X, done, table.inputs, "")
    notes = (*sheet.notes, *_notes(outputs, Y, done, rows))
    return replace(
        table, X=X[done], Y=Y[done], rows=tuple(rows[done].tolist()), notes=notes, sheets=(sheet,)
    )
