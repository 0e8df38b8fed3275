"""What a report says, apart from its layout, and the wording that several reports share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.findings import listed
from gp_planning._diagnostics.measures import ErrorQuantile
from gp_planning._goals.target import Target
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.plan import Plan
from gp_planning._space.space import InputSummary

# Numbers between these read best written out, with their thousands grouped.
_GROUPED_FROM, _GROUPED_BELOW = 1e3, 1e7
# A chance this near to 0 or 1 would be rounded to a certainty, which no forecast can promise.
_LEAST_CHANCE = 0.01
# Past this many inputs, plain ones are given by name alone, so that the report stays on a page.
_MOST_RANGES = 20

Fact = tuple[str, str]


@dataclass(frozen=True)
class Content:
    """A headline, labelled facts, a table, warnings, and a table that comes before it.

    A table's first row is its header. `short` is what is shown until the reader asks for all this.
    """

    headline: str
    facts: list[Fact] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_table: list[list[str]] = field(default_factory=list)
    short: "Content | None" = None

    @property
    def tables(self) -> list[list[list[str]]]:
        return [table for table in (self.first_table, self.table) if table]


def messages(result: Any) -> list[str]:
    return [warning.message for warning in result.warnings]


# Numbers


def number(value: Any, digits: int = 3) -> str:
    """Write a few significant digits, with an exponent only for the very large or small."""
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


def percent(chance: float) -> str:
    if np.isnan(chance):
        return "unknown"
    if 1 - _LEAST_CHANCE < chance < 1:
        return "over 99%"
    return "under 1%" if chance < _LEAST_CHANCE else f"{chance:.0%}"


def share(fraction: float) -> str:
    """Write a share that was chosen, with all of its digits."""
    return f"{100 * fraction:g}%"


def bare_error(target: Target, value: float, digits: int = 2) -> str:
    """Write an error in a target's terms. The digits of R² count from its distance to 1."""
    measure = target.measure
    if isinstance(measure, ErrorQuantile) and measure.is_relative and not np.isnan(value):
        return f"{number(100 * value, digits)}%"
    if target.rises and 0 < value < 1:
        return f"{value:.{digits - int(np.ceil(np.log10(1 - value)))}f}"
    return number(value, digits)


def in_terms(target: Target, value: float, digits: int = 2) -> str:
    if isinstance(measure := target.measure, ErrorQuantile):
        return f"{share(measure.fraction)} within {bare_error(target, value, digits)}"
    return f"{target.term} {bare_error(target, value, digits)}"


def interval_name(confidence: float) -> str:
    return f"{share(confidence)} interval"


def interval_words(
    interval: tuple[float, float | None] | None,
    confidence: float,
    write: Callable[[float, int], str] = number,
) -> str:
    """Write the bracket that follows a present error."""
    if interval is None:
        return ""
    if interval[1] is None:
        return " (it may be far larger)"
    low, high = write(interval[0], 2), write(interval[1], 2)
    return f" ({interval_name(confidence)}: {low} to {high})"


# The region


def _type_words(summary: InputSummary) -> str:
    if summary.kind == "integer":
        return "whole, log scale" if summary.is_log else "whole"
    if summary.kind == "share":
        return f"share of {summary.total:g}"
    return summary.distribution or {"log": "log scale"}.get(summary.kind, summary.kind)


def _input_words(summary: InputSummary, with_type: bool) -> str:
    if summary.kind == "fidelity" and summary.levels is not None:
        return f"{summary.name} held at {summary.levels[-1]} (the highest fidelity)"
    if summary.levels is not None:
        return f"{summary.name} {' | '.join(map(str, summary.levels))} (categorical)"
    if summary.kind == "fidelity":
        return f"{summary.name} held at {number(summary.high, 4)} (the highest fidelity)"
    digits = 15 if summary.kind == "integer" else 4
    if summary.low == summary.high:
        return f"{summary.name} held at {number(summary.high, digits)}"
    ends = f"{summary.name} {number(summary.low, digits)} to {number(summary.high, digits)}"
    return f"{ends} ({_type_words(summary)})" if with_type else ends


