"""What each command does."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gp_planning._autogp.choices import Changes
from gp_planning._base import kinds
from gp_planning._base.checks import as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, finding_of
from gp_planning._base.limits import (
    MAX_CONDITIONED_RUNS,
    MAX_OPTIMISED_POINTS,
    USUAL_RUNS_PER_INPUT,
)
from gp_planning._cli.pilot import Pilot, read_pilot
from gp_planning._cli.predicting import error_words, predictions
from gp_planning._cli.questions import FLAGS
from gp_planning._cli.running import run
from gp_planning._cli.settings import Settings, flagged_target, read_settings
from gp_planning._cli.wording import (
    IN_THE_PREFACE,
    column_facts,
    preface,
    reworded,
    reworded_improvement,
    worded,
)
from gp_planning._cli.writing import Style, check_destination, in_own_columns, save, write_table
from gp_planning._designs.choice import Method
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._goals.arguments import read_goal, read_options
from gp_planning._planning.diagnose import diagnose
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.estimate import estimate
from gp_planning._planning.improve import Improvement, improve
from gp_planning._planning.next_points import next_points
from gp_planning._planning.plan import Plan, with_errors_of
from gp_planning._planning.recommend import recommendation
from gp_planning._report.content import guess_words
from gp_planning._report.html import as_page
from gp_planning._report.plan_content import plan_headline
from gp_planning._report.text import wrapped
from gp_planning._space.conditions import with_condition
from gp_planning._space.failures import SAFE_ODDS
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region
from gp_planning._space.space import Space, as_space, region_of, summarise
from gp_planning._stored.models import ModelView
from gp_planning._stored.writing import as_export, as_json, check_export_name
from gp_planning._study.refusals import LogRefusal
from gp_planning._study.spending import Budget, pilot_size


def _say(*lines: Any) -> None:
    """Print words to standard error, since standard output may hold a table."""
    for line in lines:
        print(line, file=sys.stderr)


def _say_about(pilot: Pilot, findings: Iterable[Finding]) -> None:
    _say(*preface(pilot.table))
    if guessed := guess_words(summarise(pilot.region)):
        _say(f"Read from the runs: {guessed}.")
    _say(*worded(f for f in (*pilot.notes, *findings) if f.kind not in IN_THE_PREFACE))


@contextmanager
def _collecting() -> Iterator[list[Finding]]:
    """Collect the findings of a function that gives points, and so has no report for them."""
    findings: list[Finding] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlanningWarning)
        yield findings
    findings += [finding_of(w.message) for w in caught if isinstance(w.message, PlanningWarning)]


def _stated_region(args: argparse.Namespace, settings: Settings) -> Region:
    if not settings.ranges:
        raise PlanningError(
            f"{args.command} needs the inputs. Give --study FILE, or --bounds NAME=LOW:HIGH."
        )
    if twice := set(settings.outputs) & set(settings.ranges):
        raise PlanningError(f"{min(twice)!r} is both an input and an output. Rename one.")
    space = Space(settings.ranges, correlation=settings.correlation)
    return with_condition(region_of(space), settings.where)


def _run(args: argparse.Namespace, settings: Settings) -> None:
    if not settings.simulator:
        raise PlanningError("run needs --study FILE, with a [simulator].")
    counts = [
        ("--max-runs", args.max_runs, MAX_CONDITIONED_RUNS),
        ("--min-runs", args.min_runs, args.max_runs or MAX_CONDITIONED_RUNS),
        ("--batch-size", args.batch_size, MAX_OPTIMISED_POINTS),
    ]
    for flag, count, most in counts:
        if count is not None:
            as_count(count, flag, most=most)
    try:
        run(args, settings, _stated_region(args, settings))
    except LogRefusal as error:
        raise PlanningError(str(worded([error.finding])[0])) from None


def _start(args: argparse.Namespace, settings: Settings) -> None:
    region = _stated_region(args, settings)
    space, usual = as_space(region), USUAL_RUNS_PER_INPUT * int(region.varies.sum())
    assert space is not None
    if (ladder := ladder_of(region)) is not None:
        usual = pilot_size(region, ladder, usual // 2, Budget(), MAX_CONDITIONED_RUNS)
    n = usual if args.n is None else as_count(args.n, "-n")
    points = space.sample(n, rng=args.seed).assign(**dict.fromkeys(settings.outputs, ""))
    write_table(points, args.out, args.force)
    step = "fill in the output of each" if settings.outputs else "add a column for the output"
    _say(f"Run these {n:,} points, {step}, and pass the table to gp-planning recommend.")


def _report(
    result: Any, pilot: Pilot, notes: list[Finding], args: argparse.Namespace, *beside: Any
) -> None:
    """Print a result, and write any page of it with the further results `beside`."""
    result, first = reworded(result, pilot.table, notes), preface(pilot.table)
    unsaid = worded(f for f in result._findings if f.kind not in IN_THE_PREFACE)
    shown = replace(result, warnings=unsaid)
    if args.html is not None:
        save(args.html, as_page([shown, *beside], preface=first).encode("utf-8"), args.force)
    if args.json:
        data = result.to_dict() | {"columns": column_facts(pilot.table)}
        print(json.dumps(data, allow_nan=False))
    else:
        text = shown.details if vars(args).get("details") else shown
        print(*map(wrapped, first), "", text, sep="\n")


def _diagnose(args: argparse.Namespace, settings: Settings) -> None:
    pilot = read_pilot(args, settings)
    holdout, notes = pilot.holdout(args.holdout)
    check = diagnose(
        pilot.model,
        fraction=settings.fraction,
        of=settings.of,
        holdout=holdout,
        rng=args.seed,
        bounds=pilot.bounds,
    )
    _report(check, pilot, notes, args)


def _counted_failures(pilot: Pilot, settings: Settings) -> Any:
    """Give the failed runs with a table's empty rows if they are counted, and else None."""
    failed, question = pilot.table.failed_or_empty, settings.question
    if failed is None or question is None or not question.count_failures:
        return None
    return pilot.region.as_user_points(failed)


