"""How good a fitted model is."""

import copy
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
from gp_planning._base.linalg import rms
from gp_planning._base.names import SUBJECTS
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array, Seed
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import collapse, fit_findings
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._diagnostics.mean_error import MeanAssessment, of_the_mean
from gp_planning._forecast.making import present_error
from gp_planning._forecast.options import MOST_CONSULTED, Options, searching_once
from gp_planning._gp.observations import count_unattached, per_run
from gp_planning._gp.pooling import Sites
from gp_planning._gp.predictor import NORMAL_95
from gp_planning._gp.problem import Problem, plain_stand_in
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import Response, responses_of, telling
from gp_planning._gp.training import READING, read_finished
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.influence import influences
from gp_planning._planning.noise_map import noise_facts
from gp_planning._planning.training_result import Training
from gp_planning._planning.worst import worst_runs, worst_share
from gp_planning._space.failures import whole_region
from gp_planning._space.summary import summarise
from gp_planning._theory.bootstrap import replicate_problems
from gp_planning._theory.mercer import choose_solver, rauv_bound
from gp_planning._theory.rauv import rauv_of

# The ends of the central 90% of the bootstrap's replicates.
_INTERVAL = (0.05, 0.95)


def _rauv_and_bound(n_runs: int, problem: Problem) -> tuple[float, float]:
    """A bound that cannot be resolved errs low."""
    e = problem.emulator
    if e.noise_skew is not None:  # The bound is for exact runs, which repeats could not better.
        n_runs = len(Sites.of(e.X).X)
    value, count = rauv_of(problem, e), count_unattached(e) + per_run(e) * n_runs
    return value, float(rauv_bound(choose_solver(problem, quick=True)[1], np.array([count]))[0][0])


def _rauv_intervals(
    assessment: Assessment, bootstrap: bool | int, rng: np.random.Generator, **parallel: Any
) -> tuple[list[Any], list[Finding]]:
    """The intervals of the RAUV and of its bound, if the bootstrap is asked for and applies."""
    if not bootstrap:
        return [None, None], []
    if assessment.seen.sole is None:
        return [None, None], [kinds.BOOTSTRAP_SKIPPED()]
    replicates, findings = replicate_problems(assessment.seen.sole, bootstrap, rng, **parallel)
    n_runs = len(assessment.response.Y)
    pairs = run_tasks(_rauv_and_bound, n_runs, replicates, label="RAUV", **parallel)
    ends = np.quantile(pairs, _INTERVAL, axis=0)
    return [tuple(column) for column in ends.T.tolist()], findings


@dataclass(frozen=True, eq=False)
class _JudgedPart:
    """What is found of one of a response's Gaussian processes."""

    name: str
    error: float
    influence: Array
    findings: list[Finding]


def _judged(part: Assessment) -> _JudgedPart:
    (problem,) = part.response.parts
    findings = [suspect_runs(problem), collapse(problem), *fit_findings(problem), *part.reach]
    findings += [*part.subsampled, *part.grouping, part.skill(part.measured.rmse, part.holdout)]
    influence = influences(part.predictor, part.meant.region)
    return _JudgedPart(problem.name, part.estimate, influence, list(filter(None, findings)))


def _kernel_facts(response: Response, lead: Problem) -> dict[str, Any]:
    """The family of the part with most error, and its length scales if it is the only part."""
    stand_in = plain_stand_in(lead)
    form = (stand_in or lead).emulator.form
    own = None if response.sole is None else form
    return {
        "family": None if form is None else form.family,
        "theta": None if own is None else own.theta(own.spans(response.region.box.T)),
        "lengthscales": None if own is None else own.lengthscales,
        "_has_plain_lengths": stand_in is not None,
    }


def _finished_rmse(response: Response, holdout: Any, options: Options, rng: Seed) -> float:
    """The present error that `_diagnose` would give."""
    assessment = assess(response, read_holdout(response, holdout), rng=as_rng(rng))
    if options.of == "mean":
        assessment = of_the_mean(assessment, options.truth)
    return present_error(assessment, options, copy.deepcopy(as_rng(rng))).rmse


