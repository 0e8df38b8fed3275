"""The model of one output as plain data, and back."""

import numpy as np

from gp_planning._autogp.estimation import LaplaceFit, PseudoData
from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH
from gp_planning._autogp.member import HYPERPARAMETERS, Member
from gp_planning._autogp.noise import HeteroscedasticNoise, NoiseBasis
from gp_planning._autogp.scales import InputScale, OutputScale
from gp_planning._autogp.search import EnsembleFit, most_members_for
from gp_planning._autogp.stochastic import AverageMean, MeanEnsemble, MeanFit, MeanModel, Noise
from gp_planning._autogp.weighting import ScaledMember
from gp_planning._base.limits import MAX_EXACT_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.types import Array
from gp_planning._gp.noise import MOST_TAIL, NoiseDistribution
from gp_planning._space.region import Region
from gp_planning._stored.records import (
    Record,
    array,
    listed_numbers,
    number,
    parts,
    places,
    require,
    typed,
)

_PROFILES = {"matern 5/2": MATERN, "matern 3/2": ROUGH, "rational quadratic": SMOOTH}
# No release writes more members than this.
_MOST_MEMBERS = 64
_OUTPUT_KEYS = ("origin", "unit", "least", "most", "power")
_INPUT_KEYS = ("low", "high", "log_starts", "levels")
_SIZED_KEYS = ("variance", "optimism", "noise_share", "measured", "expected")
# The file's name for each hyperparameter.
_PARAMETER_KEYS = {name: name for name in HYPERPARAMETERS} | {
    "lengthscales": "lengths",
    "anova_weights": "weights",
    "anova_lengthscales": "axis_lengths",
    "warps": "bends",
}
_PARAMETER_NAMES = {key: name for name, key in _PARAMETER_KEYS.items()}


def _limits_record(limits: tuple[float, float] | None) -> Record:
    return {"limits": None if limits is None else listed_numbers(limits)}


def _limits_from(record: Record) -> tuple[float, float] | None:
    if record["limits"] is None:
        return None
    low, high = array(record, "limits", 2, missing=[-np.inf, np.inf]).tolist()
    require(low < high, "limits")
    return low, high


def _scale_record(scale: InputScale) -> Record:
    own = {key: listed_numbers(getattr(scale, key)) for key in _INPUT_KEYS}
    return {"columns": scale.columns.tolist(), **own, "has_origin": bool(scale.has_origin)}


def _scale_from(record: Record, d: int) -> InputScale:
    k = len(columns := np.array(places(record, "columns", d)))
    low, high = array(record, "low", k), array(record, "high", k)
    starts, levels = (array(record, key, k, missing=np.nan) for key in ("log_starts", "levels"))
    require((low < high).all() and not (starts <= 0).any(), "a range")
    return InputScale(columns, low, high, d, starts, levels, typed(record, "has_origin", bool))


def _member_record(member: Member) -> Record:
    return {
        "kernel": next(name for name, one in _PROFILES.items() if one == member.profile),
        "parameters": [
            [_PARAMETER_KEYS[name], listed_numbers(v)] for name, v in member.parameters.items()
        ],
        "input_scale": _scale_record(member.input_scale),
        "output_scale": {key: float(getattr(member.box_cox, key)) for key in _OUTPUT_KEYS},
        **_limits_record(member.censoring),
    }


def _member_from(record: Record, d: int) -> Member:
    inputs, given = _scale_from(record["input_scale"], d), dict(record["parameters"])
    k, parameters = len(inputs.columns), {}
    for name in given:
        size = {"directions": None, "balance": 1, "power": 1, "nugget": 1}.get(name, k)
        require(name in _PARAMETER_NAMES, name)
        parameters[_PARAMETER_NAMES[name]] = array(given, name, size)
    require("nugget" in given and {"lengths", "weights"} & set(given), "parameters")
    origin = OutputScale(*(number(record["output_scale"], key) for key in _OUTPUT_KEYS))
    require(origin.unit and origin.least < origin.most, "output_scale")
    return Member(_PROFILES[record["kernel"]], parameters, inputs, origin, _limits_from(record))


def _sized_record(sized: ScaledMember) -> Record:
    values = sized.variance, sized.optimism, sized.noise_share, sized.cv_rmse, sized.expected_rmse
    own = dict(zip(_SIZED_KEYS, map(listed_numbers, values), strict=True))
    return _member_record(sized.member) | own


def _sized_from(record: Record, d: int) -> ScaledMember:
    variance, optimism, share = (number(record, key, least=0) for key in _SIZED_KEYS[:3])
    measured, expected = (float(array(record, key, missing=np.inf)) for key in _SIZED_KEYS[3:])
    member = _member_from(record, d)
    return ScaledMember(member, variance, optimism, share, measured, expected, np.empty(0))


def _mean_record(weight: float, model: MeanModel) -> Record:
    own = {"centres": listed_numbers(model.U), "coefficients": listed_numbers(model.weights)}
    sizes = {"weight": weight, "level": model.centre, "variance": model.variance}
    return _member_record(model.member) | own | sizes


