"""The `recommend` and `next` commands."""

import argparse
import io
import json
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_count, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning, finding_of
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS, MAX_TABLE_INPUTS
from gp_planning.cli._arguments import parse_arguments
from gp_planning.cli._header import find_column
from gp_planning.cli._table import ReadOptions, RunTable, read_table
from gp_planning.cli._wording import reworded, worded
from gp_planning.cli._writing import as_csv, check_destination, save, table_bytes
from gp_planning.designs._next import next_points
from gp_planning.modelling._default import fit_named
from gp_planning.sizing._recommend import recommend_n
from gp_planning.sizing._target import read_target
from gp_planning.space._guessing import guess_region
from gp_planning.space._region import Region
from gp_planning.space._space import as_space
from gp_planning.space._types import InputType, Range

# By convention, the exit statuses for bad usage and for an interrupt (128 + SIGINT).
_USAGE_ERROR, _INTERRUPTED = 2, 130


def _read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(args.encoding, {"point": ".", "comma": ","}.get(args.decimal), args.sheet)


def _items(given: list[str]) -> list[str]:
    """One argument may be a list with commas. Among several, a comma is part of a name."""
    return [item.strip() for item in given[0].split(",")] if len(given) == 1 else given


def _runs(args: argparse.Namespace) -> RunTable:
    table = read_table(args.table, _items(args.inputs), args.output, _read_options(args))
    n, d = table.X.shape
    if not LEAST_DISTINCT_RUNS <= n <= MAX_CONDITIONED_RUNS or d > MAX_TABLE_INPUTS:
        raise PlanningError(
            f"{args.table} has {n:,} finished runs of {d} inputs. Pass {LEAST_DISTINCT_RUNS} to "
            f"{MAX_CONDITIONED_RUNS:,} runs of up to {MAX_TABLE_INPUTS} inputs; further runs can "
            "go in --holdout."
        )
    for name, y in zip(table.outputs, table.Y.T, strict=True):
        if not np.ptp(y) or not np.ptp(table.X, axis=0).any():
            raise PlanningError(
                f"{args.table}: {name!r} or every input is constant. Check the columns."
            )
    return table


def _region(table: RunTable, given: list[str]) -> Region:
    """What the runs suggest, with the ranges that the user gave."""
    declared: list[InputType | None] = [None] * len(table.inputs)
    for item in _items(given) if "".join(given).count(":") > 1 else given:
        name, _, ends = item.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            low = high = np.nan
        if not name or not -np.inf < low < high < np.inf:
            raise PlanningError(f"--bounds {item} is not a range. Write NAME=LOW:HIGH, low first.")
        declared[find_column(name, table.inputs)] = Range(low, high)
    region = guess_region(table.X, table.inputs, declared)
    return replace(region, is_guessed=False, source="the box given in bounds") if given else region


def _fitted(table: RunTable, args: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The default model, and the options that describe its data and region."""
    import pandas as pd

    region = _region(table, args.bounds)
    options = {
        "X": region.as_user_points(table.X),
        "y": pd.DataFrame(table.Y, columns=list(table.outputs)),
        "bounds": as_space(region),
        "rng": args.seed,
    }
    return fit_named(args.model, region, table.X, table.Y, table.outputs, progress=None), options


def _recommend(args: argparse.Namespace) -> None:
    targets = {kind: getattr(args, kind) for kind in ("rmse", "nrmse", "r2", "rauv")}
    read_target(**targets)
    as_number(args.confidence, "confidence", below=1)
    check_destination(args.html, args.force, [args.table, args.holdout])
    table, holdout = _runs(args), None
    notes = list(table.notes)
    if args.holdout is not None:
        held = read_table(args.holdout, table.inputs, table.outputs, _read_options(args))
        holdout = held.X, held.Y
        notes += [replace(note, heading="Holdout") for note in held.notes]
    model, options = _fitted(table, args)
    options |= {"confidence": args.confidence, "deterministic": args.deterministic, **targets}
    plan = reworded(recommend_n(model, holdout=holdout, **options), notes, table.rows)
    if args.html is not None:
        save(args.html, plan.to_html().encode("utf-8"), args.force)
    print(json.dumps(plan.to_dict(), allow_nan=False) if args.json else plan)


def _next(args: argparse.Namespace) -> None:
    as_count(args.k, "-k")
    check_destination(args.out, args.force, [args.table, args.pending, args.candidates])
    table = _runs(args)
    pending, candidates = (
        None if path is None else read_table(path, table.inputs, None, _read_options(args)).X
        for path in (args.pending, args.candidates)
    )
    # A point that failed once is not offered again.
    pending = table.failed if pending is None else np.vstack([table.failed, pending])
    model, options = _fitted(table, args)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlanningWarning)
        points = next_points(
            model, args.k, method=args.method, pending=pending, candidates=candidates, **options
        ).to_numpy(object)
    used = f"Inputs: {', '.join(table.inputs)}. Output: {', '.join(table.outputs)}."
    ours = [one.message for one in caught if isinstance(one.message, PlanningWarning)]
    for line in (used, *worded([*table.notes, *map(finding_of, ours)])):
        print(line, file=sys.stderr)
    if args.out is None:
        print(as_csv(table.inputs, points), end="")
    else:
        save(args.out, table_bytes(args.out, table.inputs, points), args.force)


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        args = parse_arguments(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PlanningWarning)  # The report holds them.
            (_recommend if args.command == "recommend" else _next)(args)
    except (PlanningError, OSError) as error:
        text = str(error)
        if isinstance(error, OSError) and error.filename:
            text = f"{error.filename}: {error.strerror}. Check the path."
        print("gp-planning: error:", " ".join(text.split()), file=sys.stderr)
        return _USAGE_ERROR
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
