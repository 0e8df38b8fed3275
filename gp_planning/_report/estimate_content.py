"""The words of an answer to a question, and of a plan for one."""

from functools import singledispatch

import numpy as np

from gp_planning._goals.calibration.result import CalibrationEstimate
from gp_planning._goals.precision import HalfWidth
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.plan import Plan
from gp_planning._report.calibration_content import calibration_content, calibration_headline
from gp_planning._report.content import (
    Content,
    Fact,
    interval_name,
    messages,
    region_facts,
    runs,
)
from gp_planning._report.estimate_numbers import figure_words, span_words
from gp_planning._report.level_content import about_in_all, more_runs
from gp_planning._report.limit_content import limit_facts, limit_table

# A headline names so many entries of a vector at most.
_MOST_NAMED = 3
# A table has so many points of a curve, and so many indices for each of several outputs.
_CURVE_ROWS = 9
_ROWS_PER_OUTPUT = 3
_UNTOLD = "cannot tell"

Table = list[list[str]]


def subject(estimate: Estimate) -> str:
    return estimate.question[0].upper() + estimate.question[1:]


def entry_labels(estimate: Estimate) -> list[str]:
    """Name a vector's entries as its question does, or else by their numbers."""
    return list(estimate._display.labels) or [f"[{j}]" for j in range(len(estimate.value))]


def _cells(estimate: Estimate) -> list[str]:
    """Write a single value and its interval."""
    if estimate.status != "answered":
        return [_UNTOLD, ""]
    return [figure_words(estimate, estimate.value), span_words(estimate, estimate.interval)]


def _curve_table(estimate: Estimate) -> Table:
    """Tabulate some even points of a curve, each with its value or else its largest entry."""
    names, span = estimate.output_names, interval_name(estimate.confidence)
    places = np.unique(np.linspace(0, len(names) - 1, _CURVE_ROWS).round().astype(int)).tolist()
    if np.ndim(estimate.value) == 1:
        rows = ([names[j], *_cells(estimate._entries(j))] for j in places)
        return [["Point", "Best guess", span], *rows]
    table = [["Point", "Leading input", "Its index", span]]
    for j in places:
        point, leader = estimate._entries(np.array(j)), int(estimate.value[j].argmax())
        name = estimate.input_names[leader] if point.value.any() else "none"
        table.append([names[j], name, *_cells(point._entries(leader))])
    return table


def _outputs_table(estimate: Estimate) -> Table:
    """Tabulate each output's answer, or the first rows of its own table."""
    parts = estimate.per_output
    if not parts[0]._is_a_vector:
        rows = ([part.output, *_cells(part)] for part in parts)
        return [["Output", "Best guess", interval_name(estimate.confidence)], *rows]
    table = [["Output", *_table(parts[0])[0]]]
    for part in parts:
        own = _table(part)[1 : 1 + _ROWS_PER_OUTPUT if part._display.table else None]
        if part.status != "answered" or (part.groups and not part.value.any()):
            own = [["none" if part.status == "answered" else _UNTOLD, *[""] * (len(own[0]) - 1)]]
        table += [["" if place else part.output, *row] for place, row in enumerate(own)]
    return table


def _table(estimate: Estimate) -> Table:
    if estimate._outputs:
        return _outputs_table(estimate)
    if estimate._is_along_a_curve:
        return _curve_table(estimate)
    if estimate._display.table or not estimate._is_a_vector:
        return list(estimate._display.table) or limit_table(estimate)
    rows = ([name, *_cells(estimate._entries(j))] for j, name in enumerate(entry_labels(estimate)))
    return [["", "Best guess", interval_name(estimate.confidence)], *rows]


def _is_told(estimate: Estimate) -> bool:
    return any(part.status == "answered" for part in estimate.per_output)


def _listing(subject: str, entries: list[str]) -> str:
    more = ", ..." if len(entries) > _MOST_NAMED else "."
    return f"{subject}: {', '.join(entries[:_MOST_NAMED])}{more}"


def _leader(part: Estimate) -> str:
    if part.status != "answered":
        return f"{_UNTOLD} for {part.output}"
    name = part.input_names[part.value.argmax()] if part.value.any() else "none"
    return f"{name} for {part.output}"


