"""What a pilot says about its own learning curve. docs/methods/forecast.md has the method."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.noise import NoiseFloor, known_noise
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._forecast.curve import DOUBLINGS
from gp_planning._forecast.halves import refit_halves
from gp_planning._forecast.signals import Signals
from gp_planning._gp.conditioning import extended, with_runs
from gp_planning._gp.observations import per_run
from gp_planning._gp.predictor import OutputPredictor, Predictions
from gp_planning._gp.problem import Problem
from gp_planning._gp.process import ProcessPredictor
from gp_planning._theory.rauv import unexplained
from gp_planning.emulator import Emulator

# Each half refit averages its variance over this many points, since several are pooled.
_HALF_INTEGRATION_POINTS = 128
# The kernel's curve is computed up to this many runs, which takes under a second, and continued.
_LARGEST_FOLLOW_UP = 1200
# An error below this share of the output's spread is rounding, and is raised to it.
_ROUNDING = 1e-12
# An unrecognised kernel counts as midway between the Matérn 5/2 and the squared exponential.
_UNKNOWN_ROUGHNESS = 0.2


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a way of forecasting may use. Errors are in the user's units.

    Attributes
    ----------
    is_deterministic
        The user said so, and no replicate contradicts it.
    n_effective
        The size of the space-filling design that the pilot is worth.
    groups
        A label for each run, shared by those that cross-validation leaves out together.
    level
        The cross-validation error, to which the signals are relative.
    kernel_errors
        The error without noise that the kernel expects at 1, 2, 4 and 8 times `n_effective`.
    nugget
        The standard deviation of the noise that the model fitted.
    half_error, is_refitted
        The RMSE of refits to half of the runs, and whether they moved any hyperparameter.
    """

    problem: Problem
    is_deterministic: bool
    n_effective: float
    groups: Array
    level: float
    signals: Signals
    kernel_errors: Array
    floor: NoiseFloor | None
    nugget: float
    cross_validation: Predictions
    half_error: float
    is_refitted: bool
    findings: tuple[Finding, ...]

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1


