"""Findings in the command line's terms: its user has flags, and did not build the model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, Kind, PlanningWarning, row_names
from gp_planning._cli.tables.table import NamedRuns
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._study.step import Step

# What a report says before its answer, and so not again among its warnings.
IN_THE_PREFACE = {
    kind for kind in vars(kinds).values() if isinstance(kind, Kind) and kind.in_command == "preface"
}
# More outputs than this are counted, and not listed.
_MOST_NAMED = 20

Report = TypeVar("Report", Plan, Diagnosis)


def worded(findings: Iterable[Finding]) -> tuple[PlanningWarning, ...]:
    """Word the findings that the command's user can act on, with the command's remedies."""
    shown = (finding for finding in findings if finding.kind.in_command != "hidden")
    return tuple(
        dict.fromkeys(finding.as_warning(finding.kind.command_remedy) for finding in shown)
    )


def _in_the_table(finding: Finding, table: NamedRuns, output: str) -> Finding:
    """Name suspect runs by their rows in the file, which counts its header and its failed runs."""
    if finding.kind != kinds.SUSPECT_RUNS:
        return finding
    rows = table.rows_of(finding.output or output)
    named = row_names(rows[run] for run in finding.runs)
    return finding.restated(finding.kind, rows=named, counting="as in the file")


def _about_the_table(result: Report, table: NamedRuns) -> Report:
    changes: dict[str, Any] = {
        "_findings": tuple(
            _in_the_table(finding, table, result.output) for finding in result._findings
        ),
        "_outputs": tuple(_about_the_table(output, table) for output in result._outputs),
    }
    if isinstance(result, Diagnosis):
        changes["_run_names"] = tuple(f"row {row}" for row in table.rows_of(result.output))
    return replace(result, **changes)


def _placed_by_the_command(plan: Plan) -> Plan:
    cleaned = plan.without_suspects and _placed_by_the_command(plan.without_suspects)
    outputs = tuple(map(_placed_by_the_command, plan._outputs))
    return replace(plan, _placer="gp-planning next", _outputs=outputs, without_suspects=cleaned)


def reworded(result: Any, table: NamedRuns, notes: Iterable[Finding] = ()) -> Any:
    """Put a plan, a diagnosis or an answer in the command's terms, its tables' notes first."""
    if isinstance(result, Estimate):
        return replace(result, _findings=(*notes, *result._findings))._worded(worded)
    result = _about_the_table(result, table)
    if isinstance(result, Plan):
        result = _placed_by_the_command(result)
    return replace(result, _findings=(*notes, *result._findings), _more="--details")._worded(worded)


def reworded_improvement(result: Improvement, table: NamedRuns) -> Improvement:
    after = reworded(result.plan, table)
    return replace(
        result,
        plan=after,
        plan_before=reworded(result.plan_before, table),
        warnings=after.warnings,
        _remedy=f"The command fits this model by default. {kinds.BETTER_MODEL.command_remedy}",
    )


def reworded_step(step: Step) -> Step:
    """Put a study's step in the command's terms, with its answer and its plan."""
    fitted = step._fitted and replace(step._fitted, wording=worded)
    estimate = step.estimate and step.estimate._worded(worded)
    return replace(step, warnings=worded(step._findings), estimate=estimate, _fitted=fitted)


def preface(table: NamedRuns) -> list[str]:
    """Say which columns were inputs, which were outputs, and which were left out and why."""
    described = table.described
    inputs, outputs = (
        ", ".join(f"{name} ({described[name]})" if name in described else name for name in names)
        for names in (table.inputs, table.outputs)
    )
    if len(table.outputs) > _MOST_NAMED:
        outputs = f"{len(table.outputs):,} columns, from {table.outputs[0]} to {table.outputs[-1]}"
    noun = "Outputs" if len(table.outputs) > 1 else "Output"
    lines = [f"Inputs: {inputs}. {noun}: {outputs}."]
    # Ignored columns join the others that were left out, in the last line.
    notes = [note for note in table.notes if note.kind in IN_THE_PREFACE - {kinds.IGNORED_COLUMNS}]
    lines += map(str, worded(notes))
    reasons: dict[str, list[str]] = {}
    for name, reason in table.left_out.items():
        reasons.setdefault(reason, []).append(name)
    if reasons:
        groups = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in reasons.items())
        lines.append(f"Left out: {groups}.")
        if any(note.kind == kinds.IGNORED_COLUMNS for note in table.notes):
            lines[-1] += f" {kinds.IGNORED_COLUMNS.remedy}"
    return lines


def column_facts(table: NamedRuns) -> dict[str, Any]:
    """Give the preface as data, for --json."""
    return {
        "inputs": table.inputs,
        "outputs": table.outputs,
        "left_out": table.left_out,
        "described": table.described,
        "rows": table.rows_of(None),
    }
