"""How good a fitted model is."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._autogp.gain import suggestion
from gp_planning._autogp.suspects import suspect_runs
from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, about, emit, joined
from gp_planning._base.limits import MAX_STORED_PREDICTIONS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.names import SUBJECTS, USUAL_FRACTION
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array, Seed
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import collapse, fit_findings
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._diagnostics.mean_error import MeanAssessment, of_the_mean
from gp_planning._diagnostics.measures import RMSE, ErrorQuantile
from gp_planning._diagnostics.order_statistics import proven_tolerance
from gp_planning._forecast.forecast import present_error, present_errors
from gp_planning._forecast.options import MOST_CONSULTED, Options, searching_once
from gp_planning._goals.arguments import read_fraction
from gp_planning._goals.goal import read_emulation
from gp_planning._gp.latent import NORMAL_95
from gp_planning._gp.levels import all_runs, too_few_at_the_top, top_level_words
from gp_planning._gp.observations import count_unattached, per_run
from gp_planning._gp.predictor import Predictions
from gp_planning._gp.problem import Problem, plain_reference
from gp_planning._gp.replicates import DistinctPoints
from gp_planning._gp.responses import Response, responses_of, telling
from gp_planning._planning.diagnosis import PLACES, Diagnosis, Training, WorstRun
from gp_planning._planning.influence import influences
from gp_planning._space.failures import whole_region
from gp_planning._space.space import summarise
from gp_planning._theory.bootstrap import replicate_problems
from gp_planning._theory.rauv import design_rauv
from gp_planning._theory.spectrum import choose_solver, rauv_bound

# The ends of the central 90% of the bootstrap's replicates.
_INTERVAL = (0.05, 0.95)
# As many of the worst runs as a reader will look into.
_LISTED = 5
# A noise profile is averaged over this many points at each place.
_PROFILE_POINTS = 64


def _worst_runs(cv: Predictions, rows: Array) -> tuple[WorstRun, ...]:
    """List the largest errors first. `rows` number the runs that were cross-validated."""
    cv = cv.worst_values()
    values = np.column_stack([cv.observed, cv.predicted, cv.standardised])
    order = np.argsort(-np.abs(cv.errors), kind="stable")[:_LISTED]
    return tuple(WorstRun(int(rows[i]), *values[i].tolist()) for i in order)


def _worst_share(cv: Predictions) -> float:
    """Return the share of the squared error that the worst run makes."""
    squares = (cv.errors.reshape(len(cv.errors), -1) ** 2).sum(axis=1)
    return float(squares.max() / (squares.sum() + TINY))


def _noise_profile(noise: Callable[[Array], Array], Q: Array, axis: int) -> Array:
    """Return the RMS noise sd at each of `PLACES` along one input."""
    X = np.tile(Q[:_PROFILE_POINTS], (len(PLACES), 1))
    X[:, axis] = np.repeat(np.quantile(Q[:, axis], PLACES, method="nearest"), len(X) // len(PLACES))
    return np.sqrt(np.mean(noise(X).reshape(len(PLACES), -1) ** 2, axis=1))


def _noise_facts(assessment: Assessment) -> dict[str, Any]:
    """Return the diagnosis's fields for the noise: its size, and where it is if it varies."""
    noise, Q = assessment.noise_sd, assessment.region_check.error_points
    sds = np.sort(noise(Q).reshape(len(Q), -1), axis=0)
    facts: dict[str, Any] = {"noise_sd": rms(sds), "noise_range": None, "noise_profiles": None}
    if isinstance(assessment, MeanAssessment) and np.ptp(sds):
        fifth = len(Q) // 5
        facts["noise_range"] = rms(sds[:fifth]), rms(sds[-fifth:])
        facts["noise_profiles"] = np.array([_noise_profile(noise, Q, j) for j in range(Q.shape[1])])
    return facts


def _rauv_and_bound(n_runs: int, problem: Problem) -> tuple[float, float]:
    """Return the RAUV of the runs and its lower bound, which errs low if it cannot be resolved.

    A model with a kernel for each level of fidelity has no one spectrum, and so no bound but zero.
    """
    problem = problem.whole or problem
    if (emulator := problem.emulator).lower is not None:
        return design_rauv(problem, emulator), 0.0
    if problem.predictor().is_stochastic:
        # The bound is for exact runs, which replicates could not better.
        n_runs = len(DistinctPoints.of(emulator.X).X)
    value = design_rauv(problem, emulator)
    count = count_unattached(emulator) + per_run(emulator) * n_runs
    return value, float(rauv_bound(choose_solver(problem, quick=True)[1], np.array([count]))[0][0])


