"""A fitted ensemble as the `Emulator` that the rest of the package works with."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gp_planning._autogp.choices import describe_ensemble, describe_levels
from gp_planning._autogp.cokriging import CoKrigingFit, Fit
from gp_planning._autogp.estimation import MemberLikelihood, fit_member
from gp_planning._autogp.member import Member
from gp_planning._autogp.plain import plain_emulator_of
from gp_planning._autogp.runs import floored_noise
from gp_planning._autogp.search import EnsembleFit, search
from gp_planning._autogp.stochastic import LinearisedLink, MeanEnsemble, noise_at
from gp_planning._autogp.weighting import ScaledMember, member_emulator
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import is_deterministic, measured_noise
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import with_outliers
from gp_planning._gp.predictor import Predictor
from gp_planning._gp.problem import Problem, thinned
from gp_planning._gp.replicates import DistinctPoints, replicates_agree
from gp_planning._space.space import as_space
from gp_planning.emulator import Emulator, Search


def _search_again(ensemble: EnsembleFit, rows: Array) -> Emulator:
    """Repeat the whole search on some rows, from a cold start that knows nothing of the others."""
    X, y = ensemble.X[rows], ensemble.y[rows]
    if not np.ptp(y) or not np.ptp(X, axis=0).any():
        raise PlanningError("These runs do not vary, so no model can be fitted to them.")
    stated = None if ensemble.stated_noise is None else ensemble.stated_noise[rows]
    deterministic = ensemble.deterministic
    if deterministic is None and replicates_agree(ensemble.X, ensemble.y):
        deterministic = True  # These rows may lack the replicates.
    return as_emulator(search(X, y, ensemble.region, stated=stated, deterministic=deterministic))


def _fit_kernel(member: Member, X: Array, latent: Array) -> Emulator:
    """Fit a member's kernel to other values on its latent scale."""
    start = replace(member, censoring=None).with_parameters(power=None)
    with one_thread():
        fitted = fit_member(start, X, latent)[0]
        variance = MemberLikelihood.of_runs(fitted, X, latent).prior_variance
    return member_emulator(fitted, X, latent, variance)


def _search_record(ensemble: EnsembleFit, member: Member, optimism: float) -> Search:
    return Search(
        optimism=optimism,
        describe=partial(describe_ensemble, ensemble),
        plain=partial(plain_emulator_of, ensemble),
        fit_kernel=partial(_fit_kernel, member),
        rivals=partial(member_emulators, ensemble),
        has_directions="directions" in member.parameters,
        deterministic=ensemble.deterministic,
    )


def _scaled_emulator(ensemble: EnsembleFit, scaled: ScaledMember) -> Emulator:
    emulator = member_emulator(scaled.member, ensemble.X, ensemble.y, scaled.variance)
    record = _search_record(ensemble, scaled.member, scaled.optimism)
    return replace(with_outliers(emulator, ensemble.copies), search=record)


def _mean_emulators(
    ensemble: EnsembleFit, stochastic: MeanEnsemble
) -> Iterator[tuple[float, Emulator]]:
    """Yield each model of a stochastic simulator's mean, with its weight."""
    X, y, points = ensemble.X, ensemble.y, DistinctPoints.of(ensemble.X)
    noise, given = noise_at(stochastic.noise, points.X)[points.of_run], np.zeros(len(y))
    if ensemble.stated_noise is not None:
        noise = given = floored_noise(ensemble.stated_noise, y)
    for weight, fit in stochastic.fits:
        covariance = LinearisedLink(fit.model)
        emulator = Emulator(
            covariance,
            X,
            y,
            noise,
            given,
            noise_is_measured=ensemble.stated_noise is not None,
            new_noise=stochastic.noise,
            mean=covariance.prior_mean,
            output_scale=float(y.std()),
            search=_search_record(ensemble, fit.model.member, fit.optimism),
            noise_skew=stochastic.distribution.skew,
            noise_tails=stochastic.distribution.tails,
        )
        yield weight, emulator


