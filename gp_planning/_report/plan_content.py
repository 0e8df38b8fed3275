"""The words of a plan."""

import math
from functools import partial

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
    share,
    size,
    span,
    training_lines,
    with_short_form,
)
from gp_planning._report.estimate_content import question_answer, question_facts
from gp_planning._report.level_content import (
    about_in_all,
    cost_span,
    further_cost,
    level_facts,
    more_runs,
    size_cells,
    size_heading,
)
from gp_planning._report.tolerance_content import (
    amount,
    as_noun,
    holdout_facts,
    proof_facts,
    tolerance_target,
    within,
)

# A shorter time is of no concern to a plan.
_LEAST_HOURS = 0.1
# A floor under this share of an error makes up under a hundredth of its square.
_NEGLIGIBLE_FLOOR = 0.1
# The multiples of the runs in hand that the report tabulates. The forecast is fitted to the last.
_MULTIPLES = (1.5, 2, 4, 8)


# The headline


def _goal(plan: Plan) -> str:
    if plan.fraction is not None:
        return within(plan)
    return f"{plan._target.term} {plan.target:g}{' in the mean' if plan.of == 'mean' else ''}"


def _no_size(plan: Plan) -> str:
    assert plan._reason is not None
    which = f" for {plan.output}" if len(plan.per_output) > 1 else ""
    target = _goal(plan) + which if plan.fraction is None else as_noun(plan)
    return plan._reason.kind.headline.format(target=target, next_pilot=runs(plan.next_pilot or 0))


def _answer(plan: Plan) -> str:
    if plan.estimate is not None:
        return question_answer(plan, plan.estimate)
    if plan.n is None or plan.n_more is None:
        return _no_size(plan)
    several = len(plan.per_output) > 1
    goal = _goal(plan) + (" on every output" if several else "")
    driver = f"; {plan.output} needs the most" if several else ""
    meet, reach = ("meet", "reach") if plan.fraction is None else ("put", "have")
    if not plan.n_more and plan.n_safe != plan.n_runs:
        return f"The {runs(plan.n_runs)} in hand probably {meet} {goal}."
    if not plan.n_more:
        return f"No more runs are needed: the {runs(plan.n_runs)} in hand already {meet} {goal}."
    if not plan.n_runs:
        return f"Make {runs(plan.n)} to {reach} {goal}{driver}."
    if plan._size.assumes_deterministic:
        goal += ", if the simulator is deterministic"
    more = ("about " if plan._target.is_forecast else "") + more_runs(plan, plan.n)
    return f"Make {more} to {reach} {goal}{driver}."


def _odds_if_met(plan: Plan) -> str:
    chance = f"The chance is {percent(plan.chance_at(plan.n_runs))}"
    holdout = "a larger holdout" if plan.n_holdout else "a holdout"
    if plan.n_safe is None:
        return f"{chance}; {holdout} would make sure."
    more = runs(plan.n_safe - plan.n_runs, "more ")
    if plan._top_level is not None:
        more = more_runs(plan, plan.n_safe)
    if plan.design == "optimal":
        more += f" placed by {plan._placer}" if plan._top_level is None else ""
    return f"{chance}; {more} would make it {SAFE_CHANCE:.0%}, or {holdout} could settle it."


def _odds(plan: Plan) -> str:
    if not plan._target.is_forecast or plan.n is None or plan.n_safe == plan.n_runs:
        return ""
    if not plan.n_more:
        return _odds_if_met(plan)
    several = len(plan.per_output) > 1
    bet = f"That is an even bet for {plan.output}" if several else "That is an even bet"
    if plan.design == "optimal":  # A headline is quoted alone, and other runs would fall short.
        bet += f" if {plan._placer} places them"
    if plan.n_safe is None:
        return f"{bet}, and this pilot cannot tell what size is safe."
    whom = "each output " if several else ""
    safe = f"{plan.n_safe:,} in all give"
    if plan._allocation is not None:
        safe = f"a further cost of {further_cost(plan, plan.n_safe)} gives"
    return f"{bet}; {safe} {whom}a {SAFE_CHANCE:.0%} chance."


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
    if plan.fraction is not None:
        return tolerance_target(plan)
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


def _present(plan: Plan, in_full: bool = True) -> str:
    if plan.present is None:
        return f"Unknown, from {runs(plan.n_runs)}."
    origin = f"from {runs(plan.n_runs)}"
    if plan.training is not None:
        origin += ", before the training is finished"
    if in_full and plan.n_holdout:
        origin += f", estimated with a holdout of {runs(plan.n_holdout)}"
    elif in_full:
        origin += f", {plan._errors.source}"
    rmse = number(plan.present_rmse, 2) + interval_words(plan.present_interval, plan.confidence)
    if plan.fraction is not None:
        write = partial(bare_error, plan._target)
        interval = interval_words(plan.tolerance_interval, plan.confidence, write)
        words = f"{within(plan, plan.present, 'are')}{interval}, {origin}."
        return f"{words} The RMSE is {rmse}." if in_full else words
    if plan._target.has_units:
        return f"RMSE {rmse} {origin}."
    return f"{in_terms(plan._target, plan.present)}, or RMSE {rmse}, {origin}."