def _refuse_if_unfinished(pilot: Pilot, words: str = "The question cannot be answered.") -> None:
    """Refuse with these words if runs were cut short in one part of the region."""
    if pilot.working.unfinished is not None:
        raise PlanningError(f"{words} {worded([pilot.working.unfinished])[0]}")


def _plan(pilot: Pilot, args: argparse.Namespace, settings: Settings, **asked: Any) -> Plan:
    """Make the plan of `recommend_n` for the study's goal, with more of `read_options`."""
    options = read_options(
        of=settings.of,
        confidence=vars(args).get("confidence", USUAL_CONFIDENCE),
        deterministic=settings.deterministic,
        progress=None,
        **asked,
    )
    rng, targets = as_rng(args.seed), dict[str, Any](settings.target, fraction=settings.fraction)
    goal = read_goal(options, rng, question=settings.question, within=settings.within, **targets)
    if goal.needs_whole_region:
        _refuse_if_unfinished(pilot)
    emulation = goal.read(pilot.model, _counted_failures(pilot, settings), bounds=pilot.bounds)
    plan = recommendation(goal.assess(emulation, rng), vars(args).get("budget"))
    if plan.status == "met" and pilot.working.is_blind:
        _refuse_if_unfinished(pilot, "The target seems met, but only where there are runs.")
    runs = pilot.table.runs
    return plan._timed(runs.seconds, runs.seconds_by_rung(pilot.region))


def _beside_the_plan(
    plan: Plan, pilot: Pilot, args: argparse.Namespace, settings: Settings, holdout: Any
) -> tuple[Diagnosis, Improvement]:
    """Make the diagnosis and the improvement that go on a plan's page."""
    shared = {"fraction": settings.fraction, "of": settings.of, "holdout": holdout}
    shared |= {"rng": args.seed, "bounds": pilot.bounds}
    check = with_errors_of(plan, diagnose(pilot.model, quick=True, **shared))
    # The default model is what improve would find, so that search is not made twice.
    better = Improvement(Changes(), plan, plan, "gp_planning", ())
    if pilot.model_name == "plain":
        shared |= {"deterministic": settings.deterministic, "confidence": args.confidence}
        better = improve(pilot.model, design=args.design, **shared, **settings.target)
    return reworded(check, pilot.table), reworded_improvement(better, pilot.table)


def _recommend(args: argparse.Namespace, settings: Settings) -> None:
    as_number(args.confidence, "--confidence", below=1)
    if args.design == "optimal" and settings.question is not None:
        raise PlanningError(
            "A question's plan is already for the runs that next places. Leave --design out."
        )
    pilot = read_pilot(args, settings)
    holdout, notes = pilot.holdout(args.holdout)
    plan = _plan(pilot, args, settings, holdout=holdout, design=args.design, places_stages=True)
    if args.html is None or plan.estimate is not None:  # That page shows the answer instead.
        _report(plan, pilot, notes, args)
    else:
        _report(plan, pilot, notes, args, *_beside_the_plan(plan, pilot, args, settings, holdout))


def _stage(plan: Plan, n_pending: int, most: int) -> tuple[int, list[str]]:
    """Count the points that take the study to the plan's next stage, and put that in words."""
    words = [plan_headline(plan), *(warning.message for warning in plan.warnings)]
    if plan.next_stage is None:
        return 0, [*words, "No points are given."]
    k = min(max(plan.next_stage - plan.n_runs - n_pending, 0), most)
    pending = f", with the {n_pending:,} that are pending," if n_pending else ""
    advice = f"These {k:,} points{pending} are the next stage. Add their runs, and ask again."
    return k, [*words, advice]


def _design_for_next(method: Method, settings: Settings) -> str:
    """Name the design that sizes a stage of this method's points.

    A question has its own. An RAUV's optimal size takes a search over constructed designs, and
    holds only for the one that it finds.
    """
    is_forecast = settings.question is None and "rauv" not in settings.target
    return method.design if is_forecast else "space-filling"


