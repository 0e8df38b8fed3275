"""Finds the parametric form, the hyperparameters and the fitting recipe of a GPyTorch model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch import means, priors

from gp_planning.adapter import (
    Array,
    AxisMap,
    Form,
    Hyper,
    Parameter,
    PlanningError,
    Recipe,
    axis_map,
    product_form,
)
from gp_planning_gpytorch._isolation import as_array, exactly, required
from gp_planning_gpytorch._noise import of_output
from gp_planning_gpytorch._outputs import Process

_ROLES = {"raw_lengthscale": "lengthscale", "raw_outputscale": "signal", "raw_noise": "noise"}
# A raw value this near to zero, or a value this near to its prior's mode as a share of it, has
# moved by single-precision rounding at most.
_AT_ZERO, _AT_MODE = 1e-7, 1e-6
# A mean that varies shows it on a sample of this many runs.
_PROBED_ROWS = 500

# Each kernel with a length scale, and how its columns come from the user's inputs, if known.
KernelAxes = dict[gk.Kernel, AxisMap | None]


def _seen_by(kernel: gk.Kernel, process: Process, X: Array) -> Array:
    """Record the points that reach one kernel, after every transform, warp and `active_dims`."""
    seen = []

    def record(x1: torch.Tensor, *args: Any, **kwargs: Any) -> Any:
        seen.append(x1)
        return type(kernel).forward(kernel, x1, *args, **kwargs)

    vars(kernel)["forward"] = record
    try:
        with exactly():
            operator = process.gp.forward(*process.arguments(X)).lazy_covariance_matrix
            operator.diagonal(dim1=-1, dim2=-2)
    finally:
        del vars(kernel)["forward"]
    if not seen or seen[0].shape[-2] != len(X):
        raise PlanningError("The kernel does not see the points one by one.")
    stack = as_array(seen[0]).reshape(-1, *seen[0].shape[-2:])
    return stack[process.index if len(stack) > 1 else 0]


def find_axes(process: Process, X: Array) -> KernelAxes:
    kernels = (m for m in process.gp.modules() if isinstance(m, gk.Kernel) and m.has_lengthscale)
    return {kernel: axis_map(partial(_seen_by, kernel, process), X) for kernel in kernels}


def find_form(axes: KernelAxes, index: int, variance: float) -> Form | None:
    """Propose a form for the latent covariance, which the core checks against `forward`."""
    factors = []
    for kernel, mapping in axes.items():
        values = of_output(kernel.lengthscale, index)
        if mapping is None or len(values) not in (1, len(mapping.columns)):
            return None
        lengths = mapping.per_input(values)
        if type(kernel) is gk.RBFKernel:
            factors.append(Form("squared_exponential", lengths))
        elif type(kernel) is gk.MaternKernel:
            factors.append(Form("matern", lengths, shape=kernel.nu))
        elif type(kernel) is gk.RQKernel:
            factors.append(Form("rational_quadratic", lengths, 1, of_output(kernel.alpha, index)))
        else:
            return None
        factors[-1] = replace(factors[-1], is_log=mapping.is_log)
    return product_form(factors, variance) if factors else None


def _bounds(module: Any, raw: str, index: int) -> tuple[Array, Array]:
    """Return the lower and upper bounds of a parameter's constraint, for one output."""
    constraint = module.constraint_for_parameter_name(raw)
    if constraint is None:
        return np.array([-np.inf]), np.array([np.inf])
    return of_output(constraint.lower_bound, index), of_output(constraint.upper_bound, index)


def list_parameters(
    holder: Any, axes: KernelAxes, index: int, n_outputs: int
) -> tuple[Parameter, ...]:
    """List the free length scales, output scales and noises."""
    parameters = []
    for path, module in holder.named_modules():
        for raw, tensor in module.named_parameters(recurse=False):
            if raw not in _ROLES or not tensor.requires_grad:
                continue
            name = raw.removeprefix("raw_")
            shape = (-1, 1) if raw == "raw_outputscale" else (-1, tensor.shape[-1])
            row = index if tensor.reshape(shape).shape[0] == n_outputs else 0
            values = of_output(getattr(module, name).reshape(shape), row)
            # GPyTorch starts raw values at zero, and BoTorch starts values at the prior's mode.
            untrained = np.abs(of_output(tensor.reshape(shape), row)) < _AT_ZERO
            prior: Any = getattr(module, f"{name}_prior", None)
            if type(prior) in (priors.LogNormalPrior, priors.GammaPrior):
                untrained |= np.isclose(values, of_output(prior.mode, 0), rtol=_AT_MODE, atol=0)
            low, high = (np.broadcast_to(end, len(values)) for end in _bounds(module, raw, row))
            mapping = axes.get(module)
            for i, value in enumerate(values.tolist()):
                label = f"{path}.{name}".removeprefix("gp.")
                if len(values) > 1:
                    label += f"[{i}]"
                by_input = mapping is not None and len(mapping.columns) == len(values)
                column = int(mapping.columns[i]) if mapping and by_input else None
                ends = float(low[i]), float(high[i])
                parameters.append(
                    Parameter(label, _ROLES[raw], value, *ends, column, bool(untrained[i]))
                )
    return tuple(parameters)


