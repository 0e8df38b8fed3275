"""The words for runs at several levels of fidelity: how many at each, and what they cost."""

import numpy as np

from gp_planning._base.types import Array
from gp_planning._planning.plan import Plan
from gp_planning._report.content import Fact, number, runs, size, span

# Lower levels pay if the mix costs no more than this share of runs at the top alone.
_PAYING_SHARE = 0.9


def _counts(plan: Plan, n: float) -> Array:
    assert plan._allocation is not None
    return plan._allocation.counts(int(n) - plan.n_runs)


def further_cost(plan: Plan, n: float) -> str:
    """Write what it costs to go on to n runs in all."""
    assert plan._allocation is not None
    return number(_counts(plan, n) @ plan._allocation.ladder.prices, 4)


def more_runs(plan: Plan, n: int) -> str:
    """Name the runs that lead to n in all, as in "12 more runs (42 in all)"."""
    if plan._allocation is None:
        where = "" if plan._top_level is None else f" at {plan._top_level}"
        return f"{runs(n - plan.n_runs, 'more ')}{where} ({n:,} in all)"
    ladder = plan._allocation.ladder
    (first, count), *rest = [pair for pair in ladder.by_level(_counts(plan, n)).items() if pair[1]]
    words = [f"{runs(count, 'more ')} at {ladder.name} = {first}"]
    words += [f"{count:,} at {ladder.name} = {level}" for level, count in rest]
    split = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"{split} (at a cost of {further_cost(plan, n)})"


def about_in_all(plan: Plan, n: int) -> str:
    """Name a size, as "about 42 runs in all" or else by its further cost."""
    if plan._allocation is None:
        return f"about {runs(n)} in all"
    return f"a further cost of about {further_cost(plan, n)}"


def cost_span(interval: tuple[float, float | None]) -> str:
    low, high = (number(end, 3) for end in interval)
    return f"{low} or more" if interval[1] is None else f"{low} to {high}"


def size_heading(plan: Plan) -> str:
    return "Runs in all" if plan._allocation is None else "Further cost"


def size_cells(plan: Plan) -> list[str]:
    """Give a table's cells under `size_heading`, and for its interval."""
    if plan._allocation is None:
        return [size(plan.n), span(plan._interval_in_runs)]
    return [number(plan.cost, 4), cost_span(plan.interval)]


def level_facts(plan: Plan) -> list[Fact]:
    """Say what is in hand, and what the lower levels save."""
    if (allocation := plan._allocation) is None:
        return []
    ladder, name = allocation.ladder, allocation.ladder.name
    levels, prices = ladder.fidelity.ladder, ladder.prices
    each = zip(allocation.in_hand.tolist(), levels, prices.tolist(), strict=True)
    words = ", ".join(f"{n:,} at {name} = {level} ({number(c)} each)" for n, level, c in each)
    facts = [("In hand", f"{words}: a cost of {number(allocation.spent, 4)}.")]
    if not plan.cost or plan.cost_top_only is None:
        return facts
    count = runs(round(plan.cost_top_only / prices[-1]), "more ")
    words = f"{count} at {plan._top_level} alone would cost {number(plan.cost_top_only, 4)}."
    lower = " or ".join(f"{name} = {level}" for level in levels[:-1])
    if plan.of == "mean":
        words = "For the mean of a random simulator, only runs at the top are planned."
    elif not np.any(allocation.in_hand[:-1]):
        words = f"There are no runs at {lower}, so this pilot cannot tell whether they would pay."
    elif plan.cost > _PAYING_SHARE * plan.cost_top_only:
        much = " much" if plan.cost < plan.cost_top_only else ""
        words = f"Running more at {lower} does not pay{much}: {words}"
    return [*facts, ("Top level alone", words)]
