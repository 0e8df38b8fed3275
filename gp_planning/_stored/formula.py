"""A fitted model's predictions as a graph of arithmetic, from which C and ONNX are both written.

The tests hold the graph to `predict`, so a change to a kernel or a scale in `_autogp` must be made
here too.
"""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gp_planning._autogp.auto import AutoGP
from gp_planning._autogp.cokriging import CoKrigingFit
from gp_planning._autogp.kernel import MATERN, SMOOTH, Profile
from gp_planning._autogp.link import LinkedPrior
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
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.types import LOG_FLOOR, Categorical, InputType
from gp_planning._stored.models import ModelView
from gp_planning._stored.terms import Term, call, constant, exceeds, raised, square_of, total_of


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
            centre + total_of(map(operator.mul, scores, loadings))
            for centre, loadings in zip(basis.centre, basis.shapes.T, strict=True)
        ]
    zero_or_nan = total_of(value - value for value in x)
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
    if isinstance(input_type, Fidelity) and input_type.ladder:
        return f"{input_type.high!r} for {input_type.top}, which is predicted at any level"
    if not isinstance(input_type, Categorical) or not input_type.is_nominal:
        return f"{float(input_type.low)!r} to {float(input_type.high)!r}"
    if input_type.has_text:
        return ", ".join(f"{code} for {level}" for code, level in enumerate(input_type.known))
    return "one of " + ", ".join(repr(float(level)) for level in input_type.known)


def _prediction(model: AutoGP, x: list[Term]) -> Term:
    if model._ensemble is None:
        return constant(model._y.mean())
    if isinstance(model._predictor, StochasticEnsemble):
        return _stochastic_mean(model._predictor, x)
    assert isinstance(model._predictor, Ensemble)
    if not isinstance(fit := model._ensemble, CoKrigingFit):
        return _Level(model._predictor, [member for _, member in fit.members], x).prediction
    predictors = [model._predictor]
    while isinstance(prior := predictors[0].emulator.covariance, LinkedPrior):
        assert isinstance(prior.below.predictor, Ensemble)
        predictors.insert(0, prior.below.predictor)
    level = _Level(predictors[0], [member for _, member in fit.base.members], x)
    for predictor, fitted in zip(predictors[1:], fit.levels, strict=True):
        level = _Level(predictor, [linked.member for _, linked in fitted.weighted], x, level)
    return level.prediction


@dataclass(frozen=True, eq=False)
class _Level:
    """An ensemble at the point x, and any level of fidelity `below` it, as link.py joins them."""

    ensemble: Ensemble
    members: list[Member]
    x: list[Term]
    below: "_Level | None" = None

    @cached_property
    def prediction(self) -> Term:
        """Build Σ w y, where a member's y is h⁻¹(mean + k(x, X) α), clipped where it is censored.

        It is summed as y₀ + Σ w (y - y₀), which is exact where the members agree.
        """
        ensemble, predictions = self.ensemble, []
        for j, (member, process) in enumerate(zip(self.members, ensemble.members, strict=True)):
            posterior = process.posterior
            latent = self._mean(j) + self._covariance_sum(
                j, posterior.emulator.X, posterior.weights
            )
            y = _inverse_box_cox(member.output_scale, latent)
            for censoring in filter(None, (member.censoring, ensemble.censored_at)):
                y = y.clipped(*censoring)
            predictions.append(y)
        first, *others = predictions
        pairs = zip(ensemble.weights[1:], others, strict=True)
        return total_of([first, *(weight * (y - first) for weight, y in pairs)])

    def _mean(self, j: int) -> Term:
        """Build member j's prior mean."""
        emulator = self.ensemble.members[j].emulator
        prior = emulator.covariance
        if (
            self.below is None
            or not isinstance(prior, LinkedPrior)
            or not (linked := prior.linked).rho
        ):
            return constant(emulator.mean_at(emulator.X[:1])[0])
        return linked.offset + linked.rho * _box_cox(
            linked.member.output_scale, self.below.prediction
        )

    def _covariance_sum(self, j: int, P: Array, weights: Array) -> Term:
        """Build k(x, P) @ weights for member j's prior covariance, with P at this level."""
        member, prior = self.members[j], self.ensemble.members[j].emulator.covariance
        if (below := self.below) is None or not isinstance(prior, LinkedPrior):
            variance = float(prior.diag(P[:1])[0]) / member.kernel.variance
            return variance * _kernel_sum(member, self.x, member.input_scale.to_unit(P), weights)
        U, linked = member.input_scale.to_unit(prior.inputs(P)), prior.linked
        total = _kernel_sum(member, [*self.x, below.prediction], U, weights)
        total *= linked.variance / member.kernel.variance
        if not linked.gain:
            return total
        # What the runs below leave of their lead's covariance is that covariance on P and on them.
        P, weights = prior.below.capped(P), prior.gains(P) * weights
        posterior = prior.below.error.posterior
        on_runs = -weights @ posterior.run_weights(P)
        left = below._covariance_sum(
            0, np.vstack([P, posterior.emulator.X]), np.append(weights, on_runs)
        )
        slope = _slope(prior.below.scale, below.prediction) / _slope(
            member.output_scale, below.prediction
        )
        return total + linked.gain * math.sqrt(prior.below.spread) * slope * left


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
            update *= _slope(link, mean)
        means.append(weight * (mean + update).clipped(*ensemble.possible_range))
    return total_of(means)


