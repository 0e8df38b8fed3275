"""A member's likelihood, its fit by maximum posterior density, and its evidence."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gp_planning._autogp.gram import Gram
from gp_planning._autogp.member import Member, Prior
from gp_planning._base.linalg import TINY, cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides, find_sites
from gp_planning._gp.newton import Derivatives, is_on_bound, minimise

# Evaluations of the likelihood for a whole fit.
EVALUATIONS = 50
# Those with which a member that was fitted to many runs adapts to more of them.
POLISH_EVALUATIONS = 6
# A fit stops when a step promises less log density than this. No prediction shows such a gain.
_TOLERANCE = 0.03
# Steps by the average information alone overshoot in the narrow valleys of a nearly exact fit, and
# are rejected. So it is taken this many times over.
_CAUTION = 1.5

# A censored run is left out of a fit if its site removes under this share of its variance.
_LEAST_SITE_WEIGHT = 0.01
# The sites are found again after each fit, at most this many times.
_EP_ROUNDS = 5
# Another round is made only if the last gained this much log density.
_EP_GAIN = 1.0

# No direction is taken to be flatter than this, since Laplace's approximation is only local.
_LEAST_CURVATURE = 0.1
# A member that spends more than this share of the runs on its hyperparameters can all but
# memorise them, which no correction shows.
_MOST_PARAMETER_SHARE = 0.5
# Where most runs are censored hardly any member would be left, and so there is more room.
_MOST_PARAMETER_SHARE_IF_CENSORED = 0.75

# No change, the logarithm, the square root, the reciprocal and the square, in order of preference.
_NAMED_POWERS = (1.0, 0.0, 0.5, -1.0, 2.0)
# A value is rounded if it is within this many posterior standard deviations of a named one.
_ROUNDING_SDS = 1.5
# Rounding that far costs about 1 in log density. If the whole costs more than this for each value
# rounded, their errors were not independent, and none is rounded.
_ROUNDING_COST = 1.2
# After it the other hyperparameters have only a little way to go.
_ROUNDING_EVALUATIONS = 12


@dataclass(frozen=True, eq=False)
class PseudoData:
    """How the runs enter a Gaussian likelihood. By default, each is as it was observed.

    Censored runs are replaced by the sites of expectation propagation (EP), and a stochastic
    simulator's means have noise of a known pattern.

    Attributes
    ----------
    effective_n
        How many uncensored runs would say as much.
    rows
        The runs that count, or None for all.
    shifts, site_noise
        What is added to each one's centred latent value, and to its variance.
    count, ep_nll
        With sites: the divisor of the sum of squares that gives the variance, and EP's negative log
        likelihood of all the runs.
    noise_pattern
        The factor on the nugget for each run.
    dof, noise_level
        Replicates with `dof` degrees of freedom have measured the noise as level * pattern.
    """

    effective_n: float
    rows: Array | None = None
    shifts: Array | float = 0.0
    site_noise: Array | float = 0.0
    count: float | None = None
    ep_nll: float | None = None
    noise_pattern: Array | float = 1.0
    dof: float = 0.0
    noise_level: float = 1.0


def _pseudo_data(member: Member, U: Array, y: Array) -> PseudoData:
    """Find the EP sites of any censored runs, at the member's hyperparameters."""
    side = censoring_sides(y, member.censoring)
    if not side.any():
        return PseudoData(len(y))
    K = Gram(member.kernel, U).K + member.nugget * np.eye(len(y))
    latent = member.output_scale.forward(y)
    sites = find_sites(K, latent - latent.mean(), side, is_scaled=False)
    rows = np.flatnonzero(sites.weights > _LEAST_SITE_WEIGHT)
    data = PseudoData(float(sites.weights[rows].sum()), rows, sites.shifts[rows], sites.noise[rows])
    variance = MemberLikelihood(member, U, y, data).variance
    return replace(data, count=len(rows) * variance / sites.scale, ep_nll=sites.nll)


