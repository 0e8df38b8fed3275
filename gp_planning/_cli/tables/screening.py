"""Checks the roles that the names gave a table's columns against their values and their number."""

from dataclasses import replace
from itertools import compress

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_TABLE_INPUTS
from gp_planning._base.types import Array
from gp_planning._cli.tables.behaviour import Behaviour
from gp_planning._cli.tables.names import is_note, is_seed, says_output
from gp_planning._cli.tables.numbers import is_missing
from gp_planning._cli.tables.roles import Roles
from gp_planning._cli.tables.sheet import Sheet

# Of so many runs too many are left, even if a status calls half of them failed.
_AMPLE_ROWS = 2 * MAX_CONDITIONED_RUNS


def screened(columns: Behaviour, roles: Roles, first: Sheet) -> list[int]:
    """The candidate inputs that their values bear out. `roles` records why the others went."""
    places = list(columns.places)
    is_complete = np.asarray(np.isfinite(columns.X).all(axis=0))
    firm = [j for j, place in enumerate(places) if place not in roles.doubted and is_complete[j]]

    def is_borne_out(j: int) -> bool:
        if says_output(first.header[places[j]]):
            return columns.is_chosen(j, firm) and columns.matters(j, firm)
        is_a_label = is_seed(first.header[places[j]]) or is_note(first.header[places[j]])
        return columns.matters(j, firm) if firm or is_a_label else True

    kept = firm + [
        j
        for j, place in enumerate(places)
        if place in roles.doubted and is_complete[j] and is_borne_out(j)
    ]
    gone = {
        j: roles.doubted[p] for j, p in enumerate(places) if p in roles.doubted and j not in kept
    }
    known = replace(columns, X=np.where(is_complete, columns.X, 0.0))
    alike = [j for j, place in enumerate(places) if place in roles.numbered_alike]
    while doubt := known.likely_output(
        kept, [j for j in kept if places[j] not in roles.named], alike
    ):
        if not doubt.is_clear:
            names = " or ".join(repr(first.header[places[j]]) for j in doubt.columns)
            raise PlanningError(
                f"{first.path}: {names} may be an output, since {doubt.reason}. Taken as an input, "
                "it would give the answer away. List the inputs with --inputs."
            )
        kept.remove(doubt.columns[0])
        gone[doubt.columns[0]] = f"it may be an output: {doubt.reason}"
    roles.left_out |= {places[j]: reason for j, reason in gone.items()}
    return [j for j in range(len(places)) if j not in gone]


def check_default_output(first: Sheet, columns: Behaviour, kept: list[int], failed: Array) -> None:
    """The last column is no output if it looks like a design, or if failed runs lack another."""
    place = columns.output_places[-1]
    is_full = not any(map(is_missing, first.columns[place]))
    lacks_another = is_full and len(failed) and np.isnan(failed[:, kept]).all(axis=0).any()
    if lacks_another or (np.isfinite(columns.X).all() and columns.output_looks_designed(kept)):
        raise PlanningError(
            f"{first.path}: the last column of numbers, {first.header[place]!r}, would be taken as "
            "the output, but it looks like an input. Name the output with --output."
        )


def check_size(sheet: Sheet, roles: Roles) -> None:
    """Refuse what is surely too large, before any column is modelled."""
    if (count := len(roles.inputs) - len(roles.doubted)) > MAX_TABLE_INPUTS:
        raise PlanningError(
            f"{sheet.path} has {count:,} inputs. List up to {MAX_TABLE_INPUTS} with --inputs."
        )
    if len(sheet.rows) <= _AMPLE_ROWS or not roles.outputs:
        return
    is_done = [not is_missing(cell) for cell in sheet.columns[roles.outputs[0]]]
    distinct = min(len(set(compress(sheet.columns[j], is_done))) for j in roles.inputs)
    if distinct > _AMPLE_ROWS:
        raise PlanningError(
            f"{sheet.path} has {sum(is_done):,} runs. Pass up to {MAX_CONDITIONED_RUNS:,} distinct "
            "ones; further runs can go in --holdout."
        )
