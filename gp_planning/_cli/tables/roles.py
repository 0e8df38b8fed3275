"""Gives each column a role, as far as its name and the kind of its cells decide that."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables import names
from gp_planning._cli.tables.cells import affixed_number, is_missing, looks_numeric
from gp_planning._cli.tables.failures import is_status_column
from gp_planning._cli.tables.sheet import Sheet
from gp_planning._study.log_format import FINGERPRINT, LogHeader, log_header

# Enough cells to tell what a column holds, however long it is.
_SAMPLED_CELLS = 500
# Some of the seeds in a log have more digits than this.
_SEED_DIGITS = 7
_WHOLE_NUMBER = re.compile(r"-?[0-9]+([.,]0+|\.[0-9]+e\+[0-9]+)?")


@dataclass(eq=False)
class Roles:
    """Columns by their place in the first table.

    Attributes
    ----------
    named
        The inputs that the user or a mark such as `in:` names. They are never screened out.
    provisional
        The inputs that look like bookkeeping, and why. Each stays only if an output depends on it.
    numbered_alike
        The inputs that share the stem of an output's name, where other inputs do not.
    left_out
        The columns that are neither inputs nor outputs, and why.
    """

    outputs: list[int]
    inputs: list[int] = field(default_factory=list)
    named: set[int] = field(default_factory=set)
    provisional: dict[int, str] = field(default_factory=dict)
    numbered_alike: set[int] = field(default_factory=set)
    left_out: dict[int, str] = field(default_factory=dict)


def assign_roles(
    sheet: Sheet, inputs: Sequence[str], outputs: Sequence[str] | None, ranged: Sequence[str]
) -> Roles:
    """Place the columns that are named, and infer the rest.

    With no `inputs` they are inferred, and include those `ranged`. Empty `outputs` are inferred
    too, and None means that there are none.
    """
    roles = Roles([])
    if outputs is not None:
        roles.outputs = list(map(sheet.find, outputs)) or _default_outputs(sheet)
    roles.named = set(map(sheet.find, [*inputs, *ranged]))
    others = [j for j, cells in enumerate(sheet.columns) if j not in roles.outputs and any(cells)]
    if log := log_header(sheet.header):
        inputs = inputs or _logged_inputs(sheet, log)
    if inputs:
        roles.inputs = list(map(sheet.find, inputs))
        roles.left_out = {j: _why_unchosen(j, log) for j in others if j not in roles.inputs}
    else:
        _infer_inputs(sheet, others, roles)
    input_names = [sheet.header[j] for j in roles.inputs]
    output_names = [sheet.header[j] for j in roles.outputs]
    chosen = input_names + output_names
    if not input_names or len(set(chosen)) < len(chosen) or "" in chosen:
        raise PlanningError(
            f"the inputs {input_names} and outputs {output_names} must be columns with distinct "
            "names, at least one an input. Mend the header, or choose with --inputs and --output."
        )
    return roles


def _logged_inputs(sheet: Sheet, log: LogHeader) -> list[str]:
    """Name a log's inputs. Only the values tell its own seeds from a last input of that name."""
    *rest, last = log.settings
    cells = _filled(sheet.columns[last])
    is_seed = log.may_have_seeds and _is_whole(cells) and any(len(c) > _SEED_DIGITS for c in cells)
    return [sheet.header[j] for j in (rest if is_seed else log.settings)]


def _why_unchosen(column: int, log: LogHeader | None) -> str:
    if log is None:
        return "not among the inputs given"
    return "another output" if column in log.outputs else "part of the log"


def _log_bookkeeping(sheet: Sheet) -> set[int]:
    """Find a log's own columns that hold no result, if it is a log in any order."""
    places = map(sheet.log_column, ("seconds", "reason", FINGERPRINT))
    return {j for j in places if j is not None}


def _default_outputs(sheet: Sheet) -> list[int]:
    """Choose a log's outputs, the joined columns, or else the last column of plain numbers."""
    if log := log_header(sheet.header):
        return list(log.outputs)
    header, bookkeeping = sheet.header, _log_bookkeeping(sheet)
    named = [j for j, name in enumerate(header) if name and j not in bookkeeping]
    last = max(named, default=0)
    if not _filled(sheet.columns[last]) and not names.is_bookkeeping(header[last]):
        raise PlanningError(
            f"its last column, {header[last]!r}, is empty. Fill in the outputs, or name another "
            "column with --output."
        )
    first = len(header) - sheet.n_joined if sheet.n_joined else 0
    numeric = [j for j in named if j >= first and _may_be_output(sheet, j)]
    if not numeric:
        raise PlanningError("no column of numbers can be the output. Name one with --output.")
    if {"trial_index", "arm_name"} <= set(header):
        raise PlanningError(
            f"its last column, {header[numeric[-1]]!r}, would be taken as the output, but Ax puts "
            "its parameters last. Name the output with --output."
        )
    if sheet.log_column("y") not in (None, numeric[-1]):
        raise PlanningError("it is a log whose columns were moved. Name the output with --output.")
    if sheet.n_joined:
        return [j for j in numeric if not names.is_cost(header[j])] or numeric
    return numeric[-1:]


