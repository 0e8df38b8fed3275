"""The share of the output's variance that each input makes."""

from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._goals.questions.pairs import changed, pairs
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.samples import PARTS, Sample
from gp_planning._gp.belief import Belief
from gp_planning._space.region import Region

# Each part has at least this many pairs, however many inputs there are.
_LEAST_PAIRS = 32
# Two inputs depend on each other if their ranks, or those ranks' distances from the middle, are
# correlated by this many standard errors, and by this much, among so many points.
_BY_CHANCE, _MARKEDLY, _JUDGED_POINTS = 4.0, 0.1, 4096


def _dependent(region: Region) -> list[str]:
    """The inputs that cannot vary independently."""
    if region.is_independent:
        return []
    X = region.points(_JUDGED_POINTS, as_rng(None))[:, region.varies]
    ranks = stats.rankdata(X, axis=0) / len(X) - 0.5
    terms = np.hstack([ranks, np.abs(ranks)])
    terms = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-300)
    d = X.shape[1]
    links = np.abs(terms.T @ terms / len(X)).reshape(2, d, 2, d).max(axis=(0, 2)) * (1 - np.eye(d))
    is_tied = region.is_mixed.copy()
    is_tied[region.varies] |= links.max(axis=0) > max(_MARKEDLY, _BY_CHANCE / np.sqrt(len(X)))
    return region.labels_where(is_tied)


class Sensitivity(Question):
    """The question of which inputs matter, by their Sobol indices.

    An input's total index is the share of the output's variance in which it takes part, alone or
    with others. Its first-order index is the share that it makes alone. For a random simulator
    they are shares of the variance of its mean. They need inputs that vary independently.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (0, 2), "span": (0, 1)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] + X["span"])
    >>> gpp.estimate(model, gpp.Sensitivity()).value.round(1)
    array([0.8, 0.2])
    """

    __module__ = "gp_planning"
    _kind, _ends, _points = "sensitivity", (0.0, 1.0), 16_384

    def __repr__(self) -> str:
        return "Sensitivity()"

    def _words(self, output: str) -> str:
        return f"each input's share in the variance of {output}"

    def _sample(
        self, belief: Belief, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        """Each pair of points is followed by the first with each input from the second in turn."""
        d, parts = region.n_inputs, []
        for _ in range(PARTS):
            A, B = pairs(region, max(2 * count // PARTS // (d + 2), _LEAST_PAIRS), rng)
            mixed = (changed(region, A, B, axis) for axis in range(d))
            feasible = (np.where(region.allows(X)[:, None], X, A) for X in mixed)
            parts.append(np.stack([A, B, *feasible], axis=1).reshape(-1, d))
        part = np.repeat(np.arange(PARTS), list(map(len, parts)))
        return Sample(np.vstack(parts), None, np.full(len(part), 1 / len(part)), part)

    def _figures(self, outputs: Array, sample: Sample) -> Array:
        """Total indices (Jansen, 1999), and then first-order ones (Saltelli et al., 2010)."""
        Y = outputs.reshape(len(outputs), -1, sample.X.shape[1] + 2)
        Y = Y - Y[..., :2].mean(axis=(1, 2), keepdims=True)
        steps, variance = Y[..., 2:] - Y[..., :1], np.mean(Y[..., :2] ** 2, axis=(1, 2)) + 1e-300
        total, first = np.mean(steps**2, axis=1) / 2, np.mean(Y[..., 1:2] * steps, axis=1)
        return np.asarray(np.hstack([total, np.minimum(first, total)]) / variance[:, None])

    def _from_the_runs(self, y: Array, confidence: float) -> tuple[Any, Any]:
        return self._ends

    def _objection(self, region: Region) -> Finding | None:
        return kinds.DEPENDENT_INPUTS(inputs=tied) if (tied := _dependent(region)) else None
