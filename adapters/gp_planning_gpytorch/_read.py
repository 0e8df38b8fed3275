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
    Scaling,
    find_scaling,
    in_other_units,
    read_runs,
    require_n_inputs,
)
from gp_planning_gpytorch import _botorch, _outputs, _recognition
from gp_planning_gpytorch._autoemulate import is_autoemulate, read_wrapped
from gp_planning_gpytorch._emulator import Reading
from gp_planning_gpytorch._ensemble import central_member
from gp_planning_gpytorch._isolation import as_array, exactly, is_a, private_copy, required
from gp_planning_gpytorch._process import Process
from gp_planning_gpytorch._refit import can_refit, fit_rows


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """One emulator per output. `n_inputs` is what the region says, for a bare kernel."""
    if isinstance(model, gk.Kernel):
        if X is not None:
            raise PlanningError("A bare kernel takes no X and y. Fit a model and pass that.")
        return _bare(model, n_inputs)
    if is_autoemulate(model):
        return read_wrapped(
            model, X, y, partial(_fitted, runs=None, likelihood=likelihood, n_inputs=None)
        )
    runs = None if X is None else read_runs(X, y)
    members = model.models if is_a(model, "AbstractModelList", "ModelList") else [model]
    emulators: list[Emulator] = []
    for member in members:
        own = runs
        if runs is not None and len(members) > 1:
            columns = slice(len(emulators), len(emulators) + getattr(member, "num_outputs", 1))
            own = replace(runs, Y=runs.Y[:, columns], output_names=runs.output_names[columns])
        emulators += _fitted(member, own, likelihood, n_inputs)
    return emulators


def _bare(kernel: gk.Kernel, n_inputs: int | None) -> list[Emulator]:
    n_inputs = require_n_inputs(n_inputs)
    gp: Any = _outputs.KernelModel(private_copy(kernel)).eval()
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
    for index in range(_outputs.count_outputs(Process(gp), X)):
        process = Process(gp, index)
        axes = _recognition.find_axes(process, X)
        form = _recognition.find_form(axes, index, float(process.diag(X)[0]))
        emulators.append(replace(Emulator.from_kernel(process, n_inputs), form=form))
    return emulators


def _check_readable(model: Any, likelihood: Any) -> None:
    is_wrapped = is_a(model, "ApproximateGPyTorchModel")
    if not (is_wrapped or isinstance(model, ExactGP | ApproximateGP)) or is_a(model, "DeepGPLayer"):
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


def _input_transform(model: Any) -> Any:
    return getattr(model, "input_transform", None) if _botorch.is_botorch(model) else None


def _exact(model: Any, n_inputs: int | None) -> Reading:
    with exactly():
        raw = _botorch.raw_inputs(model)
    transform = _input_transform(model)
    if is_a(model, "MultiTaskGP"):
        outputs = _outputs.task_outputs(model, raw, transform, n_inputs)
    else:
        outputs = _outputs.exact_outputs(model, raw, transform, _botorch.is_ensemble(model))
    if _botorch.is_ensemble(model):
        outputs = [central_member(outputs)]
    return Reading(model, model.likelihood, outputs)


def _variational(model: Any, runs: Runs | None, likelihood: Any) -> Reading:
    gp = model if isinstance(model, ApproximateGP) else model.model
    with exactly():
        model.train().eval()
    outputs = _outputs.variational_outputs(gp, _input_transform(model), runs)
    likelihood = getattr(model, "likelihood", None) if likelihood is None else likelihood
    if not isinstance(likelihood, torch.nn.Module):
        raise PlanningError("A variational model does not keep its noise. Pass likelihood=.")
    return Reading(model, private_copy(likelihood), outputs)


def _tasks_in_units_of(reading: Reading, runs: Runs) -> list[Emulator]:
    """A MultiTaskGP's outputs, given the one table of runs that holds all of its tasks."""
    column = reading.outputs[0].process.task_column
    assert column is not None
    emulators = [reading.emulator(place, None, None) for place in range(len(reading.outputs))]
    with exactly():
        X = as_array(_botorch.raw_inputs(reading.model))
    y = np.empty(len(X))
    for output, emulator in zip(reading.outputs, emulators, strict=True):
        y[output.rows] = emulator.y
    inputs, scaling = find_scaling(runs.X, X), find_scaling(runs.Y[:, 0], y)
    if inputs is None or scaling is None:
        raise PlanningError(
            "X and y are not the table that this model was fitted to, nor a rescaled form of it. "
            "Pass all of its rows in their order, with the column of tasks, or leave them out."
        )
    inputs = Scaling(*(np.delete(part, column) for part in vars(inputs).values()))
    return [in_other_units(emulators[place], inputs, scaling) for place in _asked_for(reading)]


def _fitted(model: Any, runs: Runs | None, likelihood: Any, n_inputs: int | None) -> list[Emulator]:
    _check_readable(model, likelihood)
    model = private_copy(model)
    is_exact = isinstance(model, ExactGP)
    reading = _exact(model, n_inputs) if is_exact else _variational(model, runs, likelihood)
    first = reading.outputs[0].process
    if runs is not None and first.task_column is not None and runs.Y.shape[1] == 1:
        return _tasks_in_units_of(reading, runs)
    if runs is not None and runs.Y.shape[1] != len(reading.outputs):
        raise PlanningError(
            f"The model has {len(reading.outputs)} outputs and y has {runs.Y.shape[1]}. Pass a "
            "column for each."
        )
    places = range(len(reading.outputs)) if first.task_column is None else _asked_for(reading)
    refit = (
        partial(_refit, model, n_inputs) if can_refit(model) and not first.is_told_tasks else None
    )
    return [reading.emulator(j, runs, refit and partial(refit, j)) for j in places]


def _asked_for(reading: Reading) -> list[int]:
    """The places of a MultiTaskGP's output tasks, in its own order."""
    tasks = [output.process.index for output in reading.outputs]
    wanted = [int(task) for task in required(reading.model, "_output_tasks")]
    if missing := sorted(set(wanted) - set(tasks)):
        raise PlanningError(
            f"The model has no runs of its tasks {missing}. Run a pilot of each, or build it with "
            "output_tasks= for the others."
        )
    return [tasks.index(task) for task in wanted]


def _refit(model: Any, n_inputs: int | None, place: int, rows: Array) -> Emulator:
    return _fitted(fit_rows(model, rows), None, None, n_inputs)[place]
