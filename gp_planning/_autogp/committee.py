"""The committee: which members are fitted, and where each one's search starts.

Each starts from the fit of a simpler one. RQ is the rational quadratic, and "directions" are those
of an active subspace. All but the first have input warping.

    Member             Kernel                        Output     Starts from
    plain              Matérn 5/2                    as it is   three fixed guesses
    matern             Matérn 5/2                    Box-Cox    plain
    rough              Matérn 3/2                    Box-Cox    matern
    smooth             RQ                            Box-Cox    matern
    -                  RQ                            as it is   plain
    anova              ANOVA                         Box-Cox    smooth
    -                  RQ, directions                Box-Cox    smooth
    subspace           Matérn 5/2, directions        Box-Cox    the member above
    -                  ANOVA + subspace              Box-Cox    anova, subspace
    and if the output is plainly smooth:
    -                  ANOVA + RQ, one direction     Box-Cox    anova, smooth
    or else, for kinks:
    -                  Matérn 3/2, directions        Box-Cox    subspace
    -                  Matérn 5/2, directions        as it is   plain
    -                  ANOVA + 3/2, one direction    Box-Cox    anova, matern
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gp_planning._autogp.estimation import EVALUATIONS, MemberLikelihood, fit_member
from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH
from gp_planning._autogp.member import Censoring, Member
from gp_planning._autogp.scales import InputScale, OutputScale
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides

# The most members that `fit_committee` gives: the table's, and a censored copy of the first.
MOST_MEMBERS = 13
# The likelihood has local optima, so the plain member starts as a noisy, a smooth and a rough
# model. Its length scale is a share of the unit cube's diagonal.
_PLAIN_STARTS = (
    {"lengthscale": 0.5, "nugget": 1e-2},
    {"lengthscale": 1.5, "nugget": 1e-7},
    {"lengthscale": 0.15, "nugget": 1e-4},
)
# Of several starts, only the one that is ahead after this many evaluations is taken further.
_TRIAL_EVALUATIONS = 6
# Evaluations of a kernel of two terms are dear, so it gets fewer.
_TWO_TERM_EVALUATIONS = 30

# With fewer runs than these, in all or per input, only the plain member is fitted: anything richer
# would have more parameters than the runs could support.
_LEAST_RUNS, _LEAST_RUNS_PER_INPUT = 8, 1.5
# With fewer uncensored runs, nothing shows how the output would go on past the censoring.
_LEAST_UNCENSORED_RUNS = 4
# A direction has a coefficient for every input, and is tried only with this many runs for each.
_RUNS_PER_COEFFICIENT = 3
_MOST_DIRECTIONS = 2
# The ANOVA term's work grows with the square of the inputs, and is too slow past this many.
_MOST_ANOVA_INPUTS = 50
# An output is plainly smooth if the Matérn 3/2 loses this much log density a run to the 5/2. The
# members for kinks would then get no weight.
_PLAINLY_SMOOTH = 0.15

# At an extreme value a hyperparameter has no gradient. So a start has at least this log nugget,
_LEAST_START_NUGGET = -19.0
# and no log length scale more than this above the shortest.
_START_LENGTH_RANGE = 3.0
# An ANOVA kernel fits at first much worse than the one that it starts from, and needs more room.
_LEAST_ANOVA_NUGGET = -12.0
# Directions take over the variation from the length scales, whose logarithms start higher by this,
_LONGER_WITH_DIRECTIONS = 0.7
# or by this where an ANOVA term holds the rest.
_LONGER_WITH_ANOVA = 2.0
# A smoother profile fits the same runs with shorter length scales, and a rougher one with longer.
_SHORTER_IF_SMOOTHER = _LONGER_IF_ROUGHER = 0.3
# The step on the unit cube over which a prediction's gradient is taken.
_DIFFERENCE_STEP = 1e-3


class _Fitter:
    """Fits members to one set of runs, and remembers their losses."""

    def __init__(self, X: Array, y: Array) -> None:
        self.X, self.y, self.losses = X, y, dict[Member, float]()

    def __call__(self, *starts: Member) -> Member:
        start = starts[0]
        if len(starts) > 1:
            trials = [fit_member(start, self.X, self.y, _TRIAL_EVALUATIONS) for start in starts]
            start = min(trials, key=lambda trial: trial[1])[0]
        evaluations = _TWO_TERM_EVALUATIONS if "balance" in start.parameters else EVALUATIONS
        member, loss = fit_member(start, self.X, self.y, evaluations)
        self.losses[member] = loss
        return member

    def active_directions(self, member: Member) -> Array:
        """Find, as columns, the directions in which the prediction changes most.

        They are the singular vectors of its gradients at the runs (Constantine, 2015).
        """
        likelihood, kernel = MemberLikelihood.of_runs(member, self.X, self.y), member.kernel
        V = kernel.warped(likelihood.U)
        changes = [
            (kernel.on_warped(V + step, V) - likelihood.gram.K) @ likelihood.weights
            for step in _DIFFERENCE_STEP * np.eye(V.shape[1])
        ]
        directions, sizes, _ = np.linalg.svd(changes, full_matrices=False)
        fastest = np.exp(-member.parameters["lengthscales"].min())
        return directions * np.sqrt(sizes / (sizes[0] or 1.0)) * fastest


def fit_plain_member(
    X: Array, y: Array, input_scale: InputScale, censoring: Censoring | None = None
) -> Member:
    """Fit a Matérn 5/2 kernel with a nugget, and a length scale for each input."""
    blank = Member(MATERN, {}, input_scale, OutputScale.candidates(y, censoring)[0], censoring)
    d = len(input_scale.columns)
    starts = [
        blank.with_parameters(
            lengthscales=np.full(d, np.log(start["lengthscale"] * np.sqrt(d))),
            nugget=np.log(start["nugget"]),
        )
        for start in _PLAIN_STARTS
    ]
    return _Fitter(X, y)(*starts)


def _loosened(member: Member, longer: float = 0.0) -> Member:
    """Turn a fitted radial member into a start from which every hyperparameter can move."""
    lengths = member.parameters["lengthscales"]
    return member.with_parameters(
        lengthscales=np.minimum(lengths, lengths.min() + _START_LENGTH_RANGE) + longer,
        nugget=np.maximum(member.parameters["nugget"], _LEAST_START_NUGGET),
    )


def _transformed_starts(plain: Member, y: Array) -> list[Member]:
    """Start from no transform about each origin, and from the logarithm of all that has one."""
    start, log_warps = _loosened(plain), plain.input_scale.log_warps
    untransformed = [
        replace(start, box_cox=box_cox).with_parameters(power=1.0, warps=0 * log_warps)
        for box_cox in OutputScale.candidates(y, plain.censoring)
    ]
    power = 0.0 if start.box_cox.origin == 0 else 1.0
    return [*untransformed, start.with_parameters(power=power, warps=log_warps)]


def _smooth_start(member: Member) -> Member:
    """Switch to the smooth profile. Length scales beyond the inputs' range are cut the most."""
    shorter = _SHORTER_IF_SMOOTHER + max(member.parameters["lengthscales"].min(), 0.0) / 2
    return replace(_loosened(member, -shorter), profile=SMOOTH)


