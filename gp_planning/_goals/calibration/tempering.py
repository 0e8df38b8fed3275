"""Sequential Monte Carlo from a standard normal prior, through the powers L^β of a likelihood.

Each stage resamples some chains, and keeps all of their states, waste-free. The states
of all stages are also weighed as one sample of the prior, which reaches into its smallest parts.

No general sampler is used, since this likelihood is cheap only on hundreds of points at once, and
can be afforded on only some tens of thousands.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.calibration.chains import Density, Mover, Population, by_island, travel
from gp_planning._goals.calibration.weights import tempering_power
from gp_planning._goals.questions.sampling import sobol_scores

_PRIOR_POINTS, _MOST_PRIOR_POINTS = 4096, 2**22
_CHAINS = 512
# Each rise of β leaves this share of the effective sample.
_KEPT_SHARE = 0.35
# A stage's chains go on until every axis has travelled this far, within these numbers of steps.
_FAR_ENOUGH, _LEAST_STEPS, _MOST_STEPS = 0.5, 3, 60
# So many states of each chain are kept.
_KEPT_STATES = 8
# This effective sample fixes an interval's end to 1.4% of its width. With under half of it, the
# chains have hardly left their starts, and so do not show that they have converged.
_WANTED_SIZE, _LEAST_SIZE = 4 * _CHAINS, 2 * _CHAINS
# The islands' means may differ by this many standard errors.
_ALLOWED_GAP = 3.0
# So many stages narrow ten inputs to far under a millionth of their ranges.
_MOST_STAGES = 80


@dataclass(frozen=True, eq=False)
class Tempered:
    """A sample of the `posterior` under L^power, worth `effective_size` independent draws.

    `visited` has the points of every stage. With their `log_weights` they stand for the prior.
    """

    posterior: Population
    power: float
    effective_size: float
    is_converged: bool
    visited: Population
    log_weights: Array


def _effective_size(states: list[Population]) -> float:
    """Compute chains · variance / the variance of the chains' means, in the worst axis's ranks.

    It is lowered to any size at which the islands' means would be within the allowed gap.
    """
    Z = np.vstack([state.Z for state in states])
    U = stats.rankdata(Z, axis=0).reshape(len(states), _CHAINS, -1)
    variances, means = U.var(axis=(0, 1)), U.mean(axis=0)
    gaps = means[::2].mean(axis=0) - means[1::2].mean(axis=0)
    errors = np.maximum(means.var(axis=0, ddof=1) / _CHAINS, (gaps / (2 * _ALLOWED_GAP)) ** 2)
    return float(np.min(variances / (errors + TINY)))


def _thinned(states: list[Population]) -> list[Population]:
    return [states[j] for j in np.unique(np.linspace(0, len(states) - 1, _KEPT_STATES, dtype=int))]


def _prior(density: Density, rng: np.random.Generator) -> Population:
    parts = list[Population]()
    while sum(len(part.Z) for part in parts) < _PRIOR_POINTS // 2:
        if len(parts) * _PRIOR_POINTS >= _MOST_PRIOR_POINTS:
            raise PlanningError(
                "Hardly any point of the region can be run at the settings of every experiment. "
                "Check those against the region's constraint."
            )
        Z = rng.permutation(sobol_scores(_PRIOR_POINTS, density.d, rng))
        part = Population(Z, density.evaluate(Z))
        parts.append(part[np.isfinite(part.log_likelihood)])
    return Population.joined(parts)


def _stage(mover: Mover, chains: Population) -> list[Population]:
    """Move the chains until they forget their starts, and list their states, latest first."""
    states = [mover.step(chains)]
    while len(states) < _LEAST_STEPS or (
        len(states) < _MOST_STEPS
        and not mover.is_spent
        and travel(chains.Z, states[0].Z).mean(axis=0).min() < _FAR_ENOUGH
    ):
        states.insert(0, mover.step(states[0]))
    return _thinned(states)


def _settled(mover: Mover, states: list[Population], beta: float) -> list[Population]:
    """Run the chains on at the last β, with new proposals, until they are worth enough draws."""
    while not mover.is_spent:
        kept = _thinned(states)
        if _effective_size(kept) >= (_WANTED_SIZE if len(states) < _MOST_STEPS else _LEAST_SIZE):
            break
        recent = Population.joined(kept)
        mover.adapt(recent, np.zeros(len(recent.Z)), beta)
        for _ in range(int(np.clip(len(states) // 2, _LEAST_STEPS, _MOST_STEPS))):
            states = [mover.step(states[0]), *states]
    return _thinned(states)


def _prior_weights(visited: Population, stages: list[tuple[int, float, float]]) -> Array:
    """Compute -log Σ nₜ L^βₜ / Zₜ, from each stage's (nₜ, βₜ, log Zₜ), and normalise it."""
    counts, betas, log_evidences = np.transpose(stages)
    logs = np.outer(betas, visited.log_likelihood) + (np.log(counts) - log_evidences)[:, None]
    return np.asarray(special.log_softmax(-special.logsumexp(logs, axis=0)))


def temper(density: Density, rng: np.random.Generator) -> Tempered:
    """Sample the posterior, and check that the chains have converged, unless it is hopeless."""
    mover, population = Mover(density, rng), _prior(density, rng)
    beta, log_evidence, size, is_last, is_hopeless = 0.0, 0.0, 0.0, False, False
    kept, stages = [population], [(len(population.Z), beta, log_evidence)]
    while not (is_last or is_hopeless) and len(stages) <= _MOST_STAGES:
        rise = tempering_power(population.log_likelihood, _KEPT_SHARE, 1 - beta)
        ahead = population[by_island(rise * population.log_likelihood, _CHAINS, rng)]
        left = max(density.last_power(ahead) - beta, 0.0)
        is_last, rise = left <= rise, min(rise, left)
        log_weights, beta = rise * population.log_likelihood, beta + rise
        log_evidence += special.logsumexp(log_weights) - np.log(len(log_weights))
        mover.adapt(population, log_weights, beta)
        states = _stage(mover, population[by_island(log_weights, _CHAINS, rng)])
        is_hopeless = density.is_hopeless(states[0])
        if is_last and not is_hopeless:
            states = _settled(mover, states, beta)
            size = _effective_size(states)
        population = Population.joined(states)
        kept.append(population)
        stages.append((len(population.Z), beta, log_evidence))
    visited = Population.joined(kept)
    is_converged = size >= _LEAST_SIZE or is_hopeless
    return Tempered(population, beta, size, is_converged, visited, _prior_weights(visited, stages))
