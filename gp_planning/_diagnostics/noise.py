"""Tells noise that is known, and so a floor on the error, from a nugget that is only misfit."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.pooling import Sites
from gp_planning._gp.problem import Problem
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
_REPEATS, _FITTED = "the replicated runs", "the fitted noise, which may hold some misfit too"


@dataclass(frozen=True)
class NoiseFloor:
    """The RMSE that no number of runs removes, in the user's units, and how that is known.

    `spread` is the standard error of its logarithm.
    """

    rmse: float
    source: str
    spread: float = 0.0


def is_stated(emulator: Emulator) -> bool:
    """Whether the model was given noise that is more than a jitter."""
    e, jitter = emulator, _MEASURED_JITTER if emulator.noise_is_measured else _JITTER
    return bool(
        e.given_noise.mean() > jitter * min(e.output_scale**2, LatentScale(e).outputs.var())
    )


def noise_doubt(truth: Emulator, variances: Array) -> float:
    """The standard error of the log of the noise that a model has learned, over some points.

    Skewed noise, and noise that lies in a part of the region, are measured less well.
    """
    if truth.given_noise.any():
        return 0.0
    unevenness = np.mean(variances**2) / variances.mean() ** 2
    kurtosis = (3 + 1.5 * (truth.noise_skew or 0) ** 2) * unevenness  # That of a gamma distribution
    return float(np.sqrt((kurtosis - 1) / len(truth.y)) / 2)


def known_noise(
    problem: Problem,
    error: float,
    deterministic: bool | None = None,
    truth: Emulator | None = None,
) -> tuple[NoiseFloor | None, list[Finding]]:
    """The floor from replicates or stated variances. `error` is the model's present RMSE.

    `truth` is a model of how the noise varies, by which the floor is that of the whole region.
    """
    e, scale, sites = problem.emulator, LatentScale(problem.emulator), Sites.of(problem.emulator.X)
    n, has_repeats = len(e.y), sites.show_noise(e.y)
    if truth is not None:
        source = STATED if truth.given_noise.any() else _REPEATS if has_repeats else _FITTED
        if source != _FITTED or deterministic is False:
            own = truth.noise_at(problem.region.points(ERROR_POINTS, as_rng(None)))
            return NoiseFloor(float(np.sqrt(own.mean())), source, noise_doubt(truth, own)), []
    if has_repeats:
        rmse = np.sqrt(sites.squares(e.y).sum() / sites.freedom)
        return NoiseFloor(float(rmse), _REPEATS, 1 / np.sqrt(2 * sites.freedom)), []
    if deterministic:
        return None, []
    if deterministic is False and (e.noise > _FITTED_OVER_STATED * e.given_noise).any():
        return NoiseFloor(scale.rmse(e.noise), _FITTED, 1 / np.sqrt(n)), []
    if not is_stated(e):
        return None, []
    rmse = scale.rmse(np.maximum(e.given_noise, 0.0))
    if error < rmse * np.exp(-_OVERSTATED_MARGIN - _OVERSTATED_ERRORS / np.sqrt(2 * len(sites.X))):
        return None, [kinds.NOISE_OVERSTATED(rmse, error=error)]
    if scale.name is not None and error < rmse:
        # Mapped back, noise lies in the few largest outputs, and their own errors may disagree.
        return NoiseFloor(error, STATED, float(np.log(rmse / error))), []
    return NoiseFloor(rmse, STATED), []
