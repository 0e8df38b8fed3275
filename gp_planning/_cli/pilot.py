"""The runs that a command was given, with their region and their model."""

import argparse
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._autogp.default import CURVE, fit_named, runs_for_reading
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS, MAX_TABLE_INPUTS
from gp_planning._base.types import Array
from gp_planning._cli.settings import Settings
from gp_planning._cli.tables.sheet import ReadOptions, Sheet
from gp_planning._cli.tables.table import RunTable, read_like, read_table
from gp_planning._space.bounds import reconcile_type
from gp_planning._space.conditions import Condition, with_condition
from gp_planning._space.failures import (
    failed_points_of,
    failure_map_of,
    learn_failures,
    whole_region,
    with_failed_points,
)
from gp_planning._space.filling import SAME_POINT, clearance
from gp_planning._space.inference import infer_region
from gp_planning._space.names import find_column
from gp_planning._space.region import Region
from gp_planning._space.space import as_space, with_shares
from gp_planning._stored.loading import load, looks_saved
from gp_planning._stored.models import ModelView
from gp_planning._study.run_log import Missing

# Past this many outputs, a model for each takes minutes.
_MANY_OUTPUTS = 12


def _around(X: Array, table: RunTable, settings: Settings) -> Region:
    """What some points suggest, for the inputs that the user did not describe."""
    region = with_shares(infer_region(X, table.inputs, table.types))
    if not settings.ranges and settings.where is None:
        return region
    given = replace(region, is_guessed=False, source="the ranges given")
    return with_condition(given, settings.where)


def _region(table: RunTable, settings: Settings) -> Region:
    """That of the runs. If the failed runs have a part of it to themselves, it is the rest."""
    if len(table.telling):
        whole = _around(np.vstack([table.X, table.telling]), table, settings)
        if (failures := learn_failures(whole, table.X, table.telling)) and failures.divides:
            return failures.working()
    return _around(table.usable[0], table, settings)


def _with_runs_cut_short(table: RunTable, settings: Settings) -> RunTable:
    """The table with what follows from its runs that were cut short, as it does in a study."""
    if not len(cut_short := table.failed[table.is_cut_short]):
        return table
    settled = np.vstack([table.X, table.telling])
    region = _around(np.vstack([settled, cut_short]), table, settings)
    missing = Missing.among(region, cut_short, settled)
    is_stuck = clearance(region, table.failed, missing.as_failures(region, settled)) <= SAME_POINT
    notes = filter(
        None, [kinds.INTERRUPTED_RUNS(len(cut_short)), missing.unfinished_part(region, settled)]
    )
    is_stuck[table.is_telling] = True
    return replace(table, is_telling=is_stuck, notes=(*table.notes, *notes))


