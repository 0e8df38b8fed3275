"""The words of an answer to a question, and of a plan for one."""

from typing import Any

import numpy as np

from gp_planning._goals.questions.precision import half_width
from gp_planning._goals.questions.result import Estimate
from gp_planning._report.content import Content, number, runs
from gp_planning._report.region_words import region_facts

# A chance below this is written as a plain number, and not as a percentage.
_LEAST_PERCENT = 1e-3
# No answer is given to more digits, however narrow its interval.
_MOST_DIGITS = 6
# An input with a smaller total index is not named in the headline.
_NOTABLE_INDEX, _MOST_NAMED = 0.05, 3
_INDICES = (
    "A total index is the share of the variance in which an input takes part, and a first-order "
    "index is the share that it makes alone."
)


def figure_words(found: Estimate, value: float, digits: int | None = None) -> str:
    """A value of the answer, by default with the digits that its interval leaves a meaning to."""
    if not np.isfinite(value):
        return "no limit"
    if digits is None:
        doubt = half_width(found.interval) or abs(value) * 1e-9
        ratio = abs(value) / doubt if value and np.isfinite(doubt) else 1.0
        digits = int(np.clip(np.ceil(np.log10(10 * ratio)), 2, _MOST_DIGITS))
    if found.kind == "probability" and np.max(found.interval) >= _LEAST_PERCENT:
        return f"{number(100 * value, digits)}%"
    return number(value, digits)


def _span(found: Estimate) -> str:
    low, high = (figure_words(found, end) for end in found.interval)
    return f"{100 * found.confidence:g}% interval: {low} to {high}"


def _leaders(found: Estimate) -> str:
    order = np.argsort(-found.value, kind="stable")[:_MOST_NAMED]
    named = [j for j in order if found.value[j] >= _NOTABLE_INDEX] or [order[0]]
    return ", ".join(f"{found.input_names[j]} {found.value[j]:.0%}" for j in named)


def answer_words(found: Estimate) -> str:
    if found.status != "answered":
        return f"This pilot cannot tell {found.question}."
    if found.first_order is not None:
        return f"The inputs that matter most to {found.output} are {_leaders(found)}."
    subject = found.question[0].upper() + found.question[1:]
    return f"{subject} is {figure_words(found, found.value)} ({_span(found)})."


def _indices(found: Estimate) -> list[list[str]]:
    def cells(own: Any, j: int) -> list[str]:
        return [f"{own.value[j]:.3f}", "{:.3f} to {:.3f}".format(*own.interval[j])]

    span = f"{100 * found.confidence:g}% interval"
    rows = (
        [found.input_names[j], *cells(found, j), *cells(found.first_order, j)]
        for j in np.argsort(-found.value, kind="stable")
    )
    return [["Input", "Total index", span, "First-order index", span], *rows]


def estimate_content(found: Estimate) -> Content:
    facts, table = list[tuple[str, str]](), list[list[str]]()
    if found.status == "answered":
        error = figure_words(found, float(np.max(found.sampling_error)), 1)
        doubts = f"The emulator's doubt from {runs(found.n_runs)}, "
        doubts += "the doubt about where runs fail, " * found._has_a_border
        doubts += f"and a sampling error of {error}."
        facts.append(("In the interval", doubts))
        if found.first_order is not None:
            facts, table = [("Indices", _INDICES), *facts], _indices(found)
    elif found.first_order is None and np.isfinite(found.interval).any() and not found._has_gaps:
        facts.append(
            ("The runs alone", f"If they are spread as the inputs are, they give a {_span(found)}.")
        )
    facts += region_facts(found.region, found.inputs, found._has_constraint)[:1]
    return Content(answer_words(found), facts, table, [one.message for one in found.warnings])
