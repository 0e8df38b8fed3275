"""One file of runs as named columns of cells, before any has a role."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, row_names
from gp_planning._base.limits import LARGEST_TABLE_VALUE
from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import (
    UNCALCULATED,
    Row,
    Seconds,
    StoredNumber,
    is_comment,
    trimmed,
)
from gp_planning._cli.tables.files import read_cells
from gp_planning._cli.tables.header import descriptions, split_header
from gp_planning._cli.tables.non_runs import looks_like_a_run, summaries, with_labels
from gp_planning._cli.tables.numbers import decimal_mark, in_seconds, looks_numeric, parse_number
from gp_planning._cli.tables.rows import lined_up
from gp_planning._space.names import columns_named, find_column
from gp_planning._study.log_header import log_header

# A file of only a header has fewer bytes than this, even as a workbook.
_LARGEST_HEADER = 20_000
# R and pandas give these names to the columns of any matrix, so two tables share them by chance.
# Those of the second get an ending, as when R merges them.
_DEFAULT_NAME, SECOND = re.compile(r"|[VX]?\d+"), ".y"


@dataclass(frozen=True)
class ReadOptions:
    """The user's word on what a file may leave open. `failed` are outputs that mark a failure."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    failed: Sequence[str] = ()


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before any error that concerns it."""
    try:
        yield
    except PlanningError as error:
        raise PlanningError(f"{path}: {error}") from None


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` are the runs' numbers in the file, and `delimiter` is None for a workbook.

    `described` gives the longer name that a comment has for a column, and the last `n_joined`
    columns come from a table of outputs.
    """

    path: Path
    header: list[str]
    columns: list[list[str]]
    rows: list[int]
    delimiter: str | None
    is_named: bool
    described: dict[str, str]
    notes: tuple[Finding, ...]
    n_joined: int = 0

    def find(self, name: str) -> int:
        return find_column(name, self.header, self.described)

    def has(self, name: str) -> bool:
        return bool(columns_named(name, self.header, self.described))

    def has_durations(self, column: int) -> bool:
        return any(isinstance(cell, Seconds) for cell in self.columns[column])

    def _places(self, columns: Sequence[int]) -> Iterator[tuple[str, str]]:
        for i, row in enumerate(self.rows):
            for j in columns:
                yield f"row {row}, column {self.header[j]!r}", self.columns[j][i]

    def check_calculated(self, columns: Sequence[int]) -> None:
        for j in (j for j in columns if UNCALCULATED in self.columns[j]):
            raise PlanningError(
                f"row {self.rows[self.columns[j].index(UNCALCULATED)]}, column {self.header[j]!r} "
                "is a formula whose value was never saved. Open the workbook in a spreadsheet "
                "program and save it again, or paste the values in."
            )

    def mark(self, columns: Sequence[int]) -> str:
        """The decimal mark of these columns."""
        if not any("," in cell for j in columns for cell in self.columns[j]):
            return "."
        return decimal_mark(
            one for one in self._places(columns) if not isinstance(one[1], StoredNumber)
        )

    def numbers(self, column: int, mark: str, failed: Sequence[str] = ()) -> Array:
        """A column's values, with NaN for a cell that is missing or is one of `failed`."""
        words = {word.casefold() for word in failed}
        cells = [("" if cell.casefold() in words else cell) for cell in self.columns[column]]
        values: Sequence[float | None]
        try:
            if mark != "." or any("_" in cell for cell in cells):
                raise ValueError
            values = list(map(float, cells))
        except ValueError:
            values = [parse_number(c, "." if isinstance(c, StoredNumber) else mark) for c in cells]
        if None in values:
            place, cell = list(self._places([column]))[values.index(None)]
            raise PlanningError(
                f"{place}: {cell!r} is not a number. Write a plain number, or leave a failed run's "
                "output empty, or name its marker with --failed."
            )
        x = np.array(values, dtype=float)
        markers = [value for word in failed if (value := parse_number(word, ".")) is not None]
        x = np.where(np.isin(x, markers), np.nan, x)
        self._check_size(column, x)
        return x

    def _check_size(self, column: int, x: Array) -> None:
        sizes, name = np.where(np.isfinite(x), np.abs(x), 0.0), self.header[column]
        if sizes.max(initial=0) > LARGEST_TABLE_VALUE:
            row, cell = self.rows[sizes.argmax()], self.columns[column][sizes.argmax()]
            raise PlanningError(
                f"row {row}, column {name!r}: {cell} is too large to work with. If it marks a "
                f"failed run's output, pass --failed {cell}; or else use larger units."
            )
        if 0 < sizes.max(initial=0) < 1 / LARGEST_TABLE_VALUE:
            raise PlanningError(f"column {name!r} is too small to work with. Use smaller units.")


