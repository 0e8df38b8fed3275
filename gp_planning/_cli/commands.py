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
from gp_planning._base.checks import as_count, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, finding_of
from gp_planning._base.limits import (
    MAX_CONDITIONED_RUNS,
    MAX_OPTIMISED_POINTS,
    USUAL_RUNS_PER_INPUT,
)
from gp_planning._base.sharing import one_thread
from gp_planning._cli.asking import inquiry_for, plan_for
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
from gp_planning._goals.questions.precision import check_together
from gp_planning._planning.diagnose import diagnose
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement, improve
from gp_planning._planning.next_points import Method, next_points
from gp_planning._planning.plan import Plan
from gp_planning._planning.recommend import recommend_n
from gp_planning._planning.same_study import with_errors_of
from gp_planning._report.page import as_page
from gp_planning._report.plan_content import headline
from gp_planning._report.region_words import guess_words
from gp_planning._report.text import wrapped
from gp_planning._space.conditions import with_condition
from gp_planning._space.failures import SAFE_ODDS, failure_map_of
from gp_planning._space.region import Region
from gp_planning._space.space import Space, as_space, region_of
from gp_planning._space.summary import summarise
from gp_planning._stored.models import ModelView
from gp_planning._stored.writing import as_export, as_json, check_export_name
from gp_planning._study.refusals import LogRefusal


def _say(*lines: Any) -> None:
    """Beside a table on standard output, words go to standard error."""
    for line in lines:
        print(line, file=sys.stderr)


def _say_about(pilot: Pilot, findings: Iterable[Finding]) -> None:
    guessed = guess_words(summarise(pilot.region))
    _say(*preface(pilot.table), *[f"Read from the runs: {guessed}."] * bool(guessed))
    _say(*worded(one for one in (*pilot.notes, *findings) if one.kind not in IN_THE_PREFACE))


@contextmanager
def _collecting() -> Iterator[list[Finding]]:
    """The findings of a function that gives points, and so has no report to hold them."""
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
    return with_condition(region_of(Space(settings.ranges)), settings.where)


def _run(args: argparse.Namespace, settings: Settings) -> None:
    if not settings.simulator:
        raise PlanningError("run needs --study FILE, with a [simulator].")
    counts = {
        "--max-runs": args.max_runs,
        "--min-runs": args.min_runs,
        "--batch-size": args.batch_size,
    }
    for flag, count in counts.items():
        most = {"--min-runs": args.max_runs, "--batch-size": MAX_OPTIMISED_POINTS}.get(flag)
        if count is not None:
            as_count(count, flag, most=most or MAX_CONDITIONED_RUNS)
    try:
        run(args, settings, _stated_region(args, settings))
    except LogRefusal as error:
        raise PlanningError(str(worded([error.finding])[0])) from None


def _start(args: argparse.Namespace, settings: Settings) -> None:
    space = as_space(region := _stated_region(args, settings))
    assert space is not None
    n = (
        USUAL_RUNS_PER_INPUT * int(region.varies.sum())
        if args.n is None
        else as_count(args.n, "-n")
    )
    points = space.sample(n, rng=args.seed).assign(**dict.fromkeys(settings.outputs, ""))
    write_table(points, args.out, args.force)
    step = "fill in the output of each" if settings.outputs else "add a column for the output"
    _say(f"Run these {n:,} points, {step}, and pass the table to gp-planning recommend.")


def _report(
    result: Any, pilot: Pilot, notes: list[Finding], args: argparse.Namespace, *beside: Any
) -> None:
    """`beside` are further results for the page."""
    result, first = reworded(result, pilot.table, notes), preface(pilot.table)
    unsaid = worded(one for one in result._findings if one.kind not in IN_THE_PREFACE)
    shown = replace(result, warnings=unsaid)
    if args.html is not None:
        save(args.html, as_page([shown, *beside], preface=first).encode("utf-8"), args.force)
    if args.json:
        print(
            json.dumps(result.to_dict() | {"columns": column_facts(pilot.table)}, allow_nan=False)
        )
    else:
        print(
            *map(wrapped, first),
            "",
            shown.details if vars(args).get("details") else shown,
            sep="\n",
        )


def _diagnose(args: argparse.Namespace, settings: Settings) -> None:
    pilot = read_pilot(args, settings)
    holdout, notes = pilot.holdout(args.holdout)
    check = diagnose(pilot.model, of=settings.of, holdout=holdout, rng=args.seed, **pilot.options)
    _report(check, pilot, notes, args)


def _plan_options(pilot: Pilot, args: argparse.Namespace, settings: Settings) -> dict[str, Any]:
    own = {"deterministic": settings.deterministic, "of": settings.of, "rng": args.seed}
    return {**pilot.options, **own, **settings.target}


def _recommended(pilot: Pilot, **options: Any) -> Plan:
    """No target is called met over a region in part of which the runs were cut short."""
    plan = recommend_n(pilot.model, **options)
    if plan.status == "met" and pilot.unfinished is not None and pilot.is_blind:
        raise PlanningError(
            f"The target seems met, but only where there are runs. {worded([pilot.unfinished])[0]}"
        )
    return plan


