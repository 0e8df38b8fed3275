"""Refuses a model that its `forward` does not describe, and notes where a plan may mislead."""

from typing import Any

import numpy as np
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch.models import ApproximateGP

from gp_planning import PlanningError, PlanningWarning
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning.emulator import Emulator
from gp_planning_gpytorch._isolation import is_a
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
    ours = Posterior(emulator)
    mean, variance = process.posterior(P)
    spread = np.ptp(emulator.to_latent(emulator.y)) + np.ptp(mean)
    if np.abs(ours.mean(P) - mean).max() > 2e-3 * spread + 1e-9 * np.abs(mean).max() or (
        np.abs(ours.variance(P) - variance).max() > 2e-3 * process.diag(P).max()
    ):
        raise PlanningError(
            "The model's predictions are not those of the Gaussian process that its forward "
            "describes, so a plan would describe another model. Move any transform out of "
            "__call__ and into forward, and apply it to training and test points alike."
        )


def find_doubts(process: Process, likelihood: Any, n: int) -> tuple[PlanningWarning, ...]:
    modules = list(process.gp.modules())
    findings = []
    sparse = any(isinstance(module, gk.InducingPointKernel) for module in modules)
    gridded = any(type(module) is gk.GridKernel for module in modules)
    if sparse or gridded or isinstance(process.gp, ApproximateGP):
        message = (
            "The model approximates its posterior with inducing points or a grid. More runs help "
            "only while those suffice, so increase them along with the runs."
        )
        findings.append(PlanningWarning("approximate_model", message))
    elif process.task_input is not None or isinstance(likelihood, gl.MultitaskGaussianLikelihood):
        message = (
            "The model's outputs can inform one another. Each is planned from its own runs "
            "alone, which may overstate the runs needed."
        )
        findings.append(PlanningWarning("linked_outputs", message))
    if any(is_a(module, "CategoricalKernel", "HammingIMQKernel") for module in modules):
        message = "The kernel has categorical inputs. Pass a sample of valid points as inputs=."
        findings.append(PlanningWarning("categorical_inputs", message))
    networks = [m for m in modules if type(m).__module__.startswith("torch.nn")]
    weights = sum(p.numel() for m in networks for p in m.parameters(recurse=False))
    if weights > n / 2:
        message = (
            f"The model's network has {weights:,} weights for {n} runs and may have memorised "
            "them, which flatters cross-validation. Pass holdout=(X, y)."
        )
        findings.append(PlanningWarning("flexible_model", message))
    return tuple(findings)
