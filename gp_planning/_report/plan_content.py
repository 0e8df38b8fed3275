"""The words of a plan."""

import math

import numpy as np

from gp_planning._base import kinds
from gp_planning._forecast.curve import SAFE_CHANCE
from gp_planning._planning.plan import Plan
from gp_planning._report.content import (
    Content,
    Fact,
    bare_error,
    in_terms,
    interval_name,
    interval_words,
    model_facts,
    number,
    percent,
    region_facts,
    runs,
    size,
    span,
    training_lines,
    with_short_form,
)
from gp_planning._report.estimate_content import question_answer, question_facts

# A shorter time is of no concern to a plan.
_LEAST_HOURS = 0.1
# A floor under this share of an error makes up under a hundredth of its square.
_NEGLIGIBLE_FLOOR = 0.1
# The multiples of the runs in hand that the report tabulates. The forecast is fitted to the last.
_MULTIPLES = (1.5, 2, 4, 8)


# The headline


def _answer(plan: Plan) -> str:
    if plan.estimate is not None:
        return question_answer(plan, plan.estimate)
    several = len(plan.per_output) > 1
    target = f"{plan._target.term} {plan.target:g}"
    if plan.of == "mean":
        target += " in the mean"
    if several:
        target += f" for {plan.output}" if plan.n is None else " on every output"
    driver = f"; {plan.output} needs the most" if several else ""
    if plan.n is None or plan.n_more is None:
        assert plan._reason is not None
        return plan._reason.kind.headline.format(
            target=target, next_pilot=runs(plan.next_pilot or 0)
        )
    if not plan.n_more and plan.n_safe != plan.n_runs:
        return f"The {runs(plan.n_runs)} in hand probably meet {target}."
    if not plan.n_more:
        return f"No more runs are needed: the {runs(plan.n_runs)} in hand already meet {target}."
    if not plan.n_runs:
        return f"Make {runs(plan.n)} to reach {target}{driver}."
    if plan._size.assumes_deterministic:
        target += ", if the simulator is deterministic"
    about = "about " if plan._target.is_forecast else ""
    return (
        f"Make {about}{runs(plan.n_more, 'more ')} ({plan.n:,} in all) to reach {target}{driver}."
    )


def _odds_if_met(plan: Plan) -> str:
    chance = f"The chance is {percent(plan.chance_at(plan.n_runs))}"
    if plan.n_safe is None:
        return f"{chance}; a holdout would make sure."
    more = runs(plan.n_safe - plan.n_runs, "more ")
    return f"{chance}; {more} would make it {SAFE_CHANCE:.0%}, or a holdout could settle it."


def _odds(plan: Plan) -> str:
    if not plan._target.is_forecast or plan.n is None or plan.n_safe == plan.n_runs:
        return ""
    if not plan.n_more:
        return _odds_if_met(plan)
    several = len(plan.per_output) > 1
    bet = f"That is an even bet for {plan.output}" if several else "That is an even bet"
    if plan.n_safe is None:
        return f"{bet}, and this pilot cannot tell what size is safe."
    whom = "each output " if several else ""
    return f"{bet}; {plan.n_safe:,} in all give {whom}a {SAFE_CHANCE:.0%} chance."


def _suspects(plan: Plan) -> str:
    findings = (finding for finding in plan._findings if finding.kind == kinds.SUSPECT_RUNS)
    return " and ".join(dict.fromkeys(dict(finding.details)["rows"] for finding in findings))


def _remedy_in_headline(plan: Plan) -> str:
    if plan.reason is None or plan._reason is None or not plan._reason.kind.is_remedy_in_headline:
        return ""
    return plan.reason.remedy or ""


def _which_model(plan: Plan) -> str:
    """Say whether the answer is for the finished model. An RAUV gets a size for both."""
    if plan.training is None:
        return ""
    if plan.training.is_assumed:
        return "For the finished model: "
    if plan._target.is_forecast:
        return "For the model as it stands: "
    sizes = [part.training.finished_n for part in plan.per_output if part.training]
    needed = "no size can be given" if None in sizes else f"{runs(max(filter(None, sizes)))} in all"
    return f"For the finished model: {needed}.\nFor the kernel as it stands: "


def plan_answer(plan: Plan) -> str:
    """Give the answer on one line, and on further lines its odds and any run to check first."""
    lines = [_which_model(plan) + _answer(plan), _odds(plan), _remedy_in_headline(plan)]
    if (other := plan.without_suspects) is not None:
        lines.append(f"But first check {_suspects(plan)}, where the output looks wrong.")
        lines.append(f"Leaving that out: {_answer(other)}")
    return "\n".join(filter(None, lines))


