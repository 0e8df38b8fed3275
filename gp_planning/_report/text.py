"""Lays a report out as plain text."""

import textwrap
from typing import Any

from gp_planning._planning.plan import Plan
from gp_planning._report.content import Content
from gp_planning._report.describe import describe
from gp_planning._report.glossary import Explainer
from gp_planning._report.plan_content import plan_content

# Lines fit a terminal of 100 columns with a margin.
_WIDTH = 96


def wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def as_text(result: Any) -> str:
    """Lay out the short report, or the whole one if the result has no other."""
    content = plan_content(result, whole=False) if isinstance(result, Plan) else describe(result)
    return _laid_out(content.short or Explainer(result)(content))


def as_details(result: Any) -> str:
    return _laid_out(Explainer(result)(describe(result)))


def _laid_out(content: Content) -> str:
    parts = [content.headline]
    if content.facts:
        width = max(len(label) for label, _ in content.facts)
        parts.append(
            "\n".join(wrapped(text, f"  {label:{width}}  ") for label, text in content.facts)
        )
    for table in content.tables:
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
        parts.append("\n".join(rows))
    if content.warnings:
        parts.append("\n".join(["Warnings", *(wrapped(text, "  - ") for text in content.warnings)]))
    return "\n\n".join(parts)
