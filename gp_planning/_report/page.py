"""One web page of a plan, a diagnosis and an improvement, or of any of them."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np

from gp_planning._base.version import __version__
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.axes import tidied
from gp_planning._report.content import Content
from gp_planning._report.describe import describe
from gp_planning._report.html import details_html, headline_html
from gp_planning._report.panels import PANEL_SIZE, Panel, legend_below
from gp_planning._report.plots import layout_of
from gp_planning._report.terms import Explainer
from gp_planning._report.training_words import training_lines

# Twice what a screen shows, so that a picture stays sharp on a phone and in print.
_DOTS_PER_INCH = 160
# The height, in inches, that is added for a legend under a panel.
_LEGEND_HEIGHT = 0.6


@dataclass(frozen=True)
class _Subject:
    anchor: str
    title: str
    question: str


_SUBJECTS = {
    Plan: _Subject("plan", "Plan of simulator runs", "How many more runs are needed?"),
    Diagnosis: _Subject("diagnosis", "Diagnosis of an emulator", "How good is the emulator now?"),
    Estimate: _Subject("answer", "Answer from an emulator", "What is the answer now?"),
    Improvement: _Subject(
        "improvement", "Improvement of an emulator", "Would a better model save runs?"
    ),
}
_FOR_AN_RMSE = (
    "RAUV cannot compare two models, so these sizes are forecasts for the RMSE that the target "
    "stands for. That is why they differ from the plan's."
)
_NO_NEW_RUNS = "The changes are to the model alone, and are listed below."
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 62em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.6em; line-height: 1.25; margin: 0 0 0.3em; }
h2 { font-size: 1.25em; margin: 2em 0 0.5em; padding-top: 0.8em; border-top: 2px solid #e1e5ea; }
a { color: #005a8e; }
.about, footer { color: #5b6774; }
.answers { background: #eef5fa; border-radius: 8px; padding: 0.2em 1em; }
.answers h2 { font-size: 1em; font-weight: normal; margin: 0.9em 0 0; padding: 0; border: 0; }
.answers p { margin: 0.2em 0 0.9em; }
.answers strong { display: block; font-size: 1.15em; line-height: 1.35; }
.pictures { display: flex; flex-wrap: wrap; gap: 0.5em 1%; align-items: flex-start;
            justify-content: center; margin: 1em 0; }
.pictures img { flex: 1 1 17em; min-width: 0; width: 17em; max-width: 32em; }
table { border-collapse: collapse; margin: 1em 0; }
tr + tr { border-top: 1px solid #e1e5ea; }
.facts table { width: 100%; table-layout: fixed; }
.facts th { width: 10em; }
.grid { overflow-x: auto; }
.grid td:first-child { overflow-wrap: anywhere; min-width: 5em; }
summary { cursor: pointer; }
.warnings { border-left: 4px solid #d55e00; padding-left: 1em; }
.warnings ul { padding-left: 1.2em; }
footer { font-size: 0.85em; margin-top: 2em; }
@media (max-width: 36em) {
  body { margin: 1em auto; }
  .facts table, .facts tbody, .facts tr, .facts th, .facts td { display: block; width: auto; }
  .grid { font-size: 0.8em; }
  .grid th, .grid td { padding-right: 8px !important; }
}
@media print { img, tr, .answers { break-inside: avoid; } h2 { break-after: avoid; } }
"""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
<div class="about">
<p>An emulator is a fast statistical model that stands in for a slow simulator. It
learns from runs of the simulator, and more runs make it more accurate.</p>
{preface}</div>
<div class="answers">{answers}</div>
{sections}
<footer>Made with gp_planning {version}.</footer>
</body>
</html>
"""


def _picture(panel: Panel) -> str:
    from matplotlib.figure import Figure

    (width, height), buffer = PANEL_SIZE, io.BytesIO()
    figure = Figure(PANEL_SIZE, layout="constrained")
    panel.draw(tidied(figure.subplots()))
    legend_below(figure, 2)
    figure.set_size_inches(width, height + _LEGEND_HEIGHT * len(figure.legends))
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode("ascii")
    return f'<img alt="{escape(panel.description)}" src="data:image/png;base64,{data}">'


def _pictures(result: Any) -> str:
    if isinstance(result, Plan) and all(np.isnan(p.curve.error).all() for p in result.per_output):
        return ""  # With no forecast, the picture would show only the target.
    layout = layout_of(result)
    note = f"<p>{escape(layout.note)}.</p>" * bool(layout.note)
    images = "".join(_picture(panel) for panel in layout.panels if panel is not None)
    return f'{note}<div class="pictures">{images}</div>'


def _beside_a_plan(plan: Plan, result: Any) -> Content:
    """The words of a diagnosis or an improvement, with what a reader of the plan would ask."""
    if isinstance(result, Estimate):
        return describe(result)
    is_rauv = not plan._target.is_forecast
    if isinstance(result, Improvement):
        content = describe(result)
        notes = [_NO_NEW_RUNS, *[_FOR_AN_RMSE] * is_rauv] * bool(result.changes)
        return replace(content, headline="\n".join([content.headline, *notes]))
    said = {(warning.code, warning.output) for warning in plan.warnings}
    unsaid = tuple(w for w in result.warnings if (w.code, w.output) not in said)
    content = describe(replace(result, warnings=unsaid))
    words = "This section's error is that of new runs. The plan's is what the kernel expects."
    return replace(content, facts=[("Two estimates", words)] * is_rauv + content.facts)


def _contents(results: Sequence[Any]) -> list[Content]:
    """Each result's words, without what the page has said already, and with its terms explained."""
    if isinstance(results[-1], Improvement):
        # The pointer to a better model gives way to the improvement itself.
        results = [*(replace(one, suggestion=None) for one in results[:-1]), results[-1]]
    first, *others = results
    contents = [describe(first), *(_beside_a_plan(first, one) for one in others)]
    explain = Explainer(first)
    repeated = set(training_lines(first)) if isinstance(first, Plan) else set()
    headlines = [contents[0].headline] + [
        "\n".join(line for line in one.headline.splitlines() if line not in repeated)
        for one in contents[1:]
    ]
    headlines = [explain(Content(one)).headline for one in headlines]
    said: set[Any] = set()
    kept = []
    for content, headline in zip(contents, headlines, strict=True):
        facts = [fact for fact in content.facts if fact not in said]
        warnings = [text for text in content.warnings if text not in said]
        said |= {*facts, *warnings}
        kept.append(explain(replace(content, headline=headline, facts=facts, warnings=warnings)))
    return kept


