"""The saved emulator's format, which docs/reference/saved.md describes for users.

A field's key in the file is its name, unless `field(name=...)` gives another. Keys never change,
unknown ones are ignored, and a new one needs a default. The comments give the shapes that
loading.py checks, for n runs, d inputs, and k columns of a member's unit cube.
"""

import hashlib
import json
import sys
from typing import Annotated, Any, Final, Literal

from msgspec import Meta, Struct, field

from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH
from gp_planning._base.limits import (
    MAX_FIDELITY_LEVELS,
    MAX_INPUTS,
    MAX_SEARCH_RUNS,
    MAX_TABLE_COLUMNS,
)
from gp_planning._gp.noise import MOST_TAIL

FORMAT = "gp-planning emulator"
# Version 2 adds a fidelity. A model without one is still written as version 1.
VERSION: Final = 2
# No release writes more members of an ensemble, or warnings with an error, than these.
_MAX_MEMBERS, _MAX_WARNINGS = 64, 100
_MEMBER_COUNT = Meta(min_length=1, max_length=_MAX_MEMBERS)

# Every number is finite. Where None is allowed, it stands for one that is infinite or missing.
Number = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
NonNegative = Annotated[float, Meta(ge=0, le=sys.float_info.max)]
Positive = Annotated[float, Meta(gt=0, le=sys.float_info.max)]
Index = Annotated[int, Meta(ge=0)]
Vector = Annotated[list[Number], Meta(min_length=1)]
Matrix = Annotated[list[Vector], Meta(min_length=1)]
Interval = tuple[Number | None, Number | None]
Level = str | bool | int | float
Tail = Annotated[float, Meta(ge=0, le=MOST_TAIL)]

# The file's names for kernel profiles and for hyperparameters, with the code's.
KERNELS = {"matern 5/2": MATERN, "matern 3/2": ROUGH, "rational quadratic": SMOOTH}
PARAMETERS = {
    "lengths": "lengthscales",  # (k,)
    "directions": "directions",  # (k * the dimension of the active subspace,)
    "weights": "anova_weights",  # (k,)
    "axis_lengths": "anova_lengthscales",  # (k,)
    "bends": "warps",  # (k,)
    "balance": "balance",  # (1,)
    "power": "power",  # (1,)
    "nugget": "nugget",  # (1,)
}


class _Input(Struct, tag_field="type"):
    name: str
    is_inferred: bool = field(name="guessed")


class _BoundedInput(_Input):
    low: Number
    high: Number


class RangeInput(_BoundedInput, tag="range"):
    pass


class LogInput(_BoundedInput, tag="log"):
    pass


class ShareInput(_BoundedInput, tag="share"):
    pass


class IntegerInput(_BoundedInput, tag="integer"):
    log: bool


class CategoricalInput(_Input, tag="categorical"):
    levels: list[Level]  # Those of the region.
    known: list[Level]  # Those of the model. Text is coded by its place here.


class FidelityInput(_Input, tag="fidelity"):
    levels: list[Level]  # In the order in which each informs the next, so the top is last.
    costs: list[Positive] | None


class DiscreteInput(_BoundedInput, tag="discrete"):
    values: Vector
    weights: Vector


class DistributionInput(_BoundedInput, tag="distribution"):
    description: str = field(name="law")
    whole: bool
    support: Interval = field(name="limits")
    quantiles: Vector  # At each of `quantiles.SCORES`.
    knots: Matrix | None = None  # Further rows of a normal score and its quantile.


Input = (
    RangeInput
    | LogInput
    | ShareInput
    | IntegerInput
    | CategoricalInput
    | FidelityInput
    | DiscreteInput
    | DistributionInput
)


class Mixture(Struct):
    inputs: list[Index]
    total: Number


class FailureMap(Struct):
    centres: Matrix  # (bumps, d)
    weights: Vector  # (bumps,)
    lengths: list[Positive]  # One for each of the region's coordinates.


class Region(Struct):
    named: bool
    source: str
    guessed: bool
    mixtures: list[Mixture]
    where: str | None
    sample: Matrix | None  # (points, d)
    failures: FailureMap | None
    failed: Matrix | None = None  # (failed runs, d)
    copula: Matrix | None = None  # (d, d): the correlation of the inputs' normal scores.


class InputScale(Struct):
    """Each list has shape (k,)."""

    columns: list[Index]
    low: Vector
    high: Vector
    log_starts: list[Positive | None]
    levels: list[Number | None]
    has_origin: bool


class OutputScale(Struct):
    origin: Number
    unit: Number
    least: Number
    most: Number
    power: Number


