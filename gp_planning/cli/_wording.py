"""Findings in the command line's terms: its user has flags, and did not build the model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, PlanningWarning, finding_of, row_names
from gp_planning.sizing._plan import Plan

_CHECK_THE_RUNS = "Check the output for failed or mistyped runs"
_NARROW_OR_ADD = "Narrow --bounds, or add runs from gp-planning next --method space-filling."
_SPREAD_NEW_RUNS = "To predict new groups, spread new runs over the whole region."
_REMEDIES = {
    kinds.BELOW_NUGGET: "Say which with --deterministic or --noisy, or repeat a few runs.",
    kinds.BELOW_NOISE_FLOOR: (
        "Loosen the target or reduce the noise; if the simulator has none, pass --deterministic."
    ),
    kinds.NARROWLY_MET: "Confirm it with --holdout.",
    kinds.SMALL_PILOT_MET: "Confirm it with --holdout.",
    kinds.NO_SKILL_BETWEEN_GROUPS: _SPREAD_NEW_RUNS,
    kinds.CLUSTERED_IN_A_GUESSED_REGION: _SPREAD_NEW_RUNS,
    kinds.INFLATED_VARIANCE: "For a small error, ask for --nrmse or --rmse.",
    kinds.PARTLY_COVERED: _NARROW_OR_ADD,
    kinds.UNEVEN_RUNS: "To plan for the whole box, pass --bounds.",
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
    kinds.BETTER_MODEL: "Leave out --model plain to use it.",
}
# These concern settings of the model, which the command's user neither chose nor can change.
_UNSAID = {
    kinds.AT_BOUND,
    kinds.LENGTH_AT_UPPER_BOUND,
    kinds.UNTRAINED,
    kinds.UNSCALED_INPUTS,
    kinds.UNSCALED_OUTPUT,
}


def worded(findings: Iterable[Finding]) -> tuple[PlanningWarning, ...]:
    """The findings that the command's user can act on, with remedies that it offers."""
    kept = (finding for finding in findings if finding.kind not in _UNSAID)
    return tuple(finding.as_warning(_REMEDIES.get(finding.kind)) for finding in kept)


def _in_the_table(finding: Finding, rows: Sequence[int]) -> Finding:
    """Suspect runs by their rows in the file, which counts its header and its failed runs."""
    if finding.kind is not kinds.SUSPECT_RUNS:
        return finding
    named = row_names(rows[run] for run in finding.runs)
    return finding.restated(finding.kind, rows=named, counting="as in the file")


def reworded(plan: Plan, notes: Iterable[Finding] = (), rows: Sequence[int] = ()) -> Plan:
    """The plan in the command's terms, with the notes on its tables first."""
    findings = [_in_the_table(finding_of(warning), rows) for warning in plan.warnings]
    return replace(
        plan,
        reason=plan.reason and worded([finding_of(plan.reason)])[0],
        suggestion=plan.suggestion and worded([finding_of(plan.suggestion)])[0],
        warnings=worded([*notes, *findings]),
        without_suspects=plan.without_suspects and reworded(plan.without_suspects),
        _outputs=tuple(reworded(one, rows=rows) for one in plan._outputs),
    )
