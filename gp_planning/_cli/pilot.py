"""The runs that a command was given, with their region and their model."""

import argparse
import sys
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._autogp.default import CURVE
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS, MAX_TABLE_INPUTS
from gp_planning._base.types import Array
from gp_planning._cli.settings import Settings
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import NamedRuns, read_like, read_table
from gp_planning._space.bounds import reconcile_type
from gp_planning._space.conditions import Condition, with_condition
from gp_planning._space.failures import failure_map_of, whole_region
from gp_planning._space.inference import infer_region
from gp_planning._space.names import find_column
from gp_planning._space.region import Region
from gp_planning._space.space import as_space, with_correlation, with_shares
from gp_planning._stored.loading import load, looks_saved
from gp_planning._stored.models import ModelView
from gp_planning._study.refitting import fit_model
from gp_planning._study.study_runs import WorkingRegion

# Past this many outputs, a model for each takes minutes.
_MANY_OUTPUTS = 12


@dataclass(frozen=True, eq=False)
class Pilot:
    """The runs of some tables, or of a `saved` emulator.

    The model is fitted on first use, so that every file is checked before that.
    """

    table: NamedRuns
    working: WorkingRegion
    reading: ReadOptions
    model_name: str = "auto"
    deterministic: bool | None = None
    saved: ModelView | None = None

    @cached_property
    def model(self) -> Any:
        if self.saved is not None:
            return self.saved.model
        runs = self.table.runs
        return fit_model(self.model_name, runs, self.working, self.deterministic, progress=None)

    @property
    def region(self) -> Region:
        return self.working.region

    @property
    def bounds(self) -> Any:
        """The region as the public functions take it."""
        return as_space(self.region)

    @property
    def notes(self) -> list[Finding]:
        count = len(self.table.runs.cut_short)
        interrupted = [kinds.INTERRUPTED_RUNS(count)] if count else []
        return [*self.table.notes, *interrupted, *self.working.findings]

    def points(self, path: Path) -> Array:
        """Read the (m, d) points in another table."""
        return read_like(self.table, path, self.reading, False).X

    def labelled_points(self, path: Path) -> tuple[Array, dict[str, list[str]]]:
        """Read those points, and that table's other columns as they were written."""
        table = read_like(self.table, path, self.reading, False)
        (sheet,) = table.sheets
        used = set(map(sheet.find, filter(sheet.has, table.inputs)))
        others = {
            name: sheet.columns[j] for j, name in enumerate(sheet.header) if name and j not in used
        }
        return table.X, others

    def holdout(self, path: Path | None) -> tuple[Any, list[Finding]]:
        """Read the `holdout` option from another table, if any, with the notes on all tables."""
        if path is None:
            return None, self.notes
        held = read_like(self.table, path, self.reading, True)
        notes = [*self.notes, *(replace(note, heading="Holdout") for note in held.notes)]
        return (self.region.as_user_points(held.X), held.Y), notes


def _region_around(table: NamedRuns, settings: Settings, X: Array) -> Region:
    """Infer the region from some points, for the inputs that the user did not describe."""
    region = with_shares(infer_region(X, table.inputs, table.types))
    if not settings.ranges and settings.where is None and settings.correlation is None:
        return region
    given = replace(region, is_guessed=False, source="the ranges given")
    return with_condition(with_correlation(given, settings.correlation), settings.where)


def _check_size(table: NamedRuns, name: str, pools_replicates: bool, is_asked: bool) -> None:
    """Refuse too few runs or too many, and a constant output, unless a question has others too."""
    X, Y = table.runs.finished
    n, d = X.shape
    size = len(np.unique(X, axis=0)) if pools_replicates else n
    if n < LEAST_DISTINCT_RUNS or size > MAX_CONDITIONED_RUNS or d > MAX_TABLE_INPUTS:
        raise PlanningError(
            f"{name} has {n:,} finished runs of {d} inputs. Pass {LEAST_DISTINCT_RUNS} to "
            f"{MAX_CONDITIONED_RUNS:,} runs of up to {MAX_TABLE_INPUTS} inputs; further runs can "
            "go in --holdout."
        )
    if table.is_curve:
        return
    for output, y in zip(table.outputs, Y.T, strict=True):
        if not np.ptp(Y if is_asked else y, axis=0).any() or not np.ptp(X, axis=0).any():
            raise PlanningError(
                f"{name}: {output!r} or every input is constant. Check the columns."
            )


def _redrawn_region(saved: Region, X: Array, settings: Settings, path: Path) -> Region | None:
    """Put any new ranges, correlations and condition in place of a saved emulator's."""
    region = whole_region(saved)
    where = region.constraint and region.constraint.where
    has_new_condition = settings.where not in (None, isinstance(where, Condition) and where.text)
    if settings.ranges:
        types = list(region.types)
        for name, given in settings.ranges.items():
            j = find_column(name, region.labels)
            levels = region.types[j] if region.types[j].is_nominal else None
            types[j] = reconcile_type(given, levels, X[:, j], name)
        region = replace(region, types=tuple(types), is_guessed=False, source="the ranges given")
    region = with_correlation(region, settings.correlation)
    if not has_new_condition:
        return region if settings.ranges or settings.correlation else None
    if region.constraint is not None:
        raise PlanningError(f"{path} has a condition of its own. Leave --where out.")
    return with_condition(replace(region, is_guessed=False), settings.where)


def _saved_pilot(path: Path, settings: Settings, reading: ReadOptions) -> Pilot:
    view = ModelView(load(path)).of_outputs(settings.outputs)
    runs, region = view.runs, view.region
    redrawn = _redrawn_region(region, runs.X, settings, path)
    if redrawn is None:
        working = WorkingRegion(region, runs.failed, failure_map_of(region))
    else:
        working = runs.working_region(lambda _: redrawn)
    numbers = tuple(str(i + 1) for i in range(len(runs.X)))
    table = NamedRuns(runs, region.labels, region.types, numbers, runs.failed)
    return Pilot(table, working, reading, saved=view)


def read_pilot(args: argparse.Namespace, settings: Settings) -> Pilot:
    reading, paths = ReadOptions.from_flags(args, settings.failed), args.tables
    if saved := list(filter(looks_saved, paths)):
        if len(paths) > 1:
            raise PlanningError(
                f"{saved[0]} is a saved emulator. Pass it alone, or tables of runs."
            )
        if args.deterministic is not None and args.command not in ("recommend", "next"):
            raise PlanningError(
                f"{saved[0]} is already fitted. Give --deterministic or --noisy to the command "
                "fit, with the table of its runs."
            )
        return _saved_pilot(saved[0], settings, reading)
    wanted = settings.inputs, settings.outputs, reading, settings.ranges
    table = read_table(paths, *wanted, args.outputs_from, settings.curve)
    is_asked = settings.question is not None and args.command in ("estimate", "recommend", "next")
    _check_size(table, " with ".join(map(str, paths)), args.model == "auto", is_asked)
    if len(table.outputs) > _MANY_OUTPUTS and not settings.curve:
        print(
            "Each output gets a model of its own. For one curve, --curve is quicker.",
            file=sys.stderr,
        )
    working = table.runs.working_region(partial(_region_around, table, settings))
    name = CURVE if settings.curve else args.model
    return Pilot(table, working, reading, name, settings.deterministic)