def _next(args: argparse.Namespace, settings: Settings) -> None:
    # A tolerance also says where the points go, and so has a use beside -k.
    if args.k is not None and (flagged_target(args).keys() - {"tolerance"} or args.within):
        raise PlanningError("-k and a target both say how many points. Give one of them.")
    k, words = 1 if args.k is None else as_count(args.k, "-k"), list[str]()
    pilot, by_level = read_pilot(args, settings), None
    region = pilot.region
    pending = pilot.table.failed[:0] if args.pending is None else pilot.points(args.pending)
    candidates = None if args.candidates is None else pilot.points(args.candidates)
    if args.k is None and (settings.target or settings.question):
        method = Method(args.method)
        plan = _plan(pilot, args, settings, design=_design_for_next(method, settings))
        k, words = _stage(reworded(plan, pilot.table), len(pending), method.most)
        if (
            allocation := plan._allocation
        ) is not None:  # The stage that was priced is the one made.
            counts = allocation.counts(k + len(pending)) - allocation.ladder.counts(pending)
            by_level = allocation.ladder.by_level(counts.clip(0))
    points, bounds = region.as_user_points(pending[:0]), pilot.bounds
    if pilot.working.failures is not None and pilot.saved is None:
        bounds = as_space(pilot.working.failures.working(SAFE_ODDS))
    with _collecting() as findings:
        if k:
            points = next_points(
                pilot.model,
                by_level or k,
                method=args.method,
                tolerance=settings.target.get("tolerance"),
                fraction=settings.fraction,
                of=settings.of,
                bounds=bounds,
                candidates=None if candidates is None else region.as_user_points(candidates),
                # A point that failed once is not offered again.
                pending=region.as_user_points(np.vstack([pilot.table.failed, pending])),
                rng=args.seed,
                question=settings.question,
            )
    is_valid = region.valid_values(region.read(points, "points"))
    points = pd.DataFrame(points).set_axis(region.labels, axis="columns")
    if not is_valid.all():
        beyond = region.labels_where(np.asarray(~is_valid.all(axis=0)))
        findings.append(kinds.REGION_WIDENED(int((~is_valid.all(axis=1)).sum()), inputs=beyond))
    said = {warning.message for warning in worded(findings)}
    _say_about(pilot, findings)
    _say(*(line for line in words if line not in said))
    table, style = in_own_columns(points, pilot.table) if args.all_columns else (points, Style())
    write_table(table, args.out, args.force, style)


def _predict(args: argparse.Namespace, settings: Settings) -> None:
    as_number(args.confidence, "--confidence", below=1)
    pilot = read_pilot(args, settings)
    points, others = pilot.labelled_points(args.points)
    table, findings, words = predictions(pilot, points, args.confidence, settings.of, args.seed)
    table = table.assign(**{name: cells for name, cells in others.items() if name not in table})
    _say_about(pilot, findings)
    _say(*words)
    write_table(table, args.out, args.force)


def _save(args: argparse.Namespace, settings: Settings) -> None:
    if args.command == "export":
        check_export_name(args.out)
    pilot = read_pilot(args, settings)
    if args.command == "export":
        data, findings = as_export(pilot.model, args.out), list[Finding]()
    else:
        data, findings = as_json(pilot.model)
    save(args.out, data, args.force)
    view = ModelView(pilot.model)
    _say_about(pilot, [*findings, *(f for error in view.errors for f in error.findings)])
    _say(*map(error_words, ["the curve"] if view.curve else view.outputs, view.errors))
    _say(f"Wrote {args.out}.")


def _estimate(args: argparse.Namespace, settings: Settings) -> None:
    if settings.question is None:
        raise PlanningError(f"estimate needs a question. Give {FLAGS}.")
    pilot = read_pilot(args, settings)
    _refuse_if_unfinished(pilot)
    confidence = as_number(args.confidence, "--confidence", below=1)
    answer = estimate(
        pilot.model,
        settings.question,
        bounds=pilot.bounds,
        confidence=confidence,
        failed=_counted_failures(pilot, settings),
        rng=args.seed,
    )
    _report(answer, pilot, pilot.notes, args)


_COMMANDS = {
    "estimate": _estimate,
    "run": _run,
    "fit": _save,
    "export": _save,
    "start": _start,
    "diagnose": _diagnose,
    "recommend": _recommend,
    "next": _next,
    "predict": _predict,
}


def _files_read(args: argparse.Namespace, settings: Settings) -> list[Path]:
    single = ("study", "holdout", "pending", "candidates", "points", "measurements")
    files = [*vars(args).get("tables", ()), *vars(args).get("outputs_from", ())]
    return files + list(
        filter(None, [*map(vars(args).get, single), settings.asked.get("measurements")])
    )


def run_command(args: argparse.Namespace) -> None:
    settings = read_settings(args)
    check_destination(
        vars(args).get("html") or vars(args).get("out"), args.force, _files_read(args, settings)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlanningWarning)  # The report holds them.
        _COMMANDS[args.command](args, settings)
