"""Finds a table's header among its titles, comments and units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from gp_planning._base.errors import PlanningError
from gp_planning.cli._cells import Row, is_comment, uncommented
from gp_planning.cli._numbers import is_missing, looks_numeric

# Titles and units lie at the top, so the table's width is judged on this many rows at the bottom.
_JUDGED_ROWS = 200


def name_key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_column(name: str, header: Sequence[str]) -> int:
    """A column by its exact name, or else in any letter case."""
    found = [i for i, own in enumerate(header) if own == name]
    found = found or [i for i, own in enumerate(header) if name_key(own) == name_key(name)]
    if len(found) != 1:
        problem = "is named twice" if found else "is not there"
        raise PlanningError(f"column {name!r} {problem}. Pick from: {', '.join(header)}.")
    return found[0]


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    count = sum(map(looks_numeric, filled))
    return not is_comment(cells) and count > 0 and 2 * count >= len(filled)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def split_header(rows: list[Row], wanted: Sequence[str]) -> tuple[list[str], list[Row]]:
    """The names, and the rows of data below them."""
    widths = Counter(len(_trimmed(cells)) for _, cells in rows[-_JUDGED_ROWS:] if _is_data(cells))
    if not widths:
        raise PlanningError("it has no rows of numbers. Pass a table with a row per run.")
    width = widths.most_common(1)[0][0]
    start = next(
        i
        for i, (_, c) in enumerate(rows)
        if _is_data(c)
        and len(_trimmed(c)) >= width - 1
        and sum(map(bool, c)) > 1
        or i == len(rows) - 1
    )
    headers = []
    for i, (_, cells) in enumerate(rows[:start]):
        cells = _trimmed(cells)
        readings = [uncommented(cells), cells] if is_comment(cells) else [cells]
        # R writes no name above its row names.
        readings += [["", *cells]] * (len(cells) == width - 1)
        names = next((r for r in readings if len(r) >= width and sum(map(bool, r)) >= 2), None)
        if names is not None:
            named = bool(wanted) and {name_key(w) for w in wanted} <= set(map(name_key, names))
            units = sum(bool(re.fullmatch(r"[\[(].*[\])]|-", c)) for c in names) > len(names) / 2
            rank = named, not units, not is_comment(cells), len(cells) == width, all(names[1:]), i
            headers.append((rank, names))
    if not headers:
        raise PlanningError(
            f"no row above row {rows[start][0]} names its {width} columns. Add a header, with "
            "quotes around names that hold the delimiter."
        )
    rank, names = max(headers)
    original = rows[rank[-1]][1]
    # Rows between the header and the first full run may be units, or runs with much missing.
    early = [row for row in rows[rank[-1] + 1 : start] if any(map(looks_numeric, row[1]))]
    body = [row for row in early + rows[start:] if not is_comment(row[1]) and row[1] != original]
    return [re.sub(r"^'(?=[=+\-@])", "", " ".join(name.split())) for name in names], body


def as_columns(header: list[str], body: list[Row]) -> list[list[str]]:
    for number, cells in body:
        if any(cells[len(header) :]):
            raise PlanningError(
                f"row {number} has {len(_trimmed(cells))} cells for {len(header)} columns. Quote "
                "values that hold the delimiter, or remove the extra cells."
            )
    return [[cells[j] if j < len(cells) else "" for _, cells in body] for j in range(len(header))]
