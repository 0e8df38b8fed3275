"""Turns a GPyTorch or BoTorch model, or a kernel, into emulators."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch.models import ApproximateGP, ExactGP

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    Runs,
    check_same_runs,
    read_runs,
    require_n_inputs,
)
from gp_planning_gpytorch import _botorch, _layout, _recognition
from gp_planning_gpytorch._input_types import declared_inputs
from gp_planning_gpytorch._isolation import exactly, is_a, private_copy
from gp_planning_gpytorch._noise import read_noise
from gp_planning_gpytorch._process import Process
from gp_planning_gpytorch._refit import fit_rows
from gp_planning_gpytorch._soundness import check_pointwise, check_posterior
from gp_planning_gpytorch._traits import find_traits

# Up to this many runs, every reading is checked against the library's own posterior.
_VERIFIED_ROWS = 1500
# Predictions at this many runs show the range over which to probe an outcome transform.
_RANGE_ROWS = 64


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """One emulator per output. `n_inputs` is what the region says, for a bare kernel."""
    if isinstance(model, gk.Kernel):
        if X is not None:
            raise PlanningError("A bare kernel takes no X and y. Fit a model and pass that.")
        return _bare(model, n_inputs)
    runs = None if X is None else read_runs(X, y)
    members = model.models if is_a(model, "AbstractModelList", "ModelList") else [model]
    emulators: list[Emulator] = []
    for member in members:
        own = runs
        if runs is not None and len(members) > 1:
            columns = slice(len(emulators), len(emulators) + getattr(member, "num_outputs", 1))
            own = replace(runs, Y=runs.Y[:, columns], output_names=runs.output_names[columns])
        emulators += _fitted(member, own, likelihood)
    return emulators


def _bare(kernel: gk.Kernel, n_inputs: int | None) -> list[Emulator]:
    n_inputs = require_n_inputs(n_inputs)
    gp: Any = _layout.KernelModel(private_copy(kernel)).eval()
    # Any few points well inside the unit cube serve to try the kernel on.
    X = np.linspace(0.25, 0.75, 3)[:, None] * np.ones(n_inputs)
    for module in gp.modules():
        if getattr(module, "grid_is_dynamic", True) is False:
            X = X * np.ptp(module.grid_bounds[0]) + module.grid_bounds[0][0]
    kernel_width = gp.kernel.ard_num_dims if gp.kernel.active_dims is None else None
    if kernel_width not in (None, 1, n_inputs):
        raise PlanningError(
            f"The kernel has {kernel_width} inputs and the region {n_inputs}. Give bounds one "
            "pair per input."
        )
    emulators = []
    for index in range(_layout.count_outputs(Process(gp), X)):
        process = Process(gp, index)
        axes = _recognition.find_axes(process, X)
        form = _recognition.find_form(axes, index, float(process.diag(X)[0]))
        emulators.append(replace(Emulator.from_kernel(process, n_inputs), form=form))
    return emulators


def _fitted(model: Any, runs: Runs | None, likelihood: Any) -> list[Emulator]:
    wrapped = is_a(model, "ApproximateGPyTorchModel")
    if not (wrapped or isinstance(model, ExactGP | ApproximateGP)) or is_a(model, "DeepGPLayer"):
        raise PlanningError(
            f"A {type(model).__name__} is not a Gaussian process that can be read. Pass an "
            "ExactGP, an ApproximateGP, a BoTorch model built on one, or a kernel."
        )
    if isinstance(model, ExactGP) and (model.train_inputs is None or model.train_targets is None):
        raise PlanningError(
            "This ExactGP has no training data. Call set_train_data and train it. To plan before "
            "any data, pass its kernel with bounds=."
        )
    if isinstance(model, ExactGP) and likelihood not in (None, model.likelihood):
        raise PlanningError("An ExactGP has its own likelihood. Leave likelihood= out.")
    if _botorch.is_botorch(model):
        _botorch.check_supported(model)
    model = private_copy(model)
    gp = model.model if wrapped else model
    with exactly():
        if _botorch.is_botorch(model) and not wrapped:
            _botorch.restore_raw_inputs(model)
        model.train()
        raw = gp.train_inputs[0] if isinstance(gp, ExactGP) else None
        model.eval()
    transform = getattr(model, "input_transform", None) if _botorch.is_botorch(model) else None
    if raw is not None:
        likelihood = gp.likelihood
        outputs = _layout.exact_outputs(gp, raw, transform)
    else:
        outputs = _layout.variational_outputs(gp, transform, runs)
        likelihood = getattr(model, "likelihood", None) if likelihood is None else likelihood
        if not isinstance(likelihood, torch.nn.Module):
            raise PlanningError("A variational model does not keep its noise. Pass likelihood=.")
        likelihood = private_copy(likelihood)
    if runs is not None and runs.Y.shape[1] != len(outputs):
        raise PlanningError(
            f"The model has {len(outputs)} outputs and y has {runs.Y.shape[1]}. Pass a column "
            "for each."
        )
    return [_emulator(model, likelihood, outputs, place, runs) for place in range(len(outputs))]


def _emulator(
    model: Any, likelihood: Any, outputs: list[_layout.Output], place: int, runs: Runs | None
) -> Emulator:
    process, X, z = outputs[place].process, outputs[place].X, outputs[place].z
    index, count = process.index, len(outputs)
    all_frozen = not any(parameter.requires_grad for parameter in model.parameters())
    noise = read_noise(likelihood, index, len(X), all_frozen)
    if not np.isfinite(X).all() or (z is not None and not np.isfinite(z).all()):
        raise PlanningError("The training data hold NaN or infinity. Remove those runs and refit.")
    transform, shift, scale = None, 0.0, 1.0
    if _botorch.is_botorch(model):
        around = process.posterior(X[:_RANGE_ROWS])[0] if z is None else z
        transform, shift, scale = _botorch.output_map(model, index, count, around)
    process = replace(process, shift=shift, scale=scale)
    if z is None:
        assert runs is not None
        y = runs.Y[:, place]
    else:
        y = shift + scale * z if transform is None else transform.inverse(shift + scale * z)
        if runs is not None:
            check_same_runs(runs.X, X, "X")
            check_same_runs(runs.Y[:, place], y, "y")
    check_pointwise(process, X)
    axes = _recognition.find_axes(process, X)
    form = _recognition.find_form(axes, index, float(process.diag(X[:2])[0]))
    mean = _recognition.constant_mean(process, X)
    ranges = _botorch.declared_ranges(process.input_transform, X.shape[1])
    types, box = declared_inputs(process, axes, X, ranges)
    traits = find_traits(process, likelihood, len(X), types)
    refittable = isinstance(process.gp, ExactGP) and process.task_input is None
    recipe = None
    if form is not None and mean is not None and refittable and traits.is_exact:
        recipe = _recognition.find_recipe(process, axes, form, count)
    holder = torch.nn.ModuleDict({"gp": process.gp, "likelihood": likelihood})
    mapping = next(iter(axes.values())) if len(axes) == 1 else None
    lognormal = transform is not None and transform.name == "Log"
    emulator = Emulator(
        process,
        X,
        y,
        noise=scale**2 * (noise.given + noise.fitted),
        given_noise=scale**2 * noise.given,
        noise_is_measured=noise.is_measured,
        new_noise=float(scale**2 * (noise.given.mean() + noise.fitted)),
        mean=process.mean if mean is None else mean,
        transform=transform,
        form=form,
        recipe=recipe,
        refit=partial(_refit, model, place) if refittable else None,
        posterior=None if traits.is_exact else process.posterior,
        predict=partial(_botorch.own_prediction, model, index) if lognormal else None,
        parameters=_recognition.list_parameters(holder, axes, index, count),
        bounds=box,
        input_types=types,
        input_names=runs.input_names if runs else None,
        output_name=runs.output_names[place] if runs else None,
        input_scale=None if mapping is None else mapping.per_input(1.0),
        output_scale=abs(scale),
        warnings=tuple(traits.warnings()),
        is_frozen=all_frozen,
        is_approximate=traits.is_approximate,
        may_memorise=traits.may_memorise,
    )
    # The library solves for every output at once, so check the first and the last.
    if traits.is_exact and len(X) <= _VERIFIED_ROWS and place in (0, count - 1):
        check_posterior(emulator, process)
    return emulator


def _refit(model: Any, place: int, rows: Array) -> Emulator:
    return _fitted(fit_rows(model, rows), None, None)[place]
