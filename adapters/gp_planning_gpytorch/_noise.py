"""The noise that a GPyTorch likelihood adds to each run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gpytorch import likelihoods as gl
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods.noise_models import FixedGaussianNoise, HomoskedasticNoise
from linear_operator.operators import DiagLinearOperator

from gp_planning.adapter import Array, PlanningError
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, is_a
from gp_planning_gpytorch._outputs import Output

_CLASSIFYING = ("DirichletClassificationLikelihood", "BernoulliLikelihood", "SoftmaxLikelihood")


@dataclass(frozen=True, eq=False)
class Noise:
    """In the model's units: a variance per run that the user gave, and what was fitted.

    `outliers` are the runs to which the model gave a large noise of their own.
    """

    given: Array
    fitted: Array | float
    is_measured: bool = False
    outliers: tuple[int, ...] = ()

    @property
    def of_a_new_run(self) -> float:
        return float(np.delete(self.given + self.fitted, self.outliers).mean())


def of_output(values: torch.Tensor, index: int) -> Array:
    """Take one output's row of a tensor that may or may not be batched."""
    rows = as_array(values).reshape(-1, values.shape[-1] if values.ndim else 1)
    return rows[index if len(rows) > 1 else 0]


def has_correlated_noise(likelihood: Any) -> bool:
    is_multitask = isinstance(likelihood, gl.MultitaskGaussianLikelihood)
    return bool(is_multitask and likelihood.has_task_noise and likelihood.rank)


def _given(covar: Any, output: Output) -> Array:
    """Return the (n,) fixed noise variances of one output's runs."""
    given = of_output(covar.noise, output.process.index)
    rows = np.ones(len(output.X), dtype=bool) if output.rows is None else output.rows
    if len(given) != len(rows):
        raise PlanningError(
            f"The fixed noise has {len(given)} values for {len(rows)} runs, so GPyTorch ignores "
            "it. Set likelihood.noise to one variance per run, and refit."
        )
    return given[rows]


def _constant(covar: Any, output: Output, all_frozen: bool) -> Noise:
    """Read a homoscedastic noise. A frozen one is the user's, unless the whole model is frozen."""
    variance, n = float(of_output(covar.noise, output.process.index)[0]), len(output.X)
    if covar.raw_noise.requires_grad or all_frozen:
        return Noise(np.zeros(n), variance)
    return Noise(np.full(n, variance), 0.0)


def _of_task(likelihood: Any, index: int) -> float:
    """Return one task's noise variance under a multitask likelihood."""
    shared = likelihood.noise.item() if likelihood.has_global_noise else 0.0
    if has_correlated_noise(likelihood):
        return float(shared + likelihood.task_noise_covar[index, index].item())
    of_task = likelihood.task_noises[index].item() if likelihood.has_task_noise else 0.0
    return float(shared + of_task)


def _by_task_numbers(likelihood: Any, output: Output) -> Array:
    """Return the (n,) noise that a likelihood with a variance for each task gives these runs.

    It has to be asked. BoTorch renumbers the tasks from 0 for the kernel, but not for the
    likelihood, which gives no noise to a number past its count of tasks.
    """
    with exactly():
        zeros = as_tensor(np.zeros(len(output.X)))
        exact = MultivariateNormal(zeros, DiagLinearOperator(zeros))
        noisy = likelihood(exact, [output.process.arguments(output.X)[-1]])
        return as_array(noisy.lazy_covariance_matrix.diagonal(dim1=-1, dim2=-2)).ravel()


def _with_outliers(likelihood: Any, output: Output, all_frozen: bool) -> Noise:
    """Read the noise of BoTorch's relevance pursuit, which gives a few runs a further variance."""
    covar, process = likelihood.noise_covar, output.process
    if isinstance(covar.base_noise, FixedGaussianNoise):
        base = Noise(_given(covar.base_noise, output), 0.0, True)
    else:
        base = _constant(covar.base_noise, output, all_frozen)
    with exactly():
        extra, usual = as_array(covar.rho).ravel(), base.given + base.fitted
    if covar.convex_parameterization:  # It is then a multiple of the run's whole variance.
        extra = extra * (process.diag(output.X) + usual)
    outliers = tuple(np.flatnonzero(extra > usual).tolist())
    return Noise(base.given, base.fitted + extra, base.is_measured, outliers)


def read_noise(likelihood: Any, output: Output, all_frozen: bool) -> Noise:
    """Read the noise of one output's runs, and refuse a likelihood that is not Gaussian."""
    name, index, none = type(likelihood).__name__, output.process.index, np.zeros(len(output.X))
    if is_a(likelihood, *_CLASSIFYING):
        raise PlanningError(
            f"With a {name} the model is a classifier, and planning needs a continuous output. "
            "Fit a regression model to the quantity behind the classes."
        )
    covar = getattr(likelihood, "noise_covar", None)
    if isinstance(likelihood, gl.FixedNoiseGaussianLikelihood):
        second = likelihood.second_noise_covar
        fitted = 0.0 if second is None else of_output(second.noise, index)[0]
        return Noise(_given(covar, output), fitted, True)
    if isinstance(likelihood, gl.MultitaskGaussianLikelihood):
        return Noise(none, _of_task(likelihood, index))
    if is_a(likelihood, "HadamardGaussianLikelihood"):
        return Noise(none, _by_task_numbers(likelihood, output))
    if is_a(likelihood, "SparseOutlierGaussianLikelihood"):
        return _with_outliers(likelihood, output, all_frozen)
    if is_a(likelihood, "_GaussianLikelihoodBase") and isinstance(covar, HomoskedasticNoise):
        return _constant(covar, output, all_frozen)
    raise PlanningError(
        f"The noise of a {name} is not a Gaussian variance per run. Refit with a "
        "GaussianLikelihood, FixedNoiseGaussianLikelihood or MultitaskGaussianLikelihood."
    )
