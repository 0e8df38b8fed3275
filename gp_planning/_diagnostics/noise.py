"""Tells noise that is known, and so a floor on the error, from a nugget that is only misfit."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.noise import NoiseDistribution
from gp_planning._gp.problem import Problem
from gp_planning._gp.replicates import DistinctPoints, replicates_agree
from gp_planning.emulator import Emulator

# One stated variance below this, in the model's units and relative to the output's, is a jitter.
_JITTER = 1.05e-4
# Noise that the user gave as measured is believed down to this far lower level.
_MEASURED_JITTER = 2e-6
# Noise is fitted, and not merely stated, where it is over this many times what was stated.
_FITTED_OVER_STATED = 2
# Stated noise is too large if the log of the error lies below it by this margin and this many
# standard errors, since no model predicts better than the noise allows.
_OVERSTATED_MARGIN, _OVERSTATED_ERRORS = 0.1, 2.5
STATED = "the noise variance that the model was given"
_REPLICATES, _FITTED = "the replicated runs", "the fitted noise, which may hold some misfit too"


@dataclass(frozen=True)
class NoiseFloor:
    """The error that no number of runs removes, in the user's units, and how that is known.

    `log_sd` is the standard error of its logarithm.
    """

    error: float
    source: str
    log_sd: float = 0.0


def is_stated(emulator: Emulator) -> bool:
    """Say whether the model was given noise that is more than a jitter."""
    jitter = _MEASURED_JITTER if emulator.noise_is_measured else _JITTER
    variance = min(emulator.output_scale**2, LatentScale(emulator).outputs.var())
    return bool(emulator.given_noise.mean() > jitter * variance)


def measured_noise(emulator: Emulator) -> Array | None:
    """Return the variance that the user gave for each run, in the output's units."""
    if not (emulator.noise_is_measured and is_stated(emulator)):
        return None
    scale = LatentScale(emulator)
    return scale.sd(scale.outputs, np.sqrt(np.maximum(emulator.given_noise, 0.0))) ** 2


def is_deterministic(emulator: Emulator, told: bool | None = None) -> bool | None:
    """Return what the caller was `told`, or the model was, or True if replicates agree, or None."""
    if told is None:
        told = predictor_of(emulator).told_deterministic
    if told is None and not is_stated(emulator) and replicates_agree(emulator.X, emulator.y):
        return True
    return told


def noise_log_sd(reference_model: Emulator, variances: Array) -> float:
    """Return the standard error of the log of a learned noise sd, sqrt((kurtosis - 1) / n) / 2.

    Skewed noise, and `variances` that differ over the region, raise the kurtosis.
    """
    if reference_model.given_noise.any():
        return 0.0
    unevenness = np.mean(variances**2) / variances.mean() ** 2
    gamma_kurtosis = 3 + 1.5 * NoiseDistribution.of(reference_model).skew ** 2
    return float(np.sqrt((gamma_kurtosis * unevenness - 1) / len(reference_model.y)) / 2)


def known_noise(
    problem: Problem,
    error: float,
    deterministic: bool | None = None,
    reference_model: Emulator | None = None,
) -> tuple[NoiseFloor | None, list[Finding]]:
    """Find the floor that replicates or stated variances show. `error` is the present RMSE.

    `reference_model` knows how the noise varies, and so gives the floor over the whole region.
    """
    emulator = problem.emulator
    scale, points = LatentScale(emulator), DistinctPoints.of(emulator.X)
    n, has_replicates = len(emulator.y), points.show_noise(emulator.y)
    if reference_model is not None:
        source = _REPLICATES if has_replicates else _FITTED
        if reference_model.given_noise.any():
            source = STATED
        if source != _FITTED or deterministic is False:
            variances = reference_model.noise_at(problem.region.points(ERROR_POINTS, as_rng(None)))
            log_sd = noise_log_sd(reference_model, variances)
            return NoiseFloor(float(np.sqrt(variances.mean())), source, log_sd), []
    if has_replicates:
        rmse = np.sqrt(points.squares(emulator.y).sum() / points.dof)
        return NoiseFloor(float(rmse), _REPLICATES, 1 / np.sqrt(2 * points.dof)), []
    if deterministic:
        return None, []
    is_fitted = (emulator.noise > _FITTED_OVER_STATED * emulator.given_noise).any()
    if deterministic is False and is_fitted:
        return NoiseFloor(scale.rmse(emulator.noise), _FITTED, 1 / np.sqrt(n)), []
    if not is_stated(emulator):
        return None, []
    rmse = scale.rmse(np.maximum(emulator.given_noise, 0.0))
    margin = _OVERSTATED_MARGIN + _OVERSTATED_ERRORS / np.sqrt(2 * len(points.X))
    if error < rmse * np.exp(-margin):
        return None, [kinds.NOISE_OVERSTATED(rmse, error=error)]
    if scale.name is not None and error < rmse:
        # Mapped back, noise lies in the few largest outputs, and their own errors may disagree.
        return NoiseFloor(error, STATED, float(np.log(rmse / error))), []
    return NoiseFloor(rmse, STATED), []