def _mean_from(record: Record, d: int) -> MeanModel:
    member = _member_from(record, d)
    U = array(record, "centres", None, len(member.input_scale.columns))
    require(len(U) <= MAX_SEARCH_RUNS, "centres")
    weights, variance = array(record, "coefficients", len(U)), number(record, "variance", least=0)
    return MeanModel(member, U, weights, number(record, "level"), variance)


def _fit_record(weight: float, fit: MeanFit) -> Record:
    values, used = fit.working_response, fit.data
    seen = {"values": values, "shift": used.shifts, "noise_pattern": used.noise_pattern}
    seen |= {
        "noise_level": used.noise_level,
        "freedom": used.dof,
        "spent": fit.laplace.parameter_share,
    }
    return _mean_record(weight, fit.model) | {key: listed_numbers(v) for key, v in seen.items()}


def _fit_from(record: Record, d: int) -> MeanFit:
    model, unknown = _mean_from(record, d), np.empty(0)
    values, pattern = (array(record, key, len(model.U)) for key in ("values", "noise_pattern"))
    freedom, level = (number(record, key, least=0) for key in ("freedom", "noise_level"))
    shift = number(record, "shift")
    used = PseudoData(
        len(values), shifts=shift, noise_pattern=pattern, dof=freedom, noise_level=level
    )
    scored = LaplaceFit(model.member, np.nan, np.nan, unknown, np.nan, number(record, "spent"))
    return MeanFit(model, scored, unknown, unknown, values, used)


def _noise_record(noise: Noise) -> Record:
    if not callable(noise):
        return {"variance": noise}
    assert isinstance(noise, HeteroscedasticNoise) and isinstance(noise.basis.mean, AverageMean)
    terms = noise.basis
    return {
        "input_scale": _scale_record(terms.input_scale),
        "mean": [_mean_record(*pair) for pair in noise.basis.mean.models],
        "centres": listed_numbers(terms.centres),
        "sign": terms.sign,
        "mean_range": listed_numbers([terms.low, terms.high]),
        "coefficients": listed_numbers(noise.coefficients),
        "log_range": listed_numbers(noise.log_range),
    }


def _noise_from(record: Record, d: int) -> Noise:
    if "variance" in record:
        return number(record, "variance", least=0)
    inputs, means = _scale_from(record["input_scale"], d), parts(record, "mean", _MOST_MEMBERS)
    guide = AverageMean(tuple((number(one, "weight"), _mean_from(one, d)) for one in means))
    centres, sign = array(record, "centres", None, len(inputs.columns)), number(record, "sign")
    terms = NoiseBasis(inputs, guide, centres, sign, *array(record, "mean_range", 2).tolist())
    low, high = array(record, "log_range", 2).tolist()
    return HeteroscedasticNoise(terms, array(record, "coefficients", None), (low, high))


def _law_from(record: Record) -> NoiseDistribution:
    low, high = array(record, "tails", 2).tolist() if "tails" in record else (0.0, 0.0)
    require(0 <= min(low, high) <= max(low, high) <= MOST_TAIL, "tails")
    return NoiseDistribution(number(record, "skew"), (low, high))


def selection_record(s: EnsembleFit) -> Record:
    return {
        "copies": list(map(int, s.copies)),
        **_limits_record(s.censoring),
        "blend": [_sized_record(sized) | {"weight": weight} for weight, sized in s.weighted],
        "committee": list(map(_sized_record, s.committee)),
        "noise_variances": None if s.stated_noise is None else listed_numbers(s.stated_noise),
        "deterministic": s.deterministic,
        "random": s.stochastic
        and {
            "blend": [_fit_record(*pair) for pair in s.stochastic.fits],
            "noise": _noise_record(s.stochastic.noise),
            "skew": s.stochastic.distribution.skew,
            "tails": list(s.stochastic.distribution.tails),
        },
    }


def _weights(members: list[Record]) -> list[float]:
    weights = [number(one, "weight", least=0) for one in members]
    require(np.isclose(sum(weights), 1), "weight")
    return weights


def selection_from(record: Record, X: Array, y: Array, region: Region) -> EnsembleFit:
    """A file may ask for no more memory than a fit could have."""
    d, random = region.n_inputs, None
    size = len(X) if record["random"] is None else len(np.unique(X, axis=0))
    require(size <= MAX_EXACT_RUNS, "the number of runs")
    most = min(most_members_for(size), _MOST_MEMBERS)
    if (own := record["random"]) is not None:
        fits = parts(own, "blend", most)
        pairs = zip(_weights(fits), (_fit_from(one, d) for one in fits), strict=True)
        random = MeanEnsemble(tuple(pairs), _noise_from(own["noise"], d), _law_from(own))
    blend = parts(record, "blend", _MOST_MEMBERS if random else most)
    is_stated = record["noise_variances"] is not None
    return EnsembleFit(
        X,
        y,
        region,
        tuple(places(record, "copies", len(y))),
        _limits_from(record),
        tuple(zip(_weights(blend), (_sized_from(one, d) for one in blend), strict=True)),
        tuple(_sized_from(one, d) for one in parts(record, "committee", _MOST_MEMBERS)),
        array(record, "noise_variances", len(y)) if is_stated else None,
        random,
        typed(record, "deterministic", bool | None) if "deterministic" in record else None,
    )