def _floor(plan: Plan) -> str:
    if plan.fraction is None:
        return f"RMSE {number(plan.noise_floor)}, at any number of runs."
    return f"A tolerance of {amount(plan, plan._errors.floor)}, at any number of runs."


def _is_for_like_points(plan: Plan) -> bool:
    return any(finding.kind == kinds.UNEVEN_RUNS for finding in plan._findings)


def placement(plan: Plan, design: str) -> str:
    """Complete "the new runs are", for a forecast of that design."""
    if design == "aimed":
        return "aimed at the question"
    if design == "optimal":
        return f"placed by {plan._placer}"
    return "like those in hand" if _is_for_like_points(plan) else "spread evenly"


def _is_for_the_command(plan: Plan) -> bool:
    return plan._placer.startswith("gp-planning")


def _forecasts_an_error(plan: Plan) -> bool:
    return plan._target.is_forecast and plan.estimate is None


def _other_size(plan: Plan, in_full: bool = True) -> list[Fact]:
    """Give the size for the design that `n` is not for."""
    label, design, n = "Placed runs", "optimal", plan.n_optimal
    if plan.design == "optimal":
        label = "Runs not placed" if _is_for_like_points(plan) else "Evenly spread"
        design, n = "space-filling", plan.n_spread
    if not _forecasts_an_error(plan) or plan.n_more == 0 or (n is None and plan.n is None):
        return []
    condition = f"if the new ones are {placement(plan, design)}"
    if n is None:
        return [(label, f"This pilot cannot tell how many, {condition}.")]
    words = f"{about_in_all(plan, n).capitalize()}, {condition}."
    if in_full:
        option = f"--design {design}" if _is_for_the_command(plan) else f"design={design!r}"
        words += f" That is an even bet, and {option} gives its interval."
    return [(label, words)]


def _interval(plan: Plan) -> Fact:
    low, high = plan._interval_in_runs
    if not plan._target.is_forecast:
        enough = "" if high is None else f", and the {plan.design} design of {high:,} is enough"
        if plan.bound_interval:
            enough += f" for {(1 + plan.confidence) / 2:.0%} of the bootstrap's length scales"
        return "Interval", f"{span((low, high))} runs: no design needs fewer{enough}."
    label = interval_name(plan.confidence)
    placed = f"if the new ones are {placement(plan, plan.design)}"
    if plan._allocation is not None and high != plan.n_runs:
        unbounded = "; this pilot gives no upper limit" if high is None else ""
        return label, f"A further cost of {cost_span(plan.interval)}, {placed}{unbounded}."
    if high is None:
        placed = f", {placed}" if plan.estimate is None else ""
        return label, f"{low:,} runs or more in all{placed}; this pilot gives no upper limit."
    if high == plan.n_runs:
        return label, f"The {runs(high)} in hand are enough."
    return label, f"{span((low, high))} runs in all, {placed}."


def _allows_fewer(plan: Plan) -> bool:
    """Say whether a forecast allows that fewer runs than the bound will do."""
    sizes = filter(None, [plan._size.low, plan.n_spread, plan.n_optimal])
    return plan._target.is_forecast and (plan.n_bound or 0) > min(sizes, default=0)


def _bound(plan: Plan, in_full: bool = True) -> str:
    if plan.n_bound is None:
        return "It could not be computed."
    claim = f"no design could do with fewer than {runs(plan.n_bound)}"
    if in_full and plan.bound_interval:
        claim += f" ({span(plan.bound_interval)} over the bootstrap's length scales)"
    exact = "an exact kernel and no noise" if in_full else "an exact kernel"
    cited = "(Harari et al., 2018)"
    if _allows_fewer(plan):
        words = f"Not a budget: with {exact}, {claim} {cited}."
        words += "" if plan.n is None else " This kernel may not be exact, so fewer may do."
    else:
        words = f"Not a budget: {claim}, even with {exact} {cited}."
    if in_full and plan._bound_rauv is not None:
        words += (
            f" The bound is for RAUV {number(plan._bound_rauv, 2)}, which the target amounts to."
        )
    return words


def _budget(plan: Plan) -> str:
    assert plan.budget and plan.budget_error is not None and plan.budget_chance is not None
    n = plan._budget_in_runs or 0
    spent = f"{runs(n)} in all ({n - plan.n_runs:,} more)"
    if plan._allocation is not None:
        bought = more_runs(plan, n) if n > plan.n_runs else "no more runs"
        spent = f"A cost of {number(plan.budget, 6)} in all buys {bought}, which"
    if math.isnan(plan.budget_error):
        if plan._allocation is not None:
            return f"{spent} this pilot cannot judge."
        return f"This pilot cannot tell what {spent} would give."
    words = f"{spent} should give {in_terms(plan._target, plan.budget_error)}."
    if plan.fraction is not None:
        words = f"{spent} should put {within(plan, plan.budget_error)}."
    if math.isnan(plan.budget_chance):
        return words
    return f"{words} The chance that they meet the target is {percent(plan.budget_chance)}."