def guess_words(inputs: Sequence[InputSummary]) -> str:
    """List the inputs whose types were read from the runs, grouped by type."""
    by_type: dict[str, list[str]] = {}
    for summary in inputs:
        if summary.is_guessed:
            by_type.setdefault(_type_words(summary), []).append(summary.name)
    return "; ".join(f"{listed(names)} ({words})" for words, names in by_type.items())


def region_facts(source: str, inputs: Sequence[InputSummary], has_constraint: bool) -> list[Fact]:
    """Give each input's range and type, then any guesses. `source` completes "the region is"."""
    is_continuous = all(summary.kind == "continuous" for summary in inputs)
    shown = ", ".join(
        summary.name
        if place >= _MOST_RANGES and summary.kind == "continuous"
        else _input_words(summary, with_type=not is_continuous)
        for place, summary in enumerate(inputs)
    )
    words = f"{source[0].upper()}{source[1:]}: {shown}"
    words += ", all continuous." if is_continuous else "."
    if has_constraint:
        words += " Only points that meet the constraint count."
    place = {summary.name: j for j, summary in enumerate(inputs)}
    if pairs := [
        f"{summary.name} with {other} {number(rho, 2)}"
        for summary in inputs
        for other, rho in summary.correlations
        if place[summary.name] < place[other]
    ]:
        words += f" Rank correlations: {listed(pairs)}."
    facts = [("Region", words)]
    if guessed := guess_words(inputs):
        facts.append(("Guessed", f"From the data: {guessed}. Give bounds if that is wrong."))
    return facts


# Parts of both a plan and a diagnosis


def _suggestion_facts(result: Plan | Diagnosis) -> list[Fact]:
    return [("Better model", result.suggestion.message)] if result.suggestion else []


def model_facts(result: Plan | Diagnosis) -> list[Fact]:
    """Say what a search chose for each output, and point to any better model."""
    chosen = [part for part in result.per_output if part.model_choices]
    facts = [
        ("Model" if len(chosen) == 1 else f"Model of {part.output}", f"{part.model_choices}.")
        for part in chosen
    ]
    return facts + _suggestion_facts(result)


def finished_error(plan: Plan) -> float | None:
    """Give the present error in the target's terms, if the plan is for the finished model."""
    return plan._errors.present if plan.training and plan.training.is_assumed else None


def _gain_from_training(result: Plan | Diagnosis) -> str:
    """Compare the finished model's error with that now, as far as they are known."""
    assert result.training is not None
    measure, finished, now = "RMSE", result.training.finished_rmse, result.present_rmse
    write: Callable[[float, int], str] = number
    if isinstance(result, Plan) and result.fraction is not None:
        measure, write = "tolerance", partial(bare_error, result._target)
        finished, now = finished_error(result), result.present
    if finished is None:
        return ""
    which = f" for {result.output}" if len(result.per_output) > 1 else ""
    against = "" if now is None else f", against {write(now, 2)} now"
    return f"its {measure}{which} is then about {write(finished, 2)}{against}"


def training_lines(result: Plan | Diagnosis) -> list[str]:
    """Write the opening of a report on a model whose training stopped short, if it did."""
    if (training := result.training) is None:
        return []
    lines = [
        "This model's training stopped short. Finish it first, which costs no run:",
        f"    {training.code}",
    ]
    gain = _gain_from_training(result)
    return [*lines, f"On the same {runs(result.n_runs)}, {gain}."] if gain else lines


def with_short_form(result: Plan | Diagnosis, full: Content, facts: list[Fact]) -> Content:
    """Attach a short form to the `full` content: these `facts`, and what no reader should miss."""
    if guessed := guess_words(result.inputs):
        facts = [*facts, ("Read from the runs", f"{guessed}.")]
    more = ("More", f"{result._more} gives the rest, and explains the terms.")
    facts = [*facts, *_suggestion_facts(result), more]
    table = full.table if len(result.per_output) > 1 else []
    return replace(full, short=Content(full.headline, facts, table, full.warnings))
