"""The top level's error as a sum of parts, one for each level of fidelity, and how each falls.

At a point, a level's part is the variance that knowing its output there would remove, once those of
all lower levels are known. What is left is the top's. A part falls as a power of the runs at its
level and above:

    variance(k) = Σₗ partₗ · (1 + Σⱼ₌ₗ kⱼ / nₗ)^(-2 powerₗ)

for n runs in hand and k further ones at each level.
"""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._gp.levels import informative_rungs
from gp_planning._gp.observations import extended
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem, thinned
from gp_planning._space.ladder import LOWER_WORTH, Ladder, ladder_of

# The parts are averaged over so many points, and the whole variance over these.
_POINTS, _VARIANCE_POINTS = 192, 1024
# A trial doubles each level's runs, but adds no more than these, to no more top runs than those.
_MOST_TRIED, _MOST_TOP_RUNS = 128, 400
# A level's variance under this share of the top's explains nothing but rounding error.
_ROUNDING = 1e-9
# On the tuning solvers the top's power is this with four inputs, and goes as this power of their
# number within these bounds. A lower level's is `LOWER_WORTH` of it.
_POWER, _INPUTS_EXPONENT, _INPUT_BOUNDS = 1.8, -0.9, (2.5, 12)
# A trial on the kernel misses what refits gain, and foretold no power there. But it does show
# noise and roughness, so a power is at most this many times the trial's, and at least this.
_MOST_OVER_TRIED, _LEAST_POWER = 3.0, 0.1


@dataclass(frozen=True, eq=False)
class Parts:
    """Each level's part in the output's squared units, its power, and its runs in hand.

    A model with no levels to choose among has only the top.
    """

    variances: Array
    powers: Array
    counts: Array

    def variance(self, more: Array) -> Array:
        """Return the variance after further runs, given with a last axis for the levels."""
        informing = np.cumsum(more[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray((1 + informing / self.counts) ** (-2 * self.powers) @ self.variances)

    def variance_with_top_runs(self, k: float) -> float:
        """Return the variance after k further runs at the top alone.

        Once those outnumber a level's own, they leave no more of its part than a model of the top
        alone would, which falls at the top's power.
        """
        informed = (1 + k / self.counts) ** (-2 * self.powers)
        alone = ((self.counts[-1] + k) / self.counts) ** (-2 * self.powers[-1])
        return float(np.minimum(informed, alone) @ self.variances)

    def scaled(self, factor: float) -> "Parts":
        return replace(self, variances=factor * self.variances)


def _explained(posterior: Posterior, groups: Array) -> Array:
    """Split the latent variance at the last of each group, (m, levels, d), into (m, levels) parts.

    They are the squares of the last row of the Cholesky factor of the group's covariance.
    """
    C = posterior.grouped_moments(groups)[1]
    parts, least = np.zeros(C.shape[:2]), _ROUNDING * np.abs(C[:, -1, -1]) + TINY
    for k in range(groups.shape[1]):
        column = C[:, k] / np.sqrt(np.where(C[:, k, k] > least, C[:, k, k], np.inf))[:, None]
        parts[:, k] = np.minimum(column[:, -1] ** 2, C[:, -1, -1].clip(0))
        C = C - column[:, :, None] * column[:, None]
    return parts


def _at_each(ladder: Ladder | None, rungs: list[int], X: Array) -> Array:
    return np.stack([X if ladder is None else ladder.at(X, rung) for rung in rungs], axis=1)


def parts_of(problem: Problem) -> Parts:
    """Measure the parts, and find the powers to expect of real runs and refits."""
    region, lower, rng = problem.region, problem.emulator.lower, as_rng(None)
    ladder, counts, rungs = ladder_of(region), np.array([len(problem.emulator.y)]), [0]
    if ladder is not None and lower is not None:
        counts = np.append(ladder.counts(lower.X)[:-1].clip(1), counts)
        rungs = [*informative_rungs(lower.X, lower.y, ladder), len(ladder) - 1]
    problem = thinned(problem, _MOST_TOP_RUNS, rng)[0]
    sizes = np.append(counts[rungs[:-1]], len(problem.emulator.y))
    tried, predictor = sizes.clip(max=_MOST_TRIED), problem.predictor()
    Q, new = region.points(_VARIANCE_POINTS, rng), region.points(_MOST_TRIED, rng)
    groups, added = _at_each(ladder, rungs, Q[:_POINTS]), _at_each(ladder, rungs, new)
    added = added[np.arange(len(new))[:, None] < tried]
    before, after = np.zeros((2, len(rungs)))
    for weight, member in zip(predictor.weights, predictor.members, strict=True):
        P, emulator = groups[:, -1], member.posterior.emulator
        slopes = weight * (member.sd(P) / (member.latent_sd(P) + TINY)) ** 2 / len(P)
        before += slopes @ _explained(member.posterior, groups)
        after += slopes @ _explained(Posterior(extended(emulator, added)), groups)
    variances, powers = np.zeros(len(counts)), np.ones(len(counts))
    variances[rungs[:-1]] = before[:-1]
    # The members' disagreement and noise are the top's too, and fall as its latent variance does.
    variances[-1] = max(rms(predictor.sd(Q[:_POINTS])) ** 2 - before[:-1].sum(), before[-1], TINY)
    variances *= (rms(predictor.sd(Q)) ** 2 + TINY) / variances.sum()
    powers[rungs] = np.log((before + TINY) / (after + TINY)) / (2 * np.log1p(tried / sizes))
    d = np.clip(region.varies.sum(), *_INPUT_BOUNDS)
    usual = _POWER * (d / 4) ** _INPUTS_EXPONENT * np.append(0 * counts[1:] + LOWER_WORTH, 1.0)
    return Parts(variances, np.minimum(usual, _MOST_OVER_TRIED * powers).clip(_LEAST_POWER), counts)
