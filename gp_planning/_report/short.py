"""The short form of a report."""

from dataclasses import replace
from typing import Any

from gp_planning._report.content import Content
from gp_planning._report.region_words import guess_words


def short_content(result: Any, full: Content, facts: list[tuple[str, str]]) -> Content:
    """The whole content with a short one, which adds what no reader should miss to `facts`."""
    guessed, several = guess_words(result.inputs), len(result.per_output) > 1
    facts += [("Read from the runs", f"{guessed}.")] * bool(guessed)
    facts += [("Better model", result.suggestion.message)] if result.suggestion else []
    facts.append(("More", f"{result._more} gives the rest, and explains the terms."))
    return replace(full, short=Content(full.headline, facts, full.table * several, full.warnings))
