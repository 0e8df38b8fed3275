"""The size for an RMSE, NRMSE or R² target: what a holdout will measure after a refit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningWarning
from gp_planning._base.parallel import one_thread
from gp_planning._base.types import Array
from gp_planning._forecast.curve import Forecast, forecast
from gp_planning._forecast.evidence import LEAST_GROUPS, Evidence, gather
from gp_planning._forecast.measurements import grown_readings, reading
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem, thinned
from gp_planning._measures.groups import find_groups
from gp_planning._measures.health import uncovered
from gp_planning._measures.noise import in_user_units
from gp_planning._measures.validation import error_bars, leave_out, no_skill, rms
from gp_planning.sizing._answer import Answer, ErrorCurve, least_size
from gp_planning.sizing._target import Target
from gp_planning.spectra._mercer import choose_solver, size_bound

# Runs from which the curve's shape is learned, and from which its level is.
_SHAPE_RUNS, _LEVEL_RUNS = 1000, 5000
# Multiples of the pilot up to which the forecast is calibrated, is given, and is bounded.
_CALIBRATED, _FARTHEST, _FARTHEST_EDGE = 8, 100, 1000


@dataclass(frozen=True, eq=False)
class Outlook:
    """A pilot's forecast. `measured` has the errors seen directly, by size.

    `nugget` is a fitted noise that may or may not be a floor, and 0 if that is known.
    """

    forecast: Forecast
    evidence: Evidence
    measured: dict[int, float]
    nugget: float
    no_skill: list[PlanningWarning]
    warnings: list[PlanningWarning]


def outlook(
    problem: Problem,
    holdout: tuple[Array, Array] | None,
    rng: np.random.Generator,
    deterministic: bool | None = None,
    **parallel: Any,
) -> Outlook | None:
    """None if the pilot is too small to learn from."""
    e, n = problem.emulator, len(problem.emulator.y)
    part, findings = thinned(problem, _SHAPE_RUNS, rng)
    with one_thread():
        evidence = gather(part, rng, deterministic, **parallel)
    if evidence is None:
        return None
    size = len(part.emulator.y)
    curve = forecast(evidence, size, bool(deterministic) and evidence.floor is None)
    measured = {size // 2: evidence.half_error, size: evidence.scores.rmse}
    whole = problem if e.posterior is not None else thinned(problem, _LEVEL_RUNS, rng)[0]
    posterior = Posterior(whole.emulator)
    if size < n:
        if e.posterior is not None and n > _LEVEL_RUNS:
            # With so many runs per inducing point, the training error is the error.
            measured[n] = rms(e.y[:: n // 20_000 + 1] - posterior.predict(e.X[:: n // 20_000 + 1]))
        else:
            measured[n] = leave_out(posterior, find_groups(whole)[0]).rmse
        curve = curve.anchored(n, measured[n])
    if holdout is not None:
        readings = [reading(0, holdout[1] - posterior.predict(holdout[0]))]
        if evidence.n_effective == n:
            with one_thread():
                readings += grown_readings(e, *holdout, rng)
        curve = curve.given(readings)
        measured |= {n * 2**one.doublings: one.rmse for one in readings}
    bars = error_bars(evidence.scores, evidence.n_groups, "cross-validation")
    nugget = 0.0 if deterministic or evidence.floor else evidence.nugget
    error = float(curve.error(np.array(max(measured))))
    if holdout is None:
        # Fitted length scales can find a little skill in pure noise, which refits then lack.
        refits = evidence.half_error if error > 0.8 * e.y.std() else 0.0
        error = max(error, measured[n], refits)
    blind = no_skill(error, e.y, None if holdout is None else holdout[1])
    return Outlook(curve, evidence, measured, nugget, blind, [*findings, *evidence.warnings, *bars])


def _expressed(target: Target, sd: float, curve: ErrorCurve, n: Array) -> Array:
    return np.asarray(target.express(curve(n), sd))


def _capped(curve: Forecast, sd: float, n: Array) -> Array:
    """Fewer runs than were made still do no worse than the mean."""
    return np.minimum(curve.error(n), max(sd, float(curve.error(np.array(curve.n_runs)))))


def _scaled(factor: float, curve: ErrorCurve, n: Array) -> Array:
    return factor * curve(n)


def rauv_per_rmse(problem: Problem) -> float:
    """Turns a small error in the user's units into an RAUV."""
    step = 1e-3 * problem.emulator.to_latent(problem.emulator.y).std()
    return float(step / in_user_units(problem.emulator, step**2) / np.sqrt(problem.prior_variance))