@dataclass(frozen=True, eq=False)
class _LogPrior:
    """A Gamma, log-normal or normal prior, up to a constant, on `values[used] / unit`.

    `a` and `b` are the concentration and rate, or the location and scale. A call returns the log
    density, and its gradient in the logarithms of the values.
    """

    kind: str
    a: Array
    b: Array
    used: Array
    unit: Array | float

    def __call__(self, values: Array) -> tuple[float, Array]:
        v = values[self.used] / self.unit
        if self.kind == "GammaPrior":
            density, derivative = (self.a - 1) * np.log(v) - self.b * v, self.a - 1 - self.b * v
        elif self.kind == "LogNormalPrior":
            score = (np.log(v) - self.a) / self.b
            density, derivative = -np.log(v) - score**2 / 2, -1 - score / self.b
        else:
            score = (v - self.a) / self.b
            density, derivative = -(score**2) / 2, -score * v / self.b
        gradient = np.zeros(len(values))
        gradient[self.used] = derivative
        return float(density.sum()), gradient


class _NoRecipe(Exception):
    """The model's fit is more than a Recipe can say."""


def _log_prior(module: Any, name: str, index: int, used: Array, unit: Any) -> _LogPrior | None:
    """Convert the prior on a module's parameter, or raise `_NoRecipe` for one of another kind."""
    registered = required(module, "_priors")
    if not registered:
        return None
    prior, closure, _ = registered.get(f"{name}_prior", (None, None, None))
    if len(registered) > 1 or prior is None:
        raise _NoRecipe
    is_transformed = required(prior, "_transform", nullable=True) is not None
    if is_transformed or not torch.equal(closure(module), getattr(module, name)):
        raise _NoRecipe
    if type(prior) is priors.GammaPrior:
        a, b = prior.concentration, prior.rate
    elif type(prior) in (priors.LogNormalPrior, priors.NormalPrior):
        a, b = prior.loc, prior.scale
    else:
        raise _NoRecipe
    if a.numel() not in (1, len(used)):
        raise _NoRecipe
    return _LogPrior(type(prior).__name__, of_output(a, index), of_output(b, index), used, unit)


def _variance_hyper(modules: list[Any], name: str, index: int, unit: float) -> Hyper | None:
    """Describe the free variance of the one module, if there is one, in the user's units."""
    if not modules or not getattr(modules[0], f"raw_{name}").requires_grad:
        return None
    low, high = _bounds(modules[0], f"raw_{name}", index)
    prior = _log_prior(modules[0], name, index, np.zeros(1, dtype=int), unit)
    return Hyper(max(low[0], 0.0) * unit, high[0] * unit, prior)


def find_recipe(process: Process, axes: KernelAxes, form: Form, n_outputs: int) -> Recipe | None:
    """Describe the fit of an exact model with only one scaled RBF or Matérn, a mean and a noise."""
    gp, index = process.gp, process.index
    modules = list(gp.modules())
    scales = [m for m in modules if type(m) is gk.ScaleKernel]
    constants = [m for m in modules if type(m) is means.ConstantMean]
    noises = [m for m in gp.likelihood.modules() if "raw_noise" in dict(m.named_parameters())]
    if len(axes) != 1 or max(len(scales), len(constants), len(noises)) > 1:
        return None
    ((kernel, mapping),) = axes.items()
    if mapping is None:
        return None
    known = [(kernel.raw_lengthscale, kernel.raw_lengthscale.shape[-1])]
    known += [(m.raw_outputscale, 1) for m in scales] + [(m.raw_noise, 1) for m in noises]
    known += [(m.raw_constant, 1) for m in constants]
    known_ids = {id(tensor) for tensor, size in known if tensor.numel() == size * n_outputs}
    # The noise of a robust model's outliers matters no more once they are left out.
    known_ids |= {id(p) for name, p in gp.named_parameters() if name.endswith("raw_rho")}
    if any(p.requires_grad and id(p) not in known_ids for p in gp.parameters()):
        return None
    if any(module not in (kernel, *scales, *noises) for _, module, *_ in gp.named_priors()):
        return None
    outputscale = of_output(scales[0].outputscale.reshape(-1, 1), index)[0] if scales else 1.0
    shared = kernel.raw_lengthscale.shape[-1] == 1
    try:
        lengths = None
        if kernel.raw_lengthscale.requires_grad:
            low, high = _bounds(kernel, "raw_lengthscale", index)
            some = slice(0, 1 if shared else None)
            prior = _log_prior(
                kernel, "lengthscale", index, mapping.columns[some], mapping.scales[some]
            )
            lengths = Hyper(mapping.per_input(np.maximum(low, 0)), mapping.per_input(high), prior)
        signal = _variance_hyper(scales, "outputscale", index, form.variance / outputscale)
        nugget = _variance_hyper(noises, "noise", index, process.scale**2)
    except _NoRecipe:
        return None
    mean = "sample" if process.shift else "fixed"
    if constants and constants[0].raw_constant.requires_grad:
        mean = "fitted"
    return Recipe(lengths, signal, nugget, shared, mean)


def constant_mean(process: Process, X: Array) -> float | None:
    """Return the prior mean, if the mean modules are constant and `forward` keeps them so."""
    plain = (means.ZeroMean, means.ConstantMean, means.MultitaskMean)
    if any(isinstance(m, means.Mean) and type(m) not in plain for m in process.gp.modules()):
        return None
    values = process.mean(X[:: len(X) // _PROBED_ROWS + 1])
    return None if np.ptp(values) else float(values[0])
