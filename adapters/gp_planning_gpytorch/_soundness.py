"""Refuses a model that its `forward` does not describe."""

import numpy as np

from gp_planning.adapter import Array, Emulator, PlanningError, exact_posterior
from gp_planning_gpytorch._process import Process


def check_pointwise(process: Process, X: Array) -> None:
    few, more = X[:3], X[:12]
    whole = process(more, more)
    gap = np.abs(process(few, few) - whole[:3, :3]).max()
    if gap > 1e-5 * np.abs(whole).max():
        raise PlanningError(
            "The covariance of two points depends on which other points forward is given, as "
            "when it normalises by its own batch. Scale with fixed constants, and refit."
        )


def check_posterior(emulator: Emulator, process: Process) -> None:
    few = emulator.X[:8]
    P = np.vstack([few[:2], 0.6 * few + 0.4 * few[::-1]])
    our_mean, our_variance = exact_posterior(emulator, P)
    mean, variance = process.posterior(P)
    spread = np.ptp(emulator.to_latent(emulator.y)) + np.ptp(mean)
    if np.abs(our_mean - mean).max() > 2e-3 * spread + 1e-9 * np.abs(mean).max() or (
        np.abs(our_variance - variance).max() > 2e-3 * process.diag(P).max()
    ):
        raise PlanningError(
            "The model's predictions are not those of the Gaussian process that its forward "
            "describes, so a plan would describe another model. Move any transform out of "
            "__call__ and into forward, and apply it to training and test points alike."
        )
