"""Turns a GPyTorch or BoTorch model, or a kernel, into an emulator for each output."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch.models import ApproximateGP, ExactGP

from gp_planning.adapter import (
    Array,
    Categorical,
    Emulator,
    PlanningError,
    PlanningWarning,
    Runs,
    Scaling,
    check_same_runs,
    find_scaling,
    in_other_units,
    model_warning,
    read_runs,
    require_n_inputs,
)
from gp_planning_gpytorch import _botorch, _recognition
from gp_planning_gpytorch._autoemulate import read_wrapped
from gp_planning_gpytorch._checks import check_pointwise, check_posterior, unit_warnings
from gp_planning_gpytorch._isolation import (
    as_array,
    count_weights,
    exactly,
    is_a,
    is_from,
    private_copy,
    required,
)
from gp_planning_gpytorch._multitask import MOST_OBSERVATIONS, are_linked, companions_of
from gp_planning_gpytorch._noise import Noise, has_correlated_noise, read_noise
from gp_planning_gpytorch._outputs import (
    KernelModel,
    Output,
    Process,
    count_outputs,
    exact_outputs,
    task_outputs,
    variational_outputs,
)
from gp_planning_gpytorch._training import can_refit, fit_rows

# Up to this many runs, every reading is checked against the library's own posterior.
_VERIFIED_ROWS = 1500
# Predictions at this many runs show the range over which to probe an outcome transform.
_RANGE_ROWS = 64
# A network with more weights per run than this can warp the inputs to suit each run.
_MEMORISING_WEIGHTS_PER_RUN = 0.5


@dataclass(frozen=True, eq=False)
class Reading:
    """A private copy of a model, with every output that it has runs of."""

    model: Any
    likelihood: Any
    outputs: list[Output]

    @cached_property
    def is_frozen(self) -> bool:
        return not any(parameter.requires_grad for parameter in self.model.parameters())

    @cached_property
    def noises(self) -> list[Noise]:
        return [read_noise(self.likelihood, output, self.is_frozen) for output in self.outputs]

    @cached_property
    def is_linked(self) -> bool:
        return are_linked(self.likelihood, self.outputs)

    @property
    def is_apart(self) -> bool:
        """Whether the outputs are linked, and yet cannot be conditioned together."""
        is_large = sum(len(output.X) for output in self.outputs) > MOST_OBSERVATIONS
        is_dear = is_large or bool(self.outputs[0].process.grid_extremes)
        return self.is_linked and (is_dear or has_correlated_noise(self.likelihood))

    @property
    def is_approximate(self) -> bool:
        gp = self.outputs[0].process.gp
        return isinstance(gp, ApproximateGP) or any(
            isinstance(part, gk.InducingPointKernel) or type(part) is gk.GridKernel
            for part in gp.modules()
        )

    @property
    def n_runs(self) -> int:
        return max(len(output.X) for output in self.outputs)

    @property
    def n_weights(self) -> int:
        return count_weights(self.outputs[0].process.gp)

    @property
    def may_memorise(self) -> bool:
        return self.n_weights > _MEMORISING_WEIGHTS_PER_RUN * self.n_runs

    def _warnings(self, outliers: Sequence[int], is_coded: bool) -> Iterator[PlanningWarning]:
        if self.is_approximate:
            yield model_warning(
                "approximate_model",
                "The model approximates its posterior with inducing points or a grid.",
                "More runs help only while those suffice, so increase them along with the runs.",
            )
        elif self.is_apart:
            yield model_warning(
                "linked_outputs",
                "The model's outputs can inform one another, but they have too many values, or "
                "correlated noise. Each is planned from its own runs alone, which may overstate "
                "the runs needed.",
            )
        if outliers:
            yield model_warning(
                "discounted_runs",
                f"The model takes rows {list(outliers)}, counting from 0, for outliers, so they "
                "are left out of cross-validation and the forecast.",
                "Check those runs. If they are right, the model misses something real there.",
                value=len(outliers),
            )
        if is_coded:
            yield model_warning(
                "categorical_inputs",
                "The kernel has categorical inputs, and which columns they are cannot be told.",
                "Give them as Categorical in bounds, or pass a sample of valid points as inputs=.",
            )
        if self.may_memorise:
            yield model_warning(
                "flexible_model",
                f"The model's network has {self.n_weights:,} weights for {self.n_runs} runs and "
                "may have memorised them, which flatters cross-validation.",
                "Pass holdout=(X, y).",
                value=self.n_weights,
            )

    def _in_user_units(self, output: Output) -> tuple[Process, Any]:
        """Return the output's process on the latent scale, and any nonlinear transform to that."""
        process = output.process
        if not is_from(self.model, "botorch"):
            return process, None
        around = process.posterior(output.X[:_RANGE_ROWS])[0] if output.z is None else output.z
        transform, shift, scale = _botorch.output_map(self.model, process, around)
        return replace(process, shift=shift, scale=scale), transform

    def emulator(
        self, place: int, runs: Runs | None, refit: Callable[[Array], Emulator] | None
    ) -> Emulator:
        """Assemble the emulator of the output at `place`, and check it against the library's."""
        output, noise = self.outputs[place], self.noises[place]
        X, z, index = output.X, output.z, output.process.index
        if not np.isfinite(X).all() or (z is not None and not np.isfinite(z).all()):
            raise PlanningError(
                "The training data hold NaN or infinity. Remove those runs and refit."
            )
        process, transform = self._in_user_units(output)
        shift, scale = process.shift, process.scale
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
        types, box = _botorch.declared_inputs(process, axes, X)
        # The kernel has categorical inputs, and which they are is unknown.
        is_coded = not any(isinstance(input_type, Categorical) for input_type in types) and any(
            is_a(part, "CategoricalKernel", "HammingIMQKernel") for part in process.gp.modules()
        )
        is_ensemble = _botorch.is_ensemble(self.model)
        # The sets of hyperparameters that the model may hold side by side.
        batch_size = int(self.model.batch_shape[-1]) if is_ensemble else len(self.outputs)
        is_exact = not (self.is_approximate or self.is_apart or is_ensemble)
        is_plain = is_exact and not (self.is_linked or process.is_told_tasks)
        recipe = None
        if form is not None and mean is not None and is_plain:
            recipe = _recognition.find_recipe(process, axes, form, batch_size)
        holder = torch.nn.ModuleDict({"gp": process.gp, "likelihood": self.likelihood})
        parameters = _recognition.list_parameters(holder, axes, index, batch_size)
        mapping = next(iter(axes.values())) if len(axes) == 1 else None
        is_joint = self.is_linked and is_exact
        mixture = partial(_botorch.ensemble_posterior, process)
        posterior = mixture if is_ensemble else process.posterior
        is_lognormal = (
            transform is not None and transform.name == "Log" and not process.is_told_tasks
        )
        emulator = Emulator(
            process,
            X,
            y,
            noise=scale**2 * (noise.given + noise.fitted),
            given_noise=scale**2 * noise.given,
            noise_is_measured=noise.is_measured,
            new_noise=scale**2 * noise.of_a_new_run,
            mean=process.mean if mean is None else mean,
            transform=transform,
            form=form,
            recipe=recipe,
            refit=refit,
            posterior=None if is_exact else posterior,
            predict=partial(_botorch.posterior_mean, self.model, index) if is_lognormal else None,
            parameters=() if _botorch.is_sampled(self.model) else parameters,
            bounds=box,
            input_types=types,
            input_names=runs.input_names if runs else None,
            output_name=runs.output_names[place] if runs else None,
            input_scale=None if mapping is None else mapping.per_input(1.0),
            output_scale=abs(scale),
            warnings=tuple(self._warnings(noise.outliers, is_coded)),
            is_frozen=self.is_frozen,
            is_approximate=self.is_approximate,
            may_memorise=self.may_memorise,
            companions=companions_of(process, self.outputs, self.noises) if is_joint else None,
            outliers=noise.outliers,
        )
        # The library solves for every output at once, so check the first and the last.
        is_checked = len(X) <= _VERIFIED_ROWS and place in (0, len(self.outputs) - 1)
        if is_checked and (is_exact or is_ensemble):
            check_posterior(emulator, process, is_coded)
        if z is None:
            warnings = unit_warnings(process, X, emulator.to_latent(y))
            return replace(emulator, warnings=(*warnings, *emulator.warnings))
        return emulator


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """Return one emulator per output. `n_inputs` is what the region says, for a bare kernel."""
    if isinstance(model, gk.Kernel):
        if X is not None:
            raise PlanningError("A bare kernel takes no X and y. Fit a model and pass that.")
        return _bare(model, n_inputs)
    if is_from(model, "autoemulate"):
        return read_wrapped(model, X, y, lambda gp: _fitted(gp, None, likelihood, None))
    runs = None if X is None else read_runs(X, y)
    members = model.models if is_a(model, "AbstractModelList", "ModelList") else [model]
    emulators: list[Emulator] = []
    for member in members:
        member_runs = runs
        if runs is not None and len(members) > 1:
            columns = slice(len(emulators), len(emulators) + getattr(member, "num_outputs", 1))
            names = runs.output_names[columns]
            member_runs = replace(runs, Y=runs.Y[:, columns], output_names=names)
        emulators += _fitted(member, member_runs, likelihood, n_inputs)
    return emulators


