"""One model of the committee, and its fit by maximum posterior density."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gp_planning._autogp.kernel import Gram, Parameters, Profile, UnitKernel
from gp_planning._autogp.newton import Slopes, newton
from gp_planning._autogp.priors import ROLES, Prior
from gp_planning._autogp.scales import InputScale, OutputScale
from gp_planning._base.linalg import cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides, find_sites

# A run at a limit is left out of a fit if that fact removes under this share of its variance.
_LEAST_SAY = 0.01
# What stands in for such runs is found again after each fit, until one gains less than this much
# log density, and this many times at most.
_WORTH_A_ROUND, _ROUNDS = 1.0, 5
# Steps by the average information alone overshoot in the narrow valleys of a nearly exact fit, and
# fail. So it is taken this many times over.
_CAUTION = 1.5
# A smaller power of the distance from a limit would put the limit all but infinitely far away.
_LEAST_POWER_AT_A_LIMIT = 0.2


@dataclass(frozen=True, eq=False)
class Member:
    """A kernel with its parameters, on scales of the inputs and the output.

    With `limits`, a run at one of them says only that the latent value is there or past it.
    """

    profile: Profile
    parameters: Parameters
    inputs: InputScale
    origin: OutputScale
    limits: tuple[float, float] | None = None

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


@dataclass(frozen=True, eq=False)
class StandIns:
    """The runs that count in a fit: those that are free, and what stands in for those at a limit.

    `worth` is how many free runs say as much, and `misfit` is that of all the runs. Their sum of
    squares over `count` is the overall variance.

    Each run's noise is the nugget times its entry of `scales`. Repeats with `freedom` degrees of
    freedom have shown that noise to be `level` times that entry.
    """

    rows: Array | slice
    shifts: Array | float
    noise: Array | float
    worth: float
    count: float | None = None
    misfit: float | None = None
    scales: Array | float = 1.0
    freedom: float = 0.0
    level: float = 1.0


def _stand_ins(member: Member, U: Array, y: Array) -> StandIns:
    side = censoring_sides(y, member.limits)
    if not side.any():
        return StandIns(slice(None), 0.0, 0.0, len(y))
    K, latent = Gram(member.kernel, U).K + member.nugget * np.eye(len(y)), member.output.forward(y)
    sites = find_sites(K, latent - latent.mean(), side, is_scaled=False)
    rows = np.flatnonzero(sites.say > _LEAST_SAY)
    found = StandIns(rows, sites.shifts[rows], sites.noise[rows], float(sites.say[rows].sum()))
    solution = Solution(member, U, y, found)
    return replace(found, count=len(rows) * solution.variance / sites.scale, misfit=sites.misfit)


class Solution:
    """A member conditioned on runs, with its overall variance at its best.

    It is quicker with the `stand_ins` of a member nearby, and then only approximate.
    """

    def __init__(
        self, member: Member, U: Array, y: Array, stand_ins: StandIns | None = None
    ) -> None:
        self.stand_ins = used = stand_ins or _stand_ins(member, U, y)
        self.member, self.U, self.y, self.worth = member, U[used.rows], y, used.worth
        self.gram = Gram(member.kernel, self.U)
        self.K = self.gram.K
        noisy = self.K.copy()
        noisy.flat[:: len(noisy) + 1] += member.nugget * used.scales + used.noise
        self.factor = cholesky(noisy)
        self.latent, self.count = (
            member.output.forward(y),
            (used.count or len(noisy)) + used.freedom,
        )
        centred = (self.latent - self.latent.mean())[used.rows] + used.shifts
        self.weights = lapack.dpotrs(self.factor, centred, lower=True)[0]
        self._repeated = used.freedom * used.level / member.nugget
        self.variance = max(float(centred @ self.weights + self._repeated) / self.count, 1e-300)
        volume = np.log(self.factor.diagonal()).sum()
        volume += used.freedom * np.log(member.nugget / used.level) / 2
        # Minus the log likelihood, up to a constant.
        self.misfit = float(self.count * np.log(self.variance) / 2 + volume)
        if stand_ins is None and used.misfit is not None:
            self.misfit = used.misfit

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
        return (slope - slope.mean())[self.stand_ins.rows]

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The gradient of minus the log likelihood, and its average information.

        That stands in for the curvature (Gilmour et al., 1995). Both are for the joined
        parameters, with the overall variance kept at its best.
        """
        member, weights, P = self.member, self.weights, self.precision
        parts = self.gram.derivatives(P, weights)
        noise = member.nugget * self.stand_ins.scales
        trace = np.sum(noise * P.diagonal()) + self.stand_ins.freedom
        parts["nugget"] = np.append(noise * weights, trace)[:, None]
        if "power" in member.parameters:
            # It moves the outputs and not their covariance, which doubles its gradient. It gets the
            # same weight as the others in the curvature, or their common valleys would be skewed.
            slope = self.power_slope
            parts["power"] = np.append(-slope, weights @ slope / self.variance)[:, None]
        found = np.hstack([parts[name] for name in member.parameters])
        pushes, traces = found[:-1], found[-1]
        sizes = [len(values) for values in member.parameters.values()]
        repeated = self._repeated * np.repeat(
            [name == "nugget" for name in member.parameters], sizes
        )
        along = (weights @ pushes + repeated) / self.variance
        whitened = lapack.dtrtrs(self.factor, pushes, lower=True)[0]
        information = (whitened.T @ whitened + np.diag(repeated)) / self.variance
        information -= np.outer(along, along) / self.count
        return (traces - along) / 2, information / 2


