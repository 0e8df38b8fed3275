"""The region in words: each input's type and range, and what was only guessed."""

from collections.abc import Sequence

from gp_planning._base.findings import listed
from gp_planning._report.content import number
from gp_planning._space.summary import InputSummary

# Past this many inputs, plain ones are given by name alone, so that the report stays on a page.
_MOST_RANGES = 20


def _type_words(one: InputSummary) -> str:
    if one.kind == "integer":
        return "whole, log scale" if one.is_log else "whole"
    if one.kind == "share":
        return f"share of {one.total:g}"
    return one.distribution or {"log": "log scale"}.get(one.kind, one.kind)


def input_words(one: InputSummary, with_type: bool = True) -> str:
    if one.levels is not None:
        return f"{one.name} {' | '.join(map(str, one.levels))} (categorical)"
    if one.kind == "fidelity":
        return f"{one.name} held at {number(one.high, 4)} (the highest fidelity)"
    digits = 15 if one.kind == "integer" else 4
    if one.low == one.high:
        return f"{one.name} held at {number(one.high, digits)}"
    span = f"{one.name} {number(one.low, digits)} to {number(one.high, digits)}"
    return f"{span} ({_type_words(one)})" if with_type else span


def guess_words(inputs: Sequence[InputSummary]) -> str:
    """The types that were read from the runs, as a list for a sentence."""
    names: dict[str, list[str]] = {}
    for one in inputs:
        if one.is_guessed:
            names.setdefault(_type_words(one), []).append(one.name)
    return "; ".join(f"{listed(own)} ({words})" for words, own in names.items())


def region_facts(
    source: str, inputs: Sequence[InputSummary], has_constraint: bool
) -> list[tuple[str, str]]:
    """`source` completes "the region is ..."."""
    is_ranges = all(one.kind == "continuous" for one in inputs)
    shown = ", ".join(
        one.name
        if place >= _MOST_RANGES and one.kind == "continuous"
        else input_words(one, not is_ranges)
        for place, one in enumerate(inputs)
    )
    words = f"{source[0].upper()}{source[1:]}: {shown}{', all continuous' * is_ranges}."
    facts = [("Region", words + " Only points that meet the constraint count." * has_constraint)]
    if guessed := guess_words(inputs):
        facts.append(
            (
                "Guessed",
                f"From the data: {guessed}. Give bounds if that is wrong.",
            )
        )
    return facts
