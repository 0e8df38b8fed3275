"""One file of runs as named columns of cells, before any has a role."""

import argparse
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.files import GUESSED_ENCODINGS
from gp_planning._base.findings import Finding, row_names
from gp_planning._base.limits import LARGEST_TABLE_VALUE
from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import (
    UNCALCULATED,
    Row,
    Seconds,
    decimal_mark,
    has_number,
    in_seconds,
    is_comment,
    looks_numeric,
    parse_number,
    parse_numbers,
    trimmed,
    without_comment_mark,
)
from gp_planning._cli.tables.formats import read_rows
from gp_planning._cli.tables.layout import descriptions, lined_up, split_header, with_labels
from gp_planning._cli.tables.summaries import find_summaries
from gp_planning._space.names import columns_named, find_column
from gp_planning._study.log_format import is_a_log, log_header, own_column

# A file of only a header has fewer bytes than this, even as a workbook.
_LARGEST_HEADER = 20_000
# R and pandas give these names to the columns of any matrix, so two tables share them by chance.
_DEFAULT_NAME = re.compile(r"|[VX]?\d+")
# Those of the second table then get this ending, as when R merges them.
_SECOND_TABLE = ".y"


@dataclass(frozen=True)
class ReadOptions:
    """The user's word on what a file may leave open. `failed` are outputs that mark a failure."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    failed: Sequence[str] = ()

    @classmethod
    def from_flags(cls, args: argparse.Namespace, failed: Sequence[str] = ()) -> "ReadOptions":
        """Read a command's flags, if it has them."""
        encoding, decimal, sheet = map(vars(args).get, ("encoding", "decimal", "sheet"))
        return cls(encoding, {"point": ".", "comma": ","}.get(decimal or ""), sheet, failed)


@contextmanager
def errors_of(path: Path) -> Iterator[None]:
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
        return Seconds in map(type, self.columns[column])

    def log_column(self, name: str) -> int | None:
        """Find one of a log's own columns, wherever it stands. Any other table has none."""
        return own_column(self.header, name) if is_a_log(self.header) else None

    def joined_name(self, name: str) -> str:
        """Return what `side_by_side` calls a column of the table of outputs."""
        return name + _SECOND_TABLE if name + _SECOND_TABLE in self.header else name

    def locate(self, run: int, column: int) -> str:
        """Say where a cell is in the file, for an error."""
        return f"row {self.rows[run]}, column {self.header[column]!r}"

    def check_calculated(self, columns: Sequence[int]) -> None:
        for j in columns:
            if UNCALCULATED in self.columns[j]:
                raise PlanningError(
                    f"{self.locate(self.columns[j].index(UNCALCULATED), j)} is a formula whose "
                    "value was never saved. Open the workbook in a spreadsheet program and save "
                    "it again, or paste the values in."
                )

    def decimal_mark(self, columns: Sequence[int]) -> str:
        if not any("," in "".join(self.columns[j]) for j in columns):
            return "."
        cells = list(chain.from_iterable(zip(*(self.columns[j] for j in columns), strict=True)))

        def describe(index: int) -> str:
            run, k = divmod(index, len(columns))
            return f"{self.locate(run, columns[k])} has {cells[index]!r}"

        return decimal_mark(cells, describe)

    def numbers(self, column: int, mark: str, failed: Sequence[str] = ()) -> Array:
        """Read a column's values, with NaN for a cell that is missing or is one of `failed`."""
        cells = self.columns[column]
        if words := {word.casefold() for word in failed}:
            cells = ["" if cell.casefold() in words else cell for cell in cells]
        values = parse_numbers(cells, mark)
        if None in values:
            run = values.index(None)
            raise PlanningError(
                f"{self.locate(run, column)}: {cells[run]!r} is not a number. Write a plain "
                "number, or leave a failed run's output empty, or name its marker with --failed."
            )
        x = np.array(values, dtype=float)
        markers = [value for word in failed if (value := parse_number(word, ".")) is not None]
        x[np.isin(x, markers)] = np.nan
        self._check_magnitude(column, x)
        return x

    def _check_magnitude(self, column: int, x: Array) -> None:
        sizes = np.where(np.isfinite(x), np.abs(x), 0.0)
        if sizes.max(initial=0) > LARGEST_TABLE_VALUE:
            run = int(sizes.argmax())
            cell = self.columns[column][run]
            raise PlanningError(
                f"{self.locate(run, column)}: {cell} is too large to work with. If it marks a "
                f"failed run's output, pass --failed {cell}; or else use larger units."
            )
        if 0 < sizes.max(initial=0) < 1 / LARGEST_TABLE_VALUE:
            raise PlanningError(
                f"column {self.header[column]!r} is too small to work with. Use smaller units."
            )


