"""What a pilot says about its own learning curve. docs/forecast.md outlines the method."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError, PlanningWarning
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import extended, with_rows, with_runs
from gp_planning._gp.fitting import refit
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._measures.groups import find_groups
from gp_planning._measures.noise import NoiseFloor, in_user_units, known_noise
from gp_planning._measures.rauv import unexplained
from gp_planning._measures.validation import Predictions, leave_out, rms
from gp_planning.emulator import Emulator

LEAST_GROUPS = 5
_INTEGRATION_POINTS = 512


@dataclass(frozen=True, eq=False)
class Evidence:
    """Errors are in the user's units, and `signals` have no units.

    `n_effective` is the size of the space-filling design that the pilot is worth. `level` is the
    cross-validation error, to which the forecast is relative. `kernel_errors` is the error
    without noise that the kernel expects at 1, 2, 4 and 8 times that size.
    """

    n_effective: float
    level: float
    signals: dict[str, float]
    kernel_errors: Array
    floor: NoiseFloor | None
    nugget: float
    scores: Predictions
    n_groups: int
    half_error: float
    warnings: tuple[PlanningWarning, ...]


def _score_half(shared: tuple[Emulator, Array], rows: Array) -> dict[str, Array] | None:
    """Refit to some runs, and predict the others in several ways on the latent scale."""
    e, Q = shared
    rest = np.setdiff1d(np.arange(len(e.y)), rows)
    try:
        fitted = refit(e, rows)
        half, z = Posterior(fitted), e.to_latent(e.y[rest])
        predicted = half.predict(e.X[rest])
        # A refit may have learned another output transform.
        errors = z - e.to_latent(predicted)
        whole = Posterior(with_runs(fitted, e.X, e.y, e.given_noise))
        scores = {
            "refit": errors,
            "user": e.y[rest] - predicted,
            "fixed": z - Posterior(with_rows(e, rows)).mean(e.X[rest]),
            "expected": np.sqrt(half.variance(e.X[rest]) + fitted.noise.mean() + 1e-300),
            "own": half.weights / half.precision.diagonal(),
            "grown": np.sqrt(whole.variance(Q) + fitted.noise.mean()),
        }
    except (PlanningError, np.linalg.LinAlgError):
        return None
    return scores if all(np.isfinite(values).all() for values in scores.values()) else None


def _halves(groups: Array, rng: np.random.Generator) -> list[Array]:
    """Both sides of a few random splits. Small pilots are cheap and noisy, so they get more."""
    count = groups.max() + 1
    sides = [(rng.permutation(count) % 2)[groups] for _ in range(4 if len(groups) <= 40 else 2)]
    return [np.flatnonzero(side == value) for side in sides for value in (0, 1)]


def _kernel_curve(problem: Problem, n_groups: int, Q: Array, rng: Any) -> tuple[float, Array]:
    """The pilot's effective size, and the kernel's variance at 1, 2, 4 and 8 times that."""
    e, region = problem.emulator, problem.region
    n = len(e.y)
    more = region.points(min(3 * n, max(1200 - n, n // 2)), rng)
    curve = np.log(unexplained(extended(e, more), Q)[n:])
    effective = float(n)
    if n_groups < n:
        fresh = unexplained(with_runs(e, more[:n], np.zeros(len(more[:n]))), Q)
        effective = float(np.clip(np.sum(np.log(fresh) > curve[0]), n_groups, n))
    doublings = np.log2(1 + np.arange(len(curve)) / effective)
    slope = (curve[-1] - np.interp(doublings[-1] - 1, doublings, curve)) / min(doublings[-1], 1)
    at = np.arange(4.0)
    return effective, np.exp(np.interp(at, doublings, curve) + slope * (at - doublings[-1]).clip(0))


def _active_inputs(problem: Problem, Q: Array) -> float:
    """How many inputs share the variation, from the covariance over a step along each."""
    region, k = problem.region, problem.emulator.covariance
    if problem.emulator.form is not None:
        rates = region.widths / problem.emulator.form.lengthscales
    else:
        start = Q[:1]
        ends = np.where(
            np.eye(region.n_inputs, dtype=bool), Q[np.abs(Q - start).argmax(axis=0)], start
        )
        rates = np.sqrt(np.abs(k.diag(ends) + k.diag(start) - 2 * k(ends, start)[:, 0]))
    return float(rates.sum() ** 2 / (rates @ rates)) if rates.any() else 1.0


def gather(
    problem: Problem, rng: np.random.Generator, deterministic: bool | None = None, **parallel: Any
) -> Evidence | None:
    """The evidence, or None if the pilot has too few distinct runs to cross-validate."""
    e = problem.emulator
    groups, findings = find_groups(problem)
    n_groups = int(groups.max()) + 1
    if n_groups < LEAST_GROUPS:
        return None
    posterior, z = Posterior(e), e.to_latent(e.y)
    scores = leave_out(posterior, groups)
    residuals = scores.standardised * np.sqrt(scores.variance)
    latent = max(rms(residuals), 1e-12 * z.std())
    level = max(np.sqrt(scores.rmse * in_user_units(e, latent**2)), 1e-12 * e.y.std())
    floor, overstated = known_noise(problem, level, deterministic)

    Q = problem.region.points(_INTEGRATION_POINTS, rng)
    n_effective, variances = _kernel_curve(problem, n_groups, Q, rng)
    noise = max(float(e.noise.mean()), 0.0)
    expected = variances + noise
    # The model's variance at each point, rescaled by the errors of the runs that predict it.
    influence = (e.covariance(Q, e.X) @ posterior.precision) ** 2 * scores.variance + 1e-300
    local = influence @ scores.standardised**2 / influence.sum(axis=1)
    local *= posterior.variance(Q) + noise

    found = run_tasks(_score_half, (e, Q[:128]), _halves(groups, rng), label="Refits", **parallel)
    halves = [half for half in found if half is not None]
    if not halves:
        return None

    def relative(error: float) -> float:
        return float(np.log(max(error, 1e-300) / latent))

    def pooled(name: str) -> Array:
        return np.concatenate([half[name] for half in halves])

    def typical(name: str) -> float:
        return float(np.mean([relative(rms(half[name])) for half in halves]))

    skill = relative(z.std())
    held = 0.0 if e.recipe is None or e.recipe.nugget is None else float(e.recipe.nugget.low)
    known = 0.0 if floor is None else (floor.rmse * latent / level) ** 2
    smoothness = np.inf if e.form is None or "matern" not in e.form.family else e.form.shape.min()
    signals = {
        "skill": skill,
        "little_skill": min(skill, 1.0),
        "some_skill": min(skill, 3.0),
        "near_rounding": max(skill, 6.0),
        "log_runs": np.log(n_effective),
        "few_runs": n_effective**-0.5,
        "log_inputs": np.log(np.count_nonzero(problem.region.widths)),
        "log_active": np.log(_active_inputs(problem, Q)),
        "kurtosis": np.log(np.mean((z - z.mean()) ** 4) / z.var() ** 2),
        "inflation": 0.5 * np.log(problem.prior_variance / z.var()),
        "roughness": 1 / smoothness if e.form is not None else 0.2,
        "cv_absolute": relative(np.abs(residuals).mean()),
        "cv_expected": relative(np.sqrt(scores.variance.mean())),
        "cv_ratio": np.log(rms(scores.standardised) + 1e-12),
        "cv_ratio_absolute": np.log(np.abs(scores.standardised).mean() + 1e-12),
        "model_error": relative(np.sqrt(expected[0])),
        "local_error": relative(np.sqrt(local.mean())),
        "kernel_2": 0.5 * np.log(expected[1] / expected[0]),
        "kernel_4": 0.5 * np.log(expected[2] / expected[0]),
        "latent_2": 0.5 * np.log(variances[1] / variances[0]),
        "latent_4": 0.5 * np.log(variances[2] / variances[0]),
        "noise_share": noise / expected[0],
        "held_share": min(max(e.given_noise.mean() + held - known, 0.0) / expected[0], 1.0),
        "known_share": min(known / expected[0], 1.0),
        "half_error": relative(rms(pooled("refit"))),
        "half_typical": typical("refit"),
        "half_absolute": relative(np.abs(pooled("refit")).mean()),
        "half_fixed": relative(rms(pooled("fixed"))),
        "half_expected": typical("expected"),
        "half_own": typical("own"),
        "half_grown": typical("grown"),
    }
    excess = max(noise - known, 0.0) if floor else 0.0
    reducible = variances * (1 + excess / variances[0]) * max(rms(scores.standardised), 1.0) ** 2
    return Evidence(
        n_effective=n_effective,
        level=float(level),
        signals={name: float(value) for name, value in signals.items()},
        kernel_errors=np.sqrt(reducible) * level / latent,
        floor=floor,
        nugget=float(np.sqrt(max(noise - e.given_noise.mean(), 0.0)) * level / latent),
        scores=scores,
        n_groups=n_groups,
        half_error=rms(pooled("user")),
        warnings=(*findings, *overstated),
    )
