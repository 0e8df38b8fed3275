"""Lays reports out as HTML, from `templates/`: a page that needs no other file, or a fragment."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gp_planning._base.version import __version__
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.content import Content, training_lines
from gp_planning._report.describe import describe
from gp_planning._report.figures import Panel, as_png
from gp_planning._report.glossary import Explainer
from gp_planning._report.plots import layout_of

if TYPE_CHECKING:
    import jinja2


@dataclass(frozen=True)
class _Topic:
    anchor: str
    title: str
    question: str


@dataclass(frozen=True)
class _Section:
    """One result on the page. Its headline stands at the top, and any evidence further down."""

    topic: _Topic
    content: Content
    panels: Sequence[Panel] = ()
    note: str = ""
    has_evidence: bool = True


_TOPICS = {
    Plan: _Topic("plan", "Plan of simulator runs", "How many more runs are needed?"),
    Diagnosis: _Topic("diagnosis", "Diagnosis of an emulator", "How good is the emulator now?"),
    Estimate: _Topic("answer", "Answer from an emulator", "What is the answer now?"),
    Improvement: _Topic(
        "improvement", "Improvement of an emulator", "Would a better model save runs?"
    ),
}
_FOR_AN_RMSE = (
    "RAUV cannot compare two models, so these sizes are forecasts for the RMSE that the target "
    "stands for. That is why they differ from the plan's."
)
_NO_NEW_RUNS = "The changes are to the model alone, and are listed below."
_TWO_ESTIMATES = "This section's error is that of new runs. The plan's is what the kernel expects."


def as_html(result: Any) -> str:
    """Render a fragment for a notebook: the short report, which opens into the whole one."""
    content = Explainer(result)(describe(result))
    # The short report's last fact says how to get the whole one, which here is a click away.
    short = content.short and replace(content.short, facts=content.short.facts[:-1])
    return _templates().get_template("notebook.html").render(content=content, short=short)


def as_page(results: Sequence[Any], title: str | None = None, preface: Sequence[str] = ()) -> str:
    """Render one result, or a plan and others. `preface` says where the runs came from."""
    first = results[0]
    if isinstance(first, Plan) and first.estimate is not None:
        results = [first, first.estimate, *results[1:]]
    sections = [
        _section(result, content, is_first=result is first)
        for result, content in zip(results, _contents(results), strict=True)
    ]
    title = title or f"{sections[0].topic.title}: {_outputs_of(first)}"
    page = _templates().get_template("page.html")
    return page.render(title=title, preface=preface, sections=sections, version=__version__)


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gp_planning._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["data_url"] = _data_url
    return environment


def _data_url(panel: Panel) -> str:
    return "data:image/png;base64," + base64.b64encode(as_png(panel)).decode("ascii")


def _outputs_of(result: Plan | Diagnosis | Estimate | Improvement) -> str:
    if isinstance(result, Improvement):
        result = result.plan
    if isinstance(result, Estimate) or len(result.per_output) == 1:
        return result.output
    return f"{len(result.per_output)} outputs"


def _section(result: Any, content: Content, is_first: bool) -> _Section:
    topic = next(topic for kind, topic in _TOPICS.items() if isinstance(result, kind))
    if isinstance(result, Improvement) and not result.changes and not is_first:
        # Its picture and facts would be the plan's again.
        return _Section(topic, content, has_evidence=False)
    if isinstance(result, Plan) and all(np.isnan(p.curve.error).all() for p in result.per_output):
        # With no forecast, the picture would show only the target.
        return _Section(topic, content)
    layout = layout_of(result)
    return _Section(topic, content, [panel for panel in layout.panels if panel], layout.note)


def _beside_a_plan(plan: Plan, result: Diagnosis | Estimate | Improvement) -> Content:
    """Describe a further result, less the plan's warnings, and say why its figures may differ."""
    is_rauv = not plan._target.is_forecast
    if isinstance(result, Diagnosis):
        said = {(warning.code, warning.output) for warning in plan.warnings}
        unsaid = tuple(w for w in result.warnings if (w.code, w.output) not in said)
        content = describe(replace(result, warnings=unsaid))
        notes = [("Two estimates", _TWO_ESTIMATES)] if is_rauv else []
        return replace(content, facts=notes + content.facts)
    content = describe(result)
    lines = [content.headline]
    if isinstance(result, Improvement) and result.changes:
        lines.append(_NO_NEW_RUNS)
        if is_rauv:
            lines.append(_FOR_AN_RMSE)
    return replace(content, headline="\n".join(lines))


def _contents(results: Sequence[Any]) -> list[Content]:
    """Describe each result, drop what the page has said already, and explain each term once."""
    if isinstance(results[-1], Improvement):
        # The pointer to a better model gives way to the improvement itself.
        results = [*(replace(result, suggestion=None) for result in results[:-1]), results[-1]]
    first, *others = results
    contents = [describe(first), *(_beside_a_plan(first, result) for result in others)]
    repeated = set(training_lines(first)) if isinstance(first, Plan) else set()
    headlines = [contents[0].headline] + [
        "\n".join(line for line in content.headline.splitlines() if line not in repeated)
        for content in contents[1:]
    ]
    # All of the headlines stand at the top, so a reader meets their terms first.
    explain = Explainer(first)
    headlines = [explain(Content(headline)).headline for headline in headlines]
    said: set[Any] = set()
    kept = []
    for content, headline in zip(contents, headlines, strict=True):
        facts = [fact for fact in content.facts if fact not in said]
        warnings = [text for text in content.warnings if text not in said]
        said |= {*facts, *warnings}
        kept.append(explain(replace(content, headline=headline, facts=facts, warnings=warnings)))
    return kept
