"""The noise that a GPyTorch likelihood adds to each run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gpytorch import likelihoods as gl
from gpytorch.likelihoods.noise_models import HomoskedasticNoise

from gp_planning.adapter import Array, PlanningError
from gp_planning_gpytorch._isolation import as_array, is_a


@dataclass(frozen=True, eq=False)
class Noise:
    """In the model's units: a variance per run that the user gave, and one that was fitted."""

    given: Array
    fitted: float
    is_measured: bool = False


def of_output(values: torch.Tensor, index: int) -> Array:
    """One output's row of a tensor that may or may not be batched."""
    rows = as_array(values).reshape(-1, values.shape[-1] if values.ndim else 1)
    return rows[index if len(rows) > 1 else 0]


def read_noise(likelihood: Any, index: int, n: int, all_frozen: bool) -> Noise:
    """The noise of output `index`, which has n runs.

    A frozen noise was stated by the user, unless the whole model was frozen after training.
    """
    name = type(likelihood).__name__
    if is_a(likelihood, "DirichletClassificationLikelihood", "BernoulliLikelihood") or is_a(
        likelihood, "SoftmaxLikelihood"
    ):
        raise PlanningError(
            f"With a {name} the model is a classifier, and planning needs a continuous output. "
            "Fit a regression model to the quantity behind the classes."
        )
    if isinstance(likelihood, gl.FixedNoiseGaussianLikelihood):
        given = of_output(likelihood.noise_covar.noise, index)
        if len(given) != n:
            raise PlanningError(
                f"The fixed noise has {len(given)} values for {n} runs, so GPyTorch ignores it. "
                "Set likelihood.noise to one variance per run, and refit."
            )
        second = likelihood.second_noise_covar
        return Noise(given, 0.0 if second is None else of_output(second.noise, index)[0], True)
    if isinstance(likelihood, gl.MultitaskGaussianLikelihood):
        level = likelihood.noise.item() if likelihood.has_global_noise else 0.0
        if likelihood.has_task_noise and likelihood.rank:
            level += likelihood.task_noise_covar[index, index].item()
        elif likelihood.has_task_noise:
            level += likelihood.task_noises[index].item()
        return Noise(np.zeros(n), level)
    if is_a(likelihood, "HadamardGaussianLikelihood"):
        return Noise(np.zeros(n), likelihood.noise.reshape(-1)[index].item())
    covar = getattr(likelihood, "noise_covar", None)
    if is_a(likelihood, "_GaussianLikelihoodBase") and isinstance(covar, HomoskedasticNoise):
        level = float(of_output(covar.noise, index)[0])
        if covar.raw_noise.requires_grad or all_frozen:
            return Noise(np.zeros(n), level)
        return Noise(np.full(n, level), 0.0)
    raise PlanningError(
        f"The noise of a {name} is not a Gaussian variance per run. Refit with a "
        "GaussianLikelihood, FixedNoiseGaussianLikelihood or MultitaskGaussianLikelihood."
    )
