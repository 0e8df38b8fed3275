"""Puts one output of a model together as an emulator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from gpytorch.models import ExactGP

from gp_planning.adapter import Array, Emulator, PlanningError, Runs, check_same_runs
from gp_planning_gpytorch import _botorch, _recognition
from gp_planning_gpytorch._ensemble import EnsemblePosterior
from gp_planning_gpytorch._input_types import declared_inputs
from gp_planning_gpytorch._linked import companions_of
from gp_planning_gpytorch._noise import Noise, read_noise
from gp_planning_gpytorch._outputs import Output
from gp_planning_gpytorch._process import Process
from gp_planning_gpytorch._soundness import check_pointwise, check_posterior, unit_warnings
from gp_planning_gpytorch._traits import are_linked, find_traits

# Up to this many runs, every reading is checked against the library's own posterior.
_VERIFIED_ROWS = 1500
# Predictions at this many runs show the range over which to probe an outcome transform.
_RANGE_ROWS = 64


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
    def batch_size(self) -> int:
        """How many sets of hyperparameters the model may hold side by side."""
        is_ensemble = _botorch.is_ensemble(self.model)
        return int(self.model.batch_shape[-1]) if is_ensemble else len(self.outputs)

    def _in_user_units(self, output: Output) -> tuple[Process, Any]:
        """The output's process on the latent scale, and any nonlinear transform to that."""
        process = output.process
        if not _botorch.is_botorch(self.model):
            return process, None
        around = process.posterior(output.X[:_RANGE_ROWS])[0] if output.z is None else output.z
        transform, shift, scale = _botorch.output_map(self.model, process, around)
        return replace(process, shift=shift, scale=scale), transform

    def emulator(
        self, place: int, runs: Runs | None, refit: Callable[[Array], Emulator] | None
    ) -> Emulator:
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
        types, box = declared_inputs(process, axes, X, _botorch.ranges_for(process, X.shape[1]))
        traits = find_traits(self.model, self.outputs, types, self.is_linked)
        is_ranges = isinstance(process.gp, ExactGP) and traits.is_exact and not traits.is_linked
        recipe = None
        if form is not None and mean is not None and is_ranges and not process.is_told_tasks:
            recipe = _recognition.find_recipe(process, axes, form, self.batch_size)
        holder = torch.nn.ModuleDict({"gp": process.gp, "likelihood": self.likelihood})
        parameters = _recognition.list_parameters(holder, axes, index, self.batch_size)
        mapping = next(iter(axes.values())) if len(axes) == 1 else None
        is_ensemble, is_joint = (
            _botorch.is_ensemble(self.model),
            traits.is_linked and traits.is_exact,
        )
        own_posterior = EnsemblePosterior(process) if is_ensemble else process.posterior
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
            posterior=None if traits.is_exact else own_posterior,
            predict=partial(_botorch.own_prediction, self.model, index) if is_lognormal else None,
            parameters=() if _botorch.is_sampled(self.model) else parameters,
            bounds=box,
            input_types=types,
            input_names=runs.input_names if runs else None,
            output_name=runs.output_names[place] if runs else None,
            input_scale=None if mapping is None else mapping.per_input(1.0),
            output_scale=abs(scale),
            warnings=tuple(traits.warnings(noise.outliers)),
            is_frozen=self.is_frozen,
            is_approximate=traits.is_approximate,
            may_memorise=traits.may_memorise,
            companions=companions_of(process, self.outputs, self.noises) if is_joint else None,
            outliers=noise.outliers,
        )
        # The library solves for every output at once, so check the first and the last.
        is_checked = len(X) <= _VERIFIED_ROWS and place in (0, len(self.outputs) - 1)
        if is_checked and (traits.is_exact or is_ensemble):
            check_posterior(emulator, process, traits.has_unread_categories)
        if z is None:
            doubts = unit_warnings(process, X, emulator.to_latent(y))
            return replace(emulator, warnings=(*doubts, *emulator.warnings))
        return emulator