def plan_headline(plan: Plan) -> str:
    return "\n".join([*training_lines(plan), plan_answer(plan)])


# The facts


def target_words(plan: Plan) -> str:
    output = f"{plan.output}, whose standard deviation is {number(plan.output_sd)}"
    if plan._target.is_forecast and plan.of == "mean":
        return f"An RMSE of {number(plan.target_rmse)} in the mean of {output}."
    if plan._target.is_forecast:
        return f"An RMSE of {number(plan.target_rmse)} on new runs, in the units of {output}."
    meaning = f"An expected error of {100 * plan.target:g}% of the kernel's sigma"
    if plan.target_rmse is None:
        return f"{meaning}. That explains {1 - plan.target**2:.2%} of the variance."
    scale = f" on the transformed ({plan.transform}) scale" if plan.transform else ""
    return (
        f"{meaning} of {number(plan.signal_sd)}{scale}. That is about "
        f"{number(plan.target_rmse)} in the units of {output}."
    )


def _present(plan: Plan, with_source: bool = True) -> str:
    if plan.present is None:
        return f"Unknown, from {runs(plan.n_runs)}."
    if not with_source:
        source = ""
    elif plan.n_holdout:
        source = f", estimated with a holdout of {runs(plan.n_holdout)}"
    else:
        source = f", {plan._errors.source}"
    error = f"RMSE {number(plan.present_rmse, 2)}"
    error += interval_words(plan.present_interval, plan.confidence)
    if not plan._target.has_units:
        error = f"{in_terms(plan._target, plan.present)}, or {error},"
    state = "" if plan.training is None else ", before the training is finished"
    return f"{error} from {runs(plan.n_runs)}{state}{source}."


def _is_for_like_points(plan: Plan) -> bool:
    return any(finding.kind == kinds.UNEVEN_RUNS for finding in plan._findings)


def _interval(plan: Plan) -> Fact:
    low, high = plan.interval
    if not plan._target.is_forecast:
        enough = "" if high is None else f", and the {plan.design} design of {high:,} is enough"
        if plan.bound_interval:
            enough += f" for {(1 + plan.confidence) / 2:.0%} of the bootstrap's length scales"
        return "Interval", f"{span(plan.interval)} runs: no design needs fewer{enough}."
    label = interval_name(plan.confidence)
    if high is None:
        return label, f"{low:,} runs or more in all; this pilot gives no upper limit."
    if high == plan.n_runs:
        return label, f"The {runs(high)} in hand are enough."
    placed = "like those in hand" if _is_for_like_points(plan) else "spread evenly"
    placed = placed if plan.estimate is None else "aimed at the question"
    return label, f"{span(plan.interval)} runs in all, if the new ones are {placed}."


def _bound(plan: Plan) -> str:
    if plan.n_bound is None:
        return "It could not be computed."
    interval = ""
    if plan.bound_interval:
        interval = f" ({span(plan.bound_interval)} over the bootstrap's length scales)"
    bound = (
        f"{runs(plan.n_bound)}{interval}, if the kernel were exactly right, with no noise and "
        "perfectly placed runs (Harari et al., 2018)."
    )
    if not plan._target.is_forecast:
        return f"At least {bound}"
    if plan.n_bound <= plan.interval[0]:
        return f"At least {bound} That is a floor and not a forecast."
    if plan.n is None:
        return f"{bound} That is no forecast."
    return f"{bound} The errors of the runs in hand do not bear that out, so fewer may do."


def _budget(plan: Plan) -> str:
    assert plan.budget and plan.budget_error is not None and plan.budget_chance is not None
    spent = f"{runs(plan.budget)} in all ({plan.budget - plan.n_runs:,} more)"
    if math.isnan(plan.budget_error):
        return f"This pilot cannot tell what {spent} would give."
    words = f"{spent} should give {in_terms(plan._target, plan.budget_error)}."
    if math.isnan(plan.budget_chance):
        return words
    return f"{words} The chance that they meet the target is {percent(plan.budget_chance)}."


def _next_stage(plan: Plan) -> str:
    assert plan.next_stage is not None
    more = runs(plan.next_stage - plan.n_runs, "more ")
    return f"Make {more} ({plan.next_stage:,} in all), refit, and ask again."


