"""Fits the committee to one output, and weighs its members into a blend."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gp_planning._autogp.canonical import Canonical, in_order
from gp_planning._autogp.committee import MOST_MEMBERS, fitted_members
from gp_planning._autogp.member import Member, fit_member
from gp_planning._autogp.random import MeanBlend, mean_blend, with_tails
from gp_planning._autogp.repeats import Repeats, repeats_agree
from gp_planning._autogp.rounding import rounded
from gp_planning._autogp.runs import distinct_runs, find_limits, rounded_copies
from gp_planning._autogp.scales import InputScale
from gp_planning._autogp.scoring import Scored, most_determined, score
from gp_planning._autogp.weighing import (
    Judge,
    Sized,
    conditioned,
    in_a_blend,
    likeliest_variance,
    shrunk,
    weights,
)
from gp_planning._base.limits import MAX_COMMITTEE_RUNS, MAX_EXACT_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.parallel import with_progress
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.process import process_of
from gp_planning._gp.replicates import DistinctPoints
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# Evaluations with which a member that was fitted to many runs adapts to more of them.
POLISH_EVALUATIONS = 6
# Each member of a blend keeps a matrix over the runs. Together they have this many entries at
# most, which take 400 MB.
_BLENDED_ENTRIES = 50_000_000
# Where noise is known to be there, it gets a model of its own from this share of the squared error.
_NOISE_THAT_MATTERS = 0.1
# Otherwise the members' noise may be misfit, and must make this share, or the second if the output
# stops at a limit, which a model of the mean serves less well.
_MOSTLY_NOISE, _MOSTLY_NOISE_AT_A_LIMIT = 0.6, 0.75
# It must also be this share of the output's spread. Less is mostly what steadies an exact fit.
_LEAST_NOISE = 0.03


@dataclass(frozen=True, eq=False)
class Selection:
    """The blend that was found for one output.

    Attributes
    ----------
    region
        The inputs' types, and their ranges unless those are only guessed.
    copies, limits
        The rows that are only rounded copies of others, and where the output stops.
    blend
        The members that predict, each with its weight. The leading one is first.
    committee
        All that could have had a weight, with the plain member first.
    stated
        The noise variance of each run, if the user gave it.
    random
        For a random simulator: the blend for its mean, which predicts in the place of `blend`.
    deterministic
        Whether the simulator repeats its output exactly, if the search was told.
    """

    X: Array
    y: Array
    region: Region
    copies: tuple[int, ...]
    limits: tuple[float, float] | None
    blend: tuple[tuple[float, Sized], ...]
    committee: tuple[Sized, ...]
    stated: Array | None = None
    random: MeanBlend | None = None
    deterministic: bool | None = None

    @property
    def members(self) -> list[tuple[float, Member]]:
        """Those that predict, each with its weight. The leading one is first."""
        if self.random is None:
            return [(weight, sized.member) for weight, sized in self.blend]
        return [(weight, fit.model.member) for weight, fit in self.random.fits]

    @property
    def lead(self) -> Member:
        return self.members[0][1]

    def runs(self, most: int) -> tuple[Array, Array]:
        """Up to so many of the distinct runs."""
        return distinct_runs(*_without(self.copies, self.X, self.y), most)


def most_blended(n_runs: int) -> int:
    return max(_BLENDED_ENTRIES // n_runs**2, 1)


def _without(rows: tuple[int, ...], X: Array, y: Array) -> tuple[Array, Array]:
    return np.delete(X, rows, axis=0), np.delete(y, rows)


def _scored_members(seen: Canonical, X: Array, y: Array, progress: bool | None) -> list[Scored]:
    """The plain member, and the others that cannot memorise the runs."""
    runs = seen.runs(X, y)
    members = fitted_members(*runs, seen.inputs, seen.limits)
    plain, *others = (
        score(member, *runs) for member in with_progress(members, MOST_MEMBERS, progress, "Models")
    )
    return [plain, *(one for one in others if one.share <= most_determined(one.member))]


def _blend_for_runs(
    X: Array, y: Array, region: Region, most_runs: int, has_origin: bool, progress: bool | None
) -> Selection:
    """The blend that takes any noise to be normal, and of one level, on each member's scale."""
    copies = rounded_copies(X, y)
    runs = _without(copies, X, y)
    few, many = (distinct_runs(*runs, n) for n in (min(most_runs, MAX_COMMITTEE_RUNS), most_runs))
    inputs = replace(InputScale.around(runs[0], region), has_origin=has_origin)
    limits = find_limits(*runs)
    seen = Canonical(in_order(inputs, *few), limits, float(np.ptp(few[1])))
    with one_thread():
        scores = _scored_members(seen, *few, progress)
        judge = Judge(*few, region, limits)
        committee = [judge.sized(seen.restored(one.member), one.n_determined) for one in scores]
        believed = partial(shrunk, members=committee, scores=scores)
        shares = weights(list(map(believed, committee, scores)), scores, most_blended(len(y)))
        blend: list[tuple[float, Sized]] = []
        if has_more := len(many[1]) > len(few[1]):
            judge = Judge(*many, region, limits)
        for k in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]:
            member, held = (
                (scores[k].member, None) if blend else rounded(scores[k], *seen.runs(*few))
            )
            if has_more:
                member = fit_member(member, *seen.runs(*many), POLISH_EVALUATIONS, held)[0]
            sized = committee[k]
            if member is not scores[k].member:
                sized = judge.sized(seen.restored(member), scores[k].n_determined)
            blend.append((float(shares[k]), in_a_blend(believed(sized, scores[k]), shares)))
    return Selection(X, y, region, copies, limits, tuple(blend), tuple(committee))