def _next_stage(plan: Plan) -> str:
    assert plan.next_stage is not None
    is_placed = _forecasts_an_error(plan) and (
        plan.design == "optimal" or _is_for_the_command(plan)
    )
    how = f" with {plan._placer}" if is_placed else ""
    return f"Make {more_runs(plan, plan.next_stage)}{how}, refit, and ask again."


def _cost(plan: Plan, count: int, hours: float) -> str:
    seconds = [plan._seconds] if plan._seconds_by_rung is None else plan._seconds_by_rung
    each = " or ".join(number(value, 2) for value in seconds)
    total = f"About {number(hours, 2)}" if hours >= _LEAST_HOURS else f"Under {_LEAST_HOURS}"
    return f"{total} hours for {runs(count)} of {each} seconds, one after another."


def _region(plan: Plan) -> list[Fact]:
    words = f"points like the runs, in {plan.region}" if _is_for_like_points(plan) else plan.region
    return region_facts(words, plan.inputs, plan._has_constraint)


def _floor_matters(plan: Plan) -> bool:
    floor, errors = plan.noise_floor, (plan.target_rmse, plan.present_rmse)
    if plan.fraction is not None:
        floor, errors = plan._errors.floor, (plan.target, plan.present)
    return (floor or 0.0) >= _NEGLIGIBLE_FLOOR * min(filter(None, errors), default=0.0)


def _short_facts(plan: Plan, facts: list[Fact]) -> list[Fact]:
    """Pick the facts of the short report from those of the whole one, and abridge some."""
    abridged = dict(_other_size(plan, in_full=False))
    if plan.n_runs and plan.estimate is None:
        abridged["Present error"] = _present(plan, in_full=False)
    if plan.n_bound is not None:
        abridged["Theoretical bound"] = _bound(plan, in_full=False)
    kept = {"Present answer", "Holdout", "Evenly spread", "Next stage", "Cost", "Budget"}
    kept |= {"In hand", "Top level alone"}
    kept |= {_interval(plan)[0], *abridged}
    if _floor_matters(plan):
        kept.add("Noise floor")
    return [(label, abridged.get(label, words)) for label, words in facts if label in kept]


# The tables


def _bound_cell(plan: Plan) -> str:
    if plan.n_bound is None:
        return "unknown"
    if _allows_fewer(plan):
        return f"{plan.n_bound:,} if the kernel is exact"
    return f"no fewer than {plan.n_bound:,}"


def _outputs_table(plan: Plan) -> list[list[str]]:
    if len(plan.per_output) == 1:
        return []
    has_bound = any(part._has_bound for part in plan.per_output)
    table = [["Output", "Now", size_heading(plan), "Interval", "Theoretical bound (not a budget)"]]
    for part in plan.per_output:
        now = "unknown" if part.present is None else in_terms(part._target, part.present)
        table.append([part.output, now, *size_cells(part), _bound_cell(part)])
    return table if has_bound else [row[:-1] for row in table]


def _outlook_table(plan: Plan) -> list[list[str]]:
    """Tabulate what some multiples of the runs in hand would buy."""
    target, sizes = plan._target, np.ceil(plan.n_runs * np.array(_MULTIPLES))
    if (allocation := plan._allocation) is not None:
        more = [allocation.affordable(allocation.spent * (m - 1)) for m in _MULTIPLES]
        sizes = plan.n_runs + np.array(more)
    if not plan.n_runs or np.isnan(errors := plan.error_at(sizes)).all():
        return []
    worst = "Worst " if len(plan.per_output) > 1 else "Expected "
    term = target.term if plan.fraction is None else f"tolerance for {share(plan.fraction)}"
    columns = [
        ["Times the runs", *(f"{multiple:g}" for multiple in _MULTIPLES)],
        ["Runs in all", *map(size, sizes)],
        [worst + term, *(bare_error(target, error) for error in errors)],
    ]
    if allocation is not None:
        columns[0][0] = "Times the cost"
        columns[1] = ["Further cost", *(further_cost(plan, n) for n in sizes)]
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
    facts += holdout_facts(plan)
    if plan.noise_floor:
        facts.append(("Noise floor", _floor(plan)))
    if plan._size.low_is_known:
        facts.append(_interval(plan))
    facts += _other_size(plan) + level_facts(plan)
    if plan.n_runs and plan.n_more:
        facts.append(("Next stage", _next_stage(plan)))
    if plan.hours is not None and plan.n_more:
        facts.append(("Cost", _cost(plan, plan.n_more, plan.hours)))
    if plan.budget is not None:
        facts.append(("Budget", _budget(plan)))
    if plan._has_bound:
        facts.append(("Theoretical bound", _bound(plan)))
    facts += proof_facts(plan) + _region(plan) + model_facts(plan)
    said = _remedy_in_headline(plan)
    messages = [warning.message.removesuffix(said).rstrip() for warning in plan.warnings]
    outlook = _outlook_table(plan) if whole else []
    full = Content(plan_headline(plan), facts, _outputs_table(plan), messages, outlook)
    return with_short_form(plan, full, _short_facts(plan, facts))
