"""From an assessment to its forecast: a forecaster's curve, and then the same corrections for all.

The forecasters are in `networks` (a user's model), `ensemble` (AutoGP), `mean` (the mean of a
stochastic simulator), `levels` (several fidelities) and `functional` (a sum of components). None of
them weighs a holdout.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gp_planning._autogp.emulators import as_emulator
from gp_planning._autogp.scales import MOST_RANGES
from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_SEARCH_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import MARKEDLY, Assessment, assess
from gp_planning._diagnostics.design_patterns import BlindSpot
from gp_planning._diagnostics.health import failed_fit
from gp_planning._diagnostics.holdout import Holdout, Measurement
from gp_planning._diagnostics.jumps import jump_signs, jump_signs_below
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.measures import RMSE, ErrorQuantile, Measure
from gp_planning._diagnostics.order_statistics import proven_tolerance
from gp_planning._diagnostics.region_check import ranges_beyond
from gp_planning._forecast.conversion import per_rmse
from gp_planning._forecast.curve import SAFE_CHANCE, LearningCurve
from gp_planning._forecast.ensemble import forecast_ensemble
from gp_planning._forecast.functional import summed_forecast
from gp_planning._forecast.levels import forecast_levels
from gp_planning._forecast.mean import forecast_mean
from gp_planning._forecast.networks import forecast_by_networks
from gp_planning._forecast.options import Options
from gp_planning._forecast.placement import lead_of
from gp_planning._forecast.result import Forecast, PresentError
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import with_runs
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.responses import TELLING_SHARE
from gp_planning._gp.training import refit
from gp_planning.emulator import Emulator

# A way of forecasting. It returns None if the pilot is too small to learn from.
Forecaster = Callable[[Assessment, Options, np.random.Generator], Forecast | None]
# By the number of doublings: a grown refit's errors, and the outputs that they were made on.
Grown = dict[int, tuple[Array, Array]]

# A curve is put this share below a value that it must not exceed.
_ROUNDING = 1e-9
# Beyond the runs, a model that expects this many times its cross-validation error is guessing.
_FAR_FROM_THE_RUNS = 4.5
# A grown refit is scored on the holdout rows that it leaves. Fewer than these say too little.
_LEAST_SCORED = 50
# More than these add nothing.
_MOST_SCORED = 4000
# Beside a pole the ensemble falls short too. On the tuning poles, a model's true error was mostly
# over this multiple of its distance from the ensemble.
_LIKELY_MULTIPLE = 1.5
# It was below this multiple with the probability `_WORST_CHANCE`.
_WORST_MULTIPLE = 5.0
_WORST_CHANCE = 0.95
_IN_CORNERS = "estimated in the region's corners, where the output is far larger than in any run"


def forecasts_for(
    assessment: Assessment,
    options: Options,
    rng: np.random.Generator,
    measures: Iterable[Measure],
    forecaster: Forecaster | None = None,
) -> dict[Measure, Forecast]:
    """Forecast the learning curve in each measure, or in none if the pilot is too small."""
    prior = (forecaster or _default_forecaster(assessment))(assessment, options, rng)
    if prior is None:
        return {}
    grown = _grown_errors(prior, assessment, rng)

    def corrected(forecast: Forecast) -> Forecast:
        forecast = replace(forecast, draft_in=None, lead=lead_of(assessment, forecast.measure))
        forecast = _held_to_measurements(forecast, assessment, grown)
        if options.of == "mean":
            # A floor is left only if so little noise was found that the mean was not assessed.
            forecast = replace(forecast, curve=replace(forecast.curve, floor=None), nugget=0.0)
        return _allowing_for_the_unseen(forecast, assessment, options)

    of_rmse = corrected(prior)
    return {
        measure: of_rmse
        if measure == RMSE
        else corrected(_restated(prior, measure, of_rmse, assessment, options))
        for measure in measures
    }


def forecast_for(
    assessment: Assessment, options: Options, rng: np.random.Generator, measure: Measure = RMSE
) -> Forecast | None:
    return forecasts_for(assessment, options, rng, [measure]).get(measure)


def present_errors(
    assessment: Assessment, options: Options, rng: np.random.Generator, measures: Sequence[Measure]
) -> dict[Measure, PresentError]:
    """Return the present errors as a plan gives them, or as measured where no plan could."""
    is_sound = failed_fit(assessment.response, assessment.sd) is None
    forecasts = forecasts_for(assessment, options, rng, measures) if is_sound else {}

    def present(measure: Measure) -> PresentError:
        if (forecast := forecasts.get(measure)) is None:
            spots = assessment.region_check.blind_spots
            unseen = tuple(spot.finding for spot in spots if spot.is_unmeasured)
            if any(finding.kind == kinds.TOO_FEW_AT_THE_TOP for finding in unseen):
                return PresentError(np.nan, None, unseen)
            return PresentError(per_rmse(measure, assessment) * assessment.estimate, None, unseen)
        unseen = tuple(f for f in forecast.findings if f.kind in kinds.ABOUT_UNSAMPLED_REGIONS)
        interval = forecast.present_interval(options.confidence)
        return PresentError(forecast.curve.present, interval, unseen)

    return {measure: present(measure) for measure in measures}


def present_error(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> PresentError:
    """Return the present RMSE, as `present_errors` does."""
    return present_errors(assessment, options, rng, [RMSE])[RMSE]


def _restated(
    prior: Forecast, measure: Measure, of_rmse: Forecast, assessment: Assessment, options: Options
) -> Forecast:
    """Put a forecaster's curve in another measure. `of_rmse` is that curve once corrected."""
    problem, cv = assessment.response.single_problem, assessment.cross_validation
    has_floor = prior.curve.floor is not None
    reference_model = options.noise_of(problem)[1] if problem and has_floor else None
    ratio = per_rmse(measure, assessment, reference_model)
    curve = prior.draft_in(measure).corrected() if prior.draft_in else prior.curve.scaled(ratio)
    size = max(prior.measured, default=0) if assessment.has_lower_runs else len(cv.errors)
    measured = {size: measure.of(cv.errors, cv.observed)} if prior.measured else {}
    return replace(
        prior, curve=curve, measured=measured, measure=measure, per_rmse=ratio, of_rmse=of_rmse
    )


