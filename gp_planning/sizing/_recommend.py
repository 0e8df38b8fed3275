"""How many runs a target needs."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.checks import as_choice, as_number, as_rng
from gp_planning._base.errors import PlanningError, PlanningWarning, emit
from gp_planning._base.parallel import check_jobs, run_tasks
from gp_planning._base.types import Array, Seed
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problems
from gp_planning._measures.health import health
from gp_planning._measures.holdout import read_holdout
from gp_planning._measures.noise import in_user_units
from gp_planning.bootstrap._bootstrap import replicate_problems
from gp_planning.sizing._answer import Answer
from gp_planning.sizing._by_design import by_design, replicate_sizes
from gp_planning.sizing._by_forecast import by_forecast, outlook, rauv_per_rmse
from gp_planning.sizing._plan import Plan
from gp_planning.sizing._target import Target, read_target
from gp_planning.space._filling import clearance
from gp_planning.spectra._mercer import choose_solver, size_bound

# A kernel's sigma is far above the output's spread from this ratio on.
_INFLATED = 3.0


@dataclass(frozen=True, eq=False)
class _Options:
    target: Target
    design: str
    confidence: float
    holdout: Any
    deterministic: bool | None
    bootstrap: bool | int
    parallel: dict[str, Any]


def _bound_size(rauv: float, problem: Problem) -> float:
    n = size_bound(choose_solver(problem)[1], rauv).n
    return np.inf if n is None else float(n)


def _order_statistic(sizes: Array, share: float) -> int | None:
    value = np.quantile(np.minimum(sizes, 1e18), share, method="inverted_cdf")
    return int(value) if value < 1e18 else None


def _add_bootstrap(answer: Answer, problem: Problem, options: _Options, rng: Any) -> None:
    """Spread the bound over the replicates, and make an RAUV answer hold for most of them."""
    target, confidence, parallel = options.target, options.confidence, options.parallel
    replicates, findings = replicate_problems(
        problem, options.bootstrap, copy.deepcopy(rng), **parallel
    )
    answer.warnings += findings
    rauv = target.value
    if target.kind != "rauv":
        assert answer.target_rmse is not None
        rauv = answer.target_rmse * rauv_per_rmse(problem)
    bounds = np.array(run_tasks(_bound_size, rauv, replicates, label="Bounds", **parallel))
    low, high = (_order_statistic(bounds, (1 + side * confidence) / 2) for side in (-1, 1))
    answer.bound_interval = None if low is None else (low, high)
    if target.kind != "rauv" or answer.n is None:
        return
    sizes = np.maximum(replicate_sizes(replicates, rauv, options.design, rng, **parallel), answer.n)
    answer.low = min(answer.low, low or answer.low)
    answer.n = _order_statistic(sizes, confidence)
    answer.high = answer.high and _order_statistic(sizes, (1 + confidence) / 2)
    if answer.n is None:
        message = (
            "With the bootstrap's shorter length scales the target is out of reach. Loosen it."
        )
        answer.give_up(PlanningWarning("out_of_reach", message))


def _for_rauv(problem: Problem, options: _Options, rng: np.random.Generator) -> Answer:
    e, target = problem.emulator, options.target.value
    answer = by_design(problem, target, options.design, rng)
    if not len(e.y):
        return answer
    variance = problem.prior_variance
    answer.target_rmse = in_user_units(e, target**2 * variance)
    present = answer.measured.get(len(e.y), float(answer.error_at(np.array(len(e.y)))))
    answer.present_rmse = None if np.isnan(present) else in_user_units(e, present**2 * variance)
    ratio = np.sqrt(variance) / e.to_latent(e.y).std()
    if ratio > _INFLATED:
        message = (
            f"The kernel's sigma is {ratio:.3g} times the output's standard deviation, as maximum "
            f"likelihood often makes it. RAUV is relative to sigma, so {target:g} allows an error "
            f"of {target * ratio:.0%} of that spread. For a small error, ask for nrmse= or rmse=."
        )
        answer.warnings.insert(0, PlanningWarning("inflated_variance", message))
    return answer


def _plan(problem: Problem, options: _Options, rng: np.random.Generator) -> Plan:
    e, target = problem.emulator, options.target
    if target.kind != "rauv" and not len(e.y):
        raise PlanningError(
            f"{target.kind}= is forecast from a pilot, and a bare kernel has none. Pass rauv=, or "
            "a fitted model."
        )
    sample = None if problem.region.sample is None else problem.region.sample[:2000]
    if sample is not None and np.mean(clearance(problem.region, sample, e.X) < 1e-7) > 0.5:
        raise PlanningError(
            "Most of inputs are the training runs, where the model has no error left to remove. "
            "Pass a larger sample of the points that you will predict at, or use bounds."
        )
    findings = [finding for finding in health(problem) if finding.code != "noise_at_bound"]
    holdout, outputs = None, e.y
    if options.holdout is not None:
        X, y, overlap = read_holdout(problem, options.holdout)
        holdout, outputs, findings = (X, y), np.append(e.y, y), findings + overlap
    failure = next(
        (finding for finding in findings if finding.code == "collapsed_lengthscale"), None
    )
    answer = Answer(len(e.y))
    if target.kind == "rauv" and failure is None:
        answer = _for_rauv(problem, options, rng)
    answer.output_sd = float(outputs.std()) if len(outputs) else None
    if target.kind != "rauv":
        answer.target_rmse = target.as_rmse(float(outputs.std()))
        answer.n_holdout = len(outputs) - len(e.y)
        if failure is None:
            view = outlook(problem, holdout, rng, options.deterministic, **options.parallel)
            by_forecast(answer, problem, target, options.confidence, view)
    if failure is not None:
        answer.next_pilot = max(2 * len(e.y), 10 * problem.region.n_inputs)
        message = (
            f"{failure.message} As it is, the model predicts no better than its mean; if it stays "
            f"so, ask again with a pilot of {answer.next_pilot:,} runs."
        )
        findings.remove(failure)
        answer.give_up(PlanningWarning(failure.code, message))
    elif options.bootstrap:
        _add_bootstrap(answer, problem, options, rng)
    answer.warnings += findings
    return answer.plan(problem, target, options.confidence, options.design)


def _worst(plans: list[Plan], n: Array) -> Array:
    errors = np.array([plan.error_at(n) for plan in plans])
    return errors.min(axis=0) if plans[0].target_kind == "r2" else errors.max(axis=0)


def _combined(plans: list[Plan]) -> Plan:
    """The plan of the output that needs most, widened to cover the others."""
    driver = max(plans, key=lambda plan: (plan.n is None, plan.status != "met", plan.n or 0))
    highs, bounds = [plan.interval[1] for plan in plans], [plan.n_bound for plan in plans]
    high = None if None in highs else max(size or 0 for size in highs)
    return replace(
        driver,
        interval=(max(plan.interval[0] for plan in plans), high),
        n_bound=None if None in bounds else max(size or 0 for size in bounds),
        warnings=Plan._joined_warnings(plans),
        _error_at=partial(_worst, plans),
        _outputs=tuple(plans),
    )


def recommend_n(
    model: Any,
    *,
    rmse: float | None = None,
    nrmse: float | None = None,
    r2: float | None = None,
    rauv: float | None = None,
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    holdout: tuple[Any, Any] | None = None,
    deterministic: bool | None = None,
    design: str = "space-filling",
    confidence: float = 0.9,
    bootstrap: bool | int = False,
    output: int | str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Plan:
    """How many runs a model needs to reach a target. Print the result for the report.

    Parameters
    ----------
    model
        A fitted scikit-learn, GPyTorch or BoTorch model, or a bare kernel. It is not changed.
    rmse, nrmse, r2
        What a holdout will measure after a refit, noise included. `nrmse` is RMSE over the
        output's standard deviation, and 0.05 by default. The answer is a forecast.
    rauv
        The criterion of Harari et al. (2018), with the kernel taken as true; 0.05 by default for
        a bare kernel. The answer is the size at which the points of `next_points` reach it.
    bounds
        A (low, high) pair per input, or a mapping from column names to pairs. By default the
        region comes from the model or its training data.
    inputs
        In place of `bounds`: a sample of inputs, or one SciPy distribution per input.
    X, y, likelihood
        The training data and likelihood of a model that does not keep them.
    holdout
        (X, y) of runs that the model has not seen. They sharpen the forecast.
    deterministic
        Whether the simulator repeats its output exactly. True narrows the forecast, and False
        makes the model's fitted noise a floor. By default both are allowed for.
    design
        For `rauv`: whether the follow-up is "space-filling" or "optimal".
    confidence
        The probability with which the interval should hold the true size.
    bootstrap
        True, or a number of replicates, runs `blhs_bootstrap`. That gives `bound_interval`, and
        an `rauv` answer that holds for a share `confidence` of the replicates.
    output
        One of several outputs, by number or name. By default the plan serves all.
    n_jobs, progress
        joblib's number of workers, and whether long work shows a bar (by default, if watched).
    rng
        A seed or a NumPy Generator. The default gives the same answer every time.

    Raises
    ------
    PlanningError
        For a model or argument that cannot be used. Doubts are a `PlanningWarning`, and are also
        kept in the plan's `warnings`.
    """
    target = read_target(rmse=rmse, nrmse=nrmse, r2=r2, rauv=rauv)
    as_choice(design, "design", ("space-filling", "optimal"))
    confidence, generator = as_number(confidence, "confidence", below=1), as_rng(rng)
    check_jobs(n_jobs)
    if deterministic not in (None, True, False):
        raise PlanningError(
            f"deterministic={deterministic!r} is unknown. Pass True, False or None."
        )
    problems = read_problems(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    target = target or Target("nrmse" if len(problems[0].emulator.y) else "rauv", 0.05)
    findings = []
    if design == "optimal" and target.kind != "rauv":
        design = "space-filling"
        message = (
            "The forecast is calibrated on space-filling follow-ups, so design='optimal' changes "
            "only an answer for rauv=. next_points can still place these runs optimally."
        )
        findings.append(PlanningWarning("not_optimised", message))
    parallel = {"n_jobs": n_jobs, "progress": progress}
    options = _Options(target, design, confidence, holdout, deterministic, bootstrap, parallel)
    plans = [_plan(problem, options, copy.deepcopy(generator)) for problem in problems]
    plan = plans[0] if len(plans) == 1 else _combined(plans)
    plan = replace(plan, warnings=(*plan.warnings, *findings))
    emit(plan.warnings)
    return plan
