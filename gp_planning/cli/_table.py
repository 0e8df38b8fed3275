"""Finds the inputs, the outputs and the failed runs in a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning.cli._cells import read_rows
from gp_planning.cli._header import as_columns, find_column, name_key, split_header
from gp_planning.cli._numbers import decimal_mark, is_missing, looks_numeric, parse

_ID_NAME = re.compile(
    r"|#|unnamed.*|(run|row|case|sample|sim|simulation|trial|job|exp|experiment|design|point|obs)?"
    r"[\W_]*(id|idx|index|no|nr|num|number|name|label)?\.?"
)
_NOTE_NAME = re.compile(r"(status|notes?|comments?|remarks?|date|timestamp)")
# Enough cells to tell what a column holds, however long it is.
_JUDGED_CELLS = 500


@dataclass(frozen=True)
class ReadOptions:
    """The user's word on what a file may leave open."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class RunTable:
    """The finished runs, their row numbers in the file, and the inputs of those that failed."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    X: Array
    Y: Array
    rows: tuple[int, ...]
    failed: Array
    notes: tuple[Finding, ...]


def _is_counter(cells: list[str]) -> bool:
    return cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]


def _default_inputs(
    header: list[str], columns: list[list[str]], outputs: list[int]
) -> tuple[list[int], list[str]]:
    """Every other column of numbers that is no row index or run id, and the names left out."""
    inputs, ignored = [], []
    others = [j for j in range(len(header)) if j not in outputs and any(columns[j])]
    for j in others:
        name, cells = name_key(header[j]), columns[j]
        filled = [cell for cell in cells[:_JUDGED_CELLS] if not is_missing(cell)]
        numeric = 2 * sum(map(looks_numeric, filled)) > len(filled)
        whole = all(re.fullmatch(r"\d+(\.0+(e\+\d+)?)?", cell) for cell in filled)
        is_id = whole and (_ID_NAME.fullmatch(name) or (len(others) > 1 and _is_counter(cells)))
        if numeric and not is_id:
            inputs.append(j)
        elif numeric or len(set(filled)) in (0, 1, len(filled)) or _NOTE_NAME.fullmatch(name):
            ignored.append(header[j] or f"column {j + 1}")
        else:
            raise PlanningError(
                f"column {header[j]!r} holds text such as {filled[0]!r}, which may be a setting of "
                "the simulator. Code it as numbers, or list the inputs with --inputs."
            )
    return inputs, ignored


def _values(names: list[str], columns: list[list[str]], rows: list[int], mark: str | None) -> Array:
    if mark != "," and not any("_" in cell for column in columns for cell in column):
        try:
            return np.array(columns, dtype=float).T
        except ValueError:
            pass
    places = [
        (f"row {row}, column {name!r}", cell)
        for row, cells in zip(rows, zip(*columns, strict=True), strict=True)
        for name, cell in zip(names, cells, strict=True)
    ]
    mark = mark or decimal_mark(places)
    values = [parse(cell, mark) for _, cell in places]
    if None in values:
        place, cell = places[values.index(None)]
        raise PlanningError(
            f"{place}: {cell!r} is not a number. Write a plain number, or leave a failed run's "
            "output empty."
        )
    return np.array(values).reshape(len(rows), -1)


def _read(
    path: Path, inputs: Sequence[str], outputs: Sequence[str] | None, options: ReadOptions
) -> RunTable:
    header, body = split_header(
        read_rows(path, options.encoding, options.sheet), [*inputs, *(outputs or ())]
    )
    columns, rows, notes = as_columns(header, body), [number for number, _ in body], []
    last = max(j for j, name in enumerate(header) if name)
    outs = [] if outputs is None else [find_column(name, header) for name in outputs] or [last]
    if outputs is not None and not outputs:
        notes.append(kinds.DEFAULT_OUTPUT(name=header[last]))
    ins = [find_column(name, header) for name in inputs]
    ignored: list[str] = []
    if not inputs:
        ins, ignored = _default_inputs(header, columns, outs)
    if ignored:
        notes.append(kinds.IGNORED_COLUMNS(columns=", ".join(ignored)))
    names = [header[j] for j in ins + outs]
    if not ins or len(set(names)) < len(names) or "" in names:
        raise PlanningError(
            f"the inputs {names[: len(ins)]} and outputs {names[len(ins) :]} must be columns with "
            "distinct names, at least one an input. Mend the header, or choose with --inputs."
        )
    values = _values(names, [columns[j] for j in ins + outs], rows, options.decimal)
    X, Y = values[:, : len(ins)], values[:, len(ins) :]
    done, known = np.asarray(np.isfinite(Y).all(axis=1)), np.isfinite(X)
    for i, j in np.argwhere(~known & done[:, None])[:1]:
        raise PlanningError(
            f"row {rows[i]}, column {names[j]!r}: the input is missing. Fill it in, or "
            "remove the row."
        )
    if not done.all():
        left_out = np.flatnonzero(~done)
        noun = "run" if len(left_out) == 1 else "runs"
        notes.append(kinds.FAILED_ROWS(len(left_out), runs=left_out, n_rows=len(done), noun=noun))
    failed = X[~done & known.all(axis=1)]
    inputs, outputs = tuple(names[: len(ins)]), tuple(names[len(ins) :])
    finished = tuple(np.array(rows)[done].tolist())
    return RunTable(inputs, outputs, X[done], Y[done], finished, failed, tuple(notes))


def read_table(
    path: Path, inputs: Sequence[str], outputs: Sequence[str] | None, options: ReadOptions
) -> RunTable:
    """With no `inputs` they are found; with no `outputs` it is the last column, or none if None."""
    try:
        return _read(path, inputs, outputs, options)
    except PlanningError as error:
        raise PlanningError(f"{path}: {error}") from None
