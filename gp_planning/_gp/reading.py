"""The one step that turns a user's model and options into checked problems."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_pair, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, as_warnings, emit, listed
from gp_planning._base.limits import MAX_INPUTS
from gp_planning._gp.levels import all_runs, at_top_level
from gp_planning._gp.problem import Problem, is_flat, make_problem
from gp_planning._gp.provenance import HasProvenance
from gp_planning._gp.registry import adapter_for
from gp_planning._space.bounds import (
    NO_REGION,
    KnownInputs,
    bounds_region,
    count_inputs,
    inputs_region,
)
from gp_planning._space.failures import failure_map_of
from gp_planning._space.frames import has_text
from gp_planning._space.inference import contradictions, infer_region
from gp_planning._space.region import Region
from gp_planning.adapter import Adapter, in_other_units, read_runs
from gp_planning.adapter._runs import OtherRuns, find_scaling
from gp_planning.emulator import Emulator, Form
from gp_planning.kernels._native import NativeKernel

# Outputs look standardised if their mean is this near to 0 and their sd this near to 1. That
# allows for a training set that was split from the runs after they were standardised.
_NEARLY = 0.15
# They look stretched to the unit interval if its ends are met to single precision.
_EXACTLY = 1e-6
# An ensemble's weights may miss a sum of 1 by this much, as they do when rounded for a file.
_WEIGHT_SLACK = 1e-4


class OwnModel(HasProvenance, ABC):
    """A model of ours that belongs to no library, and so needs no adapter."""

    @abstractmethod
    def to_emulators(self) -> list[Emulator]:
        """Return an emulator for each output."""

    def read(self, X: Any, y: Any) -> list[Emulator]:
        """Return those emulators, given any runs that the user passed beside the model."""
        _refuse_runs(X)
        return self.to_emulators()


def _refuse_runs(X: Any) -> None:
    if X is not None:
        raise PlanningError(
            "X and y are for fitted models that do not keep their data. Leave them out, or fit "
            "a model to them and pass that."
        )


def read_problems(
    model: Any,
    *,
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
    keeps_constants: bool = False,
    is_kernel_only: bool = False,
) -> list[Problem]:
    """Read a model into one problem per output, or only the one that `output` picks.

    A constant output is refused, unless it is to be kept and another varies. Its problem then has
    only its runs to offer. Each is `at_top_level`, unless it `is_kernel_only`: wanted for what its
    kernel says, and not for what its runs show.
    """
    if bounds is not None and inputs is not None:
        raise PlanningError("bounds and inputs both describe the region. Pass only one of them.")
    if (X is None) != (y is None):
        raise PlanningError("X and y go together. Pass both, or neither.")
    n_inputs = count_inputs(bounds, inputs)
    check_input_count(n_inputs or 0)
    emulators = _emulators(model, X, y, likelihood, n_inputs)
    for emulator in emulators:
        _check_runs(emulator)
        _check_kind(emulator)
    chosen = _chosen(emulators, output)
    constants = [i for i in chosen if is_flat(emulators[i])]
    keeps_constants &= emulators[0].field is None
    if not keeps_constants or constants == chosen:
        _check_outputs_vary(emulators, chosen)
    regions = [_region(emulators[i], emulators, bounds, inputs) for i in chosen]
    if isinstance(model, NativeKernel):
        form = _stretched(model._form(), regions[0], on_own_scales=inputs is None)
        emulators = [replace(emulators[0], covariance=form, form=form)]
    elif not len(emulators[0].y) and has_text(regions[0].types):
        raise PlanningError(
            "This kernel takes numbers, and some levels of the region are text. Give the levels "
            "as numbers, or use a kernel from gp_planning.kernels."
        )
    problems = [
        Problem(emulators[i], region, 0.0, i, len(emulators))
        if i in constants and constants != chosen
        else replace(make_problem(emulators[i], region), index=i, n_outputs=len(emulators))
        for i, region in zip(chosen, regions, strict=True)
    ]
    return problems if is_kernel_only else list(map(at_top_level, problems))


def read_problem(model: Any, *, data: Any = None, **options: Any) -> Problem:
    """Read one output, for a public function that answers about only one.

    `data` is (X, y). Warnings about the region are emitted here, on that function's behalf.
    """
    if data is not None:
        options["X"], options["y"] = as_pair(data, "data")
    problems = read_problems(model, is_kernel_only=True, **options)
    if len(problems) > 1:
        raise PlanningError(
            f"The model has {len(problems)} outputs. Pick one with output=, by number or by name."
        )
    emit(as_warnings(problems[0].region.findings))
    return problems[0]


def _stretched(form: Form, region: Region, on_own_scales: bool) -> Form:
    """Stretch a correlation on the unit cube over the region."""
    scaled = replace(form, is_log=region.is_log & on_own_scales, is_nominal=region.is_nominal)
    return scaled.with_theta(form.theta(), scaled.spans(region.box.T))


def _emulators(model: Any, X: Any, y: Any, likelihood: Any, n_inputs: int | None) -> list[Emulator]:
    if isinstance(model, OwnModel):
        return model.read(X, y)
    if isinstance(model, Emulator):
        _refuse_runs(X)
        return [model]
    if isinstance(model, NativeKernel):
        _refuse_runs(X)
        form = model._form()
        d = len(form.lengthscales)
        return [replace(Emulator.from_kernel(form, d), bounds=np.tile([0.0, 1.0], (d, 1)))]
    adapter = adapter_for(model)
    read = _read_in_original_units(adapter, model, X, y, likelihood=likelihood, n_inputs=n_inputs)
    field, names = read[0].field, column_names(y)
    if field is None or names is None or len(names) != len(field.centre):
        return read
    field = replace(field, names=names)
    return [replace(emulator, field=field) for emulator in read]


def _names(emulators: list[Emulator]) -> list[str]:
    return [emulator.output_name or f"y{i}" for i, emulator in enumerate(emulators)]


def _check_outputs_vary(emulators: list[Emulator], chosen: list[int]) -> None:
    """Refuse a chosen output that is constant, and name the model's outputs that can be used."""
    names, flats = _names(emulators), list(map(is_flat, emulators))
    usable = [repr(name) for name, flat in zip(names, flats, strict=True) if not flat]
    if usable and (constant := [repr(names[i]) for i in chosen if flats[i]]):
        raise PlanningError(
            f"The output {listed(constant)} is constant in every run, so nothing can be said of "
            f"it. Pick another with output=, from {listed(usable)}."
        )


