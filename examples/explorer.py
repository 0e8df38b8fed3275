"""Explore sample sizes before any data, in a browser. It needs the `explorer` extra.

python examples/explorer.py [--port 8000]
"""

import argparse
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from shiny import App, Inputs, Outputs, Session, reactive, render, req, ui

import gp_planning as gpp
from gp_planning.kernels import PowerExponential, ProductMatern, SquaredExponential

MAX_INPUTS, MAX_BUDGET, MAX_PATHS, MAX_DRAWS = 30, 2000, 200, 20_000
FAMILIES = {"se": "Squared exponential", "matern": "Product Matérn", "power": "Power exponential"}
MAX_THETA, MAX_SMOOTHNESS, LEAST_RAUV = 1e6, 50, 1e-6
TOO_ROUGH = "Raise the target RAUV or the parameters, or use fewer inputs."
WARNINGS = {
    "unresolved_spectrum": f"The least size is too large to compute. {TOO_ROUGH}",
    "out_of_reach": f"Too many evenly spread runs would be needed to try them out. {TOO_ROUGH}",
}
ROBUST_IS_A_BOUND = (
    "This is a lower bound, which even perfectly placed runs cannot beat. Compare it with the "
    "“at least” under Sample size. It can be below the size given there for evenly spread runs, "
    "because real designs need more runs than the bound. It is below that “at least” too if these "
    "ranges are smoother than the parameters on the left."
)

page = ui.page_sidebar(
    ui.sidebar(
        ui.input_select("family", "Correlation family", FAMILIES),
        ui.panel_conditional(
            "input.family == 'matern'", ui.input_numeric("nu", "Smoothness ν", 2.5, step=0.5)
        ),
        ui.panel_conditional(
            "input.family == 'power'", ui.input_numeric("p", "Power p", 1.9, step=0.1)
        ),
        ui.input_numeric("d", "Inputs", 4, min=1, max=MAX_INPUTS),
        ui.input_text(
            "theta",
            "θ (φ for the Matérn): one for all, or for input 1, input 2, …",
            "9.09, 1.59, 1.79, 0.56",
        ),
        ui.input_numeric("rauv", "Target RAUV", 0.05, step=0.01),
        ui.help_text(
            "Each input runs from 0 to 1, and a smaller θ means an output that changes faster "
            "along it. RAUV is the error that is left after the runs, as a share of the output's "
            "standard deviation before any (Harari et al., 2018)."
        ),
        width=300,
        open={"desktop": "open", "mobile": "always-above"},
    ),
    ui.navset_tab(
        ui.nav_panel(
            "Sample size",
            ui.input_radio_buttons(
                "ask",
                "",
                {"size": "Runs for the target", "error": "Error for a budget"},
                inline=True,
            ),
            ui.panel_conditional("input.ask == 'error'", ui.input_numeric("budget", "Runs", 40)),
            ui.output_ui("size_text"),
            ui.output_plot("size_plot"),
        ),
        ui.nav_panel(
            "Sample paths",
            ui.layout_columns(
                ui.input_numeric("along", "Along input", 1, min=1),
                ui.input_numeric("paths", "Paths", 20, min=1),
            ),
            ui.output_ui("paths_text"),
            ui.output_plot("paths_plot"),
        ),
        ui.nav_panel(
            "Robust size",
            ui.input_text(
                "ranges",
                "Ranges of θ or φ: one for all, or for input 1, input 2, …",
                "7:11, 1:2, 1:2.5, 0.4:0.7",
                width="100%",
            ),
            ui.layout_columns(
                ui.input_numeric("quantile", "Quantile", 0.95, step=0.01),
                ui.input_numeric("draws", "Draws", 2000, step=1000),
            ),
            ui.output_ui("robust_text"),
            ui.p(ROBUST_IS_A_BOUND, id="robust_note"),
            ui.output_plot("robust_plot"),
        ),
    ),
    # On a phone the title must be free to wrap.
    ui.tags.style(".bslib-page-title { white-space: normal; }"),
    title="Sample size for a Gaussian process emulator",
)


def whole(value: Any, label: str, most: int) -> int:
    if value is None or value != int(value) or not 1 <= value <= most:
        raise gpp.PlanningError(f"{label} must be a whole number from 1 to {most:,}.")
    return int(value)


def between(value: Any, label: str, low: float, high: float) -> float:
    """A number above `low`, and at most `high`."""
    if value is None or not low < value <= high:
        raise gpp.PlanningError(f"{label} must be a number above {low:g}, and at most {high:g}.")
    return float(value)


def in_the_pages_words(warning: gpp.PlanningWarning) -> str:
    """The package's own words speak of its arguments, which this page does not have."""
    return WARNINGS.get(warning.code, warning.message.removesuffix(warning.remedy or "").strip())


