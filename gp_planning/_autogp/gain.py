"""Whether an ensemble is clearly better than the user's, and how it differs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._autogp.choices import Change, Changes, choices
from gp_planning._autogp.cokriging import CoKrigingFit, Fit
from gp_planning._autogp.emulators import as_emulator
from gp_planning._autogp.search import EnsembleFit, search
from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.cross_validation import no_skill
from gp_planning._diagnostics.holdout import Holdout, read_holdout
from gp_planning._diagnostics.mean_error import of_the_mean
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.levels import at_top_level
from gp_planning._gp.problem import Problem, thinned
from gp_planning._gp.responses import Response, SingleOutput, is_an_output
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# A gain is clear if both the mean absolute error and the RMSE fall to this share or less, since a
# smaller one is not worth changing a model for,
_CLEAR_SHARE = 0.85
# and the first falls by this many standard errors.
_CLEAR_STANDARD_ERRORS = 2.0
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
    """`share` is the ensemble's RMSE over that of the user's."""

    share: float
    is_clear: bool


def _lowest(fit: Fit) -> EnsembleFit:
    """Return the ensemble of the lowest level of fidelity, which is all if there is only one."""
    return fit.base if isinstance(fit, CoKrigingFit) else fit


def _paired_errors(
    problem: Problem, ensemble: Fit, holdout: Holdout | None
) -> tuple[Array, Array, Array]:
    """Return the errors of the user's model and of the ensemble, and the groups of those runs."""
    selected = SingleOutput(at_top_level(replace(problem, emulator=as_emulator(ensemble))))
    if holdout is not None and len(holdout.y) >= _DECIDING_HOLDOUT:
        theirs, ours = (
            assess(output, holdout).holdout_errors for output in (SingleOutput(problem), selected)
        )
        return theirs, ours, np.arange(len(ours))
    assessed = assess(SingleOutput(problem), most=MAX_SHAPE_RUNS)
    theirs, groups = assessed.cross_validation.errors, assessed.groups
    ours = Assessment(selected, assessed.rows, None).predictor.cross_validate(groups).errors
    # The user's model was fitted to these runs too, and is taken to gain as a plain one does.
    was_fitted = not problem.emulator.is_frozen and not problem.predictor().is_selected
    optimism = _lowest(ensemble).committee[0].optimism if was_fitted else 1.0
    return optimism * theirs, ours, groups


def _gain_in_the_mean(problem: Problem, ensemble: EnsembleFit, holdout: Holdout | None) -> Gain:
    """Compare errors in the mean. Noise hides most of a gain, so the runs need only not deny it."""
    reference_model = as_emulator(ensemble)
    theirs, ours = (
        of_the_mean(assess(SingleOutput(candidate), holdout), lambda _: reference_model).estimate
        for candidate in (problem, replace(problem, emulator=reference_model))
    )
    before, after, _ = _paired_errors(problem, ensemble, holdout)
    return Gain(ours / theirs, bool(ours <= _CLEAR_SHARE * theirs and rms(after) < rms(before)))


def measure_gain(
    problem: Problem, ensemble: Fit, holdout: Holdout | None = None, of: str = "run"
) -> Gain:
    """Compare an ensemble with the user's model of the same runs."""
    with one_thread():
        if of == "mean" and isinstance(ensemble, EnsembleFit) and ensemble.stochastic is not None:
            return _gain_in_the_mean(problem, ensemble, holdout)
        theirs, ours, groups = _paired_errors(problem, ensemble, holdout)
    share = rms(ours) / (rms(theirs) + TINY)
    before, after = (np.bincount(groups, np.abs(errors)) for errors in (theirs, ours))
    if len(before) < LEAST_DISTINCT_RUNS or no_skill(rms(ours), problem.emulator.y):
        return Gain(share, False)
    standard_error = np.std(before - after, ddof=1) / np.sqrt(len(before))
    is_significant = np.mean(before - after) > _CLEAR_STANDARD_ERRORS * standard_error
    is_large = max(share, after.sum() / (before.sum() + TINY)) <= _CLEAR_SHARE
    return Gain(share, bool(is_large and is_significant))