class Member(Struct):
    kernel: str  # One of `KERNELS`.
    parameters: list[tuple[str, Vector]]  # Some of `PARAMETERS`.
    input_scale: InputScale
    output_scale: OutputScale
    censoring: Interval | None = field(name="limits")


class ScaledMember(Member):
    variance: NonNegative
    optimism: NonNegative
    noise_share: NonNegative
    cv_rmse: Number | None = field(name="measured")
    expected_rmse: Number | None = field(name="expected")


class WeightedMember(ScaledMember):
    weight: NonNegative


class MeanModel(Member):
    centres: Annotated[list[Vector], Meta(min_length=1, max_length=MAX_SEARCH_RUNS)]  # (m, k)
    coefficients: Vector  # (m,)
    weight: NonNegative
    offset: Number = field(name="level")
    variance: NonNegative


class MeanFit(MeanModel):
    working_response: Vector = field(name="values")  # (m,)
    shift: Number
    noise_pattern: Vector  # (m,)
    noise_level: NonNegative
    dof: NonNegative = field(name="freedom")
    parameter_share: Number = field(name="spent")


class ConstantNoise(Struct):
    variance: NonNegative


class HeteroscedasticNoise(Struct):
    input_scale: InputScale
    mean: Annotated[list[MeanModel], _MEMBER_COUNT]
    centres: Matrix  # (bumps, k)
    sign: Number
    mean_range: tuple[Number, Number]
    coefficients: Vector
    log_range: tuple[Number, Number]


class MeanEnsemble(Struct):
    fits: Annotated[list[MeanFit], _MEMBER_COUNT] = field(name="blend")
    # A ConstantNoise if it has a variance, or else HeteroscedasticNoise. A union would need a tag.
    noise: dict[str, Any]
    skew: Number
    tails: tuple[Tail, Tail] = (0.0, 0.0)


class EnsembleFit(Struct):
    copies: list[Index]
    censoring: Interval | None = field(name="limits")
    weighted: Annotated[list[WeightedMember], _MEMBER_COUNT] = field(name="blend")
    committee: Annotated[list[ScaledMember], _MEMBER_COUNT]
    noise_variances: Vector | None  # (n,)
    stochastic: MeanEnsemble | None = field(name="random")
    deterministic: bool | None = None


class LinkedMember(Member):
    """Its input scale may have the column d, for the prediction of the level below."""

    weight: NonNegative
    variance: NonNegative
    optimism: NonNegative
    rho: Number
    gain: Number
    offset: Number


class LevelFit(Struct):
    rung: Index  # Its place among the fidelity's levels.
    weighted: Annotated[list[LinkedMember], _MEMBER_COUNT] = field(name="blend")
    censoring: Interval | None = field(name="limits")
    spread: Positive


class Levels(Struct):
    lowest: Index  # The rung whose runs the output's `model` is of.
    higher: Annotated[list[LevelFit], Meta(min_length=1, max_length=MAX_FIDELITY_LEVELS)]


class StatedWarning(Struct):
    code: str
    message: str


class StatedError(Struct):
    rmse: Number | None
    interval: Interval | None
    warnings: Annotated[list[StatedWarning], Meta(max_length=_MAX_WARNINGS)]


class Output(Struct, omit_defaults=True):
    name: str | None
    error: StatedError | None  # None for a principal component.
    points: Index  # Which of the emulator's tables of points.
    values: Vector  # (n,)
    model: EnsembleFit | None  # None if the output is constant.
    levels: Levels | None = None


class FunctionalOutput(Struct):
    """A prediction of its m values is centre + outputs @ components."""

    names: list[str]  # (m,)
    error: StatedError
    values: Matrix  # (n, m)
    centre: Vector  # (m,)
    components: Matrix = field(name="shapes")  # (outputs, m)


class Emulator(Struct, kw_only=True):
    format: str = FORMAT
    format_version: Literal[1, 2]
    written_by: str = ""
    checksum: str
    inputs: Annotated[list[Input], Meta(min_length=1, max_length=MAX_INPUTS)]
    region: Region
    functional: FunctionalOutput | None = field(name="curve")
    outputs: Annotated[list[Output], Meta(min_length=1, max_length=MAX_TABLE_COLUMNS)]
    points: list[Matrix]  # Each is (n, d).


def checksum(document: dict[str, Any]) -> str:
    """Hash an emulator's JSON, alike for any layout, order of keys, or spelling of 1.0 as 1."""
    parts = [document[key] for key in ("inputs", "region", "points", "outputs", "curve")]
    with_floats = json.loads(json.dumps(parts), parse_int=float)
    return hashlib.sha256(json.dumps(with_floats, sort_keys=True).encode()).hexdigest()
