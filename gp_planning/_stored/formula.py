"""A fitted model's predictions as a graph of arithmetic, from which C and ONNX are both written.

A term has one value for a point, or one for each run of a model. The tests hold the graph to
`predict`, so a change to a kernel or a scale in `_autogp` must be made here too.
"""

import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gp_planning._autogp.auto import AutoGP
from gp_planning._autogp.kernel import MATERN, SMOOTH, Profile
from gp_planning._autogp.member import Member
from gp_planning._autogp.scales import (
    NEAR_ZERO,
    NEAREST_TO_ORIGIN,
    WARP_REACH,
    InputScale,
    OutputScale,
)
from gp_planning._autogp.stochastic import LinearisedLink
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK, TINY
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import Ensemble, StochasticEnsemble
from gp_planning._space.types import LOG_FLOOR, Categorical, InputType
from gp_planning._stored.models import ModelView

_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Term:
    """A node of the graph.

    Attributes
    ----------
    operation
        "input", "constant", "total" for a sum over the runs, or one that `_call` takes.
    value
        An input's column, or a constant's array.
    n_runs
        For how many runs it has a value, or 0 if it has a single value.
    serial
        Its place in the order of creation, which is after all of its operands.
    """

    operation: str
    operands: tuple["Term", ...] = ()
    value: Any = None
    n_runs: int = 0
    serial: int = field(default_factory=_serials.__next__)

    # NumPy then leaves an operation with an array to the methods below.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Term":
        return _call("add", self, other)

    def __sub__(self, other: Any) -> "Term":
        return _call("sub", self, other)

    def __rsub__(self, other: Any) -> "Term":
        return _call("sub", other, self)

    def __mul__(self, other: Any) -> "Term":
        return _call("mul", self, other)

    def __truediv__(self, other: Any) -> "Term":
        return _call("div", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def clipped(self, low: float, high: float) -> "Term":
        above = _call("max", self, low) if np.isfinite(low) else self
        return _call("min", above, high) if np.isfinite(high) else above


def in_order(results: Iterable[Term], only_over_runs: bool = False) -> list[Term]:
    """List every term that the results need, each after its operands."""
    seen, waiting = set[Term](), list(results)
    while waiting:
        term = waiting.pop()
        if term not in seen and (term.n_runs or not only_over_runs):
            seen.add(term)
            waiting += term.operands
    return sorted(seen, key=lambda term: term.serial)


@dataclass(frozen=True)
class Formula:
    """All that an export holds. The `legend` has lists of text, by input or by output."""

    n_inputs: int
    outputs: list[Term]
    legend: dict[str, list[str]]


def formula_of(view: ModelView) -> Formula:
    """Build a term for each output, which is NaN if an input is not finite or is no known level."""
    types = view.region.types
    x = [_input(input_type, axis) for axis, input_type in enumerate(types)]
    outputs = [_prediction(model, x) for model in view.members]
    if view.curve is not None:
        basis, scores = view.curve.basis, outputs
        outputs = [
            centre + _sum(map(operator.mul, scores, loadings))
            for centre, loadings in zip(basis.centre, basis.shapes.T, strict=True)
        ]
    zero_or_nan = _sum(value - value for value in x)
    # A functional output states one error for all of its values.
    errors = view.errors * (len(outputs) // len(view.errors))
    legend = {
        "inputs": list(view.region.labels),
        "ranges": list(map(_describe_range, types)),
        "outputs": list(view.outputs),
        "errors": [f"RMSE {error.value:.2g}" for error in errors],
    }
    return Formula(len(types), [output + zero_or_nan for output in outputs], legend)


def _describe_range(input_type: InputType) -> str:
    if not isinstance(input_type, Categorical):
        return f"{float(input_type.low)!r} to {float(input_type.high)!r}"
    if input_type.has_text:
        return ", ".join(f"{code} for {level}" for code, level in enumerate(input_type.known))
    return "one of " + ", ".join(repr(float(level)) for level in input_type.known)


def _prediction(model: AutoGP, x: list[Term]) -> Term:
    if model._ensemble is None:
        return _constant(model._y.mean())
    if isinstance(model._predictor, StochasticEnsemble):
        return _stochastic_mean(model._predictor, x)
    assert isinstance(model._predictor, Ensemble)
    members = [member for _, member in model._ensemble.members]
    return _ensemble_prediction(model._predictor, members, x)


def _ensemble_prediction(ensemble: Ensemble, members: list[Member], x: list[Term]) -> Term:
    """Build Σ w y, where a member's y is g⁻¹(m + σ² k(x, X) α), clipped where it is censored.

    It is summed as y₀ + Σ w (y - y₀), which is exact where the members agree.
    """
    predictions = []
    for member, process in zip(members, ensemble.members, strict=True):
        emulator = process.posterior.emulator
        variance = float(emulator.covariance.diag(emulator.X[:1])[0]) / member.kernel.variance
        U = member.input_scale.to_unit(emulator.X)
        kernel_sum = _kernel_sum(member, x, U, process.posterior.weights)
        latent = emulator.mean_at(emulator.X[:1])[0] + variance * kernel_sum
        y = _inverse_box_cox(member.output_scale, latent)
        for censoring in filter(None, (member.censoring, ensemble.censored_at)):
            y = y.clipped(*censoring)
        predictions.append(y)
    first, *others = predictions
    pairs = zip(ensemble.weights[1:], others, strict=True)
    return _sum([first, *(weight * (y - first) for weight, y in pairs)])


def _stochastic_mean(ensemble: StochasticEnsemble, x: list[Term]) -> Term:
    """Build Σ w (μ + dμ/dη Δη), for each member's estimate μ = g⁻¹(η) and its linearised update."""
    means = []
    for weight, process in zip(ensemble.weights, ensemble.members, strict=True):
        linearised, X = process.emulator.covariance, process.emulator.X
        assert isinstance(linearised, LinearisedLink)
        model = linearised.model
        member, link = model.member, model.member.output_scale
        latent = _kernel_sum(member, x, model.U, model.weights)
        mean = _inverse_box_cox(link, model.centre + latent)
        weights = model.variance / member.kernel.variance * linearised.slopes(X)
        weights *= process.posterior.weights
        update = _kernel_sum(member, x, member.input_scale.to_unit(X), weights) - latent
        if not link.is_identity:
            ratio = _call("max", (mean - link.origin) / link.unit, NEAREST_TO_ORIGIN)
            update *= _power(ratio, 1 - link.power)
        means.append(weight * (mean + update).clipped(*ensemble.possible_range))
    return _sum(means)


def _kernel_sum(member: Member, x: list[Term], U: Array, weights: Array) -> Term:
    """Build k(x, U) @ weights, for runs U of shape (n, k) on the member's unit cube.

    It is summed as k(x, x) Σ w - Σ w (k(x, x) - k(x, u)), since large weights cancel and the
    complement keeps its digits where the kernel is flat.
    """
    kernel, complement, parameters = member.kernel, _constant(0), member.parameters
    warps = parameters.get("warps", np.zeros(U.shape[1]))
    v, V = list(map(_warp, _to_unit(member.input_scale, x), warps)), kernel.warped(U)
    if kernel.has_anova:
        rates = kernel.anova_rates
        for at_point, at_runs, rate, share in zip(v, V.T, rates, kernel.shares, strict=True):
            square = _square(rate * at_point - rate * at_runs)
            complement += square / (square + 1) * share * (1 - complement)
    if kernel.has_radial:
        centred = [coordinate - 0.5 for coordinate in v]
        z = list(map(operator.truediv, centred, np.exp(parameters["lengthscales"])))
        z += [_sum(map(operator.mul, centred, direction)) for direction in kernel.directions.T]
        s = _sum(map(_square, map(operator.sub, z, kernel.projected(V).T)))
        complement += kernel.radial_variance * _profile_complement(member.profile, s)
    return kernel.variance * math.fsum(weights) - Term("total", (complement * weights,))


def _profile_complement(profile: Profile, s: Term) -> Term:
    """Build 1 - φ(s), for the squared distance s."""
    if profile == SMOOTH:
        return s / (2 + s)
    u = _call("sqrt", 2 * profile.shape * s)
    polynomial = 1 + u * (1 + u / 3) if profile == MATERN else 1 + u
    return 1 - polynomial * _call("exp", 0 - u)


def _input(input_type: InputType, axis: int) -> Term:
    """Read an input as `predict` does: a level is the nearest, and NaN unless within rounding."""
    value = Term("input", value=axis)
    if not isinstance(input_type, Categorical):
        return value
    codes = input_type.encode(input_type.known, "a level")
    midpoints = (codes[1:] + codes[:-1]) / 2
    is_past = [_constant(1), *(_exceeds(value, midpoint) for midpoint in midpoints), _constant(0)]
    level = _sum((is_past[k] - is_past[k + 1]) * code for k, code in enumerate(codes))
    is_unknown = _exceeds(_call("abs", level - value), SINGLE_PRECISION_SLACK * _call("abs", value))
    return level + (value - value) / (1 - is_unknown)


def _to_unit(scale: InputScale, x: list[Term]) -> Iterator[Term]:
    """Build each column of `InputScale.to_unit`."""
    for k, axis in enumerate(scale.columns):
        value, floor = x[axis], LOG_FLOOR * scale.log_starts[k]
        if scale.is_log[k]:
            value = _call("log", _call("max", value, floor)) + _call("min", value / floor - 1, 0)
        elif scale.is_level[k]:
            value = 1 - _call("abs", _call("sign", value - scale.levels[k]))
        yield (value - scale.low[k]) / scale.widths[k]


def _warp(u: Term, warp: float) -> Term:
    """Build log(1 + (exp(warp) - 1) u) / warp, continued by its tangent far outside [0, 1]."""
    if abs(warp) < NEAR_ZERO:
        return u
    growth = np.expm1(warp)
    argument, least = 1 + growth * u, min(1, 1 + growth) / WARP_REACH
    inside = _call("max", argument, least)
    return (_call("log", inside) + (argument - inside) / least) / warp


def _inverse_box_cox(scale: OutputScale, z: Term) -> Term:
    """Build origin + unit (1 + power z / unit)^(1 / power), within the scale's range."""
    if scale.is_identity:
        return z
    z = z.clipped(*np.sort(scale.forward(np.array([scale.least, scale.most])))) / scale.unit
    if scale.power == 0:
        t = _call("exp", z)
    else:
        base = 1 + scale.power * z
        t = _call("sign", base) * _power(_call("abs", base), 1 / scale.power)
    return (scale.origin + scale.unit * t).clipped(scale.least, scale.most)


def _constant(value: Any) -> Term:
    values = np.asarray(value, dtype=float)
    return Term("constant", value=values, n_runs=len(values) if values.ndim else 0)


def _call(operation: str, *operands: Any) -> Term:
    """Apply add, sub, mul, div, max, min, exp, log, sqrt, abs or sign to terms or numbers."""
    terms = tuple(value if isinstance(value, Term) else _constant(value) for value in operands)
    return Term(operation, terms, n_runs=max(term.n_runs for term in terms))


def _sum(terms: Iterable[Term]) -> Term:
    first, *rest = terms
    return sum(rest, first)


def _square(term: Term) -> Term:
    return term * term


def _power(base: Term, exponent: float) -> Term:
    return _call("exp", exponent * _call("log", _call("max", base, TINY)))


def _exceeds(term: Term, threshold: Term | float) -> Term:
    """Build 1 if the term is greater, and else 0."""
    return _call("max", _call("sign", term - threshold), 0)
