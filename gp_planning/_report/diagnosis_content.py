"""The words of a diagnosis."""

import numpy as np

from gp_planning._base.findings import listed
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._report.content import (
    Content,
    Fact,
    interval_words,
    messages,
    model_facts,
    number,
    region_facts,
    runs,
    share,
    training_lines,
    with_short_form,
)
from gp_planning._report.tolerance_content import present_tolerance, proven_tolerance

# An input with a smaller share of the variance is said to matter little.
_LEAST_INFLUENCE = 0.01
# A run is named if it makes more than this share of the squared error in cross-validation.
_DOMINANT_SHARE = 0.5


def run_name(result: Diagnosis, run: int) -> str:
    return result._run_names[run] if result._run_names else f"row {run}"


def _influences(result: Diagnosis) -> str:
    order = np.argsort(-result.influence, kind="stable")
    large = [
        f"{result.input_names[j]} {result.influence[j]:.0%}"
        for j in order
        if result.influence[j] >= _LEAST_INFLUENCE
    ]
    small = [result.input_names[j] for j in order[len(large) :]]
    words = f"Shares of the variation in which each takes part: {', '.join(large) or 'none'}."
    return f"{words} Under {_LEAST_INFLUENCE:.0%}: {listed(small)}." if small else words


def _worst_runs(result: Diagnosis) -> list[list[str]]:
    label = "Worst runs" if result._run_names else "Worst runs, from 0"
    return [[label, "True value", "From the other runs", "Standard deviations off"]] + [
        [
            run_name(result, worst.run),
            number(worst.observed, 4),
            number(worst.predicted, 4),
            number(abs(worst.standardised), 2),
        ]
        for worst in result.worst_runs
    ]


def _bound_facts(result: Diagnosis) -> list[Fact]:
    if not 0 < result.rauv_bound < result.rauv or result.noise_range or result.of == "mean":
        return []
    words = (
        f"The RAUV is {number(result.rauv, 2)}; no {runs(result.n_runs)} could give under "
        f"{number(result.rauv_bound, 2)} (Harari et al., 2018)."
    )
    return [("Theoretical bound", words)]


def _error_bars(result: Diagnosis) -> str:
    if not result._bars_are_checked:
        return "They were sized on these runs, so only a holdout can check them."
    ratio = f"{result.error_ratio:.2g}"
    size = "as large as" if ratio == "1" else f"{ratio} times what"
    return (
        f"Errors are {size} the model expects, and {result.coverage:.0%} lie within its 95% "
        "error bars."
    )


def _evidence(result: Diagnosis) -> list[Fact]:
    single = " for single runs" if result.of == "mean" else ""
    words = f"It gives an RMSE of {number(result.cv_rmse, 2)}{single}"
    if result._worst_share > _DOMINANT_SHARE:
        worst = run_name(result, result.worst_runs[0].run)
        words += f". One run, {worst}, makes {result._worst_share:.0%} of its square"
    facts = [("Cross-validation", f"{words}.")]
    if result.holdout_rmse is not None:
        clean = " once its own noise is taken off" if result.of == "mean" else ""
        words = f"It gives an RMSE of {number(result.holdout_rmse, 2)}{clean}."
        facts.insert(0, ("Holdout", f"{words} {proven_tolerance(result)}".rstrip()))
    return facts


def _noise(result: Diagnosis) -> str:
    sd = number(result.noise_sd, 2)
    if result.noise_range is None or result.noise_profiles is None:
        return f"The model allows for noise with a standard deviation of {sd}."
    low, high = (number(end, 2) for end in result.noise_range)
    name = result.input_names[np.ptp(result.noise_profiles, axis=1).argmax()]
    return (
        f"Repeats of a run differ with a standard deviation of {sd}: from {low} in the quietest "
        f"fifth of the region to {high} in the noisiest. It varies most with {name}."
    )


def _table(result: Diagnosis) -> list[list[str]]:
    if len(result.per_output) > 1:
        tolerance = f"Tolerance for {share(result.fraction)}"
        table = [["Output", "RMSE", tolerance, "Standard deviation", "Within the error bars"]]
        for part in result.per_output:
            values = (part.present_rmse, part.present_tolerance, part.output_sd)
            table.append([part.output, *map(number, values), f"{part.coverage:.0%}"])
        return table
    if result.lengthscales is None:
        return []
    label = "Length scale of a plain Matérn model" if result._has_plain_lengths else "Length scale"
    rows = zip(result.input_names, result.lengthscales, strict=True)
    return [["Input", label], *([name, number(length)] for name, length in rows)]


def diagnosis_content(result: Diagnosis) -> Content:
    error = result.present_rmse
    name = f"the mean of {result.output}" if result.of == "mean" else result.output
    worst = ", the least accurate output," if len(result.per_output) > 1 else ""
    model = "The model" if result.training is None else "As it stands, it"
    answer = (
        f"{model} predicts {name}{worst} with an RMSE of {number(error, 2)}"
        f"{interval_words(result.present_interval, USUAL_CONFIDENCE)}.\nThat is "
        f"{number(100 * error / result.output_sd, 2)}% of its standard deviation."
    )
    headline = "\n".join([*training_lines(result), answer, present_tolerance(result)])
    if np.isnan(error) and result._top_level is not None:
        headline = (
            f"These runs cannot tell how well the model predicts {name} at {result._top_level}."
        )
    main = [
        *_evidence(result),
        ("Error bars", _error_bars(result)),
        ("Inputs that matter", _influences(result)),
    ]
    noise, bound = [("Noise", _noise(result))], _bound_facts(result)
    facts = [("Runs", f"{result.n_runs:,}, of which {result.n_distinct:,} are distinct.")]
    if result._top_level is not None:
        judged = f"{result.n_distinct:,} distinct ones at {result._top_level}"
        facts = [("Runs", f"{result.n_runs:,}. The error is judged on the {judged}.")]
    facts += main + noise + bound
    if result.rauv_interval is not None and result.rauv:
        low, high = (number(end / result.rauv, 2) for end in result.rauv_interval)
        words = f"In 90% of the refits, the expected error is {low} to {high} times that now."
        facts.append(("Bootstrap", words))
    facts += region_facts(result.region, result.inputs, result._has_constraint)
    facts += model_facts(result)
    full = Content(headline, facts, _table(result), messages(result), _worst_runs(result))
    return with_short_form(result, full, main + (noise if result.noise_range else []) + bound)
