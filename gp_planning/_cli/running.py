"""The command `run`: the only one that starts the program that a study file names."""

import argparse
import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from gp_planning._autogp.default import CURVE
from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.parallel import count_workers
from gp_planning._cli.settings import Settings
from gp_planning._cli.tables.header import curve_columns
from gp_planning._cli.tables.numbers import parse_number
from gp_planning._cli.wording import reworded_step, worded
from gp_planning._planning.request import DEFAULT_TARGET
from gp_planning._report.content import number, runs
from gp_planning._report.estimate_content import answer_words
from gp_planning._space.frames import as_frame
from gp_planning._space.names import find_column
from gp_planning._space.region import Region
from gp_planning._study.command import Command
from gp_planning._study.places import filled
from gp_planning._study.printed import COMPLAINED, PRINTED, last_lines
from gp_planning._study.sequential import sequential_design
from gp_planning._study.step import Step

_KEYS = (
    "command",
    "read",
    "files",
    "fails_if",
    "works_if",
    "exit_codes",
    "timeout",
    "folder",
    "keep",
)
# The budget, unless one is given. Most studies of the benchmarks stop well within it.
_RUNS_PER_INPUT = 30
# A trial is made at the most central of this many feasible points.
_TRIED_POINTS = 64
# A trial shows this many lines of each file, and the end of what the program said.
_SHOWN_LINES, _SHOWN_BYTES = 12, 2000


def _command(settings: Settings, study: Path) -> Command:
    """Names count from the study file's folder."""
    options, base = dict(settings.simulator), study.absolute().parent
    if (unknown := set(options) - set(_KEYS)) or not {"command", "read"} <= set(options):
        problem = f"has {min(unknown)!r}" if unknown else "needs command and read"
        raise PlanningError(f"{study}: [simulator] {problem}. Its keys are {', '.join(_KEYS)}.")
    files = options.pop("files", [])
    if not isinstance(files, list) or not all(isinstance(one, str) for one in files):
        raise PlanningError(f'{study}: files must be a list of names, such as ["deck.inp"].')
    if isinstance(options.get("folder"), str):
        options["folder"] = base / Path(options["folder"]).expanduser()
    command = Command(**options)
    command._take_files(files, base)
    numbers = (parse_number(word, ".") for word in settings.failed)
    markers = tuple(one for one in numbers if one is not None and np.isfinite(one))
    command._readers = tuple(replace(one, markers=markers) for one in command._readers)
    return command


def _indented(lines: list[str]) -> Iterator[str]:
    yield from ("    " + "".join(filter(str.isprintable, line.expandtabs())) for line in lines)


def _trial(command: Command, region: Region, log: Path) -> None:
    """One run near the middle of the region, which is not logged."""
    command, findings = command._for_study(region, log.absolute())
    command._keep, points = "all", region.points(_TRIED_POINTS, as_rng(None))
    x = points[[np.abs(region.to_unit(points) - 0.5).max(axis=1).argmin()]]
    x = command._rounded(x, region)
    inputs = as_frame(x, region.types, region.labels).to_dict("records")[0]
    outcome, folder = command._run(inputs, 0, 1)
    values = command._values(inputs, 0, 1)
    print("Inputs:", *_indented([f"{name} = {values[name]}" for name in inputs]), sep="\n")
    print(f"Ran in {folder}, for {number(outcome.seconds, 2)} seconds:")
    print(*_indented([shlex.join(filled(word, values) for word in command._words)]))
    for one in command._case.files:
        lines = [filled(line, values) for line in one.text.splitlines() if "{{" in line]
        if lines:
            print(f"Wrote {one.name}, with:", *_indented(lines[:_SHOWN_LINES]), sep="\n")
    for name in (PRINTED, COMPLAINED) if outcome.reason else ():
        if lines := last_lines(folder / name, _SHOWN_BYTES):
            print(f"The end of {name}:", *_indented(lines[-_SHOWN_LINES:]), sep="\n")
    assert outcome.Y is not None
    pairs = zip(command._readers, outcome.Y[0].tolist(), strict=True)
    print("Read:", *_indented([f"{r.name} = {y}, from {r.place}" for r, y in pairs]), sep="\n")
    print(*worded(findings), sep="\n", end="\n" * bool(findings))
    if outcome.reason:
        raise PlanningError(f"The trial failed: {outcome.reason}.")


@contextmanager
def _on_dask(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise PlanningError("--dask needs Dask. Install dask[distributed].") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise PlanningError(f"--dask {address}: {error}. Give the scheduler's address.") from None
    with client, joblib.parallel_config(backend="dask"):
        yield


def _options(args: argparse.Namespace, settings: Settings, command: Command, d: int) -> Any:
    if "rauv" in settings.target:
        raise PlanningError("run stops at an error. Give it an rmse, nrmse or r2 as its target.")
    outputs = [command._outputs[find_column(name, command._outputs)] for name in settings.outputs]
    most = min(_RUNS_PER_INPUT * d, MAX_CONDITIONED_RUNS)
    jobs = None if args.jobs is None else as_count(args.jobs, "--jobs")
    target = settings.target or {DEFAULT_TARGET.kind: DEFAULT_TARGET.value}
    question = {"question": settings.question, "within": settings.within}
    return {
        **(target if settings.question is None else question),
        "max_runs": most if args.max_runs is None else as_count(args.max_runs, "--max-runs"),
        "batch_size": count_workers(jobs) if args.batch_size is None else args.batch_size,
        "model": CURVE if settings.curve else args.model,
        "output": curve_columns(settings.curve, command._outputs) if settings.curve else outputs,
        "min_runs": args.min_runs,
        "deterministic": settings.deterministic,
        "n_jobs": jobs,
        "of": settings.of,
        "rng": args.seed,
        "log": args.log,
        "same_simulator": args.same_simulator,
    }


def _progress(step: Step) -> str:
    failed = f" and {len(step.failed):,} failed" * bool(len(step.failed))
    if step.estimate is not None:
        return f"{runs(len(step.y))}{failed}. {answer_words(step.estimate)}"
    if step.error is None or step._fitted is None or step._fitted.target is None:
        return f"{runs(len(step.y))}{failed}."
    return f"{runs(len(step.y))}{failed}: {step._fitted.target.term} about {number(step.error, 2)}."


def run(args: argparse.Namespace, settings: Settings, region: Region) -> None:
    command = _command(settings, args.study)
    if args.trial:
        _trial(command, region, args.log)
        return
    findings: list[Finding] = command._for_study(region, None)[1]
    print(*worded(findings), sep="\n", end="\n" * bool(findings), file=sys.stderr)
    with _on_dask(args.dask):
        options = _options(args, settings, command, int(region.varies.sum()))
        for step in sequential_design(command, region, **options):
            print(_progress(step), file=sys.stderr, flush=True)
            if step.stop_reason == "interrupted":
                print(
                    f"The finished runs are in {args.log}. The same command resumes.",
                    file=sys.stderr,
                )
    step = reworded_step(step)
    if step.stop_reason == "failures":
        why = next(one for one in step.warnings if one.code == "failed_runs")
        which = "The last runs" if len(step.y) else "The first runs"
        raise PlanningError(
            f"{which} all failed. {why} Find the cause with --trial; the same command then resumes."
        )
    print(json.dumps(step.to_dict(), allow_nan=False) if args.json else step)