class MemberLikelihood:
    """A member's marginal likelihood on the points U of its unit cube, with the variance profiled.

    With C = K + nugget * I and r the centred latent outputs,

        weights = C⁻¹ r,   variance = rᵀ weights / n,   nll = (n log variance + log det C) / 2

    up to a constant. The output scale has a Jacobian of 1. Given the `data` of a member nearby, the
    likelihood of censored runs is quicker, and only approximate.
    """

    def __init__(self, member: Member, U: Array, y: Array, data: PseudoData | None = None) -> None:
        is_exact, data = data is None, data or _pseudo_data(member, U, y)
        self._rows = slice(None) if data.rows is None else data.rows
        self.member, self.data, self.U, self.y = member, data, U[self._rows], y
        self.gram = Gram(member.kernel, self.U)
        C = self.gram.K.copy()
        C.ravel()[:: len(C) + 1] += member.nugget * data.noise_pattern + data.site_noise
        self.factor = cholesky(C)
        self.latent = member.output_scale.forward(y)
        residuals = self._centred(self.latent) + data.shifts
        self.weights = lapack.dpotrs(self.factor, residuals, lower=True)[0]
        # Replicates add their own sum of squares, degrees of freedom and determinant.
        self._replicate_squares = data.dof * data.noise_level / member.nugget
        self._count = (data.count or len(C)) + data.dof
        squares = float(residuals.dot(self.weights)) + self._replicate_squares
        self.variance = max(squares / self._count, TINY)
        half_log_det = float(np.log(self.factor.diagonal()).sum())
        half_log_det += data.dof * math.log(member.nugget / data.noise_level) / 2
        self.nll = self._count * math.log(self.variance) / 2 + half_log_det
        if is_exact and data.ep_nll is not None:
            self.nll = data.ep_nll

    @classmethod
    def of_runs(cls, member: Member, X: Array, y: Array) -> "MemberLikelihood":
        return cls(member, member.input_scale.to_unit(X), y)

    def _centred(self, values: Array) -> Array:
        return np.asarray(values - values.sum() / len(values))[self._rows]

    @cached_property
    def precision(self) -> Array:
        return inverse_from_cholesky(self.factor)

    @property
    def prior_variance(self) -> float:
        """The likeliest variance of the latent output, without noise."""
        return self.variance * self.member.kernel.variance

    @property
    def noise_share(self) -> float:
        """The nugget's share of a typical run's leave-one-out variance."""
        return min(self.member.nugget * float(np.median(self.precision.diagonal())), 1.0)

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient of `nll` in the member's vector, and the average information.

        With bᵢ = (∂C/∂xᵢ) weights and qᵢ = weightsᵀ bᵢ / variance (Gilmour et al., 1995),

            gradientᵢ = (tr(C⁻¹ ∂C/∂xᵢ) - qᵢ) / 2
            informationᵢⱼ = (bᵢᵀ C⁻¹ bⱼ / variance - qᵢ qⱼ / n) / 2
        """
        member, weights = self.member, self.weights
        rows = self.gram.derivatives(self.precision, weights)
        noise = member.nugget * self.data.noise_pattern
        trace = (noise * self.precision.diagonal()).sum() + self.data.dof
        rows["nugget"] = np.concatenate([noise * weights, [trace]])[None]
        if "power" in member.parameters:
            # It moves the outputs and not their covariance, which doubles its gradient. It gets the
            # same weight as the others in the information, or their common valleys would be skewed.
            change = self._centred(member.output_scale.power_derivative(self.y))
            rows["power"] = np.concatenate([-change, [weights.dot(change) / self.variance]])[None]
        joined = np.concatenate([rows[name] for name in member.parameters])
        products, traces = joined[:, :-1], joined[:, -1]
        whitened = lapack.dtrtrs(self.factor, products.T, lower=True)[0]
        quadratics, information = products.dot(weights), whitened.T.dot(whitened)
        if self._replicate_squares:
            is_nugget = member.vector_names() == "nugget"
            quadratics[is_nugget] += self._replicate_squares
            information[is_nugget, is_nugget] += self._replicate_squares
        quadratics /= self.variance
        information *= 0.5 / self.variance
        information -= quadratics[:, None].dot(quadratics[None] / (2 * self._count))
        return (traces - quadratics) / 2, information


def _maximise_posterior(
    start: Member,
    U: Array,
    y: Array,
    data: PseudoData,
    bounds: tuple[Array, Array],
    evaluations: int,
    prior: Prior,
) -> tuple[Member, float]:
    """Fit a member with `data` held fixed. The optimiser sees offsets, in each one's `step`."""
    origin, steps = start.vector(), start.steps()
    step_products = np.outer(steps, steps)

    def objective(offset: Array) -> tuple[float, Derivatives]:
        x = origin + offset * steps
        likelihood = MemberLikelihood(start.with_vector(x), U, y, data)
        penalty, prior_gradient = prior.penalty(x)

        def derivatives() -> tuple[Array, Array]:
            gradient, information = likelihood.derivatives()
            curvature = _CAUTION * information + prior.precision
            return (gradient + prior_gradient) * steps, curvature * step_products

        return likelihood.nll + penalty, derivatives

    room = (bounds[0] - origin) / steps, (bounds[1] - origin) / steps
    offset, loss, _ = minimise(objective, np.zeros(len(origin)), room, evaluations, _TOLERANCE)
    return start.with_vector(np.clip(origin + offset * steps, *bounds)), loss


