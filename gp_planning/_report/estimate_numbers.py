"""Writes an answer's numbers, with the digits that its interval warrants."""

from collections.abc import Iterable

import numpy as np

from gp_planning._goals.questions.result import Estimate, half_width
from gp_planning._report.content import number

# A chance below this is written as a plain number, and not as a percentage.
_LEAST_PERCENT = 1e-3
# No answer is given to more digits, however narrow its interval.
_MOST_DIGITS = 6


def digits_for(value: float, width: float) -> int:
    """Count the significant digits of a value to which an interval's half-width gives sense."""
    ratio = abs(value) / (width or abs(value) * 1e-9) if value and np.isfinite(width) else 1.0
    return int(np.clip(np.ceil(np.log10(10 * ratio)), 2, _MOST_DIGITS))


def figure_words(estimate: Estimate, value: float, digits: int | None = None) -> str:
    """Write a value of the answer, by default with the digits to which its interval gives sense."""
    if not np.isfinite(value):
        return "no limit"
    if digits is None:
        digits = digits_for(value, half_width(estimate.interval))
    if estimate._display.is_a_chance and np.max(estimate.interval) >= _LEAST_PERCENT:
        return f"{number(100 * value, digits)}%"
    return number(value, digits)


def span_words(estimate: Estimate, ends: Iterable[float], digits: int | None = None) -> str:
    return " to ".join(figure_words(estimate, end, digits) for end in ends)