def _chosen(emulators: list[Emulator], output: int | str | None) -> list[int]:
    count = len(emulators)
    if output is None:
        return list(range(count))
    names = _names(emulators)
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
    if len(y) and emulator.lower is None and not np.ptp(X, axis=0).any():
        raise PlanningError(
            "The model was fitted at a single point, which says nothing of how the output "
            "varies. Run a pilot of about ten runs per input and refit."
        )


def _check_kind(emulator: Emulator) -> None:
    """Refuse fields that no kind of emulator has together."""
    if emulator.noise_skew is not None and emulator.transform is not None:
        raise PlanningError(
            "The emulator has both noise_skew and a transform, under which it would not predict "
            "the mean. Leave one of them out."
        )
    companions = emulator.companions
    if companions is not None and len(companions.points) and emulator.trend is not None:
        raise PlanningError(
            "The emulator has both companions and a trend. Put the trend's estimate in its mean, "
            "or leave the companions out."
        )
    if emulator.limits is not None and not emulator.limits[0] < emulator.limits[1]:
        raise PlanningError(
            f"The emulator's limits are {emulator.limits}. Give the least output and then the "
            "greatest, with infinity for a side that has no limit."
        )
    weights = [float(weight) for weight, _ in emulator.blend]
    if weights and not (min(weights) >= 0 and abs(sum(weights) - 1) <= _WEIGHT_SLACK):
        raise PlanningError(
            f"The weights of the emulator's blend are {weights}. Give weights that are not "
            "negative, and sum to 1."
        )
    for _, member in emulator.blend:
        if emulator.noise_skew is not None and member.transform is not None:
            raise PlanningError(
                "The emulator has noise_skew, and a member of its blend has a transform. Give "
                "members that predict the mean in the output's own units."
            )
        _check_kind(member)