def _rauv_intervals(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> tuple[list[Any], list[Finding]]:
    """Bootstrap the intervals of the RAUV and of its bound, if that is asked for and applies."""
    if not options.bootstrap:
        return [None, None], []
    problem = assessment.seen.single_problem
    if problem is None or (problem := problem.whole or problem).emulator.lower is not None:
        return [None, None], [kinds.BOOTSTRAP_SKIPPED()]
    replicates, findings = replicate_problems(problem, options.bootstrap, rng, **options.parallel)
    n_runs = len(all_runs(assessment.response.parts[0].emulator)[1])
    pairs = run_tasks(_rauv_and_bound, n_runs, replicates, label="RAUV", **options.parallel)
    ends = np.quantile(pairs, _INTERVAL, axis=0)
    return [tuple(column) for column in ends.T.tolist()], findings


@dataclass(frozen=True, eq=False)
class _PartDiagnosis:
    """What is found of one of a response's Gaussian processes."""

    name: str
    error: float
    influence: Array
    findings: list[Finding]


def _diagnose_part(part: Assessment) -> _PartDiagnosis:
    (problem,), check = part.response.parts, part.region_check
    findings = [suspect_runs(problem), collapse(problem), *fit_findings(problem, check)]
    findings += part.extrapolation
    findings += [*part.subsampled, *part.grouping, part.skill(part.measured.rmse, part.holdout)]
    influence = influences(part.predictor, check.intended.region)
    return _PartDiagnosis(problem.name, part.estimate, influence, list(filter(None, findings)))


def _kernel_facts(response: Response, lead: Problem) -> dict[str, Any]:
    """Return the family of the part with most error, and the length scales of a sole part."""
    plain = plain_reference(lead)
    form = (plain or lead).emulator.form
    sole = None if response.single_problem is None else form
    return {
        "family": None if form is None else form.family,
        "theta": None if sole is None else sole.theta(sole.spans(response.region.box.T)),
        "lengthscales": None if sole is None else sole.lengthscales,
        "_has_plain_lengths": plain is not None,
    }


def _finished_rmse(response: Response, options: Options, rng: Seed) -> float:
    """Return the present error that `_diagnose` would give."""
    assessment = assess(response, read_holdout(response, options.holdout), rng=as_rng(rng))
    if options.of == "mean":
        assessment = of_the_mean(assessment, options.reference_model)
    return present_error(assessment, options, copy.deepcopy(as_rng(rng))).value


def _diagnose(response: Response, options: Options, fraction: float, rng: Seed) -> Diagnosis:
    of, region, generator, first = options.of, response.region, as_rng(rng), response.parts[0]
    if not (n_runs := len(all_runs(first.emulator)[1])):
        raise PlanningError("A bare kernel has no fit to judge. Use spectrum, or fit a model.")
    held = read_holdout(response, options.holdout)
    assessment = assess(response, held, rng=generator)
    emulator, predictor, lower = first.emulator, first.predictor(), first.emulator.lower
    if len(emulator.y) == 1 and (too_few := too_few_at_the_top(first)):
        raise PlanningError(str(too_few.as_warning()))
    rows = assessment.rows if lower is None else lower.rows[assessment.rows]
    shows_noise = DistinctPoints.of(emulator.X).show_noise(emulator.y)
    is_stochastic = predictor.is_stochastic or shows_noise or of == "mean"
    of_mean = of_the_mean(assessment, options.reference_model) if is_stochastic else assessment
    assessment = of_mean if of == "mean" else assessment
    # These come first, or the assessment's matrices would double the memory that they take.
    by_part = [_rauv_and_bound(n_runs, part) for part in assessment.model.parts]
    intervals, resampling = _rauv_intervals(assessment, options, generator)

    absolute, relative = (ErrorQuantile(fraction, is_relative) for is_relative in (False, True))
    measures = [RMSE, absolute, *([relative] if relative.is_defined(response.Y) else [])]
    errors = present_errors(assessment, options, copy.deepcopy(as_rng(rng)), measures)
    present = errors[RMSE]
    parts = list(map(_diagnose_part, assessment.parts()))
    by_error = response.shares([part.error for part in parts])
    by_signal = response.shares([np.sqrt(part.prior_variance) for part in response.parts])
    by_sd = response.shares([part.emulator.y.std() for part in response.parts])
    rauv, bound = np.sqrt(by_signal @ np.square(by_part)).tolist()
    noise = [np.delete(p.emulator.noise, p.emulator.outliers).mean() for p in response.parts]
    findings = about(response.name, parts[0].findings)
    if len(parts) > 1:
        findings = joined([(parts[j].name, parts[j].findings) for j in telling(by_error)])
    overlap = () if held is None else held.findings
    findings += about(
        response.name, [*present.findings, *overlap, *assessment.error_bars, *resampling]
    )
    if isinstance(assessment, MeanAssessment):
        findings += about(response.name, assessment.follows_noise)
    measured = assessment.measured
    stored = measured.some_values(MAX_STORED_PREDICTIONS)
    erauv = None
    if held is not None:
        erauv = assessment.model.empirical_rauv(assessment.model_predictor, held.X, held.y)
    return Diagnosis(
        rauv=rauv,
        rauv_bound=bound,
        explained=1 - rauv**2,
        rauv_interval=intervals[0],
        rauv_bound_interval=intervals[1],
        signal_variance=response.signal_sd**2,
        noise_variance=float(response.weights**2 @ noise),
        cv_rmse=assessment.cross_validation.rmse,
        present_rmse=present.value,
        present_interval=present.interval,
        fraction=fraction,
        present_tolerance=errors[absolute].value,
        tolerance_interval=errors[absolute].interval,
        relative_tolerance=errors[relative].value if relative in errors else None,
        proven_tolerance=proven_tolerance(assessment, absolute, options.confidence),
        _bars_are_checked=held is not None or not predictor.is_ensemble,
        _is_functional=response.single_problem is None,
        _worst_share=_worst_share(assessment.cross_validation),
        holdout_rmse=assessment.holdout_rmse,
        erauv=erauv,
        error_ratio=rms(measured.scores),
        coverage=float(np.mean(np.abs(measured.scores) < NORMAL_95)),
        observed=stored.observed,
        predicted=stored.predicted,
        predicted_low=stored.low,
        predicted_high=stored.high,
        standardised=stored.standardised,
        n_runs=n_runs,
        n_distinct=len(np.unique(response.X, axis=0)),
        n_groups=assessment.n_groups,
        output=response.name,
        output_sd=assessment.sd if of == "mean" else response.sd,
        transform=response.transform,
        input_names=region.labels,
        region=region.source,
        inputs=summarise(region),
        influence=by_sd @ [part.influence for part in parts],
        worst_runs=_worst_runs(assessment.cross_validation, rows),
        _top_level=None if lower is None else top_level_words(first),
        warnings=(),
        model_choices=response.describe(),
        _findings=findings,
        _has_constraint=whole_region(region).constraint is not None,
        of=of,
        _plotted_rmse=measured.rmse,
        **_noise_facts(of_mean),
        **_kernel_facts(response, response.parts[int(by_error.argmax())]),
    )


def _least_accurate(responses: list[Response]) -> list[Response]:
    """Pick the outputs that are worth a committee."""
    if len(responses) <= MOST_CONSULTED:
        return responses
    return sorted(
        responses, key=lambda response: -assess(response).cross_validation.rmse / response.sd
    )[:MOST_CONSULTED]


def diagnose(
    model: Any,
    *,
    fraction: float | str = USUAL_FRACTION,
    of: str = "run",
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    holdout: tuple[Any, Any] | None = None,
    output: int | str | None = None,
    bootstrap: bool | int = False,
    quick: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Diagnosis:
    """Judge a fitted model: its errors, its error bars, its runs and the health of its fit.

    Parameters
    ----------
    model
        A fitted model. It is not changed.
    fraction
        The share of predictions for which the tolerance that holds now is stated.
    holdout
        (X, y) of runs that the model has not seen. They measure the error directly.
    bootstrap
        True, or a number of replicates, gives the RAUV an interval for uncertain length scales. A
        whole curve or field has no one set of them, and gets a warning instead.
    of, bounds, inputs, X, y, likelihood, output, quick, n_jobs, progress, rng
        As in `recommend_n`.

    Returns
    -------
    Diagnosis
        The findings. Print it for the report, or call its `plot()`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> check = gpp.diagnose(model)
    >>> check.cv_rmse < 0.01 * check.output_sd
    True
    """
    as_choice(of, "of", SUBJECTS)
    share = read_fraction(fraction)
    emulation = read_emulation(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    parallel, search = {"n_jobs": n_jobs, "progress": progress}, searching_once(progress)
    options = Options(of=of, holdout=holdout, bootstrap=bootstrap, parallel=parallel, search=search)
    responses = responses_of(emulation.problems)
    consulted = [] if quick else _least_accurate(responses)
    settings = [replace(options, consults=response in consulted) for response in responses]
    diagnoses = [
        _diagnose(response, setting, share, rng)
        for response, setting in zip(responses, settings, strict=True)
    ]
    if (finished := emulation.finished) is not None:
        responses = responses_of(finished.problems)
        diagnoses = [
            replace(
                diagnosis,
                training=Training(finished.code, _finished_rmse(response, setting, rng)),
                _findings=about(diagnosis.output, [finished.finding, *diagnosis._findings]),
            )
            for diagnosis, response, setting in zip(diagnoses, responses, settings, strict=True)
        ]
    result = max(diagnoses, key=lambda diagnosis: diagnosis.present_rmse / diagnosis.output_sd)
    if of == "run" and not quick:
        worst, was_finished = responses[diagnoses.index(result)], finished is not None
        result = replace(result, _suggestion=suggestion(worst, holdout, search, was_finished))
    if len(diagnoses) > 1:
        findings = joined([(diagnosis.output, diagnosis._findings) for diagnosis in diagnoses])
        result = replace(result, _findings=findings, _outputs=tuple(diagnoses))
    result = result._worded()
    emit(result.warnings)
    return result
