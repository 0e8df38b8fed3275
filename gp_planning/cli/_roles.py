"""Gives each column a role, as far as its name and the kind of its cells decide that."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from gp_planning._base.errors import PlanningError
from gp_planning.cli import _names as names
from gp_planning.cli._numbers import is_missing, looks_numeric
from gp_planning.cli._sheet import Sheet
from gp_planning.study._log_format import log_outputs

# Enough cells to tell what a column holds, however long it is.
_JUDGED_CELLS = 500


@dataclass(eq=False)
class Roles:
    """Columns by their place in the first table.

    The `doubted` inputs look like bookkeeping, for the reason given, and stay only if an output
    depends on them. The `named` ones were named by the user, and are beyond doubt. Those
    `numbered_alike` share the stem of an output's name, where other inputs do not.
    """

    outputs: list[int]
    inputs: list[int] = field(default_factory=list)
    named: set[int] = field(default_factory=set)
    doubted: dict[int, str] = field(default_factory=dict)
    numbered_alike: set[int] = field(default_factory=set)
    left_out: dict[int, str] = field(default_factory=dict)


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells[:_JUDGED_CELLS] if not is_missing(cell)]


def is_numeric(cells: Sequence[str]) -> bool:
    filled = _filled(cells)
    return 2 * sum(map(looks_numeric, filled)) > len(filled)


def _is_whole(cells: Sequence[str]) -> bool:
    return all(
        re.fullmatch(r"\d+([.,]0+|\.\d+e\+\d+)?", c) and float(c.replace(",", ".")).is_integer()
        for c in _filled(cells)
    )


def is_counter(cells: Sequence[str]) -> bool:
    """Whether a column counts up from 0 or 1. Rows that were added later may have no number."""
    if not _is_whole(cells):
        return False
    values = [float(cell.replace(",", ".")) for cell in _filled(cells)]
    return (
        len(values) > 1
        and values[0] in (0, 1)
        and values == [values[0] + i for i in range(len(values))]
    )


def _repeats(cells: Sequence[str]) -> bool:
    """Whether most rows share their value with another, as those of a setting do."""
    counts = Counter(filter(None, cells)).values()
    return len(counts) > 1 and 2 * sum(count == 1 for count in counts) <= sum(counts)


def _is_an_id(name: str, cells: Sequence[str]) -> bool:
    return names.is_id(name) and _is_whole(cells)


def _default_outputs(sheet: Sheet) -> list[int]:
    if logged := log_outputs(sheet.header):
        return list(map(sheet.header.index, logged))
    width = len(sheet.header)
    numeric = [
        j
        for j in range(width - (sheet.n_joined or width), width)
        if sheet.header[j] and is_numeric(sheet.columns[j])
        if not (_is_an_id(sheet.header[j], sheet.columns[j]) or names.is_seed(sheet.header[j]))
        if not names.is_success_flag(sheet.header[j])
    ]
    last = max(j for j, name in enumerate(sheet.header) if name)
    if not _filled(sheet.columns[last]) and not names.is_bookkeeping(sheet.header[last]):
        raise PlanningError(
            f"its last column, {sheet.header[last]!r}, is empty. Fill in the outputs, or name "
            "another column with --output."
        )
    if not numeric:
        raise PlanningError("no column of numbers can be the output. Name one with --output.")
    if {"trial_index", "arm_name"} <= set(sheet.header):
        raise PlanningError(
            f"its last column, {sheet.header[numeric[-1]]!r}, would be taken as the output, but Ax "
            "puts its parameters last. Name the output with --output."
        )
    results = [j for j in numeric if not names.is_cost(sheet.header[j])] or numeric
    return results if sheet.n_joined else numeric[-1:]


def _why_not_text(name: str, cells: Sequence[str]) -> str | None:
    """Why a column of text is no categorical input."""
    filled = [cell for cell in cells if cell]
    if names.is_note(name) or (names.is_id(name) and not _repeats(cells)):
        return "a note or a label"
    if len(set(filled)) <= 1:
        return "the same text in every row" if len(filled) == len(cells) else "a note"
    return None if _repeats(cells) else "text that seldom repeats"


def _sort_out(sheet: Sheet, roles: Roles) -> None:
    """Every column that is no output becomes an input, or is left out with a reason."""
    others = [
        j for j in range(len(sheet.header)) if j not in roles.outputs and any(sheet.columns[j])
    ]
    sheet.check_calculated(others)
    for j in others:
        name, cells, reason = sheet.header[j], sheet.columns[j], None
        if j in roles.named:
            pass
        elif j >= len(sheet.header) - sheet.n_joined:
            reason = "another output"
        elif names.is_success_flag(name):
            reason = "it says whether a run succeeded"
        elif names.is_id(name) and _repeats(cells) and (_is_whole(cells) or not is_numeric(cells)):
            roles.doubted[j] = "a label that the output does not follow"
        elif not is_numeric(cells):
            reason = _why_not_text(name, cells) if _filled(cells) else "it has no values"
        elif _is_an_id(name, cells):
            reason = "it numbers the runs"
        elif names.is_seed(name):
            reason = "a random seed"
        elif names.says_output(name):
            reason = "it is named like an output"
        elif names.is_cost(name):
            roles.doubted[j] = "the cost of a run"
        elif is_counter(cells) and len(others) > 1:
            roles.doubted[j] = "it counts the rows, and the output does not follow it"
        if reason is None:
            roles.inputs.append(j)
        else:
            roles.left_out[j] = reason
    outputs = [sheet.header[j] for j in roles.outputs]
    alike = {j for j in roles.inputs if names.is_numbered_like(sheet.header[j], outputs)}
    roles.numbered_alike = alike if len(alike) < len(roles.inputs) else set()


def assign_roles(
    sheet: Sheet, inputs: Sequence[str], outputs: Sequence[str] | None, ranged: Sequence[str]
) -> Roles:
    """With no `inputs` they are found, and include those `ranged`. `outputs` of None are none."""
    roles = Roles(
        [] if outputs is None else list(map(sheet.find, outputs)) or _default_outputs(sheet)
    )
    roles.named = set(map(sheet.find, [*inputs, *ranged]))
    if logged := log_outputs(sheet.header):
        inputs = inputs or sheet.header[1 : -1 - len(logged)]
    if inputs:
        roles.inputs = list(map(sheet.find, inputs))
        rest = (j for j, cells in enumerate(sheet.columns) if any(cells))
        used = {*roles.inputs, *roles.outputs}
        roles.left_out = {
            j: "part of the log" if logged else "not among the inputs given"
            for j in rest
            if j not in used
        }
    else:
        _sort_out(sheet, roles)
    chosen = [sheet.header[j] for j in roles.inputs + roles.outputs]
    if not roles.inputs or len(set(chosen)) < len(chosen) or "" in chosen:
        raise PlanningError(
            f"the inputs {chosen[: len(roles.inputs)]} and outputs {chosen[len(roles.inputs) :]} "
            "must be columns with distinct names, at least one an input. Mend the header, or "
            "choose with --inputs and --output."
        )
    return roles
