"""The words of a diagnosis."""

import numpy as np

from gp_planning._base.findings import listed
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._report.content import (
    Content,
    interval_words,
    model_facts,
    number,
    runs,
)
from gp_planning._report.region_words import region_facts
from gp_planning._report.short import short_content
from gp_planning._report.training_words import training_lines

# An input with a smaller share of the variance is said to matter little.
_LEAST_INFLUENCE = 0.01
# A run is named if it makes more than this share of the squared error in cross-validation.
_MOST = 0.5


def run_name(check: Diagnosis, run: int) -> str:
    return check._run_names[run] if check._run_names else f"row {run}"


def _influences(check: Diagnosis) -> str:
    order = np.argsort(-check.influence, kind="stable")
    large = [
        f"{check.input_names[j]} {check.influence[j]:.0%}"
        for j in order
        if check.influence[j] >= _LEAST_INFLUENCE
    ]
    small = [check.input_names[j] for j in order[len(large) :]]
    words = f"Shares of the variation in which each takes part: {', '.join(large) or 'none'}."
    return words + f" Under {_LEAST_INFLUENCE:.0%}: {listed(small)}." * bool(small)


def _worst_runs(check: Diagnosis) -> list[list[str]]:
    label = "Worst runs" if check._run_names else "Worst runs, from 0"
    return [[label, "True value", "From the other runs", "Standard deviations off"]] + [
        [
            run_name(check, one.run),
            number(one.observed, 4),
            number(one.predicted, 4),
            number(abs(one.standardised), 2),
        ]
        for one in check.worst_runs
    ]


def _best_design(check: Diagnosis) -> list[tuple[str, str]]:
    if not 0 < check.rauv_bound < check.rauv or check.noise_range or check.of == "mean":
        return []
    words = (
        f"The RAUV is {number(check.rauv, 2)}; no {runs(check.n_runs)} could give under "
        f"{number(check.rauv_bound, 2)} (Harari et al., 2018)."
    )
    return [("Theoretical bound", words)]


def _error_bars(check: Diagnosis) -> str:
    if not check._bars_are_checked:
        return "They were sized on these runs, so only a holdout can check them."
    ratio = f"{check.error_ratio:.2g}"
    size = "as large as" if ratio == "1" else f"{ratio} times what"
    return (
        f"Errors are {size} the model expects, and {check.coverage:.0%} lie within its 95% error "
        "bars."
    )


def _evidence(check: Diagnosis) -> list[tuple[str, str]]:
    single = " for single runs" * (check.of == "mean")
    words = f"It gives an RMSE of {number(check.cv_rmse, 2)}{single}"
    if check._worst_share > _MOST:
        worst = run_name(check, check.worst_runs[0].run)
        words += f". One run, {worst}, makes {check._worst_share:.0%} of its square"
    facts = [("Cross-validation", f"{words}.")]
    if check.holdout_rmse is not None:
        clean = " once its own noise is taken off" * (check.of == "mean")
        facts.insert(0, ("Holdout", f"It gives an RMSE of {number(check.holdout_rmse, 2)}{clean}."))
    return facts


def _noise(check: Diagnosis) -> str:
    sd = number(check.noise_sd, 2)
    if check.noise_range is None or check.noise_profiles is None:
        return f"The model allows for noise with a standard deviation of {sd}."
    low, high = (number(end, 2) for end in check.noise_range)
    name = check.input_names[np.ptp(check.noise_profiles, axis=1).argmax()]
    return (
        f"Repeats of a run differ with a standard deviation of {sd}: from {low} in the quietest "
        f"fifth of the region to {high} in the noisiest. It varies most with {name}."
    )


def _table(check: Diagnosis) -> list[list[str]]:
    if len(check.per_output) > 1:
        return [["Output", "RMSE", "Standard deviation", "Within the error bars"]] + [
            [one.output, number(one.present_rmse), number(one.output_sd), f"{one.coverage:.0%}"]
            for one in check.per_output
        ]
    if check.lengthscales is None:
        return []
    label = "Length scale of a plain Matérn model" if check._has_plain_lengths else "Length scale"
    rows = zip(check.input_names, check.lengthscales, strict=True)
    return [["Input", label], *([name, number(length)] for name, length in rows)]


def diagnosis_content(check: Diagnosis) -> Content:
    error, name = check.present_rmse, "the mean of " * (check.of == "mean") + check.output
    worst = ", the least accurate output," if len(check.per_output) > 1 else ""
    model = "The model" if check.training is None else "As it stands, it"
    answer = (
        f"{model} predicts {name}{worst} with an RMSE of {number(error, 2)}"
        f"{interval_words(check.present_interval, USUAL_CONFIDENCE)}.\nThat is "
        f"{number(100 * error / check.output_sd, 2)}% of its standard deviation."
    )
    headline = "\n".join([*training_lines(check), answer])
    main = [
        *_evidence(check),
        ("Error bars", _error_bars(check)),
        ("Inputs that matter", _influences(check)),
    ]
    noise, bound = [("Noise", _noise(check))], _best_design(check)
    facts = [("Runs", f"{check.n_runs:,}, of which {check.n_distinct:,} are distinct.")]
    facts += main + noise + bound
    if check.rauv_interval is not None and check.rauv:
        low, high = (number(end / check.rauv, 2) for end in check.rauv_interval)
        words = f"In 90% of the refits, the expected error is {low} to {high} times that now."
        facts.append(("Bootstrap", words))
    facts += region_facts(check.region, check.inputs, check._has_constraint)
    facts += model_facts(check)
    messages = [warning.message for warning in check.warnings]
    full = Content(headline, facts, _table(check), messages, _worst_runs(check))
    return short_content(check, full, main + noise * bool(check.noise_range) + bound)