def _check_size(table: RunTable, name: str, pools: bool, is_a_curve: bool) -> None:
    """A model that `pools` repeats is limited only in its distinct points."""
    n, d = table.X.shape
    size = len(np.unique(table.X, axis=0)) if pools else n
    if n < LEAST_DISTINCT_RUNS or size > MAX_CONDITIONED_RUNS or d > MAX_TABLE_INPUTS:
        raise PlanningError(
            f"{name} has {n:,} finished runs of {d} inputs. Pass {LEAST_DISTINCT_RUNS} to "
            f"{MAX_CONDITIONED_RUNS:,} runs of up to {MAX_TABLE_INPUTS} inputs; further runs can "
            "go in --holdout."
        )
    for output, y in zip(table.outputs, table.Y.T, strict=True) if not is_a_curve else ():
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
    saved: Any = None
    deterministic: bool | None = None

    @cached_property
    def model(self) -> Any:
        if self.saved is not None:
            return self.saved
        runs, outputs = self.table.usable, self.table.outputs
        model = fit_named(
            self.model_name,
            self.region,
            *runs,
            outputs,
            progress=None,
            deterministic=self.deterministic,
        )
        return with_failed_points(model, self.region.as_user_points(self.table.telling))

    @property
    def options(self) -> dict[str, Any]:
        """The options that describe the model's data and region."""
        runs = runs_for_reading(self.model, self.region, *self.table.usable, self.table.outputs)
        return {**runs, "bounds": as_space(self.region)}

    @property
    def notes(self) -> list[Finding]:
        failures = failure_map_of(self.region)
        return [*self.table.notes, *([kinds.FAILING_PART(failures.share)] if failures else [])]

    @property
    def unfinished(self) -> Finding | None:
        """The finding that runs were cut short in one part of the region, if they were."""
        return next((one for one in self.table.notes if one.kind == kinds.UNFINISHED_PART), None)

    @property
    def is_blind(self) -> bool:
        """Whether there is such a part, and it is not cut off from the region as one that fails."""
        is_stuck = np.zeros(len(self.table.failed), dtype=bool)
        is_stuck[self.table.is_telling] = True
        is_cut_off = is_stuck[self.table.is_cut_short].any() and failure_map_of(self.region)
        return self.unfinished is not None and not is_cut_off

    def points(self, path: Any) -> Any:
        """The points in another table, as the model takes them."""
        return self.region.as_user_points(read_like(self.table, path, self.reading, False).X)

    def labelled_points(self, path: Any) -> tuple[Any, dict[str, list[str]]]:
        """As `points`, with the table's other columns as they were written."""
        found = read_like(self.table, path, self.reading, False)
        sheet = found.sheets[0]
        used = set(map(sheet.find, filter(sheet.has, found.inputs)))
        others = {
            name: sheet.columns[j] for j, name in enumerate(sheet.header) if name and j not in used
        }
        return self.region.as_user_points(found.X), others

    def holdout(self, path: Any) -> tuple[Any, list[Finding]]:
        """The `holdout` option for another table, if any, and the notes on all of the tables."""
        if path is None:
            return None, self.notes
        held = read_like(self.table, path, self.reading, True)
        notes = [*self.notes, *(replace(note, heading="Holdout") for note in held.notes)]
        return (self.region.as_user_points(held.X), held.Y), notes


def _condition_of(region: Region) -> str | None:
    constraint = whole_region(region).constraint
    return constraint.where.text if constraint and isinstance(constraint.where, Condition) else None


def _saved_pilot(path: Path, settings: Settings, reading: ReadOptions) -> Pilot:
    """A saved emulator, with a table that stands for its runs. Given ranges replace its own."""
    view = ModelView(load(path)).of_outputs(settings.outputs)
    region, outputs, X = view.region, view.outputs, view.members[0].X_train_
    held = failed_points_of(view.model)
    failed = X[:0] if held is None else region.read(held, "failed")
    is_redrawn = bool(settings.ranges) or settings.where not in (None, _condition_of(region))
    region = whole_region(region) if is_redrawn else region
    own, types = region.types, list(region.types)
    for name, one in settings.ranges.items():
        j = find_column(name, region.labels)
        types[j] = reconcile_type(one, own[j] if own[j].is_nominal else None, X[:, j], name)
    if settings.ranges:
        region = replace(region, types=tuple(types), is_guessed=False, source="the ranges given")
    if settings.where not in (None, _condition_of(region)):
        if region.constraint is not None:
            raise PlanningError(f"{path} has a condition of its own. Leave --where out.")
        region = with_condition(replace(region, is_guessed=False), settings.where)
    if is_redrawn and (failures := learn_failures(region, X, failed)) and failures.divides:
        region = failures.working()
    header, count = [*region.labels, *outputs], max(len(one.X_train_) for one in view.members)
    sheet = Sheet(path, header, [[] for _ in header], [], ",", True, {}, ())
    rows, Y = tuple(str(i + 1) for i in range(count)), np.empty((len(X), 0))
    table = RunTable(
        region.labels,
        outputs,
        own,
        X,
        Y,
        rows,
        failed,
        {},
        (),
        (sheet,),
        ".",
        is_telling=slice(None),
    )
    return Pilot(table, region, reading, "auto", view.model)


def read_pilot(args: argparse.Namespace, settings: Settings) -> Pilot:
    mark = {"point": ".", "comma": ","}.get(args.decimal)
    reading, paths = ReadOptions(args.encoding, mark, args.sheet, settings.failed), args.tables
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
    _check_size(table, " with ".join(map(str, paths)), args.model == "auto", bool(settings.curve))
    if len(table.outputs) > _MANY_OUTPUTS and not settings.curve:
        print(
            "Each output gets a model of its own. For one curve, --curve is quicker.",
            file=sys.stderr,
        )
    table, name = _with_runs_cut_short(table, settings), CURVE if settings.curve else args.model
    return Pilot(
        table, _region(table, settings), reading, name, deterministic=settings.deterministic
    )
