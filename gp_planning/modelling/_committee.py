"""The committee's members, each of which starts its fit from a simpler one's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning.modelling._kernel import MATERN, ROUGH, SMOOTH
from gp_planning.modelling._member import Member, Solution, fit_member
from gp_planning.modelling._plain import STARTS
from gp_planning.modelling._scales import InputScale, OutputScale

# The most members that `fitted_members` gives.
MOST_MEMBERS = 8
# Evaluations of the likelihood for one fit. Directions are slow to settle, and get more.
EVALUATIONS, _DIRECTION_EVALUATIONS = 80, 160
# With fewer runs than these, in all or per input, only the plain model is fitted: anything richer
# would have more parameters than the runs could support.
_LEAST_RUNS, _LEAST_RUNS_PER_INPUT = 8, 1.5
# A direction has a rate for every input, and is tried only with this many runs for each of them.
_RUNS_PER_RATE = 3
# The separable term's work grows with the square of the inputs, and is too slow past this many.
_MOST_SEPARABLE_INPUTS = 50
# At an extreme value a parameter has no gradient. So a start has a log nugget of at least the
# first of these, and no log length more than the second above the shortest.
_LEAST_START_NUGGET, _START_SPREAD = -19.0, 3.0
# A separable kernel fits at first much worse than the one that it starts from, and needs more room.
_LEAST_SEPARABLE_NUGGET = -12.0
# Directions take over the variation from the length scales, which start longer by these
# logarithms: a little in a radial kernel, and much where a separable term holds the rest.
_LONGER_WITH_DIRECTIONS, _LONGER_WITH_BOTH = 0.7, 2.0
# A smoother profile fits the same runs with shorter lengths: shorter by this logarithm, and by
# half of that by which the shortest exceeds the inputs' range.
_SHORTER_IF_SMOOTH = 0.3
# The step on the unit cube over which a prediction's slope is taken.
_STEP = 1e-3


def _loosened(member: Member, longer: float = 0.0) -> Member:
    """A fitted radial member as a start from which every parameter can move."""
    lengths = member.parameters["lengths"]
    return member.changed(
        lengths=np.minimum(lengths, lengths.min() + _START_SPREAD) + longer,
        nugget=np.maximum(member.parameters["nugget"], _LEAST_START_NUGGET),
    )


def _best(starts: list[Member], X: Array, y: Array, evaluations: int = EVALUATIONS) -> Member:
    fits = [fit_member(start, X, y, evaluations) for start in starts]
    return min(fits, key=lambda fit: fit[1])[0]


def _plain_starts(inputs: InputScale, output: OutputScale) -> list[Member]:
    d, blank = len(inputs.columns), Member(MATERN, {}, inputs, output)
    return [
        blank.changed(
            lengths=np.full(d, np.log(length * np.sqrt(d))), nugget=np.log(noise / signal)
        )
        for length, signal, noise in STARTS
    ]


def _rescaled_starts(plain: Member, outputs: list[OutputScale]) -> list[Member]:
    """No change of scale from each origin, and the logarithm of all that has one."""
    start, logs = _loosened(plain), plain.inputs.log_bends
    straight = [replace(start, origin=one).changed(power=1.0, bends=0 * logs) for one in outputs]
    return [*straight, start.changed(power=0.0 if start.origin.origin == 0 else 1.0, bends=logs)]


def _smoothed(member: Member) -> Member:
    shorter = _SHORTER_IF_SMOOTH + max(member.parameters["lengths"].min(), 0.0) / 2
    return replace(_loosened(member, -shorter), profile=SMOOTH)


def _separated(member: Member) -> Member:
    """A separable start, whose inputs are as active relative to one another as the member's."""
    lengths = _loosened(member).parameters["lengths"]
    return member.changed(
        lengths=None,
        weights=2 * (lengths.min() - lengths),
        axis_lengths=np.zeros(len(lengths)),
        nugget=np.maximum(member.parameters["nugget"], _LEAST_SEPARABLE_NUGGET),
    )


def _active_directions(member: Member, X: Array, y: Array) -> Array:
    """As columns, the directions in which the prediction changes most (Constantine, 2015)."""
    solution, kernel = Solution(member, member.inputs.to_unit(X), y), member.kernel
    V = kernel.bent(solution.U)
    changes = [
        (kernel.on_bent(V + step, V) - solution.K) @ solution.weights
        for step in _STEP * np.eye(V.shape[1])
    ]
    directions, sizes, _ = np.linalg.svd(changes, full_matrices=False)
    fastest = np.exp(-member.parameters["lengths"].min())
    return directions * np.sqrt(sizes / (sizes[0] or 1.0)) * fastest


def fitted_members(X: Array, y: Array, inputs: InputScale) -> Iterator[Member]:
    """The plain Matérn 5/2, and then each richer member that the runs can support."""
    n, d, outputs = len(y), len(inputs.columns), OutputScale.choices(y)
    yield (plain := _best(_plain_starts(inputs, outputs[0]), X, y))
    if n < max(_LEAST_RUNS, _LEAST_RUNS_PER_INPUT * d):
        return
    yield (matern := _best(_rescaled_starts(plain, outputs), X, y))
    yield _best([replace(_loosened(matern), profile=ROUGH)], X, y)
    yield (smooth := _best([_smoothed(matern)], X, y))
    # The likelihood may favour a scale that suits small outputs, when the error lies in the large.
    yield _best([_smoothed(plain).changed(bends=np.zeros(d))], X, y)
    if d == 1:
        return
    separable = None
    if d <= _MOST_SEPARABLE_INPUTS:
        yield (separable := _best([_separated(smooth)], X, y))
    most = min(2, d - 1, n // (_RUNS_PER_RATE * d))
    if not most:
        return
    directions = _active_directions(smooth, X, y)
    start = _loosened(smooth, _LONGER_WITH_DIRECTIONS).changed(
        directions=directions[:, :most].ravel()
    )
    yield _best([start], X, y, _DIRECTION_EVALUATIONS)
    if separable is not None:
        lengths = _loosened(smooth, _LONGER_WITH_BOTH).parameters["lengths"]
        start = separable.changed(lengths=lengths, directions=directions[:, 0], balance=0.0)
        yield _best([start], X, y, _DIRECTION_EVALUATIONS)
