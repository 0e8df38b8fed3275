"""The forecast benchmark's tables and picture."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.tables import print_table

_ACCURACY = ["Cases", "Median n / true", "Median miss", "Within 2×"]
_COLUMNS = [*_ACCURACY, "Interval holds", "Median high / low"]


def _accuracy(cases: pd.DataFrame, column: str = "n") -> list[str]:
    """No answer counts as an infinite miss."""
    ratio = (cases[column].astype(float) / cases.true).fillna(np.inf).clip(lower=1e-9)
    miss = np.maximum(ratio, 1 / ratio)
    return [
        f"{len(cases)}",
        f"{ratio.median():.2f}",
        f"{miss.median():.2f}",
        f"{(miss <= 2).mean():.0%}",
    ]


def _scores(cases: pd.DataFrame) -> list[str]:
    high = cases.high.astype(float).fillna(np.inf)
    holds = (cases.low <= cases.true) & (cases.true <= high)
    return [*_accuracy(cases), f"{holds.mean():.0%}", f"{(high / cases.low).median():.1f}"]


def _main_cases(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table.variant == "default") & (table.per_input == 10) & (table.multiple < 8)]


def summarise(table: pd.DataFrame) -> None:
    main, default = _main_cases(table), table[table.variant == "default"]
    print(f"{table.simulator.nunique()} simulators; no answer in {main.n.isna().mean():.1%}.\n")
    rows = [["10·d, at 2 and 4 times", *_scores(main)]]
    for (per_input, multiple), cases in default.groupby(["per_input", "multiple"]):
        rows.append([f"{per_input}·d, at {multiple} times", *_scores(cases)])
    print_table(["Pilot and true size", *_COLUMNS], rows)
    methods = {
        "n": "`recommend_n`",
        "law": "Power law through `learning_curve`",
        "bound": "The paper's bound",
        "rule": "10·d",
    }
    rows = [[name, *_accuracy(main[main.compared], column)] for column, name in methods.items()]
    print_table(["Method", *_ACCURACY], rows)
    first = table[(table.seed == 0) & (table.per_input == 10) & (table.multiple < 8)]
    first = first[first.kind != "recorded"]
    print_table(
        ["Option", *_COLUMNS],
        [[name, *_scores(c)] for name, c in first.groupby("variant", sort=False)],
    )
    for column in ("kind", "model"):
        print_table(
            [column.title(), *_COLUMNS], [[name, *_scores(c)] for name, c in main.groupby(column)]
        )


def plot(table: pd.DataFrame, path: Path) -> None:
    cases = _main_cases(table)
    figure = Figure((6.5, 5), layout="constrained")
    ax, ends = figure.subplots(), np.array([30, 1600])
    jitter = np.exp(np.random.default_rng(0).uniform(-0.04, 0.04, len(cases)))
    ax.fill_between(ends, ends / 2, ends * 2, color="0.92", label="Within a factor of 2")
    ax.plot(ends, ends, color="0.4", lw=1)
    for multiple, colour in ((2, "#0072b2"), (4, "#d55e00")):
        own = (cases.multiple == multiple).to_numpy()
        x, n = (cases.true * jitter)[own], cases.n[own].astype(float)
        ax.plot(
            x, n, "o", ms=3, mew=0, alpha=0.6, color=colour, label=f"{multiple} times the pilot"
        )
    none = cases.n.isna()
    ax.plot(
        (cases.true * jitter)[none], np.full(none.sum(), 12), "|", color="black", label="No answer"
    )
    ax.set(xscale="log", yscale="log", xlabel="Runs that the refit had", ylabel="Runs recommended")
    ax.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)
