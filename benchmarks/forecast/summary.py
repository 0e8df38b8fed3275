"""The forecast benchmark's tables and picture."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.forecast.evaluation import PHYSICAL, TEST_FUNCTIONS
from benchmarks.forecast.trials import OUTPUTS
from benchmarks.tables import Results

_TICKS = (30, 50, 100, 200, 400, 700)
_ACCURACY = ["Cases", "Recommended / true", "Typical miss", "Within 2×"]
_INTERVAL = ["Interval holds", "Interval's width", "No upper end"]
_ERRORS = ["Miss in later error", "Miss in present error"]


def miss_factor(ratio: pd.Series) -> pd.Series:
    """No answer counts as an infinite miss."""
    ratio = ratio.astype(float).fillna(np.inf).clip(lower=1e-9)
    return np.maximum(ratio, 1 / ratio)


def _accuracy(cases: pd.DataFrame, column: str = "n") -> list[str]:
    ratio = (cases[column].astype(float) / cases.true).fillna(np.inf)
    miss = miss_factor(ratio)
    return [
        f"{len(cases)}",
        f"{ratio.median():.2f}",
        f"{miss.median():.2f}",
        f"{(miss <= 2).mean():.0%}",
    ]


def _scores(cases: pd.DataFrame) -> list[str]:
    high = cases.high.astype(float).fillna(np.inf)
    return [
        *_accuracy(cases),
        f"{cases['holds 0.9'].mean():.0%}",
        f"{(high / cases.low).median():.1f}",
        f"{cases.high.isna().mean():.0%}",
        *(f"{miss_factor(cases[column]).median():.2f}" for column in ("error", "present")),
    ]


def score_table(
    label: str, groups: "pd.api.typing.DataFrameGroupBy"
) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each group of cases."""
    rows = [[str(name), *_scores(cases)] for name, cases in groups]
    return [label, *_ACCURACY, *_INTERVAL, *_ERRORS], rows


def _chances(cases: pd.DataFrame, results: Results) -> None:
    """At every other size that was refitted, the chance that was given and what happened."""
    multiples = [column.split()[1] for column in cases if column.startswith("chance ")]
    chance, met = (
        cases[[f"{word} {multiple}" for multiple in multiples]].to_numpy(float).ravel()
        for word in ("chance", "met")
    )
    pairs = pd.DataFrame({"chance": chance, "met": met}).dropna()
    rows = [
        [
            f"{span.left:.0%} to {span.right:.0%}",
            len(c),
            f"{c.chance.mean():.0%}",
            f"{c.met.mean():.0%}",
        ]
        for span, c in pairs.groupby(
            pd.cut(pairs.chance, [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]), observed=True
        )
    ]
    results.table("forecast-chances", ["`chance_at`", "Cases", "Mean chance", "Target met"], rows)


def _held_for_several(cases: pd.DataFrame) -> float:
    """Unrelated outputs that all need the same multiple, which is the hardest for the low end."""
    rng, held = np.random.default_rng(0), []
    for _, alike in cases.groupby((cases.true / cases.pilot).round(1)):
        low = (alike.joint_low / alike.true).to_numpy(float)
        high = (alike.high.astype(float).fillna(np.inf) / alike.true).to_numpy()
        picks = rng.integers(len(alike), size=(len(alike) * 10, OUTPUTS))
        held += ((low[picks].max(axis=1) <= 1) & (high[picks].max(axis=1) >= 1)).tolist()
    return float(np.mean(held))


def _acting(cases: pd.DataFrame, results: Results) -> None:
    staged, safe = cases.dropna(subset="stage"), cases.dropna(subset="safe")
    rows = [
        ["`n` is enough", (cases.n >= cases.true)[cases.n.notna()].mean()],
        ["`n_safe` is enough", (safe.safe >= safe.true).mean()],
        ["`next_stage` is more than was needed", (staged.stage > staged.true).mean()],
        [
            "`next_stage` is 1.5 times what was needed, or more",
            (staged.stage >= 1.5 * staged.true).mean(),
        ],
        *([f"The {c:.0%} interval holds", cases[f"holds {c}"].mean()] for c in (0.5, 0.8)),
        [f"The 90% interval of {OUTPUTS} outputs holds", _held_for_several(cases)],
        ["The target is called met, and is not", (cases.n == cases.pilot).mean()],
        ["It is called met with a chance of 90%, and is not", (cases.safe == cases.pilot).mean()],
        ["No size is given", cases.n.isna().mean()],
    ]
    shares = [[claim, f"{share:.0%}"] for claim, share in rows]
    results.table("forecast-claims", ["Claim", "Share of cases"], shares)


def summarise(table: pd.DataFrame, results: Results) -> None:
    default, quick = (table[table.variant == name] for name in ("default", "quick"))
    usual = default[default.group.isin([PHYSICAL, TEST_FUNCTIONS])]
    for name, label, groups in (
        ("pilots", "Pilots", default.groupby("group", sort=False)),
        ("quick", "Pilots, with `quick=True`", quick.groupby("group", sort=False)),
        ("sizes", "True size over the pilot", usual.groupby((usual.true / usual.pilot).round(1))),
        ("models", "Model", usual.groupby("model")),
        ("options", "Option", table[table.in_depth].groupby("variant", sort=False)),
    ):
        results.table(f"forecast-{name}", *score_table(label, groups))
    methods = {"n": "`recommend_n`", "law": "A power law through `learning_curve`"}
    rows = [[name, *_accuracy(default[default.in_depth], key)] for key, name in methods.items()]
    results.table("forecast-methods", ["Method", *_ACCURACY], rows)
    _chances(default, results)
    _acting(default, results)


def plot(table: pd.DataFrame, path: Path) -> None:
    cases = table[table.variant == "default"]
    figure = Figure((6.5, 5), layout="constrained")
    ax, ends = figure.subplots(), np.array([28, 720])
    x = cases.true * np.exp(np.random.default_rng(0).uniform(-0.04, 0.04, len(cases)))
    ax.fill_between(ends, ends / 2, ends * 2, color="0.92", label="Within a factor of 2")
    ax.plot(ends, ends, color="0.4", lw=1)
    is_usual = cases.group.str.startswith("10·d")
    for own, colour, label in (
        (is_usual, "#0072b2", "Pilots of ten runs per input"),
        (~is_usual, "#d55e00", "Sparse pilots and recorded runs"),
    ):
        ax.plot(
            x[own],
            cases.n[own].astype(float),
            "o",
            ms=3,
            mew=0,
            alpha=0.6,
            color=colour,
            label=label,
        )
    none = cases.n.isna()
    ax.plot(x[none], np.full(none.sum(), 12), "|", color="black", label="No answer")
    ax.set(
        xscale="log", yscale="log", xlabel="Runs that were truly needed", ylabel="Runs recommended"
    )
    ax.set_xticks(_TICKS, map(str, _TICKS))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)