def _diagnose(response: Response, holdout: Any, options: Options, rng: Seed) -> Diagnosis:
    of, bootstrap, parallel = options.of, options.bootstrap, options.parallel
    n_runs, region, generator = len(response.Y), response.region, as_rng(rng)
    if not n_runs:
        raise PlanningError("A bare kernel has no fit to judge. Use spectrum, or fit a model.")
    held = read_holdout(response, holdout)
    assessment = assess(response, held, rng=generator)
    e = response.parts[0].emulator
    is_random = e.noise_skew is not None or Sites.of(e.X).show_noise(e.y) or of == "mean"
    of_mean = of_the_mean(assessment, options.truth) if is_random else assessment
    assessment = of_mean if of == "mean" else assessment
    # These come first, or the assessment's matrices would double the memory that they take.
    values, bounds = zip(
        *(_rauv_and_bound(n_runs, part) for part in assessment.model.parts), strict=True
    )
    intervals, resampling = _rauv_intervals(assessment, bootstrap, generator, **parallel)

    present = present_error(assessment, options, copy.deepcopy(as_rng(rng)))
    parts = list(map(_judged, assessment.parts()))
    by_error = response.shares([part.error for part in parts])
    by_signal = response.shares([np.sqrt(part.prior_variance) for part in response.parts])
    by_spread = response.shares([part.emulator.y.std() for part in response.parts])
    rauv, bound = np.sqrt(np.square([values, bounds]) @ by_signal).tolist()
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
        cv_rmse=assessment.left_out.rmse,
        present_rmse=present.rmse,
        present_interval=present.interval,
        _bars_are_checked=held is not None or not response.parts[0].emulator.blend,
        _worst_share=worst_share(assessment.left_out),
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
        influence=by_spread @ [part.influence for part in parts],
        worst_runs=worst_runs(assessment.left_out, assessment.rows),
        warnings=(),
        model_choices=response.describe(),
        _findings=findings,
        _has_constraint=whole_region(region).constraint is not None,
        of=of,
        _plotted_rmse=measured.rmse,
        **noise_facts(of_mean.noise, region, isinstance(of_mean, MeanAssessment)),
        **_kernel_facts(response, response.parts[int(by_error.argmax())]),
    )


def _least_accurate(responses: list[Response]) -> list[Response]:
    """Those that are worth a committee."""
    if len(responses) <= MOST_CONSULTED:
        return responses
    return sorted(responses, key=lambda one: -assess(one).left_out.rmse / one.sd)[:MOST_CONSULTED]


def diagnose(
    model: Any,
    *,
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
    given = dict(locals())
    as_choice(of, "of", SUBJECTS)
    problems = read_problems(model, **{name: given[name] for name in READING})
    parallel, search = {"n_jobs": n_jobs, "progress": progress}, searching_once(progress)
    options = Options(of=of, bootstrap=bootstrap, parallel=parallel, search=search)
    responses = responses_of(problems)
    consulted = [] if quick else _least_accurate(responses)
    own = [replace(options, consults=one in consulted) for one in responses]
    each = [_diagnose(one, holdout, its, rng) for one, its in zip(responses, own, strict=True)]
    if (finished := read_finished(problems, given)) is not None:
        responses = responses_of(finished.problems)
        each = [
            replace(
                one,
                training=Training(finished.code, _finished_rmse(after, holdout, its, rng)),
                _findings=about(one.output, [finished.finding, *one._findings]),
            )
            for one, after, its in zip(each, responses, own, strict=True)
        ]
    result = max(each, key=lambda one: one.present_rmse / one.output_sd)
    if of == "run" and not quick:
        better = suggestion(responses[each.index(result)], holdout, search, finished is not None)
        result = replace(result, _suggestion=better)
    if len(each) > 1:
        findings = joined([(one.output, one._findings) for one in each])
        result = replace(result, _findings=findings, _outputs=tuple(each))
    result = result._worded()
    emit(result.warnings)
    return result
