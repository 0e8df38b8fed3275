"""Fits the members that link a level of fidelity to the one below, as link.py defines them.

Each output scale h, of which there are none, the logarithm and the lowest level's own, gets these:

    δ's kernel                                     ρ
    the lowest level's, held near its fit there    fitted
    the same                                       0, so only the hyperparameters are borrowed
    smooth and warped, on the inputs and m         fitted
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from gp_planning._autogp.estimation import (
    MemberLikelihood,
    PseudoData,
    fit_member,
    laplace,
    most_parameter_share,
)
from gp_planning._autogp.kernel import SMOOTH
from gp_planning._autogp.link import Below, LinkedMember
from gp_planning._autogp.member import HYPERPARAMETERS, Censoring, Member, Prior
from gp_planning._autogp.scales import OutputScale
from gp_planning._autogp.weighting import optimism_of
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._gp.problem import is_constant

# A borrowed hyperparameter may move by this share of its usual prior sd,
_BORROWED_SD = 0.15
# and all of a kind together by these.
_SHARED_SDS = {"lengthscales": 1.0, "anova_lengthscales": 1.0, "anova_weights": 2.0}
# Directions stretch together by this share of themselves, as the length scales do.
_DIRECTIONS_STRETCH = 0.5
# How much noise δ has, and how two terms share it, the level below does not say.
_NOT_BORROWED = ("nugget", "balance")
_START_NUGGET = -13.0
# A start's shortest log length scale, which is also that of m, and the most that one is above it.
_START_LENGTH, _START_LENGTH_RANGE = 0.5, 3.0
# ρ and the hyperparameters are fitted in turn, with so many evaluations for each turn.
_TURNS, _EVALUATIONS = 2, 25
# Where two levels agree exactly, δ keeps this share of the outputs' mean square.
_LEAST_VARIANCE = 1e-14
# The step in m over which δ's slope is taken, as a share of m's range.
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class _Discrepancy:
    """A level's distinct runs on the output scale of the member `like`.

    `inputs` is (n, d + 1), with m last. z is h(y), g is h(m), and `doubt` is the variance of g.
    `rho` is None if it is to be fitted.
    """

    like: Member
    inputs: Array
    z: Array
    g: Array
    doubt: Array
    rho: float | None

    @classmethod
    def of(cls, X: Array, y: Array, below: Below, like: Member) -> "_Discrepancy":
        scale, inputs = like.output_scale, below.with_prediction(X)
        g = scale.forward(scale.clear_of_origin(inputs[:, -1]))
        doubt = below.slopes(X, scale) ** 2 * below.error.diag(below.capped(X))
        has_slope = len(y) >= LEAST_DISTINCT_RUNS and not is_constant(g)
        return cls(like, inputs, scale.forward(y), g, doubt, None if has_slope else 1.0)

    def _floored(self, variance: float) -> float:
        return max(variance, _LEAST_VARIANCE * float(np.mean(self.z**2)), TINY)

    def _slope(self, factor: Array) -> float:
        """Estimate ρ by generalised least squares, given the Cholesky factor of δ's covariance."""
        if self.rho is not None:
            return self.rho
        centred = np.column_stack([self.g - self.g.mean(), self.z - self.z.mean()])
        g, z = linalg.solve_triangular(factor, centred, lower=True).T
        return float(g @ z / (g @ g))

    def _settled(self, member: Member) -> tuple[float, MemberLikelihood]:
        """Find ρ and δ's variance in turn. The error of m counts as noise relative to that."""
        U = member.input_scale.to_unit(self.inputs)

        def likelihood(rho: float, variance: float) -> MemberLikelihood:
            data = PseudoData(len(U), site_noise=rho**2 * self.doubt / self._floored(variance))
            return MemberLikelihood(member, U, self.z - rho * self.g, data)

        rho = self._slope(np.eye(len(U)))
        fit = likelihood(rho, float(np.var(self.z - rho * self.g)))
        for _ in range(_TURNS):
            rho = self._slope(fit.factor)
            fit = likelihood(rho, fit.variance)
        return rho, fit

    def _gain(self, rho: float, fit: MemberLikelihood) -> float:
        """Return the RMS over the runs of dz/dg, by ρ and by δ's mean, with its mean's sign."""
        member, m = fit.member, self.inputs[:, -1]
        step = _DIFFERENCE_STEP * np.ptp(m) or 1.0
        moved = member.input_scale.to_unit(np.column_stack([self.inputs[:, :-1], m + step]))
        change = (member.kernel(moved, fit.U) - member.kernel(fit.U, fit.U)) @ fit.weights
        slopes = rho + change / step * self.like.output_scale.inverse_derivative(m)
        return float(np.copysign(rms(slopes), slopes.mean()))

    def fitted(self, member: Member, prior: Prior | None = None) -> tuple[LinkedMember, float]:
        """Fit δ from a start that has no output scale. Too few runs leave the start as it is.

        Also return the share of the runs that its parameters use up.
        """
        for _ in range(_TURNS if len(self.z) >= LEAST_DISTINCT_RUNS else 0):
            fit = self._settled(member)[1]
            member = fit_member(member, self.inputs, fit.y, _EVALUATIONS, None, fit.data, prior)[0]
        rho, fit = self._settled(member)
        n_parameters = laplace(fit, prior).effective_parameters + (self.rho is None)
        scaled = replace(member, box_cox=self.like.box_cox, censoring=self.like.censoring)
        linked = LinkedMember(
            member=scaled.with_parameters(power=self.like.parameters.get("power")),
            variance=self._floored(fit.prior_variance),
            optimism=optimism_of(fit, n_parameters),
            rho=rho,
            gain=self._gain(rho, fit),
            offset=float(np.mean(self.z - rho * self.g)),
        )
        return linked, n_parameters / len(self.z)


