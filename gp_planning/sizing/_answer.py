"""What the two ways of sizing have in common, and the plan that is made of either."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gp_planning._base.errors import PlanningWarning, distinct
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem
from gp_planning.sizing._plan import Curve, Plan
from gp_planning.sizing._target import Target
from gp_planning.spectra._mercer import Bound

ErrorCurve = Callable[[Array], Array]


def unknown(n: Array) -> Array:
    """The curve of a model that cannot tell."""
    return np.full(np.shape(n), np.nan)


def least_size(curve: ErrorCurve, target: float, start: int, most: int) -> int | None:
    """The least n from `start` to `most` at which a falling curve is at or below the target."""
    if not curve(np.array(most)) <= target:
        return None
    while start < most:
        middle = (start + most) // 2
        start, most = (start, middle) if curve(np.array(middle)) <= target else (middle + 1, most)
    return most


@dataclass(eq=False)
class Answer:
    """One output's answer as it is worked out. Curves are in the target's terms.

    `bound_at` is the paper's bound as a curve, and `edges` are the two sides of the band.
    """

    low: int
    n: int | None = None
    high: int | None = None
    reason: PlanningWarning | None = None
    bound: Bound | None = None
    bound_interval: tuple[int, int | None] | None = None
    error_at: ErrorCurve = unknown
    bound_at: ErrorCurve = unknown
    edges: tuple[ErrorCurve, ErrorCurve] = (unknown, unknown)
    measured: dict[int, float] = field(default_factory=dict)
    output_sd: float | None = None
    target_rmse: float | None = None
    present_rmse: float | None = None
    noise_floor: float | None = None
    next_pilot: int | None = None
    n_holdout: int = 0
    warnings: list[PlanningWarning] = field(default_factory=list)

    def give_up(self, reason: PlanningWarning) -> None:
        self.n, self.high, self.reason = None, None, reason

    def _curve(self, n_runs: int, n_inputs: int) -> Curve:
        n_bound = self.bound and self.bound.n
        first = max(min(n_runs // 3 or n_inputs, n_bound or np.inf, *self.measured), 1)
        last = 1.3 * max(10 * n_inputs, 3 * n_runs, self.high or 2 * (self.n or self.low), 8)
        marks = [size for size in (n_runs, self.n, n_bound) if size]
        n = np.unique(np.append(np.geomspace(first, last, 60).round(), marks)).astype(int)
        ahead = np.where(n >= n_runs, 1.0, np.nan)
        low, high = np.sort([edge(n) for edge in self.edges], axis=0) * ahead
        measured_n, measured = np.array(list(self.measured)), np.array(list(self.measured.values()))
        return Curve(n, self.error_at(n) * ahead, low, high, self.bound_at(n), measured_n, measured)

    def plan(self, problem: Problem, target: Target, confidence: float, design: str) -> Plan:
        e, region = problem.emulator, problem.region
        n_runs = len(e.y)
        present = float(self.error_at(np.array([n_runs]))[0]) if n_runs else np.nan
        findings = [self.reason, *self.warnings, *(self.bound.warnings if self.bound else ())]
        return Plan(
            n=self.n,
            n_more=None if self.n is None else self.n - n_runs,
            n_runs=n_runs,
            interval=(self.low, self.high),
            confidence=confidence,
            n_bound=self.bound.n if self.bound else None,
            bound_interval=self.bound_interval,
            status="unknown" if self.n is None else "met" if self.n == n_runs else "planned",
            reason=self.reason,
            target_kind=target.kind,
            target=target.value,
            target_rmse=self.target_rmse,
            present=None if np.isnan(present) else present,
            present_rmse=self.present_rmse,
            noise_floor=self.noise_floor,
            next_pilot=self.next_pilot,
            design=design,
            n_holdout=self.n_holdout,
            output=problem.name,
            output_sd=self.output_sd,
            signal_sd=float(np.sqrt(problem.prior_variance)),
            transform=None if e.transform is None else e.transform.name,
            input_names=region.labels,
            bounds=np.column_stack([region.low, region.high]),
            region=region.source,
            curve=self._curve(n_runs, region.n_inputs),
            warnings=distinct(finding for finding in findings if finding is not None),
            _error_at=self.error_at,
        )
