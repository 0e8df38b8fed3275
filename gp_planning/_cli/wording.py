"""Findings in the command line's terms: its user has flags, and did not build the model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, PlanningWarning, row_names
from gp_planning._cli.tables.table import RunTable
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._study import refusals
from gp_planning._study.step import Step

_CHECK_THE_RUNS = "Check the output for failed or mistyped runs"
_NARROW_OR_ADD = "Narrow --bounds, or add runs from gp-planning next --method space-filling."
_SPREAD_RUNS = "Add runs over the whole region from gp-planning next --method space-filling"
_BETWEEN_LEVELS = _SPREAD_RUNS + ", or list the levels in --bounds if only they matter."
_SPREAD_NEW_RUNS = "To predict new groups, spread new runs over the whole region."
_IN_THE_TABLES_UNITS = "If they were, --rmse is in those scaled units; --nrmse has none."
_OF_THE_MEAN = kinds.BELOW_NOISE_FLOOR, kinds.MEAN_WITHIN_REACH, kinds.MEAN_ALREADY_MET
_REMEDIES = {
    **{kind: kind.remedy.replace("of='mean'", "--of mean") for kind in _OF_THE_MEAN},
    kinds.BELOW_NUGGET: (
        "Say which with --deterministic or --noisy, or repeat a few runs. For a random "
        "simulator's mean, pass --of mean."
    ),
    kinds.BELOW_STATED_NOISE: "To plan for the simulator's mean, pass --of mean.",
    kinds.STANDARDISED_OUTPUT: _IN_THE_TABLES_UNITS,
    kinds.STRETCHED_OUTPUT: _IN_THE_TABLES_UNITS,
    kinds.NARROWLY_MET: "Confirm it with --holdout.",
    kinds.SMALL_PILOT_MET: "Confirm it with --holdout.",
    kinds.NO_SKILL_BETWEEN_GROUPS: _SPREAD_NEW_RUNS,
    kinds.CLUSTERED_IN_A_GUESSED_REGION: _SPREAD_NEW_RUNS,
    kinds.INFLATED_VARIANCE: "For a small error, ask for --nrmse or --rmse.",
    kinds.ONE_AT_A_TIME: _SPREAD_RUNS + ".",
    kinds.MOVED_TOGETHER: _SPREAD_RUNS + ", or leave a computed one out of --inputs.",
    kinds.TOO_FEW_LEVELS: _BETWEEN_LEVELS,
    kinds.ERROR_BETWEEN_LEVELS: _BETWEEN_LEVELS,
    kinds.PARTLY_COVERED: _NARROW_OR_ADD,
    kinds.UNEVEN_RUNS: "To plan for the whole box, pass --bounds.",
    kinds.SWITCHED_INPUTS: "To plan for the whole box, pass --bounds.",
    kinds.UNEVEN_IN_A_GIVEN_BOX: "To plan for points like the runs, leave out --bounds.",
    kinds.BEYOND_THE_RUNS: _NARROW_OR_ADD,
    kinds.DATA_OUTSIDE_BOUNDS: "Check the units of --bounds, or widen them.",
    kinds.CONSTANT_INPUT: "Leave it out of --inputs, or vary it.",
    kinds.BOUND_TOO_LARGE: "Loosen it, or hold the least active inputs fixed.",
    kinds.DESIGN_FALLS_SHORT: "Loosen it.",
    kinds.UNRESOLVED_RAUV: "A looser target may have a bound.",
    kinds.COLLAPSED_NO_SIZE: _CHECK_THE_RUNS + ", or ask again with {next_pilot:,} runs.",
    kinds.COLLAPSED_ONLY_FILLING: _CHECK_THE_RUNS + ".",
    kinds.OVERCONFIDENT: _CHECK_THE_RUNS + ".",
    kinds.UNDERCONFIDENT: "",
    kinds.COLLAPSED: _CHECK_THE_RUNS + ".",
    kinds.RUNS_ARE_WHOLE: "If only whole numbers can be run, add :whole to the range.",
    kinds.RUNS_ARE_LOG_SPACED: "To count every decade alike, add :log to the range.",
    kinds.RUNS_ARE_A_MIXTURE: "For a mixture whose shares sum to 1, add :share to each range.",
    kinds.FULL_GRID: "If only whole numbers can be run, give --bounds with :whole.",
    kinds.DATA_INFEASIBLE: "Check that --where is true for the points that can be run.",
    kinds.SIMULATOR_GAVE_NAN: "They are in the log, and avoided.",
    kinds.BELOW_TRUNCATION: "Loosen the target, or give --curve one part of the curve at a time.",
    kinds.FAR_LIMIT: "Give gp-planning next this question, make those runs, and ask again.",
    kinds.FAILURES_LEFT_OUT: "To count those as misses in a chance, pass --count-failures.",
    kinds.OUR_NOISE_ANSWERS: "Leave out --model plain to see that noise.",
    kinds.OUR_NOISE_DISAGREES: "Leave out --model plain.",
    kinds.GUESSED_INPUTS: "State how they really vary with --bounds.",
    kinds.FOLLOWS_NOISE: "Leave out --model plain.",
    kinds.MISSED_NOISE: "If the simulator is random, pass --noisy, or repeat a few runs.",
    kinds.BETTER_MODEL: "Leave out --model plain to use it.",
    kinds.FLAT_OUTPUT: (
        "Check with --trial that the inputs reach the program, and that the right number is read. "
        "To search for a rare event, raise --min-runs."
    ),
    kinds.UNFINISHED_PART: (
        "Give them more time or memory and run them again, or leave that part out with --bounds or "
        "--where. If they are true failures, clear their reason in a log, or give a table's word "
        "for them in --failed."
    ),
    refusals.NOT_A_LOG: "Name a new file with --log.",
    refusals.OUTSIDE_THE_REGION: "Name another file with --log, or widen the ranges.",
    refusals.OTHER_SIMULATOR: (
        "Name a new log with --log. If the change does not affect the results, pass "
        "--same-simulator."
    ),
    refusals.LOCKED: (
        "Wait for it, stop it, or name another file with --log. If no study is running on any "
        "machine, delete {lock}."
    ),
    refusals.UNWRITTEN: "Make room or close any program that holds it. The same command resumes.",
}
# These concern settings of the model, which the command's user neither chose nor can change.
_UNSAID = {
    kinds.AT_BOUND,
    kinds.LENGTH_AT_UPPER_BOUND,
    kinds.UNTRAINED,
    kinds.UNSCALED_INPUTS,
    kinds.UNSCALED_OUTPUT,
    kinds.NOISE_AT_BOUND,
}
# What a report says before its answer, and so not again among its warnings.
_SAID_FIRST = {
    kinds.NO_HEADER,
    kinds.DEFAULT_OUTPUT,
    kinds.FAILURE_MARKER,
    kinds.SKIPPED_ROWS,
    kinds.UNKNOWN_STATUS,
    kinds.IN_SECONDS,
    kinds.UNREAD_NUMBERS,
}
IN_THE_PREFACE = {*_SAID_FIRST, kinds.IGNORED_COLUMNS}

# More outputs than this are counted, and not listed.
_MOST_NAMED = 20

Report = TypeVar("Report", Plan, Diagnosis)


def worded(findings: Iterable[Finding]) -> tuple[PlanningWarning, ...]:
    """The findings that the command's user can act on, with remedies that it offers."""
    kept = (finding for finding in findings if finding.kind not in _UNSAID)
    return tuple(dict.fromkeys(finding.as_warning(_REMEDIES.get(finding.kind)) for finding in kept))


