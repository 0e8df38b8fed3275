"""Opens a saved emulator. Nothing in the file is ever run, and nothing is fitted.

The schema checks each value by itself. The readers here check shapes and whatever else ties values
together, and raise a ValueError that names the key, which `load` turns into its refusal.
"""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
from scipy import stats

from gp_planning._autogp.auto import from_fits
from gp_planning._autogp.cokriging import CoKrigingFit, Fit, LevelFit, runs_at
from gp_planning._autogp.estimation import LaplaceFit, PseudoData
from gp_planning._autogp.functional import FunctionalModel
from gp_planning._autogp.link import LinkedMember
from gp_planning._autogp.member import Member
from gp_planning._autogp.noise import HeteroscedasticNoise, NoiseBasis
from gp_planning._autogp.scales import InputScale, OutputScale
from gp_planning._autogp.search import EnsembleFit, most_members_for
from gp_planning._autogp.stochastic import AverageMean, MeanEnsemble, MeanFit, MeanModel, Noise
from gp_planning._autogp.weighting import ScaledMember
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Kind
from gp_planning._base.limits import MAX_EXACT_RUNS, MAX_SAVED_BYTES
from gp_planning._base.types import Array
from gp_planning._forecast.result import PresentError
from gp_planning._gp.noise import NoiseDistribution
from gp_planning._gp.provenance import NO_PROVENANCE, Provenance
from gp_planning._space.conditions import with_condition
from gp_planning._space.constraints import Mixture
from gp_planning._space.copula import make_copula
from gp_planning._space.distributions import Continuous, Discrete, as_type
from gp_planning._space.failures import FailureMap
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical, InputType, Integer, Log, Range, Share
from gp_planning._stored import schema
from gp_planning._stored.quantiles import SCORES, QuantileTable
from gp_planning._stored.schema import FORMAT, VERSION
from gp_planning._stored.violations import read_violation
from gp_planning.emulator import Field

_Part = TypeVar("_Part")
# Every saved emulator has this, wherever its keys were moved to.
_MARK = re.compile(rb'"format"\s*:\s*"' + re.escape(FORMAT.encode()))
_REMEDY = "Get another copy, or fit the model again and save that."


def load(path: str | os.PathLike[str]) -> Any:
    """Open an emulator that `AutoGP.save` or `gp-planning fit` wrote, in any release so far.

    The file is plain data, so it is safe to open whoever sent it.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    AutoGP
        The fitted model, which predicts as it did and can be planned with again. For a curve, it
        is a model with the same `predict`, `save` and `export`.

    Raises
    ------
    PlanningError
        If the file is damaged, is in a newer format, or is no saved emulator.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> gpp.AutoGP(space).fit(X, X["load"] * X["span"]).save("beam.json")
    >>> gpp.load("beam.json").feature_names_in_.tolist()
    ['load', 'span']
    """
    if not isinstance(path, str | os.PathLike):
        raise PlanningError(f"{path!r} is not a path. Pass the name of a file.")
    document = _read_document(Path(path).expanduser())
    try:
        saved = _convert(document, schema.Emulator)
        _require(saved.checksum == schema.checksum(document), "its checksum")
        with np.errstate(all="ignore"):
            return _read_model(saved)
    # Values that pass every check may still be too extreme for the model's arithmetic.
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        raise PlanningError(f"{path} is damaged: {str(error).rstrip('.')}. {_REMEDY}") from None


def looks_saved(path: Path) -> bool:
    """Tell whether a file that a command was given is meant as a saved emulator, or as a table."""
    if path.suffix.lower() == ".json":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return FORMAT.encode() in file.read(10 * len(FORMAT))