def _is_noisy(selection: Selection, runs: Repeats, deterministic: bool | None) -> bool:
    """Whether noise makes enough of the error in predicting a run to be worth a model.

    Only repeats that differ can overrule `deterministic`.
    """
    weights, members = zip(*selection.blend, strict=True)
    error = np.sqrt(np.dot(weights, [one.measured**2 for one in members]))
    if runs.freedom:
        noise = runs.squares.sum() / runs.freedom
        is_noisy = bool(noise / (noise + error**2) >= _NOISE_THAT_MATTERS)
        if is_noisy or np.median(runs.counts) > 1:  # A few repeats may lie where it is quiet.
            return is_noisy
    if deterministic:
        return False
    share = np.dot(weights, [one.noise_share for one in members])
    least = _MOSTLY_NOISE if selection.limits is None else _MOSTLY_NOISE_AT_A_LIMIT
    is_clear = share >= (_NOISE_THAT_MATTERS if deterministic is False or runs.freedom else least)
    return bool(is_clear and error > _LEAST_NOISE * runs.y.std())


def search(
    X: Array,
    y: Array,
    region: Region,
    *,
    stated: Array | None = None,
    deterministic: bool | None = None,
    most_runs: int = MAX_SEARCH_RUNS,
    has_origin: bool = True,
    progress: bool | None = False,
) -> Selection:
    """The best blend for an output that varies, on inputs of which at least one does.

    `stated` has the runs' noise variances, and `deterministic` says whether it has any.
    Hyperparameters are fitted to `most_runs` at most, and the whole committee's to fewer still.
    Without `has_origin` no use is made of where an input is zero, so no shift of it matters.
    """
    blended = partial(
        _blend_for_runs,
        region=region,
        most_runs=most_runs,
        has_origin=has_origin,
        progress=progress,
    )
    sites = DistinctPoints.of(X)
    stated = stated if stated is not None and stated.any() else None
    runs = Repeats.of(sites, y, stated)
    is_pooled = (stated is not None or sites.show_noise(y)) and np.ptp(runs.y) > 0
    if not is_pooled:
        runs = replace(runs, counts=np.ones(len(runs.y)), squares=0 * runs.y, cubes=0 * runs.y)
    is_exact = True if deterministic is None and repeats_agree(X, y) else deterministic
    has_too_many = len(y) > MAX_EXACT_RUNS
    first = blended(runs.X, runs.y) if is_pooled or has_too_many else blended(X, y)
    first = replace(first, deterministic=deterministic)
    if stated is None and (is_exact or not has_too_many) and not _is_noisy(first, runs, is_exact):
        if is_pooled and not has_too_many:
            return replace(blended(X, y), deterministic=deterministic)
        return first
    few = runs.some(min(most_runs, MAX_COMMITTEE_RUNS))
    many = few if len(few.y) == min(most_runs, len(runs.y)) else runs.some(most_runs)
    with one_thread():
        lead = first.blend[0][1]
        guess = process_of(conditioned(lead.member, few.X, few.y, lead.variance)).left_out()
        members, most = [one.member for one in first.committee], most_blended(len(runs.y))
        random = mean_blend(members, lead.member, guess.predicted, few, many, most)
        random = with_tails(random, X, y, stated)
    limits = find_limits(X, y) if is_pooled else first.limits
    return replace(first, X=X, y=y, copies=(), limits=limits, stated=stated, random=random)


def stiff_model(X: Array, y: Array, region: Region) -> Emulator:
    """The committee's first member alone, which is too stiff to bend around a single run."""
    runs = distinct_runs(X, y, MAX_COMMITTEE_RUNS)
    member = next(fitted_members(*runs, InputScale.around(X, replace(region, is_guessed=True))))
    return conditioned(member, X, y, likeliest_variance(member, *runs))
