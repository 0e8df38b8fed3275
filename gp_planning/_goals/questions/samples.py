"""Weighted points of a region, in independent parts whose spread is the sampling error."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from gp_planning._base.types import Array
from gp_planning._space.region import Region

# So many parts fix the sampling error to about a quarter.
PARTS = 8
# The probabilities of normal scores stay this far inside 0 and 1.
_EDGE = 1e-15


@dataclass(frozen=True, eq=False)
class Sample:
    """`scores` set each point's noise, `weights` sum to about 1, and `part` numbers the parts.

    A sum of weights is most accurate over the `rare_side`: 1 for high outputs, and -1 for low.
    """

    X: Array
    scores: Array | None
    weights: Array
    part: Array
    rare_side: float = 1.0

    def rows(self, chosen: Array) -> "Sample":
        scores = None if self.scores is None else self.scores[chosen]
        share = len(self.X) / max(len(self.X[chosen]), 1)
        weights, part = self.weights[chosen] * share, self.part[chosen]
        return Sample(self.X[chosen], scores, weights, part, self.rare_side)


def even_scores(count: int, width: int, rng: np.random.Generator) -> Array:
    """Evenly spread rows of normal scores. The count is a power of two."""
    U = qmc.Sobol(width, rng=int(rng.integers(2**63))).random(count)
    return np.asarray(special.ndtri(np.clip(U, _EDGE, 1 - _EDGE)))


def at_scores(region: Region, Z: Array) -> tuple[Array, Array, Array]:
    """From a score for each input and one for the noise: points, that one, and feasibility."""
    U = np.clip(special.ndtr(Z[:, :-1]), _EDGE, 1 - _EDGE)
    X = region.at_probabilities(U[:, np.argsort(region.ranked)])
    return X, Z[:, -1], region.allows(X)


def plain_sample(region: Region, count: int, rng: np.random.Generator) -> Sample:
    """About so many points that count alike. A region that is a sample has only its own."""
    if region.sample is not None or region.constraint is not None:
        parts = [region.points(count // PARTS, rng) for _ in range(PARTS)]
        if region.sample is not None:
            parts = np.array_split(region.points(count, rng), min(PARTS, len(region.sample)))
        scores = rng.standard_normal(sum(map(len, parts)))
    else:
        found = [
            at_scores(region, even_scores(count // PARTS, region.n_inputs + 1, rng))
            for _ in range(PARTS)
        ]
        parts, scores = [one[0] for one in found], np.concatenate([one[1] for one in found])
    part = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return Sample(np.vstack(parts), scores, np.full(len(part), 1 / len(part)), part)
