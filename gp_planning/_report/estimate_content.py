"""The words of an answer to a question, and of a plan for one."""

import numpy as np

from gp_planning._goals.precision import HalfWidth
from gp_planning._goals.questions.result import Estimate, half_width
from gp_planning._planning.plan import Plan
from gp_planning._report.content import (
    Content,
    Fact,
    interval_name,
    messages,
    number,
    region_facts,
    runs,
)

# A chance below this is written as a plain number, and not as a percentage.
_LEAST_PERCENT = 1e-3
# No answer is given to more digits, however narrow its interval.
_MOST_DIGITS = 6
# A headline names so many entries of a vector at most.
_MOST_NAMED = 3


def figure_words(estimate: Estimate, value: float, digits: int | None = None) -> str:
    """Write a value of the answer, by default with the digits to which its interval gives sense."""
    if not np.isfinite(value):
        return "no limit"
    if digits is None:
        width = half_width(estimate.interval) or abs(value) * 1e-9
        ratio = abs(value) / width if value and np.isfinite(width) else 1.0
        digits = int(np.clip(np.ceil(np.log10(10 * ratio)), 2, _MOST_DIGITS))
    if estimate._display.is_a_chance and np.max(estimate.interval) >= _LEAST_PERCENT:
        return f"{number(100 * value, digits)}%"
    return number(value, digits)


def subject(estimate: Estimate) -> str:
    return estimate.question[0].upper() + estimate.question[1:]


def entry_labels(estimate: Estimate) -> list[str]:
    """Name a vector's entries as its question does, or else by their numbers."""
    return list(estimate._display.labels) or [f"[{j}]" for j in range(len(estimate.value))]


def _ends(estimate: Estimate) -> str:
    return " to ".join(figure_words(estimate, end) for end in estimate.interval)


def _rows(estimate: Estimate) -> list[list[str]]:
    """Write a vector's entries as rows of a label, a value and an interval."""
    entries = map(estimate._entries, range(len(estimate.value)))
    return [
        [label, figure_words(entry, entry.value), _ends(entry)]
        for label, entry in zip(entry_labels(estimate), entries, strict=True)
    ]


def answer_words(estimate: Estimate) -> str:
    if estimate.status != "answered":
        return f"This pilot cannot tell {estimate.question}."
    if estimate._display.headline:
        return estimate._display.headline
    if estimate._is_a_vector:
        entries = [f"{label} {value}" for label, value, _ in _rows(estimate)]
        more = ", ..." if len(entries) > _MOST_NAMED else "."
        return f"{subject(estimate)}: {', '.join(entries[:_MOST_NAMED])}{more}"
    value, name = figure_words(estimate, estimate.value), interval_name(estimate.confidence)
    return f"{subject(estimate)} is {value} ({name}: {_ends(estimate)})."


def estimate_content(estimate: Estimate) -> Content:
    facts, table = list[Fact](), list[list[str]]()
    if estimate.status == "answered":
        error = figure_words(estimate, float(np.max(estimate.sampling_error)), 1)
        border = "the doubt about where runs fail, " if estimate._has_a_border else ""
        sources = f"The emulator's doubt from {runs(estimate.n_runs)}, {border}"
        sources += f"and a sampling error of {error}."
        facts = [*estimate._display.facts, ("In the interval", sources)]
        table = list(estimate._display.table)
        if estimate._is_a_vector and not table:
            table = [["", "Best guess", interval_name(estimate.confidence)], *_rows(estimate)]
    elif not (estimate._is_a_vector or estimate._has_gaps) and np.isfinite(estimate.interval).any():
        span = f"{interval_name(estimate.confidence)}: {_ends(estimate)}"
        facts = [("The runs alone", f"If they are spread as the inputs are, they give a {span}.")]
    facts += region_facts(estimate.region, estimate.inputs, estimate._has_constraint)[:1]
    return Content(answer_words(estimate), facts, table, messages(estimate))


def _goal_words(plan: Plan, estimate: Estimate) -> str:
    target = plan._target
    assert isinstance(target, HalfWidth)
    if target.share is None:
        return f"{estimate.question} to within ±{figure_words(estimate, target.value, 2)}"
    whole = "the largest" if estimate._is_a_vector else "itself"
    return f"{estimate.question} to within {100 * target.share:g}% of {whole}"


def question_answer(plan: Plan, estimate: Estimate) -> str:
    """Write the headline of a plan for a question."""
    goal = _goal_words(plan, estimate)
    if plan.n is None or plan.n_more is None:
        if plan.next_stage is None:
            return f"More runs will not give {goal}; see the warnings."
        again = f"ask again with {runs(plan.next_stage)}"
        return f"This pilot cannot tell how many runs give {goal}; {again}."
    if not plan.n_more:
        return f"No more runs are needed: the {runs(plan.n_runs)} in hand give {goal}."
    return f"Make about {runs(plan.n_more, 'more ')} ({plan.n:,} in all) to know {goal}."


def question_facts(plan: Plan, estimate: Estimate) -> list[Fact]:
    facts = [("Present answer", answer_words(estimate))]
    if plan.n_more:
        even = "far more" if plan.n_spread is None else f"about {runs(plan.n_spread)} in all"
        words = f"Runs that are not aimed at the question would take {even}."
        facts.append(("Evenly spread", words))
    return facts