def _curve_words(estimate: Estimate) -> str:
    if np.ndim(estimate.value) > 1:
        return f"{subject(estimate)}, at each of its {len(estimate.value):,} points."
    ends = (int(pick(estimate.value)) for pick in (np.argmin, np.argmax))
    low, high = (f"{_cells(estimate._entries(j))[0]}, at {estimate.output_names[j]}" for j in ends)
    return f"{subject(estimate)} runs from {low}, to {high}."


@singledispatch
def answer_words(estimate: Estimate) -> str:
    if not _is_told(estimate):
        return f"This pilot cannot tell {estimate.question}."
    if estimate._planned._display.headline:
        return estimate._planned._display.headline
    if estimate._is_along_a_curve:
        return _curve_words(estimate)
    if estimate._outputs and estimate.groups:
        return _listing("The input that matters most", list(map(_leader, estimate._outputs)))
    if estimate._is_a_vector:
        return _listing(subject(estimate), [" ".join(row[:2]) for row in _table(estimate)[1:]])
    (value, span), name = _cells(estimate), interval_name(estimate.confidence)
    return f"{subject(estimate)} is {value} ({name}: {span})."


def _sources(estimate: Estimate) -> Fact:
    border = "the doubt about where runs fail, " if estimate._has_a_border else ""
    error = figure_words(estimate, float(np.max(estimate._planned.sampling_error)), 1)
    sampling = "the sampling error" if estimate._outputs else f"a sampling error of {error}"
    return (
        "In the interval",
        f"The emulator's doubt from {runs(estimate.n_runs)}, {border}and {sampling}.",
    )


@singledispatch
def estimate_content(estimate: Estimate) -> Content:
    facts, table, overall = list[Fact](), Table(), Table()
    if _is_told(estimate):
        own = estimate.per_output[0]._planned._display.facts
        facts, table = [*own, *limit_facts(estimate), _sources(estimate)], _table(estimate)
        overall = [] if estimate.overall is None else _table(estimate.overall)
    elif not (estimate._is_a_vector or estimate._has_gaps) and np.isfinite(estimate.interval).any():
        span = f"{interval_name(estimate.confidence)}: {span_words(estimate, estimate.interval)}"
        facts = [("The runs alone", f"If they are spread as the inputs are, they give a {span}.")]
    facts += region_facts(estimate.region, estimate.inputs, estimate._has_constraint)[:1]
    return Content(answer_words(estimate), facts, table, messages(estimate), overall)


answer_words.register(CalibrationEstimate, calibration_headline)
estimate_content.register(CalibrationEstimate, calibration_content)


def _goal_words(plan: Plan, estimate: Estimate) -> str:
    target, part = plan._target, estimate.per_output[0]._planned
    if not isinstance(target, HalfWidth):
        return f"the unknown inputs to within {100 * target.value:g}% of each interval's width"
    if target.share is None:
        return f"{estimate.question} to within ±{figure_words(part, target.value, 2)}"
    whole = "the largest" if part._is_a_vector else "itself"
    return f"{estimate.question} to within {100 * target.share:g}% of {whole}"


def question_answer(plan: Plan, estimate: Estimate) -> str:
    """Write the headline of a plan for a question."""
    goal = _goal_words(plan, estimate)
    if plan.n is None or plan.n_more is None:
        if plan.next_stage is None:
            return f"More runs will not give {goal}; see the warnings."
        again = f"ask again with {runs(plan.next_stage)}"
        if plan._top_level is not None:
            again = f"make {more_runs(plan, plan.next_stage)}, and ask again"
        return f"This pilot cannot tell how many runs give {goal}; {again}."
    if not plan.n_more:
        return f"No more runs are needed: the {runs(plan.n_runs)} in hand give {goal}."
    driver = f"; {plan.output} needs the most" if len(plan.per_output) > 1 else ""
    return f"Make about {more_runs(plan, plan.n)} to know {goal}{driver}."


def question_facts(plan: Plan, estimate: Estimate) -> list[Fact]:
    facts = [("Present answer", answer_words(estimate))]
    if plan.n_more:
        even = "far more" if plan.n_spread is None else about_in_all(plan, plan.n_spread)
        words = f"Runs that are not aimed at the question would take {even}."
        facts.append(("Evenly spread", words))
    return facts
