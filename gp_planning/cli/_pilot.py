"""The runs that a command was given, with their region and their model."""

import argparse
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS, MAX_TABLE_INPUTS
from gp_planning.cli._condition import read_condition
from gp_planning.cli._settings import Settings
from gp_planning.cli._sheet import ReadOptions
from gp_planning.cli._table import RunTable, read_like, read_table
from gp_planning.modelling._default import fit_named
from gp_planning.space._guessing import guess_region
from gp_planning.space._region import Region
from gp_planning.space._space import as_space, constrained, with_shares

# A condition is tried on a few points before it is used.
_PROBES = 4


def with_condition(region: Region, where: str | None) -> Region:
    """The region within the user's --where."""
    if where is None:
        return region
    probe = region.as_user_points(region.points(_PROBES, as_rng(None)))
    return constrained(region, read_condition(where, region.labels, probe))


def _region(table: RunTable, settings: Settings) -> Region:
    """What the runs suggest, for the inputs that the user did not describe."""
    region = with_shares(guess_region(table.X, table.inputs, table.types))
    if not settings.ranges and settings.where is None:
        return region
    return with_condition(
        replace(region, is_guessed=False, source="the ranges given"), settings.where
    )


def _check_size(table: RunTable, name: str) -> None:
    n, d = table.X.shape
    if not LEAST_DISTINCT_RUNS <= n <= MAX_CONDITIONED_RUNS or d > MAX_TABLE_INPUTS:
        raise PlanningError(
            f"{name} has {n:,} finished runs of {d} inputs. Pass {LEAST_DISTINCT_RUNS} to "
            f"{MAX_CONDITIONED_RUNS:,} runs of up to {MAX_TABLE_INPUTS} inputs; further runs can "
            "go in --holdout."
        )
    for output, y in zip(table.outputs, table.Y.T, strict=True):
        if not np.ptp(y) or not np.ptp(table.X, axis=0).any():
            raise PlanningError(
                f"{name}: {output!r} or every input is constant. Check the columns."
            )


@dataclass(frozen=True, eq=False)
class Pilot:
    """The model is fitted on first use, so that every file is checked before that."""

    table: RunTable
    region: Region
    reading: ReadOptions
    model_name: str

    @cached_property
    def model(self) -> Any:
        table = self.table
        return fit_named(
            self.model_name, self.region, table.X, table.Y, table.outputs, progress=None
        )

    @property
    def options(self) -> dict[str, Any]:
        """The options that describe the model's data and region."""
        return {
            "X": self.region.as_user_points(self.table.X),
            "y": pd.DataFrame(self.table.Y, columns=list(self.table.outputs)),
            "bounds": as_space(self.region),
        }

    def points(self, path: Any) -> Any:
        """The points in another table, as the model takes them."""
        return self.region.as_user_points(read_like(self.table, path, self.reading, False).X)

    def labelled_points(self, path: Any) -> tuple[Any, dict[str, list[str]]]:
        """As `points`, with the table's other columns as they were written."""
        found = read_like(self.table, path, self.reading, False)
        sheet = found.sheets[0]
        used = set(map(sheet.find, found.inputs))
        others = {
            name: sheet.columns[j] for j, name in enumerate(sheet.header) if name and j not in used
        }
        return self.region.as_user_points(found.X), others

    def holdout(self, path: Any) -> tuple[Any, list[Finding]]:
        """The `holdout` option for another table, if any, and the notes on all of the tables."""
        if path is None:
            return None, list(self.table.notes)
        held = read_like(self.table, path, self.reading, True)
        notes = [*self.table.notes, *(replace(note, heading="Holdout") for note in held.notes)]
        return (self.region.as_user_points(held.X), held.Y), notes


def read_pilot(args: argparse.Namespace, settings: Settings) -> Pilot:
    mark = {"point": ".", "comma": ","}.get(args.decimal)
    reading = ReadOptions(args.encoding, mark, args.sheet, settings.failed)
    table = read_table(
        args.tables, settings.inputs, settings.outputs, reading, settings.ranges, args.outputs_from
    )
    _check_size(table, " with ".join(map(str, args.tables)))
    return Pilot(table, _region(table, settings), reading, args.model)
