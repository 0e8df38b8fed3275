"""The answer of `estimate`."""

from dataclasses import dataclass, replace
from typing import Any

from gp_planning._base.findings import Finding, PlanningWarning, as_warnings
from gp_planning._base.result import Page, Wording, one_in_words
from gp_planning._base.types import Array
from gp_planning._space.summary import InputSummary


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

    def _worded(self, words: Wording = as_warnings) -> "Estimate":
        """With its findings as warnings: the last step before a user sees it."""
        first = self.first_order and self.first_order._worded(words)
        reason = one_in_words(self._reason, words)
        return replace(self, warnings=words(self._findings), reason=reason, first_order=first)
