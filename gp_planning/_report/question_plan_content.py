"""The words of a plan for a question."""

from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.plan import Plan
from gp_planning._report.content import runs
from gp_planning._report.estimate_content import answer_words, figure_words


def _goal(plan: Plan, found: Estimate) -> str:
    assert plan._within is not None
    width = f"±{figure_words(found, plan.target, 2)}"
    whole = "itself" if found.first_order is None else "the largest"
    share = f"{100 * plan._within.size:g}% of {whole}"
    return f"{found.question} to within {share if plan._within.is_a_share else width}"


def question_answer(plan: Plan, found: Estimate) -> str:
    goal = _goal(plan, found)
    if plan.n is None or plan.n_more is None:
        if plan.next_stage is None:
            return f"More runs will not give {goal}; see the warnings."
        again = f"ask again with {runs(plan.next_stage)}"
        return f"This pilot cannot tell how many runs give {goal}; {again}."
    if not plan.n_more:
        return f"No more runs are needed: the {runs(plan.n_runs)} in hand give {goal}."
    return f"Make about {runs(plan.n_more, 'more ')} ({plan.n:,} in all) to know {goal}."


def question_facts(plan: Plan, found: Estimate) -> list[tuple[str, str]]:
    facts = [("Present answer", answer_words(found))]
    if plan.n_more:
        spread = "far more" if plan.n_spread is None else f"about {runs(plan.n_spread)} in all"
        facts.append(
            ("Evenly spread", f"Runs that are not aimed at the question would take {spread}.")
        )
    return facts
