"""The ensemble for a stochastic simulator's mean, by quasi-likelihood (Wedderburn, 1974).

The power that a member takes of its outputs would make it predict their median. Here it is a link
instead: the kernel describes that power of the *mean*, and the runs stay in the user's units. The
members and the noise variance are fitted in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from gp_planning._autogp.estimation import (
    LaplaceFit,
    MemberLikelihood,
    PseudoData,
    fit_member,
    laplace,
    most_parameter_share,
)
from gp_planning._autogp.kernel import ScaledKernel
from gp_planning._autogp.member import Member
from gp_planning._autogp.noise import fit_noise
from gp_planning._autogp.runs import Replicates
from gp_planning._autogp.scales import OutputScale
from gp_planning._autogp.weighting import prune
from gp_planning._base.linalg import blocks, cholesky
from gp_planning._base.types import Array
from gp_planning._gp.noise import MOST_SKEW, NoiseDistribution, fit_heavy_tails
from gp_planning._gp.replicates import DistinctPoints

# The noise variance of a run: a number, or a function of points.
Noise = float | Callable[[Array], Array]

# The latent mode takes at most this many Gauss-Newton steps,
_MODE_STEPS = 8
# and is found when one gains this little log density.
_MODE_TOLERANCE = 0.01
# A step that overshoots is cut to these shares of itself in turn.
_STEP_SHARES = (1.0, 0.4, 0.1, 0.02)
# A member's hyperparameters and its latent mode are found in turn this many times.
_ROUNDS = 2
# It starts from its fit to the runs, and so needs few evaluations of the likelihood in each round,
_EVALUATIONS = 15
# and fewer still when only the noise has been refined.
_LAST_EVALUATIONS = 6
# The leading member and the noise are fitted in turn this many times, before the other members are.
_LEAD_PASSES = 2
# The members are alike and none is true, so their evidence is raised to this power.
_EVIDENCE_TEMPERING = 0.25
# The hyperparameters are taken to use up this share of the residuals at most.
_MOST_SPENT = 0.5
# From single runs, a member could explain all the noise away as detail. So the noise that has been
# found so far counts as if this many replicates had shown it.
_PRIOR_DOF = 16
# A residual has at least this many degrees of freedom, even where its run is interpolated.
_LEAST_DOF = 1e-9
# Stated variances may follow their regression to a percent, which measured ones never do.
_STATED_DISPERSION = 1e-4


@dataclass(frozen=True, eq=False)
class _SampleMeans:
    """The mean output at each distinct point, and its noise variance.

    `dof` is how many degrees of freedom fix the size of that noise, besides these means.
    """

    X: Array
    y: Array
    noise: Array
    dof: float

    @classmethod
    def of(cls, runs: Replicates, variances: Array) -> "_SampleMeans":
        noise = variances / runs.counts if runs.stated_noise is None else runs.stated_noise
        return cls(runs.X, runs.y, noise, runs.dof + _PRIOR_DOF)


@dataclass(frozen=True, eq=False)
class MeanModel:
    """A member's estimate of the mean: link⁻¹(centre + k(u, U) @ weights).

    `variance` is its prior's, on the scale of the link.
    """

    member: Member
    U: Array
    weights: Array
    centre: float
    variance: float

    def latent(self, X: Array) -> Array:
        kernel, scale, latent = self.member.kernel, self.member.input_scale, np.empty(len(X))
        for rows in blocks(len(X), len(self.U)):
            latent[rows] = kernel(scale.to_unit(X[rows]), self.U) @ self.weights
        return self.centre + latent

    def predict(self, X: Array) -> Array:
        return self.member.output_scale.inverse(self.latent(X))


@dataclass(frozen=True, eq=False)
class LinearisedLink:
    """The covariance of a `MeanModel` whose link is linearised about its own estimate.

    That is an ordinary Gaussian process in the user's units, with covariance g(x) k(x, x') g(x'),
    where g is the derivative of the inverse link.
    """

    model: MeanModel

    @cached_property
    def kernel(self) -> ScaledKernel:
        member = self.model.member
        return ScaledKernel(member.kernel, member.input_scale, self.model.variance)

    @cached_property
    def _last(self) -> list[tuple[Array, Array]]:
        """The last B and its slopes, since covariances come in blocks against the same points."""
        return [(np.empty(0), np.empty(0))]

    def slopes(self, X: Array) -> Array:
        """Return g at each point."""
        link = self.model.member.output_scale
        if link.is_identity:
            return np.ones(len(X))
        return link.inverse_derivative(self.model.predict(X))

    def __call__(self, A: Array, B: Array) -> Array:
        points, slopes = self._last[0]
        if not np.array_equal(points, B):
            points, slopes = self._last[0] = B.copy(), self.slopes(B)
        return np.asarray(self.kernel(A, B) * self.slopes(A)[:, None] * slopes)

    def __reduce__(self) -> tuple[type, tuple[MeanModel]]:
        return LinearisedLink, (self.model,)

    def diag(self, A: Array) -> Array:
        return self.model.variance * self.slopes(A) ** 2

    def prior_mean(self, X: Array) -> Array:
        latent, link = self.model.latent(X), self.model.member.output_scale
        mean = link.inverse(latent)
        return np.asarray(mean - link.inverse_derivative(mean) * (latent - self.model.centre))


@dataclass(frozen=True, eq=False)
class MeanFit:
    """A fitted model of the mean.

    Attributes
    ----------
    fitted, leverage
        Its estimate at each distinct point, and the share of that point's own runs in it.
    working_response, data
        The sample means on its linearised link, and their noise there.
    """

    model: MeanModel
    laplace: LaplaceFit
    fitted: Array
    leverage: Array
    working_response: Array
    data: PseudoData

    def likelihood(self) -> MemberLikelihood:
        member = self.model.member.with_parameters(power=None)
        return MemberLikelihood(member, self.model.U, self.working_response, self.data)

    @property
    def optimism(self) -> float:
        """How many times its errors in cross-validation are too small, for having been fitted."""
        share = min(self.laplace.parameter_share, most_parameter_share(self.model.member))
        return float((1 - share) ** -0.5)


WeightedFits = Sequence[tuple[float, MeanFit]]


@dataclass(frozen=True, eq=False)
class MeanEnsemble:
    """Models of the mean with their weights, the heaviest first, and the noise about that mean."""

    fits: WeightedFits
    noise: Noise
    distribution: NoiseDistribution


@dataclass(frozen=True, eq=False)
class AverageMean:
    """The weighted average of several models of the mean, on which the noise may depend."""

    models: tuple[tuple[float, MeanModel], ...]

    @classmethod
    def of(cls, fits: WeightedFits) -> "AverageMean":
        return cls(tuple((weight, fit.model) for weight, fit in fits))

    def __call__(self, X: Array) -> Array:
        return np.asarray(sum(weight * model.predict(X) for weight, model in self.models))


def noise_at(noise: Noise, X: Array) -> Array:
    return noise(X) if callable(noise) else np.full(len(X), noise)


def _linearise(link: OutputScale, latent: Array, means: _SampleMeans) -> tuple[Array, Array]:
    """Return the working response latent + (y - mean) / g, and the inverse link's derivative g."""
    mean = link.inverse(latent)
    slopes = link.inverse_derivative(mean)
    return latent + (means.y - mean) / slopes, slopes


def _working_data(response: Array, slopes: Array, latent: Array, means: _SampleMeans) -> PseudoData:
    """Describe a working response's noise, and centre it on the mean of the latent values."""
    noise = means.noise / slopes**2
    level = float(np.exp(np.log(noise).mean()))
    return PseudoData(
        len(response),
        shifts=response.mean() - latent.mean(),
        noise_pattern=noise / level,
        dof=means.dof,
        noise_level=level,
    )


def _latent_mode(
    link: OutputScale, K: Array, centre: float, start: Array, means: _SampleMeans
) -> Array:
    """Find the w for which centre + K w is most probable, by Gauss-Newton steps from `start`."""

    def solve(latent: Array) -> Array:
        response, slopes = _linearise(link, latent, means)
        factor = cholesky(K + np.diag(means.noise / slopes**2))
        return np.asarray(linalg.cho_solve((factor, True), response - centre, check_finite=False))

    def loss(weights: Array) -> float:
        errors = means.y - link.inverse(centre + K @ weights)
        return float(errors @ (errors / means.noise) + weights @ K @ weights) / 2

    weights = solve(start)
    for _ in range(0 if link.is_identity else _MODE_STEPS):
        before, step = loss(weights), solve(centre + K @ weights) - weights
        share = next((share for share in _STEP_SHARES if loss(weights + share * step) < before), 0)
        weights = weights + share * step
        if before - loss(weights) < _MODE_TOLERANCE:
            break
    return weights


def _fit_mean(
    start: Member, means: _SampleMeans, guess: Array, evaluations: int, rounds: int = 1
) -> MeanFit:
    """Fit a member's kernel from a `guess` of the means, with its power as a fixed link."""
    link, U = start.output_scale, start.input_scale.to_unit(means.X)
    member = replace(start, censoring=None).with_parameters(power=None)
    latent = link.forward(link.clear_of_origin(guess))
    for _ in range(1 if link.is_identity else rounds):
        response, slopes = _linearise(link, latent, means)
        data = _working_data(response, slopes, latent, means)
        member = fit_member(member, means.X, response, evaluations, data=data)[0]
        variance, centre = data.noise_level / member.nugget, float(latent.mean())
        K = variance * member.kernel(U, U)
        weights = _latent_mode(link, K, centre, latent, means)
        latent = centre + K @ weights
    response, slopes = _linearise(link, latent, means)
    data = _working_data(response, slopes, latent, means)
    member = member.with_parameters(nugget=np.log(data.noise_level / variance))
    likelihood = MemberLikelihood(member, U, response, data)
    leverage = 1 - member.nugget * data.noise_pattern * likelihood.precision.diagonal()
    linked, fit = member.with_parameters(power=link.power), laplace(likelihood)
    log_jacobian = float(np.log(slopes).sum())
    fit = replace(fit, member=linked, neg_log_evidence=fit.neg_log_evidence + log_jacobian)
    model = MeanModel(linked, U, variance * weights, centre, variance * member.kernel.variance)
    return MeanFit(model, fit, link.inverse(latent), leverage, response, data)


def _fitted_means(fits: WeightedFits) -> Array:
    return np.asarray(sum(weight * fit.fitted for weight, fit in fits))


def _noise_about(fits: WeightedFits, runs: Replicates) -> Noise:
    """Fit the noise to the stated variances, or to squared residuals over their 1 - leverage."""
    mean, scale = AverageMean.of(fits), fits[0][1].model.member.input_scale
    if runs.stated_noise is not None:
        stated, dof = runs.stated_noise * runs.counts, np.ones(len(runs.y))
        return fit_noise(scale, mean, runs.X, stated, dof, runs.sign, _STATED_DISPERSION)
    spent = sum(weight * fit.laplace.effective_parameters for weight, fit in fits) / len(runs.y)
    leverage = sum(weight * fit.leverage for weight, fit in fits)
    dof = np.maximum(runs.counts - 1 + (1 - leverage) * (1 - min(spent, _MOST_SPENT)), _LEAST_DOF)
    squares = runs.squares_about(_fitted_means(fits))
    return fit_noise(scale, mean, runs.X, squares / dof, dof, runs.sign)


def _weigh(fits: Sequence[MeanFit], means: _SampleMeans, most: int) -> WeightedFits:
    """Weigh fits by their tempered evidence, and keep `most` at most, the heaviest first."""
    losses = np.nan_to_num([fit.laplace.neg_log_evidence for fit in fits], nan=np.inf)
    weights = special.softmax(-_EVIDENCE_TEMPERING * losses)
    rmse = np.sqrt(weights @ [np.mean(fit.leverage * means.noise) for fit in fits])
    weights = prune(weights, np.array([fit.fitted for fit in fits]), rmse, most)
    return [(float(weights[k]), fits[k]) for k in np.argsort(-weights, kind="stable") if weights[k]]


def _skewness(fits: WeightedFits, runs: Replicates, variances: Array) -> float:
    """Estimate the noise's skewness from the runs' standardised moments about the fitted mean."""
    fitted, n = _fitted_means(fits), runs.counts.sum()
    offsets = runs.y - fitted
    squares = runs.squares_about(fitted) / variances
    cubes = (runs.cubes + 3 * offsets * runs.squares + runs.counts * offsets**3) / variances**1.5
    return float(np.clip(cubes.sum() / n / (squares.sum() / n) ** 1.5, -MOST_SKEW, MOST_SKEW))


def _with_each_link(member: Member, runs: Replicates) -> Iterator[Member]:
    """Yield the member with its own power as the link, and with the logarithm if there is one."""
    yield member
    if runs.sign and (member.output_scale.power or member.output_scale.origin):
        about_zero = OutputScale.about(runs.y[runs.y != 0], 0.0)
        box_cox = replace(about_zero, least=member.box_cox.least, most=member.box_cox.most)
        yield replace(member, box_cox=box_cox).with_parameters(power=0.0)


def fit_mean_ensemble(
    members: Sequence[Member],
    lead: Member,
    guess: Array,
    few: Replicates,
    many: Replicates,
    most: int,
) -> MeanEnsemble:
    """Refit a committee's members as models of the mean, with a model of the noise.

    `guess` has the means of `few` as the committee's `lead` predicts them. The noise and the `most`
    members that are kept are then fitted to `many`.
    """
    link = lead.output_scale
    variances = link.inverse_derivative(link.clear_of_origin(guess)) ** 2
    variances *= (few.squares_about(guess) / variances).sum() / few.counts.sum()
    for _ in range(_LEAD_PASSES):
        fit = _fit_mean(lead, _SampleMeans.of(few, variances), guess, _EVALUATIONS)
        lead, guess = fit.model.member, fit.fitted
        variances = noise_at(_noise_about([(1.0, fit)], few), few.X)
    means = _SampleMeans.of(few, variances)
    starts = [start for member in members for start in _with_each_link(member, few)]
    candidates = [_fit_mean(start, means, guess, _EVALUATIONS, _ROUNDS) for start in starts]
    fits = _weigh(candidates, means, most)
    noise, guess = _noise_about(fits, few), AverageMean.of(fits)(many.X)
    for _ in range(1 if many is few else 2):
        variances = noise_at(noise, many.X)
        means = _SampleMeans.of(many, variances)
        fits = [
            (weight, _fit_mean(fit.model.member, means, guess, _LAST_EVALUATIONS))
            for weight, fit in fits
        ]
        if many is not few:
            noise = _noise_about(fits, many)
    return MeanEnsemble(tuple(fits), noise, NoiseDistribution(_skewness(fits, many, variances)))


def with_heavy_tails(
    ensemble: MeanEnsemble, X: Array, y: Array, stated: Array | None
) -> MeanEnsemble:
    """Give the noise heavy tails, if the runs show them. `stated` has their noise variances."""
    distinct = DistinctPoints.of(X)
    variances = noise_at(ensemble.noise, distinct.X)[distinct.of_run] if stated is None else stated
    errors, is_noisy = y - AverageMean.of(ensemble.fits)(distinct.X)[distinct.of_run], variances > 0
    heavy_tailed = fit_heavy_tails(errors[is_noisy] / np.sqrt(variances[is_noisy]))
    return replace(ensemble, distribution=heavy_tailed or ensemble.distribution)