def _cost(count: int, seconds: float) -> str:
    hours, each = count * seconds / 3600, number(seconds, 2)
    total = f"About {number(hours, 2)}" if hours >= _LEAST_HOURS else f"Under {_LEAST_HOURS}"
    return f"{total} hours for {runs(count)} of {each} seconds, one after another."


def _region(plan: Plan) -> list[Fact]:
    words = f"points like the runs, in {plan.region}" if _is_for_like_points(plan) else plan.region
    return region_facts(words, plan.inputs, plan._has_constraint)


def _floor_matters(plan: Plan) -> bool:
    errors = filter(None, (plan.target_rmse, plan.present_rmse))
    return (plan.noise_floor or 0.0) >= _NEGLIGIBLE_FLOOR * min(errors, default=0.0)


def _short_facts(plan: Plan, facts: list[Fact]) -> list[Fact]:
    """Pick the facts of the short report from those of the whole one, and abridge two."""
    short = []
    if plan.n_runs and plan.estimate is None:
        short.append(("Present error", _present(plan, with_source=False)))
    kept = {"Present answer", "Evenly spread", _interval(plan)[0], "Next stage", "Cost", "Budget"}
    if _floor_matters(plan):
        kept.add("Noise floor")
    short += [fact for fact in facts if fact[0] in kept]
    if plan._has_bound and plan.n_bound is not None:
        rauv = "" if plan._bound_rauv is None else f" (RAUV {number(plan._bound_rauv, 2)})"
        words = f"{runs(plan.n_bound)}{rauv} if the kernel were exact (Harari et al., 2018)."
        short.append(("Theoretical bound", words))
    return short


# The tables


def _outputs_table(plan: Plan) -> list[list[str]]:
    if len(plan.per_output) == 1:
        return []
    table = [["Output", "Now", "Runs in all", "Interval", "Theoretical bound"]]
    for part in plan.per_output:
        now = "unknown" if part.present is None else in_terms(part._target, part.present)
        table.append([part.output, now, size(part.n), span(part.interval), size(part.n_bound)])
    return table


def _outlook_table(plan: Plan) -> list[list[str]]:
    """Tabulate what some multiples of the runs in hand would buy."""
    target, sizes = plan._target, np.ceil(plan.n_runs * np.array(_MULTIPLES))
    if not plan.n_runs or np.isnan(errors := plan.error_at(sizes)).all():
        return []
    worst = "Worst " if len(plan.per_output) > 1 else "Expected "
    columns = [
        ["Times the runs", *(f"{multiple:g}" for multiple in _MULTIPLES)],
        ["Runs in all", *map(size, sizes)],
        [worst + target.term, *(bare_error(target, error) for error in errors)],
    ]
    if not np.isnan(cautious := plan._errors.cautious(sizes)).all():
        columns.append(
            [f"{SAFE_CHANCE:.0%} sure of", *(bare_error(target, error) for error in cautious)]
        )
    if target.is_forecast and not np.isnan(chances := plan.chance_at(sizes)).all():
        label = "Least chance" if len(plan.per_output) > 1 else "Chance"
        columns.append([f"{label} of the target", *map(percent, chances)])
    return [list(row) for row in zip(*columns, strict=True)]


def plan_content(plan: Plan, whole: bool = True) -> Content:
    """Describe a plan. Only the `whole` has the outlook table, which may be slow to make."""
    if plan.estimate is not None:
        facts = question_facts(plan, plan.estimate)
    else:
        facts = [("Target", target_words(plan))]
        if plan.n_runs:
            facts.append(("Present error", _present(plan)))
    if plan.noise_floor:
        facts.append(("Noise floor", f"RMSE {number(plan.noise_floor)}, at any number of runs."))
    if plan._size.low_is_known:
        facts.append(_interval(plan))
    if plan.n_runs and plan.n_more:
        facts.append(("Next stage", _next_stage(plan)))
    if plan._seconds is not None and plan.n_more:
        facts.append(("Cost", _cost(plan.n_more, plan._seconds)))
    if plan.budget is not None:
        facts.append(("Budget", _budget(plan)))
    if plan._has_bound:
        facts.append(("Theoretical bound", _bound(plan)))
    facts += _region(plan) + model_facts(plan)
    said = _remedy_in_headline(plan)
    messages = [warning.message.removesuffix(said).rstrip() for warning in plan.warnings]
    outlook = _outlook_table(plan) if whole else []
    full = Content(plan_headline(plan), facts, _outputs_table(plan), messages, outlook)
    return with_short_form(plan, full, _short_facts(plan, facts))