def _anova_start(member: Member) -> Member:
    """Switch to an ANOVA kernel, whose inputs are as active as the member's, one to another."""
    lengths = _loosened(member).parameters["lengthscales"]
    return member.with_parameters(
        lengthscales=None,
        anova_weights=2 * (lengths.min() - lengths),
        anova_lengthscales=np.zeros(len(lengths)),
        nugget=np.maximum(member.parameters["nugget"], _LEAST_ANOVA_NUGGET),
    )


def _subspace_start(member: Member, directions: Array) -> Member:
    return _loosened(member, _LONGER_WITH_DIRECTIONS).with_parameters(directions=directions.ravel())


def _sum_start(
    anova: Member, radial: Member, directions: Array, longer: float = _LONGER_WITH_ANOVA
) -> Member:
    """Add a radial member's kernel, with these directions, to an ANOVA member's."""
    return replace(anova, profile=radial.profile).with_parameters(
        lengthscales=_loosened(radial, longer).parameters["lengthscales"],
        directions=directions.ravel(),
        balance=0.0,
    )


def _richer_members(plain: Member, X: Array, y: Array) -> Iterator[Member]:
    """Fit the members of the table after the first."""
    fit, n, d = _Fitter(X, y), len(y), len(plain.input_scale.columns)
    yield (matern := fit(*_transformed_starts(plain, y)))
    yield (rough := fit(replace(_loosened(matern), profile=ROUGH)))
    yield (smooth := fit(_smooth_start(matern)))
    # The likelihood may favour a scale that suits small outputs, when the error lies in the large.
    yield fit(_smooth_start(plain).with_parameters(warps=np.zeros(d)))

    anova = None
    if 1 < d <= _MOST_ANOVA_INPUTS:
        yield (anova := fit(_anova_start(smooth)))

    rank = min(_MOST_DIRECTIONS, d - 1, n // (_RUNS_PER_COEFFICIENT * d))
    if not rank:
        return
    directions = fit.active_directions(smooth)
    yield (subspace := fit(_subspace_start(smooth, directions[:, :rank])))
    yield (subspace := fit(replace(_loosened(subspace, _LONGER_IF_ROUGHER), profile=MATERN)))
    if anova is not None:
        yield fit(_sum_start(anova, subspace, subspace.kernel.directions, _LONGER_WITH_ANOVA / 2))
    if fit.losses[rough] - fit.losses[matern] > _PLAINLY_SMOOTH * n:
        if anova is not None:
            yield fit(_sum_start(anova, smooth, directions[:, 0]))
        return

    # A kink or a jump mostly runs across one or two directions, and is smooth along the others.
    yield fit(replace(_loosened(subspace, _LONGER_IF_ROUGHER), profile=ROUGH))
    untransformed = _subspace_start(plain, fit.active_directions(plain)[:, :rank])
    yield fit(untransformed.with_parameters(warps=np.zeros(d)))
    if anova is not None:
        across = fit.active_directions(matern)[:, 0]
        yield fit(_sum_start(anova, replace(matern, profile=ROUGH), across))


def fit_committee(
    X: Array, y: Array, input_scale: InputScale, censoring: Censoring | None
) -> Iterator[Member]:
    """Fit the plain member, and then each richer one that the runs can support.

    The first takes the runs as they are. The others know of any `censoring`.
    """
    yield (plain := fit_plain_member(X, y, input_scale))
    if len(y) < max(_LEAST_RUNS, _LEAST_RUNS_PER_INPUT * len(input_scale.columns)):
        return
    if censoring is not None:
        if np.sum(censoring_sides(y, censoring) == 0) < _LEAST_UNCENSORED_RUNS:
            return
        yield (plain := fit_plain_member(X, y, input_scale, censoring))
    yield from _richer_members(plain, X, y)
