"""Sobol indices: the share of the output's variance that each input makes."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.stats import qmc

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.questions.question import Question, Samplers
from gp_planning._goals.questions.result import Display, Estimate, Series
from gp_planning._goals.questions.sampling import PARTS, Sample, equally_weighted
from gp_planning._space.region import Region

# Each part has at least this many pairs, however many inputs there are.
_LEAST_PAIRS = 32
# Two inputs depend on each other if their ranks, or those ranks' distances from the middle, are
# correlated by this much, and by so many standard errors.
_MARKED_CORRELATION = 0.1
_STANDARD_ERRORS = 4.0
_CORRELATION_POINTS = 4096
# An input with a smaller total index is not named in the headline.
_NOTABLE_INDEX = 0.05
_MOST_NAMED = 3
_EXPLANATION = (
    "A total index is the share of the variance in which an input takes part, and a first-order "
    "index is the share that it makes alone."
)


def pairs(region: Region, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw the two independent matrices of a pick-freeze design, as one Sobol set if possible."""
    if region.sample is not None or region.constraint is not None:
        A = region.points(count, rng)
        return A, rng.permutation(A)
    sobol = qmc.Sobol(2 * region.n_inputs, rng=int(rng.integers(2**63)))
    U, place = sobol.random_base2(count.bit_length() - 1), np.argsort(region.axes_by_activity)
    return region.at_probabilities(U[:, 2 * place]), region.at_probabilities(U[:, 2 * place + 1])


def changed(region: Region, A: Array, B: Array, axis: int) -> Array:
    """Copy the points A with one input from B. The rest of a mixture makes up the difference."""
    X = A.copy()
    X[:, axis] = B[:, axis]
    for mixture in region.mixtures:
        if axis in mixture.axes:
            axes, ends = list(mixture.axes), region.box[mixture.axes, :].T
            X[:, axes] = B[:, axes] if mixture.is_whole else mixture.projected(X[:, axes], *ends)
    return X


def _dependent(region: Region) -> list[str]:
    """Name the inputs that cannot vary independently."""
    if region.is_independent:
        return []
    X = region.points(_CORRELATION_POINTS, as_rng(None))[:, region.varies]
    n, d = X.shape
    ranks = stats.rankdata(X, axis=0) / n - 0.5
    terms = np.hstack([ranks, np.abs(ranks)])
    terms = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + TINY)
    links = np.abs(terms.T @ terms / n).reshape(2, d, 2, d).max(axis=(0, 2)) * (1 - np.eye(d))
    least = max(_MARKED_CORRELATION, _STANDARD_ERRORS / np.sqrt(n))
    is_tied = region.in_mixture.copy()
    is_tied[region.varies] |= links.max(axis=0) > least
    return region.labels_where(is_tied)


def _display(total: Estimate, first: Estimate) -> Display:
    """Word the indices, with the inputs in order of their total ones."""
    order = np.argsort(-total.value, kind="stable")
    names = total.input_names
    named = [j for j in order[:_MOST_NAMED] if total.value[j] >= _NOTABLE_INDEX] or [order[0]]
    leaders = ", ".join(f"{names[j]} {total.value[j]:.0%}" for j in named)
    span = f"{100 * total.confidence:g}% interval"

    def cells(indices: Estimate, j: int) -> list[str]:
        return [f"{indices.value[j]:.3f}", "{:.3f} to {:.3f}".format(*indices.interval[j])]

    return Display(
        headline=f"The inputs that matter most to {total.output} are {leaders}.",
        facts=[("Indices", _EXPLANATION)],
        table=[
            ["Input", "Total index", span, "First-order index", span],
            *([names[j], *cells(total, j), *cells(first, j)] for j in order),
        ],
        labels=[names[j] for j in order],
        series=[
            Series("Total", total.value[order], total.interval[order]),
            Series("First-order", first.value[order], first.interval[order]),
        ],
        axis="Share of the variance",
        overflow="{} more inputs have less",
    )


class Sensitivity(Question[Sample]):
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
    kind = "sensitivity"
    n_points = 16_384
    is_a_share = True

    def describe(self, output: str) -> str:
        return f"each input's share in the variance of {output}"

    def statistic(self, Y: Array, sample: Sample) -> Array:
        """Estimate d total indices (Jansen, 1999), then d first-order (Saltelli et al., 2010)."""
        Y = Y[0].reshape(Y.shape[1], -1, sample.X.shape[1] + 2)
        Y = Y - Y[..., :2].mean(axis=(1, 2), keepdims=True)
        steps, variance = Y[..., 2:] - Y[..., :1], np.mean(Y[..., :2] ** 2, axis=(1, 2)) + TINY
        total, first = np.mean(steps**2, axis=1) / 2, np.mean(Y[..., 1:2] * steps, axis=1)
        return np.asarray(np.hstack([total, np.minimum(first, total)]) / variance[:, None])

    def objection(self, region: Region) -> Finding | None:
        tied = _dependent(region)
        return kinds.DEPENDENT_INPUTS(inputs=tied) if tied else None

    def sample(
        self, samplers: Samplers, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        """Draw pairs of points, each followed by its first with each input from its second."""
        d, parts = region.n_inputs, []
        for _ in range(PARTS):
            A, B = pairs(region, max(2 * count // PARTS // (d + 2), _LEAST_PAIRS), rng)
            mixed = (changed(region, A, B, axis) for axis in range(d))
            feasible = (np.where(region.allows(X)[:, None], X, A) for X in mixed)
            parts.append(np.stack([A, B, *feasible], axis=1).reshape(-1, d))
        return equally_weighted(parts, None)

    def result(self, estimate: Estimate) -> Estimate:
        d = len(estimate.input_names)
        total, first = estimate._entries(slice(d)), estimate._entries(slice(d, None))
        first = replace(first, _display=Display(labels=first.input_names))
        return replace(total, first_order=first, _display=_display(total, first))
