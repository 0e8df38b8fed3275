"""What a report says, apart from how it is laid out."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gp_planning._goals.target import Target

# Numbers between these read best written out, with their thousands grouped.
_GROUPED_FROM, _GROUPED_BELOW = 1e3, 1e7


@dataclass(frozen=True)
class Content:
    """A headline, labelled facts, a table, warnings, and a table that comes before it.

    A table's first row is its header. `short` is what is shown until the reader asks for all this.
    """

    headline: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_table: list[list[str]] = field(default_factory=list)
    short: "Content | None" = None

    @property
    def tables(self) -> list[list[list[str]]]:
        return [table for table in (self.first_table, self.table) if table]


def number(value: Any, digits: int = 3) -> str:
    """A few significant digits, with an exponent only for the very large or small."""
    if value is None or np.isnan(value):
        return "unknown"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if _GROUPED_FROM <= abs(rounded) < _GROUPED_BELOW else f"{rounded:g}"


def size(n: Any) -> str:
    return "unknown" if n is None or not np.isfinite(n) else f"{int(n):,}"


def runs(n: int, kind: str = "") -> str:
    return f"{n:,} {kind}run{'' if n == 1 else 's'}"


def span(interval: tuple[Any, Any]) -> str:
    low, high = interval
    return f"{size(low)} or more" if high is None else f"{size(low)} to {size(high)}"


def bare_error(target: Target, value: float, digits: int = 2) -> str:
    """An error in a target's terms. What matters of R² is its distance from 1."""
    if target.rises and 0 < value < 1:
        return f"{value:.{digits - int(np.ceil(np.log10(1 - value)))}f}"
    return number(value, digits)


def in_terms(target: Target, value: float, digits: int = 2) -> str:
    return f"{target.term} {bare_error(target, value, digits)}"


def interval_words(interval: tuple[float, float | None] | None, confidence: float) -> str:
    """What follows a present error in brackets."""
    if interval is None:
        return ""
    if interval[1] is None:
        return " (it may be far larger)"
    low, high = (number(end, 2) for end in interval)
    return f" ({100 * confidence:g}% interval: {low} to {high})"


def model_facts(result: Any) -> list[tuple[str, str]]:
    """What a search chose for each output of a result, and any pointer to a better model."""
    chosen = [one for one in result.per_output if one.model_choices]
    facts = [
        ("Model" if len(chosen) == 1 else f"Model of {one.output}", f"{one.model_choices}.")
        for one in chosen
    ]
    return facts + ([("Better model", result.suggestion.message)] if result.suggestion else [])
