"""The answer of `estimate`, and how its question wants it shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.findings import Finding, PlanningWarning, as_warnings
from gp_planning._base.result import Page, Wording, one_in_words
from gp_planning._base.types import Array
from gp_planning._space.space import InputSummary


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


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Page):
    """The answer to a question, with an interval for the emulator's doubt and the sampling error.

    Attributes
    ----------
    value
        The emulator's best guess. For `Sensitivity` it is an array of the total indices.
    interval, confidence
        (low, high), or a row of them for each index, and the probability that it holds. An end
        that the runs cannot bound is infinite.
    status, reason
        "answered", or else "unknown" and the warning that says why this pilot cannot tell. The
        value is then only a guess, and the interval is what the runs show by themselves.
    first_order
        For `Sensitivity`: the first-order indices, as another `Estimate`.
    sampling_error
        The standard deviation that comes of sampling the region, and not of the emulator.
    kind, question
        "probability", "quantile", "mean" or "sensitivity", and what was asked, in words.
    n_runs
        The runs behind the emulator.
    output, input_names
        The names of the output and of the inputs.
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
    _display: Display = Display()

    @property
    def _is_a_vector(self) -> bool:
        return np.ndim(self.value) > 0

    def _entries(self, chosen: int | slice) -> "Estimate":
        """Keep a slice of a vector's entries, or one of them as plain numbers."""
        value, interval = self.value[chosen], self.interval[chosen]
        error, draws = self.sampling_error[chosen], self._draws[:, chosen]
        if isinstance(chosen, int):
            value, interval, error = value.item(), tuple(interval.tolist()), error.item()
        return replace(self, value=value, interval=interval, sampling_error=error, _draws=draws)

    def _worded(self, words: Wording = as_warnings) -> "Estimate":
        """Turn the findings into warnings: the last step before a user sees it."""
        first = self.first_order and self.first_order._worded(words)
        reason = one_in_words(self._reason, words)
        return replace(self, warnings=words(self._findings), reason=reason, first_order=first)