def _kernel_sum(member: Member, x: list[Term], U: Array, weights: Array) -> Term:
    """Build k(x, U) @ weights, for runs U of shape (n, k) on the member's unit cube.

    It is summed as k(x, x) Σ w - Σ w (k(x, x) - k(x, u)), since large weights cancel and the
    complement keeps its digits where the kernel is flat.
    """
    kernel, complement, parameters = member.kernel, constant(0), member.parameters
    warps = parameters.get("warps", np.zeros(U.shape[1]))
    v, V = list(map(_warp, _to_unit(member.input_scale, x), warps)), kernel.warped(U)
    if kernel.has_anova:
        rates = kernel.anova_rates
        for at_point, at_runs, rate, share in zip(v, V.T, rates, kernel.shares, strict=True):
            square = square_of(rate * at_point - rate * at_runs)
            complement += square / (square + 1) * share * (1 - complement)
    if kernel.has_radial:
        centred = [coordinate - 0.5 for coordinate in v]
        z = list(map(operator.truediv, centred, np.exp(parameters["lengthscales"])))
        z += [total_of(map(operator.mul, centred, direction)) for direction in kernel.directions.T]
        s = total_of(map(square_of, map(operator.sub, z, kernel.projected(V).T)))
        complement += kernel.radial_variance * _profile_complement(member.profile, s)
    return kernel.variance * math.fsum(weights) - Term("total", (complement * weights,))


def _profile_complement(profile: Profile, s: Term) -> Term:
    """Build 1 - φ(s), for the squared distance s."""
    if profile == SMOOTH:
        return s / (2 + s)
    u = call("sqrt", 2 * profile.shape * s)
    polynomial = 1 + u * (1 + u / 3) if profile == MATERN else 1 + u
    return 1 - polynomial * call("exp", 0 - u)


def _input(input_type: InputType, axis: int) -> Term:
    """Read an input as `predict` does: a level is the nearest, and NaN unless within rounding."""
    value = Term("input", value=axis)
    if not isinstance(input_type, Categorical) or not input_type.is_nominal:
        return value
    codes = input_type.encode(input_type.known, "a level")
    midpoints = (codes[1:] + codes[:-1]) / 2
    is_past = [constant(1), *(exceeds(value, midpoint) for midpoint in midpoints), constant(0)]
    level = total_of((is_past[k] - is_past[k + 1]) * code for k, code in enumerate(codes))
    is_unknown = exceeds(call("abs", level - value), SINGLE_PRECISION_SLACK * call("abs", value))
    return level + (value - value) / (1 - is_unknown)


def _to_unit(scale: InputScale, x: list[Term]) -> Iterator[Term]:
    """Build each column of `InputScale.to_unit`."""
    for k, axis in enumerate(scale.columns):
        value, floor = x[axis], LOG_FLOOR * scale.log_starts[k]
        if scale.is_log[k]:
            value = call("log", call("max", value, floor)) + call("min", value / floor - 1, 0)
        elif scale.is_level[k]:
            value = 1 - call("abs", call("sign", value - scale.levels[k]))
        yield (value - scale.low[k]) / scale.widths[k]


def _warp(u: Term, warp: float) -> Term:
    """Build log(1 + (exp(warp) - 1) u) / warp, continued by its tangent far outside [0, 1]."""
    if abs(warp) < NEAR_ZERO:
        return u
    growth = np.expm1(warp)
    argument, least = 1 + growth * u, min(1, 1 + growth) / WARP_REACH
    inside = call("max", argument, least)
    return (call("log", inside) + (argument - inside) / least) / warp


def _from_origin(scale: OutputScale, y: Term) -> Term:
    """Build (y - origin) / unit, kept clear of zero."""
    return call("max", (y - scale.origin) / scale.unit, NEAREST_TO_ORIGIN)


def _slope(scale: OutputScale, y: Term) -> Term:
    """Build dy/dz."""
    return constant(1) if scale.is_identity else raised(_from_origin(scale, y), 1 - scale.power)


def _box_cox(scale: OutputScale, y: Term) -> Term:
    """Build z for an output that is kept clear of the origin."""
    if scale.is_identity:
        return y
    t = _from_origin(scale, y)
    return scale.unit * (
        (raised(t, scale.power) - 1) / scale.power if scale.power else call("log", t)
    )


def _inverse_box_cox(scale: OutputScale, z: Term) -> Term:
    """Build origin + unit (1 + power z / unit)^(1 / power), within the scale's range."""
    if scale.is_identity:
        return z
    z = z.clipped(*np.sort(scale.forward(np.array([scale.least, scale.most])))) / scale.unit
    if scale.power == 0:
        t = call("exp", z)
    else:
        base = 1 + scale.power * z
        t = call("sign", base) * raised(call("abs", base), 1 / scale.power)
    return (scale.origin + scale.unit * t).clipped(scale.least, scale.most)
