"""A member as a model of a random simulator's mean, by quasi-likelihood (Wedderburn, 1974).

The power that a member takes of its outputs would make it predict their median. Here it is a link
instead: the kernel describes that power of the *mean*, and the runs stay in the user's units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from gp_planning._autogp.kernel import ScaledKernel
from gp_planning._autogp.member import Member, Solution, StandIns, fit_member
from gp_planning._autogp.scales import OutputScale
from gp_planning._autogp.scoring import Scored, most_determined, score
from gp_planning._base.linalg import blocks, cholesky
from gp_planning._base.types import Array

# The link is made straight about the present fit, and that is repeated at most this many times, or
# until a step gains this little log density.
_STEPS, _SETTLED = 8, 0.01
# A step that overshoots is cut to these shares of itself in turn.
_CUTS = (1.0, 0.4, 0.1, 0.02)


@dataclass(frozen=True, eq=False)
class Means:
    """The mean output at each distinct point, and its noise variance.

    `freedom` is how many degrees of freedom fix the level of that noise, besides these means.
    """

    X: Array
    y: Array
    noise: Array
    freedom: float


@dataclass(frozen=True, eq=False)
class MeanModel:
    """A member's best guess of the mean. `variance` is its prior's, on the scale of its link."""

    member: Member
    U: Array
    weights: Array
    centre: float
    variance: float

    def latent(self, X: Array) -> Array:
        member, latent = self.member, np.empty(len(X))
        for rows in blocks(len(X), len(self.U)):
            latent[rows] = member.kernel(member.inputs.to_unit(X[rows]), self.U) @ self.weights
        return self.centre + latent

    def predict(self, X: Array) -> Array:
        return self.member.output.inverse(self.latent(X))


@dataclass(frozen=True, eq=False)
class Tangent:
    """A `MeanModel` with its link made straight about its own guess.

    That is an ordinary Gaussian process in the user's units, whose covariance this is.
    """

    model: MeanModel

    @cached_property
    def kernel(self) -> ScaledKernel:
        member = self.model.member
        return ScaledKernel(member.kernel, member.inputs, self.model.variance)

    @cached_property
    def _last(self) -> list[tuple[Array, Array]]:
        """Covariances come in blocks against one set of points, whose slopes are therefore kept."""
        return [(np.empty(0), np.empty(0))]

    def slopes(self, X: Array) -> Array:
        link = self.model.member.output
        return np.ones(len(X)) if link.is_straight else link.slopes(self.model.predict(X))

    def __call__(self, A: Array, B: Array) -> Array:
        points, slopes = self._last[0]
        if not np.array_equal(points, B):
            points, slopes = self._last[0] = B.copy(), self.slopes(B)
        return np.asarray(self.kernel(A, B) * self.slopes(A)[:, None] * slopes)

    def __reduce__(self) -> tuple[type, tuple[MeanModel]]:
        return Tangent, (self.model,)

    def diag(self, A: Array) -> Array:
        return self.model.variance * self.slopes(A) ** 2

    def prior_mean(self, X: Array) -> Array:
        latent, link = self.model.latent(X), self.model.member.output
        mean = link.inverse(latent)
        return np.asarray(mean - link.slopes(mean) * (latent - self.model.centre))


@dataclass(frozen=True, eq=False)
class MeanFit:
    """A fitted model, with its predictions of the means, and each one's own share in that."""

    model: MeanModel
    scored: Scored
    fitted: Array
    leverage: Array
    straightened: tuple[Array, StandIns]

    def solution(self) -> Solution:
        """The member conditioned on the means, as they are on its straightened link."""
        return Solution(self.model.member.changed(power=None), self.model.U, *self.straightened)

    @property
    def optimism(self) -> float:
        """How many times its errors in cross-validation are too small, for having been fitted."""
        return float((1 - min(self.scored.share, most_determined(self.model.member))) ** -0.5)


def _straightened(link: OutputScale, latent: Array, means: Means) -> tuple[Array, Array, StandIns]:
    """The outputs on the straightened link, its slopes, and their noise there."""
    mean = link.inverse(latent)
    slopes = link.slopes(mean)
    values, noise = latent + (means.y - mean) / slopes, means.noise / slopes**2
    level, shift = float(np.exp(np.log(noise).mean())), values.mean() - latent.mean()
    pattern = StandIns(slice(None), shift, 0.0, len(values), scales=noise / level)
    return values, slopes, replace(pattern, freedom=means.freedom, level=level)


def _settled(link: OutputScale, K: Array, centre: float, start: Array, means: Means) -> Array:
    """The weights of K's columns in the most probable latent values, by Gauss-Newton steps."""

    def newton(latent: Array) -> Array:
        values, slopes, _ = _straightened(link, latent, means)
        factor = cholesky(K + np.diag(means.noise / slopes**2))
        return np.asarray(linalg.cho_solve((factor, True), values - centre, check_finite=False))

    def loss(weights: Array) -> float:
        errors = means.y - link.inverse(centre + K @ weights)
        return float(errors @ (errors / means.noise) + weights @ K @ weights) / 2

    weights = newton(start)
    for _ in range(0 if link.is_straight else _STEPS):
        before, step = loss(weights), newton(centre + K @ weights) - weights
        cut = next((cut for cut in _CUTS if loss(weights + cut * step) < before), 0.0)
        weights = weights + cut * step
        if before - loss(weights) < _SETTLED:
            break
    return weights


def fit_mean(start: Member, means: Means, guess: Array, evaluations: int, rounds: int) -> MeanFit:
    """The member's kernel fitted in `rounds`, from a `guess` of the means. Its power stays."""
    link, U = start.output, start.inputs.to_unit(means.X)
    member = replace(start, limits=None).changed(power=None)
    latent = link.forward(link.inside(guess))
    for _ in range(1 if link.is_straight else rounds):
        values, slopes, used = _straightened(link, latent, means)
        member = fit_member(member, means.X, values, evaluations, used=used)[0]
        K = used.level / member.nugget * member.kernel(U, U)
        centre = float(latent.mean())
        weights = _settled(link, K, centre, latent, means)
        latent = centre + K @ weights
    variance = used.level / member.nugget
    values, slopes, used = _straightened(link, latent, means)
    member = member.changed(nugget=np.log(used.level / variance))
    solution, scored = Solution(member, U, values, used), score(member, means.X, values, used)
    linked = member.changed(power=link.power)
    model = MeanModel(linked, U, variance * weights, centre, variance * member.kernel.variance)
    leverage = 1 - member.nugget * used.scales * solution.precision.diagonal()
    scored = replace(scored, member=linked, surprise=scored.surprise + float(np.log(slopes).sum()))
    return MeanFit(model, scored, link.inverse(latent), leverage, (values, used))
