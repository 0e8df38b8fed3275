"""A selected model as the emulator that the rest of the package works with."""

from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator, Search
from gp_planning.modelling._choices import describe_choices
from gp_planning.modelling._committee import EVALUATIONS
from gp_planning.modelling._kernel import ScaledKernel
from gp_planning.modelling._member import Member, fit_member
from gp_planning.modelling._search import (
    Selection,
    conditioned,
    likeliest_variance,
    polished_plain,
    search,
    with_member,
)
from gp_planning.space._space import as_space


def _searched_again(selection: Selection, rows: Array) -> Emulator:
    """The whole search is repeated from its cold start, so that it learns nothing of other rows."""
    X, y = selection.X[rows], selection.y[rows]
    if not np.ptp(y) or not np.ptp(X, axis=0).any():
        raise PlanningError("These runs do not vary, so no model can be fitted to them.")
    return as_emulator(search(X, y, selection.region))


def _plain(selection: Selection) -> Emulator:
    plain = polished_plain(selection)
    emulator = conditioned(plain.member, plain.X, plain.y, plain.variance)
    form = ScaledKernel(plain.member.kernel, plain.member.inputs, plain.variance).nearest_form()
    return replace(emulator, covariance=form, form=form)


def _kernel_fitted_to(member: Member, X: Array, latent: Array) -> Emulator:
    with one_thread():
        fitted = fit_member(member.changed(power=None), X, latent, EVALUATIONS)[0]
        return conditioned(fitted, X, latent, likeliest_variance(fitted, X, latent))


def as_emulator(selection: Selection, names: tuple[str, ...] | None = None) -> Emulator:
    """The emulator, whose refits repeat the search."""
    s = selection
    return replace(
        conditioned(s.member, s.X, s.y, s.variance),
        refit=partial(_searched_again, s),
        bounds=None if s.region.is_guessed else s.region.box,
        space=as_space(s.region),
        input_types=tuple(one if one.is_nominal else None for one in s.region.types),
        input_names=names,
        search=Search(
            optimism=s.optimism,
            describe=partial(describe_choices, s),
            plain=partial(_plain, s),
            fit_kernel=partial(_kernel_fitted_to, s.member),
            rivals=partial(member_emulators, s),
        ),
    )


def member_emulators(selection: Selection) -> list[Emulator]:
    """Every member of the selection's committee, with error bars of the right size."""
    return [as_emulator(with_member(selection, scored)) for scored in selection.committee]
