"""Findings in the command line's terms: its user has flags, and did not build the model."""

from collections.abc import Iterable
from dataclasses import replace

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, PlanningWarning, finding_of
from gp_planning.sizing._plan import Plan

_CHECK_THE_RUNS = "Check the output for failed or mistyped runs"
_REMEDIES = {
    kinds.BELOW_NUGGET: "Say which with --deterministic or --noisy, or repeat a few runs.",
    kinds.BELOW_NOISE_FLOOR: (
        "Loosen the target or reduce the noise; if the simulator has none, pass --deterministic."
    ),
    kinds.NARROWLY_MET: "Confirm it with --holdout.",
    kinds.INFLATED_VARIANCE: "For a small error, ask for --nrmse or --rmse.",
    kinds.PARTLY_COVERED: (
        "Narrow --bounds, or add runs from gp-planning next --method space-filling."
    ),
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


def reworded(plan: Plan, notes: Iterable[Finding] = ()) -> Plan:
    """The plan in the command's terms, with the notes on its tables first."""
    return replace(
        plan,
        reason=plan.reason and worded([finding_of(plan.reason)])[0],
        suggestion=plan.suggestion and worded([finding_of(plan.suggestion)])[0],
        warnings=worded([*notes, *map(finding_of, plan.warnings)]),
        _outputs=tuple(map(reworded, plan._outputs)),
    )