def _bare(kernel: gk.Kernel, n_inputs: int | None) -> list[Emulator]:
    """Make the emulators of a kernel, which have no runs."""
    n_inputs = require_n_inputs(n_inputs)
    gp: Any = KernelModel(private_copy(kernel)).eval()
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
    for index in range(count_outputs(Process(gp), X)):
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
    if is_from(model, "botorch"):
        _botorch.check_supported(model)


def _exact(model: Any, n_inputs: int | None) -> Reading:
    with exactly():
        raw = _botorch.raw_inputs(model)
    transform = _botorch.input_transform(model)
    if is_a(model, "MultiTaskGP"):
        outputs = task_outputs(model, raw, transform, n_inputs)
    else:
        outputs = exact_outputs(model, raw, transform, _botorch.is_ensemble(model))
    if _botorch.is_ensemble(model):
        outputs = [_botorch.central_member(outputs)]
    return Reading(model, model.likelihood, outputs)


def _variational(model: Any, runs: Runs | None, likelihood: Any) -> Reading:
    gp = model if isinstance(model, ApproximateGP) else model.model
    with exactly():
        model.train().eval()
    outputs = variational_outputs(gp, _botorch.input_transform(model), runs)
    likelihood = getattr(model, "likelihood", None) if likelihood is None else likelihood
    if not isinstance(likelihood, torch.nn.Module):
        raise PlanningError("A variational model does not keep its noise. Pass likelihood=.")
    return Reading(model, private_copy(likelihood), outputs)


def _tasks_in_units_of(reading: Reading, runs: Runs) -> list[Emulator]:
    """Read a MultiTaskGP in the units of the one table of runs that holds all of its tasks."""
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
    """Read one fitted model, exact or variational."""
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
    if not can_refit(model):
        return [reading.emulator(j, runs, None) for j in places]
    return [reading.emulator(j, runs, partial(_refit, model, n_inputs, j)) for j in places]


def _asked_for(reading: Reading) -> list[int]:
    """List the places of a MultiTaskGP's output tasks, in its own order."""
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