def per_input(text: str, d: int, label: str) -> list[list[float]]:
    """Entries such as 0.5 or 1:2, one for each input."""
    try:
        entries = [list(map(float, item.split(":"))) for item in re.split(r"[,;\s]+", text.strip())]
    except ValueError:
        raise gpp.PlanningError(f"{label} must be numbers, separated by commas.") from None
    if len(entries) not in (1, d):
        raise gpp.PlanningError(f"{label}: give one entry, or one for each of the {d} inputs.")
    for place, entry in enumerate(entries, 1):
        for value in entry:
            between(value, f"{label}: entry {place}", 0, MAX_THETA)
    return entries * (d // len(entries))


def server(input: Inputs, output: Outputs, session: Session) -> None:
    def n_inputs() -> int:
        return whole(input.d(), "Inputs", MAX_INPUTS)

    def kernel(theta: Any = None) -> Any:
        if theta is None:
            entries = per_input(input.theta(), n_inputs(), "The parameters")
            if any(len(entry) > 1 for entry in entries):
                raise gpp.PlanningError(
                    "The parameters must be numbers. Ranges go under Robust size."
                )
            theta = [entry[0] for entry in entries]
        if input.family() == "matern":
            return ProductMatern(theta, between(input.nu(), "Smoothness ν", 0, MAX_SMOOTHNESS))
        return (
            PowerExponential(theta, between(input.p(), "Power p", 0, 2))
            if input.family() == "power"
            else SquaredExponential(theta)
        )

    def bounds() -> dict[str, tuple[float, float]]:
        """The inputs under the names that the page uses, which count from 1."""
        return {f"input {k}": (0, 1) for k in range(1, n_inputs() + 1)}

    def target() -> float:
        return between(input.rauv(), "Target RAUV", LEAST_RAUV, 0.999)

    def size() -> tuple[str, Any]:
        budget = whole(input.budget(), "Runs", MAX_BUDGET) if input.ask() == "error" else None
        plan = gpp.recommend_n(kernel(), rauv=target(), bounds=bounds(), budget=budget)
        if budget is not None:
            least = gpp.spectrum(kernel()).rauv_bound(budget)
            words = f"No design of {budget} runs has an RAUV below {least:.3g}."
            even = f" Evenly spread runs reach {plan.budget_error:.3g}."
            if math.isnan(least):
                words = f"The least RAUV of {budget} runs cannot be computed."
            return words + even * math.isfinite(plan.budget_error), plan
        if plan.n_bound is None:
            raise gpp.PlanningError(in_the_pages_words(plan.warnings[-1]))
        enough = f" Evenly spread runs reach it with {plan.n:,}." if plan.n else ""
        return f"RAUV {plan.target:g} needs at least {plan.n_bound:,} runs.{enough}", plan

    def paths() -> tuple[str, Any]:
        along = whole(input.along(), "The input", n_inputs()) - 1
        count = whole(input.paths(), "Paths", MAX_PATHS)
        result = gpp.sample_paths(kernel(), count, along=along, bounds=bounds())
        return (
            "Choose parameters whose paths are a little rougher than you expect the output to be.",
            result,
        )

    def robust() -> tuple[str, Any]:
        ranges = per_input(input.ranges(), n_inputs(), "The ranges")
        for place, ends in enumerate(ranges, 1):
            if len(ends) > 2 or ends[0] > ends[-1]:
                raise gpp.PlanningError(f"The ranges: entry {place} must be low:high, as in 1:2.")
        result = gpp.robust_n(
            kernel([1.0]),
            prior=[(ends[0], ends[-1]) for ends in ranges],
            rauv=target(),
            quantile=between(input.quantile(), "Quantile", 0, 0.9999),
            n_draws=whole(input.draws(), "Draws", MAX_DRAWS),
        )
        if result.n is None:
            return str(result).splitlines()[0], result
        share = f"{100 * result.quantile:g}% of the parameters drawn from these ranges"
        return f"To cover {share}, RAUV {result.rauv:g} needs at least {result.n:,} runs.", result

    def tab(name: str, compute: Callable[[], tuple[str, Any]]) -> None:
        @reactive.calc
        def outcome() -> tuple[str, Any]:
            try:
                return compute()
            except gpp.PlanningError as error:
                return str(error), None

        @output(id=f"{name}_text")
        @render.ui
        def _text() -> Any:
            text, result = outcome()
            if result is None:
                return ui.div(text, class_="alert alert-warning", role="alert")
            findings = [
                ui.p(in_the_pages_words(w), class_="text-muted")
                for w in getattr(result, "warnings", ())
            ]
            return ui.div(ui.h5(text, class_="my-3"), *findings)

        @output(id=f"{name}_plot")
        @render.plot
        def _plot() -> Figure:
            req(outcome()[1] is not None)
            figure = Figure(layout="tight")
            outcome()[1].plot(figure.subplots())
            return figure

    for name, compute in {"size": size, "paths": paths, "robust": robust}.items():
        tab(name, compute)


app = App(page, server)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8000)
    warnings.simplefilter("ignore", gpp.PlanningWarning)  # The page shows them.
    app.run(host="127.0.0.1", port=parser.parse_args().port)