def as_page(results: Sequence[Any], title: str | None = None, preface: Sequence[str] = ()) -> str:
    """The answers first, and then a section for each. `preface` says where the runs came from."""
    first = results[0].plan if isinstance(results[0], Improvement) else results[0]
    if isinstance(results[0], Plan) and first.estimate is not None:
        results = [first, first.estimate, *results[1:]]
    answers, sections = [], []
    for result, content in zip(results, _contents(results), strict=True):
        subject = _SUBJECTS[type(result)]
        heading = subject.question
        # With no changes, an improvement's picture and facts would be the plan's again.
        if result is results[0] or not isinstance(result, Improvement) or result.changes:
            body = f"<h2>{heading}</h2>{_pictures(result)}{details_html(content)}"
            sections.append(f'<section id="{subject.anchor}">{body}</section>')
            heading = f'<a href="#{subject.anchor}">{heading}</a>'
        answers.append(f"<h2>{heading}</h2>{headline_html(content)}")
    count = len(getattr(first, "per_output", [first]))
    outputs = first.output if count == 1 else f"{count} outputs"
    return _PAGE.format(
        title=escape(title or f"{_SUBJECTS[type(results[0])].title}: {outputs}"),
        style=_STYLE,
        preface="".join(f"<p>{escape(line)}</p>\n" for line in preface),
        answers="\n".join(answers),
        sections="\n".join(sections),
        version=__version__,
    )