def _default_forecaster(assessment: Assessment) -> Forecaster:
    if isinstance(assessment, MeanAssessment):
        return forecast_mean
    if (problem := assessment.response.single_problem) is None:
        return _forecast_components
    if problem.emulator.lower is not None:
        return forecast_levels
    return forecast_ensemble if problem.predictor().is_ensemble else forecast_by_networks


def _forecast_components(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    """Forecast each component of a functional output, and sum them."""
    parts = []
    for part, share in zip(assessment.parts(), assessment.error_shares, strict=True):
        part_options = replace(options, consults=options.consults and share >= TELLING_SHARE)
        has_levels = part.response.parts[0].emulator.lower is not None
        forecaster = forecast_levels if has_levels else forecast_by_networks
        forecast = forecaster(part, part_options, copy.deepcopy(rng))
        if forecast is None:
            return None
        parts.append(_held_to_measurements(forecast, part, {}))
    return summed_forecast(assessment.response, parts, has_floor=options.of == "run")


def grown_errors(emulator: Emulator, holdout: Holdout, rng: np.random.Generator) -> Grown:
    """Grow the pilot once and twice over with holdout rows, refit, and score on the other rows."""
    X, y, noise = holdout.X, holdout.y, emulator.given_noise
    n, order, errors = len(emulator.y), rng.permutation(len(y)), {}
    for doublings in (1, 2):
        more = n * (2**doublings - 1)
        if emulator.recipe is None or more + _LEAST_SCORED > len(y) or n + more > MAX_SEARCH_RUNS:
            break
        added, scored = order[:more], order[more:][:_MOST_SCORED]
        grown = with_runs(
            emulator,
            np.vstack([emulator.X, X[added]]),
            np.append(emulator.y, y[added]),
            np.append(noise, np.full(more, noise.mean())),
        )
        with one_thread():
            errors[doublings] = y[scored] - predictor_of(refit(grown)).predict(X[scored]), y[scored]
    return errors


def _grown_errors(forecast: Forecast, assessment: Assessment, rng: np.random.Generator) -> Grown:
    """Make the grown refits, if there is a holdout and the forecaster was tested with them."""
    curve, problem, holdout = forecast.curve, assessment.seen.single_problem, assessment.holdout
    is_tested = curve.band.misses.growth is not None and curve.n_effective == curve.n_runs
    if holdout is None or problem is None or not is_tested:
        return {}
    return grown_errors(problem.emulator, holdout, rng)


def _measurements(
    forecast: Forecast, assessment: Assessment, grown: Grown
) -> Iterator[Measurement]:
    """Measure the present error on any holdout, and later ones on the grown refits."""
    if assessment.holdout is None:
        return
    if isinstance(assessment, MeanAssessment):
        yield assessment.measurement.scaled(forecast.per_rmse)
        return
    yield forecast.measure.reading(assessment.holdout_errors, assessment.holdout.y).measurement()
    for doublings, (errors, outputs) in grown.items():
        assert forecast.curve.band.misses.growth is not None
        bias, sd = (values[doublings] for values in forecast.curve.band.misses.growth)
        yield forecast.measure.reading(errors, outputs).measurement(doublings, bias, sd)


def _within_what_is_proven(forecast: Forecast, assessment: Assessment) -> LearningCurve:
    """Lower the curve until it is as sure of a tolerance as the holdout alone makes it."""
    curve, measure = forecast.curve, forecast.measure
    if not isinstance(measure, ErrorQuantile):
        return curve
    proven = proven_tolerance(assessment, measure, SAFE_CHANCE)
    cautious = float(curve.quantile(np.array(curve.n_runs), SAFE_CHANCE))
    if not proven or cautious <= proven:
        return curve
    return curve.scaled((1 - _ROUNDING) * proven / cautious)


def _skill(forecast: Forecast, assessment: Assessment) -> tuple[LearningCurve, Finding | None]:
    """Test the model's skill by its RMSE. A report must not show skill beside a lack of it."""
    curve, holdout = forecast.curve, assessment.holdout
    if (of_rmse := forecast.of_rmse) is not None:
        if of_rmse.no_skill is None or holdout is not None:
            return curve, of_rmse.no_skill
        shown = max([curve.present, *forecast.measured.values()])
        return curve.starting_at(shown), of_rmse.no_skill
    error = float(curve.error(np.array(max([curve.n_runs, *forecast.measured]))))
    if holdout is None:
        error = max(error, forecast.worst_measured)
    if (unskilled := assessment.skill(error, holdout)) is None:
        return curve, None
    shown = min(error, assessment.response.Y.std(ddof=1))
    if shown > curve.present:
        curve = curve.starting_at(shown)
    return curve, replace(unskilled, value=curve.present)


def _held_to_measurements(forecast: Forecast, assessment: Assessment, grown: Grown) -> Forecast:
    """Weigh in any holdout, test the model's skill, and note gaps that nothing has measured."""
    curve, measured, holdout = forecast.curve, dict(forecast.measured), assessment.holdout
    for measurement in _measurements(forecast, assessment, grown):
        curve = curve.given(measurement)
        if measurement.error:
            measured[curve.n_runs * 2**measurement.doublings] = measurement.error
    curve = _within_what_is_proven(replace(forecast, curve=curve), assessment)
    curve, unskilled = _skill(replace(forecast, curve=curve, measured=measured), assessment)

    has_gaps = assessment.region_check.has_unmeasured_gaps
    is_tested = forecast.is_checked and (forecast.tolerates_gaps or not has_gaps)
    n_held = 0 if holdout is None else len(holdout.y)
    return replace(
        forecast,
        curve=curve,
        measured=measured,
        no_skill=unskilled,
        is_extrapolating=has_gaps and forecast.error_growth > _FAR_FROM_THE_RUNS,
        is_checked=(is_tested and forecast.measure.is_tested)
        or n_held >= forecast.measure.least_holdout,
    )


def _look_into_corners(assessment: Assessment, options: Options) -> tuple[float, BlindSpot | None]:
    """Judge a user's model where the output lies beyond every run's, as beside a pole.

    Return the RMS over the region of its distance from AutoGP, counted only there, and a blind
    spot if either predicts an output many times the runs' range beyond them. An ensemble's
    forecaster looks into the corners by itself, and a holdout is left to speak for them.
    """
    check, model, y = assessment.region_check, assessment.predictor, assessment.response.Y
    if assessment.holdout or not isinstance(model, OutputPredictor) or model.is_ensemble:
        return 0.0, None

    def extreme_of(predicted: Array) -> float | None:
        beyond = ranges_beyond(predicted, y)
        return float(predicted[beyond.argmax()]) if MOST_RANGES < beyond.max() < np.inf else None

    extremes, distance = list[tuple[float, float]](), 0.0
    with one_thread():
        predicted = check.predict_in_corners(model, y)
        if predicted is not None and (extreme := extreme_of(predicted)) is not None:
            error = model.expected_error(assessment.cross_validation, check.corner_points)
            extremes.append((error, extreme))
        fit = options.committee(check.intended)
        reference = None if fit is None else predictor_of(as_emulator(fit))
        if reference and (predicted := check.predict_in_corners(reference, y)) is not None:
            apart = np.abs(predicted - model.predict(check.corner_points))
            distance = rms(apart * (ranges_beyond(predicted, y) > 0))
            if (extreme := extreme_of(predicted)) is not None:
                error = rms((apart - reference.sd(check.corner_points)).clip(0))
                extremes.append((error, extreme))
    if not extremes:
        return distance, None
    error, extreme = max(extremes)
    finding = kinds.UNSEEN_EXTREMES(extreme, low=float(y.min()), high=float(y.max()))
    return distance, BlindSpot(finding, error, is_unmeasured=error > y.std(), source=_IN_CORNERS)


def _allowing_for_a_pole(forecast: Forecast, distance: float) -> Forecast:
    """Raise the present error and its 95% point to their multiples of the distance from AutoGP.

    Its 5% point stays, since AutoGP may be the one that is wrong.
    """
    if not 0 < distance < np.inf:
        return forecast
    curve, source = forecast.curve, forecast.source
    if _LIKELY_MULTIPLE * distance > curve.present:
        least = float(curve.quantile(np.array(curve.n_runs), 1 - _WORST_CHANCE))
        curve = curve.starting_at(_LIKELY_MULTIPLE * distance).reaching(least, 1 - _WORST_CHANCE)
        source = _IN_CORNERS
    curve = curve.reaching(_WORST_MULTIPLE * distance, _WORST_CHANCE)
    return replace(forecast, curve=curve, source=source)


def _allowing_for_the_unseen(
    forecast: Forecast, assessment: Assessment, options: Options
) -> Forecast:
    """Raise the present error for blind spots and corners, and note a jump that may flatten it."""
    is_mean, ratio = isinstance(assessment, MeanAssessment), forecast.per_rmse
    present = forecast.curve.present / ratio
    spots = [
        spot
        for spot in assessment.region_check.blind_spots
        if spot.is_unmeasured or spot.error > MARKEDLY * present
    ]
    if is_mean:  # The errors between levels are those of noisy runs.
        spots = [replace(spot, error=0.0) for spot in spots if spot.is_unmeasured]
    elif not forecast.is_extrapolating and forecast.measure.sees_corners:
        distance, corner = _look_into_corners(assessment, options)
        if corner is not None and corner.error > present:
            spots.append(corner)
        else:
            forecast = _allowing_for_a_pole(forecast, ratio * distance)

    if spots:
        unseen = ratio * float(np.linalg.norm([spot.error for spot in spots]))
        if unseen > forecast.curve.present:
            source = max(spots, key=lambda spot: spot.error).source
            forecast = replace(forecast, curve=forecast.curve.starting_at(unseen), source=source)
            # A size that starts from a guessed error would be a guess too.
            spots = [replace(spot, is_decisive=spot.is_unmeasured) for spot in spots]
        # How the runs are grouped is no news beside a design that hides the error altogether.
        others = [finding for finding in forecast.findings if finding not in assessment.grouping]
        return replace(
            forecast,
            blind_spot=next((spot for spot in spots if spot.is_unmeasured), None),
            is_checked=False,
            findings=(*(spot.finding for spot in spots), *others),
        )

    if is_mean or forecast.curve.floor is not None:
        return forecast
    if assessment.subsampled:  # Fewer runs show a jump as well, in far less memory.
        assessment = assess(assessment.response, most=MAX_SHAPE_RUNS)
    jumps = jump_signs(assessment.seen.X, assessment.cross_validation, assessment.groups)
    jumps = jumps or jump_signs_below(assessment.response.parts[0], assessment.cross_validation)
    return replace(forecast, may_flatten=bool(jumps), findings=(*jumps, *forecast.findings))
