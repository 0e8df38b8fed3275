"""One model of the committee, and its fit by maximum posterior density."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gp_planning._base.linalg import cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.descent import descend
from gp_planning.modelling._kernel import Gram, Parameters, Profile, UnitKernel
from gp_planning.modelling._priors import ROLES, Prior
from gp_planning.modelling._scales import InputScale, OutputScale

# A fit stops at a gain of a hundredth in log density, which no prediction shows.
_TOLERANCE = 1e-2
# Near rounding error the loss is rough, and a longer line search would only chase that. With so
# few parameters, a longer memory than the default is free and saves steps.
_LINE_SEARCH_STEPS, _MEMORY = 6, 20


@dataclass(frozen=True, eq=False)
class Member:
    """A kernel with its parameters, on scales of the inputs and the output."""

    profile: Profile
    parameters: Parameters
    inputs: InputScale
    origin: OutputScale

    @cached_property
    def kernel(self) -> UnitKernel:
        return UnitKernel(self.profile, self.parameters)

    @cached_property
    def output(self) -> OutputScale:
        return self.origin.with_power(float(self.parameters.get("power", [1.0])[0]))

    @property
    def nugget(self) -> float:
        return float(np.exp(self.parameters["nugget"][0]))

    def changed(self, **parameters: Array | float | None) -> "Member":
        """With these parameters set, or removed where they are None."""
        merged = {**self.parameters, **parameters}
        kept = {name: np.atleast_1d(v) for name, v in merged.items() if v is not None}
        return replace(self, parameters=kept)

    def prior(self) -> Prior:
        return Prior(self.parameters, self.inputs.log_bends)


class Solution:
    """A member conditioned on runs, with its mean and its overall variance at their best."""

    def __init__(self, member: Member, U: Array, y: Array) -> None:
        self.member, self.U, self.y = member, U, y
        self.gram = Gram(member.kernel, U)
        self.K = self.gram.K
        noisy = self.K.copy()
        noisy.flat[:: len(y) + 1] += member.nugget
        self.factor = cholesky(noisy)
        self.latent = member.output.forward(y)
        self.centred = self.latent - self.latent.mean()
        self.weights = lapack.dpotrs(self.factor, self.centred, lower=True)[0]
        self.variance = max(float(self.centred @ self.weights) / len(y), 1e-300)

    @cached_property
    def precision(self) -> Array:
        return inverse_from_cholesky(self.factor)

    @property
    def noise_share(self) -> float:
        """The nugget's share of the variance of a typical run that is left out."""
        return min(self.member.nugget * float(np.median(self.precision.diagonal())), 1.0)

    @cached_property
    def power_slope(self) -> Array:
        slope = self.member.output.power_slope(self.y)
        return slope - slope.mean()

    def loss(self, prior: Prior) -> float:
        """Minus the log likelihood and the log prior, up to a constant."""
        penalty = prior.penalty(joined(self.member))[0]
        volume = np.log(self.factor.diagonal()).sum()
        return float(len(self.y) * np.log(self.variance) / 2 + volume + penalty)

    def gradient(self, prior: Prior) -> Array:
        """The gradient of `loss`, with the parameters joined in their order."""
        member = self.member
        W = np.outer(self.weights, self.weights / (-2 * self.variance))
        W += 0.5 * self.precision
        parts = self.gram.gradient(W)
        parts["nugget"] = np.array([member.nugget * np.trace(W)])
        if "power" in member.parameters:
            parts["power"] = np.array([self.weights @ self.power_slope / self.variance])
        likelihood = np.concatenate([parts[name] for name in member.parameters])
        return likelihood + prior.penalty(joined(member))[1]


def joined(member: Member) -> Array:
    """The member's parameters as one vector."""
    return np.concatenate(list(member.parameters.values()))


def with_joined(member: Member, x: Array) -> Member:
    """The inverse of `joined`."""
    ends = np.cumsum([len(values) for values in member.parameters.values()])
    parts = (x[start:end] for start, end in zip([0, *ends], ends, strict=False))
    return replace(member, parameters=dict(zip(member.parameters, parts, strict=True)))


def per_parameter(member: Member, attribute: str) -> Array:
    """An attribute of each parameter's role, in the order of `joined`."""
    values = [getattr(ROLES[name], attribute) for name in member.parameters]
    return np.repeat(values, [len(v) for v in member.parameters.values()])


def fit_member(
    start: Member, X: Array, y: Array, evaluations: int, held: Array | None = None
) -> tuple[Member, float]:
    """The fitted member and its loss. `held` marks the joined parameters that must not move."""
    U, prior = start.inputs.to_unit(X), start.prior()
    low, high = per_parameter(start, "low"), per_parameter(start, "high")
    x = np.clip(joined(start), low, high)
    if held is not None:
        low, high = np.where(held, x, low), np.where(held, x, high)
    first = Solution(with_joined(start, x), U, y)
    steps = per_parameter(start, "step")
    # L-BFGS-B's first step is as long as the gradient, so shrink the steps until that is modest.
    slope = np.linalg.norm(first.gradient(prior) * steps * (low < high))
    steps = steps / np.sqrt(max(float(slope), 1.0))

    def objective(u: Array) -> tuple[float, Array]:
        solution = Solution(with_joined(start, x + u * steps), U, y) if u.any() else first
        return solution.loss(prior), solution.gradient(prior) * steps

    limits = (low - x) / steps, (high - x) / steps
    options = {"maxfun": evaluations, "maxls": _LINE_SEARCH_STEPS, "maxcor": _MEMORY}
    found = descend(objective, first.loss(prior), limits, _TOLERANCE, **options)
    return with_joined(start, x + found.x * steps), float(found.fun)
