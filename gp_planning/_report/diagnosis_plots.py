"""A diagnosis in panels: the predictions, their errors, the inputs that matter, and the noise."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.latent import NORMAL_95
from gp_planning._planning.diagnosis import PLACES, Diagnosis
from gp_planning._report.content import number
from gp_planning._report.diagnosis_content import run_name
from gp_planning._report.figures import (
    BLUE,
    GREEN,
    GREY,
    MOST_OUTPUTS,
    ORANGE,
    Layout,
    Panel,
    label,
    legend,
    log_axis,
    share_words,
)

# More error bars than this merge into a block of colour.
_MOST_BARS = 200
# A positive output is drawn on logarithmic axes if its largest value is this many times its
# median, since most runs would otherwise share one corner.
_SKEWED = 20
# Errors within this many standard deviations get a linear axis, and larger ones a logarithmic one.
_LINEAR_SCORES = 10
# The bars, and the characters of each one's name, that fit in a panel.
_MOST_INPUTS, _NAME_WIDTH = 10, 22
# The noise is drawn along the inputs with which it varies most, one for each of these.
_NOISE_STYLES = (
    {"color": BLUE},
    {"color": ORANGE, "ls": "--"},
    {"color": GREEN, "ls": "-."},
    {"color": GREY, "ls": ":"},
)
# A run's label and its distance from the run, as shares of the panel's width and height.
_LABEL_SIZE = np.array([0.17, 0.065])
_LABEL_PLACES = sorted(
    map(np.array, product((-0.3, -0.12, 0.12, 0.3), np.arange(-4.5, 5) * 0.07)), key=np.linalg.norm
)


def _axis_name(which: str, result: Diagnosis) -> str:
    return label(f"{which} {result.output.removeprefix('the ')}")


def _is_skewed(result: Diagnosis) -> bool:
    worst = [value for run in result.worst_runs for value in (run.observed, run.predicted)]
    values = np.concatenate([result.observed, result.predicted, worst])
    return bool(values.min() > 0 and result.observed.max() > _SKEWED * np.median(result.observed))


def _runs(result: Diagnosis, ax: Any, x: Array, y: Array) -> Any:
    name = "Predicted from the other runs" if result.holdout_rmse is None else "Holdout runs"
    size = 4 if len(x) <= _MOST_BARS else 2.5
    return ax.plot(x, y, "o", color=BLUE, ms=size, mew=0, label=name)[0]


def _free_place(point: Array, marks: Array, runs: Array) -> Array:
    """Find the nearest place for a label that hides no other mark, and then the fewest runs."""

    def faults(place: Array) -> tuple[int, ...]:
        is_outside = (np.abs(place - 0.5) > 0.5 - _LABEL_SIZE / 2).any()
        hidden = (
            (np.abs(place - others) < reach * _LABEL_SIZE).all(axis=1).sum()
            for others, reach in ((marks, 1.0), (runs, 0.55))
        )
        return is_outside, *hidden

    return np.asarray(min((point + offset for offset in _LABEL_PLACES), key=faults))


def _mark_worst(result: Diagnosis, ax: Any, points: Array, runs: Any) -> None:
    """Ring and name the worst runs among the line `runs`. Call it once the axes' scales are set."""
    ring = {"ms": 9, "mfc": "none", "mec": ORANGE, "mew": 1.3}
    ax.plot(*points.T, "o", label="Worst runs in cross-validation", **ring)
    ax.autoscale_view()
    as_shares = (ax.transScale + ax.transLimits).transform
    taken = list(as_shares(points))
    for worst, point in zip(result.worst_runs, points, strict=True):
        taken.append(_free_place(as_shares(point), np.array(taken), as_shares(runs.get_xydata())))
        ax.annotate(
            label(run_name(result, worst.run), lines=1),
            point,
            taken[-1],
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize="x-small",
            color=ORANGE,
            bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "color": ORANGE, "lw": 0.5, "shrinkB": 5},
        ).set_in_layout(False)


def draw_predictions(result: Diagnosis, ax: Any) -> None:
    runs = _runs(result, ax, result.observed, result.predicted)
    worst = np.array([(run.observed, run.predicted) for run in result.worst_runs])
    values = np.concatenate([result.observed, result.predicted, worst.ravel()])
    ends = values.min(), values.max()
    ax.plot(ends, ends, color=GREY, lw=1, zorder=1)
    if _is_skewed(result):
        log_axis(ax, "x", is_narrow=True)
        log_axis(ax, "y", is_narrow=True)
    else:
        ax.locator_params(nbins=5)
    _mark_worst(result, ax, worst, runs)
    # The runs set the view, which one very wide error bar would otherwise squash.
    bottom, top = ax.set_ylim(ax.get_ylim())
    low, high = (
        np.where(np.isfinite(end), end, edge).clip(bottom, top)[:_MOST_BARS]
        for end, edge in ((result.predicted_low, bottom), (result.predicted_high, top))
    )
    name = "95% error bars"
    if len(result.observed) > _MOST_BARS:
        name += f" of the first {_MOST_BARS}"
    ax.vlines(result.observed[:_MOST_BARS], low, high, color=BLUE, alpha=0.4, lw=1, label=name)
    error = number(result._plotted_rmse, 2)
    ax.set(xlabel=_axis_name("True", result), ylabel=_axis_name("Predicted", result))
    source = "Cross-validation" if result.holdout_rmse is None else "Holdout"
    ax.set_title(f"{source} alone: RMSE {error}", fontsize="medium")
    legend(ax)