def fit_member(
    start: Member,
    X: Array,
    y: Array,
    evaluations: int = EVALUATIONS,
    held: Array | None = None,
    data: PseudoData | None = None,
    prior: Prior | None = None,
) -> tuple[Member, float]:
    """Return the member of greatest posterior density, and the negative logarithm of that.

    `held` marks the entries of its vector that must not move, and `prior` replaces its own. With
    censored runs, the hyperparameters and the EP sites are found in turn.
    """
    U, (low, high) = start.input_scale.to_unit(X), start.bounds()
    x = np.clip(start.vector(), low, high)
    bounds = (low, high) if held is None else (np.where(held, x, low), np.where(held, x, high))
    member = start.with_vector(x)
    data, prior = data or _pseudo_data(member, U, y), prior or start.prior()
    if data.ep_nll is None:
        return _maximise_posterior(member, U, y, data, bounds, evaluations, prior)
    best, least_loss = member, data.ep_nll + prior.penalty(x)[0]
    for turn in range(_EP_ROUNDS):
        member = _maximise_posterior(member, U, y, data, bounds, evaluations // 2, prior)[0]
        data = _pseudo_data(member, U, y)
        assert data.ep_nll is not None
        loss = data.ep_nll + prior.penalty(member.vector())[0]
        gain = least_loss - loss
        if gain > 0:
            best, least_loss = member, loss
        # The first fit may overlook runs that were far past the censoring. The second sees them.
        if turn and gain < _EP_GAIN:
            break
    return best, least_loss


@dataclass(frozen=True, eq=False)
class LaplaceFit:
    """A fitted member, with Laplace's approximation to the posterior of its hyperparameters.

    Attributes
    ----------
    loss
        The negative log posterior density at its peak.
    sds
        The posterior standard deviation of each entry of the member's vector.
    effective_parameters
        How many parameters the runs determine, as opposed to the priors (MacKay, 1992). The
        variance is one of them.
    parameter_share
        That number over the effective number of runs.
    """

    member: Member
    loss: float
    neg_log_evidence: float
    sds: Array
    effective_parameters: float
    parameter_share: float


def most_parameter_share(member: Member) -> float:
    """Return the greatest `parameter_share` with which a member may be used."""
    return _MOST_PARAMETER_SHARE if member.censoring is None else _MOST_PARAMETER_SHARE_IF_CENSORED


def laplace(likelihood: MemberLikelihood, prior: Prior | None = None) -> LaplaceFit:
    """Approximate the posterior about a fitted member.

    With information A and prior precision Λ, -log evidence = loss + log det(I + Λ⁻¹ A) / 2, and the
    effective parameters are 1 + tr((A + Λ)⁻¹ A).
    """
    member = likelihood.member
    x, prior = member.vector(), prior or member.prior()
    information = likelihood.derivatives()[1]
    curvature = information + prior.precision
    occam = (np.linalg.slogdet(curvature)[1] - np.linalg.slogdet(prior.precision)[1]) / 2
    is_free = ~is_on_bound(x, *member.bounds())
    free, covariance = np.ix_(is_free, is_free), np.zeros(curvature.shape)
    covariance[free] = np.linalg.inv((curvature + _LEAST_CURVATURE * np.eye(len(x)))[free])
    loss = likelihood.nll + prior.penalty(x)[0]
    effective_parameters = 1 + float(np.vdot(covariance, information))
    return LaplaceFit(
        member=member,
        loss=loss,
        neg_log_evidence=loss + occam,
        sds=np.sqrt(np.abs(covariance.diagonal())),
        effective_parameters=effective_parameters,
        parameter_share=effective_parameters / likelihood.data.effective_n,
    )


def _named_values(member: Member) -> list[tuple[float, ...]]:
    """List, for each entry of the member's vector, the values that it might be rounded to."""
    named: list[tuple[float, ...]] = []
    for name, values in member.parameters.items():
        if name == "warps":
            named += [(0.0, log_warp) for log_warp in member.input_scale.log_warps]
        else:
            named += [_NAMED_POWERS if name == "power" else () for _ in values]
    return named


def round_scales(fit: LaplaceFit, X: Array, y: Array) -> tuple[Member, Array]:
    """Round the warps and the power to ones that have a name, where the runs cannot tell.

    Returns the refitted member, and a mask of the entries of its vector that were rounded.
    """
    member = fit.member
    x, low = member.vector(), member.bounds()[0]
    held = np.zeros(len(x), dtype=bool)
    for i, named in enumerate(_named_values(member)):
        reach = _ROUNDING_SDS * fit.sds[i]
        near = [value for value in named if value >= low[i] and abs(value - x[i]) <= reach]
        if near:
            x[i], held[i] = min(near, key=lambda value: abs(value - x[i])), True
    if not held.any():
        return member, held
    refitted, loss = fit_member(member.with_vector(x), X, y, _ROUNDING_EVALUATIONS, held)
    if loss - fit.loss > _ROUNDING_COST * held.sum():
        return member, np.zeros(len(x), dtype=bool)
    return refitted, held
