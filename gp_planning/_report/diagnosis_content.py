"""The words of a diagnosis."""

import numpy as np

from gp_planning._base.findings import listed
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._report.content import (
    Content,
    Fact,
    interval_words,
    model_facts,
    number,
    region_facts,
    runs,
    training_lines,
    with_short_form,
)

# An input with a smaller share of the variance is said to matter little.
_LEAST_INFLUENCE = 0.01
# A run is named if it makes more than this share of the squared error in cross-validation.
_DOMINANT_SHARE = 0.5


def run_name(diagnosis: Diagnosis, run: int) -> str:
    return diagnosis._run_names[run] if diagnosis._run_names else f"row {run}"


def _influences(diagnosis: Diagnosis) -> str:
    order = np.argsort(-diagnosis.influence, kind="stable")
    large = [
        f"{diagnosis.input_names[j]} {diagnosis.influence[j]:.0%}"
        for j in order
        if diagnosis.influence[j] >= _LEAST_INFLUENCE
    ]
    small = [diagnosis.input_names[j] for j in order[len(large) :]]
    words = f"Shares of the variation in which each takes part: {', '.join(large) or 'none'}."
    return f"{words} Under {_LEAST_INFLUENCE:.0%}: {listed(small)}." if small else words


def _worst_runs(diagnosis: Diagnosis) -> list[list[str]]:
    label = "Worst runs" if diagnosis._run_names else "Worst runs, from 0"
    return [[label, "True value", "From the other runs", "Standard deviations off"]] + [
        [
            run_name(diagnosis, worst.run),
            number(worst.observed, 4),
            number(worst.predicted, 4),
            number(abs(worst.standardised), 2),
        ]
        for worst in diagnosis.worst_runs
    ]


def _bound_facts(diagnosis: Diagnosis) -> list[Fact]:
    if (
        not 0 < diagnosis.rauv_bound < diagnosis.rauv
        or diagnosis.noise_range
        or diagnosis.of == "mean"
    ):
        return []
    words = (
        f"The RAUV is {number(diagnosis.rauv, 2)}; no {runs(diagnosis.n_runs)} could give under "
        f"{number(diagnosis.rauv_bound, 2)} (Harari et al., 2018)."
    )
    return [("Theoretical bound", words)]


def _error_bars(diagnosis: Diagnosis) -> str:
    if not diagnosis._bars_are_checked:
        return "They were sized on these runs, so only a holdout can check them."
    ratio = f"{diagnosis.error_ratio:.2g}"
    size = "as large as" if ratio == "1" else f"{ratio} times what"
    return (
        f"Errors are {size} the model expects, and {diagnosis.coverage:.0%} lie within its 95% "
        "error bars."
    )


def _evidence(diagnosis: Diagnosis) -> list[Fact]:
    single = " for single runs" if diagnosis.of == "mean" else ""
    words = f"It gives an RMSE of {number(diagnosis.cv_rmse, 2)}{single}"
    if diagnosis._worst_share > _DOMINANT_SHARE:
        worst = run_name(diagnosis, diagnosis.worst_runs[0].run)
        words += f". One run, {worst}, makes {diagnosis._worst_share:.0%} of its square"
    facts = [("Cross-validation", f"{words}.")]
    if diagnosis.holdout_rmse is not None:
        clean = " once its own noise is taken off" if diagnosis.of == "mean" else ""
        facts.insert(
            0, ("Holdout", f"It gives an RMSE of {number(diagnosis.holdout_rmse, 2)}{clean}.")
        )
    return facts


def _noise(diagnosis: Diagnosis) -> str:
    sd = number(diagnosis.noise_sd, 2)
    if diagnosis.noise_range is None or diagnosis.noise_profiles is None:
        return f"The model allows for noise with a standard deviation of {sd}."
    low, high = (number(end, 2) for end in diagnosis.noise_range)
    name = diagnosis.input_names[np.ptp(diagnosis.noise_profiles, axis=1).argmax()]
    return (
        f"Repeats of a run differ with a standard deviation of {sd}: from {low} in the quietest "
        f"fifth of the region to {high} in the noisiest. It varies most with {name}."
    )


def _table(diagnosis: Diagnosis) -> list[list[str]]:
    if len(diagnosis.per_output) > 1:
        return [["Output", "RMSE", "Standard deviation", "Within the error bars"]] + [
            [part.output, number(part.present_rmse), number(part.output_sd), f"{part.coverage:.0%}"]
            for part in diagnosis.per_output
        ]
    if diagnosis.lengthscales is None:
        return []
    label = (
        "Length scale of a plain Matérn model" if diagnosis._has_plain_lengths else "Length scale"
    )
    rows = zip(diagnosis.input_names, diagnosis.lengthscales, strict=True)
    return [["Input", label], *([name, number(length)] for name, length in rows)]


def diagnosis_content(diagnosis: Diagnosis) -> Content:
    error = diagnosis.present_rmse
    name = f"the mean of {diagnosis.output}" if diagnosis.of == "mean" else diagnosis.output
    worst = ", the least accurate output," if len(diagnosis.per_output) > 1 else ""
    model = "The model" if diagnosis.training is None else "As it stands, it"
    answer = (
        f"{model} predicts {name}{worst} with an RMSE of {number(error, 2)}"
        f"{interval_words(diagnosis.present_interval, USUAL_CONFIDENCE)}.\nThat is "
        f"{number(100 * error / diagnosis.output_sd, 2)}% of its standard deviation."
    )
    headline = "\n".join([*training_lines(diagnosis), answer])
    main = [
        *_evidence(diagnosis),
        ("Error bars", _error_bars(diagnosis)),
        ("Inputs that matter", _influences(diagnosis)),
    ]
    noise, bound = [("Noise", _noise(diagnosis))], _bound_facts(diagnosis)
    facts = [("Runs", f"{diagnosis.n_runs:,}, of which {diagnosis.n_distinct:,} are distinct.")]
    facts += main + noise + bound
    if diagnosis.rauv_interval is not None and diagnosis.rauv:
        low, high = (number(end / diagnosis.rauv, 2) for end in diagnosis.rauv_interval)
        words = f"In 90% of the refits, the expected error is {low} to {high} times that now."
        facts.append(("Bootstrap", words))
    facts += region_facts(diagnosis.region, diagnosis.inputs, diagnosis._has_constraint)
    facts += model_facts(diagnosis)
    messages = [warning.message for warning in diagnosis.warnings]
    full = Content(headline, facts, _table(diagnosis), messages, _worst_runs(diagnosis))
    return with_short_form(diagnosis, full, main + (noise if diagnosis.noise_range else []) + bound)
