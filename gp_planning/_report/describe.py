"""The words of any result. Those of the larger ones have modules of their own."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from gp_planning._diagnostics.effects import MainEffects
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.content import Content, in_terms, messages, number, runs, size
from gp_planning._report.diagnosis_content import diagnosis_content
from gp_planning._report.estimate_content import estimate_content
from gp_planning._report.improvement_content import improvement_content
from gp_planning._report.limit_content import limit_facts
from gp_planning._report.plan_content import plan_content, plan_headline
from gp_planning._report.tolerance_content import within
from gp_planning._study.step import Step
from gp_planning._theory.bootstrap import Bootstrap
from gp_planning._theory.complexity import FixedInputs, SamplePaths
from gp_planning._theory.robust import RobustSize
from gp_planning._theory.spectrum import Spectrum

# As many eigenvalues as fit on one line of the report.
_LISTED_EIGENVALUES = 6
_STOPS = {
    None: "The design goes on",
    "target": "Stopped because the target is met",
    "sri": "Stopped because the jackknife variance has settled (SRI)",
    "question": "Stopped because no number of runs would answer the question as it is asked",
    "constant": "Stopped because the output never changes",
    "unfinished": "Stopped because the question needs a part of the region in which no run ends",
    "budget": "Stopped at the budget",
    "candidates": "Stopped because no candidates, or no points of the space, are left",
    "failures": "Stopped because the simulator kept failing",
    "error": "Stopped by an error",
    "interrupted": "Interrupted",
}


@singledispatch
def describe(result: Any) -> Content:
    """Say what a result's report holds."""
    raise TypeError(f"{type(result).__name__} has no report")


describe.register(Plan, plan_content)
describe.register(Estimate, estimate_content)
describe.register(Diagnosis, diagnosis_content)
describe.register(Improvement, improvement_content)


@describe.register
def _spectrum(result: Spectrum) -> Content:
    values = result.leading
    headline = "The spectrum could not be resolved."
    if len(values):
        headline = f"The {len(values)} largest eigenvalues hold {values.sum():.4%} of the variance."
    facts = [
        ("Largest", ", ".join(map(number, values[:_LISTED_EIGENVALUES]))),
        ("Solver", result.method),
        ("Region", f"{result.region.capitalize()}."),
    ]
    return Content(headline, facts, warnings=messages(result))


@describe.register
def _bootstrap(boot: Bootstrap) -> Content:
    data = {
        "blhs": f"block Latin hypercube subsamples (m = {boot.m})",
        "random": "random subsamples",
        "parametric": "draws from the fitted model",
    }[boot.method]
    meaning = "spread of the subsamples' fits"
    if boot.method == "parametric":
        meaning = "uncertainty of the fit, if the model is true"
    rows = size(np.median(boot.sizes))
    headline = f"Length scales from {len(boot.sizes)} fits to {data}, of about {rows} rows."
    table = [["Input", "Length scale", "theta", f"{100 * boot.confidence:g}% of theta"]]
    for i, name in enumerate(boot.input_names):
        ends = " to ".join(map(number, boot.interval[:, i]))
        table.append([name, number(boot.lengthscales[i]), number(boot.theta[i]), ends])
    facts = [("Kernel", boot.family.replace("_", " ")), ("Interval", f"The {meaning}.")]
    facts.append(("Theta", "The length scale as Harari et al. (2018) write it, for a range of 1."))
    return Content(headline, facts, table, messages(boot))


@describe.register
def _robust(result: RobustSize) -> Content:
    share = f"{100 * result.quantile:g}% of {len(result.sizes):,} draws"
    headline = f"The bound for RAUV {result.rauv:g} is {size(result.n)} runs or fewer in {share}."
    if result.n is None:
        headline = f"The size that covers {share} is too large to compute."
    low, high = map(size, result.interval)
    ordered = np.sort(result.sizes)
    least, median, most = map(size, ordered[[0, len(ordered) // 2, -1]])
    error = number(result.standard_error, 2)
    facts = [
        ("Monte Carlo error", f"{error} runs; 95% interval {low} to {high}."),
        ("All draws", f"From {least} to {most}, with median {median}."),
        ("Meaning", "A floor for an ideal design (Harari et al., 2018). Real designs need more."),
    ]
    return Content(headline, facts, warnings=messages(result))


@describe.register
def _fixed(result: FixedInputs) -> Content:
    columns = [
        ["Also hold fixed", "(none)", *result.inputs],
        ["Bound", *map(size, result.n_bound)],
        ["Variance lost", *(f"{number(100 * lost, 2)}%" for lost in result.variance_lost)],
    ]
    if result.rmse_added is not None:
        columns.append(["RMSE added", *(number(rmse, 2) for rmse in result.rmse_added)])
    table = [list(row) for row in zip(*columns, strict=True)]
    headline = f"The bound for RAUV {result.rauv:g} as inputs are held at their midpoints."
    left = number(100 * result.rauv**2, 2)
    cost = f"The target leaves {left}% unexplained. What is lost comes on top of that."
    return Content(headline, [("Cost", cost)], table, messages(result))


@describe.register
def _paths(result: SamplePaths) -> Content:
    return Content(
        f"{len(result.paths)} draws from the prior along {result.input}; plot() shows them."
    )


@describe.register
def _effects(result: MainEffects) -> Content:
    table = [["Input", "Share of variance", "Range of effect"]]
    for i in np.argsort(-result.shares):
        reach = number(np.ptp(result.effects[i]))
        table.append([result.input_names[i], f"{result.shares[i]:.1%}", reach])
    share = min(result.shares.sum(), 1.0)
    headline = f"Main effects explain {share:.0%} of the variance of {result.output}."
    return Content(headline, table=table)


@describe.register
def _step(step: Step) -> Content:
    stop, count = _STOPS[step.stop_reason], runs(len(step.y))
    known = {"SRI": step.sri, "Failed runs": len(step.failed) or None}
    facts = [(label, number(value)) for label, value in known.items() if value is not None]
    if step.estimate is not None:
        if step.stop_reason == "target":
            stop = "Stopped because the question is answered"
        answer = estimate_content(step.estimate)
        facts = [("Answer", answer.headline), *limit_facts(step.estimate), *facts]
        warnings = list(dict.fromkeys(messages(step) + answer.warnings))
        return Content(f"{stop}, with {count}.", facts, answer.table, warnings, answer.first_table)
    if step.stop_reason == "question":
        stop = "Stopped because no number of runs would meet the target as it is given"
    if step.error is not None and (plan := step.plan) is not None:
        error = in_terms(plan._target, step.error, 3)
        if plan.fraction is not None:
            error = within(plan, step.error, "are")
        facts.insert(0, ("Estimated error", f"{error}."))
        if step.stop_reason != "target":
            headline = plan_headline(replace(plan, _placer="the study"))
            facts.append(("Plan", " ".join(headline.split())))
    return Content(f"{stop}, with {count}.", facts, warnings=messages(step))
