"""Trains a copy of a GPyTorch model: to convergence, or on other runs.

The optimiser is L-BFGS-B on the model's own objective, with its priors and constraints.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch.distributions import MultitaskMultivariateNormal
from gpytorch.means import Mean
from gpytorch.mlls import VariationalELBO
from gpytorch.models import ApproximateGP, ExactGP
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.errors import NanError, NotPSDError
from scipy import optimize
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from gp_planning.adapter import Array, PlanningError, Runs, read_runs, stopped_short
from gp_planning_gpytorch import _botorch
from gp_planning_gpytorch._autoemulate import with_inner_model
from gp_planning_gpytorch._isolation import (
    OwnDraws,
    as_array,
    as_tensor,
    count_weights,
    exactly,
    is_a,
    is_from,
    private_copy,
    required,
)
from gp_planning_gpytorch._outputs import variational_outputs

# Where the covariance fails, a loss this far above the first turns the line search back, as
# infinity would not.
_FAILED_LOSS = 1e3
# A fit stops at this relative gain in the loss, which no prediction shows.
_TOLERANCE = 1e-6
# Jitter grows tenfold this many times, as BoTorch has it. Its import changes the default.
_JITTER_TRIES = 6
# The constraint on the noise is in the output's units, so for a large output it is no floor. Under
# this share of the output's variance, the covariance is singular in float64.
_LEAST_NOISE = 1e-9
# The logarithm of a parameter is kept above this, so that it does not underflow.
_LEAST_LOG = -50.0

# An exact model has few parameters, and converges well within this many iterations.
_ITERATIONS = 200
# A variational one has hundreds. A short descent tells whether a long one is needed.
_PROBING_ITERATIONS, _VARIATIONAL_ITERATIONS = 30, 500
# A fresh start has this share of the output's variance as noise, from which it can go either way.
_FRESH_NOISE = 1e-2
# A refit to some of the model's own runs starts near its optimum.
_REFIT_ITERATIONS = 25


def _log_marginal_likelihood(model: Any) -> torch.Tensor:
    """Compute log p(y | θ) + log p(θ) of an ExactGP, by Cholesky whatever the global settings."""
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
    return total.sum() - residuals.numel() * np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class _Coordinates:
    """Coordinates u of the raw parameters, in which a step of 1 suits an output in any units.

    A positive parameter moves by its logarithm: raw = softplus⁻¹(exp u) where `is_softplus`, and
    raw = exp u where `is_log`. Otherwise raw = `unit` u. All fields have one entry per parameter.
    """

    is_softplus: Array
    is_log: Array
    unit: Array

    def of(self, raw: Array) -> Array:
        with np.errstate(all="ignore"):
            logs = np.log(np.where(self.is_softplus, np.logaddexp(0, raw), raw)).clip(_LEAST_LOG)
        return np.where(self.is_softplus | self.is_log, logs, raw / self.unit)

    def raw(self, u: Array) -> tuple[Array, Array]:
        """Return the raw parameters, and their derivatives in u."""
        with np.errstate(all="ignore"):
            value, kinds = np.exp(u), [self.is_softplus, self.is_log]
            sigmoid = -np.expm1(-value)
            raw = np.select(kinds, [value + np.log(sigmoid), value], self.unit * u)
            return raw, np.select(kinds, [value / sigmoid, value], self.unit)


def _raw_bounds(constraint: Any, tensor: torch.Tensor) -> Array:
    """Return (2, size) bounds on a raw tensor. Only a constraint that is not enforced has any."""
    bounds = np.tile([[-np.inf], [np.inf]], tensor.numel())
    for row, side in enumerate(() if constraint is None else ("lower_bound", "upper_bound")):
        end = getattr(constraint, side)
        raw = as_array(constraint.inverse_transform(end).expand(tensor.shape)).ravel()
        bounds[row] = np.where(np.isfinite(raw), raw, bounds[row])
    return bounds


def _search_space(model: Any, sd: float) -> tuple[list[torch.Tensor], _Coordinates, Array]:
    """Return the free tensors, their coordinates, and the (2, p) bounds of those."""
    of_means = {id(p) for m in model.modules() if isinstance(m, Mean) for p in m.parameters()}
    free, columns, bounds = [], [], []
    for name, tensor, constraint in model.named_parameters_and_constraints():
        if not tensor.requires_grad:
            continue
        raw_bounds = _raw_bounds(constraint, tensor)
        is_softplus = isinstance(getattr(constraint, "_transform", None), torch.nn.Softplus)
        if is_softplus and name.endswith("raw_noise"):
            least_noise = as_tensor(np.array(_LEAST_NOISE * sd**2))
            least = as_array(constraint.inverse_transform(least_noise))
            raw_bounds[0] = np.fmax(raw_bounds[0], np.minimum(least, as_array(tensor).ravel()))
        is_log = constraint is not None and not constraint.enforced and (raw_bounds[0] > 0).all()
        traits = [is_softplus, is_log, sd if id(tensor) in of_means else 1.0]
        free.append(tensor)
        columns.append(np.tile(np.array(traits, dtype=float)[:, None], tensor.numel()))
        bounds.append(raw_bounds)
    softplus, log, unit = np.hstack([np.empty((3, 0)), *columns])
    coordinates = _Coordinates(softplus > 0, log > 0, unit)
    return free, coordinates, coordinates.of(np.hstack([np.empty((2, 0)), *bounds]))


def _maximise(
    objective: Callable[[], torch.Tensor], model: Any, targets: torch.Tensor, max_iter: int
) -> tuple[float, float]:
    """Move the model's free parameters up a log density of the `targets`, from where they are.

    Returns the objective before and after. The model must be in training mode.
    """
    free, coordinates, bounds = _search_space(model, float(as_array(targets).std()) or 1.0)
    with exactly(solving=model, gradients=True), OwnDraws() as draws:
        before = objective().item()
    if not free:
        return before, before
    count = targets.numel()
    failed = (abs(before) / count + 1) * _FAILED_LOSS, np.zeros(bounds.shape[1])

    def loss(u: Array) -> tuple[float, Array]:
        raw, jacobian = coordinates.raw(u)
        if not np.isfinite(raw).all():
            return failed
        vector_to_parameters(as_tensor(raw), free)
        try:
            value = -objective() / count
        except (NanError, NotPSDError):
            return failed
        parts = torch.autograd.grad(value, free, allow_unused=True, materialize_grads=True)
        gradient = jacobian * as_array(torch.cat([part.reshape(-1) for part in parts]))
        return (value.item(), gradient) if np.isfinite(gradient).all() else failed

    with exactly(solving=model, gradients=True, drawing=draws.was_needed):
        result = optimize.minimize(
            loss,
            coordinates.of(as_array(parameters_to_vector(free))),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*bounds),
            options={"maxiter": max_iter, "ftol": _TOLERANCE},
        )
        vector_to_parameters(as_tensor(coordinates.raw(result.x)[0]), free)
        return before, objective().item()


class ExactCopy(ExactGP):
    """The exact Gaussian process with the prior and the likelihood of a variational one."""

    def __init__(self, prior: Any, x: torch.Tensor, y: torch.Tensor, likelihood: Any) -> None:
        super().__init__(x, y, likelihood)
        self.prior = prior

    def forward(self, x: torch.Tensor) -> Any:
        return self.prior.forward(x)


def _start_from_the_runs(model: Any) -> None:
    """Set the free means, variances and length scales to the runs' mean, variance and ranges."""
    x, y = model.train_inputs[0], model.train_targets
    if hasattr(model, "input_transform"):
        x = model.input_transform(x)
    x = x.reshape(-1, x.shape[-1])
    spans = x.amax(dim=0) - x.amin(dim=0)
    starts = {"constant": y.mean(), "outputscale": y.var(), "noise": _FRESH_NOISE * y.var()}
    for module in model.modules():
        lengths = None
        if isinstance(module, gk.Kernel) and module.has_lengthscale:
            seen = spans if module.active_dims is None else spans[module.active_dims]
            lengths = seen if module.ard_num_dims == len(seen) else seen.median()
        for raw, tensor in module.named_parameters(recurse=False):
            name = raw.removeprefix("raw_")
            value = lengths if name == "lengthscale" else starts.get(name)
            if value is None or not tensor.requires_grad:
                continue
            if (constraint := module.constraint_for_parameter_name(raw)) is not None:
                is_allowed = (value > constraint.lower_bound) & (value < constraint.upper_bound)
                value = torch.where(is_allowed, constraint.inverse_transform(value), tensor)
            tensor.data = value.detach().expand(tensor.shape).clone()


