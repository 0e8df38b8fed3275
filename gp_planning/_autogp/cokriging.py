"""The search for an output that was run at several levels of fidelity.

The lowest level gets the usual ensemble. Each higher one gets members that are linked to the level
below, and beside them the usual ensemble of its own runs alone, so that a useless level does no
harm. Every level takes its noise to be normal and constant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from gp_planning._autogp.discrepancy import linked_members
from gp_planning._autogp.link import Below, LinkedMember, LinkedPrior
from gp_planning._autogp.member import Censoring, Member
from gp_planning._autogp.runs import distinct_runs, find_censoring
from gp_planning._autogp.search import EnsembleFit, homoscedastic_ensemble
from gp_planning._autogp.weighting import ONE_SD, member_emulator, prune, region_points
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_COMMITTEE_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.levels import informative_rungs
from gp_planning._gp.observations import with_outliers
from gp_planning._gp.problem import is_constant
from gp_planning._gp.process import process_of
from gp_planning._space.ladder import Ladder
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, LowerRuns

# Members of a level's own runs alone have fitted more to them, and do worse than their figures say.
# These log odds for all of them, against all linked ones, were chosen on the tuning solvers.
_ALONE_LOG_ODDS = -1.5
_MOST_MEMBERS = 5
# A member may lead the one in this place by this factor as a matter of course. Any further lead
# loses this share of its logarithm, as that of a censored member does in weighting.py.
_RUNNER_UP, _USUAL_LEAD, _SHRINKAGE = 2, 1.5, 0.75
# Cross-validation on a few runs may lower δ's standard deviation to this share at most.
_LEAST_RESCALING = 0.3
# The lead's variance stands for that of an ensemble whose own is up to this many times as large.
_MOST_SPREAD = 10.0


@dataclass(frozen=True, eq=False)
class LevelFit:
    """The ensemble at the level `code`, with its lead first. `spread` is that of its `Below`."""

    code: float
    weighted: tuple[tuple[float, LinkedMember], ...]
    censoring: Censoring | None
    spread: float = 1.0


@dataclass(frozen=True, eq=False)
class CoKrigingFit:
    """The runs at all levels, the ensemble of the lowest that informs, and those above it.

    If no level under the top informs, `base` is the top's own, and so are the members of `levels`.
    """

    X: Array
    y: Array
    region: Region
    ladder: Ladder
    base: EnsembleFit
    levels: tuple[LevelFit, ...]
    deterministic: bool | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "top"}

    @cached_property
    def top(self) -> Emulator:
        """The emulator of the runs at the top level, whose priors hold all the others."""
        below = _lowest(self.base, self.ladder.axis)
        for level in self.levels:
            below = _stacked(below, level, self.X, self.y)
        return below.emulator

    @property
    def linked_weight(self) -> float:
        """The weight at the top of the members that use the level below."""
        return sum(weight for weight, linked in self.levels[-1].weighted if linked.gain)


# What the search for one output finds.
Fit = EnsembleFit | CoKrigingFit


def _blended(weighted: Sequence[tuple[float, Emulator]], censoring: Censoring | None) -> Emulator:
    return replace(weighted[0][1], blend=tuple(weighted), limits=censoring)


def _lowest(base: EnsembleFit, axis: int) -> Below:
    weighted = [
        (weight, member_emulator(scaled.member, base.X, base.y, scaled.variance))
        for weight, scaled in base.weighted
    ]
    emulator = with_outliers(_blended(weighted, base.censoring), base.copies)
    return Below(emulator, base.lead.output_scale, axis, (float(base.X[0, axis]),))


def runs_at(X: Array, y: Array, axis: int, code: float) -> tuple[Array, Array, LowerRuns]:
    """Split off the runs at one level from all the others."""
    is_own = X[:, axis] == code
    return X[is_own], y[is_own], LowerRuns(X[~is_own], y[~is_own], np.flatnonzero(is_own))


def _stacked(below: Below, level: LevelFit, X: Array, y: Array) -> Below:
    """Put a level's ensemble on top of the one below."""
    below, runs = replace(below, spread=level.spread), runs_at(X, y, below.axis, level.code)
    weighted = [
        (weight, LinkedPrior(linked, below, level.code).emulator(*runs))
        for weight, linked in level.weighted
    ]
    scale = level.weighted[0][1].member.output_scale
    return Below(_blended(weighted, level.censoring), scale, below.axis, (*below.codes, level.code))


def _unlinked(ensemble: EnsembleFit) -> Iterator[tuple[float, LinkedMember]]:
    for weight, scaled in ensemble.weighted:
        offset = float(scaled.member.output_scale.forward(ensemble.y).mean())
        yield weight, LinkedMember(scaled.member, scaled.variance, scaled.optimism, offset=offset)


def _rescaled(prior: LinkedPrior, X: Array, y: Array, lower: LowerRuns) -> LinkedMember:
    """Scale δ's variance so that its standardised cross-validation errors have an RMS of 1.

    Too few runs for that say only that δ may be as large as its mean.
    """
    linked = prior.linked
    if len(y) < LEAST_DISTINCT_RUNS:
        return replace(linked, variance=max(linked.variance, linked.offset**2))
    scores = process_of(replace(prior.emulator(X, y, lower), lower=None)).cross_validate().scores
    factor = max(linked.optimism * rms(scores), _LEAST_RESCALING)
    return replace(linked, variance=linked.variance * factor**2)