def joined(member: Member) -> Array:
    """The member's parameters as one vector."""
    return np.concatenate(list(member.parameters.values()))


def with_joined(member: Member, x: Array) -> Member:
    """The inverse of `joined`."""
    parameters, start = {}, 0
    for name, values in member.parameters.items():
        parameters[name], start = x[start : start + len(values)], start + len(values)
    return Member(member.profile, parameters, member.inputs, member.origin, member.limits)


def per_parameter(member: Member, attribute: str) -> Array:
    """An attribute of each parameter's role, in the order of `joined`."""
    values = [getattr(ROLES[name], attribute) for name in member.parameters]
    return np.repeat(values, [len(v) for v in member.parameters.values()])


def parameter_ranges(member: Member) -> tuple[Array, Array]:
    """The least and the greatest value of each of the joined parameters."""
    low = with_joined(member, per_parameter(member, "low"))
    if "power" in member.parameters and member.origin.origin in (member.limits or ()):
        low = low.changed(power=_LEAST_POWER_AT_A_LIMIT)
    return joined(low), per_parameter(member, "high")


def _descended(
    start: Member, U: Array, y: Array, used: StandIns, limits: tuple[Array, Array], steps: int
) -> tuple[Member, float]:
    x, prior, units = joined(start), start.prior(), per_parameter(start, "step")
    squares = np.outer(units, units)

    def evaluate(u: Array) -> tuple[float, Slopes]:
        solution = Solution(with_joined(start, x + u * units), U, y, used)
        penalty, pull = prior.penalty(x + u * units)

        def slopes() -> tuple[Array, Array]:
            gradient, information = solution.slopes
            return (gradient + pull) * units, (_CAUTION * information + prior.precision) * squares

        return solution.misfit + penalty, slopes

    room = (limits[0] - x) / units, (limits[1] - x) / units
    u, loss = newton(evaluate, np.zeros(len(x)), room, steps)
    return with_joined(start, np.clip(x + u * units, *limits)), loss


def fit_member(
    start: Member,
    X: Array,
    y: Array,
    evaluations: int,
    held: Array | None = None,
    used: StandIns | None = None,
) -> tuple[Member, float]:
    """The fitted member and its loss. `held` marks the joined parameters that must not move."""
    U, low, high = start.inputs.to_unit(X), *parameter_ranges(start)
    x = np.clip(joined(start), low, high)
    limits = (low, high) if held is None else (np.where(held, x, low), np.where(held, x, high))
    member = with_joined(start, x)
    used = used or _stand_ins(member, U, y)
    if used.misfit is None:
        return _descended(member, U, y, used, limits, evaluations)
    prior = start.prior()
    best = member, used.misfit + prior.penalty(x)[0]
    for turn in range(_ROUNDS):
        member = _descended(member, U, y, used, limits, evaluations // 2)[0]
        used = _stand_ins(member, U, y)
        assert used.misfit is not None
        loss = used.misfit + prior.penalty(joined(member))[0]
        gain, best = best[1] - loss, min(best, (member, loss), key=lambda fit: fit[1])
        # The first fit may overlook runs that were far past the limit, and the second sees them.
        if turn and gain < _WORTH_A_ROUND:
            break
    return best