def _beside_the_plan(
    plan: Plan, pilot: Pilot, options: dict[str, Any], model_name: str
) -> tuple[Diagnosis, Improvement]:
    shared = {name: options[name] for name in ("of", "holdout", "rng")}
    check = diagnose(pilot.model, quick=True, **shared, **pilot.options)
    check = with_errors_of(plan, check)
    # The default model is what improve would find, so that search is not made twice.
    better = Improvement(Changes(), plan, plan, "gp_planning", ())
    if model_name == "plain":
        better = improve(pilot.model, **options)
    return reworded(check, pilot.table), reworded_improvement(better, pilot.table)


def _recommend(args: argparse.Namespace, settings: Settings) -> None:
    as_number(args.confidence, "--confidence", below=1)
    pilot = read_pilot(args, settings)
    if settings.question is not None:
        check_together(settings.question, settings.within, holdout=args.holdout)
        plan = plan_for(pilot, settings, args)._with_budget(args.budget)
        _report(plan._costed(pilot.table.seconds), pilot, pilot.notes, args)
        return
    holdout, notes = pilot.holdout(args.holdout)
    options = _plan_options(pilot, args, settings)
    options |= {"holdout": holdout, "confidence": args.confidence}
    plan = _recommended(pilot, budget=args.budget, **options)._costed(pilot.table.seconds)
    beside = () if args.html is None else _beside_the_plan(plan, pilot, options, pilot.model_name)
    _report(plan, pilot, notes, args, *beside)


def _stage(plan: Any, n_pending: int, most: int) -> tuple[int, list[str]]:
    """How many points take the study to the plan's next stage, and the words for that."""
    words = [headline(plan), *(one.message for one in plan.warnings)]
    if plan.next_stage is None:
        return 0, [*words, "No points are given."]
    k = min(max(plan.next_stage - plan.n_runs - n_pending, 0), most)
    pending = f", with the {n_pending:,} that are pending," * bool(n_pending)
    return k, [
        *words,
        f"These {k:,} points{pending} are the next stage. Add their runs, and ask again.",
    ]


def _next(args: argparse.Namespace, settings: Settings) -> None:
    if args.k is not None and (flagged_target(args) or args.within):
        raise PlanningError("-k and a target both say how many points. Give one of them.")
    k, words = 1 if args.k is None else as_count(args.k, "-k"), list[str]()
    pilot = read_pilot(args, settings)
    # A point that failed once is not offered again.
    taken = [pilot.table.failed]
    if args.pending is not None:
        taken.append(pilot.region.read(pilot.points(args.pending), "pending"))
    candidates = None if args.candidates is None else pilot.points(args.candidates)
    if args.k is None and (settings.target or settings.question):
        if settings.question is None:
            plan = _recommended(pilot, **_plan_options(pilot, args, settings))
        else:
            plan = plan_for(pilot, settings, args)
        plan = reworded(plan, pilot.table)
        k, words = _stage(plan, sum(map(len, taken[1:])), Method(args.method).most)
    points = pilot.region.as_user_points(taken[0][:0])
    with _collecting() as findings:
        if k:
            pending = pilot.region.as_user_points(np.vstack(taken))
            options = {"method": args.method, "pending": pending, "candidates": candidates}
            options |= pilot.options | {"question": settings.question}
            if (failures := failure_map_of(pilot.region)) is not None and pilot.saved is None:
                options["bounds"] = as_space(failures.working(SAFE_ODDS))
            points = next_points(pilot.model, k, of=settings.of, rng=args.seed, **options)
    X = pilot.region.read(points, "points")
    points = pd.DataFrame(points).set_axis(pilot.region.labels, axis="columns")
    is_valid = pilot.region.valid_values(X)
    if not is_valid.all():
        beyond = pilot.region.labels_where(np.asarray(~is_valid.all(axis=0)))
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


def _hand_on(args: argparse.Namespace, settings: Settings) -> None:
    if args.command == "export":
        check_export_name(args.out)
    pilot = read_pilot(args, settings)
    data, findings = (
        (as_export(pilot.model, args.out), []) if args.command == "export" else as_json(pilot.model)
    )
    save(args.out, data, args.force)
    view = ModelView(pilot.model)
    _say_about(pilot, [*findings, *(one for error in view.errors for one in error.findings)])
    _say(*map(error_words, ["the curve"] if view.curve else view.outputs, view.errors))
    _say(f"Wrote {args.out}.")


def _estimate(args: argparse.Namespace, settings: Settings) -> None:
    if settings.question is None:
        raise PlanningError(f"estimate needs a question. Give {FLAGS}.")
    pilot = read_pilot(args, settings)
    with one_thread():
        _report(inquiry_for(pilot, settings, args).estimate, pilot, pilot.notes, args)


_COMMANDS = {
    "estimate": _estimate,
    "run": _run,
    "fit": _hand_on,
    "export": _hand_on,
    "start": _start,
    "diagnose": _diagnose,
    "recommend": _recommend,
    "next": _next,
    "predict": _predict,
}


def _files_read(args: argparse.Namespace) -> list[Path]:
    single = ("study", "holdout", "pending", "candidates", "points")
    files = [*vars(args).get("tables", ()), *vars(args).get("outputs_from", ())]
    return files + [path for name in single if (path := vars(args).get(name)) is not None]


def run_command(args: argparse.Namespace) -> None:
    settings = read_settings(args)
    check_destination(
        vars(args).get("html") or vars(args).get("out"), args.force, _files_read(args)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlanningWarning)  # The report holds them.
        _COMMANDS[args.command](args, settings)