def train(model: Any, max_iter: int = _ITERATIONS) -> tuple[float, float]:
    """Maximise an exact model's marginal likelihood. Returns its logarithm before and after."""
    objective = partial(_log_marginal_likelihood, model)
    return _maximise(objective, model, model.train_targets, max_iter)


def _restart(model: Any, reached: float) -> None:
    """Train again from the scales of the runs, and keep that fit if it is above `reached`.

    A descent from starting values that suit other units often ends in a poor local optimum.
    """
    kept = [(tensor, tensor.detach().clone()) for tensor in model.parameters()]
    with suppress(PlanningError):
        with exactly():
            _start_from_the_runs(model)
        if train(model)[1] > reached:
            return
    for tensor, value in kept:
        tensor.data = value


def _in_training_mode(model: Any) -> Any:
    """Make a private copy that is ready for its raw inputs."""
    model = private_copy(model)
    _botorch.restore_raw_inputs(model)
    return model.train()


def _is_optimised(model: Any) -> bool:
    """Tell whether a plain optimiser fits the model: it is neither sampled nor robust."""
    is_robust = is_a(model.likelihood, "SparseOutlierGaussianLikelihood")
    return not (is_robust or _botorch.is_sampled(model))


def _finished_exact(model: Any) -> Any | None:
    """Return a converged copy of an exact model that stopped short, or else None."""
    if not _is_optimised(model):
        return None
    with exactly(gradients=True):
        model = _in_training_mode(model)
        before, after = train(model)
        if not stopped_short(after - before):
            return None
        _restart(model, after)
        return model.eval()