def kernel_curve(problem: Problem, n_groups: int, Q: Array, rng: Any) -> tuple[float, Array]:
    """The pilot's effective size, and the kernel's variance at 1, 2, 4 and 8 times that."""
    e, region = problem.emulator, problem.region
    n = len(e.y)
    more = region.points(min(3 * n, max(_LARGEST_FOLLOW_UP // per_run(e) - n, n // 2)), rng)
    curve = np.log(unexplained(extended(e, more), Q)[n:])
    effective = float(n)
    if n_groups < n:
        fresh = unexplained(with_runs(e, more[:n], np.zeros(len(more[:n]))), Q)
        effective = float(np.clip(np.sum(np.log(fresh) > curve[0]), n_groups, n))
    doublings = np.log2(1 + np.arange(len(curve)) / effective)
    slope = (curve[-1] - np.interp(doublings[-1] - 1, doublings, curve)) / min(doublings[-1], 1)
    beyond = (DOUBLINGS - doublings[-1]).clip(0)
    return effective, np.exp(np.interp(DOUBLINGS, doublings, curve) + slope * beyond)


def active_inputs(problem: Problem, Q: Array) -> float:
    """How many inputs share the variation, from the covariance over a step along each."""
    region, k = problem.region, problem.emulator.covariance
    if problem.emulator.form is not None:
        rates = problem.spans / problem.emulator.form.lengthscales
    else:
        start, U = Q[:1], region.to_unit(Q)
        ends = np.where(
            np.eye(region.n_inputs, dtype=bool), Q[np.abs(U - U[0]).argmax(axis=0)], start
        )
        rates = np.sqrt(np.abs(k.diag(ends) + k.diag(start) - 2 * k(ends, start)[:, 0]))
    return float(rates.sum() ** 2 / (rates @ rates)) if rates.any() else 1.0


def _roughness(problem: Problem) -> float:
    form = problem.emulator.form
    if form is None:
        return _UNKNOWN_ROUGHNESS
    return 1 / form.shape.min() if "matern" in form.family else 0.0


def gather(
    assessment: Assessment,
    rng: np.random.Generator,
    deterministic: bool | None = None,
    truth: Emulator | None = None,
    **parallel: Any,
) -> Evidence | None:
    """The evidence, or None if the pilot has too few distinct runs to cross-validate."""
    problem, groups, n_groups = assessment.meant, assessment.groups, assessment.n_groups
    if n_groups < LEAST_DISTINCT_RUNS:
        return None
    e, whole, measured = problem.emulator, assessment.predictor, assessment.left_out
    assert isinstance(whole, OutputPredictor)
    # The signals are those of one kernel. Their level is that of all that is blended with it.
    predictor: ProcessPredictor = whole.lead
    cv = measured if predictor is whole else predictor.left_out(groups)
    z, residuals = predictor.scale.outputs, cv.standardised * np.sqrt(cv.variance)
    latent = max(rms(residuals), _ROUNDING * z.std())
    Q = problem.region.points(ERROR_POINTS, rng)
    gain = 1.0 if cv is measured else measured.rmse / max(cv.rmse, 1e-300)
    level = max(gain * latent * predictor.units_per_latent(Q), _ROUNDING * e.y.std())
    floor, overstated = known_noise(problem, min(level, measured.rmse), deterministic, truth)

    n_effective, variances = kernel_curve(problem, n_groups, Q, rng)
    halves = refit_halves(e, groups, Q[:_HALF_INTEGRATION_POINTS], rng, **parallel)
    if not halves:
        return None

    def relative(error: float) -> float:
        return float(np.log(max(error, 1e-300) / latent))

    def typical(samples: Iterable[Array]) -> float:
        return float(np.mean([relative(rms(sample)) for sample in samples]))

    noise, skill = max(float(e.noise.mean()), 0.0), relative(z.std())
    expected = variances + noise
    least_nugget = 0.0 if e.recipe is None or e.recipe.nugget is None else e.recipe.nugget.low
    known = 0.0 if floor is None else (floor.rmse * latent / level) ** 2
    fixed = max(e.given_noise.mean() + float(least_nugget) - known, 0.0)
    half_residuals = np.concatenate([half.residuals for half in halves])
    unrefitted = np.concatenate([half.unrefitted_residuals for half in halves])
    signals = Signals(
        skill=skill,
        skill_to_1=min(skill, 1.0),
        skill_to_3=min(skill, 3.0),
        skill_from_6=max(skill, 6.0),
        log_runs=np.log(n_effective),
        inverse_root_runs=n_effective**-0.5,
        log_inputs=np.log(np.count_nonzero(problem.region.varies)),
        log_active_inputs=np.log(active_inputs(problem, Q)),
        kurtosis=np.log(np.mean((z - z.mean()) ** 4) / z.var() ** 2),
        sigma_inflation=0.5 * np.log(problem.prior_variance / z.var()),
        roughness=_roughness(problem),
        cv_absolute_error=relative(np.abs(residuals).mean()),
        cv_expected_error=relative(np.sqrt(cv.variance.mean())),
        cv_standardised=np.log(rms(cv.standardised) + _ROUNDING),
        cv_standardised_absolute=np.log(np.abs(cv.standardised).mean() + _ROUNDING),
        posterior_error=relative(np.sqrt(expected[0])),
        rescaled_posterior_error=relative(np.sqrt(predictor.rescaled_variance(cv, Q))),
        expected_fall_2=0.5 * np.log(expected[1] / expected[0]),
        expected_fall_4=0.5 * np.log(expected[2] / expected[0]),
        latent_fall_2=0.5 * np.log(variances[1] / variances[0]),
        latent_fall_4=0.5 * np.log(variances[2] / variances[0]),
        noise_share=noise / expected[0],
        fixed_noise_share=min(fixed / expected[0], 1.0),
        known_noise_share=min(known / expected[0], 1.0),
        half_refit_error=relative(rms(half_residuals)),
        half_refit_typical_error=typical(half.residuals for half in halves),
        half_refit_absolute_error=relative(np.abs(half_residuals).mean()),
        half_unrefitted_error=relative(rms(unrefitted)),
        half_refit_expected_error=typical(half.expected for half in halves),
        half_refit_cv_error=typical(half.cv_residuals for half in halves),
        half_refit_regrown_error=typical(half.regrown for half in halves),
    )
    misfit = max(noise - known, 0.0) if floor else 0.0
    reducible = variances * (1 + misfit / variances[0]) * max(rms(cv.standardised), 1.0) ** 2
    return Evidence(
        problem=problem,
        is_deterministic=bool(deterministic) and floor is None,
        n_effective=n_effective,
        groups=groups,
        level=float(level),
        signals=signals,
        kernel_errors=np.sqrt(reducible) * level / latent,
        floor=floor,
        nugget=float(np.sqrt(max(noise - e.given_noise.mean(), 0.0)) * level / latent),
        cross_validation=measured,
        half_error=rms(np.concatenate([half.user_residuals for half in halves])),
        is_refitted=not all(half.is_frozen for half in halves),
        findings=(*assessment.grouping, *overstated),
    )
