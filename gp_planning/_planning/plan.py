"""The answer of `recommend_n`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gp_planning._base.checks import as_count, as_floats, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning
from gp_planning._base.result import Destination, Page, PerOutput, Wording, one_in_words, write_page
from gp_planning._base.types import Array
from gp_planning._forecast.allocation import Allocation
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.sizing import ErrorCurve, Errors, Size
from gp_planning._goals.target import Target
from gp_planning._planning.diagnosis import Diagnosis, Training
from gp_planning._space.space import InputSummary

# One model, read twice, gives the same numbers to far better than this.
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """A plan's error against the runs, in the target's terms. Unknown values are NaN.

    Attributes
    ----------
    n
        Numbers of runs in all, at which the next four fields are given.
    error
        The error to expect.
    low, high
        The numerically lower and higher edge of its band.
    bound
        The theoretical bound of Harari et al. (2018).
    measured_n, measured
        The sizes of refits to parts of the pilot, and the errors that they had on the rest of it.
    cost
        With a `Fidelity`: the cost in all of each of `n`, from the runs in hand on.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> import numpy as np
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, np.sin(X["load"]) * np.sin(2 * X["span"]))
    >>> curve = gpp.recommend_n(model, rmse=0.02).curve
    >>> curve.measured_n.tolist()
    [10, 20]
    """

    n: Array
    error: Array
    low: Array
    high: Array
    bound: Array
    measured_n: Array
    measured: Array
    cost: Array | None = None


def checked_budget(budget: Any, n_runs: int, spent: float | None = None) -> float:
    """Read a budget in runs, or in cost if that of the runs in hand is given."""
    amount = as_count(budget, "budget") if spent is None else as_number(budget, "budget")
    if spent is None and amount < n_runs:
        raise PlanningError(
            f"The budget counts the runs in all, and {n_runs:,} are in hand. For {amount:,} more, "
            f"pass {n_runs + amount:,}."
        )
    if spent is not None and amount < spent:
        raise PlanningError(
            f"The budget is the cost in all, and the runs in hand have cost {spent:g}. To spend "
            f"{amount:g} more, pass {spent + amount:g}."
        )
    return amount


def _at_sizes(function: ErrorCurve, n: ArrayLike) -> Any:
    sizes = as_floats(n, "n")
    if (sizes < 1).any():
        raise PlanningError(f"n={n!r} is not a number of runs. Pass 1 or more.")
    values = function(sizes.ravel()).reshape(sizes.shape)
    return values if np.ndim(n) else float(values)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(PerOutput):
    """The answer of `recommend_n`: how many runs a target needs. Printing it gives the report.

    With several outputs the fields are those of the output that needs most further runs, except
    that `interval`, `n_safe`, `next_stage`, `n_bound`, `warnings` and the methods cover them all.

    Attributes
    ----------
    n, n_more
        The runs that are needed in all, and beyond those in hand. They are None if no size can be
        given, and `reason` then says why. A forecast's `n` is an even bet.
    n_by_fidelity, more_by_fidelity
        With a `Fidelity`: those two numbers at each level, in the cheapest mix.
    cost, cost_top_only, cost_spent
        With a `Fidelity`: the cost of the further runs, what the target would cost with further
        runs at the top level alone, and the cost of the runs in hand.
    hours
        What those further runs take, one after another, if the plan is of a study that was timed.
    n_spread, n_optimal
        A forecast's runs in all if the new ones are spread evenly, and if `next_points` places
        them. `design` says which of them `n` is. A question has only the first.
    estimate
        For a question: its present answer. The target, `present` and the curve are then the
        interval's half-width.
    n_runs, n_holdout
        The runs in hand, and those of any holdout.
    n_safe
        The runs in all that meet the target with a chance of 90%, if the pilot can tell.
    next_stage
        The runs in all at which to stop and ask again. None if the target is met, or if no
        number of runs would help.
    interval, confidence
        (low, high) for `n`, and the probability that it holds. High is None when the pilot cannot
        bound it. For a `rauv` target it brackets the least size that any design needs. With a
        `Fidelity` it is for `cost`.
    n_bound
        The theoretical bound for the same target (Corollary 1 of Harari et al., 2018), or None if
        it cannot be computed.
    bound_interval
        Its range at `confidence` over the bootstrap's length scales, if that was run.
    status
        "met", "planned" or "unknown" (n is None). A target is "met" if that is more likely than
        not, and surely so if `n_safe` is `n_runs` too. It is "planned", with no more runs, if
        the model meets it only once its training is finished.
    training
        If the model's training stopped short: a `Training`, which says how to finish it, the error
        that it then has, and whether the sizes and odds are for that finished model.
    reason
        The warning that says why n is None.
    target_kind, target
        "tolerance", "rmse", "nrmse", "r2", "rauv" or "within", and its value.
    fraction, is_relative
        For a tolerance: the share of predictions that are to be within it, and whether it is a
        share of the output. If so, "2%" is 0.02 in `target` and in every error in its terms.
    tolerance_interval
        For a tolerance: (low, high) for `present`, as `present_interval` is for the RMSE.
    holdout_within, holdout_bound
        For a tolerance: how many of a holdout's runs are within it, and the exact lower bound that
        this puts on the share of the region, at `confidence`. A curve counts if all of it is.
    n_to_prove
        For a tolerance: so many fresh random runs, all within it, prove it at `confidence`.
    of
        "run" if the target and the errors are those of a new run, and "mean" if they are those of
        a random simulator's mean. `output_sd` is then the spread of that mean.
    target_rmse
        The target as an RMSE, which a tolerance has not. For `rauv` it is the model's own root
        mean variance.
    present, present_rmse
        The error now, in the target's terms and as an RMSE.
    present_interval
        (low, high) for `present_rmse`, at `confidence`. High is None if the runs cannot bound it.
    noise_floor
        The RMSE that known noise leaves at any size.
    next_pilot
        The size of pilot to ask again with, where this one cannot tell.
    output_sd, signal_sd
        The spread of the pilot's outputs, and the kernel's sigma on the latent scale.
    transform
        The name of a nonlinear output transform, on whose scale RAUV is measured.
    budget, budget_error, budget_chance
        If a budget was given: its runs in all, and `error_at` and `chance_at` there. With a
        `Fidelity` it is a cost in all, and those are for the runs that it buys.
    inputs, bounds
        Each input's type and range as an `InputSummary`, and the ranges alone as an array. There,
        levels that are text count by their places in sorted order.
    region
        Where those ranges came from, in words.
    input_names, output
        The names of the inputs, and of the output that the plan is about.
    design
        Whether the follow-up is "space-filling", "optimal" or "aimed".
    curve
        The error against the runs, as a `Curve`.
    warnings
        Every doubt about the answer, each a `PlanningWarning`.
    model_choices
        For an `AutoGP`, what its search chose.
    suggestion
        A pointer to `improve`, if another model of the same runs is clearly better.
    without_suspects
        If some runs look wrong, the plan without them. The `suspect_runs` warning names them.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> import numpy as np
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, np.sin(X["load"]) * np.sin(2 * X["span"]))
    >>> plan = gpp.recommend_n(model, rmse=0.02)
    >>> plan.status, plan.n_runs
    ('planned', 20)
    >>> plan.n_runs < plan.next_stage <= plan.n
    True
    """

    n: int | None
    n_more: int | None
    n_runs: int
    interval: tuple[float, float | None]
    confidence: float
    n_bound: int | None
    bound_interval: tuple[int, int | None] | None
    status: str
    reason: PlanningWarning | None
    target_kind: str
    target: float
    target_rmse: float | None
    present: float | None
    present_rmse: float | None
    noise_floor: float | None
    next_pilot: int | None
    design: str
    n_holdout: int
    output: str
    output_sd: float | None
    signal_sd: float
    transform: str | None
    input_names: tuple[str, ...]
    bounds: Array
    region: str
    curve: Curve
    warnings: tuple[PlanningWarning, ...]
    model_choices: str | None
    suggestion: PlanningWarning | None
    n_safe: int | None
    next_stage: int | None
    without_suspects: "Plan | None"
    inputs: tuple[InputSummary, ...]
    _target: Target
    _size: Size
    _errors: Errors
    _need: tuple[bool, bool, float]
    _outputs: tuple["Plan", ...] = ()
    budget: float | None = None
    budget_error: float | None = None
    budget_chance: float | None = None
    of: str = "run"
    present_interval: tuple[float, float | None] | None = None
    hours: float | None = None
    estimate: Estimate | None = None
    n_spread: int | None = None
    training: Training | None = None
    n_optimal: int | None = None
    fraction: float | None = None
    is_relative: bool = False
    tolerance_interval: tuple[float, float | None] | None = None
    holdout_within: int | None = None
    holdout_bound: float | None = None
    n_to_prove: int | None = None
    n_by_fidelity: dict[Any, int] | None = None
    more_by_fidelity: dict[Any, int] | None = None
    cost: float | None = None
    cost_top_only: float | None = None
    cost_spent: float | None = None
    # The data behind `warnings` and `suggestion`.
    _findings: tuple[Finding, ...] = ()
    _suggestion: Finding | None = None
    # Further facts for the report.
    _seconds: float | None = None
    _more: str = "print(plan.details)"
    _placer: str = "next_points"
    _is_functional: bool = False
    _bound_rauv: float | None = None
    _has_bound: bool = True
    _has_constraint: bool = False
    _top_level: str | None = None
    _allocation: Allocation | None = None
    _seconds_by_rung: Array | None = None

    @property
    def _reason(self) -> Finding | None:
        reason = self._size.reason
        return reason and replace(reason, output=reason.output or self.output)

    @property
    def _joint_low(self) -> int:
        return self._size.joint_low or self._size.low

    def _in_words(self, words: Wording) -> dict[str, Any]:
        return super()._in_words(words) | {
            "reason": one_in_words(self._reason, words),
            "estimate": self.estimate and self.estimate._worded(words),
            "without_suspects": self.without_suspects and self.without_suspects._worded(words),
        }

    @property
    def _interval_in_runs(self) -> tuple[int, int | None]:
        return self._size.low, self._size.high

    @property
    def _budget_in_runs(self) -> int | None:
        if self.budget is None or self._allocation is None:
            return None if self.budget is None else int(self.budget)
        return self.n_runs + self._allocation.affordable(self.budget - self._allocation.spent)

    def _with_budget(self, budget: float | None) -> "Plan":
        if budget is None:
            return self
        plan = replace(self, budget=checked_budget(budget, self.n_runs, self.cost_spent))
        n = plan._budget_in_runs or 0
        return replace(plan, budget_error=self.error_at(n), budget_chance=self.chance_at(n))

    def _timed(self, seconds: float | None, by_rung: Array | None = None) -> "Plan":
        """Add the plan's hours, given the seconds of a run, or those at each rung."""
        if self._top_level is not None:  # An average over the levels would mislead.
            if by_rung is None or self.more_by_fidelity is None or not np.isfinite(by_rung).all():
                return self
            hours = float(by_rung @ list(self.more_by_fidelity.values())) / 3600
            return replace(self, hours=hours, _seconds_by_rung=by_rung)
        if seconds is None or self.n_more is None:
            return replace(self, _seconds=seconds)
        return replace(self, hours=self.n_more * seconds / 3600, _seconds=seconds)

    def error_at(self, n: ArrayLike) -> Any:
        """The error to expect from a number of runs.

        Parameters
        ----------
        n
            The runs in all, as one number or several.

        Returns
        -------
        float or array
            The error in the target's terms. It is NaN where the pilot cannot tell: a plan with no
            size has no curve past its target.
        """
        return _at_sizes(self._errors.at, n)

    def chance_at(self, n: ArrayLike) -> Any:
        """The probability that a number of runs meets the target.

        Parameters
        ----------
        n
            The runs in all, as one number or several.

        Returns
        -------
        float or array
            The chance, or NaN if the pilot cannot tell. With several outputs it is the least of
            their chances. An RAUV target takes the kernel as true, so its chance is 0 or 1.
        """
        return _at_sizes(self._errors.chance, n)

    def to_html(
        self,
        path: Destination = None,
        *,
        title: str | None = None,
        diagnosis: Diagnosis | None = None,
        improvement: Page | None = None,
    ) -> str:
        """Make one web page of the plan and its pictures, which needs no other file.

        Parameters
        ----------
        path
            A file to write the page to.
        title
            The page's heading, such as the name of your study.
        diagnosis, improvement
            What `diagnose` and `improve` gave for the same model, and the second for the same
            target. Each adds its answer to the top of the page, and a section of its own.

        Returns
        -------
        str
            The page.
        """
        if diagnosis is not None:
            _check_diagnosis(self, diagnosis)
            diagnosis = with_errors_of(self, diagnosis)
        if improvement is not None:
            _check_improvement(self, improvement)
        return write_page(list(filter(None, (self, diagnosis, improvement))), path, title)


