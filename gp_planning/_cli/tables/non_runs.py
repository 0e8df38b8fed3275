"""Tells runs from the rows that only look like them, and from those that look like comments."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import COMMENT, Label, Row, is_comment, trimmed
from gp_planning._cli.tables.numbers import either_way, looks_numeric

# So many rows show what a column holds.
_JUDGED_ROWS = 200
# Summaries that have no label are looked for in this many rows at the bottom.
_LAST_ROWS = 6
# Such a row must agree with the statistic within this share of a column's standard deviation, and
# in so many columns, since a run could lie near the middle by chance.
_CLOSE, _LEAST_AGREEING = 0.02, 2
# Fewer runs than this have no statistics worth a row.
_LEAST_RUNS = 3
# A statistic that another program worked out may differ by this share.
_EXACT = 1e-6
# These words make a summary of a last row that they begin, whatever its numbers are.
_SUMMARY = (
    r"(grand |sub)?(average|avg|total|sum)s?|\S+ total|summe|mittelwert|moyenne|somme|promedio"
)
# These may name a case too, such as the one with every input at its largest.
_SUMMARY_OR_CASE = (
    r"means?|median|min(imum)?|max(imum)?|\d+%|\S+ average|st(an)?d(ard)?\W*(dev\w*)?|sd|count"
    r"|var(iance)?"
)
_PLAIN, _LABEL = (
    re.compile(rf"({words})[.: ]*", re.IGNORECASE)
    for words in (_SUMMARY, f"{_SUMMARY}|{_SUMMARY_OR_CASE}")
)
_SUMS = (np.mean, np.sum, np.std, partial(np.std, ddof=1))
_RANKS = (np.median, np.min, np.max, len, np.var, partial(np.var, ddof=1))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def with_labels(rows: list[Row]) -> list[Row]:
    """Marks the runs whose first cell is a name such as #3 or a note such as "! slow".

    Where that cell is one of the column's usual values behind a mark, the run is commented out.
    """
    plain = [cells for _, cells in rows[-_JUDGED_ROWS:] if not is_comment(cells)]
    if not plain:
        return rows
    width = Counter(map(len, plain)).most_common(1)[0][0]
    firsts = {_shape(cells[0]) for cells in plain if any(map(looks_numeric, cells))}
    has_numbers_first = any(map(looks_numeric, firsts))
    marked, is_below_header = list[Row](), False
    for number, cells in rows:
        if not is_comment(cells):
            is_below_header |= len(cells) == width
        elif is_below_header and len(cells) == width and any(map(looks_numeric, cells[1:])):
            bare = COMMENT.sub("", cells[0], count=1)
            if not has_numbers_first and (_shape(bare) not in firsts or not bare):
                cells = [Label(cells[0]), *cells[1:]]
        marked.append((number, cells))
    return marked


def looks_like_a_run(cells: list[str], width: int) -> bool:
    """Whether a row that was passed over has about a cell for each column, and numbers in them."""
    numbers = sum(looks_numeric(COMMENT.sub("", cell, count=1)) for cell in cells)
    return numbers >= min(2, width) and abs(len(trimmed(cells)) - width) <= 1


def _half_unit(cell: str) -> float:
    """How far a number may have been rounded."""
    with suppress(ArithmeticError, ValueError):
        return 10.0 ** int(Decimal(cell.replace(",", ".")).as_tuple().exponent) / 2
    return 0.0


class _PlainRows:
    """The rows that have no label, whose statistics another row may hold."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows, self.column = rows, cache(self._column)

    def _column(self, j: int) -> Array:
        return np.array([either_way(cells[j]) for cells in self.rows], dtype=float)

    def holds_numbers(self, j: int) -> bool:
        values = [either_way(cells[j]) for cells in self.rows[:_JUDGED_ROWS]]
        return None not in values and bool(np.isfinite(np.array(values, dtype=float)).any())

    def _fits(self, cell: str, others: Array, statistic: Any, is_labelled: bool) -> bool:
        slack = min(_half_unit(cell), np.inf if is_labelled else _CLOSE * others.std())
        return bool(np.isclose(either_way(cell) or 0.0, statistic(others), _EXACT, slack))

    def agreeing(
        self, cells: list[str], count: int, statistics: Any, is_labelled: bool
    ) -> list[Array]:
        """The columns of the first `count` rows, if a row's numbers are all one statistic of them.

        A column that goes on counting is passed over, since it may have been filled down.
        """
        places = [j for j, cell in enumerate(cells) if looks_numeric(cell)]
        for statistic in statistics:
            found = []
            for j in places:
                others = self.column(j)[:count][np.isfinite(self.column(j)[:count])]
                if len(others) >= _LEAST_RUNS and self._fits(
                    cells[j], others, statistic, is_labelled
                ):
                    found.append(others)
                elif len(others) < _LEAST_RUNS or (np.diff(others) != 1).any():
                    break
            else:
                if found:
                    return found
        return []


def _unlabelled(runs: _PlainRows, numbers: list[int]) -> list[int]:
    """Among the last rows. The centre of a grid is a run, though it may equal the mean."""
    rows = runs.rows
    for count in range(max(len(rows) - _LAST_ROWS, 1), len(rows)):
        is_apart = (
            numbers[count] > numbers[count - 1] + 1
            or not all(rows[count][1:])
            and all(rows[count - 1][1:])
        )
        columns = runs.agreeing(rows[count], count, _SUMS + _RANKS, False)
        if len(columns) < _LEAST_AGREEING:
            continue
        later = [
            k
            for k in range(count + 1, len(rows))
            if runs.agreeing(rows[k], count, _SUMS + _RANKS, True)
        ]
        varied = sum(2 * len(np.unique(one)) > len(one) for one in columns) >= _LEAST_AGREEING
        is_a_sum = bool(runs.agreeing(rows[count], count, _SUMS[1:], False))
        is_a_mean = varied and bool(later or runs.agreeing(rows[count], count, _SUMS, False))
        if is_apart or is_a_sum or is_a_mean:
            return [count, *later]
    return []


def summaries(rows: Sequence[Row]) -> set[int]:
    """The places of the rows that hold averages, totals or the like of the others."""
    labelled = {
        i: j
        for i, (_, cells) in enumerate(rows)
        for j, cell in enumerate(cells)
        if cell and not cell[-1].isdigit() and _LABEL.fullmatch(cell)
    }
    places = [i for i in range(len(rows)) if i not in labelled]
    runs = _PlainRows([rows[i][1] for i in places])
    counts = Counter((j, rows[i][1][j]) for i, j in labelled.items())
    holds_numbers = {j: runs.holds_numbers(j) for j in set(labelled.values())}

    def is_summary(i: int, j: int) -> bool:
        cells = rows[i][1]
        if holds_numbers[j] or counts[j, cells[j]] > 1:
            return holds_numbers[j]
        is_last = not places or i > places[-1]
        if is_last and not any(cells[:j]) and _PLAIN.fullmatch(cells[j]):
            return True
        return bool(runs.agreeing(cells, len(places), _SUMS + _RANKS, True))

    with np.errstate(all="ignore"):
        found = {i for i, j in labelled.items() if is_summary(i, j)}
        return found | {places[k] for k in _unlabelled(runs, [rows[i][0] for i in places])}
