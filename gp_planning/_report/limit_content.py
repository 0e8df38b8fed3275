"""The words for a chance's yield, for each of its limits, and for what drives the misses."""

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._goals.questions.result import (
    Driver,
    Estimate,
    LimitChance,
    half_width,
    leading_indices,
)
from gp_planning._report.content import Fact, interval_name, number, percent
from gp_planning._report.estimate_numbers import figure_words, span_words

# So many moves are named at most.
_MOST_MOVES = 3
# A table has so many limits at most.
_MOST_ROWS = 20
# So many decimals of a percentage show the least chance that is served.
_MOST_DECIMALS = 7
_APART = "Each is modelled by itself, so the errors of their models count as independent."


def limit_name(limit: LimitChance) -> str:
    return f"{limit.output} {limit.side} {limit.limit:,.6g}"


def by_chance(estimate: Estimate) -> list[LimitChance]:
    return sorted(estimate.limits, key=lambda limit: -limit.chance)


def _move_words(driver: Driver) -> str:
    way = "raise" if driver.move == "up" else "lower"
    fewer = percent(-(driver.change or 0))
    return f"{way} {driver.name} by {number(driver.step, 2)} for {fewer} fewer"


def _driver_facts(drivers: tuple[Driver, ...]) -> list[Fact]:
    if not drivers:
        return []
    indices = leading_indices([(one.name, one.index) for one in drivers])
    moves = sorted((one for one in drivers if one.move), key=lambda one: one.change or 0)
    advice = "No small move of one nominal value clearly helps."
    if moves:
        advice = f"Move a nominal value: {'; '.join(map(_move_words, moves[:_MOST_MOVES]))}."
    return [
        ("Driven by", f"{indices}. Each is that input's total index for whether a run misses."),
        ("Fewer misses", advice),
    ]


def _yield_words(estimate: Estimate) -> str:
    """Write the yield as a percentage, with two digits of its interval's width."""
    width = 100 * half_width(estimate.interval)
    decimals = int(np.clip(1 - np.floor(np.log10(2 * width + TINY)), 0, _MOST_DECIMALS))
    value, high, low = (
        f"{100 * (1 - p):.{decimals}f}%" for p in (estimate.value, *estimate.interval)
    )
    return f"{value} meet every limit ({interval_name(estimate.confidence)}: {low} to {high})."


def limit_facts(estimate: Estimate) -> list[Fact]:
    if not estimate.limits or estimate.status != "answered":
        return []
    facts = [("Yield", _yield_words(estimate))] if len(estimate.limits) > 1 else []
    facts += _driver_facts(estimate.drivers)
    if len(estimate.output_names) > 1 and not estimate._is_of_a_curve:
        facts.append(("Outputs", _APART))
    return facts


def limit_table(estimate: Estimate) -> list[list[str]]:
    """Tabulate the limits of a specification, from the one that is missed most."""
    if len(estimate.limits) < 2:
        return []
    limits, span = by_chance(estimate), interval_name(estimate.confidence)
    table = [["Limit", "Own chance", span, "Share of the misses", "Runs that miss it"]]
    for limit in limits[:_MOST_ROWS]:
        chance = figure_words(estimate, limit.chance, 2)
        ends = span_words(estimate, limit.interval, 2)
        table.append([limit_name(limit), chance, ends, percent(limit.share), f"{limit.n_missed:,}"])
    if len(limits) > _MOST_ROWS:
        table.append([f"{len(limits) - _MOST_ROWS:,} more have less", "", "", "", ""])
    return table
