"""Writes a fitted model to a file: saved by the schema, or exported as C or ONNX."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import asdict

from gp_planning._autogp.cokriging import CoKrigingFit
from gp_planning._autogp.functional import FunctionalModel
from gp_planning._autogp.link import LinkedMember
from gp_planning._autogp.member import Member
from gp_planning._autogp.noise import HeteroscedasticNoise
from gp_planning._autogp.scales import InputScale
from gp_planning._autogp.search import EnsembleFit
from gp_planning._autogp.stochastic import AverageMean, MeanEnsemble, MeanFit, MeanModel, Noise
from gp_planning._autogp.weighting import ScaledMember
from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.files import write_whole
from gp_planning._base.findings import Finding, as_warnings, emit
from gp_planning._base.types import Array
from gp_planning._base.version import __version__
from gp_planning._forecast.result import PresentError
from gp_planning._space.conditions import Condition
from gp_planning._space.distributions import Continuous, Discrete
from gp_planning._space.failures import failure_map_of, whole_region
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical, InputType, Integer
from gp_planning._stored import schema
from gp_planning._stored.c_code import as_c
from gp_planning._stored.formula import formula_of
from gp_planning._stored.models import ModelView
from gp_planning._stored.quantiles import SCORES, QuantileTable, tabulate

# A condition that is a function cannot be kept, so this many of the points that it allows are.
_LISTED_POINTS = 4096
_KERNEL_KEYS = {profile: key for key, profile in schema.KERNELS.items()}
_PARAMETER_KEYS = {name: key for key, name in schema.PARAMETERS.items()}


def save(model: Any, path: Any) -> None:
    destination = _destination(path)
    data, findings = as_json(model)
    write_whole(destination, data)
    emit(as_warnings(findings))


def export(model: Any, path: Any) -> None:
    destination = _destination(path)
    write_whole(destination, as_export(model, destination))


def _destination(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise PlanningError(f"{path!r} is not a path. Pass the name of a file.")
    destination = Path(path).expanduser()
    if destination.is_dir() or not destination.parent.is_dir():
        raise PlanningError(f"{path} cannot be written. Name a file in a folder that exists.")
    return destination


def check_export_name(path: Path) -> None:
    if path.suffix.lower() not in (".c", ".onnx"):
        raise PlanningError(f"{path} says nothing of its format. End its name in .c or .onnx.")


def as_export(model: Any, path: Path) -> bytes:
    """Translate the model's formula into the language that the path's suffix names."""
    check_export_name(path)
    if path.suffix.lower() == ".c":
        return as_c(formula_of(ModelView(model)), path.stem).encode()
    try:
        from gp_planning._stored.onnx_graph import as_onnx
    except ImportError:
        raise PlanningError(
            "An ONNX model needs the package onnx. Install the extra gp-planning[onnx], or export "
            "to a .c file."
        ) from None
    return as_onnx(formula_of(ModelView(model)))


def as_json(model: Any) -> tuple[bytes, list[Finding]]:
    """Encode the model with a line for each top key, and say what could not be kept."""
    view = ModelView(model)
    region, findings = _saved_region(view.region)
    failed = model.provenance_.failed
    region.failed = None if failed is None else _plain(view.region.read(failed, "failed"))
    outputs, designs = _saved_outputs(view)
    saved = schema.Emulator(
        format_version=1 if ladder_of(view.region) is None else 2,
        written_by=__version__,
        checksum="",
        inputs=_saved_inputs(whole_region(view.region)),
        region=region,
        functional=_saved_functional(view.curve, view.errors[0]) if view.curve else None,
        outputs=outputs,
        points=list(map(_plain, designs)),
    )
    document = _as_builtins(saved)
    document["checksum"] = schema.checksum(document)
    lines = (f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode(), findings


def _as_builtins(saved: msgspec.Struct) -> Any:
    return msgspec.to_builtins(saved, enc_hook=lambda numpy_scalar: numpy_scalar.item())


def _plain(values: Any) -> Any:
    """Convert a number or an array to floats in lists, with None for all that is not finite."""
    if values is None:
        return None
    values = np.asarray(values, dtype=float) + 0.0  # The sum turns -0.0 into 0.0.
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _saved_outputs(view: ModelView) -> tuple[list[schema.Output], list[Array]]:
    """Describe each output, and list their distinct designs, since most share one."""
    outputs, designs = [], list[Array]()
    for j, model in enumerate(view.members):
        matches = (k for k, X in enumerate(designs) if np.array_equal(X, model.X_train_))
        place = next(matches, len(designs))
        if place == len(designs):
            designs.append(model.X_train_)
        error = None if view.curve else _saved_error(view.errors[j])
        fit, levels = model._ensemble, None
        if isinstance(fit, CoKrigingFit):
            levels = _saved_levels(fit)
            fit = replace(fit.base, deterministic=fit.deterministic)
        ensemble = _saved_ensemble(fit) if fit else None
        outputs.append(
            schema.Output(model._output, error, place, _plain(model._y), ensemble, levels)
        )
    return outputs, designs


def _saved_functional(model: FunctionalModel, error: PresentError) -> schema.FunctionalOutput:
    return schema.FunctionalOutput(
        names=list(model.outputs),
        error=_saved_error(error),
        values=_plain(model.basis.Y),
        centre=_plain(model.basis.centre),
        components=_plain(model.basis.shapes),
    )


def _saved_error(error: PresentError) -> schema.StatedError:
    warnings = [schema.StatedWarning(w.code, w.message) for w in as_warnings(error.findings)]
    return schema.StatedError(_plain(error.value), _plain(error.interval), warnings)


def _saved_region(region: Region) -> tuple[schema.Region, list[Finding]]:
    """Describe what ties the inputs together, with a finding if a condition is code."""
    failures, region = failure_map_of(region), whole_region(region)
    where = region.constraint and region.constraint.where
    sample, findings = region.sample, []
    if where is not None and not isinstance(where, Condition):
        sample = region.points(_LISTED_POINTS, as_rng(None))
        findings.append(kinds.CONDITION_NOT_SAVED(_LISTED_POINTS))
    saved = schema.Region(
        named=region.names is not None,
        source=region.source,
        guessed=region.is_guessed,
        mixtures=[schema.Mixture(list(mixture.axes), mixture.total) for mixture in region.mixtures],
        where=where.text if isinstance(where, Condition) else None,
        sample=_plain(sample),
        failures=None,
        copula=None if region.copula is None else _plain(region.copula.matrix),
    )
    if failures is not None:
        saved.failures = schema.FailureMap(
            _plain(failures.centres), _plain(failures.weights), _plain(failures.lengths)
        )
    return saved, findings


def _saved_inputs(region: Region) -> list[schema.Input]:
    return [
        _saved_input(input_type, name, j in region.inferred_types)
        for j, (name, input_type) in enumerate(zip(region.labels, region.types, strict=True))
    ]


def _saved_input(input_type: InputType, name: str, is_inferred: bool) -> schema.Input:
    if isinstance(input_type, Fidelity) and input_type.ladder:
        costs = input_type.costs and input_type.prices.tolist()
        return schema.FidelityInput(name, is_inferred, list(input_type.ladder), costs or None)
    if isinstance(input_type, Categorical) and input_type.is_nominal:
        levels, known = list(input_type.levels), list(input_type.known)
        return schema.CategoricalInput(name, is_inferred, levels, known)
    shared = name, is_inferred, float(input_type.low), float(input_type.high)
    if isinstance(input_type, Discrete) and input_type.support is not None:
        return schema.DiscreteInput(*shared, *map(_plain, input_type.support))
    if isinstance(input_type, Continuous | Discrete):
        table, is_whole = input_type.distribution, isinstance(input_type, Discrete)
        if not isinstance(table, QuantileTable):
            span = input_type.high - input_type.low
            table = tabulate(repr(input_type), input_type.quantile, span, step=float(is_whole))
        is_on_grid = np.isin(table.scores, SCORES)
        return schema.DistributionInput(
            *shared,
            description=repr(input_type),
            whole=is_whole,
            support=_plain(input_type.limits),
            quantiles=_plain(table.quantiles[is_on_grid]),
            knots=_plain(np.column_stack([table.scores, table.quantiles])[~is_on_grid]) or None,
        )
    if isinstance(input_type, Integer):
        return schema.IntegerInput(*shared, bool(input_type.log))
    if input_type.kind == "log":
        return schema.LogInput(*shared)
    return schema.ShareInput(*shared) if input_type.kind == "share" else schema.RangeInput(*shared)


def _saved_ensemble(fit: EnsembleFit) -> schema.EnsembleFit:
    return schema.EnsembleFit(
        copies=list(fit.copies),
        censoring=_plain(fit.censoring),
        weighted=[
            schema.WeightedMember(**asdict(_saved_scaled(scaled)), weight=weight)
            for weight, scaled in fit.weighted
        ],
        committee=list(map(_saved_scaled, fit.committee)),
        noise_variances=_plain(fit.stated_noise),
        stochastic=_saved_mean_ensemble(fit.stochastic) if fit.stochastic else None,
        deterministic=fit.deterministic,
    )


def _saved_levels(fit: CoKrigingFit) -> schema.Levels:
    codes = fit.ladder.fidelity.codes.tolist()
    higher = [
        schema.LevelFit(
            rung=codes.index(level.code),
            weighted=[_saved_linked(weight, linked) for weight, linked in level.weighted],
            censoring=_plain(level.censoring),
            spread=level.spread,
        )
        for level in fit.levels
    ]
    return schema.Levels(int(fit.ladder.rungs(fit.base.X)[0]), higher)


def _saved_linked(weight: float, linked: LinkedMember) -> schema.LinkedMember:
    numbers = {name: _plain(value) for name, value in vars(linked).items() if name != "member"}
    return schema.LinkedMember(**asdict(_saved_member(linked.member)), weight=weight, **numbers)


def _saved_input_scale(scale: InputScale) -> schema.InputScale:
    return schema.InputScale(
        columns=scale.columns.tolist(),
        low=_plain(scale.low),
        high=_plain(scale.high),
        log_starts=_plain(scale.log_starts),
        levels=_plain(scale.levels),
        has_origin=bool(scale.has_origin),
    )


def _saved_member(member: Member) -> schema.Member:
    scale = member.box_cox
    box_cox = scale.origin, scale.unit, scale.least, scale.most, scale.power
    return schema.Member(
        kernel=_KERNEL_KEYS[member.profile],
        parameters=[
            (_PARAMETER_KEYS[name], _plain(values)) for name, values in member.parameters.items()
        ],
        input_scale=_saved_input_scale(member.input_scale),
        output_scale=schema.OutputScale(*map(float, box_cox)),
        censoring=_plain(member.censoring),
    )


def _saved_scaled(scaled: ScaledMember) -> schema.ScaledMember:
    return schema.ScaledMember(
        **asdict(_saved_member(scaled.member)),
        variance=_plain(scaled.variance),
        optimism=_plain(scaled.optimism),
        noise_share=_plain(scaled.noise_share),
        cv_rmse=_plain(scaled.cv_rmse),
        expected_rmse=_plain(scaled.expected_rmse),
    )


def _saved_mean_ensemble(ensemble: MeanEnsemble) -> schema.MeanEnsemble:
    return schema.MeanEnsemble(
        fits=[_saved_mean_fit(weight, fit) for weight, fit in ensemble.fits],
        noise=_as_builtins(_saved_noise(ensemble.noise)),
        skew=ensemble.distribution.skew,
        tails=ensemble.distribution.tails,
    )


def _saved_mean_model(weight: float, model: MeanModel) -> schema.MeanModel:
    return schema.MeanModel(
        **asdict(_saved_member(model.member)),
        centres=_plain(model.U),
        coefficients=_plain(model.weights),
        weight=weight,
        offset=model.centre,
        variance=model.variance,
    )


def _saved_mean_fit(weight: float, fit: MeanFit) -> schema.MeanFit:
    return schema.MeanFit(
        **asdict(_saved_mean_model(weight, fit.model)),
        working_response=_plain(fit.working_response),
        shift=_plain(fit.data.shifts),
        noise_pattern=_plain(fit.data.noise_pattern),
        noise_level=_plain(fit.data.noise_level),
        dof=_plain(fit.data.dof),
        parameter_share=_plain(fit.laplace.parameter_share),
    )


def _saved_noise(noise: Noise) -> schema.ConstantNoise | schema.HeteroscedasticNoise:
    if not callable(noise):
        return schema.ConstantNoise(noise)
    assert isinstance(noise, HeteroscedasticNoise) and isinstance(noise.basis.mean, AverageMean)
    basis = noise.basis
    return schema.HeteroscedasticNoise(
        input_scale=_saved_input_scale(basis.input_scale),
        mean=[_saved_mean_model(weight, model) for weight, model in noise.basis.mean.models],
        centres=_plain(basis.centres),
        sign=basis.sign,
        mean_range=_plain([basis.low, basis.high]),
        coefficients=_plain(noise.coefficients),
        log_range=_plain(noise.log_range),
    )