def _finished_variational(model: Any, runs: Runs | None, likelihood: Any) -> Any | None:
    """Return a converged copy of a variational model that stopped short, or else None.

    One of a single output becomes exact, which is the limit of ever more inducing points.
    """
    likelihood = model.likelihood if likelihood is None else likelihood
    both = private_copy(torch.nn.ModuleList([model, likelihood]))
    model, likelihood = both
    gp = model if isinstance(model, ApproximateGP) else model.model
    outputs = variational_outputs(gp, getattr(model, "input_transform", None), runs)
    x = as_tensor(outputs[0].X)
    if outputs[0].z is not None:
        y = as_tensor(np.array([output.z for output in outputs]).T)
    elif runs is not None and not hasattr(model, "outcome_transform"):
        y = as_tensor(runs.Y)
    else:
        return None
    y = y.squeeze(-1)
    with exactly(gradients=True):
        both.train()
        bound = VariationalELBO(likelihood, gp, num_data=len(x))

        def elbo() -> torch.Tensor:
            return len(x) * bound(model(x), y).sum()

        before, after = _maximise(elbo, bound, y, _PROBING_ITERATIONS)
        if not stopped_short(after - before):
            return None
        if gp is not model or y.ndim > 1:
            _maximise(elbo, bound, y, _VARIATIONAL_ITERATIONS)
            model.likelihood = likelihood
            return model.eval()
        del model.variational_strategy
        exact = ExactCopy(model, x, y, likelihood).train()
        _restart(exact, train(exact)[1])
        return exact.eval()


def _with_members(model: Any, members: list[Any | None]) -> Any:
    """Copy a list of models with other members. None keeps the one in its place."""
    whole = private_copy(model)
    for i, member in enumerate(members):
        if member is not None:
            whole.models[i], whole.likelihood.likelihoods[i] = member, member.likelihood
    return whole.eval()


def finish_training(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None
) -> Any | None:
    """Return a converged float64 copy of a model that stopped short, or else None.

    A model with a neural network is stopped early on purpose, lest it memorise the runs.
    """
    if is_from(model, "autoemulate"):
        return with_inner_model(model, _finished_exact)
    if count_weights(model):
        return None
    if is_a(model, "AbstractModelList"):
        finished = [finish_training(member) for member in model.models]
        return _with_members(model, finished) if any(finished) else None
    if isinstance(model, ExactGP):
        return _finished_exact(model)
    if isinstance(model, ApproximateGP) or is_a(model, "ApproximateGPyTorchModel"):
        return _finished_variational(model, None if X is None else read_runs(X, y), likelihood)
    return None


def can_refit(model: Any) -> bool:
    """Tell whether the model is exact, and can be optimised on other rows of one input tensor."""
    if not isinstance(model, ExactGP) or len(model.train_inputs or ()) > 1:
        return False
    return _is_optimised(model) and not is_a(model, "MultiTaskGP")


def _select_fixed_noise(likelihood: Any, rows: Array) -> None:
    """Keep the fixed noise of some rows. Those past the end are new runs, and get the mean."""
    if isinstance(likelihood, gl.FixedNoiseGaussianLikelihood):
        noise = likelihood.noise_covar.noise
        noise = torch.cat([noise, noise.mean(dim=-1, keepdim=True)], dim=-1)
        likelihood.noise_covar.noise = noise[..., np.minimum(rows, noise.shape[-1] - 1)]


def _has_task_columns(model: Any) -> bool:
    return isinstance(model.likelihood, gl.MultitaskGaussianLikelihood)


def fit_rows(model: Any, rows: Array) -> Any:
    """Fit a copy to some of the model's own runs."""
    with exactly(gradients=True):
        model = _in_training_mode(model)
        targets = model.train_targets
        targets = targets[..., rows, :] if _has_task_columns(model) else targets[..., rows]
        model.set_train_data(model.train_inputs[0][..., rows, :], targets, strict=False)
        _select_fixed_noise(model.likelihood, rows)
        train(model, _REFIT_ITERATIONS)
        return model.eval()


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """Fit a float64 copy of an exact model to (n, d) inputs and (n, m) outputs."""
    if hasattr(model, "models"):
        ends = np.cumsum([getattr(member, "num_outputs", 1) for member in model.models])
        pairs = zip(model.models, np.split(Y, ends[:-1], axis=1), strict=True)
        return _with_members(model, [fit_copy(member, X, part) for member, part in pairs])
    if not can_refit(model) or is_from(model, "autoemulate"):
        raise PlanningError(
            f"A {type(model).__name__} cannot be refitted automatically. Pass an ExactGP of one "
            "input tensor, or train it yourself between calls to next_points."
        )
    with exactly(gradients=True):
        model = _in_training_mode(model)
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
        _restart(model, train(model)[1])
        return model.eval()
