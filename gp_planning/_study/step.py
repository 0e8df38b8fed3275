"""What a study has found so far."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings
from gp_planning._base.result import Result, Wording
from gp_planning._base.types import Array
from gp_planning._goals.goal import Emulation, Goal, Standing
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.target import FollowUp
from gp_planning._planning.assembly import combined, make_plan
from gp_planning._planning.plan import Plan
from gp_planning._study.refitting import StudyModel


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a step keeps to make its plan when asked. Unlike a `Standing`, it is small and pickles.

    `follow_ups` are the goal's if the loop needed them, as it never does for a question.
    """

    fit: StudyModel
    goal: Goal
    follow_ups: list[FollowUp] | None = None
    wording: Wording = as_warnings

    def assess(self) -> Standing:
        problems = self.fit.problems(keeps_constants=self.goal.is_a_question)
        emulation = Emulation(problems, self.fit.working.failed_points)
        return self.goal.assess(emulation, as_rng(None))

    @cached_property
    def plan(self) -> Plan:
        follow_ups, estimate = self.follow_ups, None
        if not follow_ups:
            standing = self.assess()
            follow_ups, estimate = standing.follow_ups, standing.estimate
        plan = combined(list(map(make_plan, follow_ups)), estimate)
        runs, region = self.fit.runs, self.fit.working.region
        return plan._timed(runs.seconds, runs.seconds_by_rung(region))._worded(self.wording)


@dataclass(frozen=True, eq=False, repr=False)
class Step(Result):
    """Everything so far in `sequential_design`. Its plot is of the error against the runs.

    Attributes
    ----------
    X, y
        The runs that succeeded, in the order in which their points were chosen.
    failed, failed_y
        The other points that were run, and their outputs, of which some are NaN or infinite.
    failing_share
        The share of the region in which runs fail, once the failures show such a part. The model's
        region, its errors and the new runs are then those of the rest.
    stop_reason
        None until the last step: "target", "sri", "question" (the question or the target has no
        answer as it was put), "unfinished" (it needs a part of the region in which runs are cut
        short), "constant" (no output ever changes), "budget", "candidates" (none are left, or no
        point of a finite space), "failures" (too many in a row), "error" or "interrupted".
    error
        With a target: the estimated present error in its terms, for the worst output.
    estimate
        With a question: its present answer. `error` is then the half-width of its interval, or a
        calibration's `movement`.
    cost
        With a `Fidelity`: that of all the runs so far, failed ones included.
    sizes, errors
        The number of runs and that error at each step of this call. Without a target, it is the
        cross-validation RMSE over the output's standard deviation.
    sri
        For the jackknife: the last relative change in the largest jackknife variance.
    input_names
        The names of the inputs.
    warnings
        Every doubt about the study so far, each a `PlanningWarning`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> def simulator(X):
    ...     return X[:, 0] * X[:, 1] ** 2
    >>> bounds = {"load": (1, 9), "span": (2, 4)}
    >>> *_, step = gpp.sequential_design(simulator, bounds, max_runs=12, batch_size=6)
    >>> step.stop_reason, step.X.shape
    ('budget', (12, 2))
    """

    X: Any
    y: Array
    failed: Array
    stop_reason: str | None
    error: float | None
    sri: float | None
    input_names: tuple[str, ...]
    warnings: tuple[PlanningWarning, ...]
    failed_y: Array
    sizes: Array
    errors: Array
    _unread: tuple[tuple[Array, Any], ...]
    _fitted: Fitted | None
    failing_share: float | None = None
    estimate: Estimate | None = None
    cost: float | None = None
    _findings: tuple[Finding, ...] = ()

    @property
    def unread(self) -> tuple[tuple[Array, Any], ...]:
        """Each failed point at which the simulator gave no row of outputs, with what it gave."""
        return self._unread

    @property
    def model(self) -> Any:
        """The model fitted to X and y. After an error it is the last that was fitted, or None."""
        return None if self._fitted is None else self._fitted.fit.model_for_user()

    @property
    def plan(self) -> Plan | None:
        """The plan of `recommend_n` for that model, and for the study's target or else its default.

        It is for the runs that the study places, and so has `design="optimal"` with the default
        method. The study stops for its target when this plan's `n_safe` is the runs in hand.
        """
        return None if self._fitted is None else self._fitted.plan

    def to_dict(self) -> dict[str, Any]:
        """The public fields and the plan as strict JSON types, with None for the unknown."""
        return {**super().to_dict(), "plan": self.plan and self.plan.to_dict()}
