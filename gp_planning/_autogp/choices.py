"""What a search chose, as data that prints as words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH
from gp_planning._autogp.member import Member, Solution
from gp_planning._autogp.random import noise_at
from gp_planning._autogp.search import Selection
from gp_planning._base.findings import listed
from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.sharing import one_thread

# Bends that differ by less than this move no point by more than a hundredth of the range, and are
# described alike.
_SLIGHT_BEND = 0.08
# An input has no effect if setting it to its middle moves the predictions by less than this share
# of their spread, and by less than this share of the model's error.
_INERT_SPREAD, _INERT_ERROR = 0.01, 0.5
# A nugget is worth a word once it makes up this share of the model's squared error.
_NOTABLE_NOISE = 0.5
# Noise below this share of the output's spread only steadies the arithmetic.
_JITTER = 1e-3
# A line that spells out more origins than this is hard to read, so it then only names the inputs.
_MOST_ORIGINS = 2

_POWER_NAMES = {0.0: "log of", 0.5: "square root of", -1.0: "reciprocal of", 2.0: "square of"}
_SMOOTHNESS = (ROUGH, MATERN, SMOOTH)
_KERNEL_NAMES = {1.5: "rough kernel", 2.5: "Matérn 5/2 kernel", 1.0: "smooth kernel"}


def distance(name: str, origin: float, sign: int, digits: int = 4) -> str:
    """sign * (name - origin), written as people do."""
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
        "noise", "varying_noise", "limit", "blend", "lengthscale_per_input" or "refit".
    output
        The output whose model it belongs to.
    inputs
        The inputs that it concerns.
    value
        For "output_scale" the power, with 0 for the logarithm. For "kernel" the Matérn's order,
        or 1 for the smooth kernel, a rational quadratic of that shape. For "directions" their
        number, and for noise its standard deviation, in the output's units if the simulator is
        random and else on the output's scale. For "limit" the output
        at which the simulator stops, and for "blend" the number of models.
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

    def _distance(self, name: str) -> str:
        return distance(name, self.origin, self.sign)

    def __str__(self) -> str:
        if self.kind == "output_scale":
            assert self.value is not None
            if self.value == 1:
                return f"{self.output} on its own scale"
            if self.value in _POWER_NAMES:
                return f"{_POWER_NAMES[self.value]} {self._distance(self.output)}"
            return f"{self._distance(self.output)} to the power {self.value:.2g}"
        if self.kind == "input_scale":
            return f"log of {listed(map(self._distance, self.inputs))}"
        if self.kind == "kernel":
            return _KERNEL_NAMES[self.value or 0]
        if self.kind == "directions":
            return f"{'one combination' if self.value == 1 else 'two combinations'} of the inputs"
        if self.kind == "limit":
            return f"{self.output} stops at {self.value:.4g}"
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
    shifted = [i for i, c in enumerate(changes) if c.kind == "input_scale" and c.origin]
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


def _inert(solution: Solution) -> list[bool]:
    """For each column of the unit cube, whether the predictions ignore its input."""
    error = np.sqrt(np.mean((solution.weights / solution.precision.diagonal()) ** 2))
    limit = min(_INERT_SPREAD * solution.latent.std(), _INERT_ERROR * error)
    U, kernel = solution.U, solution.member.kernel
    columns = solution.member.inputs.columns
    held = (np.where(columns == own, np.median(U, axis=0), U) for own in columns)
    return [((kernel(P, U) - solution.K) @ solution.weights).std() < limit for P in held]


def _input_scales(
    member: Member, names: Sequence[str], inert: Sequence[bool], output: str
) -> Iterator[Change]:
    """A bend is the logarithm of the distance from some origin outside the input's range."""
    scale = member.inputs
    bends = member.parameters.get("bends", np.zeros(len(names)))
    logs: dict[int, list[str]] = {1: [], -1: []}
    others = []
    for j in np.argsort(scale.columns, kind="stable"):
        name, bend, is_inert = names[j], bends[j], inert[j]
        sign = 1 if bend > 0 else -1
        if scale.is_log[j] and not is_inert:
            logs[1].append(name)
        if is_inert or scale.is_log[j] or scale.is_level[j] or abs(bend) < _SLIGHT_BEND:
            continue
        if abs(bend - scale.log_bends[j]) < _SLIGHT_BEND:
            logs[sign].append(name)
        else:
            origin = float(scale.low[j] - scale.widths[j] / np.expm1(bend))
            others.append(Change("input_scale", output, (name,), origin=origin, sign=sign))
    yield from (Change("input_scale", output, tuple(v), sign=k) for k, v in logs.items() if v)
    yield from others