def _weighed(
    emulators: Sequence[Emulator], odds: Array, Q: Array, ends: Censoring
) -> tuple[Array, Array]:
    """Return the members' weights, and the RMSE that each expects over Q.

    weight ∝ odds / expected RMSE² / RMSE in cross-validation
    """
    expected, measured, predictions = [], [], []
    for process in map(process_of, emulators):
        low, median, high = np.clip(process.quantiles(Q, ONE_SD), *ends)
        cv = process.cross_validate()
        expected.append(rms(high - low) / 2 + TINY)
        measured.append(rms(cv.observed - np.clip(cv.predicted, *ends)) + TINY)
        predictions.append(median)
    logs = np.nan_to_num(np.log(odds) - 2 * np.log(expected) - np.log(measured), nan=-np.inf)
    weights = special.softmax(logs)
    weights = prune(weights, np.array(predictions), weights @ expected, _MOST_MEMBERS)
    return weights, np.array(expected)


def allowing_for_luck(expected: Array, is_linked: Array) -> Array:
    """Give the factor on each member's errors that moves it towards those of the runners-up.

    Of a dozen members, one may all but interpolate a few runs by luck, and take all the weight.
    Each is held only against its own kind, since the level below may rightly give a long lead.
    """
    runner_up = [np.sort(expected[is_linked == kind])[:_RUNNER_UP][-1] for kind in is_linked]
    return np.asarray(np.fmax(np.array(runner_up) / expected / _USUAL_LEAD, 1.0) ** _SHRINKAGE)


def _own_ensemble(X: Array, y: Array, region: Region, progress: bool | None) -> EnsembleFit:
    return homoscedastic_ensemble(X, y, region, MAX_SEARCH_RUNS, True, progress)


def _fit_level(
    X: Array, y: Array, region: Region, below: Below, lead: Member, code: float
) -> LevelFit:
    """Fit and weigh the members of one level. `lead` is that of the lowest."""
    X, y, lower = runs_at(X, y, below.axis, code)
    few, Q = distinct_runs(X, y, MAX_COMMITTEE_RUNS), region_points(region)
    Q[:, below.axis] = code
    sds = [rms(one.sd(below.capped(Q))) for one in (below.predictor, below.predictor.lead)]
    below = replace(below, spread=float(np.clip((sds[0] / (sds[1] + TINY)) ** 2, 1, _MOST_SPREAD)))
    can_stand_alone = len(np.unique(X, axis=0)) >= LEAST_DISTINCT_RUNS and not is_constant(y)
    censoring = find_censoring(X, y) if can_stand_alone else None
    members = [
        _rescaled(LinkedPrior(linked, below, code), *few, lower)
        for linked in linked_members(*few, below, lead, Q, censoring)
    ]
    odds = [1 / len(members)] * len(members)
    for weight, unlinked in (
        _unlinked(_own_ensemble(X, y, region, False)) if can_stand_alone else ()
    ):
        members.append(unlinked)
        odds.append(weight * np.exp(_ALONE_LOG_ODDS))
    emulators = [LinkedPrior(linked, below, code).emulator(*few, lower) for linked in members]
    optimism = np.array([linked.optimism for linked in members])
    weights, expected = _weighed(emulators, odds / optimism, Q, censoring or (-np.inf, np.inf))
    factors = allowing_for_luck(expected, np.array([bool(linked.gain) for linked in members]))
    members = [
        replace(linked, variance=linked.variance * factor**2, optimism=linked.optimism * factor)
        for linked, factor in zip(members, factors.tolist(), strict=True)
    ]
    ranked = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    weighted = tuple((float(weights[k]), members[k]) for k in ranked)
    return LevelFit(code, weighted, censoring, below.spread)


def search_levels(
    X: Array,
    y: Array,
    region: Region,
    ladder: Ladder,
    deterministic: bool | None = None,
    progress: bool | None = False,
) -> CoKrigingFit | None:
    """Fit each informative level in turn, and then the top. There is no fit if none varies."""
    ladder.check_runs(X)
    lowest, *higher = ladder.fidelity.codes[[*informative_rungs(X, y, ladder), -1]].tolist()
    base_X, base_y, _ = runs_at(X, y, ladder.axis, lowest)
    if is_constant(base_y) or not np.ptp(base_X, axis=0).any():
        return None
    base = _own_ensemble(base_X, base_y, region, progress)
    below, levels = _lowest(base, ladder.axis), []
    with one_thread():
        for code in higher:
            levels.append(_fit_level(X, y, region, below, base.lead, code))
            below = _stacked(below, levels[-1], X, y)
    alone = LevelFit(lowest, tuple(_unlinked(base)), base.censoring)
    return CoKrigingFit(X, y, region, ladder, base, tuple(levels or [alone]), deterministic)