def by_forecast(
    answer: Answer, problem: Problem, target: Target, confidence: float, view: Outlook | None
) -> None:
    """Fill in an answer whose `output_sd` is set."""
    assert answer.output_sd is not None
    n, d, sd = len(problem.emulator.y), problem.region.n_inputs, answer.output_sd
    rmse = answer.target_rmse = target.as_rmse(sd)
    in_terms = partial(partial, _expressed, target, sd)
    answer.bound = size_bound(choose_solver(problem, quick=True)[1], rmse * rauv_per_rmse(problem))
    answer.bound_at = in_terms(partial(_scaled, 1 / rauv_per_rmse(problem), answer.bound.rauv_at))
    if view is None:
        answer.next_pilot = max(10 * d, 2 * n)
        message = (
            f"This pilot cannot tell: it has fewer than {LEAST_GROUPS} distinct runs, or cannot "
            f"be refitted to half of them. Ask again with {answer.next_pilot} runs."
        )
        answer.give_up(PlanningWarning("pilot_too_small", message))
        return
    curve = view.forecast
    lower, upper = (partial(curve.edge, confidence=confidence, side=side) for side in (-1, 1))
    answer.error_at = in_terms(partial(_capped, curve, sd))
    answer.edges = in_terms(lower), in_terms(upper)
    answer.measured = {size: target.express(error, sd) for size, error in view.measured.items()}
    answer.present_rmse = float(curve.error(np.array(n)))
    answer.noise_floor = None if curve.floor is None else curve.floor.rmse
    answer.warnings += view.warnings
    answer.n = least_size(curve.error, rmse, n, _FARTHEST * n)
    answer.low = least_size(lower, rmse, n, _FARTHEST * n) or _FARTHEST * n
    answer.high = least_size(upper, rmse, n, _FARTHEST_EDGE * n)
    if answer.n != n and rmse < view.nugget:
        message = (
            f"The target is below the fitted noise, {view.nugget:.3g}. For a deterministic "
            "simulator that is misfit, which more runs remove. For a random one it is a floor, "
            "and the target cannot be met. Say which with deterministic=True or False, or repeat "
            "a few runs."
        )
        answer.warnings.insert(0, PlanningWarning("below_nugget", message))
    reason = None if answer.n == n else _obstacle(answer, problem, view, rmse)
    if not answer.n_holdout and view.evidence.signals["model_error"] > 1.5 and uncovered(problem):
        answer.low, answer.next_pilot = n, n + 10 * d
        message = (
            "Much of the region lies far from every run, and cross-validation says nothing of the "
            f"error there. Narrow the region, or spread {10 * d} more runs over it and ask again."
        )
        reason = PlanningWarning("extrapolation", message)
    if reason is not None:
        answer.give_up(reason)
    else:
        _qualify(answer, problem, view, rmse)


def _obstacle(
    answer: Answer, problem: Problem, view: Outlook, rmse: float
) -> PlanningWarning | None:
    """Why no size can be given, if so. Sets the next pilot where one would help."""
    e, curve = problem.emulator, view.forecast
    n, d = len(e.y), problem.region.n_inputs
    if curve.floor is not None and rmse <= curve.floor.rmse:
        message = (
            f"The target, an RMSE of {rmse:.3g}, is below the noise floor of "
            f"{curve.floor.rmse:.3g} that follows from {curve.floor.source}. No number of runs "
            "predicts a noisy run better than that. Loosen the target or reduce the noise; if the "
            "simulator has none, pass deterministic=True."
        )
        return PlanningWarning("below_noise_floor", message)
    for finding in view.no_skill:
        useful = least_size(curve.error, 0.5 * e.y.std(), 2 * n, 4 * n) or 4 * n
        answer.next_pilot = max(useful, 10 * d)
        message = f"{finding.message} Ask again with a pilot of {answer.next_pilot:,} runs."
        return PlanningWarning(finding.code, message)
    if answer.n is not None:
        return None
    answer.next_pilot = 4 * n
    message = (
        f"The target is more than {_FARTHEST} times the pilot away, too far for it to tell. Loosen "
        f"the target, or ask again with {answer.next_pilot:,} runs."
    )
    return PlanningWarning("out_of_reach", message)


def _qualify(answer: Answer, problem: Problem, view: Outlook, rmse: float) -> None:
    """Add the findings about a size, and drop its upper limit where calibration does not apply."""
    assert answer.n is not None
    e, evidence, findings = problem.emulator, view.evidence, answer.warnings
    n, d = len(e.y), problem.region.n_inputs
    if answer.n == n and view.forecast.likely_at_most(0.9) > rmse:
        message = "The target is met only narrowly. Confirm it with holdout=(X, y)."
        findings.append(PlanningWarning("narrowly_met", message))
    if answer.n > _CALIBRATED * n:
        message = (
            f"The answer is {answer.n / n:.0f} times the pilot, and the forecast is tested up to "
            f"{_CALIBRATED} times. Run in stages, and ask again at {4 * n:,} runs."
        )
        findings.append(PlanningWarning("far_extrapolation", message))
    if evidence.n_groups < 5 * d:
        message = (
            f"{evidence.n_groups} distinct runs are few for {d} inputs. Ask again at {10 * d}."
        )
        findings.append(PlanningWarning("small_pilot", message))
    # With most of the present error put down to noise, all depends on whether that is so.
    noisy = answer.n > n and rmse < view.nugget and evidence.signals["noise_share"] > 0.7
    sparse = evidence.n_effective < 4 * d
    codes = {finding.code for finding in e.warnings}
    untested = "approximate_model" in codes and answer.n > n
    unchecked = not answer.n_holdout and (sparse or uncovered(problem) or "flexible_model" in codes)
    if untested or unchecked or noisy or (rmse < view.nugget and answer.n > _CALIBRATED * n):
        answer.high = None
