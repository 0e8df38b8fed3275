"""A study's model: its fit at each step, and a trial on made-up outputs before the first run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._autogp.default import fit_named, named_outputs
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import MODELS
from gp_planning._base.sharing import library_call
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._gp.provenance import (
    HasProvenance,
    Provenance,
    record_failures,
)
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import adapter_for, fitting_adapter_for
from gp_planning._gp.training import finished_model
from gp_planning._space.frames import as_array, has_text
from gp_planning._space.ladder import first_design, ladder_of
from gp_planning._space.region import Region
from gp_planning._study.study_runs import StudyRuns, WorkingRegion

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
    runs: StudyRuns
    working: WorkingRegion
    varying: tuple[int, ...] | None = None

    def problems(self, keeps_constants: bool = False) -> list[Problem]:
        """Read the outputs that vary, or all. A library's model is told its runs again."""
        region, (X, Y) = self.working.region, self.runs.finished
        given: dict[str, Any] = {"keeps_constants": keeps_constants}
        if not hasattr(self.model, "to_emulators"):
            given |= {"X": region.as_user_points(X), "y": named_outputs(Y, self.runs.outputs)}
        return [
            problem
            for output in (not keeps_constants and self.varying) or [None]
            for problem in read_problems(self.model, bounds=region, output=output, **given)
        ]

    def model_for_user(self) -> Any:
        """Return the model, so that `estimate` and `recommend_n` know its failed runs."""
        if not isinstance(self.model, HasProvenance):
            record_failures(self.model, self.working.failed_points)
        return self.model


def constant_outputs(Y: Array) -> list[int]:
    """Find the columns of (n, m) outputs that have one value, in enough runs for a fit."""
    return [j for j, y in enumerate(Y.T) if len(y) >= _LEAST_FITTED_RUNS and is_constant(y)]


def fit_model(
    template: Any,
    runs: StudyRuns,
    working: WorkingRegion,
    deterministic: bool | None = None,
    progress: bool | None = False,
) -> Any:
    """Fit the model that `template` names, or a copy of that model with its training finished.

    Only a named model can use a run that lacks some outputs.
    """
    region, provenance = working.region, Provenance(working.failed_points)
    if isinstance(template, str):
        return fit_named(
            template, region, runs.X, runs.Y, runs.outputs, progress, deterministic, provenance
        )
    X, Y = runs.finished
    adapter = fitting_adapter_for(template)
    model = adapter.fit_copy(template, as_array(X, region.types), Y, region.names)
    with suppress(PlanningError):  # The fit in hand still serves, and no run is to be lost.
        model = finished_model(model)
    if isinstance(model, HasProvenance):  # Of our own models, only an AutoGP can be a template.
        from gp_planning._autogp.auto import AutoGP

        return AutoGP._copy_of(model, provenance)
    return model


def fit_study_model(
    template: Any, runs: StudyRuns, working: WorkingRegion, deterministic: bool | None = None
) -> StudyModel | None:
    """Fit a model as `fit_model` does, or none while the outputs say nothing yet."""
    (X, Y), ladder = runs.finished, ladder_of(working.region)
    Y = Y if ladder is None else Y[ladder.rungs(X) == len(ladder) - 1]
    constant = constant_outputs(Y)
    varying = tuple(j for j in range(Y.shape[1]) if j not in constant)
    if len(Y) < _LEAST_FITTED_RUNS or not varying:
        return None
    whole = StudyModel(fit_model(template, runs, working, deterministic), runs, working)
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
    X = first_design(
        region, int(np.clip(n_runs, _LEAST_FITTED_RUNS, _MOST_TRIAL_RUNS)), as_rng(None)
    )
    working, errors = WorkingRegion(region, X[:0]), []
    with library_call():  # What the model says of made-up outputs is no news to the user.
        for Y in _trial_outputs(template, region.to_unit(X)):
            try:
                if fitted := fit_study_model(template, StudyRuns.without_failures(X, Y), working):
                    fitted.problems()
                    return
            except Exception as error:  # Each library raises its own kinds.
                errors.append(error)
    if errors:  # There are none if the region has too few points for any fit.
        raise _refusal(errors[0], region, len(X)) from errors[0]