# A page that joined a plan with the results of another study would contradict itself.


def _check_same_model(plan: Plan, other: Any, sigmas: list[float], name: str, maker: str) -> None:
    """Compare the runs and the names, and the kernel's sigma for models in which those agree."""
    ours, theirs = (
        [(part.output, part.n_runs, part.inputs) for part in result.per_output]
        for result in (plan, other)
    )
    our_sigmas = [part.signal_sd for part in plan.per_output]
    if ours != theirs or not np.allclose(our_sigmas, sigmas, rtol=_SAME, atol=0):
        raise PlanningError(
            f"The {name} is about another model, or other runs, outputs or bounds than the plan. "
            f"Call {maker} with the model and the options that recommend_n had."
        )


def _check_diagnosis(plan: Plan, diagnosis: Any) -> None:
    if not isinstance(diagnosis, Diagnosis):
        raise PlanningError("diagnosis= is not a result of diagnose. Pass diagnose(model).")
    sigmas = [np.sqrt(part.signal_variance) for part in diagnosis.per_output]
    _check_same_model(plan, diagnosis, sigmas, "diagnosis", "diagnose")


def _check_improvement(plan: Plan, improvement: Any) -> None:
    before = getattr(improvement, "plan_before", None)  # Its class is defined above this module.
    if before is None:
        raise PlanningError("improvement= is not a result of improve. Pass improve(model).")
    sigmas = [part.signal_sd for part in before.per_output]
    _check_same_model(plan, before, sigmas, "improvement", "improve")
    is_same = plan._target == before._target
    if not plan._target.is_forecast and before.target_kind == "rmse":
        # improve turns an RAUV into the RMSE that it stands for.
        is_same = all(
            np.isclose(ours.target_rmse or theirs.target, theirs.target, _SAME, 0)
            for ours, theirs in zip(plan.per_output, before.per_output, strict=True)
        )
    if not is_same:
        raise PlanningError(
            f"The improvement is for {before._target.arguments}. Call improve with the plan's "
            f"target, {plan._target.arguments}."
        )


def with_errors_of(plan: Plan, diagnosis: Diagnosis) -> Diagnosis:
    """Give a diagnosis the present errors of a plan, which may have had other options."""

    def matched(part: Diagnosis) -> Diagnosis:
        planned = next(other for other in plan.per_output if other.output == part.output)
        if not planned._target.is_forecast or planned.present_rmse is None or planned.of != part.of:
            return part
        is_usual = planned.confidence == USUAL_CONFIDENCE
        interval = planned.present_interval if is_usual else None
        part = replace(part, present_rmse=planned.present_rmse, present_interval=interval)
        if planned.fraction != part.fraction or planned.present is None:
            return part
        if planned.is_relative:
            return replace(part, relative_tolerance=planned.present)
        interval = planned.tolerance_interval if is_usual else None
        return replace(part, present_tolerance=planned.present, tolerance_interval=interval)

    return replace(matched(diagnosis), _outputs=tuple(map(matched, diagnosis._outputs)))