def read_sheet(path: Path, wanted: Sequence[str], options: ReadOptions, letter: str = "x") -> Sheet:
    """Read a file. `wanted` are names that help to find the header, and `letter` is for none."""
    notes = []
    with errors_of(path):
        file = read_rows(path, options.encoding, options.sheet)
        if options.encoding is None and file.encoding in GUESSED_ENCODINGS:
            notes.append(kinds.ASSUMED_ENCODING(name=path.name))
        rows = with_labels(file.rows)
        header, body, is_named = split_header(rows, wanted, letter)
        if not is_named:
            notes.append(kinds.NO_HEADER(name=path.name, first=header[0], last=header[-1]))
        log = log_header(header)
        if log and body and not file.is_ended and not log.is_whole(body[-1][1]):
            rows, body = rows[:-1], body[:-1]
            notes.append(kinds.TORN_LOG(name=path.name))
        body = lined_up(header, body, is_grid=file.delimiter is None)
    skipped = _passed_over(rows, body, len(trimmed(header)))
    columns = _transposed(body, len(header))
    if not log and (summaries := find_summaries(body, columns)):
        skipped["a summary of the other rows"] = [body[i][0] for i in sorted(summaries)]
        body = [row for i, row in enumerate(body) if i not in summaries]
        columns = _transposed(body, len(header))
    notes += [
        kinds.SKIPPED_ROWS(len(numbers), name=path.name, rows=row_names(numbers), reason=reason)
        for reason, numbers in skipped.items()
        if numbers
    ]
    return Sheet(
        path=path,
        header=header,
        columns=list(map(in_seconds, columns)),
        rows=[number for number, _ in body],
        delimiter=file.delimiter,
        is_named=is_named,
        described=descriptions(rows, header),
        notes=tuple(notes),
        n_joined=file.n_outputs,
    )


def _transposed(rows: list[Row], width: int) -> list[list[str]]:
    cells = list(chain.from_iterable(cells for _, cells in rows))
    return [cells[j::width] for j in range(width)]


def _passed_over(rows: list[Row], body: list[Row], width: int) -> dict[str, list[int]]:
    """List by reason the rows that hold numbers as a run does, and are not in the `body`."""

    def looks_like_a_run(cells: list[str]) -> bool:
        n_numbers = sum(looks_numeric(without_comment_mark(cell)) for cell in cells)
        return n_numbers >= min(2, width) and abs(len(trimmed(cells)) - width) <= 1

    used = {number for number, _ in body}
    lost = [(n, cells) for n, cells in rows if n not in used and looks_like_a_run(cells)]
    # Programs write settings in the comments at the top, so only the nearest could be a run.
    first = min(used, default=0)
    nearest = max((n for n, _ in rows if n < first), default=0)
    return {
        "commented out": [n for n, cells in lost if is_comment(cells) and n >= nearest],
        "above the header": [n for n, cells in lost if not is_comment(cells)],
    }


def has_only_a_header(path: Path, options: ReadOptions) -> bool:
    """Tell whether it is like the table that `next` writes when no more runs are needed."""
    if not path.is_file() or path.stat().st_size > _LARGEST_HEADER:
        return False
    with errors_of(path):
        rows = read_rows(path, options.encoding, options.sheet).rows
    return len(rows) == 1 and not has_number(rows[0][1])


def side_by_side(inputs: Sheet, outputs: Sheet) -> Sheet:
    """Join a table of inputs and a table of their outputs, row for row."""
    if len(inputs.rows) != len(outputs.rows):
        raise PlanningError(
            f"{inputs.path} has {len(inputs.rows)} rows, and {outputs.path} has "
            f"{len(outputs.rows)}. Give each run a row in both, with NaN for a failed one."
        )
    are_default = all(map(_DEFAULT_NAME.fullmatch, [*inputs.header, *outputs.header]))
    header, columns = list(inputs.header), list(inputs.columns)
    for name, cells in zip(outputs.header, outputs.columns, strict=True):
        if are_default and name and name in inputs.header:
            name += _SECOND_TABLE
        if name not in inputs.header:
            if any(cells):
                header.append(name)
                columns.append(cells)
        elif name and cells != inputs.columns[inputs.header.index(name)]:
            raise PlanningError(
                f"{inputs.path} and {outputs.path} differ in their column {name!r}. "
                "Put the runs in the same order in both, or rename one column."
            )
    if header == inputs.header:
        raise PlanningError(
            f"{outputs.path} has no column that {inputs.path} lacks. Check the files."
        )
    return replace(
        inputs,
        header=header,
        columns=columns,
        notes=inputs.notes + outputs.notes,
        n_joined=len(header) - len(inputs.header),
    )
