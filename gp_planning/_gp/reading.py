"""The one step that turns a user's model and options into checked problems."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_pair
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_INPUTS
from gp_planning._gp.problem import Problem, make_problem
from gp_planning._gp.registry import adapter_for
from gp_planning.emulator import Emulator
from gp_planning.kernels._native import NativeKernel
from gp_planning.space._arguments import NO_REGION, box_region, describe_inputs, input_region
from gp_planning.space._region import Region


def read_problems(
    model: Any,
    *,
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
) -> list[Problem]:
    """One problem per output, or only the one that `output` picks."""
    if bounds is not None and inputs is not None:
        raise PlanningError("bounds and inputs both describe the region. Pass only one of them.")
    if (X is None) != (y is None):
        raise PlanningError("X and y go together. Pass both, or neither.")
    n_inputs, names = describe_inputs(bounds, inputs)
    check_input_count(n_inputs or 0)
    emulators = _emulators(model, X, y, likelihood, n_inputs)
    for emulator in emulators:
        _check_runs(emulator)
    regions = [_region(emulator, emulators, bounds, inputs, names) for emulator in emulators]
    if isinstance(model, NativeKernel):
        form = model._form()
        form = form.with_theta(form.theta(), regions[0].widths)
        emulators = [replace(emulators[0], covariance=form, form=form)]
    return [
        replace(make_problem(emulators[i], regions[i]), index=i, n_outputs=len(emulators))
        for i in _chosen(emulators, output)
    ]


def read_problem(model: Any, *, data: Any = None, **options: Any) -> Problem:
    """As `read_problems`, for functions that answer about one output. `data` is (X, y)."""
    if data is not None:
        options["X"], options["y"] = as_pair(data, "data")
    problems = read_problems(model, **options)
    if len(problems) > 1:
        raise PlanningError(
            f"The model has {len(problems)} outputs. Pick one with output=, by number or by name."
        )
    return problems[0]


def _emulators(model: Any, X: Any, y: Any, likelihood: Any, n_inputs: int | None) -> list[Emulator]:
    if isinstance(model, NativeKernel | Emulator) and X is not None:
        raise PlanningError(
            "X and y are for fitted models that do not keep their data. Leave them out, or fit "
            "a model to them and pass that."
        )
    if isinstance(model, Emulator):
        return [model]
    if isinstance(model, NativeKernel):
        form = model._form()
        d = len(form.lengthscales)
        return [replace(Emulator.from_kernel(form, d), bounds=np.tile([0.0, 1.0], (d, 1)))]
    adapter = adapter_for(model)
    return list(adapter.read(model, X=X, y=y, likelihood=likelihood, n_inputs=n_inputs))


def _chosen(emulators: list[Emulator], output: int | str | None) -> list[int]:
    count = len(emulators)
    if output is None:
        return list(range(count))
    names = [emulator.output_name or f"y{i}" for i, emulator in enumerate(emulators)]
    if isinstance(output, str) and output in names:
        return [names.index(output)]
    if isinstance(output, int | np.integer) and -count <= output < count:
        return [int(output) % count]
    raise PlanningError(
        f"output={output!r} is not an output of this model. Pass a number from 0 to {count - 1}, "
        f"or one of {names}."
    )


def check_input_count(count: int) -> None:
    if count > MAX_INPUTS:
        raise PlanningError(
            f"{count:,} inputs are past the limit of {MAX_INPUTS:,}. Screen the inputs or reduce "
            "their dimension first."
        )


def _check_runs(emulator: Emulator) -> None:
    X, y = emulator.X, emulator.y
    check_input_count(X.shape[1])
    if not (np.isfinite(X).all() and np.isfinite(y).all() and np.isfinite(emulator.noise).all()):
        raise PlanningError("The training data hold NaN or infinity. Remove those runs and refit.")
    if len(y) and not np.ptp(X, axis=0).any():
        raise PlanningError(
            "The model was fitted at a single point, which says nothing of how the output "
            "varies. Run a pilot of about ten runs per input and refit."
        )


def _region(
    emulator: Emulator,
    every: list[Emulator],
    bounds: Any,
    inputs: Any,
    given_names: tuple[str, ...] | None,
) -> Region:
    d = emulator.X.shape[1]
    # Names can be borrowed from the region only where no column order could contradict them.
    names = emulator.input_names
    if names is None and not len(emulator.y) and len(given_names or ()) == d:
        names = given_names
    if bounds is not None:
        return box_region(bounds, d, names)
    if inputs is not None:
        return input_region(inputs, d, names)
    if emulator.bounds is not None:
        source = "the box that the model declares" if len(emulator.y) else "the unit cube"
        return Region(emulator.bounds[:, 0], emulator.bounds[:, 1], source, names)
    if not len(emulator.y):
        raise PlanningError(NO_REGION)
    X = np.vstack([other.X for other in every if other.X.shape[1] == d])
    source = "the box around the training data"
    return Region(X.min(axis=0), X.max(axis=0), source, names, is_guessed=True)
