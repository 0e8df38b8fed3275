"""The two ways in which a model may see the user's inputs: rescaled, or through any function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._space.categorical import Categorical
from gp_planning._space.types import Fidelity, InputType
from gp_planning.adapter._affine import AxisMap, axis_map
from gp_planning.adapter._units import Scaling
from gp_planning.emulator import Emulator, Form


@dataclass(frozen=True, eq=False)
class ScaledInputs:
    """Each input is shifted and rescaled on its own. `scaling` holds arrays."""

    scaling: Scaling

    def to_model(self, X: Array) -> Array:
        return self.scaling.to_model(X)

    def to_user(self, X: Array) -> Array:
        return self.scaling.to_user(X)

    @property
    def stretch(self) -> Array:
        """The user's units per unit of each of the model's inputs."""
        return np.abs(self.scaling.scale)

    def form(self, form: Form) -> Form:
        lengths = form.lengthscales * np.where(form.is_nominal, 1, self.stretch)
        return replace(form, lengthscales=lengths, is_log=form.is_log | self.scaling.is_log)

    def names_for_model(self, names: Sequence[str], count: int) -> Sequence[str]:
        return names

    def descriptions(self, e: Emulator, X: Array) -> dict[str, Any]:
        """What the emulator says of its inputs, for the user's runs X."""
        is_kept = (self.scaling.shift == 0) & (self.scaling.scale == 1) & ~self.scaling.is_log

        def input_type(j: int, one: InputType | None) -> InputType | None:
            if is_kept[j]:
                return one
            if isinstance(one, Categorical):
                return Categorical(np.unique(X[:, j]).tolist())
            return Fidelity(float(X[e.X[:, j].argmax(), j])) if isinstance(one, Fidelity) else None

        return {
            "bounds": None if e.bounds is None else np.sort(self.to_user(e.bounds.T).T),
            "input_names": e.input_names,
            "input_scale": None if e.input_scale is None else e.input_scale * self.stretch,
            "input_types": tuple(input_type(j, one) for j, one in enumerate(e.input_types)),
            "parameters": e.parameters,
            "space": e.space if is_kept.all() else None,
        }


@dataclass(frozen=True, eq=False)
class MappedInputs:
    """The inputs pass through a function that need have no inverse. It is probed on the runs X."""

    to_model: Callable[[Array], Array]
    X: Array
    stretch = None

    def to_user(self, X: Array) -> Array:
        raise PlanningError(
            "The model's points cannot be mapped back through the steps in front of it. Pass the "
            "inner model, and its own inputs."
        )

    @cached_property
    def _axes(self) -> AxisMap | None:
        return axis_map(self.to_model, self.X)

    def form(self, form: Form) -> Form | None:
        if (axes := self._axes) is None:
            return None
        logs, levels = (
            np.isin(np.arange(axes.n_inputs), axes.columns[own])
            for own in (form.is_log, form.is_nominal)
        )
        lengths = axes.per_input(form.lengthscales)
        return Form(form.family, lengths, form.variance, form.shape[0], logs | axes.is_log, levels)

    def names_for_model(self, names: Sequence[str], count: int) -> Sequence[str]:
        return [f"column {j}" for j in range(count)]

    def descriptions(self, e: Emulator, X: Array) -> dict[str, Any]:
        """Nothing that the emulator says of its own columns holds for the user's."""
        unknown = dict.fromkeys(("bounds", "input_names", "input_scale", "space"))
        return unknown | {"input_types": (), "parameters": ()}
