"""The words of a calibration's answer."""

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import listed
from gp_planning._goals.calibration.result import CalibrationEstimate, UnknownInput
from gp_planning._report.content import (
    Content,
    Fact,
    interval_name,
    messages,
    number,
    percent,
    region_facts,
    runs,
    share,
)
from gp_planning._report.estimate_numbers import digits_for

# What the measurements do to an input: in a sentence, and in the table.
_CONSTRAINTS = {
    "pinned": ("pin down {}", "pinned down"),
    "combined": ("fix {} only in combination", "only in combination"),
    "narrowed": ("narrow {}", "narrowed"),
    "free": ("say next to nothing of {}", "not constrained"),
}
# So many levels of an input are named, and so many inputs that have separate modes.
_MOST_NAMED = 3


def move_words(move: float) -> str:
    return "under 1%" if move < 0.01 else f"{move:.0%}"


def calibration_headline(answer: CalibrationEstimate) -> str:
    if answer.conflicts:
        is_sure = answer._reason is not None and answer._reason.kind == kinds.NO_INPUT_EXPLAINS
        start = "No input explains" if is_sure else "So far, no input explains"
        return f"{start} the measurements. The conflict is in {listed(answer.conflicts)}."
    if answer.movement is None:
        return f"This pilot cannot tell {answer.question}."
    clauses = [
        words.format(listed(names))
        for constraint, (words, _) in _CONSTRAINTS.items()
        if (names := [one.name for one in answer.unknowns if one.constraint == constraint])
    ]
    lines = [f"The measurements {'; they '.join(clauses)}."]
    pairs = zip(answer.unknowns, answer.value, strict=True)
    if split := [_solutions(one) for one, value in pairs if one.modes and np.isfinite(value)]:
        lines.append(f"There are separate solutions: {'; '.join(split[:_MOST_NAMED])}.")
    move = move_words(answer.movement)
    lines.append(f"More runs could still move this answer by {move} of an interval's width.")
    return "\n".join(lines)


def _figures(answer: CalibrationEstimate, place: int) -> list[str]:
    """Write an input's median and interval, or else its likeliest levels."""
    value, (low, high) = answer.value[place], answer.interval[place]
    if np.isnan(value):
        levels = answer.unknowns[place].modes[:_MOST_NAMED]
        return [str(levels[0][0]), ", ".join(f"{level} {percent(p)}" for level, p in levels)]
    middle, first, last = (number(x, digits_for(x, (high - low) / 2)) for x in (value, low, high))
    return [middle, f"{first} to {last}"]


def _table(answer: CalibrationEstimate) -> list[list[str]]:
    table = [["Input", "Median", interval_name(answer.confidence), "It is", "Could move"]]
    for place, one in enumerate(answer.unknowns):
        words = _CONSTRAINTS[one.constraint][1], move_words(one.movement)
        table.append([one.name, *_figures(answer, place), *words])
    return table


def _solutions(unknown: UnknownInput) -> str:
    gap = np.ptp([middle for middle, _ in unknown.modes])
    places = (f"{number(x, digits_for(x, gap))} ({percent(p)})" for x, p in unknown.modes)
    return f"{unknown.name} is near {' or '.join(places)}"


def _left(answer: CalibrationEstimate) -> Fact:
    left = f"{number(100 * answer.not_ruled_out, 2)}%" if answer.not_ruled_out else "None"
    count = f"{len(answer.plausible_runs):,} of the {runs(answer.n_runs)}"
    return (
        "Not ruled out",
        f"{left} of the region, and the inputs of {count}. There, no measurement is missed by over "
        f"{number(answer._cutoff, 2)} standard deviations, the emulator's included.",
    )


def _fit(answer: CalibrationEstimate) -> Fact:
    worst = max(answer.comparisons, key=lambda one: abs(one.miss))
    if not (miss := round(abs(worst.miss), 1)):
        return "Fit", "The median predictions meet every measurement."
    words = f"The largest miss is {miss} standard deviations, for {worst._name}."
    return "Fit", words


def calibration_content(answer: CalibrationEstimate) -> Content:
    facts = [_left(answer)] if answer.unknowns or answer.conflicts else []
    if answer.unknowns:
        facts += [
            _fit(answer),
            (
                "In the interval",
                "The measurements' error, any discrepancy, and the emulator's doubt from "
                f"{runs(answer.n_runs)}. It rests on about {number(answer.effective_size, 2)} "
                "independent draws.",
            ),
            (
                "Could move",
                "How far the simulator itself could put a median or an end from these, with a "
                f"{share(answer.confidence)} chance, as a share of the interval's width.",
            ),
        ]
    facts += region_facts(answer.region, answer.inputs, answer._has_constraint)[:1]
    table = _table(answer) if answer.unknowns else []
    return Content(calibration_headline(answer), facts, table, messages(answer))
