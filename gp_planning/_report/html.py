"""Lays the words of a report out as HTML."""

from dataclasses import replace
from html import escape
from typing import Any

from gp_planning._report.content import Content
from gp_planning._report.terms import explained

# A notebook has no style sheet of ours, and would align every cell to the right.
_CELL = 'style="text-align:left;vertical-align:top;padding:3px 16px 3px 0"'
# A longer cell, such as the ranges of many inputs, shows only its start until it is opened.
_LONGEST, _START = 500, 120


def _cell(text: str) -> str:
    if len(text) <= _LONGEST:
        return escape(text)
    start = text[:_START].rpartition(" ")[0] or text[:_START]
    return f"<details><summary>{escape(start)} …</summary>{escape(text[len(start) :])}</details>"


def _table(rows: list[list[tuple[str, str]]], kind: str) -> str:
    lines = ("".join(f"<{tag} {_CELL}>{_cell(text)}</{tag}>" for tag, text in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="{kind}"><table>{body}</table></div>' if rows else ""


def headline_html(content: Content) -> str:
    """An indented line is code."""
    first, *rest = map(escape, content.headline.splitlines())
    rest = [f"<br><code>{line.strip()}</code><br>" if line[:1] == " " else line for line in rest]
    return f"<p>{' '.join([f'<strong>{first}</strong>', *rest])}</p>"


def details_html(content: Content) -> str:
    facts = _table([[("th", label), ("td", text)] for label, text in content.facts], "facts")
    tables = "".join(
        _table([[("td" if i else "th", text) for text in row] for i, row in enumerate(one)], "grid")
        for one in content.tables
    )
    items = "".join(f"<li>{escape(text)}</li>" for text in content.warnings)
    warnings = f'<div class="warnings"><p><strong>Warnings</strong></p><ul>{items}</ul></div>'
    return facts + tables + warnings * bool(items)


def as_html(result: Any) -> str:
    """A fragment for a notebook."""
    content = explained(result)
    body = headline_html(content) + details_html(content)
    if (short := content.short) is not None:
        more = f"<details><summary>Details</summary>{body}</details>"
        body = headline_html(short) + details_html(replace(short, facts=short.facts[:-1])) + more
    # The classes keep a notebook from reading two dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width:52em">{body}</div>'
