"""The answer of `estimate`, and how its question wants it shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, joined, listed
from gp_planning._base.result import Page, Wording, as_json, one_in_words
from gp_planning._base.types import Array
from gp_planning._space.space import InputSummary

# So many inputs are named at most, and none with a smaller index than this, but for the first.
_MOST_NAMED = 3
_NOTABLE_INDEX = 0.05


def leading_indices(ranked: Sequence[tuple[str, float]]) -> str:
    """Name the notable ones of some inputs with their indices, which come largest first."""
    named = [pair for pair in ranked[:_MOST_NAMED] if pair[1] >= _NOTABLE_INDEX] or ranked[:1]
    return ", ".join(f"{name} {index:.0%}" for name, index in named)


def half_width(interval: Array | tuple[float, float]) -> float:
    """Give half the width of an interval, or of the widest of several rows."""
    return float(np.max(np.diff(interval, axis=-1)) / 2)


@dataclass(frozen=True, eq=False)
class Series:
    """One set of bars: values (p,) and their intervals (p, 2)."""

    name: str
    value: Array
    interval: Array


@dataclass(frozen=True, eq=False)
class Display:
    """A question's own words for its answer. What is left empty, the report supplies.

    Attributes
    ----------
    headline, facts, table
        The report's first sentence, labelled facts, and rows of cells under a row of headings.
    is_a_chance
        The answer is shown as a percentage, on an axis that ends at 0 and 1.
    labels, series, axis
        For a vector: the names of its entries, their bars, and what those measure. With a `table`
        and `series` of its own, a question may list the entries in any order.
    overflow
        What is said of the entries that do not fit in the picture, with a place for their count.
    """

    headline: str = ""
    facts: Sequence[tuple[str, str]] = ()
    table: Sequence[list[str]] = ()
    is_a_chance: bool = False
    labels: Sequence[str] = ()
    series: Sequence[Series] = ()
    axis: str = ""
    overflow: str = "{} more are not shown"


@dataclass(frozen=True)
class LimitChance:
    """One limit of a `Probability`, with its own chance of being missed.

    Attributes
    ----------
    output, side, limit
        A run misses it if that output is "above" or "below" that value.
    chance, interval
        The chance of that among runs that work, whatever the other limits do.
    share
        The share of all the misses in which it is missed. A run may miss several limits, so the
        shares may sum to more than 1.
    n_missed
        How many of the runs in hand miss it.
    """

    __module__ = "gp_planning"
    output: str
    side: str
    limit: float
    chance: float
    interval: tuple[float, float]
    share: float
    n_missed: int


@dataclass(frozen=True)
class Driver:
    """What one input does to the chance of a miss, by the emulator's best guess.

    Attributes
    ----------
    name
        The input's name.
    index
        Its total Sobol index for whether a run misses. For a small chance, that is about the share
        of the misses that would pass if this input alone were drawn again.
    move
        "up" or "down": the way to shift its whole distribution, and so its nominal value, for fewer
        misses. It is None if neither way clearly helps, or the input is not continuous.
    step, change
        A shift of a tenth of its standard deviation, in its own units, and the relative change in
        the chance that this makes, such as -0.2 for a fifth fewer misses.
    """

    __module__ = "gp_planning"
    name: str
    index: float
    move: str | None
    step: float | None
    change: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Page):
    """The answer to a question, with an interval for the emulator's doubt and the sampling error.

    Attributes
    ----------
    value
        The emulator's best guess. For `Sensitivity` it is an array of the total indices. If each of
        several outputs, or each point of a curve, has its own answer, those lie along a first axis.
    interval, confidence
        (low, high), or an array with those along its last axis, and the probability that it
        holds. An end that the runs cannot bound is infinite.
    status, reason
        "answered", or else "unknown" and the warning that says why this pilot cannot tell. The
        value is then only a guess, and the interval is what the runs show by themselves.
    first_order
        For `Sensitivity`: the first-order indices, as another `Estimate`.
    overall
        For `Sensitivity` along a curve: the indices of the whole curve, as another `Estimate`. They
        weigh each point by its variance.
    groups
        For `Sensitivity`: the inputs behind each index, by its name.
    yield_, yield_interval
        For `Probability`: the chance of meeting every limit.
    limits, drivers
        For `Probability`: a `LimitChance` for each limit, and a `Driver` for each input, from the
        most influential on.
    sampling_error
        The standard deviation that comes of sampling the region, and not of the emulator.
    kind, question
        "probability", "quantile", "mean", "sensitivity" or "calibration", and what was asked.
    n_runs
        The runs behind the emulator.
    output, output_names
        What the answer is about in words, and the names of those outputs or points of a curve.
    input_names
        The names of the inputs. For `Sensitivity` they are those of the indices.
    inputs, region
        Each input's type and range as an `InputSummary`, and where those came from, in words.
    warnings
        Every doubt about the answer, each a `PlanningWarning`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"])
    >>> answer = gpp.estimate(model, gpp.Sensitivity())
    >>> answer.status, answer.first_order.interval.shape
    ('answered', (2, 2))
    """

    value: Any
    interval: Any
    confidence: float
    status: str
    reason: PlanningWarning | None
    first_order: "Estimate | None"
    sampling_error: Any
    kind: str
    question: str
    n_runs: int
    output: str
    input_names: tuple[str, ...]
    inputs: tuple[InputSummary, ...]
    region: str
    warnings: tuple[PlanningWarning, ...]
    _draws: Array
    _findings: tuple[Finding, ...]
    _reason: Finding | None
    _has_gaps: bool
    _has_a_border: bool
    _has_constraint: bool
    output_names: tuple[str, ...]
    overall: "Estimate | None" = None
    groups: dict[str, tuple[str, ...]] | None = None
    yield_: float | None = None
    yield_interval: tuple[float, float] | None = None
    limits: tuple[LimitChance, ...] = ()
    drivers: tuple[Driver, ...] = ()
    _display: Display = Display()
    _is_of_a_curve: bool = False
    _outputs: tuple["Estimate", ...] = ()

    @property
    def per_output(self) -> tuple["Estimate", ...]:
        """The answer for each output, in the model's order, if each has its own. Else this one."""
        return self._outputs or (self,)

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "per_output": as_json(self.per_output)}

    @property
    def _planned(self) -> "Estimate":
        """The part whose precision a plan is for."""
        return self.overall or self

    @property
    def _is_a_vector(self) -> bool:
        return np.ndim(self.value) > 0

    @property
    def _is_along_a_curve(self) -> bool:
        return self._is_of_a_curve and np.shape(self.value)[:1] == (len(self.output_names),)

    def _entries(self, chosen: int | Array) -> "Estimate":
        """Arrange a vector's entries as an array of their places, or give one as plain numbers."""
        value, interval = self.value[chosen], self.interval[chosen]
        error, draws = self.sampling_error[chosen], self._draws[:, chosen]
        if isinstance(chosen, int):
            value, interval, error = value.item(), tuple(interval.tolist()), error.item()
        return replace(self, value=value, interval=interval, sampling_error=error, _draws=draws)

    def _worded(self, words: Wording = as_warnings) -> "Estimate":
        """Turn the findings into warnings: the last step before a user sees it."""
        first, overall = (part and part._worded(words) for part in (self.first_order, self.overall))
        return replace(
            self,
            warnings=words(self._findings),
            reason=one_in_words(self._reason, words),
            first_order=first,
            overall=overall,
            _outputs=tuple(output._worded(words) for output in self._outputs),
        )


def stacked(parts: Sequence[Estimate], question: str) -> Estimate:
    """Join the answers for separate outputs. The whole is answered if each of them is."""
    if len(parts) == 1:
        return parts[0]
    names, firsts = tuple(part.output for part in parts), [part.first_order for part in parts]
    reasons = [replace(part._reason, heading=part.output) for part in parts if part._reason]
    return replace(
        parts[0],
        value=np.array([part.value for part in parts]),
        interval=np.array([part.interval for part in parts]),
        sampling_error=np.array([part.sampling_error for part in parts]),
        status="unknown" if reasons else "answered",
        first_order=firsts[0] and stacked(list(filter(None, firsts)), question),
        question=question,
        n_runs=max(part.n_runs for part in parts),
        output=listed(names),
        output_names=names,
        _draws=np.stack([part._draws for part in parts], axis=1),
        _findings=joined([(part.output, part._findings) for part in parts]),
        _reason=reasons[0] if reasons else None,
        _has_gaps=any(part._has_gaps for part in parts),
        _display=Display(),
        _outputs=tuple(parts),
    )