def _borrowed(lead: Member) -> tuple[Member, Prior]:
    """Start from a kernel that many more runs have fitted, with a prior that holds it near."""
    start = replace(lead, censoring=None).with_parameters(power=None, nugget=_START_NUGGET)
    prior, precisions = start.prior(), []
    for name, values in start.parameters.items():
        sd = HYPERPARAMETERS[name].own_sd * (0.5 if name in _NOT_BORROWED else _BORROWED_SD)
        shared = np.full(len(values), _SHARED_SDS.get(name, 0.0))
        if name == "directions":
            sd, shared = sd / 2, _DIRECTIONS_STRETCH * values
        precisions.append(np.linalg.inv(sd**2 * np.eye(len(values)) + np.outer(shared, shared)))
    prior.mean, prior.precision = start.vector(), linalg.block_diag(*precisions)
    return start, prior


def _seeing_below(lead: Member, m: Array) -> Member:
    """Start a member on the lead's inputs, with its relative lengths, and on m."""
    scale, lengths = lead.input_scale.with_input(m), np.log(lead.kernel.effective_lengthscales())
    lengths = np.append(np.minimum(lengths - lengths.min(), _START_LENGTH_RANGE), 0.0)
    return Member(SMOOTH, {}, scale, lead.box_cox).with_parameters(
        lengthscales=_START_LENGTH + lengths, nugget=_START_NUGGET, warps=0 * lengths
    )


def _output_scales(lead: Member, outputs: Array, censoring: Censoring | None) -> Iterator[Member]:
    """Yield members that only lend their scale, of those on which all the outputs lie."""
    plain = replace(lead, censoring=censoring).with_parameters(power=None)
    yield plain
    for origin, power in dict.fromkeys(
        [(0.0, 0.0), (lead.box_cox.origin, lead.output_scale.power)]
    ):
        if power != 1 and ((outputs > origin).all() or (outputs < origin).all()):
            box_cox = OutputScale.about(outputs, origin)
            yield replace(plain, box_cox=box_cox).with_parameters(power=power)


def linked_members(
    X: Array, y: Array, below: Below, lead: Member, Q: Array, censoring: Censoring | None
) -> list[LinkedMember]:
    """Fit the table's members to distinct runs. `lead` is the lowest level's, and Q the region.

    Any but the first is dropped if it has parameters enough to memorise the runs.
    """
    m, fits = np.append(below.predict(Q), below.emulator.y), []
    for like in _output_scales(lead, np.append(y, m), censoring):
        discrepancy = _Discrepancy.of(X, y, below, like)
        fits.append(discrepancy.fitted(*_borrowed(lead)))
        if len(y) >= LEAST_DISTINCT_RUNS:
            fits.append(replace(discrepancy, rho=0.0).fitted(*_borrowed(lead)))
            fits.append(discrepancy.fitted(_seeing_below(lead, m)))
    usable = [linked for linked, share in fits[1:] if share <= most_parameter_share(linked.member)]
    return [fits[0][0], *usable]
