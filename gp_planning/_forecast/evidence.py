"""What a pilot says about its own learning curve, from cross-validation, its kernel and refits."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.noise import NoiseFloor, known_noise
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.fitting import keeps_hyperparameters
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import extended, per_run, with_rows, with_runs
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.predictor import OutputPredictor, Predictions
from gp_planning._gp.problem import Problem, step_variances
from gp_planning._gp.process import ProcessPredictor
from gp_planning._gp.training import refit
from gp_planning._theory.rauv import imspe_of_prefixes
from gp_planning.emulator import Emulator

# The signals are for 1, 2, 4 and 8 times the pilot.
DOUBLINGS = np.arange(4.0)
# Up to this many runs a split is cheap and its score is noisy, so there are more splits.
_SMALL_PILOT = 40
_SPLITS_IF_SMALL = 4
_SPLITS = 2
# Each half refit averages its variance over this many points, since several are pooled.
_HALF_INTEGRATION_POINTS = 128
# The kernel's curve is computed up to this many runs, which takes under a second, and continued.
_LARGEST_FOLLOW_UP = 1200
# An error below this share of the output's sd is rounding, and is raised to it.
ROUNDING = 1e-12
# An unrecognised kernel counts as midway between the Matérn 5/2 and the squared exponential.
_UNKNOWN_ROUGHNESS = 0.2


@dataclass(frozen=True)
class Signals:
    """Each "error" is the logarithm of its ratio to the cross-validation RMSE, on the latent scale.

    A "half refit" is the model refitted to a random half of the runs. A "fall" is the logarithm
    of the ratio of an error after space-filling runs to the same error now.

    Attributes
    ----------
    skill : the logarithm of the output's standard deviation over the cross-validation RMSE.
    skill_to_1 : `skill`, capped at 1, which tells apart the pilots that have learned little.
    skill_to_3 : `skill`, capped at 3, which tells apart the pilots of ordinary accuracy.
    skill_from_6 : `skill`, raised to 6, which tells apart the pilots that are near rounding error.
    log_runs : the logarithm of the pilot's effective size.
    inverse_root_runs : one over the root of that size, as its sampling errors go.
    log_inputs : the logarithm of the number of inputs that vary.
    log_active_inputs : the logarithm of how many inputs share the kernel's variation.
    kurtosis : the logarithm of the outputs' kurtosis.
    sigma_inflation : the logarithm of the kernel's sigma over the output's standard deviation.
    roughness : 1/nu of a Matérn kernel, 0 for a smoother family, and 0.2 for an unknown one.
    cv_absolute_error : the mean absolute cross-validation residual.
    cv_expected_error : the cross-validation RMSE that the model expects.
    cv_standardised : the logarithm of the standardised residuals' root mean square.
    cv_standardised_absolute : the logarithm of their mean absolute value.
    posterior_error : the RMSE that the model expects over the region.
    rescaled_posterior_error : the same, scaled at each point by the nearby runs' residuals.
    expected_fall_2 : the fall that the model expects at twice the size, noise included.
    expected_fall_4 : the same at four times the size.
    latent_fall_2 : the fall that the model expects at twice the size, without noise.
    latent_fall_4 : the same at four times the size.
    noise_share : the noise's share of the expected squared error.
    fixed_noise_share : the share of noise that no refit can lower, and that is not known as real.
    known_noise_share : the share of noise that is known to be real.
    half_refit_error : the half refits' RMSE on the other halves, pooled.
    half_refit_typical_error : the same RMSE as a geometric mean over the refits.
    half_refit_absolute_error : their mean absolute residual on the other halves.
    half_unrefitted_error : that RMSE with the hyperparameters of the whole pilot.
    half_refit_expected_error : the RMSE that a half refit expects on the other half.
    half_refit_cv_error : a half refit's leave-one-out RMSE on its own half.
    half_refit_regrown_error : the RMSE that its hyperparameters expect given all of the runs.
    """

    skill: float
    skill_to_1: float
    skill_to_3: float
    skill_from_6: float
    log_runs: float
    inverse_root_runs: float
    log_inputs: float
    log_active_inputs: float
    kurtosis: float
    sigma_inflation: float
    roughness: float
    cv_absolute_error: float
    cv_expected_error: float
    cv_standardised: float
    cv_standardised_absolute: float
    posterior_error: float
    rescaled_posterior_error: float
    expected_fall_2: float
    expected_fall_4: float
    latent_fall_2: float
    latent_fall_4: float
    noise_share: float
    fixed_noise_share: float
    known_noise_share: float
    half_refit_error: float
    half_refit_typical_error: float
    half_refit_absolute_error: float
    half_unrefitted_error: float
    half_refit_expected_error: float
    half_refit_cv_error: float
    half_refit_regrown_error: float


@dataclass(frozen=True, eq=False)
class _HalfRefit:
    """Residuals and standard deviations, on the latent scale but for `user_residuals`.

    Attributes
    ----------
    residuals, user_residuals, expected
        The refit's on the other half, and the standard deviations that it expects there.
    unrefitted_residuals
        On the other half, with the hyperparameters of the whole pilot.
    cv_residuals
        The refit's leave-one-out residuals on its own half.
    regrown
        The standard deviations that its hyperparameters expect in the region, given all runs.
    is_frozen
        The refit left the hyperparameters as they were.
    """

    residuals: Array
    user_residuals: Array
    expected: Array
    unrefitted_residuals: Array
    cv_residuals: Array
    regrown: Array
    is_frozen: bool


def _refit_half(shared: tuple[Emulator, Array], rows: Array) -> _HalfRefit | None:
    """Refit the model to `rows`, and score it on the rest. Return None if that fails."""
    emulator, Q = shared
    rest = np.setdiff1d(np.arange(len(emulator.y)), rows)
    try:
        fitted = refit(emulator, rows)
        predictor = predictor_of(fitted)
        half, predicted = predictor.lead, predictor.predict(emulator.X[rest])
        whole = Posterior(with_runs(fitted, emulator.X, emulator.y, emulator.given_noise))
        noise = np.delete(fitted.noise, fitted.outliers).mean()
        unrefitted = predictor_of(with_rows(emulator, rows))
        result = _HalfRefit(
            # A refit may have learned another output transform.
            residuals=LatentScale(emulator).errors(emulator.y[rest], predicted),
            user_residuals=emulator.y[rest] - predicted,
            expected=np.sqrt(half.latent_variance(emulator.X[rest]) + noise + TINY),
            unrefitted_residuals=unrefitted.latent_errors(emulator.X[rest], emulator.y[rest]),
            cv_residuals=half.cross_validate().latent_errors,
            regrown=np.sqrt(whole.variance(Q) + noise),
            is_frozen=keeps_hyperparameters(emulator, fitted),
        )
    except (PlanningError, np.linalg.LinAlgError):
        return None
    return result if all(np.isfinite(values).all() for values in astuple(result)) else None


def _refit_halves(
    emulator: Emulator, groups: Array, Q: Array, rng: np.random.Generator, **parallel: Any
) -> list[_HalfRefit]:
    """Refit to both sides of a few random splits of the groups, and drop the refits that fail."""
    n_splits = _SPLITS_IF_SMALL if len(groups) <= _SMALL_PILOT else _SPLITS
    sides = [(rng.permutation(groups.max() + 1) % 2)[groups] for _ in range(n_splits)]
    halves = [np.flatnonzero(side == value) for side in sides for value in (0, 1)]
    results = run_tasks(_refit_half, (emulator, Q), halves, label="Refits", **parallel)
    return [half for half in results if half is not None]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a pilot of a user's model shows. Errors are in the user's units.

    Attributes
    ----------
    is_deterministic
        The user said so, and no replicate contradicts it.
    n_effective
        The size of the space-filling design that the pilot is worth.
    groups
        A label for each run, shared by those that cross-validation leaves out together.
    cv_error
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
    cv_error: float
    signals: Signals
    kernel_errors: Array
    floor: NoiseFloor | None
    nugget: float
    cross_validation: Predictions
    half_error: float
    is_refitted: bool
    has_empty_parts: bool
    noise_findings: list[Finding]


def kernel_curve(problem: Problem, n_groups: int, Q: Array, rng: Any) -> tuple[float, Array]:
    """Return the effective n, and the mean posterior variance at Q at 1, 2, 4 and 8 times it.

    The effective n is the size of a space-filling design with the pilot's posterior variance.
    """
    emulator, region = problem.emulator, problem.region
    n = len(emulator.y)
    more = region.points(min(3 * n, max(_LARGEST_FOLLOW_UP // per_run(emulator) - n, n // 2)), rng)
    log_variances = np.log(imspe_of_prefixes(extended(emulator, more), Q)[n:])
    effective = float(n)
    if n_groups < n:
        fresh = imspe_of_prefixes(with_runs(emulator, more[:n], np.zeros(len(more[:n]))), Q)
        effective = float(np.clip(np.sum(np.log(fresh) > log_variances[0]), n_groups, n))
    doublings = np.log2(1 + np.arange(len(log_variances)) / effective)
    last_fall = log_variances[-1] - np.interp(doublings[-1] - 1, doublings, log_variances)
    slope = last_fall / min(doublings[-1], 1)
    beyond = (DOUBLINGS - doublings[-1]).clip(0)
    return effective, np.exp(np.interp(DOUBLINGS, doublings, log_variances) + slope * beyond)


def active_inputs(problem: Problem, Q: Array) -> float:
    """Count the inputs that share the variation: (Σr)² / Σr², for each input's rate r.

    A rate is the span over the length scale, or else the prior sd of a step along that input.
    """
    if problem.emulator.form is not None:
        rates = problem.spans / problem.emulator.form.lengthscales
    else:
        U = problem.region.to_unit(Q)
        farthest = Q[np.abs(U - U[0]).argmax(axis=0)].diagonal()
        rates = np.sqrt(step_variances(problem.emulator.covariance, Q[:1], farthest))
    return float(rates.sum() ** 2 / (rates @ rates)) if rates.any() else 1.0


def _roughness(problem: Problem) -> float:
    form = problem.emulator.form
    if form is None:
        return _UNKNOWN_ROUGHNESS
    return 1 / form.shape.min() if "matern" in form.family else 0.0


def gather_evidence(
    assessment: Assessment,
    rng: np.random.Generator,
    deterministic: bool | None = None,
    reference_model: Emulator | None = None,
    **parallel: Any,
) -> Evidence | None:
    """Gather the evidence, or return None if there are too few distinct runs to cross-validate."""
    check = assessment.region_check
    problem, groups, n_groups = check.intended, assessment.groups, assessment.n_groups
    if n_groups < LEAST_DISTINCT_RUNS:
        return None
    emulator, whole, measured = problem.emulator, assessment.predictor, assessment.cross_validation
    assert isinstance(whole, OutputPredictor)
    # The signals are those of one kernel. Their scale is that of any ensemble that it leads.
    predictor: ProcessPredictor = whole.lead
    cv = measured if predictor is whole else predictor.cross_validate(groups)
    z, residuals = predictor.scale.outputs, cv.latent_errors
    latent = max(rms(residuals), ROUNDING * z.std())
    Q = problem.region.points(ERROR_POINTS, rng)
    gain = 1.0 if cv is measured else measured.rmse / max(cv.rmse, TINY)
    cv_error = max(gain * latent * predictor.units_per_latent(Q), ROUNDING * emulator.y.std())
    floor, overstated = known_noise(
        problem, min(cv_error, measured.rmse), deterministic, reference_model
    )

    n_effective, variances = kernel_curve(problem, n_groups, Q, rng)
    halves = _refit_halves(emulator, groups, Q[:_HALF_INTEGRATION_POINTS], rng, **parallel)
    if not halves:
        return None

    def relative(error: float) -> float:
        return float(np.log(max(error, TINY) / latent))

    def typical(samples: Iterable[Array]) -> float:
        return float(np.mean([relative(rms(sample)) for sample in samples]))

    noise, skill = max(float(emulator.noise.mean()), 0.0), relative(z.std())
    expected = variances + noise
    recipe = emulator.recipe
    least_nugget = 0.0 if recipe is None or recipe.nugget is None else recipe.nugget.low
    known = 0.0 if floor is None else (floor.error * latent / cv_error) ** 2
    fixed = max(emulator.given_noise.mean() + float(least_nugget) - known, 0.0)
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
        cv_standardised=np.log(rms(cv.standardised) + ROUNDING),
        cv_standardised_absolute=np.log(np.abs(cv.standardised).mean() + ROUNDING),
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
        cv_error=float(cv_error),
        signals=signals,
        kernel_errors=np.sqrt(reducible) * cv_error / latent,
        floor=floor,
        nugget=float(np.sqrt(max(noise - emulator.given_noise.mean(), 0.0)) * cv_error / latent),
        cross_validation=measured,
        half_error=rms(np.concatenate([half.user_residuals for half in halves])),
        is_refitted=not all(half.is_frozen for half in halves),
        has_empty_parts=check.has_empty_parts,
        noise_findings=overstated,
    )
