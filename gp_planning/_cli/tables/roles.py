"""Gives each column a role, as far as its name and the kind of its cells decide that."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables import names
from gp_planning._cli.tables.numbers import is_missing, looks_numeric, marked_number
from gp_planning._cli.tables.sheet import Sheet
from gp_planning._cli.tables.statuses import tells_of_failure
from gp_planning._study.log_header import FINGERPRINT, LogHeader, is_a_log, log_header, own_column

# Enough cells to tell what a column holds, however long it is.
_JUDGED_CELLS = 500
# Some of the seeds in a log have more digits than this.
_DIGITS = 7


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
        re.fullmatch(r"-?[0-9]+([.,]0+|\.[0-9]+e\+[0-9]+)?", c)
        and float(c.replace(",", ".")).is_integer()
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


def unread_number(name: str, cells: Sequence[str]) -> str | None:
    """A cell which shows that a column is meant as a quantity, although it counts as text."""
    if is_numeric(cells) or _repeats(cells) or names.is_bookkeeping(name):
        return None
    return marked_number(_filled(cells))


def _is_an_id(name: str, cells: Sequence[str]) -> bool:
    return names.is_id(name) and _is_whole(cells)


def _is_a_seed(sheet: Sheet, column: int) -> bool:
    return names.is_seed(sheet.header[column]) and _is_whole(sheet.columns[column])


def _of_a_log(sheet: Sheet) -> set[int | None]:
    """The places of a log's own columns that hold no result, if it is a log in any order."""
    own = ("seconds", "reason", FINGERPRINT) if is_a_log(sheet.header) else ()
    return {own_column(sheet.header, name) for name in own}


def _default_outputs(sheet: Sheet) -> list[int]:
    if log := log_header(sheet.header):
        return list(log.outputs)
    width, own = len(sheet.header), _of_a_log(sheet)
    numeric = [
        j
        for j in range(width - (sheet.n_joined or width), width)
        if sheet.header[j] and j not in own and is_numeric(sheet.columns[j])
        if not (_is_an_id(sheet.header[j], sheet.columns[j]) or _is_a_seed(sheet, j))
        if not (tells_of_failure(sheet.header[j], sheet.columns[j]) or sheet.has_durations(j))
    ]
    last = max((j for j, name in enumerate(sheet.header) if name and j not in own), default=0)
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
    if own and own_column(sheet.header, "y") not in (None, numeric[-1]):
        raise PlanningError("it is a log whose columns were moved. Name the output with --output.")
    results = [j for j in numeric if not names.is_cost(sheet.header[j])] or numeric
    return results if sheet.n_joined else numeric[-1:]


def _why_not_text(name: str, cells: Sequence[str]) -> str | None:
    """Why a column of text is no categorical input."""
    filled = [cell for cell in cells if cell]
    if names.is_note(name) or names.is_id(name):
        return "a note or a label"
    if len(set(filled)) <= 1:
        return "the same text in every row" if len(filled) == len(cells) else "a note"
    if unread_number(name, cells):
        return "its numbers are not plain"
    return None if _repeats(cells) else "text that seldom repeats"


def _is_dotted(cells: Sequence[str]) -> bool:
    """Whether each cell is a number within a numbered group, such as 0.9 and then 0.10."""
    if not all(re.fullmatch(r"\d{1,9}\.\d{1,9}", cell) for cell in _filled(cells)):
        return False
    pairs = [tuple(map(int, cell.split("."))) for cell in _filled(cells)]
    return pairs == sorted(set(pairs))


def _why_doubted(sheet: Sheet, column: int, is_alone: bool) -> str | None:
    """Why a column looks like bookkeeping, although its values may yet show it to be an input."""
    name, cells = sheet.header[column], sheet.columns[column]
    if names.is_id(name) and _repeats(cells) and (_is_whole(cells) or not is_numeric(cells)):
        return "a label that the output does not follow"
    if not is_numeric(cells):
        is_a_setting = _repeats(cells) and all(cells)
        return "a note or a label" if names.is_note(name) and is_a_setting else None
    if _is_a_seed(sheet, column):
        return "a random seed"
    if names.is_cost(name) or names.is_part_of_a_clock(name, sheet.header):
        return "the cost of a run"
    if sheet.has_durations(column):
        return "a time that the output does not follow"
    if names.is_id(name) and _is_dotted(cells):
        return "it numbers the runs"
    if is_counter(cells) and not is_alone and not names.is_id(name):
        return "it counts the rows, and the output does not follow it"
    return None


def _why_left_out(sheet: Sheet, column: int) -> str | None:
    name, cells = sheet.header[column], sheet.columns[column]
    if not is_numeric(cells):
        return _why_not_text(name, cells) if _filled(cells) else "it has no values"
    return "it numbers the runs" if _is_an_id(name, cells) else None


def _sort_out(sheet: Sheet, roles: Roles) -> None:
    """Every column that is no output becomes an input, or is left out with a reason."""
    others = [
        j for j in range(len(sheet.header)) if j not in roles.outputs and any(sheet.columns[j])
    ]
    sheet.check_calculated(others)
    roles.named |= {j for j in others if names.is_marked_input(sheet.header[j])}
    own = _of_a_log(sheet)
    for j in others:
        name, reason = sheet.header[j], None
        if j in roles.named:
            pass
        elif j in own:
            reason = "part of the log"
        elif j >= len(sheet.header) - sheet.n_joined or names.is_marked_output(name):
            reason = "another output"
        elif tells_of_failure(name, sheet.columns[j]):
            reason = "it says whether a run succeeded"
        elif names.says_output(name) and is_numeric(sheet.columns[j]):
            roles.doubted[j] = "it is named like an output"
        elif doubt := _why_doubted(sheet, j, len(others) == 1):
            roles.doubted[j] = doubt
        else:
            reason = _why_left_out(sheet, j)
        if reason is None:
            roles.inputs.append(j)
        else:
            roles.left_out[j] = reason
    outputs = [sheet.header[j] for j in roles.outputs]
    alike = {j for j in roles.inputs if names.is_numbered_like(sheet.header[j], outputs)}
    roles.numbered_alike = alike if len(alike) < len(roles.inputs) else set()


def _logged_inputs(sheet: Sheet, log: LogHeader) -> list[str]:
    """Only its values tell a log's own seeds from a last input of that name."""
    *first, last = log.settings
    cells = _filled(sheet.columns[last])
    is_seed = log.may_have_seeds and _is_whole(cells) and max(map(len, cells), default=0) > _DIGITS
    return [sheet.header[j] for j in (first if is_seed else log.settings)]


def _why_unchosen(column: int, log: LogHeader | None) -> str:
    if log is None:
        return "not among the inputs given"
    return "another output" if column in log.outputs else "part of the log"


def assign_roles(
    sheet: Sheet, inputs: Sequence[str], outputs: Sequence[str] | None, ranged: Sequence[str]
) -> Roles:
    """With no `inputs` they are found, and include those `ranged`. `outputs` of None are none."""
    roles = Roles(
        [] if outputs is None else list(map(sheet.find, outputs)) or _default_outputs(sheet)
    )
    roles.named = set(map(sheet.find, [*inputs, *ranged]))
    if logged := log_header(sheet.header):
        inputs = inputs or _logged_inputs(sheet, logged)
    if inputs:
        roles.inputs = list(map(sheet.find, inputs))
        rest = (j for j, cells in enumerate(sheet.columns) if any(cells))
        used = {*roles.inputs, *roles.outputs}
        roles.left_out = {j: _why_unchosen(j, logged) for j in rest if j not in used}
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
