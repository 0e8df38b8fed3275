"""What a forecast holds, and the present error that every report takes from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._diagnostics.design_patterns import BlindSpot
from gp_planning._diagnostics.measures import RMSE, Measure
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.rules import Draft


@dataclass(frozen=True, eq=False)
class Forecast:
    """A learning curve, and what a plan must know before it trusts one.

    A forecaster's is of the RMSE. Its other figures stay RMSEs in whatever `measure` it is put.

    Attributes
    ----------
    draft_in
        Drafts the curve in another measure. If there is none, the curve is only scaled.
    source
        How the present error is known, in words.
    measured
        The errors that were seen directly, by size.
    nugget
        A fitted noise that may or may not be a floor, and 0 if that is known.
    is_checked
        The forecaster was tested on pilots like this one, or a holdout has measured its error.
    is_approximate
        The model's approximation may stop it from following the curve.
    truncation
        The RMSE that the model's components leave out, however many runs there are.
    obstacle
        A fault of the model that keeps its error above the finding's value.
    worst_measured
        Without a holdout, skill is judged by this RMSE if it is above the curve's.
    error_growth
        The RMSE that the model expects over the region, over that of cross-validation.
    tolerates_gaps
        The curve stays checked even if the runs leave part of the region uncovered.

    The corrections that follow every forecaster set the rest:

    measure, per_rmse, of_rmse
        What `curve` and `measured` are of, that measure for each unit of RMSE, and the forecast of
        the RMSE from which this one was restated.
    lead
        The curve's `lead` if `next_points` places the runs, for this output alone.
    no_skill
        The finding that the model predicts no better than its mean, if so.
    is_extrapolating
        Much of the region is far from every run, and no holdout has measured the error there.
    blind_spot
        A part of the region in which nothing has measured the error.
    may_flatten
        The output shows signs of a jump, so the error may all but stop falling.
    """

    curve: LearningCurve
    measured: Mapping[int, float]
    n_groups: int
    source: str
    findings: tuple[Finding, ...] = ()
    nugget: float = 0.0
    is_mostly_noise: bool = False
    is_checked: bool = True
    is_approximate: bool = False
    truncation: float = 0.0
    obstacle: Finding | None = None
    worst_measured: float = 0.0
    error_growth: float = 1.0
    tolerates_gaps: bool = False
    draft_in: Callable[[Measure], Draft] | None = None
    measure: Measure = RMSE
    per_rmse: float = 1.0
    of_rmse: "Forecast | None" = None
    lead: float = 0.0
    no_skill: Finding | None = None
    is_extrapolating: bool = False
    blind_spot: BlindSpot | None = None
    may_flatten: bool = False

    @property
    def in_rmse(self) -> "Forecast":
        return self.of_rmse or self

    def present_interval(self, confidence: float) -> tuple[float, float | None]:
        """Return the range of the present error, which has no upper end if nothing checks it."""
        now, ends = np.array(self.curve.n_runs), ((1 - confidence) / 2, (1 + confidence) / 2)
        low, high = (float(self.curve.quantile(now, end)) for end in ends)
        is_bounded = self.is_checked and not self.is_extrapolating
        return min(low, self.curve.present), max(high, self.curve.present) if is_bounded else None


@dataclass(frozen=True)
class PresentError:
    """The error over the region, its interval, and the findings about error that runs may hide."""

    value: float
    interval: tuple[float, float | None] | None
    findings: tuple[Finding, ...] = ()
