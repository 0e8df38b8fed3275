"""Turns a committee into a blend for the mean of a random simulator, and a model of its noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gp_planning._autogp.means import MeanFit, MeanModel, Means, fit_mean
from gp_planning._autogp.member import Member
from gp_planning._autogp.noise import fit_noise
from gp_planning._autogp.repeats import Repeats
from gp_planning._autogp.scales import OutputScale
from gp_planning._autogp.weighing import merged
from gp_planning._base.types import Array
from gp_planning._gp.noise import MOST_SKEW, NoiseDistribution, fit_heavy_tails
from gp_planning._gp.replicates import DistinctPoints

Noise = float | Callable[[Array], Array]

# A member starts from its fit to the runs, and so needs few evaluations of the likelihood in each
# of these rounds, and fewer still when only the noise has been refined.
_EVALUATIONS, _ROUNDS, _LAST_EVALUATIONS = 15, 2, 6
# The leading member and the noise are fitted in turn this many times, before the other members are.
_PASSES = 2
# The members are alike and none is true, so their log evidence counts only for this share.
_SAY_OF_EVIDENCE = 0.25
# The hyperparameters are taken to use up this share of the residuals at most.
_MOST_SPENT = 0.5
# From single runs, a member could explain all the noise away as detail. So the noise that has been
# found so far counts as if this many repeats had shown it.
_PRIOR_FREEDOM = 16
# Stated variances may follow their curve to a percent, which measured ones never do.
_STATED_DISPERSION = 1e-4


@dataclass(frozen=True, eq=False)
class MeanBlend:
    """Models of the mean with their weights, the heaviest first, and the noise about that mean."""

    fits: tuple[tuple[float, MeanFit], ...]
    noise: Noise
    law: NoiseDistribution


@dataclass(frozen=True, eq=False)
class Guide:
    """A blend's best guess of the mean, which the noise may depend on."""

    models: tuple[tuple[float, MeanModel], ...]

    def __call__(self, X: Array) -> Array:
        return np.asarray(sum(weight * model.predict(X) for weight, model in self.models))


def noise_at(noise: Noise, X: Array) -> Array:
    return noise(X) if callable(noise) else np.full(len(X), noise)


def _means(runs: Repeats, variances: Array) -> Means:
    noise = variances / runs.counts if runs.stated is None else runs.stated
    return Means(runs.X, runs.y, noise, runs.freedom + _PRIOR_FREEDOM)


def _blended(fits: Sequence[tuple[float, MeanFit]], name: str) -> Array:
    return np.asarray(sum(weight * getattr(fit, name) for weight, fit in fits))


def _noise(fits: Sequence[tuple[float, MeanFit]], runs: Repeats) -> Noise:
    """A residual is smaller than the noise by the share that its own run has in the fit."""
    guide = Guide(tuple((weight, fit.model) for weight, fit in fits))
    inputs = fits[0][1].model.member.inputs
    if runs.stated is not None:
        stated = runs.stated * runs.counts
        return fit_noise(
            inputs, guide, runs.X, stated, np.ones(len(stated)), runs.sign, _STATED_DISPERSION
        )
    spent = sum(weight * fit.scored.n_determined for weight, fit in fits) / len(runs.y)
    freedom = runs.counts - 1 + (1 - _blended(fits, "leverage")) * (1 - min(spent, _MOST_SPENT))
    freedom = np.maximum(freedom, 1e-9)
    squares = runs.squares + runs.counts * (runs.y - _blended(fits, "fitted")) ** 2
    return fit_noise(inputs, guide, runs.X, squares / freedom, freedom, runs.sign)


def _weighed(fits: Sequence[MeanFit], means: Means, most: int) -> list[tuple[float, MeanFit]]:
    surprise = np.nan_to_num([fit.scored.surprise for fit in fits], nan=np.inf)
    shares = special.softmax(-_SAY_OF_EVIDENCE * surprise)
    error = np.sqrt(shares @ [np.mean(fit.leverage * means.noise) for fit in fits])
    shares = merged(shares, np.array([fit.fitted for fit in fits]), error, most)
    return [(float(shares[k]), fits[k]) for k in np.argsort(-shares, kind="stable") if shares[k]]


def _skew(fits: Sequence[tuple[float, MeanFit]], runs: Repeats, variances: Array) -> float:
    """From the runs' third moments about the fitted mean."""
    miss = runs.y - _blended(fits, "fitted")
    squares = (runs.squares + runs.counts * miss**2) / variances
    cubes = (runs.cubes + 3 * miss * runs.squares + runs.counts * miss**3) / variances**1.5
    n = runs.counts.sum()
    return float(np.clip(cubes.sum() / n / (squares.sum() / n) ** 1.5, -MOST_SKEW, MOST_SKEW))


def _links(member: Member, runs: Repeats) -> Iterator[Member]:
    """The member with its own power as the link, and with the logarithm if the mean has one."""
    yield member
    if runs.sign and (member.output.power or member.output.origin):
        scale, own = OutputScale.about(runs.y[runs.y != 0], 0.0), member.origin
        yield replace(member, origin=replace(scale, least=own.least, most=own.most)).changed(
            power=0.0
        )


def mean_blend(
    members: Sequence[Member], lead: Member, guess: Array, few: Repeats, many: Repeats, most: int
) -> MeanBlend:
    """`guess` has the means of `few` as the committee's `lead` predicts them.

    The noise and the `most` members that are kept are then fitted to `many`.
    """
    link = lead.output
    variances = link.slopes(link.inside(guess)) ** 2
    variances *= few.level(variances, guess)
    for _ in range(_PASSES):
        means = _means(few, variances)
        first = [(1.0, fit_mean(lead, means, guess, _EVALUATIONS, 1))]
        lead, guess = first[0][1].model.member, first[0][1].fitted
        variances = noise_at(_noise(first, few), few.X)
    means = _means(few, variances)
    starts = [start for member in members for start in _links(member, few)]
    fits = _weighed(
        [fit_mean(start, means, guess, _EVALUATIONS, _ROUNDS) for start in starts], means, most
    )
    noise, guide = _noise(fits, few), Guide(tuple((w, fit.model) for w, fit in fits))
    for _ in range(1 + (many is not few)):
        variances = noise_at(noise, many.X)
        means, guess = _means(many, variances), guide(many.X)
        fits = [
            (w, fit_mean(fit.model.member, means, guess, _LAST_EVALUATIONS, 1)) for w, fit in fits
        ]
        noise = noise if many is few else _noise(fits, many)
    return MeanBlend(tuple(fits), noise, NoiseDistribution(_skew(fits, many, variances)))


def with_tails(blend: MeanBlend, X: Array, y: Array, stated: Array | None) -> MeanBlend:
    """The blend with heavy tails in its noise, if the runs show them. `stated` has variances."""
    sites, guide = (
        DistinctPoints.of(X),
        Guide(tuple((weight, fit.model) for weight, fit in blend.fits)),
    )
    variances = noise_at(blend.noise, sites.X)[sites.of_run] if stated is None else stated
    errors, is_noisy = y - guide(sites.X)[sites.of_run], variances > 0
    law = fit_heavy_tails(errors[is_noisy] / np.sqrt(variances[is_noisy]))
    return replace(blend, law=law or blend.law)