def _weighted_emulators(ensemble: EnsembleFit) -> tuple[tuple[float, Emulator], ...]:
    if ensemble.stochastic is not None:
        return tuple(_mean_emulators(ensemble, ensemble.stochastic))
    return tuple(
        (weight, _scaled_emulator(ensemble, scaled)) for weight, scaled in ensemble.weighted
    )


class _LazyPredict:
    """An ensemble's `predict`. It conditions on first use, and is pickled without its matrices."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_of(self.emulator)

    def __call__(self, X: Array) -> Array:
        return self._predictor.predict(X)

    def __reduce__(self) -> tuple[Any, ...]:
        return _LazyPredict, (self.emulator,)


def _top_level_emulator(fit: CoKrigingFit, names: tuple[str, ...] | None) -> Emulator:
    """Make the emulator of the top level. Its plain model is that of the level with most runs."""
    base, top = as_emulator(fit.base, names), fit.top
    assert base.search is not None
    search = replace(
        base.search,
        describe=partial(describe_levels, fit),
        rivals=tuple,
        deterministic=fit.deterministic,
    )
    blend = tuple(
        (weight, replace(member, search=replace(search, optimism=linked.optimism)))
        for (weight, member), (_, linked) in zip(top.blend, fit.levels[-1].weighted, strict=True)
    )
    emulator = replace(
        blend[0][1],
        bounds=base.bounds,
        space=base.space,
        input_types=base.input_types,
        input_names=names,
        limits=top.limits,
        blend=blend,
    )
    return replace(emulator, predict=_LazyPredict(emulator))


def as_emulator(ensemble: Fit, names: tuple[str, ...] | None = None) -> Emulator:
    """Make the emulator of an ensemble, with its lead's kernel. Its refits repeat the search."""
    if isinstance(ensemble, CoKrigingFit):
        return _top_level_emulator(ensemble, names)
    region, weighted = ensemble.region, _weighted_emulators(ensemble)
    emulator = replace(
        weighted[0][1],
        refit=partial(_search_again, ensemble),
        bounds=None if region.is_guessed else region.box,
        space=as_space(region),
        input_types=tuple(kind if kind.is_nominal else None for kind in region.types),
        input_names=names,
        limits=ensemble.censoring,
        blend=weighted,
    )
    return replace(emulator, predict=_LazyPredict(emulator))


def member_emulators(ensemble: EnsembleFit) -> list[Emulator]:
    """Make an emulator of every member of the committee, with error bars of the right size."""
    if ensemble.stochastic is not None:
        return [emulator for _, emulator in _weighted_emulators(ensemble)]
    return [_scaled_emulator(ensemble, scaled) for scaled in ensemble.committee]


def model_of_the_mean(
    problem: Problem, deterministic: bool | None = None, is_stochastic: bool = True
) -> Emulator | None:
    """Fit the reference model of a stochastic simulator, or return None if noise hardly matters.

    Any model's error in the mean is judged by it. Unless the simulator `is_stochastic` for certain,
    the runs must show its noise plainly.
    """
    emulator, points = problem.emulator, DistinctPoints.of(problem.emulator.X)
    has_replicates = points.show_noise(emulator.y)
    deterministic = is_deterministic(emulator, deterministic)
    if deterministic and not has_replicates:
        return None
    predictor = problem.predictor()
    if predictor.is_stochastic:
        return emulator
    was_searched = has_replicates and predictor.is_selected and not predictor.scale.name
    if len(points.X) < LEAST_DISTINCT_RUNS or was_searched:
        return None
    if len(points.X) > MAX_CONDITIONED_RUNS or emulator.outliers:
        emulator = thinned(problem, MAX_CONDITIONED_RUNS, as_rng(None))[0].emulator
    X, y, stated = emulator.X, emulator.y, measured_noise(emulator)
    if deterministic and not replicates_agree(X, y):  # They differ, and may lie where it is quiet.
        deterministic = None
    if deterministic is None and is_stochastic:
        deterministic = False
    ensemble = search(X, y, problem.region, stated=stated, deterministic=deterministic)
    return None if ensemble.stochastic is None else replace(as_emulator(ensemble), refit=None)
