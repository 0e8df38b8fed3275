"""Tells noise that is known, and so a floor on the error, from a nugget that is only misfit."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning.emulator import Emulator

# One stated variance below this, in the model's units and relative to the output's, is a jitter.
_JITTER = 1.05e-4
# Noise that the user gave as measured is believed down to this far lower level.
_MEASURED_JITTER = 2e-6
# With fewer degrees of freedom, replicates leave the noise uncertain by half or more.
_LEAST_REPLICATES = 3
# Replicates that differ by less than this share of the output's spread are copies.
_COPIES = 1e-9
# Noise is fitted, and not merely stated, where it is over this many times what was stated.
_FITTED_OVER_STATED = 2
# Stated noise is too large if the log of the error lies below it by this margin and this many
# standard errors, since no model predicts better than the noise allows.
_OVERSTATED_MARGIN, _OVERSTATED_ERRORS = 0.1, 2.5
_STATED = "the noise variance that the model was given"


@dataclass(frozen=True)
class NoiseFloor:
    """The RMSE that no number of runs removes, in the user's units, and how that is known.

    `spread` is the standard error of its logarithm.
    """

    rmse: float
    source: str
    spread: float = 0.0


def in_user_units(emulator: Emulator, variance: np.ndarray | float) -> float:
    """The root mean square effect on the user's outputs of noise on the latent scale."""
    if emulator.transform is None:
        return float(np.sqrt(np.mean(variance)))
    z, sd = emulator.to_latent(emulator.y), np.sqrt(variance)
    steps = (emulator.from_latent(z + sd) - emulator.from_latent(z - sd)) / 2
    return float(np.sqrt(np.nanmean(steps**2)))


def user_errors(posterior: Posterior, points: Array) -> tuple[Array, Array]:
    """The errors that a model expects of new runs at points: latent, and in the user's units."""
    e, mean = posterior.emulator, posterior.mean(points)
    sd = np.sqrt(posterior.variance(points) + e.noise_at(points))
    if e.transform is None:
        return sd, sd
    with np.errstate(all="ignore"):
        return sd, np.abs(e.from_latent(mean + sd) - e.from_latent(mean - sd)) / 2


def known_noise(
    problem: Problem, error: float, deterministic: bool | None = None
) -> tuple[NoiseFloor | None, list[Finding]]:
    """The floor from replicates or stated variances. `error` is the model's present RMSE."""
    e = problem.emulator
    site = np.unique(e.X, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(site)
    freedom = len(site) - len(counts)
    if freedom >= _LEAST_REPLICATES:
        rmse = np.sqrt(np.sum((e.y - (np.bincount(site, e.y) / counts)[site]) ** 2) / freedom)
        # Identical rows may be copies and not replicates, so stated variances still count.
        if rmse > _COPIES * e.y.std():
            return NoiseFloor(float(rmse), "the replicated runs", 1 / np.sqrt(2 * freedom)), []
    if deterministic:
        return None, []
    if deterministic is False and (e.noise > _FITTED_OVER_STATED * e.given_noise).any():
        source = "the fitted noise, which may hold some misfit too"
        return NoiseFloor(in_user_units(e, e.noise), source, 1 / np.sqrt(len(site))), []
    stated = float(e.given_noise.mean())
    jitter = _MEASURED_JITTER if e.noise_is_measured else _JITTER
    if stated <= jitter * min(e.output_scale**2, e.to_latent(e.y).var()):
        return None, []
    rmse = in_user_units(e, np.maximum(e.given_noise, 0.0))
    if error < rmse * np.exp(-_OVERSTATED_MARGIN - _OVERSTATED_ERRORS / np.sqrt(2 * len(counts))):
        return None, [kinds.NOISE_OVERSTATED(rmse, error=error)]
    if e.transform is not None and error < rmse:
        # Mapped back, noise lies in the few largest outputs, and their own errors may disagree.
        return NoiseFloor(error, _STATED, float(np.log(rmse / error))), []
    return NoiseFloor(rmse, _STATED), []
