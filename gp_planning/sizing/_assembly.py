"""Puts a plan together from frozen parts. Nothing here looks at a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gp_planning._base.findings import Finding, as_warnings
from gp_planning._base.limits import USUAL_RUNS_PER_INPUT
from gp_planning._base.types import Array
from gp_planning.sizing._plan import Curve, Outlook, Plan
from gp_planning.sizing._size import ErrorCurve, Size
from gp_planning.sizing._target import Target
from gp_planning.space._region import Region
from gp_planning.space._summary import summarise

# A stored curve has enough points to look smooth. It spans at least this factor on each side of
# the pilot and this many runs, and ends a margin beyond the last size that matters.
_CURVE_POINTS, _CURVE_SPAN, _CURVE_LEAST_RUNS, _CURVE_MARGIN = 60, 3, 8, 1.3


def unknown(n: Array) -> Array:
    """The curve of a model that cannot tell."""
    return np.full(np.shape(n), np.nan)


@dataclass(frozen=True, eq=False)
class Question:
    """What is asked about one output, and the facts about it that no curve changes.

    `pilot_sd` is the spread of the runs in hand, and `output_sd` includes a holdout's. Both are
    NaN for a bare kernel. `n_unrun` counts the points that are left, in a finite region.
    """

    target: Target
    confidence: float
    design: str
    region: Region
    output: str
    n_runs: int
    n_holdout: int
    n_outputs: int
    pilot_sd: float
    output_sd: float
    signal_sd: float
    transform: str | None
    model_choices: str | None
    target_rmse: float | None
    findings: tuple[Finding, ...]
    n_unrun: int | None = None

    @property
    def usual_pilot(self) -> int:
        return USUAL_RUNS_PER_INPUT * self.region.n_inputs


@dataclass(frozen=True, eq=False)
class Errors:
    """Error against runs, in the target's terms but for the last two.

    `cautious` is seldom exceeded, `chance` is that of meeting the target, `edges` bound the band,
    and `source` completes "the present error is ...".
    """

    at: ErrorCurve = unknown
    cautious: ErrorCurve = unknown
    chance: ErrorCurve = unknown
    edges: tuple[ErrorCurve, ErrorCurve] = (unknown, unknown)
    measured: Mapping[int, float] = field(default_factory=dict)
    source: str = "as the kernel expects it"
    present_rmse: float | None = None
    noise_floor: float | None = None


@dataclass(frozen=True, eq=False)
class LowerBound:
    """The bound of Harari et al. (2018): a size, and the least error in the target's terms."""

    n: int | None = None
    at: ErrorCurve = unknown
    interval: tuple[int, int | None] | None = None
    findings: tuple[Finding, ...] = ()
    # It is about one kernel, and so not about a field.
    applies: bool = True


def _stored_curve(question: Question, size: Size, errors: Errors, bound: LowerBound) -> Curve:
    n_runs, measured = question.n_runs, errors.measured
    first = min(n_runs // _CURVE_SPAN or question.region.n_inputs, bound.n or np.inf, *measured)
    reach = size.high or 2 * (size.n or size.low)
    last = max(question.usual_pilot, _CURVE_SPAN * n_runs, reach, _CURVE_LEAST_RUNS)
    grid = np.geomspace(max(first, 1), _CURVE_MARGIN * last, _CURVE_POINTS).round()
    n = np.unique(np.append(grid, [mark for mark in (n_runs, size.n, bound.n) if mark])).astype(int)
    ahead = np.where(n >= n_runs, 1.0, np.nan)
    error = errors.at(n) * ahead
    edges = np.sort([edge(n) for edge in errors.edges], axis=0)
    low, high = np.where(np.isnan(error), np.nan, edges)
    measured_n, values = np.array(list(measured)), np.array(list(measured.values()))
    return Curve(n, error, low, high, bound.at(n), measured_n, values)


def make_plan(question: Question, size: Size, errors: Errors, bound: LowerBound) -> Plan:
    """One output's plan."""
    n_runs, region = question.n_runs, question.region
    present = float(errors.at(np.array([n_runs]))[0]) if n_runs else np.nan
    if question.target.kind != "rauv" and errors.present_rmse is not None:
        present = question.target.express(errors.present_rmse, question.output_sd)
    reasons = [] if size.reason is None else [size.reason]
    findings = [*reasons, *size.findings, *question.findings, *bound.findings]
    warnings = as_warnings(findings, question.output)
    return Plan(
        n=size.n,
        n_more=None if size.n is None else size.n - n_runs,
        n_runs=n_runs,
        interval=(size.low, size.high),
        confidence=question.confidence,
        n_bound=bound.n,
        bound_interval=bound.interval,
        status="unknown" if size.n is None else "met" if size.n == n_runs else "planned",
        reason=warnings[0] if reasons else None,
        target_kind=question.target.kind,
        target=question.target.value,
        target_rmse=question.target_rmse,
        present=None if np.isnan(present) else present,
        present_rmse=errors.present_rmse,
        noise_floor=errors.noise_floor,
        next_pilot=size.next_pilot,
        design=question.design,
        n_holdout=question.n_holdout,
        output=question.output,
        output_sd=question.output_sd if n_runs else None,
        signal_sd=question.signal_sd,
        transform=question.transform,
        input_names=region.labels,
        bounds=region.box,
        region=region.source,
        curve=_stored_curve(question, size, errors, bound),
        warnings=warnings,
        model_choices=question.model_choices,
        suggestion=None,
        n_safe=size.safe,
        next_stage=size.next_stage,
        without_suspects=None,
        inputs=summarise(region),
        _has_constraint=region.constraint is not None,
        _outlook=Outlook(errors.at, errors.cautious, errors.chance),
        _joint_low=size.joint_low or size.low,
        _has_bound=bound.applies,
        _source=errors.source,
        _low_is_known=size.low_is_known,
        _assumes_deterministic=size.assumes_deterministic,
    )
