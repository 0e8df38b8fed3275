"""The words of a diagnosis."""

import numpy as np

from gp_planning._base.findings import listed
from gp_planning._measures.rauv import INFLATED_SIGMA
from gp_planning.diagnostics._diagnosis import Diagnosis
from gp_planning.report._content import Content, model_facts, number
from gp_planning.report._region_words import region_facts

# An input with a smaller share of the variance is said to matter little.
_LEAST_INFLUENCE = 0.01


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


def diagnosis_content(check: Diagnosis) -> Content:
    error, source = check.present_rmse, "on the holdout"
    if check.holdout_rmse is None:
        source = "in cross-validation" if error == check.cv_rmse else "over the region"
    worst = ", the least accurate output," if len(check.per_output) > 1 else ""
    headline = (
        f"The model predicts {check.output}{worst} with an RMSE of {number(error, 2)} {source}, "
        f"{number(100 * error / check.output_sd, 2)}% of its standard deviation."
    )
    scale = f", on the transformed ({check.transform}) scale" if check.transform else ""
    sigma = np.sqrt(check.signal_variance)
    inflated = ""
    if check.transform is None and sigma > INFLATED_SIGMA * check.output_sd:
        inflated = (
            f" Sigma is {number(sigma / check.output_sd, 2)} times the output's spread, so a "
            "small RAUV does not mean a small error."
        )
    facts = [
        ("Runs", f"{check.n_runs:,}, of which {check.n_distinct:,} are distinct."),
        (
            "Error bars",
            f"Errors are {check.error_ratio:.2g} times what the model expects, and "
            f"{check.coverage:.0%} lie within its 95% bands.",
        ),
        ("Inputs that matter", _influences(check)),
        (
            "RAUV",
            f"{number(check.rauv)} of the kernel's sigma{scale}; no design of this size has less "
            f"than {number(check.rauv_bound)}.{inflated}",
        ),
        (
            "Variances",
            f"Signal {number(check.signal_variance)}, noise {number(check.noise_variance)}{scale}.",
        ),
    ]
    if check.rauv_interval is not None:
        low, high = map(number, check.rauv_interval)
        facts.append(("Bootstrap", f"RAUV {low} to {high} over 90% of the replicates."))
    if check.erauv is not None:
        facts.append(
            (
                "Holdout",
                f"ERAUV {number(check.erauv)}; cross-validation gave "
                f"RMSE {number(check.cv_rmse, 2)}.",
            )
        )
    facts += region_facts(check.region, check.inputs, check._has_constraint)
    facts += model_facts(check)
    table = []
    if len(check.per_output) > 1:
        table = [["Output", "Cross-validation RMSE", "Standard deviation", "RAUV"]]
        table += [
            [c.output, *map(number, (c.cv_rmse, c.output_sd, c.rauv))] for c in check.per_output
        ]
    elif check.theta is not None and check.lengthscales is not None:
        rows = zip(check.input_names, check.lengthscales, check.theta, strict=True)
        label = "Length scale of a plain Matérn" if check._has_plain_lengths else "Length scale"
        table = [
            ["Input", label, "theta"],
            *([n, number(a), number(b)] for n, a, b in rows),
        ]
    return Content(headline, facts, table, [w.message for w in check.warnings], _worst_runs(check))
