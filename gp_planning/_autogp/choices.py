"""What a search chose, as data that prints as words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gp_planning._autogp.cokriging import CoKrigingFit, Fit
from gp_planning._autogp.estimation import MemberLikelihood
from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH
from gp_planning._autogp.member import Member
from gp_planning._autogp.search import EnsembleFit
from gp_planning._autogp.stochastic import noise_at
from gp_planning._base.findings import listed
from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread

# Warps that differ by less than this move no point by more than a hundredth of the range, and are
# described alike.
_SLIGHT_WARP = 0.08
# An input has no effect if setting it to its middle moves the predictions by less than this share
# of their standard deviation,
_INERT_SD = 0.01
# and by less than this share of the model's error.
_INERT_ERROR = 0.5
# A nugget is worth a word once it makes up this share of the model's squared error.
_NOTABLE_NOISE = 0.5
# Noise below this share of the output's standard deviation only steadies the arithmetic.
_JITTER = 1e-3
# A line that spells out more origins than this is hard to read, so it then only names the inputs.
_MOST_ORIGINS = 2

_POWER_NAMES = {0.0: "log of", 0.5: "square root of", -1.0: "reciprocal of", 2.0: "square of"}
_SMOOTHNESS = (ROUGH, MATERN, SMOOTH)
_KERNEL_NAMES = {1.5: "rough kernel", 2.5: "Matérn 5/2 kernel", 1.0: "smooth kernel"}


def distance(name: str, origin: float, sign: int, digits: int = 4) -> str:
    """Write sign * (name - origin) as people do."""
    if not origin:
        return name if sign > 0 else f"-{name}"
    if sign < 0:
        return f"({origin:.{digits}g} - {name})"
    return f"({name} {'-' if origin > 0 else '+'} {abs(origin):.{digits}g})"


@dataclass(frozen=True)
class Change:
    """One way in which a model differs from another. It prints as words.

    Attributes
    ----------
    kind
        "output_scale", "input_scale", "kernel", "main_effects", "directions", "no_effect",
        "noise", "varying_noise", "limit", "blend", "fidelity", "lengthscale_per_input" or "refit".
    output
        The output whose model it belongs to.
    inputs
        The inputs that it concerns.
    value
        For "output_scale" the power, with 0 for the logarithm. For "kernel" the Matérn's order,
        or 1 for the smooth kernel, a rational quadratic of that shape. For "directions" their
        number, and for noise its standard deviation, in the output's units if the simulator is
        random and else on the output's scale. For "limit" the output
        at which the simulator stops, for "blend" the number of models, and for "fidelity" the
        weight of those that use the level below.
    origin, sign
        For a scale: the power or logarithm is taken of sign * (x - origin). A limit has the sign 1
        if it is the greatest output, and -1 if it is the least.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> change = model.choices_[0]
    >>> change.kind, str(change)
    ('output_scale', 'log of y')
    """

    kind: str
    output: str
    inputs: tuple[str, ...] = ()
    value: float | None = None
    origin: float = 0.0
    sign: int = 1

    def __str__(self) -> str:
        shifted = partial(distance, origin=self.origin, sign=self.sign)
        if self.kind == "output_scale":
            assert self.value is not None
            if self.value == 1:
                return f"{self.output} on its own scale"
            if self.value in _POWER_NAMES:
                return f"{_POWER_NAMES[self.value]} {shifted(self.output)}"
            return f"{shifted(self.output)} to the power {self.value:.2g}"
        if self.kind == "input_scale":
            return f"log of {listed(map(shifted, self.inputs))}"
        if self.kind == "kernel":
            return _KERNEL_NAMES[self.value or 0]
        if self.kind == "directions":
            return f"{'one combination' if self.value == 1 else 'two combinations'} of the inputs"
        if self.kind == "limit":
            return f"{self.output} stops at {self.value:.4g}"
        if self.kind == "fidelity":
            use = f"{self.value:.0%} of the weight uses" if self.value else "no use is made of"
            return f"{use} the outputs at a lower level of {self.inputs[0]}"
        if self.kind == "no_effect":
            return f"{listed(self.inputs)} {'has' if len(self.inputs) == 1 else 'have'} no effect"
        return {
            "main_effects": "a main effect for each input",
            "noise": "a noise term",
            "varying_noise": "noise that varies with the inputs",
            "blend": f"a blend of {self.value or 0:g} models",
            "lengthscale_per_input": "a length scale for each input",
            "refit": "the model fitted afresh, on scaled inputs and outputs",
        }[self.kind]


def _in_a_line(changes: Sequence[Change]) -> str:
    words = [str(change) for change in changes]
    shifted = [
        i for i, change in enumerate(changes) if change.kind == "input_scale" and change.origin
    ]
    if len(shifted) > _MOST_ORIGINS:
        names = (changes[i].inputs[0] for i in shifted)
        words[shifted[0] : shifted[-1] + 1] = [f"shifted log of {listed(names)}"]
    return "; ".join(words)


class Changes(tuple[Change, ...]):
    """A tuple of `Change` that prints as one line of words."""

    def __repr__(self) -> str:
        outputs = dict.fromkeys(change.output for change in self)
        lines = {name: _in_a_line([c for c in self if c.output == name]) for name in outputs}
        if len(lines) > 1:
            return " | ".join(f"{name}: {line}" for name, line in lines.items())
        return next(iter(lines.values()), "none")


def _inert_columns(likelihood: MemberLikelihood) -> list[bool]:
    """Say, for each column of the unit cube, whether the predictions ignore its input."""
    U, member, weights = likelihood.U, likelihood.member, likelihood.weights
    loo_rmse = rms(weights / likelihood.precision.diagonal())
    least_effect = min(_INERT_SD * likelihood.latent.std(), _INERT_ERROR * loo_rmse)
    columns, middle = member.input_scale.columns, np.median(U, axis=0)
    held = (np.where(columns == column, middle, U) for column in columns)
    effects = ((member.kernel(points, U) - likelihood.gram.K) @ weights for points in held)
    return [effect.std() < least_effect for effect in effects]


def _input_scales(
    member: Member, input_names: Sequence[str], is_inert: Sequence[bool], output: str
) -> Iterator[Change]:
    """Describe each warp as the logarithm of the distance from an origin outside the range."""
    scale = member.input_scale
    warps = member.parameters.get("warps", np.zeros(len(scale.columns)))
    logs: dict[int, list[str]] = {1: [], -1: []}
    shifted = []
    for j in np.argsort(scale.columns, kind="stable"):
        if is_inert[j] or scale.is_level[j]:
            continue
        name, warp = input_names[scale.columns[j]], warps[j]
        sign = 1 if warp > 0 else -1
        if scale.is_log[j]:
            logs[1].append(name)
        elif abs(warp) < _SLIGHT_WARP:
            continue
        elif abs(warp - scale.log_warps[j]) < _SLIGHT_WARP:
            logs[sign].append(name)
        else:
            origin = float(scale.low[j] - scale.widths[j] / np.expm1(warp))
            shifted.append(Change("input_scale", output, (name,), origin=origin, sign=sign))
    for sign, names in logs.items():
        if names:
            yield Change("input_scale", output, tuple(names), sign=sign)
    yield from shifted


def _lead_likelihood(ensemble: EnsembleFit) -> MemberLikelihood:
    if ensemble.stochastic is not None:
        return ensemble.stochastic.fits[0][1].likelihood()
    return MemberLikelihood.of_runs(ensemble.lead, *ensemble.runs(MAX_COMMITTEE_RUNS))


def _noise(ensemble: EnsembleFit, likelihood: MemberLikelihood, output: str) -> Iterator[Change]:
    if ensemble.stochastic is not None:
        noise, (X, _) = ensemble.stochastic.noise, ensemble.runs(MAX_COMMITTEE_RUNS)
        kind = "varying_noise" if callable(noise) else "noise"
        yield Change(kind, output, value=float(np.sqrt(noise_at(noise, X).mean())))
        return
    sd = float(np.sqrt(likelihood.variance * likelihood.member.nugget))
    if likelihood.noise_share > _NOTABLE_NOISE and sd > _JITTER * likelihood.latent.std():
        yield Change("noise", output, value=sd)


def choices(ensemble: Fit, input_names: Sequence[str], output: str) -> Changes:
    """List all that the leading member is, beyond a Gaussian process with fitted length scales.

    With levels of fidelity, it is that of the lowest, and the use that the top makes of the others.
    """
    if isinstance(ensemble, CoKrigingFit):
        name = input_names[ensemble.ladder.axis]
        link = Change("fidelity", output, (name,), ensemble.linked_weight)
        return Changes([*choices(ensemble.base, input_names, output), link])
    member = ensemble.lead
    with one_thread():
        likelihood = _lead_likelihood(ensemble)
        is_inert = _inert_columns(likelihood)
    changes, scale, kernel = [], member.output_scale, member.kernel
    if not scale.is_identity:
        sign = 1 if scale.unit > 0 else -1
        changes.append(Change("output_scale", output, (), scale.power, scale.origin, sign))
    for sign, value in zip((-1, 1), ensemble.censoring or (), strict=False):
        if np.isfinite(value):
            changes.append(Change("limit", output, value=value, sign=sign))
    changes += _input_scales(member, input_names, is_inert, output)
    changes.append(Change("kernel", output, value=member.profile.shape))
    if kernel.has_anova:
        changes.append(Change("main_effects", output))
    if "directions" in member.parameters:
        changes.append(Change("directions", output, value=kernel.directions.shape[1]))
    changes += _noise(ensemble, likelihood, output)
    if any(is_inert):
        inert = np.unique(member.input_scale.columns[is_inert])
        changes.append(Change("no_effect", output, tuple(input_names[axis] for axis in inert)))
    return Changes(changes)


def _difference(other: Member, lead: Member) -> str:
    """Name the first way in which a member differs from the leading one."""
    if other.profile != lead.profile:
        is_rougher = _SMOOTHNESS.index(other.profile) < _SMOOTHNESS.index(lead.profile)
        return "rougher" if is_rougher else "smoother"
    if len(other.parameters) == len(lead.parameters):
        return "differently scaled"
    return "simpler" if len(other.parameters) < len(lead.parameters) else "richer"


def describe_ensemble(ensemble: EnsembleFit, input_names: Sequence[str], output: str) -> str:
    """Put into words the leading member's choices, and briefly what else the model has done."""
    (weight, lead), *others = ensemble.members
    words = str(choices(ensemble, input_names, output))
    if others:
        ways = dict.fromkeys(_difference(member, lead) for _, member in others)
        models = "1 model" if len(others) == 1 else f"{len(others)} models"
        words += f". That has {weight:.0%} of the weight, beside {models} ({', '.join(ways)})"
    if ensemble.copies:
        words += f". It leaves out {len(ensemble.copies):,} rounded copies of other runs"
    return words


def describe_levels(fit: CoKrigingFit, input_names: Sequence[str], output: str) -> str:
    """Put into words the model of the lowest level, and what the top makes of it."""
    *lowest, link = choices(fit, input_names, output)
    ladder = fit.ladder
    level = ladder.fidelity.ladder[ladder.rungs(fit.base.X)[0]]
    return f"at {input_names[ladder.axis]} = {level}, {Changes(lowest)}. At the top, {link}"