def quick_search(problem: Problem, progress: bool | None) -> EnsembleFit:
    """Search the problem's runs, in seconds at most.

    A forecast rests on it, so it heeds the inputs' zeros only if the user's own model does.
    """
    X, y, region = problem.emulator.X, problem.emulator.y, problem.region
    has_origin = problem.predictor().is_selected
    return search(X, y, region, most_runs=_HINT_RUNS, has_origin=has_origin, progress=progress)


def _hinting_part(problem: Problem) -> Problem:
    return thinned(problem, MAX_SHAPE_RUNS, as_rng(None))[0]


def count_columns(region: Region) -> int:
    """Count the columns that the committee would see, with one for each level of an input."""
    return region.coordinates(region.low[None]).shape[1]


def hint_search(problem: Problem, progress: bool | None) -> EnsembleFit | None:
    """Make a quick search, unless the runs are too few or the inputs too many.

    Nor is there one for an output that others or lower levels inform, since its models would know
    less.
    """
    if problem.emulator.companions is not None or problem.emulator.lower is not None:
        return None
    part = _hinting_part(problem)
    too_few = len(np.unique(part.emulator.X, axis=0)) < LEAST_DISTINCT_RUNS
    if too_few or count_columns(problem.region) > HINT_INPUTS or not np.ptp(part.emulator.y):
        return None
    return quick_search(part, progress)


def suggestion(
    response: Response,
    holdout: Any,
    search: Callable[[Problem], EnsembleFit | None],
    was_finished: bool = False,
) -> Finding | None:
    """Point to `improve`, if `search`, a `hint_search`, finds a clearly better model.

    `was_finished` says that the response is of the user's model with its training finished.
    """
    problem = response.single_problem
    if problem is None or not is_an_output(problem) or problem.predictor().is_selected:
        return None
    if (ensemble := search(problem)) is None:
        return None
    gain = measure_gain(_hinting_part(problem), ensemble, read_holdout(response, holdout))
    if not gain.is_clear:
        return None
    kind = kinds.BETTER_THAN_FINISHED if was_finished else kinds.BETTER_MODEL
    return replace(kind(gain.share, name=problem.name), output=problem.name)


def _has_already(emulator: Emulator, ensemble: EnsembleFit, change: Change) -> bool:
    """Say whether the user's model has made this choice of the ensemble's already."""
    theirs, ours = LatentScale(emulator).outputs, ensemble.lead.output_scale.forward(emulator.y)
    if change.kind == "output_scale":
        is_link = ensemble.stochastic is not None
        return is_link or bool(abs(np.corrcoef(theirs, ours)[0, 1]) > _SAME_SCALE)
    if change.kind == "input_scale" and not change.origin and emulator.form is not None:
        return set(change.inputs) <= set(ensemble.region.labels_where(emulator.form.is_log))
    if change.kind == "kernel":
        form, profile = emulator.form, ensemble.lead.profile
        return form is not None and (form.family, form.shape[0]) == (profile.family, profile.shape)
    if change.kind == "noise" and change.value is not None:
        allowed = np.sqrt(emulator.noise.mean()) / theirs.std()
        return bool(allowed > _ALLOWED_NOISE * change.value / ours.std())
    return change.kind == "no_effect"


def _differences(problem: Problem, ensemble: EnsembleFit) -> Iterator[Change]:
    emulator, name = problem.emulator, problem.name
    # A link is no transform of the runs, which would make the user's model predict their median.
    is_identity = ensemble.lead.output_scale.is_identity or ensemble.stochastic is not None
    if LatentScale(emulator).name is not None and is_identity:
        yield Change("output_scale", name, value=1.0)
    for change in choices(ensemble, problem.region.labels, name):
        if not _has_already(emulator, ensemble, change):
            yield change
    lengths = [parameter for parameter in emulator.parameters if parameter.role == "lengthscale"]
    if len(lengths) == 1 < problem.region.n_inputs:
        yield Change("lengthscale_per_input", name)


def changes_from(problem: Problem, ensemble: Fit) -> Changes:
    """List what would turn the user's model into the ensemble."""
    if isinstance(ensemble, CoKrigingFit):
        return Changes(choices(ensemble, problem.region.labels, problem.name)[-1:])
    changes = list(_differences(problem.whole or problem, ensemble)) or [
        Change("refit", problem.name)
    ]
    if len(ensemble.members) > 1:
        changes.append(Change("blend", problem.name, value=len(ensemble.members)))
    return Changes(changes)
