"""Lays a report out as HTML: a fragment for notebooks, or a page that needs no other file."""

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import Any

from gp_planning.diagnostics._diagnosis import Diagnosis
from gp_planning.report._axes import FIGURE_SIZE
from gp_planning.report._describe import describe
from gp_planning.report._plots import draw

_CELL = 'style="text-align:left;vertical-align:top;padding:3px 16px 3px 0"'
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{subject}: {output}</title>
<style>
body {{ font: 16px/1.45 system-ui, sans-serif; color: #1c2530; max-width: 52em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: break-word; }}
h1 {{ font-size: 1em; color: #5b6774; margin: 0; }}
h2 {{ font-size: 1.45em; line-height: 1.25; margin: 0.3em 0 0.6em; }}
img {{ width: 100%; }}
table {{ border-collapse: collapse; margin: 1em 0; }}
tr + tr {{ border-top: 1px solid #e1e5ea; }}
th {{ white-space: nowrap; }}
footer {{ color: #5b6774; font-size: 0.85em; margin-top: 2em; }}
</style>
</head>
<body>
<h1>{subject}</h1>
{preface}<h2>{headline}</h2>
{pictures}
{details}
<footer>Made with gp_planning. RMSE is the root mean squared error of the emulator's predictions,
and NRMSE is that over the output's standard deviation.</footer>
</body>
</html>
"""


def _table(rows: list[list[tuple[str, str]]]) -> str:
    lines = ("".join(f"<{tag} {_CELL}>{escape(text)}</{tag}>" for tag, text in row) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>" if rows else ""


def _details(result: Any) -> str:
    content = describe(result)
    facts = _table([[("th", label), ("td", text)] for label, text in content.facts])
    tables = "".join(
        _table([[("td" if i else "th", text) for text in row] for i, row in enumerate(table)])
        for table in content.tables
    )
    items = "".join(f"<li>{escape(text)}</li>" for text in content.warnings)
    return facts + tables + (f"<p><strong>Warnings</strong></p><ul>{items}</ul>" if items else "")


def as_html(result: Any) -> str:
    # The classes keep a notebook from reading two dollar signs in a name as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:52em">'
        f"<p><strong>{escape(describe(result).headline)}</strong></p>{_details(result)}</div>"
    )


def _picture(result: Any, description: str) -> str:
    from matplotlib.figure import Figure

    figure, buffer = Figure(FIGURE_SIZE, layout="constrained"), io.BytesIO()
    draw(result, figure.subplots())
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode("ascii")
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def as_page(result: Any, preface: Sequence[str] = ()) -> str:
    """A plan or a diagnosis, after any paragraphs that say where its runs came from."""
    subject, shown = "Plan of simulator runs", "Error against runs"
    if isinstance(result, Diagnosis):
        subject, shown = "Diagnosis of an emulator", "Predicted against true values"
    return _PAGE.format(
        subject=subject,
        output=escape(result.output),
        preface="".join(f"<p>{escape(line)}</p>\n" for line in preface),
        headline=escape(describe(result).headline),
        pictures=_picture(result, f"{shown} for {result.output}"),
        details=_details(result),
    )
