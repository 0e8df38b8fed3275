"""Weighted points of a region, in independent parts whose variance gives the sampling error."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import special
from scipy.stats import qmc

from gp_planning._base.types import Array
from gp_planning._space.copula import EDGE
from gp_planning._space.region import Region

# So many parts fix the sampling error to about a quarter.
PARTS = 8

S = TypeVar("S", bound="Sample")


@dataclass(frozen=True, eq=False)
class Sample:
    """The points at which a question reads the simulator. A subclass may carry more.

    Attributes
    ----------
    X
        The points, (n, d).
    scores
        A normal score for the noise of each process at each point, (processes, n). None asks for
        the simulator's mean.
    weights, part
        Each point's weight, of a sum near 1, and the number of its part.
    unsampled_sd
        A further sampling error of the statistic, which the parts' variance cannot show.
    """

    X: Array
    scores: Array | None
    weights: Array
    part: Array
    unsampled_sd: float = 0.0

    def subset(self: S, chosen: Array) -> S:
        """Keep the points of a mask, with weights that stand for the whole region again."""
        X = self.X[chosen]
        scores = None if self.scores is None else self.scores[:, chosen]
        weights = self.weights[chosen] * (len(self.X) / max(len(X), 1))
        return replace(self, X=X, scores=scores, weights=weights, part=self.part[chosen])


def equally_weighted(parts: list[Array], scores: Array | None) -> Sample:
    part = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return Sample(np.vstack(parts), scores, np.full(len(part), 1 / len(part)), part)


def sobol_scores(count: int, width: int, rng: np.random.Generator) -> Array:
    """Draw scrambled Sobol points as normal scores, (count, width). The count is a power of 2."""
    U = qmc.Sobol(width, rng=int(rng.integers(2**63))).random(count)
    return np.asarray(special.ndtri(np.clip(U, EDGE, 1 - EDGE)))


def at_scores(region: Region, Z: Array) -> tuple[Array, Array, Array]:
    """Map normal scores (n, d + m) to points (n, d), noise scores (m, n) and feasibility (n,)."""
    d = region.n_inputs
    U = np.clip(special.ndtr(Z[:, :d]), EDGE, 1 - EDGE)
    X = region.at_probabilities(U[:, np.argsort(region.axes_by_activity)])
    return X, Z[:, d:].T, region.allows(X)


def plain_sample(region: Region, count: int, rng: np.random.Generator, n_noises: int = 1) -> Sample:
    """Draw about `count` points of equal weight. A region that is a sample has only its own."""
    if region.sample is None and region.constraint is None:
        width = region.n_inputs + n_noises
        mapped = [at_scores(region, sobol_scores(count // PARTS, width, rng)) for _ in range(PARTS)]
        parts, noise, _ = zip(*mapped, strict=True)
        return equally_weighted(list(parts), np.hstack(noise))
    points = [region.points(count // PARTS, rng) for _ in range(PARTS)]
    if region.sample is not None:
        points = np.array_split(region.points(count, rng), min(PARTS, len(region.sample)))
    return equally_weighted(points, rng.standard_normal((n_noises, sum(map(len, points)))))
