"""The search for one output's ensemble: fit the committee, weigh it, and model any real noise."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gp_planning._autogp.committee import MOST_MEMBERS, fit_committee
from gp_planning._autogp.estimation import (
    POLISH_EVALUATIONS,
    LaplaceFit,
    MemberLikelihood,
    fit_member,
    laplace,
    most_parameter_share,
    round_scales,
)
from gp_planning._autogp.member import Censoring, Member
from gp_planning._autogp.runs import (
    CanonicalForm,
    Replicates,
    distinct_runs,
    find_censoring,
    rounded_copies,
)
from gp_planning._autogp.scales import InputScale
from gp_planning._autogp.stochastic import MeanEnsemble, fit_mean_ensemble, with_heavy_tails
from gp_planning._autogp.weighting import (
    ScaledMember,
    VarianceScaler,
    discount_variance,
    ensemble_weights,
    member_emulator,
    shrink,
)
from gp_planning._base.limits import MAX_COMMITTEE_RUNS, MAX_EXACT_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.parallel import with_progress
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.process import process_of
from gp_planning._gp.replicates import DistinctPoints, replicates_agree
from gp_planning._space.region import Region

# Each member of an ensemble keeps a matrix over the runs. Together they have this many entries at
# most, which take 400 MB.
_ENSEMBLE_ENTRIES = 50_000_000
# Where noise is known to be there, it gets a model of its own from this share of the squared error.
_NOISE_THAT_MATTERS = 0.1
# Otherwise the members' noise may be misfit, and must make this share,
_MOSTLY_NOISE = 0.6
# or this if the output is censored, which a model of the mean serves less well.
_MOSTLY_NOISE_IF_CENSORED = 0.75
# The error must also be this share of the output's sd. Less is mostly what steadies an exact fit.
_LEAST_NOISE = 0.03


@dataclass(frozen=True, eq=False)
class EnsembleFit:
    """The ensemble that was found for one output.

    Attributes
    ----------
    region
        The inputs' types, and their ranges unless those are only guessed.
    copies
        The rows that are only rounded copies of others.
    weighted
        The members that predict, each with its weight. The leading one is first.
    committee
        All that could have had a weight, with the plain member first.
    stated_noise
        The noise variance of each run, if the user gave it.
    stochastic
        For a stochastic simulator: the ensemble for its mean, which replaces `weighted`.
    deterministic
        Whether the simulator repeats its output exactly, if the search was told.
    """

    X: Array
    y: Array
    region: Region
    copies: tuple[int, ...]
    censoring: Censoring | None
    weighted: tuple[tuple[float, ScaledMember], ...]
    committee: tuple[ScaledMember, ...]
    stated_noise: Array | None = None
    stochastic: MeanEnsemble | None = None
    deterministic: bool | None = None

    @property
    def members(self) -> list[tuple[float, Member]]:
        """Those that predict, each with its weight. The leading one is first."""
        if self.stochastic is None:
            return [(weight, scaled.member) for weight, scaled in self.weighted]
        return [(weight, fit.model.member) for weight, fit in self.stochastic.fits]

    @property
    def lead(self) -> Member:
        return self.members[0][1]

    def runs(self, most: int) -> tuple[Array, Array]:
        """Pick up to so many of the distinct runs."""
        return distinct_runs(*_without(self.copies, self.X, self.y), most)


def most_members_for(n_runs: int) -> int:
    """Count the members whose matrices over so many runs fit in memory."""
    return max(_ENSEMBLE_ENTRIES // n_runs**2, 1)


def _without(rows: tuple[int, ...], X: Array, y: Array) -> tuple[Array, Array]:
    return np.delete(X, rows, axis=0), np.delete(y, rows)


def _usable_fits(
    canonical: CanonicalForm, X: Array, y: Array, progress: bool | None
) -> list[LaplaceFit]:
    """Fit the committee, and keep the plain member and those that cannot memorise the runs."""
    runs = canonical.runs(X, y)
    members = fit_committee(*runs, canonical.input_scale, canonical.censoring)
    plain, *richer = (
        laplace(MemberLikelihood.of_runs(member, *runs))
        for member in with_progress(members, MOST_MEMBERS, progress, "Models")
    )
    usable = [fit for fit in richer if fit.parameter_share <= most_parameter_share(fit.member)]
    return [plain, *usable]


def homoscedastic_ensemble(
    X: Array, y: Array, region: Region, most_runs: int, has_origin: bool, progress: bool | None
) -> EnsembleFit:
    """Fit the ensemble that takes any noise to be normal and constant on each member's scale.

    The committee is fitted to a few runs, and the members that get a weight are polished on many.
    """
    copies = rounded_copies(X, y)
    runs = _without(copies, X, y)
    few = distinct_runs(*runs, min(most_runs, MAX_COMMITTEE_RUNS))
    many = distinct_runs(*runs, most_runs)
    has_more = len(many[1]) > len(few[1])
    input_scale = replace(InputScale.around(runs[0], region), has_origin=has_origin)
    censoring = find_censoring(*runs)
    canonical = CanonicalForm.of(*few, input_scale, censoring)
    with one_thread():
        fits = _usable_fits(canonical, *few, progress)
        scaler = VarianceScaler(*few, region, censoring)
        committee = [
            scaler.scale(canonical.restore(fit.member), fit.effective_parameters) for fit in fits
        ]
        shrunk = [shrink(*pair, committee, fits) for pair in zip(committee, fits, strict=True)]
        weights = ensemble_weights(shrunk, fits, most_members_for(len(y)))
        if has_more:
            scaler = VarianceScaler(*many, region, censoring)
        weighted = []
        for rank, k in enumerate(np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]):
            fit, scaled = fits[k], shrunk[k]
            member, held = fit.member, None
            if rank == 0:
                member, held = round_scales(fit, *canonical.runs(*few))
            if has_more:
                member = fit_member(member, *canonical.runs(*many), POLISH_EVALUATIONS, held)[0]
            if member is not fit.member:
                scaled = scaler.scale(canonical.restore(member), fit.effective_parameters)
                scaled = shrink(scaled, fit, committee, fits)
            weighted.append((float(weights[k]), discount_variance(scaled, weights)))
    return EnsembleFit(X, y, region, copies, censoring, tuple(weighted), tuple(committee))


def _is_stochastic(ensemble: EnsembleFit, runs: Replicates, deterministic: bool | None) -> bool:
    """Say whether noise makes enough of the error in predicting a run to be worth a model.

    Only replicates that differ can overrule `deterministic`.
    """
    weights, members = zip(*ensemble.weighted, strict=True)
    rmse = np.sqrt(np.dot(weights, [scaled.cv_rmse**2 for scaled in members]))
    if runs.dof:
        noise = runs.squares.sum() / runs.dof
        matters = bool(noise / (noise + rmse**2) >= _NOISE_THAT_MATTERS)
        if matters or np.median(runs.counts) > 1:  # A few replicates may lie where it is quiet.
            return matters
    if deterministic:
        return False
    if deterministic is False or runs.dof:
        least_share = _NOISE_THAT_MATTERS
    else:
        least_share = _MOSTLY_NOISE if ensemble.censoring is None else _MOSTLY_NOISE_IF_CENSORED
    share = np.dot(weights, [scaled.noise_share for scaled in members])
    return bool(share >= least_share and rmse > _LEAST_NOISE * runs.y.std())


def _mean_ensemble(ensemble: EnsembleFit, runs: Replicates, most_runs: int) -> MeanEnsemble:
    """Refit an ensemble's committee as models of the mean, from its lead's leave-one-out guess."""
    few = runs.subset(min(most_runs, MAX_COMMITTEE_RUNS))
    many = few if len(few.y) == min(most_runs, len(runs.y)) else runs.subset(most_runs)
    lead = ensemble.weighted[0][1]
    loo = process_of(member_emulator(lead.member, few.X, few.y, lead.variance)).cross_validate()
    members, most = [scaled.member for scaled in ensemble.committee], most_members_for(len(runs.y))
    return fit_mean_ensemble(members, lead.member, loo.predicted, few, many, most)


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
) -> EnsembleFit:
    """Find the best ensemble for an output that varies, on inputs of which at least one does.

    `stated` has the runs' noise variances, and `deterministic` says whether there is any noise.
    Hyperparameters are fitted to `most_runs` at most, and the whole committee's to fewer still.
    Without `has_origin` no use is made of where an input is zero, so no shift of it matters.
    """
    fit_ensemble = partial(
        homoscedastic_ensemble,
        region=region,
        most_runs=most_runs,
        has_origin=has_origin,
        progress=progress,
    )
    distinct = DistinctPoints.of(X)
    stated = stated if stated is not None and stated.any() else None
    runs = Replicates.of(distinct, y, stated)
    is_pooled = (stated is not None or distinct.show_noise(y)) and np.ptp(runs.y) > 0
    if not is_pooled:
        runs = replace(runs, counts=np.ones(len(runs.y)), squares=0 * runs.y, cubes=0 * runs.y)
    is_exact = True if deterministic is None and replicates_agree(X, y) else deterministic
    has_too_many = len(y) > MAX_EXACT_RUNS
    ensemble = fit_ensemble(runs.X, runs.y) if is_pooled or has_too_many else fit_ensemble(X, y)
    must_model_noise = stated is not None or (has_too_many and not is_exact)
    if not must_model_noise and not _is_stochastic(ensemble, runs, is_exact):
        if is_pooled and not has_too_many:
            ensemble = fit_ensemble(X, y)
        return replace(ensemble, deterministic=deterministic)
    with one_thread():
        stochastic = with_heavy_tails(_mean_ensemble(ensemble, runs, most_runs), X, y, stated)
    return replace(
        ensemble,
        X=X,
        y=y,
        copies=(),
        censoring=find_censoring(X, y) if is_pooled else ensemble.censoring,
        stated_noise=stated,
        stochastic=stochastic,
        deterministic=deterministic,
    )