def _may_be_output(sheet: Sheet, column: int) -> bool:
    name, cells = sheet.header[column], sheet.columns[column]
    return (
        is_numeric(cells)
        and not ((names.is_id(name) or names.is_seed(name)) and _is_whole(cells))
        and not is_status_column(name, cells)
        and not sheet.has_durations(column)
    )


def _infer_inputs(sheet: Sheet, columns: list[int], roles: Roles) -> None:
    """Make each of the columns an input in `roles`, or leave it out with a reason."""
    sheet.check_calculated(columns)
    roles.named |= {j for j in columns if names.is_marked_input(sheet.header[j])}
    bookkeeping = _log_bookkeeping(sheet)
    for j in columns:
        name, cells = sheet.header[j], sheet.columns[j]
        if j in roles.named:
            continue
        if j in bookkeeping:
            roles.left_out[j] = "part of the log"
        elif j >= len(sheet.header) - sheet.n_joined or names.is_marked_output(name):
            roles.left_out[j] = "another output"
        elif is_status_column(name, cells):
            roles.left_out[j] = "it says whether a run succeeded"
        elif reason := _why_provisional(sheet, j, is_alone=len(columns) == 1):
            roles.provisional[j] = reason
        elif reason := _why_left_out(name, cells):
            roles.left_out[j] = reason
    roles.inputs = [j for j in columns if j not in roles.left_out]
    outputs = [sheet.header[j] for j in roles.outputs]
    alike = {j for j in roles.inputs if names.is_numbered_like(sheet.header[j], outputs)}
    roles.numbered_alike = alike if len(alike) < len(roles.inputs) else set()


def _why_provisional(sheet: Sheet, column: int, is_alone: bool) -> str | None:
    """Say why a column looks like no input, although its values may yet show it to be one."""
    name, cells = sheet.header[column], sheet.columns[column]
    if names.is_id(name) and _has_levels(cells) and (_is_whole(cells) or not is_numeric(cells)):
        return "a label that the output does not follow"
    if not is_numeric(cells):
        is_a_setting = _has_levels(cells) and all(cells)
        return "a note or a label" if names.is_note(name) and is_a_setting else None
    if names.says_output(name):
        return "it is named like an output"
    if names.is_seed(name) and _is_whole(cells):
        return "a random seed"
    if names.is_cost(name) or names.is_part_of_a_clock(name, sheet.header):
        return "the cost of a run"
    if sheet.has_durations(column):
        return "a time that the output does not follow"
    if names.is_id(name):
        return "it numbers the runs" if _is_dotted(cells) else None
    if _is_counter(cells) and not is_alone:
        return "it counts the rows, and the output does not follow it"
    return None


def _why_left_out(name: str, cells: Sequence[str]) -> str | None:
    if is_numeric(cells):
        return "it numbers the runs" if names.is_id(name) and _is_whole(cells) else None
    if not _filled(cells):
        return "it has no values"
    if names.is_note(name) or names.is_id(name):
        return "a note or a label"
    if len(set(cells) - {""}) <= 1:
        return "the same text in every row" if all(cells) else "a note"
    if unread_number(name, cells):
        return "its numbers are not plain"
    return None if _has_levels(cells) else "text that seldom repeats"


# The kind of a column's cells


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells[:_SAMPLED_CELLS] if not is_missing(cell)]


def is_numeric(cells: Sequence[str]) -> bool:
    filled = _filled(cells)
    return 2 * sum(map(looks_numeric, filled)) > len(filled)


def _is_whole(cells: Sequence[str]) -> bool:
    return all(
        _WHOLE_NUMBER.fullmatch(cell) and float(cell.replace(",", ".")).is_integer()
        for cell in _filled(cells)
    )


def _is_counter(cells: Sequence[str]) -> bool:
    """Tell whether a column counts up from 0 or 1. Rows that were added later may be empty."""
    if not _is_whole(cells):
        return False
    values = [float(cell.replace(",", ".")) for cell in _filled(cells)]
    n = len(values)
    return n > 1 and values in (list(range(n)), list(range(1, n + 1)))


def _is_dotted(cells: Sequence[str]) -> bool:
    """Tell whether each cell is a number within a numbered group, such as 0.9 and then 0.10."""
    if not all(re.fullmatch(r"\d{1,9}\.\d{1,9}", cell) for cell in _filled(cells)):
        return False
    pairs = [tuple(map(int, cell.split("."))) for cell in _filled(cells)]
    return pairs == sorted(set(pairs))


def _has_levels(cells: Sequence[str]) -> bool:
    """Tell whether most rows share their value with another, as those of a setting do."""
    counts = Counter(filter(None, cells)).values()
    return len(counts) > 1 and 2 * sum(count == 1 for count in counts) <= sum(counts)


def unread_number(name: str, cells: Sequence[str]) -> str | None:
    """Return a cell which shows that a column of text is meant as a quantity."""
    if is_numeric(cells) or _has_levels(cells) or names.is_bookkeeping(name):
        return None
    return affixed_number(_filled(cells))
