"""A selected model as the emulator that the rest of the package works with."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gp_planning._autogp.choices import describe_blend
from gp_planning._autogp.committee import EVALUATIONS
from gp_planning._autogp.kernel import ScaledKernel
from gp_planning._autogp.means import Tangent
from gp_planning._autogp.member import Member, fit_member
from gp_planning._autogp.random import MeanBlend, noise_at
from gp_planning._autogp.repeats import repeats_agree, usable_noise
from gp_planning._autogp.search import POLISH_EVALUATIONS, Selection, search
from gp_planning._autogp.weighing import Sized, conditioned, likeliest_variance
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_SEARCH_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import with_outliers
from gp_planning._gp.predictor import Predictor
from gp_planning._gp.replicates import DistinctPoints
from gp_planning._space.space import as_space
from gp_planning.emulator import Emulator, Search


def _searched_again(selection: Selection, rows: Array) -> Emulator:
    """The whole search is repeated from its cold start, so that it learns nothing of other rows."""
    X, y = selection.X[rows], selection.y[rows]
    if not np.ptp(y) or not np.ptp(X, axis=0).any():
        raise PlanningError("These runs do not vary, so no model can be fitted to them.")
    stated = None if selection.stated is None else selection.stated[rows]
    told = selection.deterministic
    if told is None and repeats_agree(selection.X, selection.y):  # These rows may lack the repeats.
        told = True
    return as_emulator(search(X, y, selection.region, stated=stated, deterministic=told))


def _plain(selection: Selection) -> Emulator:
    """The plain member, fitted to as many runs as the blend."""
    s, runs = selection, selection.runs(MAX_SEARCH_RUNS)
    with one_thread():
        member = fit_member(s.committee[0].member, *runs, POLISH_EVALUATIONS)[0]
        variance = likeliest_variance(member, *runs)
    form = ScaledKernel(member.kernel, member.inputs, variance).nearest_form()
    return replace(conditioned(member, s.X, s.y, variance), covariance=form, form=form)


def _kernel_fitted_to(member: Member, X: Array, latent: Array) -> Emulator:
    start = replace(member, limits=None).changed(power=None)
    with one_thread():
        fitted = fit_member(start, X, latent, EVALUATIONS)[0]
        return conditioned(fitted, X, latent, likeliest_variance(fitted, X, latent))


def _search_of(selection: Selection, member: Member, optimism: float) -> Search:
    return Search(
        optimism=optimism,
        describe=partial(describe_blend, selection),
        plain=partial(_plain, selection),
        fit_kernel=partial(_kernel_fitted_to, member),
        rivals=partial(member_emulators, selection),
        has_directions="directions" in member.parameters,
        deterministic=selection.deterministic,
    )


def _alone(selection: Selection, sized: Sized) -> Emulator:
    s = selection
    emulator = with_outliers(conditioned(sized.member, s.X, s.y, sized.variance), s.copies)
    return replace(emulator, search=_search_of(s, sized.member, sized.optimism))


def _models_of_the_mean(s: Selection, random: MeanBlend) -> Iterator[tuple[float, Emulator]]:
    sites, given = DistinctPoints.of(s.X), np.zeros(len(s.y))
    noise = noise_at(random.noise, sites.X)[sites.of_run]
    if s.stated is not None:
        noise = given = usable_noise(s.stated, s.y)
    for weight, fit in random.fits:
        tangent = Tangent(fit.model)
        emulator = Emulator(tangent, s.X, s.y, noise, given, s.stated is not None, random.noise)
        yield (
            weight,
            replace(
                emulator,
                mean=tangent.prior_mean,
                output_scale=float(s.y.std()),
                search=_search_of(s, fit.model.member, fit.optimism),
                noise_skew=random.law.skew,
                noise_tails=random.law.tails,
            ),
        )


def _blend(s: Selection) -> tuple[tuple[float, Emulator], ...]:
    if s.random is not None:
        return tuple(_models_of_the_mean(s, s.random))
    return tuple((weight, _alone(s, sized)) for weight, sized in s.blend)


class _Predicting:
    """A blend's predictions. It conditions on first use, and is pickled without its matrices."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_of(self.emulator)

    def __call__(self, X: Array) -> Array:
        return self._predictor.predict(X)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Predicting, (self.emulator,)


def as_emulator(selection: Selection, names: tuple[str, ...] | None = None) -> Emulator:
    """The blend, with the kernel of its leading member. Its refits repeat the search."""
    s, blend = selection, _blend(selection)
    emulator = replace(
        blend[0][1],
        refit=partial(_searched_again, s),
        bounds=None if s.region.is_guessed else s.region.box,
        space=as_space(s.region),
        input_types=tuple(one if one.is_nominal else None for one in s.region.types),
        input_names=names,
        limits=s.limits,
        blend=blend,
    )
    return replace(emulator, predict=_Predicting(emulator))


def member_emulators(selection: Selection) -> list[Emulator]:
    """Every member of the selection's committee, with error bars of the right size."""
    if selection.random is not None:
        return [emulator for _, emulator in _blend(selection)]
    return [_alone(selection, sized) for sized in selection.committee]
