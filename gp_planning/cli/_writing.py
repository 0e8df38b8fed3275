"""Writes results without harming a file or a spreadsheet."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array


def check_destination(path: Path | None, force: bool, sources: Iterable[Path | None]) -> None:
    """Refuse before the work is done, not after."""
    if path is None:
        return
    if path.exists() and any(s is not None and s.exists() and path.samefile(s) for s in sources):
        raise PlanningError(f"{path} holds your runs, and is never overwritten. Name another file.")
    if path.is_dir() or not path.parent.is_dir():
        raise PlanningError(f"{path} cannot be written. Name a file in a folder that exists.")
    if os.path.lexists(path) and not force:
        raise PlanningError(f"{path} exists. Name another file, or pass --force to overwrite it.")


def save(path: Path, data: bytes, force: bool) -> None:
    with path.open("wb" if force else "xb") as file:
        file.write(data)


def as_csv(names: Sequence[str], X: Array) -> str:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    # A spreadsheet that splits at semicolons must not find a formula after one either.
    risky = any(";" in name for name in names)
    header = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL) if risky else writer
    header.writerow("'" + name if name.startswith(tuple("=+-@")) else name for name in names)
    writer.writerows(X.tolist())
    return buffer.getvalue()


def table_bytes(path: Path, names: Sequence[str], X: Array) -> bytes:
    """A workbook if the name ends in .xlsx, else CSV."""
    if path.suffix.lower() != ".xlsx":
        text = as_csv(names, X)
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    page = book.worksheets[0]
    for row in [list(names), *X.tolist()]:
        page.append(row)
    for cell in page[1]:
        cell.data_type = "s"
    book.save(buffer)
    return buffer.getvalue()
