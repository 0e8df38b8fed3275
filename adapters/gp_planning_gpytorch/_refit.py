"""Fits a copy of an exact GPyTorch model to other runs, with its priors and constraints."""

from typing import Any

import numpy as np
import torch
from gpytorch import likelihoods as gl
from gpytorch.distributions import MultitaskMultivariateNormal
from gpytorch.models import ExactGP
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.errors import NanError, NotPSDError
from scipy import optimize
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from gp_planning.adapter import Array, PlanningError
from gp_planning_gpytorch import _botorch
from gp_planning_gpytorch._autoemulate import is_autoemulate
from gp_planning_gpytorch._isolation import (
    OwnDraws,
    as_array,
    as_tensor,
    exactly,
    is_a,
    private_copy,
    required,
)

# Where the covariance fails, a loss this large turns the line search back, as infinity would not.
_FAILED_LOSS = 1e10
# A fit stops at this relative gain in the loss, which no prediction shows.
_TOLERANCE = 1e-5
# Jitter grows tenfold this many times, as BoTorch has it. Its import changes the default.
_JITTER_TRIES = 6
# A refit to some of the model's own runs starts near its optimum, and a fit to new runs may not.
_REFIT_ITERATIONS, _FIT_ITERATIONS = 25, 100


def _raw_limits(constraint: Any, tensor: torch.Tensor) -> Array:
    """Some constraints rely on the optimiser to keep to them. Others give no finite limit here."""
    limits = np.tile([[-np.inf], [np.inf]], tensor.numel())
    for row, side in enumerate(() if constraint is None else ("lower_bound", "upper_bound")):
        end = getattr(constraint, side)
        raw = as_array(constraint.inverse_transform(end).expand(tensor.shape)).ravel()
        limits[row] = np.where(np.isfinite(raw), raw, limits[row])
    return limits


def _log_likelihood(model: Any) -> torch.Tensor:
    """What ExactMarginalLogLikelihood gives, by a Cholesky factor whatever the global settings."""
    normal = model.likelihood(model(*model.train_inputs), *model.train_inputs)
    residuals = model.train_targets - normal.mean
    if isinstance(normal, MultitaskMultivariateNormal):
        residuals = (residuals if required(normal, "_interleaved") else residuals.mT).flatten(-2)
    factor = psd_safe_cholesky(normal.lazy_covariance_matrix.to_dense(), max_tries=_JITTER_TRIES)
    whitened = torch.linalg.solve_triangular(factor, residuals[..., None], upper=False)[..., 0]
    total = -(whitened**2 / 2 + factor.diagonal(dim1=-1, dim2=-2).log()).sum(dim=-1)
    for term in model.added_loss_terms():
        total = total + term.loss(*model.train_inputs)
    for _, module, prior, closure, _ in model.named_priors():
        density = prior.log_prob(closure(module))
        total = total + density.reshape(*density.shape[: total.ndim], -1).sum(dim=-1)
    return total.sum() / residuals.shape[-1] - total.numel() * np.log(2 * np.pi) / 2


def _train(model: Any, max_iter: int) -> Any:
    free, limits = [], []
    for _, tensor, constraint in model.named_parameters_and_constraints():
        if tensor.requires_grad:
            free.append(tensor)
            limits.append(_raw_limits(constraint, tensor))

    def loss(x: Array) -> tuple[float, Array]:
        vector_to_parameters(as_tensor(x), free)
        try:
            value = -_log_likelihood(model)
        except (NanError, NotPSDError):
            return _FAILED_LOSS, np.zeros(len(x))
        gradients = torch.autograd.grad(value, free, allow_unused=True, materialize_grads=True)
        return value.item(), as_array(torch.cat([g.reshape(-1) for g in gradients]))

    if not free:
        return model.eval()
    with exactly(gradients=True), OwnDraws() as draws:
        loss(as_array(parameters_to_vector(free)))
    with exactly(gradients=True, drawing=draws.was_needed):
        found = optimize.minimize(
            loss,
            as_array(parameters_to_vector(free)),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*np.concatenate(limits, axis=1)),
            options={"maxiter": max_iter, "ftol": _TOLERANCE},
        )
        vector_to_parameters(as_tensor(found.x), free)
    return model.eval()


def can_refit(model: Any) -> bool:
    """Sampled hyperparameters and a search for outliers are beyond a plain optimiser."""
    if not isinstance(model, ExactGP) or len(model.train_inputs or ()) > 1:
        return False
    is_robust = is_a(model.likelihood, "SparseOutlierGaussianLikelihood")
    return not (is_robust or _botorch.is_sampled(model) or is_a(model, "MultiTaskGP"))


def _trainable(model: Any) -> Any:
    model = private_copy(model)
    if _botorch.is_botorch(model):
        _botorch.restore_raw_inputs(model)
    return model.train()


def _select_fixed_noise(likelihood: Any, rows: Array) -> None:
    """Rows past the end are new runs, which get the mean variance."""
    if isinstance(likelihood, gl.FixedNoiseGaussianLikelihood):
        noise = likelihood.noise_covar.noise
        noise = torch.cat([noise, noise.mean(dim=-1, keepdim=True)], dim=-1)
        likelihood.noise_covar.noise = noise[..., np.minimum(rows, noise.shape[-1] - 1)]


def _has_task_columns(model: Any) -> bool:
    return isinstance(model.likelihood, gl.MultitaskGaussianLikelihood)


def fit_rows(model: Any, rows: Array) -> Any:
    """A copy fitted to some of the model's own runs."""
    with exactly(gradients=True):
        model = _trainable(model)
        targets = model.train_targets
        targets = targets[..., rows, :] if _has_task_columns(model) else targets[..., rows]
        model.set_train_data(model.train_inputs[0][..., rows, :], targets, strict=False)
        _select_fixed_noise(model.likelihood, rows)
        return _train(model, max_iter=_REFIT_ITERATIONS)


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """A float64 copy of an exact model, fitted to (n, d) inputs and (n, m) outputs."""
    if hasattr(model, "models"):
        whole = private_copy(model)
        ends = np.cumsum([getattr(member, "num_outputs", 1) for member in model.models])
        for i, part in enumerate(np.split(Y, ends[:-1], axis=1)):
            whole.models[i] = fit_copy(model.models[i], X, part)
            whole.likelihood.likelihoods[i] = whole.models[i].likelihood
        return whole.eval()
    if not can_refit(model) or is_autoemulate(model):
        raise PlanningError(
            f"A {type(model).__name__} cannot be refitted automatically. Pass an ExactGP of one "
            "input tensor, or train it yourself between calls to next_points."
        )
    with exactly(gradients=True):
        model = _trainable(model)
        x, targets = as_tensor(X), as_tensor(Y)
        if _botorch.is_ensemble(model):
            targets = targets.expand(*model.batch_shape, *targets.shape)
        if hasattr(model, "outcome_transform"):
            # Fixed noise is stored in the transform's present units.
            relearn = not isinstance(model.likelihood, gl.FixedNoiseGaussianLikelihood)
            targets = model.outcome_transform.train(relearn)(targets)[0]
        if not _has_task_columns(model):
            targets = targets[..., 0] if Y.shape[1] == 1 else targets.T
        if model.train_inputs:
            x = x.expand(*model.train_inputs[0].shape[:-2], *x.shape)
        model.set_train_data(x, targets.contiguous(), strict=False)
        _select_fixed_noise(model.likelihood, np.arange(len(X)))
        return _train(model, max_iter=_FIT_ITERATIONS)
