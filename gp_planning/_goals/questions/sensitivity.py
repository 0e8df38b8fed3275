"""Sobol indices: the share of the output's variance that each input, or group, makes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.questions.groups import (
    StatedGroups,
    dependent_inputs,
    index_groups,
    read_groups,
)
from gp_planning._goals.questions.question import QoISolution, Question
from gp_planning._goals.questions.result import Display, Estimate, Series, leading_indices
from gp_planning._goals.questions.sampling import PARTS, Sample, equally_weighted
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# Each part has at least this many pairs, however many inputs there are.
_LEAST_PAIRS = 32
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


def changed(region: Region, A: Array, B: Array, axes: Sequence[int]) -> Array:
    """Copy the points A with some inputs from B. The rest of a mixture makes up the difference."""
    X = A.copy()
    X[:, axes] = B[:, axes]
    for mixture in region.mixtures:
        if 0 < len(set(axes) & set(mixture.axes)) < len(mixture.axes):
            own, ends = list(mixture.axes), region.box[mixture.axes, :].T
            X[:, own] = B[:, own] if mixture.is_whole else mixture.projected(X[:, own], *ends)
    return X


@dataclass(frozen=True, eq=False, kw_only=True)
class _PickFreeze(Sample):
    """Pairs of points, each followed by its first with each of the `groups` from its second."""

    groups: dict[str, list[int]]


def _group_facts(total: Estimate) -> list[tuple[str, str]]:
    groups = [
        f"{name} is one group, since its inputs depend on each other"
        if name == " + ".join(inputs)
        else f"{name} has {', '.join(inputs)}"
        for name, inputs in (total.groups or {}).items()
        if inputs != (name,)
    ]
    return [("Groups", f"{'; '.join(groups)}.")] if groups else []


def _display(total: Estimate, first: Estimate) -> Display:
    """Word the indices, with the inputs in order of their total ones."""
    order = np.argsort(-total.value, kind="stable")
    names = total.input_names
    leaders = leading_indices([(names[j], total.value[j]) for j in order])
    headline = f"The inputs that matter most to {total.output} are {leaders}."
    span = f"{100 * total.confidence:g}% interval"

    def cells(indices: Estimate, j: int) -> list[str]:
        return [f"{indices.value[j]:.3f}", "{:.3f} to {:.3f}".format(*indices.interval[j])]

    return Display(
        headline=headline if total.value.any() else f"No input moves {total.output}.",
        facts=[("Indices", _EXPLANATION), *_group_facts(total)],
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


class Sensitivity(Question[_PickFreeze]):
    """The question of which inputs matter, by their Sobol indices.

    An input's total index is the share of the output's variance in which it takes part, alone or
    with others. Its first-order index is the share that it makes alone. For a random simulator
    they are shares of the variance of its mean. Each output gets its own, as does each point of a
    curve.

    Parameters
    ----------
    groups
        Inputs that are to share one index, such as `{"geometry": ["span", "chord"]}`. The groups
        come first, and then each other input. Indices need groups that vary independently, so
        correlated inputs and the shares of a mixture are grouped without being asked.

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

    def __init__(self, *, groups: StatedGroups | None = None) -> None:
        self.groups = None if groups is None else read_groups(groups)

    def describe(self, output: str) -> str:
        return f"each input's share in the variance of {output}"

    def statistic(self, Y: Array, sample: _PickFreeze) -> Array:
        """Estimate g total indices (Jansen, 1999), then g first-order (Saltelli et al., 2010).

        Those are of the variances summed over the values. Of a curve, each value's own follow.
        """
        Y = Y.reshape(*Y.shape[:2], -1, len(sample.groups) + 2)
        A, B = np.moveaxis(Y[..., :2] - Y[..., :2].mean(axis=(2, 3), keepdims=True), -1, 0)
        steps, variance = Y[..., 2:] - Y[..., :1], np.sum(A**2 + B**2, axis=2)[..., None] / 2
        total = np.einsum("vdpg,vdpg->vdg", steps, steps) / 2
        parts = np.concatenate([total, np.minimum((B[:, :, None] @ steps)[:, :, 0], total)], axis=2)
        overall = parts.sum(axis=0) / (variance.sum(axis=0) + TINY)
        return np.hstack([overall, *(parts / (variance + TINY) if len(Y) > 1 else ())])

    def objection(self, region: Region) -> Finding | None:
        tied = dependent_inputs(region, index_groups(region, self.groups or {}).values())
        return kinds.DEPENDENT_INPUTS(inputs=tied) if tied else None

    def sample(
        self, joint: JointSampler, region: Region, count: int, rng: np.random.Generator
    ) -> _PickFreeze:
        groups, parts = index_groups(region, self.groups or {}), []
        for _ in range(PARTS):
            A, B = pairs(region, max(2 * count // PARTS // (len(groups) + 2), _LEAST_PAIRS), rng)
            mixed = (changed(region, A, B, axes) for axes in groups.values())
            feasible = (np.where(region.allows(X)[:, None], X, A) for X in mixed)
            parts.append(np.stack([A, B, *feasible], axis=1).reshape(-1, region.n_inputs))
        return _PickFreeze(**vars(equally_weighted(parts, None)), groups=groups)

    def result(self, estimate: Estimate, solution: QoISolution[_PickFreeze]) -> Estimate:
        names, axes = estimate.input_names, solution.sample.groups
        groups = {name: tuple(names[j] for j in axes[name]) for name in axes}
        estimate = replace(estimate, input_names=tuple(groups), groups=groups)
        places = np.arange(len(estimate.value)).reshape(-1, 2, len(groups))
        whole = replace(estimate, _is_of_a_curve=False)
        total, first = map(whole._entries, places[0])
        first = replace(first, _display=Display(labels=first.input_names))
        overall = replace(total, first_order=first, _display=_display(total, first))
        if len(places) == 1:
            return overall
        total, first = (estimate._entries(places[1:, order]) for order in range(2))
        return replace(total, first_order=first, overall=overall)
