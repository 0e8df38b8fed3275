"""The words of an improvement."""

from itertools import groupby

from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.advice import advice
from gp_planning._report.content import Content, in_terms, number, runs, size, span
from gp_planning._report.plan_content import plan_answer, target_words
from gp_planning._report.training_words import training_lines

_LIBRARY_NAMES = {"sklearn": "scikit-learn", "gpytorch": "GPyTorch", "botorch": "BoTorch"}
_SUBJECTS = {
    "output_scale": "Output",
    "input_scale": "Inputs",
    "kernel": "Kernel",
    "main_effects": "Main effects",
    "directions": "Combinations",
    "noise": "Noise",
    "varying_noise": "Noise",
    "limit": "Limit",
    "blend": "Blend",
    "lengthscale_per_input": "Length scales",
    "refit": "Fit",
}


def _verdict(result: Improvement) -> str:
    after, before = result.plan, result.plan_before
    if not result.changes and before.training is not None:
        return "No model that was tried is clearly better than the finished one."
    if not result.changes:
        return "No model that was tried is clearly better than yours, so keep it as it is."
    if not before.n_more and before.n is not None:
        return "These changes would lower the error, though your model meets the target already."
    if after.n is None:
        return (
            "These changes would lower the error, but the pilot cannot tell how many runs it saves."
        )
    if before.n is not None and after.n >= before.n:
        return "These changes would lower the error now, but no saving of runs is forecast."
    needed = (
        f"about {runs(after.n)} in all" if after.n_more else f"only the {runs(after.n)} in hand"
    )
    need = "need" if after.n_more or after.n_safe == after.n_runs else "probably need"
    if before.n is None:
        return f"With these changes you would {need} {needed}; for your model no size can be given."
    return f"With these changes you would {need} {needed}, in place of {before.n:,}."


def _headline(result: Improvement) -> str:
    is_against = result.changes and result.plan_before.training is not None
    lead = "Against the finished model: " if is_against else ""
    return "\n".join([*training_lines(result.plan_before), lead + _verdict(result)])


def _rows(label: str, of: str, plan: Plan) -> list[list[str]]:
    """One row, and for a model that stopped short another with its training finished."""

    def error(value: float | None) -> str:
        return "unknown" if value is None else in_terms(plan._target, value)

    sizes = [size(plan.n), "unknown" if plan.n is None else span(plan.interval)]
    if (training := plan.training) is None or not training.is_assumed:
        return [[label + of, error(plan.present), *sizes]]
    rmse = training.finished_rmse
    after = None if rmse is None else plan._target.express(rmse, plan.output_sd or 1.0)
    return [[label + of, error(plan.present), "", ""], [f"Finished{of}", error(after), *sizes]]


def _how(result: Improvement) -> list[tuple[str, str]]:
    if result._remedy:
        return [("How", result._remedy)]
    before, library = result.plan_before, _LIBRARY_NAMES.get(result.library, "your library")
    facts = [("How", f"Use the result's model, or make the changes in {library}:")]
    for (output, kind), group in groupby(result.changes, lambda c: (c.output, c.kind)):
        words = advice(list(group), result.library, before.input_names)
        is_one = len(before.per_output) == 1
        facts.append((_SUBJECTS[kind], words if is_one else f"For {output}: {words}"))
    return facts


def improvement_content(result: Improvement) -> Content:
    before, messages = result.plan_before, [warning.message for warning in result.warnings]
    facts = [("Target", target_words(before))]
    if not result.changes:
        return Content(
            _headline(result), [*facts, ("Your plan", plan_answer(before))], [], messages
        )
    facts.append(("Changes", f"{result.changes}."))
    several = len(before.per_output) > 1
    facts += _how(result)
    table = [["Model", "Error now", "Runs in all", f"{number(100 * before.confidence)}% interval"]]
    for old, new in zip(before.per_output, result.plan.per_output, strict=True):
        of = f", for {old.output}" if several else ""
        table += _rows("Yours", of, old) + _rows("Changed", of, new)
    return Content(_headline(result), facts, table, messages)
