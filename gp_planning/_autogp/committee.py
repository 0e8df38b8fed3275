"""The committee's members, each of which starts its fit from a simpler one's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH
from gp_planning._autogp.member import Member, Solution, fit_member
from gp_planning._autogp.plain import STARTS
from gp_planning._autogp.scales import InputScale, OutputScale
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides

# The most members that `fitted_members` gives.
MOST_MEMBERS = 13
# Evaluations of the likelihood for one fit. Those of two terms are dear, and get fewer.
EVALUATIONS, _TWO_TERM_EVALUATIONS = 50, 30
# Of several starts, only the one that is ahead after this many evaluations is taken further.
_TRIAL_EVALUATIONS = 6
# An output is plainly smooth if the rough kernel loses this much log density a run to the Matérn
# 5/2. The members for kinks would then get no weight, and are not fitted.
_PLAINLY_SMOOTH = 0.15
# With fewer runs short of a limit, nothing shows how the output would go on past it.
_LEAST_FREE_RUNS = 4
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
# A rougher one starts longer by this logarithm.
_LONGER_IF_ROUGHER = 0.3
# The step on the unit cube over which a prediction's slope is taken.
_STEP = 1e-3


def _loosened(member: Member, longer: float = 0.0) -> Member:
    """A fitted radial member as a start from which every parameter can move."""
    lengths = member.parameters["lengths"]
    return member.changed(
        lengths=np.minimum(lengths, lengths.min() + _START_SPREAD) + longer,
        nugget=np.maximum(member.parameters["nugget"], _LEAST_START_NUGGET),
    )


class _Fitter:
    """Fits members to one set of runs, and remembers their losses."""

    def __init__(self, X: Array, y: Array) -> None:
        self.X, self.y, self.losses = X, y, dict[Member, float]()

    def __call__(self, *starts: Member) -> Member:
        if len(starts) > 1:
            trials = [fit_member(start, self.X, self.y, _TRIAL_EVALUATIONS) for start in starts]
            starts = (min(trials, key=lambda trial: trial[1])[0],)
        evaluations = _TWO_TERM_EVALUATIONS if "balance" in starts[0].parameters else EVALUATIONS
        member, loss = fit_member(starts[0], self.X, self.y, evaluations)
        self.losses[member] = loss
        return member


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


def _with_directions(member: Member, directions: Array) -> Member:
    return _loosened(member, _LONGER_WITH_DIRECTIONS).changed(directions=directions.ravel())


def _with_both(separable: Member, radial: Member, longer: float, directions: Array) -> Member:
    lengths = _loosened(radial, longer).parameters["lengths"]
    both = separable.changed(lengths=lengths, directions=directions.ravel(), balance=0.0)
    return replace(both, profile=radial.profile)


def _richer_members(plain: Member, outputs: list[OutputScale], fit: _Fitter) -> Iterator[Member]:
    X, y = fit.X, fit.y
    n, d = len(y), len(plain.inputs.columns)
    yield (matern := fit(*_rescaled_starts(plain, outputs)))
    yield (rough := fit(replace(_loosened(matern), profile=ROUGH)))
    yield (smooth := fit(_smoothed(matern)))
    # The likelihood may favour a scale that suits small outputs, when the error lies in the large.
    yield fit(_smoothed(plain).changed(bends=np.zeros(d)))
    if d == 1:
        return
    separable = None
    if d <= _MOST_SEPARABLE_INPUTS:
        yield (separable := fit(_separated(smooth)))
    most = min(2, d - 1, n // (_RUNS_PER_RATE * d))
    if not most:
        return
    yield (combined := fit(_with_directions(smooth, _active_directions(smooth, X, y)[:, :most])))
    yield (combined := fit(replace(_loosened(combined, _LONGER_IF_ROUGHER), profile=MATERN)))
    if separable is not None:
        directions = combined.kernel.directions
        yield fit(_with_both(separable, combined, _LONGER_WITH_BOTH / 2, directions))
    if fit.losses[rough] - fit.losses[matern] > _PLAINLY_SMOOTH * n:
        if separable is not None:
            first = _active_directions(smooth, X, y)[:, 0]
            yield fit(_with_both(separable, smooth, _LONGER_WITH_BOTH, first))
        return
    # A kink or a jump mostly runs across one or two directions, and is smooth along the others.
    yield fit(replace(_loosened(combined, _LONGER_IF_ROUGHER), profile=ROUGH))
    unscaled = _with_directions(plain, _active_directions(plain, X, y)[:, :most])
    yield fit(unscaled.changed(bends=np.zeros(d)))
    if separable is not None:
        first = _active_directions(matern, X, y)[:, 0]
        yield fit(_with_both(separable, replace(matern, profile=ROUGH), _LONGER_WITH_BOTH, first))


def fitted_members(
    X: Array, y: Array, inputs: InputScale, limits: tuple[float, float] | None = None
) -> Iterator[Member]:
    """The plain Matérn 5/2, and then each richer member that the runs can support.

    The first takes the runs as they are. The others know of any `limits`.
    """
    fit, outputs = _Fitter(X, y), OutputScale.choices(y)
    yield (plain := fit(*_plain_starts(inputs, outputs[0])))
    if len(y) < max(_LEAST_RUNS, _LEAST_RUNS_PER_INPUT * len(inputs.columns)):
        return
    if limits is not None:
        if np.sum(censoring_sides(y, limits) == 0) < _LEAST_FREE_RUNS:
            return
        outputs = OutputScale.choices(y, limits)
        starts = (replace(one, limits=limits) for one in _plain_starts(inputs, outputs[0]))
        yield (plain := fit(*starts))
    yield from _richer_members(plain, outputs, fit)