def _in_the_table(finding: Finding, table: RunTable, output: str) -> Finding:
    """Suspect runs by their rows in the file, which counts its header and its failed runs."""
    if finding.kind != kinds.SUSPECT_RUNS:
        return finding
    rows = table.rows_of(finding.output or output)
    named = row_names(rows[run] for run in finding.runs)
    return finding.restated(finding.kind, rows=named, counting="as in the file")


def _about_the_table(result: Report, table: RunTable) -> Report:
    changes: dict[str, Any] = {
        "_findings": tuple(
            _in_the_table(finding, table, result.output) for finding in result._findings
        ),
        "_outputs": tuple(_about_the_table(one, table) for one in result._outputs),
    }
    if isinstance(result, Diagnosis):
        changes["_run_names"] = tuple(f"row {row}" for row in table.rows_of(result.output))
    return replace(result, **changes)


def reworded(result: Any, table: RunTable, notes: Iterable[Finding] = ()) -> Any:
    """A plan, a diagnosis or an answer in the command's terms, with its tables' notes first."""
    if isinstance(result, Estimate):
        return replace(result, _findings=(*notes, *result._findings))._worded(worded)
    result = _about_the_table(result, table)
    return replace(result, _findings=(*notes, *result._findings), _more="--details")._worded(worded)


def reworded_improvement(result: Improvement, table: RunTable) -> Improvement:
    after = reworded(result.plan, table)
    return replace(
        result,
        plan=after,
        plan_before=reworded(result.plan_before, table),
        warnings=after.warnings,
        _remedy=f"The command fits this model by default. {_REMEDIES[kinds.BETTER_MODEL]}",
    )


def reworded_step(step: Step) -> Step:
    """A study's step in the command's terms, with its answer and its plan."""
    fitted = step._fitted and replace(step._fitted, wording=worded)
    estimate = step.estimate and step.estimate._worded(worded)
    return replace(step, warnings=worded(step._findings), estimate=estimate, _fitted=fitted)


def preface(table: RunTable) -> list[str]:
    """Which columns were inputs, which were outputs, and which were left out and why."""
    described = table.sheets[0].described
    inputs, outputs = (
        ", ".join(f"{name} ({described[name]})" if name in described else name for name in names)
        for names in (table.inputs, table.outputs)
    )
    if len(table.outputs) > _MOST_NAMED:
        outputs = f"{len(table.outputs):,} columns, from {table.outputs[0]} to {table.outputs[-1]}"
    lines = [f"Inputs: {inputs}. Output{'s' * (len(table.outputs) > 1)}: {outputs}."]
    lines += [str(w) for w in worded(n for n in table.notes if n.kind in _SAID_FIRST)]
    reasons: dict[str, list[str]] = {}
    for name, reason in table.left_out.items():
        reasons.setdefault(reason, []).append(name)
    if reasons:
        groups = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in reasons.items())
        is_ours = any(note.kind == kinds.IGNORED_COLUMNS for note in table.notes)
        lines.append(f"Left out: {groups}." + f" {kinds.IGNORED_COLUMNS.remedy}" * is_ours)
    return lines


def column_facts(table: RunTable) -> dict[str, Any]:
    """The preface as data."""
    return {
        "inputs": table.inputs,
        "outputs": table.outputs,
        "left_out": table.left_out,
        "described": table.sheets[0].described,
        "rows": table.rows,
    }
