"""A fitted model's predictions as terms. The tests hold them to `predict`."""

import math
import operator
from collections.abc import Iterator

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
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import Ensemble, StochasticEnsemble
from gp_planning._space.types import LOG_FLOOR, Categorical, InputType
from gp_planning._stored.models import ModelView
from gp_planning._stored.terms import Term, added, call, constant, total

# It stands for zero under a logarithm.
_TINY = 1e-300


def _exceeds(term: Term, bound: Term | float) -> Term:
    """1 if the term is greater, and else 0."""
    return call("max", call("sign", term - bound), 0)


def _read(one: InputType, v: Term) -> Term:
    """An input as `predict` reads it: a level is the nearest, and NaN unless within rounding."""
    if not isinstance(one, Categorical):
        return v
    codes = one.encode(one.known, "a level")
    past = [constant(1), *(_exceeds(v, edge) for edge in (codes[1:] + codes[:-1]) / 2), constant(0)]
    level = added((past[k] - past[k + 1]) * code for k, code in enumerate(codes))
    is_unknown = _exceeds(call("abs", level - v), SINGLE_PRECISION_SLACK * call("abs", v))
    return level + (v - v) / (1 - is_unknown)


def _units(scale: InputScale, x: list[Term]) -> Iterator[Term]:
    for k, axis in enumerate(scale.columns):
        v, floor = x[axis], LOG_FLOOR * scale.log_starts[k]
        if scale.is_log[k]:
            v = call("log", call("max", v, floor)) + call("min", v / floor - 1, 0)
        elif scale.is_level[k]:
            v = 1 - call("abs", call("sign", v - scale.levels[k]))
        yield (v - scale.low[k]) / scale.widths[k]


def _warped(u: Term, warp: float) -> Term:
    if abs(warp) < NEAR_ZERO:
        return u
    growth = np.expm1(warp)
    argument, least = 1 + growth * u, min(1, 1 + growth) / WARP_REACH
    inside = call("max", argument, least)
    return (call("log", inside) + (argument - inside) / least) / warp


def _radial_shortfall(profile: Profile, s: Term) -> Term:
    if profile == SMOOTH:
        return s / (2 + s)
    u = call("sqrt", 2 * profile.shape * s)
    return 1 - (1 + u * (1 + u / 3) if profile == MATERN else 1 + u) * call("exp", 0 - u)


def _square(term: Term) -> Term:
    return term * term


def _weighted_sum(member: Member, x: list[Term], U: Array, weights: Array) -> Term:
    """That of the member's unit kernel between the point and the runs at U, by its shortfall."""
    kernel, short, parameters = member.kernel, constant(0), member.parameters
    warps = parameters.get("warps", np.zeros(U.shape[1]))
    v, V = list(map(_warped, _units(member.input_scale, x), warps)), kernel.warped(U)
    if kernel.has_anova:
        rates = kernel.anova_rates
        for own, theirs, rate, share in zip(v, V.T, rates, kernel.shares, strict=True):
            square = _square(rate * own - rate * theirs)
            short += square / (square + 1) * share * (1 - short)
    if kernel.has_radial:
        centred = [one - 0.5 for one in v]
        z = list(map(operator.truediv, centred, np.exp(parameters["lengthscales"])))
        z += [added(map(operator.mul, centred, rates)) for rates in kernel.directions.T]
        s = added(map(_square, map(operator.sub, z, kernel.projected(V).T)))
        short += kernel.radial_variance * _radial_shortfall(member.profile, s)
    return kernel.variance * math.fsum(weights) - total(short * weights)


def _power(base: Term, exponent: float) -> Term:
    return call("exp", exponent * call("log", call("max", base, _TINY)))


def _inverse(scale: OutputScale, z: Term) -> Term:
    if scale.is_identity:
        return z
    z = z.clipped(*np.sort(scale.forward(np.array([scale.least, scale.most])))) / scale.unit
    if scale.power == 0:
        t = call("exp", z)
    else:
        base = 1 + scale.power * z
        t = call("sign", base) * _power(call("abs", base), 1 / scale.power)
    return (scale.origin + scale.unit * t).clipped(scale.least, scale.most)


def _of_a_blend(predictor: Ensemble, members: list[Member], x: list[Term]) -> Term:
    each = []
    for member, process in zip(members, predictor.members, strict=True):
        e = process.posterior.emulator
        variance = float(e.covariance.diag(e.X[:1])[0]) / member.kernel.variance
        summed = _weighted_sum(
            member, x, member.input_scale.to_unit(e.X), process.posterior.weights
        )
        value = _inverse(member.output_scale, e.mean_at(e.X[:1])[0] + variance * summed)
        for limits in filter(None, (member.censoring, predictor.censored_at)):
            value = value.clipped(*limits)
        each.append(value)
    others = zip(predictor.weights[1:], each[1:], strict=True)
    return added([each[0], *(weight * (one - each[0]) for weight, one in others)])


def _of_a_mean(predictor: StochasticEnsemble, x: list[Term]) -> Term:
    each = []
    for weight, process in zip(predictor.weights, predictor.members, strict=True):
        tangent, X = process.emulator.covariance, process.emulator.X
        assert isinstance(tangent, LinearisedLink)
        model, member, link = tangent.model, tangent.model.member, tangent.model.member.output_scale
        guess = _weighted_sum(member, x, model.U, model.weights)
        mean = _inverse(link, model.centre + guess)
        weights = model.variance / member.kernel.variance * tangent.slopes(X)
        weights *= process.posterior.weights
        step = _weighted_sum(member, x, member.input_scale.to_unit(X), weights) - guess
        if not link.is_identity:
            step *= _power(
                call("max", (mean - link.origin) / link.unit, NEAREST_TO_ORIGIN), 1 - link.power
            )
        each.append(weight * (mean + step).clipped(*predictor.possible_range))
    return added(each)


def _of_an_output(model: AutoGP, x: list[Term]) -> Term:
    if model._ensemble is None:
        return constant(model._y.mean())
    if isinstance(model._predictor, StochasticEnsemble):
        return _of_a_mean(model._predictor, x)
    assert isinstance(model._predictor, Ensemble)
    return _of_a_blend(model._predictor, [one for _, one in model._ensemble.members], x)


def formula(view: ModelView) -> list[Term]:
    """A term for each output, which is NaN if any input is not finite or is an unknown level."""
    x = [_read(one, Term("input", value=axis)) for axis, one in enumerate(view.region.types)]
    results = [_of_an_output(one, x) for one in view.members]
    if view.curve is not None:
        field = view.curve.basis
        pairs = zip(field.centre, field.shapes.T, strict=True)
        results = [centre + added(map(operator.mul, results, own)) for centre, own in pairs]
    spoilt = added(one - one for one in x)
    return [one + spoilt for one in results]
