"""Finds the rows that hold averages, totals or the like of the runs."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import (
    SAMPLED_ROWS,
    Row,
    looks_numeric,
    parse_any_number,
    parse_any_numbers,
)

_Statistic = Callable[[Array], Any]

# Summaries that have no label are looked for in this many rows at the bottom.
_LAST_ROWS = 6
# A run could lie near the middle by chance. So such a row must agree with the statistic within
# this share of a column's standard deviation, and in so many columns.
_CLOSE = 0.02
_LEAST_AGREEING = 2
# Fewer runs than this have no statistics worth a row.
_LEAST_RUNS = 3
# A statistic that another program worked out may differ by this share.
_RTOL = 1e-6

# These words make a summary of a last row that they begin, whatever its numbers are.
_CERTAIN_WORDS = (
    r"(grand |sub)?(average|avg|total|sum)s?|\S+ total|summe|mittelwert|moyenne|somme|promedio"
)
# These may name a case too, such as the one with every input at its largest.
_AMBIGUOUS_WORDS = (
    r"means?|median|min(imum)?|max(imum)?|\d+%|\S+ average|st(an)?d(ard)?\W*(dev\w*)?|sd|count"
    r"|var(iance)?"
)
_CERTAIN_LABEL = re.compile(rf"({_CERTAIN_WORDS})[.: ]*", re.IGNORECASE)
_LABEL = re.compile(rf"({_CERTAIN_WORDS}|{_AMBIGUOUS_WORDS})[.: ]*", re.IGNORECASE)
_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789.,+-eE")

_UNLIKE_A_RUN: list[_Statistic] = [np.sum, np.std, partial(np.std, ddof=1)]
_STATISTICS: list[_Statistic] = [np.mean, *_UNLIKE_A_RUN, np.median, np.min, np.max, len]
_STATISTICS += [np.var, partial(np.var, ddof=1)]


def find_summaries(rows: Sequence[Row], columns: Sequence[list[str]]) -> set[int]:
    """Return the indices of the rows that their label or their values show to be summaries.

    `columns` are the same cells, transposed.
    """
    label_columns = {
        i: j
        for j, column in enumerate(columns)
        if "".join(column).translate(_WITHOUT_NUMBERS)
        for i, cell in enumerate(column)
        if cell and not cell[-1].isdigit() and _LABEL.fullmatch(cell)
    }
    unlabelled = [i for i in range(len(rows)) if i not in label_columns]
    runs = _UnlabelledRows([rows[i] for i in unlabelled])
    label_counts = Counter((j, rows[i][1][j]) for i, j in label_columns.items())
    is_numeric = {j: runs.holds_numbers(j) for j in set(label_columns.values())}

    def is_summary(i: int, j: int) -> bool:
        cells = rows[i][1]
        if is_numeric[j]:
            return True
        if label_counts[j, cells[j]] > 1:  # It is a level, as in poor, average and good.
            return False
        is_last = not unlabelled or i > unlabelled[-1]
        if is_last and not any(cells[:j]) and _CERTAIN_LABEL.fullmatch(cells[j]):
            return True
        return bool(runs.summarised(cells, len(unlabelled), _STATISTICS, np.inf))

    with np.errstate(all="ignore"):
        labelled = {i for i, j in label_columns.items() if is_summary(i, j)}
        return labelled | {unlabelled[k] for k in runs.trailing_summaries()}


def _rounding_error(cell: str) -> float:
    """Return half a unit in the last digit that is written."""
    with suppress(ArithmeticError, ValueError):
        return 10.0 ** int(Decimal(cell.replace(",", ".")).as_tuple().exponent) / 2
    return 0.0


def _equals(cell: str, statistic: float, slack: float) -> bool:
    value = parse_any_number(cell) or 0.0
    return bool(np.isclose(value, statistic, _RTOL, np.fmin(_rounding_error(cell), slack)))


class _UnlabelledRows:
    """The rows with no word such as "mean", whose statistics another row may hold."""

    def __init__(self, rows: list[Row]) -> None:
        self.numbers = [number for number, _ in rows]
        self.rows = [cells for _, cells in rows]
        self.column = cache(self._column)

    def _column(self, j: int) -> Array:
        return parse_any_numbers([cells[j] for cells in self.rows])

    def holds_numbers(self, j: int) -> bool:
        values = [parse_any_number(cells[j]) for cells in self.rows[:SAMPLED_ROWS]]
        return None not in values and bool(np.isfinite(np.array(values, dtype=float)).any())

    def summarised(
        self, cells: list[str], n_runs: int, statistics: list[_Statistic], within_sd: float
    ) -> list[Array]:
        """Return the columns of the first `n_runs` rows, if `cells` are all one statistic of them.

        A cell may be off by its rounding, up to `within_sd` standard deviations of its column. A
        column that goes on counting is passed over, since it may have been filled down.
        """
        numeric = [j for j, cell in enumerate(cells) if looks_numeric(cell)]
        for statistic in statistics:
            agreeing = []
            for j in numeric:
                values = self.column(j)[:n_runs]
                values = values[np.isfinite(values)]
                if len(values) < _LEAST_RUNS:
                    break
                if _equals(cells[j], statistic(values), within_sd * values.std()):
                    agreeing.append(values)
                elif (np.diff(values) != 1).any():
                    break
            else:
                if agreeing:
                    return agreeing
        return []

    def trailing_summaries(self) -> list[int]:
        """Find summaries by their values. A grid's centre is a run, though it equals the mean."""
        rows = self.rows
        for i in range(max(len(rows) - _LAST_ROWS, 1), len(rows)):
            columns = self.summarised(rows[i], i, _STATISTICS, _CLOSE)
            if len(columns) < _LEAST_AGREEING:
                continue
            later = [
                k
                for k in range(i + 1, len(rows))
                if self.summarised(rows[k], i, _STATISTICS, np.inf)
            ]
            follows_a_gap = self.numbers[i] > self.numbers[i - 1] + 1
            lacks_cells = not all(rows[i][1:]) and all(rows[i - 1][1:])
            is_no_grid = sum(2 * len(np.unique(x)) > len(x) for x in columns) >= _LEAST_AGREEING
            if (
                follows_a_gap
                or lacks_cells
                or self.summarised(rows[i], i, _UNLIKE_A_RUN, _CLOSE)
                or (is_no_grid and (later or self.summarised(rows[i], i, [np.mean], _CLOSE)))
            ):
                return [i, *later]
        return []