def _read_document(path: Path) -> dict[str, Any]:
    """Parse the file, if it is a saved emulator of a size and a version that can be read."""
    with path.open("rb") as file:
        data = file.read(MAX_SAVED_BYTES + 1)
    if len(data) > MAX_SAVED_BYTES:
        raise PlanningError(f"{path} is too large to be a saved emulator. Check its name.")
    # Parsing can take thirty times a file's size. UTF-16 and UTF-32 pad the mark with zeros.
    is_marked = _MARK.search(data.replace(b"\0", b""))
    try:
        # Unlike msgspec's parser, this one reads those encodings and a byte order mark.
        document = json.loads(data) if is_marked else None
    except (ValueError, RecursionError):
        raise PlanningError(f"{path} is damaged, or was cut short. {_REMEDY}") from None
    except MemoryError:
        raise PlanningError(
            f"{path} does not fit in memory. Free some, or check its name."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise PlanningError(
            f"{path} is not a saved emulator. Pass a file that save or gp-planning fit wrote. A "
            "pickle is never opened."
        )
    version = document.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise PlanningError(
            f"{path} is in a newer format, version {version}, and this release reads up to "
            f"{VERSION}. Upgrade gp_planning."
        )
    return document


def _convert(data: dict[str, Any], part: type[_Part], key: str = "") -> _Part:
    """Check JSON against a part of the schema. `key` says where it is, if not at the top."""
    try:
        # Another program may have written an index as 1.0, which strict conversion refuses.
        return msgspec.convert(data, part, strict=False)
    except msgspec.ValidationError as error:
        violation = read_violation(error)
    path = ".".join(filter(None, [key, violation.path]))
    if violation.missing_key is not None:
        raise ValueError(f"{path or 'it'} lacks {violation.missing_key!r}")
    raise ValueError(f"{path} is not valid")


def _require(holds: Any, key: str) -> None:
    if not holds:
        raise ValueError(f"{key} is not valid")


def _vector(values: Sequence[float | None], length: int | None, key: str) -> Array:
    """Make an array of the length, if one is given, with NaN for each None."""
    _require(length in (None, len(values)), f"the length of {key}")
    return np.array(values, dtype=float)


def _matrix(rows: schema.Matrix, width: int, key: str, height: int | None = None) -> Array:
    has_width = all(len(row) == width for row in rows)
    _require(has_width and height in (None, len(rows)), f"the shape of {key}")
    return np.array(rows, dtype=float)


def _indices(values: list[int], count: int, key: str) -> tuple[int, ...]:
    _require(all(value < count for value in values), key)
    return tuple(values)


def _or_infinite(value: float | None) -> float:
    return np.inf if value is None else value


def _interval(ends: schema.Interval) -> tuple[float, float]:
    low, high = ends
    return -np.inf if low is None else low, _or_infinite(high)


def _read_model(saved: schema.Emulator) -> Any:
    region, fits = _read_region(saved.inputs, saved.region), []
    for output in saved.outputs:
        _require(output.points < len(saved.points), "points")
        X = _matrix(saved.points[output.points], region.n_inputs, "points")
        y = _vector(output.values, len(X), "values")
        fits.append((X, y, _read_fit(output, X, y, region)))
    functional, failed = saved.functional, None
    if saved.region.failed is not None:
        failed = region.as_user_points(_matrix(saved.region.failed, region.n_inputs, "failed"))
    errors = [functional.error] if functional else [output.error for output in saved.outputs]
    provenance = Provenance(failed, tuple(map(_read_error, errors)))
    names = [output.name for output in saved.outputs]
    model = from_fits(region, fits, names, NO_PROVENANCE if functional else provenance)
    for single in model._output_models():
        _require(
            np.isfinite(single._predictor.predict(region.at_top(single.X_train_[:1]))).all(),
            "a prediction",
        )
    if functional is None:
        return model
    basis = _read_basis(functional, len(X), len(fits))
    return FunctionalModel(model, basis, tuple(functional.names), provenance)


def _read_fit(saved: schema.Output, X: Array, y: Array, region: Region) -> Fit | None:
    if saved.model is None:
        return None
    ladder, d = ladder_of(region), region.n_inputs
    _require((ladder is None) == (saved.levels is None), "levels")
    if ladder is None or saved.levels is None:
        return _read_ensemble(saved.model, X, y, region)
    rungs = [saved.levels.lowest, *(level.rung for level in saved.levels.higher)]
    codes = ladder.fidelity.codes[list(_indices(rungs, len(ladder), "rung"))].tolist()
    is_run = np.isin(codes, X[:, ladder.axis]).all() and len(X) <= MAX_EXACT_RUNS
    _require(is_run and rungs == sorted(rungs) and rungs[-1] == len(ladder) - 1, "levels")
    base = _read_ensemble(saved.model, *runs_at(X, y, ladder.axis, codes[0])[:2], region)
    higher = tuple(
        _read_level(*pair, d) for pair in zip(saved.levels.higher, codes[1:], strict=True)
    )
    return CoKrigingFit(X, y, region, ladder, base, higher, base.deterministic)


def _read_level(saved: schema.LevelFit, code: float, d: int) -> LevelFit:
    _require(np.isclose(sum(member.weight for member in saved.weighted), 1), "a member's weight")
    weighted = tuple((member.weight, _read_linked(member, d)) for member in saved.weighted)
    return LevelFit(code, weighted, _read_censoring(saved.censoring), saved.spread)


def _read_linked(saved: schema.LinkedMember, d: int) -> LinkedMember:
    member = _read_member(saved, d + (d in saved.input_scale.columns))
    return LinkedMember(member, saved.variance, saved.optimism, saved.rho, saved.gain, saved.offset)


def _read_basis(saved: schema.FunctionalOutput, n_runs: int, n_components: int) -> Field:
    m = len(saved.names)
    return Field(
        _matrix(saved.values, m, "the curve's values", height=n_runs),
        _vector(saved.centre, m, "centre"),
        _matrix(saved.components, m, "shapes", height=n_components),
    )


def _read_error(saved: schema.StatedError | None) -> PresentError:
    if saved is None:
        raise ValueError("an output lacks its error")
    interval = saved.interval and (_or_infinite(saved.interval[0]), saved.interval[1])
    findings = tuple(Kind.verbatim(warning.code, warning.message)() for warning in saved.warnings)
    return PresentError(np.nan if saved.rmse is None else saved.rmse, interval, findings)


def _read_region(inputs: list[schema.Input], saved: schema.Region) -> Region:
    names, d = tuple(column.name for column in inputs), len(inputs)
    _require(len(set(names)) == d, "an input's name")
    _require(len(saved.mixtures) <= d, "mixtures")
    region = Region(
        types=tuple(map(_read_input, inputs)),
        source=saved.source or "the saved region",
        names=names if saved.named else None,
        mixtures=tuple(
            Mixture(_indices(mixture.inputs, d, "mixtures"), mixture.total)
            for mixture in saved.mixtures
        ),
        is_guessed=saved.guessed,
        inferred_types=frozenset(j for j, column in enumerate(inputs) if column.is_inferred),
    )
    if saved.copula is not None:
        matrix = _matrix(saved.copula, d, "copula", height=d)
        _require(np.array_equal(matrix, matrix.T) and (matrix.diagonal() == 1).all(), "copula")
        region = replace(region, copula=make_copula(matrix, names))
    region = with_condition(region, saved.where)
    if saved.sample is not None:
        region = replace(region, sample=_matrix(saved.sample, d, "sample"), keeps_sample=True)
    if saved.failures is None:
        return region
    centres = _matrix(saved.failures.centres, d, "centres")
    weights = _vector(saved.failures.weights, len(centres), "weights")
    lengths = _vector(saved.failures.lengths, region.coordinates(centres).shape[1], "lengths")
    failure_map = FailureMap(region, centres, weights, lengths)
    _require(failure_map.share < 1, "failures")
    return failure_map.working()


def _read_input(saved: schema.Input) -> InputType:
    if isinstance(saved, schema.FidelityInput):
        fidelity = Fidelity(levels=saved.levels)
        if saved.costs is None:
            return fidelity
        return fidelity.with_costs(_vector(saved.costs, len(saved.levels), "costs"))
    if isinstance(saved, schema.CategoricalInput):
        return Categorical(saved.levels).coded_as(Categorical(saved.known), "an input")
    _require(saved.low <= saved.high, f"the range of {saved.name!r}")
    match saved:
        case schema.RangeInput():
            return Range(saved.low, saved.high)
        case schema.LogInput():
            return Log(saved.low, saved.high)
        case schema.ShareInput():
            return Share(saved.low, saved.high)
        case schema.IntegerInput():
            return Integer(saved.low, saved.high, saved.log)
        case schema.DiscreteInput():
            weights = _vector(saved.weights, len(saved.values), "weights")
            _require(weights.min() >= 0 and np.isclose(weights.sum(), 1), "weights")
            return as_type(stats.rv_discrete(values=(saved.values, weights)), "it")
        case schema.DistributionInput():
            return _read_distribution(saved)


class _TabulatedDiscrete(Discrete):
    """A discrete distribution with too many values to list."""

    support = None

    def quantile(self, u: Array) -> Array:
        return self.snap(super().quantile(u))


def _read_distribution(saved: schema.DistributionInput) -> InputType:
    _require(saved.low < saved.high, f"the range of {saved.name!r}")
    quantiles = _vector(saved.quantiles, len(SCORES), "quantiles")
    table = QuantileTable(saved.description, SCORES, quantiles)
    if saved.knots is not None:
        table = table.with_knots(*_matrix(saved.knots, 2, "knots").T)
    _require((np.diff(table.quantiles) >= 0).all(), "the order of quantiles")
    input_type = _TabulatedDiscrete if saved.whole else Continuous
    return input_type(table, saved.low, saved.high, np.array(_interval(saved.support)))


def _read_ensemble(saved: schema.EnsembleFit, X: Array, y: Array, region: Region) -> EnsembleFit:
    """Rebuild the fit of one output, unless it would take more memory than a fit could have."""
    d, stochastic, variances = region.n_inputs, saved.stochastic, saved.noise_variances
    n_conditioned = len(X) if stochastic is None else len(np.unique(X, axis=0))
    n_members = len(saved.weighted if stochastic is None else stochastic.fits)
    _require(n_conditioned <= MAX_EXACT_RUNS, "the number of runs")
    _require(n_members <= most_members_for(n_conditioned), "the length of blend")
    _require(np.isclose(sum(member.weight for member in saved.weighted), 1), "a member's weight")
    return EnsembleFit(
        X,
        y,
        region,
        copies=_indices(saved.copies, len(y), "copies"),
        censoring=_read_censoring(saved.censoring),
        weighted=tuple((member.weight, _read_scaled(member, d)) for member in saved.weighted),
        committee=tuple(_read_scaled(member, d) for member in saved.committee),
        stated_noise=None if variances is None else _vector(variances, len(y), "noise_variances"),
        stochastic=_read_mean_ensemble(stochastic, d) if stochastic else None,
        deterministic=saved.deterministic,
    )


def _read_censoring(saved: schema.Interval | None) -> tuple[float, float] | None:
    if saved is None:
        return None
    low, high = _interval(saved)
    _require(low < high, "limits")
    return low, high


def _read_input_scale(saved: schema.InputScale, d: int) -> InputScale:
    columns, k = np.array(_indices(saved.columns, d, "columns")), len(saved.columns)
    low, high = _vector(saved.low, k, "low"), _vector(saved.high, k, "high")
    _require((low < high).all(), "input_scale")
    starts, levels = _vector(saved.log_starts, k, "log_starts"), _vector(saved.levels, k, "levels")
    return InputScale(columns, low, high, d, starts, levels, saved.has_origin)


def _read_member(saved: schema.Member, d: int) -> Member:
    input_scale, parameters = _read_input_scale(saved.input_scale, d), {}
    lengths = {"directions": None, "balance": 1, "power": 1, "nugget": 1}
    for key, values in saved.parameters:
        _require(key in schema.PARAMETERS, f"the parameter {key!r}")
        length = lengths.get(key, len(input_scale.columns))
        parameters[schema.PARAMETERS[key]] = _vector(values, length, key)
    has_term = "lengthscales" in parameters or "anova_weights" in parameters
    _require(has_term and "nugget" in parameters, "parameters")
    box_cox = OutputScale(**msgspec.structs.asdict(saved.output_scale))
    _require(box_cox.unit and box_cox.least < box_cox.most, "output_scale")
    _require(saved.kernel in schema.KERNELS, "kernel")
    censoring = _read_censoring(saved.censoring)
    return Member(schema.KERNELS[saved.kernel], parameters, input_scale, box_cox, censoring)


def _read_scaled(saved: schema.ScaledMember, d: int) -> ScaledMember:
    return ScaledMember(
        _read_member(saved, d),
        saved.variance,
        saved.optimism,
        saved.noise_share,
        _or_infinite(saved.cv_rmse),
        _or_infinite(saved.expected_rmse),
        predictions=np.empty(0),
    )


def _read_mean_ensemble(saved: schema.MeanEnsemble, d: int) -> MeanEnsemble:
    _require(np.isclose(sum(fit.weight for fit in saved.fits), 1), "a member's weight")
    fits = tuple((fit.weight, _read_mean_fit(fit, d)) for fit in saved.fits)
    distribution = NoiseDistribution(saved.skew, saved.tails)
    return MeanEnsemble(fits, _read_noise(saved.noise, d), distribution)


def _read_mean_model(saved: schema.MeanModel, d: int) -> MeanModel:
    member = _read_member(saved, d)
    U = _matrix(saved.centres, len(member.input_scale.columns), "centres")
    weights = _vector(saved.coefficients, len(U), "coefficients")
    return MeanModel(member, U, weights, saved.offset, saved.variance)


def _read_mean_fit(saved: schema.MeanFit, d: int) -> MeanFit:
    """Rebuild what prediction needs of the fit. What only the search used is NaN or empty."""
    model, m, empty = _read_mean_model(saved, d), len(saved.centres), np.empty(0)
    data = PseudoData(
        effective_n=m,
        shifts=saved.shift,
        noise_pattern=_vector(saved.noise_pattern, m, "noise_pattern"),
        dof=saved.dof,
        noise_level=saved.noise_level,
    )
    laplace = LaplaceFit(model.member, np.nan, np.nan, empty, np.nan, saved.parameter_share)
    return MeanFit(model, laplace, empty, empty, _vector(saved.working_response, m, "values"), data)


def _read_noise(untagged: dict[str, Any], d: int) -> Noise:
    if "variance" in untagged:
        return _convert(untagged, schema.ConstantNoise, "noise").variance
    saved = _convert(untagged, schema.HeteroscedasticNoise, "noise")
    input_scale = _read_input_scale(saved.input_scale, d)
    mean = AverageMean(tuple((model.weight, _read_mean_model(model, d)) for model in saved.mean))
    centres = _matrix(saved.centres, len(input_scale.columns), "centres")
    basis = NoiseBasis(input_scale, mean, centres, saved.sign, *saved.mean_range)
    return HeteroscedasticNoise(basis, np.array(saved.coefficients), saved.log_range)
