"""A study's model: its fit at each step, and a trial on made-up outputs before the first run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._autogp.default import fit_named, runs_for_reading
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import MODELS
from gp_planning._base.sharing import library_call
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import adapter_for, fitting_adapter_for
from gp_planning._gp.training import finished_model
from gp_planning._space.filling import pilot
from gp_planning._space.frames import as_array, has_text
from gp_planning._space.region import Region

# A mean and a variance would use up two runs, and leave nothing for a length scale.
_LEAST_FITTED_RUNS = 3
# A model that can be fitted to this many runs can be fitted to more, so a trial need not wait.
_MOST_TRIAL_RUNS = 200
# A trial's outputs stay in this range, where a logarithm and a logit are both defined.
_LOW, _HIGH = 0.1, 0.9
# A transform such as log(y - 273) needs outputs of about this size.
_LARGE = 1e6
# An unfitted model does not say how many outputs it needs. Each count up to this one is tried.
_MOST_COUNTED_OUTPUTS = 16


@dataclass(frozen=True, eq=False)
class StudyModel:
    """A fitted model with its runs. If some outputs are constant, `varying` lists the others."""

    model: Any
    region: Region
    X: Array
    Y: Array
    outputs: tuple[str, ...] | None
    varying: tuple[int, ...] | None = None

    def problems(self) -> list[Problem]:
        """Read the outputs that are judged."""
        runs = runs_for_reading(self.model, self.region, self.X, self.Y, self.outputs)
        return [
            problem
            for output in self.varying or [None]
            for problem in read_problems(self.model, bounds=self.region, output=output, **runs)
        ]


def constant_outputs(Y: Array) -> list[int]:
    """Find the columns of (n, m) outputs with one value in all whole runs, if those allow a fit."""
    Y = Y[np.isfinite(Y).all(axis=1)]
    return [j for j, y in enumerate(Y.T) if len(y) >= _LEAST_FITTED_RUNS and is_constant(y)]


def _fit_copy(template: Any, region: Region, X: Array, Y: Array) -> Any:
    """Fit a copy of a user's model, and finish it if its own optimiser stops short."""
    adapter = fitting_adapter_for(template)
    model = adapter.fit_copy(template, as_array(X, region.types), Y, region.names)
    with suppress(PlanningError):  # The fit in hand still serves, and no run is to be lost.
        return finished_model(model)
    return model


def fit_study_model(
    template: Any,
    region: Region,
    X: Array,
    Y: Array,
    outputs: tuple[str, ...] | None = None,
    deterministic: bool | None = None,
) -> StudyModel | None:
    """Fit a model of the name or kind of `template`, or none while the outputs say nothing yet.

    Only our own models can use a run that lacks some outputs.
    """
    is_whole = np.asarray(np.isfinite(Y).all(axis=1))
    constant = constant_outputs(Y)
    varying = tuple(j for j in range(Y.shape[1]) if j not in constant)
    if is_whole.sum() < _LEAST_FITTED_RUNS or not varying:
        return None
    if isinstance(template, str):
        model = fit_named(template, region, X, Y, outputs, deterministic=deterministic)
    else:
        X, Y = X[is_whole], Y[is_whole]
        model = _fit_copy(template, region, X, Y)
    whole = StudyModel(model, region, X, Y, outputs)
    if not constant:
        return whole
    # A constant value does no harm to a field. Any other model has it as an output of its own.
    partial = replace(whole, varying=varying)
    for reading in [partial] if template in MODELS else [whole, partial]:
        with suppress(PlanningError):
            reading.problems()
            return reading
    return None


def _own_outputs(template: Any, n_runs: int, n_inputs: int) -> Array | None:
    """Take a fitted template's outputs, repeated or cut to this many runs."""
    try:
        emulators = adapter_for(template).read(template, n_inputs=n_inputs)
    except Exception:  # A template need not be fitted, nor be readable as it is.
        return None
    return np.column_stack([np.resize(emulator.y, n_runs) for emulator in emulators])


def _smooth(U: Array, count: int) -> Array:
    waves = np.sin(2 * U @ as_rng(None).uniform(1, 2, (U.shape[1], count)))
    return _LOW + (_HIGH - _LOW) * (1 + waves) / 2


def _trial_outputs(template: Any, U: Array) -> Iterator[Array]:
    """Make up outputs for points U of the unit cube, to some of which a sound model can be fitted.

    The simulator's are not known yet, so they differ in roughness, size, sign and number.
    """
    yield _smooth(U, 1)
    if (fitted_to := _own_outputs(template, *U.shape)) is not None:
        yield fitted_to
    yield as_rng(None).uniform(_LOW, _HIGH, (len(U), 1))
    yield _LARGE * _smooth(U, 1)
    yield -_smooth(U, 1)
    # A model of a field needs as many values as it has components, which the runs limit.
    for count in (*range(2, _MOST_COUNTED_OUTPUTS + 1), len(U)):
        yield _smooth(U, count)


def _refusal(error: Exception, region: Region, n_runs: int) -> PlanningError:
    """Explain a model that failed every trial, the first with this error."""
    if has_text(region.types) and (isinstance(error, TypeError) or "convert" in str(error)):
        return PlanningError(
            f"model cannot be fitted to levels that are text ({error}). Put an encoder in front "
            "of it, give the levels as numbers, or leave model= out."
        )
    if isinstance(error, PlanningError):
        return PlanningError(f"model cannot serve in the loop, so no run was made. {error}")
    return PlanningError(
        f"model could not be fitted to a trial of {n_runs} points in bounds, so no run was made "
        f"({type(error).__name__}: {error}). Pass a model of these {region.n_inputs} inputs, "
        "raise n_initial if it needs more runs, or leave model= out."
    )


def check_template(template: Any, region: Region, n_runs: int) -> None:
    """Refuse a model that cannot be fitted to the first `n_runs`, before any is spent on it."""
    if not isinstance(template, str):
        fitting_adapter_for(template)
    elif template != "plain" or not has_text(region.types):
        return
    X = pilot(region, int(np.clip(n_runs, _LEAST_FITTED_RUNS, _MOST_TRIAL_RUNS)), as_rng(None))
    errors = []
    with library_call():  # What the model says of made-up outputs is no news to the user.
        for Y in _trial_outputs(template, region.to_unit(X)):
            try:
                if fitted := fit_study_model(template, region, X, Y):
                    fitted.problems()
                    return
            except Exception as error:  # Each library raises its own kinds.
                errors.append(error)
    if errors:  # There are none if the region has too few points for any fit.
        raise _refusal(errors[0], region, len(X)) from errors[0]
