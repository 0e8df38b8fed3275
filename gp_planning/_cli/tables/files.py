"""Turns a file into rows of text cells, whatever its format."""

from dataclasses import dataclass
from pathlib import Path

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import decode
from gp_planning._base.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS
from gp_planning._cli.tables.cells import Row
from gp_planning._cli.tables.delimited import text_rows
from gp_planning._cli.tables.stepped import stepped_rows
from gp_planning._cli.tables.workbooks import workbook_rows

# The first bytes of a pickle, a NumPy array, an old Excel workbook, gzip and Parquet.
_BINARY_SIGNATURES = (b"\x80", b"\x93NUMPY", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")
# An xlsx workbook is a zip archive.
_ZIP_SIGNATURE = b"PK\3\4"


@dataclass(frozen=True, eq=False)
class FileRows:
    """The rows that are not empty. A workbook has no `delimiter`.

    `is_ended` says whether the last line is, and the last `n_outputs` columns are known as outputs.
    """

    rows: list[Row]
    delimiter: str | None = None
    is_ended: bool = True
    n_outputs: int = 0


def _contents(data: bytes, encoding: str | None, sheet: str | None) -> FileRows:
    if data.startswith(_ZIP_SIGNATURE):
        return FileRows(workbook_rows(data, sheet))
    text = decode(data, encoding)
    if stepped := stepped_rows(text):
        return FileRows(stepped[0], ",", n_outputs=stepped[1])
    return FileRows(*text_rows(text), text.endswith(("\n", "\r")))


def read_cells(path: Path, encoding: str | None, sheet: str | None) -> FileRows:
    with path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES + 1)
    if len(data) > MAX_TABLE_BYTES:
        raise PlanningError(
            f"it is past the limit of {MAX_TABLE_BYTES // 10**6} MB. Pass fewer rows."
        )
    if data.startswith(_BINARY_SIGNATURES):
        raise PlanningError(
            "it is a binary file, and those are never loaded. Save it as CSV or xlsx."
        )
    found = _contents(data, encoding, sheet)
    for number, _ in (row for row in found.rows if any(row[1][MAX_TABLE_COLUMNS:])):
        raise PlanningError(
            f"row {number} has over {MAX_TABLE_COLUMNS:,} cells. Give each run a row of its own."
        )
    return found
