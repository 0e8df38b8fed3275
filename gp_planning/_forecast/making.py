"""The one forecast of a response, from which every report also takes its present error."""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gp_planning._autogp.repeats import is_deterministic
from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_SHAPE_RUNS
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import failed_fit
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._forecast.blends import forecast_of_a_blend
from gp_planning._forecast.corners import allowing_for_corners, look_into_corners
from gp_planning._forecast.forecast import Forecast, forecast
from gp_planning._forecast.forecasters import curve_from_committee, curve_from_signals
from gp_planning._forecast.means import forecast_of_the_mean
from gp_planning._forecast.options import Options
from gp_planning._forecast.sums import summed_forecast
from gp_planning._gp.pooling import Sites
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import TELLING_SHARE
from gp_planning.emulator import Emulator

# An error between levels is warned of if it is this many times what the runs show.
_MARKEDLY = 2


def _truth(problem: Problem, options: Options) -> Emulator | None:
    """Our model of the noise, where that is known or seen to be there."""
    e = problem.emulator
    is_random = e.noise_skew is not None or options.deterministic is False
    return options.truth(problem) if is_random or Sites.of(e.X).show_noise(e.y) else None


def _knowing(problem: Problem, options: Options) -> Options:
    """The options, with what the model or its repeats say of whether the simulator has noise."""
    return replace(options, deterministic=is_deterministic(problem.emulator, options.deterministic))


def _of_a_part(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    (problem,) = assessment.response.parts
    options = _knowing(problem, options)
    consulting = partial(curve_from_committee, search=options.search, rng=rng, **options.parallel)
    forecaster, truth = (
        consulting if options.consults else curve_from_signals,
        _truth(problem, options),
    )
    return forecast(assessment, rng, options.deterministic, forecaster, truth, **options.parallel)


def _of_runs(assessment: Assessment, options: Options, rng: np.random.Generator) -> Forecast | None:
    response, parts = assessment.response, []
    if (sole := response.sole) is not None and sole.emulator.blend:
        options = _knowing(sole, options)
        return forecast_of_a_blend(assessment, options.deterministic, _truth(sole, options), rng)
    if sole is not None:
        return _of_a_part(assessment, options, rng)
    for one, share in zip(assessment.parts(), assessment.error_shares, strict=True):
        own = replace(options, consults=options.consults and share >= TELLING_SHARE)
        if (part := _of_a_part(one, own, copy.deepcopy(rng))) is None:
            return None
        parts.append(part)
    return summed_forecast(assessment, parts)


def _jumps(assessment: Assessment) -> list[Finding]:
    """Of very many runs a few show them as well, in far less memory."""
    a = assess(assessment.response, most=MAX_SHAPE_RUNS) if assessment.subsampled else assessment
    return jump_signs(a.seen.X, a.left_out, a.groups)


def _with_what_is_unseen(found: Forecast, assessment: Assessment, options: Options) -> Forecast:
    """Raised for the error that the runs hide, and unbounded where it may not fall."""
    now = found.curve.present
    spots = [s for s in assessment.blind_spots if s.is_unmeasured or s.error > _MARKEDLY * now]
    if isinstance(assessment, MeanAssessment):  # The levels' errors are those of noisy runs.
        spots = [replace(spot, error=0.0) for spot in spots if spot.is_unmeasured]
    elif not found.is_extrapolating:
        corners = look_into_corners(assessment, options)
        if extremes := [s for s in corners.spots if s.error > now]:
            spots += extremes
        else:
            found = allowing_for_corners(found, corners.distance)
            now = found.curve.present
    unseen = float(np.linalg.norm([spot.error for spot in spots]))
    if unseen > now:
        source = max(spots, key=lambda spot: spot.error).source
        found = replace(found, curve=found.curve.starting_at(unseen), source=source)
        # A size that starts from a guessed error would be a guess too.
        spots = [replace(spot, is_decisive=spot.is_unmeasured) for spot in spots]
    is_exact = found.curve.floor is None and not isinstance(assessment, MeanAssessment)
    jumps = _jumps(assessment) if is_exact and not spots else []
    # How the runs are grouped is no news beside a design that hides the error altogether.
    others = (
        [f for f in found.findings if f not in assessment.grouping] if spots else found.findings
    )
    return replace(
        found,
        blind_spot=next((spot for spot in spots if spot.is_unmeasured), None),
        is_checked=found.is_checked and not spots,
        may_flatten=found.may_flatten or bool(jumps),
        findings=(*(spot.finding for spot in spots), *jumps, *others),
    )


def forecast_for(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    """The forecast that the options ask for, or None if the pilot is too small."""
    if isinstance(assessment, MeanAssessment):
        found = forecast_of_the_mean(assessment, rng)
    elif (found := _of_runs(assessment, options, rng)) is not None and options.of == "mean":
        # So little noise was found that the error in the mean is that of a run.
        found = replace(found, curve=replace(found.curve, floor=None), nugget=0.0)
    return None if found is None else _with_what_is_unseen(found, assessment, options)


@dataclass(frozen=True)
class PresentError:
    """The RMSE over the region, how it is known, and the doubts about the design or the output."""

    rmse: float
    interval: tuple[float, float | None] | None
    findings: tuple[Finding, ...] = ()


def present_error(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> PresentError:
    """That of a plan with these options. Where no plan could give one, it is what was measured."""
    is_sound = failed_fit(assessment.response, assessment.sd) is None
    if not is_sound or (found := forecast_for(assessment, options, rng)) is None:
        return PresentError(
            assessment.estimate,
            None,
            tuple(s.finding for s in assessment.blind_spots if s.is_unmeasured),
        )
    unseen = tuple(one for one in found.findings if one.kind in kinds.OF_THE_UNSEEN)
    return PresentError(found.curve.present, found.present_interval(options.confidence), unseen)
