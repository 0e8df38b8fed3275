"""Whether a selected model is clearly better than the user's, and how it differs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import PlanningWarning, as_warnings
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import with_rows
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem, thinned
from gp_planning._measures.groups import group_runs
from gp_planning._measures.validation import leave_out, no_skill, rms
from gp_planning.emulator import Emulator
from gp_planning.modelling._choices import Change, Changes, choices
from gp_planning.modelling._reading import as_emulator
from gp_planning.modelling._search import Selection, search, with_member
from gp_planning.space._region import Region

# A gain is clear if both the mean absolute error and the RMSE fall to this share or less, and the
# first falls by this many standard errors. A smaller gain is not worth changing a model for.
_CLEAR_SHARE, _CLEAR_ERRORS = 0.85, 2.0
# A holdout of this many runs judges two models better than cross-validation does.
_DECIDING_HOLDOUT = 30
# A search that only looks for a hint is cut to this many runs and inputs, to take seconds at most.
_HINT_RUNS, HINT_INPUTS = 200, 50
# Two scales of the output are the same if its values on them correlate this well.
_SAME_SCALE = 0.9999
# A model allows for noise already if it has this share of the standard deviation that was found.
_ALLOWED_NOISE = 1 / 3


@dataclass(frozen=True)
class Gain:
    """`share` is the selected model's RMSE over that of the user's."""

    share: float
    is_clear: bool


def _paired_errors(
    problem: Problem, selection: Selection, holdout: tuple[Array, Array] | None
) -> tuple[Array, Array, Array]:
    """The errors of the user's model and of the selected one, and the groups of those runs."""
    models = problem.emulator, as_emulator(selection)
    if holdout is not None and len(holdout[1]) >= _DECIDING_HOLDOUT:
        theirs, ours = (holdout[1] - Posterior(e).predict(holdout[0]) for e in models)
        return theirs, ours, np.arange(len(ours))
    if len(selection.y) > MAX_SHAPE_RUNS:
        rows = as_rng(None).permutation(len(selection.y))[:MAX_SHAPE_RUNS]
        models = with_rows(models[0], rows), with_rows(models[1], rows)
    groups = group_runs(models[0].X, problem.region)
    theirs, ours = (leave_out(Posterior(e), groups).errors for e in models)
    # The user's model was fitted to these runs too, and is taken to gain as a plain one does.
    was_fitted = not models[0].is_frozen and models[0].search is None
    optimism = with_member(selection, selection.committee[0]).optimism if was_fitted else 1.0
    return optimism * theirs, ours, groups


def measure_gain(
    problem: Problem, selection: Selection, holdout: tuple[Array, Array] | None = None
) -> Gain:
    """Compare a selection with the user's model of the same runs."""
    with one_thread():
        theirs, ours, groups = _paired_errors(problem, selection, holdout)
    share = rms(ours) / (rms(theirs) + 1e-300)
    before, after = (np.bincount(groups, np.abs(errors)) for errors in (theirs, ours))
    if len(before) < LEAST_DISTINCT_RUNS or no_skill(rms(ours), selection.y):
        return Gain(share, False)
    standard_error = np.std(before - after, ddof=1) / np.sqrt(len(before))
    is_large = max(share, after.sum() / (before.sum() + 1e-300)) <= _CLEAR_SHARE
    return Gain(share, bool(is_large and np.mean(before - after) > _CLEAR_ERRORS * standard_error))


def quick_search(problem: Problem, progress: bool | None) -> Selection:
    """A search of the problem's runs that takes seconds at most.

    A forecast rests on it, so it heeds the inputs' zeros only if the user's own model does.
    """
    e, region = problem.emulator, problem.region
    has_origin = e.search is not None
    return search(e.X, e.y, region, most_runs=_HINT_RUNS, has_origin=has_origin, progress=progress)


def _hinting_part(problem: Problem) -> Problem:
    return thinned(problem, MAX_SHAPE_RUNS, as_rng(None))[0]


def count_columns(region: Region) -> int:
    """How many columns the committee would see, with one for each level of an input."""
    return region.coordinates(region.low[None]).shape[1]


def hint_search(problem: Problem, progress: bool | None) -> Selection | None:
    """A quick search, unless the runs are too few or the inputs too many.

    Nor is there one for an output that others inform, since its models would know less.
    """
    if problem.emulator.companions is not None:
        return None
    part = _hinting_part(problem)
    too_few = len(np.unique(part.emulator.X, axis=0)) < LEAST_DISTINCT_RUNS
    if too_few or count_columns(problem.region) > HINT_INPUTS or not np.ptp(part.emulator.y):
        return None
    return quick_search(part, progress)


def suggestion(
    problem: Problem,
    holdout: tuple[Array, Array] | None,
    search: Callable[[Problem], Selection | None],
) -> PlanningWarning | None:
    """A pointer to `improve`, if `search`, a `hint_search`, finds a clearly better model."""
    if problem.emulator.search is not None or (selection := search(problem)) is None:
        return None
    gain = measure_gain(_hinting_part(problem), selection, holdout)
    if not gain.is_clear:
        return None
    return as_warnings([kinds.BETTER_MODEL(gain.share, name=problem.name)], problem.name)[0]


def _has_already(e: Emulator, selection: Selection, change: Change) -> bool:
    if change.kind == "output_scale":
        ours = selection.member.output.forward(e.y)
        return bool(abs(np.corrcoef(e.to_latent(e.y), ours)[0, 1]) > _SAME_SCALE)
    if change.kind == "input_scale" and not change.origin and e.form is not None:
        return set(change.inputs) <= set(selection.region.labels_where(e.form.is_log))
    if change.kind == "kernel":
        profile = selection.member.profile
        return e.form is not None and (e.form.family, e.form.shape[0]) == (
            profile.family,
            profile.shape,
        )
    if change.kind == "noise" and change.value is not None:
        theirs = np.sqrt(e.noise.mean()) / e.to_latent(e.y).std()
        return bool(
            theirs > _ALLOWED_NOISE * change.value / selection.member.output.forward(e.y).std()
        )
    return change.kind == "no_effect"


def _differences(problem: Problem, selection: Selection) -> Iterator[Change]:
    e, name = problem.emulator, problem.name
    if e.transform is not None and selection.member.output.is_straight:
        yield Change("output_scale", name, value=1.0)
    for change in choices(selection, problem.region.labels, name):
        if not _has_already(e, selection, change):
            yield change
    lengths = [p for p in e.parameters if p.role == "lengthscale"]
    if len(lengths) == 1 < problem.region.n_inputs:
        yield Change("lengthscale_per_input", name)


def changes_from(problem: Problem, selection: Selection) -> Changes:
    """What would turn the user's model into the selected one."""
    return Changes(list(_differences(problem, selection)) or [Change("refit", problem.name)])