def _skipped(name: str, rows: list[Row], body: list[Row], width: int) -> Iterator[Finding]:
    """Accounts for every row that holds numbers as a run does, and is not in the `body`."""
    used = {number for number, _ in body}
    lost = [row for row in rows if row[0] not in used and looks_like_a_run(row[1], width)]
    first = min(used, default=0)
    # Programs write settings in the comments at the top, so only the nearest could be a run.
    top = [number for number, _ in rows if number < first][-1:]
    found = {
        "commented out": [
            n for n, cells in lost if is_comment(cells) and (n > first or [n] == top)
        ],
        "above the header": [n for n, cells in lost if not is_comment(cells)],
    }
    for reason, numbers in found.items():
        if numbers:
            yield kinds.SKIPPED_ROWS(
                len(numbers), name=name, rows=row_names(numbers), reason=reason
            )


def has_only_a_header(path: Path, options: ReadOptions) -> bool:
    """Whether it is like the table that `next` writes when no more runs are needed."""
    if not path.is_file() or path.stat().st_size > _LARGEST_HEADER:
        return False
    with about(path):
        rows = read_cells(path, options.encoding, options.sheet).rows
    return len(rows) == 1 and not any(map(looks_numeric, rows[0][1]))


def read_sheet(path: Path, wanted: Sequence[str], options: ReadOptions, letter: str = "x") -> Sheet:
    """`wanted` are names that help to find the header. Without one, columns get a `letter`."""
    with about(path):
        found, name = read_cells(path, options.encoding, options.sheet), path.name
        rows = with_labels(found.rows)
        header, body, is_named = split_header(rows, wanted, letter)
        notes = [] if is_named else [kinds.NO_HEADER(name=name, first=header[0], last=header[-1])]
        log = log_header(header)
        if log and body and not found.is_ended and not log.is_whole(body[-1][1]):
            rows, body, notes = rows[:-1], body[:-1], [kinds.TORN_LOG(name=name)]
        body = lined_up(header, body, is_grid=found.delimiter is None)
    notes += _skipped(name, rows, body, len(trimmed(header)))
    if not log and (extra := summaries(body)):
        which, why = row_names(body[i][0] for i in sorted(extra)), "a summary of the other rows"
        notes.append(kinds.SKIPPED_ROWS(len(extra), name=name, rows=which, reason=why))
        body = [row for i, row in enumerate(body) if i not in extra]
    return Sheet(
        path=path,
        header=header,
        columns=[in_seconds([cells[j] for _, cells in body]) for j in range(len(header))],
        rows=[number for number, _ in body],
        delimiter=found.delimiter,
        is_named=is_named,
        described=descriptions(rows, header),
        notes=tuple(notes),
        n_joined=found.n_outputs,
    )


def side_by_side(inputs: Sheet, outputs: Sheet) -> Sheet:
    """One sheet from a table of inputs and a table of their outputs."""
    if len(inputs.rows) != len(outputs.rows):
        raise PlanningError(
            f"{inputs.path} has {len(inputs.rows)} rows, and {outputs.path} has "
            f"{len(outputs.rows)}. Give each run a row in both, with NaN for a failed one."
        )
    if all(map(_DEFAULT_NAME.fullmatch, [*inputs.header, *outputs.header])):
        header = [name and name + SECOND * (name in inputs.header) for name in outputs.header]
        outputs = replace(outputs, header=header)
    new = [
        j
        for j, name in enumerate(outputs.header)
        if name not in inputs.header and any(outputs.columns[j])
    ]
    for j in (j for j, name in enumerate(outputs.header) if name and name in inputs.header):
        if outputs.columns[j] != inputs.columns[inputs.header.index(outputs.header[j])]:
            raise PlanningError(
                f"{inputs.path} and {outputs.path} differ in their column {outputs.header[j]!r}. "
                "Put the runs in the same order in both, or rename one column."
            )
    if not new:
        raise PlanningError(
            f"{outputs.path} has no column that {inputs.path} lacks. Check the files."
        )
    return replace(
        inputs,
        header=inputs.header + [outputs.header[j] for j in new],
        columns=inputs.columns + [outputs.columns[j] for j in new],
        notes=inputs.notes + outputs.notes,
        n_joined=len(new),
    )