def _given_region(columns: KnownInputs, bounds: Any, inputs: Any) -> Region:
    if bounds is None:
        return inputs_region(inputs, columns)
    region = bounds_region(bounds, columns)
    # A region that the package hands to itself has been compared with the user's runs already.
    if columns.X is None or isinstance(bounds, Region):
        return region
    return replace(region, findings=(*region.findings, *contradictions(region, columns.X)))


def _region(emulator: Emulator, every: list[Emulator], bounds: Any, inputs: Any) -> Region:
    """Find an output's region: the one given, else the one declared, else a guess from the runs."""
    d = emulator.X.shape[1]
    runs = [all_runs(other)[0] for other in every if other.X.shape[1] == d]
    X = np.vstack(runs) if len(emulator.y) else None
    columns = KnownInputs(d, emulator.input_names, emulator.input_types, emulator.bounds, X)
    if bounds is not None or inputs is not None:
        return _given_region(columns, bounds, inputs)
    if emulator.space is not None:
        region = _given_region(columns, emulator.space, None)
        noun = "box" if region.is_ranges else "space"
        is_told = failure_map_of(region) is not None
        return region if is_told else replace(region, source=f"the {noun} that the model declares")
    if X is None:
        if emulator.bounds is None:
            raise PlanningError(NO_REGION)
        return Region.between(
            *np.transpose(emulator.bounds), source="the unit cube", names=emulator.input_names
        )
    source = "the box " + (
        "around the training data" if emulator.bounds is None else "that the model declares"
    )
    return infer_region(X, emulator.input_names, emulator.input_types, emulator.bounds, source)


def _as_stored(
    adapter: Adapter, model: Any, X: Any, refusal: OtherRuns, **options: Any
) -> list[Emulator]:
    """Read the model in the units of its fit, or raise the `refusal` of the user's runs."""
    with suppress(PlanningError):
        return list(adapter.read(model, X=None, y=None, **options))
    try:  # The model may need X to be read at all.
        return list(adapter.read(model, X=X, y=refusal.kept, **options))
    except PlanningError:
        raise refusal from None


def _read_in_original_units(
    adapter: Adapter, model: Any, X: Any, y: Any, **options: Any
) -> list[Emulator]:
    """Read a model by its adapter. If X and y are its runs in other units, restate it in those."""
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
    for emulator, values, name in zip(stored, runs.Y.T, runs.output_names, strict=True):
        inputs, output = find_scaling(runs.X, emulator.X), find_scaling(values, emulator.y)
        if inputs is None or output is None:
            raise OtherRuns("X", emulator.X) if inputs is None else OtherRuns("y", emulator.y)
        mapped = in_other_units(emulator, inputs, output)
        name = name or emulator.output_name
        mapped = replace(mapped, input_names=runs.input_names, output_name=name)
        # The user's numbers are free of the model's rounding, but linked runs must not move.
        emulators.append(replace(mapped, X=runs.X) if emulator.companions is None else mapped)
    return emulators


def scaled_looking(emulator: Emulator) -> list[Finding]:
    """Return a finding if the outputs look as if they were scaled before the model saw them."""
    y = emulator.y
    if abs(y.mean()) < _NEARLY and abs(y.std() - 1) < _NEARLY:
        return [kinds.STANDARDISED_OUTPUT(float(y.std()), mean=float(y.mean()))]
    if abs(y.min()) < _EXACTLY and abs(y.max() - 1) < _EXACTLY and len(np.unique(y)) > 2:
        # A fraction that stops at 0 and 1 is at each of them in several points.
        at_ends = (np.unique(emulator.X[y == end], axis=0) for end in (y.min(), y.max()))
        if any(len(points) == 1 for points in at_ends):
            return [kinds.STRETCHED_OUTPUT()]
    return []