def _solution(selection: Selection) -> Solution:
    if selection.random is not None:
        return selection.random.fits[0][1].solution()
    X, y = selection.runs(MAX_COMMITTEE_RUNS)
    return Solution(selection.lead, selection.lead.inputs.to_unit(X), y)


def _noise(selection: Selection, solution: Solution, output: str) -> Iterator[Change]:
    if selection.random is not None:
        noise, (X, _) = selection.random.noise, selection.runs(MAX_COMMITTEE_RUNS)
        kind = "varying_noise" if callable(noise) else "noise"
        yield Change(kind, output, value=float(np.sqrt(noise_at(noise, X).mean())))
        return
    sd = float(np.sqrt(solution.variance * solution.member.nugget))
    if solution.noise_share > _NOTABLE_NOISE and sd > _JITTER * solution.latent.std():
        yield Change("noise", output, value=sd)


def choices(selection: Selection, input_names: Sequence[str], output: str) -> Changes:
    """Everything that the leading member is, beyond a Gaussian process with fitted lengths."""
    member = selection.lead
    with one_thread():
        solution = _solution(selection)
        inert = _inert(solution)
    found, scale, kernel = [], member.output, member.kernel
    if not scale.is_straight:
        sign = 1 if scale.unit > 0 else -1
        found.append(Change("output_scale", output, (), scale.power, scale.origin, sign))
    for sign, limit in zip((-1, 1), selection.limits or (), strict=False):
        found += [Change("limit", output, value=limit, sign=sign)] * bool(np.isfinite(limit))
    names = [input_names[column] for column in member.inputs.columns]
    found += _input_scales(member, names, inert, output)
    found.append(Change("kernel", output, value=member.profile.shape))
    if kernel.is_separable:
        found.append(Change("main_effects", output))
    if kernel.is_radial and kernel.directions.size:
        found.append(Change("directions", output, value=kernel.directions.shape[1]))
    found += _noise(selection, solution, output)
    if any(inert):
        idle = tuple(input_names[column] for column in np.unique(member.inputs.columns[inert]))
        found.append(Change("no_effect", output, idle))
    return Changes(found)


def _how_it_differs(other: Member, lead: Member) -> str:
    """The first way in which one member differs from the leading one."""
    if other.profile != lead.profile:
        is_rougher = _SMOOTHNESS.index(other.profile) < _SMOOTHNESS.index(lead.profile)
        return "rougher" if is_rougher else "smoother"
    if len(other.parameters) == len(lead.parameters):
        return "differently scaled"
    return "simpler" if len(other.parameters) < len(lead.parameters) else "richer"


def describe_blend(selection: Selection, input_names: Sequence[str], output: str) -> str:
    """The leading member's choices, and in a few words what else the model has done."""
    (weight, lead), *others = selection.members
    words = str(choices(selection, input_names, output))
    if others:
        ways = dict.fromkeys(_how_it_differs(one, lead) for _, one in others)
        models = f"{len(others)} model{'s' * (len(others) > 1)}"
        words += f". That has {weight:.0%} of the weight, beside {models} ({', '.join(ways)})"
    if selection.copies:
        words += f". It leaves out {len(selection.copies):,} rounded copies of other runs"
    return words
