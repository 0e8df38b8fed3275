"""Reads a model that was fitted to scaled runs, given the runs in their original units."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning.adapter import Adapter, Emulator, in_other_units, read_runs
from gp_planning.adapter._runs import OtherRuns
from gp_planning.adapter._units import find_scaling

# Outputs look standardised if their mean is this near to 0 and their spread this near to 1. That
# allows for a training set that was split from the runs after they were standardised.
_NEARLY = 0.15
# They look stretched to the unit interval if its ends are met to single precision.
_EXACTLY = 1e-6


def _as_stored(adapter: Adapter, model: Any, X: Any, refusal: OtherRuns, **options: Any) -> Any:
    try:
        return list(adapter.read(model, X=None, y=None, **options))
    except PlanningError:
        pass
    try:  # The model may need X to be read at all.
        return list(adapter.read(model, X=X, y=refusal.kept, **options))
    except PlanningError:
        raise refusal from None


def read_in_original_units(
    adapter: Adapter, model: Any, X: Any, y: Any, **options: Any
) -> list[Emulator]:
    """The model's emulators. If X and y are its runs in other units, they are in those units."""
    try:
        return list(adapter.read(model, X=X, y=y, **options))
    except OtherRuns as error:
        refusal = error
    stored = _as_stored(adapter, model, X, refusal, **options)
    first = stored[0]
    runs = read_runs(X, y, first.X.shape[1], first.input_names, first.input_types)
    if first.field is not None:
        raise refusal
    if runs.Y.shape[1] != len(stored):
        raise PlanningError(
            f"The model has {len(stored)} outputs and y has {runs.Y.shape[1]}. Pass a column "
            "for each."
        )
    emulators = []
    for e, values, name in zip(stored, runs.Y.T, runs.output_names, strict=True):
        inputs, output = find_scaling(runs.X, e.X), find_scaling(values, e.y)
        if inputs is None or output is None:
            raise OtherRuns("X", e.X) if inputs is None else OtherRuns("y", e.y)
        mapped = in_other_units(e, inputs, output)
        names: dict[str, Any] = {
            "input_names": runs.input_names,
            "output_name": name or e.output_name,
        }
        # The user's numbers are free of the model's rounding, but linked runs must not move.
        own_X = runs.X if e.companions is None else mapped.X
        emulators.append(replace(mapped, X=own_X, **names))
    return emulators


def scaled_looking(emulator: Emulator) -> list[Finding]:
    """A finding if the outputs look as if they were scaled before the model saw them."""
    y = emulator.y
    if abs(y.mean()) < _NEARLY and abs(y.std() - 1) < _NEARLY:
        return [kinds.STANDARDISED_OUTPUT(float(y.std()), mean=float(y.mean()))]
    if abs(y.min()) < _EXACTLY and abs(y.max() - 1) < _EXACTLY and len(np.unique(y)) > 2:
        # A fraction that stops at 0 and 1 is at each of them in several points.
        at_ends = (np.unique(emulator.X[y == end], axis=0) for end in (y.min(), y.max()))
        if any(len(points) == 1 for points in at_ends):
            return [kinds.STRETCHED_OUTPUT()]
    return []