def _draw_residuals(result: Diagnosis, ax: Any) -> None:
    ax.axhspan(-NORMAL_95, NORMAL_95, color=GREY, alpha=0.12, lw=0)
    ax.axhline(0, color=GREY, lw=1)
    runs = _runs(result, ax, result.predicted, result.standardised)
    worst = np.array([(run.predicted, run.standardised) for run in result.worst_runs])
    scores = np.abs(np.append(result.standardised, worst[:, 1]))
    largest = scores[np.isfinite(scores)].max(initial=NORMAL_95)
    if largest > _LINEAR_SCORES:
        ax.set_yscale("symlog", linthresh=NORMAL_95)
        decades = 10.0 ** np.unique(np.linspace(1, np.log10(largest), 3).astype(int))
        ticks = [*-decades, -2, 0, 2, *decades]
        ax.set_yticks(ticks, map(number, ticks))
    ax.set_ylim(-1.3 * largest, 1.3 * largest)
    if _is_skewed(result):
        log_axis(ax, "x", is_narrow=True)
    else:
        ax.locator_params("x", nbins=5)
    _mark_worst(result, ax, worst, runs)
    ax.set(
        xlabel=_axis_name("Predicted", result),
        ylabel="Standardised residual\n(error, in standard deviations)",
    )
    runs_of = "" if result.holdout_rmse is None else " of the holdout"
    title = f"{result.coverage:.0%}{runs_of} lie in the band; 95% should"
    ax.set_title(
        title if result._bars_are_checked else "The band was sized on these runs", fontsize="medium"
    )


def _draw_influence(result: Diagnosis, ax: Any) -> None:
    order = np.argsort(-result.influence, kind="stable")
    shown, rest = order[:_MOST_INPUTS], order[_MOST_INPUTS:]
    bars = ax.barh(range(len(shown)), 100 * result.influence[shown], color=BLUE, alpha=0.8)
    ax.bar_label(bars, list(map(share_words, result.influence[shown])), padding=2, fontsize="small")
    names = [label(result.input_names[j], _NAME_WIDTH) for j in shown]
    is_long = any("\n" in name for name in names)
    ax.set_yticks(range(len(shown)), names, fontsize="x-small" if is_long else "medium")
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlim(0, 120 * (result.influence.max() or 1))
    words = "Share of the variation, %"
    if len(rest):
        words += f"\n({len(rest)} more; the largest has {share_words(result.influence[rest[0]])})"
    ax.set_xlabel(words, loc="right")
    ax.set_title("Inputs that matter", fontsize="medium")


def _draw_noise(result: Diagnosis, ax: Any) -> None:
    assert result.noise_profiles is not None
    order = np.argsort(-np.ptp(result.noise_profiles, axis=1), kind="stable")
    for j, style in zip(order, _NOISE_STYLES, strict=False):
        name = label(result.input_names[j], _NAME_WIDTH, lines=1)
        ax.plot(PLACES, result.noise_profiles[j], lw=1.8, label=name, **style)
    ax.set_ylim(0, 1.3 * result.noise_profiles.max())
    ax.set_xticks([0, 0.5, 1], ["Low", "Middle", "High"])
    ax.set(xlabel="Value of the input", ylabel="Standard deviation between repeats")
    ax.set_title("Where the noise is", fontsize="medium")
    # As an artist, this legend stays in its panel when the others are gathered below.
    ax.add_artist(ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center"))
    ax.legend_ = None


def diagnosis_layout(result: Diagnosis) -> Layout:
    """Lay out a row for each output, or for the least accurate of many."""
    every = result.per_output
    by_error = sorted(every, key=lambda part: -part.present_rmse / part.output_sd)
    shown = [part for part in every if part in by_error[:MOST_OUTPUTS]]
    drawings = [
        (draw_predictions, "Predicted against true values of"),
        (_draw_residuals, "Standardised residuals of"),
        (_draw_influence, "The inputs that matter to"),
    ]
    if any(part.noise_profiles is not None for part in shown):
        drawings.append((_draw_noise, "Where the noise is in"))
    panels = [
        None
        if draw is _draw_noise and part.noise_profiles is None
        else Panel(partial(draw, part), f"{words} {part.output}")
        for part in shown
        for draw, words in drawings
    ]
    note = f"The {len(shown)} least accurate of {len(every)} outputs"
    columns = 2 if len(panels) == 4 else len(drawings)
    return Layout(panels, columns, note if len(shown) < len(every) else "")
