"""The command `run`: the only one that starts the program that a study file names."""

import argparse
import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from gp_planning._autogp.default import CURVE
from gp_planning._base.checks import as_count
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.parallel import count_workers
from gp_planning._cli.settings import Settings
from gp_planning._cli.tables.cells import parse_number
from gp_planning._cli.wording import reworded_step, worded
from gp_planning._goals.accuracy import DEFAULT_TARGET
from gp_planning._report.content import number, runs, share
from gp_planning._report.estimate_content import answer_words
from gp_planning._space.ladder import ladder_of
from gp_planning._space.names import curve_columns, find_column
from gp_planning._space.region import Region
from gp_planning._study.command import Command, TrialRun
from gp_planning._study.program_output import COMPLAINED, PRINTED, last_lines
from gp_planning._study.sequential import sequential_design
from gp_planning._study.spending import Budget
from gp_planning._study.step import Step

# The budget, unless one is given. Most studies of the benchmarks stop well within it.
_RUNS_PER_INPUT = 30
# A trial shows this many lines of each file, and the end of what the program said.
_SHOWN_LINES = 12
_SHOWN_BYTES = 2000


def _command(settings: Settings, study: Path) -> Command:
    """Make the program that the study file's [simulator] describes."""
    if not {"command", "read"} <= set(settings.simulator):
        raise PlanningError(f"{study}: [simulator] needs command and read. Give it both.")
    numbers = (parse_number(word, ".") for word in settings.failed)
    markers = tuple(value for value in numbers if value is not None and np.isfinite(value))
    return Command._from_study_file(study.absolute().parent, markers, **settings.simulator)


def _print_block(heading: str, lines: list[str]) -> None:
    """Print a heading and its indented lines, without control characters, if there are any."""
    if lines:
        print(heading)
    for line in lines:
        print("    " + "".join(filter(str.isprintable, line.expandtabs())))


def _print_trial(trial: TrialRun) -> None:
    """Show what the program was told and what was read, and raise if the run failed."""
    seconds, reason = number(trial.outcome.seconds, 2), trial.outcome.reason
    _print_block("Inputs:", [f"{name} = {value}" for name, value in trial.inputs.items()])
    _print_block(f"Ran in {trial.folder}, for {seconds} seconds:", [shlex.join(trial.words)])
    for file, lines in trial.lines.items():
        _print_block(f"Wrote {file}, with:", lines[:_SHOWN_LINES])
    if reason:
        for stream in (PRINTED, COMPLAINED):
            lines = last_lines(trial.folder / stream, _SHOWN_BYTES)
            _print_block(f"The end of {stream}:", lines[-_SHOWN_LINES:])
    readings = [f"{reader.name} = {y}, from {reader.place}" for reader, y in trial.outputs]
    _print_block("Read:", readings)
    for warning in worded(trial.findings):
        print(warning)
    if reason:
        raise PlanningError(f"The trial failed: {reason}.")


@contextmanager
def _on_dask(address: str | None) -> Iterator[None]:
    """Send joblib's tasks to a Dask scheduler, if there is an address."""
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


def _options(args: argparse.Namespace, settings: Settings, command: Command, region: Region) -> Any:
    """Translate the flags and the study file into the arguments of `sequential_design`."""
    if "rauv" in settings.target:
        raise PlanningError("run stops at an error. Give it a tolerance, rmse, nrmse or r2.")
    outputs = [command._outputs[find_column(name, command._outputs)] for name in settings.outputs]
    most: int | None = min(_RUNS_PER_INPUT * int(region.varies.sum()), MAX_CONDITIONED_RUNS)
    budget = args.budget
    if ladder_of(region) is not None:  # The usual limit is then on the cost of so many at the top.
        is_usual = budget is None and args.max_runs is None
        most, budget = None, Budget(top_runs=most) if is_usual else budget
    jobs = None if args.jobs is None else as_count(args.jobs, "--jobs")
    target = settings.target or {DEFAULT_TARGET.kind: DEFAULT_TARGET.value}
    question = {"question": settings.question, "within": settings.within}
    return {
        **(target if settings.question is None else question),
        "fraction": settings.fraction,
        "max_runs": most if args.max_runs is None else as_count(args.max_runs, "--max-runs"),
        "budget": budget,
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
    count = runs(len(step.y))
    if len(step.failed):
        count += f" and {len(step.failed):,} failed"
    if step.cost is not None:
        count += f", at a cost of {number(step.cost, 4)}"
    if step.estimate is not None:
        return " ".join([f"{count}.", *answer_words(step.estimate).splitlines()])
    if step.error is None or step.plan is None or step.plan._target is None:
        return f"{count}."
    plan, target = step.plan, step.plan._target
    error = target.measure.format(step.error, 2) if plan.is_relative else number(step.error, 2)
    if plan.fraction is None:
        return f"{count}: {target.term} about {error}."
    return f"{count}: {share(plan.fraction)} of predictions within about {error}."


def _how_to_resume(step: Step) -> str | None:
    if step.stop_reason == "interrupted":
        return "The same command resumes."
    if step.stop_reason == "question" and step.plan is not None and step.plan.is_relative:
        return "The same command resumes with another tolerance."
    return None


def run(args: argparse.Namespace, settings: Settings, region: Region) -> None:
    command = _command(settings, args.study)
    if args.trial:
        _print_trial(command._trial(region, args.log.absolute()))
        return
    _, findings = command._for_study(region, None)
    for warning in worded(findings):
        print(warning, file=sys.stderr)
    with _on_dask(args.dask):
        options = _options(args, settings, command, region)
        for step in sequential_design(command, region, **options):
            print(_progress(step), file=sys.stderr, flush=True)
            if advice := _how_to_resume(step):
                print(f"The finished runs are in {args.log}. {advice}", file=sys.stderr)
    step = reworded_step(step)
    if step.stop_reason == "failures":
        why = next(warning for warning in step.warnings if warning.code == "failed_runs")
        which = "The last runs" if len(step.y) else "The first runs"
        raise PlanningError(
            f"{which} all failed. {why} Find the cause with --trial; the same command then resumes."
        )
    print(json.dumps(step.to_dict(), allow_nan=False) if args.json else step)
