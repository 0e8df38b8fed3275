"""One file of runs as named columns of cells, before any has a role."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning.cli._cells import UNCALCULATED, StoredNumber, read_cells
from gp_planning.cli._header import descriptions, find_column, split_header
from gp_planning.cli._numbers import decimal_mark, parse
from gp_planning.cli._rows import lined_up
from gp_planning.study._log_format import is_whole, log_outputs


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
            values = [parse(c, "." if isinstance(c, StoredNumber) else mark) for c in cells]
        if None in values:
            place, cell = list(self._places([column]))[values.index(None)]
            raise PlanningError(
                f"{place}: {cell!r} is not a number. Write a plain number, or leave a failed run's "
                "output empty, or name its marker with --failed."
            )
        x = np.array(values, dtype=float)
        markers = [value for word in failed if (value := parse(word, ".")) is not None]
        return np.where(np.isin(x, markers), np.nan, x)


def read_sheet(path: Path, wanted: Sequence[str], options: ReadOptions, letter: str = "x") -> Sheet:
    """`wanted` are names that help to find the header. Without one, columns get a `letter`."""
    with about(path):
        rows, delimiter, is_ended = read_cells(path, options.encoding, options.sheet)
        header, body, is_named = split_header(rows, wanted, letter)
        notes = (
            [] if is_named else [kinds.NO_HEADER(name=path.name, first=header[0], last=header[-1])]
        )
        if log_outputs(header) and not is_ended and not is_whole(body[-1][1], len(header)):
            body, notes = body[:-1], [kinds.TORN_LOG(name=path.name)]
        body = lined_up(header, body, is_grid=delimiter is None)
    columns = [[cells[j] for _, cells in body] for j in range(len(header))]
    numbers, described = [number for number, _ in body], descriptions(rows, header)
    return Sheet(path, header, columns, numbers, delimiter, is_named, described, tuple(notes))


def side_by_side(inputs: Sheet, outputs: Sheet) -> Sheet:
    """One sheet from a table of inputs and a table of their outputs."""
    if len(inputs.rows) != len(outputs.rows):
        raise PlanningError(
            f"{inputs.path} has {len(inputs.rows)} rows, and {outputs.path} has "
            f"{len(outputs.rows)}. Give each run a row in both, with NaN for a failed one."
        )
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
