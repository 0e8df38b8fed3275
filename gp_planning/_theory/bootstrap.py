"""The spread of a kernel's length scales over refits to resampled data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, emit
from gp_planning._base.limits import MAX_BLOCKS, MAX_REPLICATES
from gp_planning._base.parallel import run_tasks
from gp_planning._base.result import Result
from gp_planning._base.types import Array, Seed
from gp_planning._gp.conditioning import average_prior_mean, with_rows, with_runs
from gp_planning._gp.fitting import Fit, fit_recipe
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem, plain_stand_in
from gp_planning._gp.reading import read_problem
from gp_planning._theory.bootstrap_options import BootstrapOptions, configured, problem_from_data
from gp_planning._theory.own_kernel import redrawn_problems
from gp_planning._theory.resampling import METHODS, resample
from gp_planning.emulator import Emulator

# A replicate's fit stops at this gain in log likelihood, far less than replicates differ by.
_FIT_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """The answer of `blhs_bootstrap`: length scales refitted to resampled data.

    Attributes
    ----------
    theta, lengthscales
        The medians of the replicates: the kernel's parameter on the unit cube, in the form of
        Harari et al. (2018), and the length scales in your units.
    replicates, sizes
        One row of theta for each fit that succeeded, and the number of rows that it used.
    log_likelihoods
        The log likelihood of each of those fits.
    interval, confidence
        (low, high) of theta, shape (2, d): the central `confidence` share of the replicates. For
        subsamples this is their spread, and not the uncertainty of a fit to all of the data.
    subsample
        The row numbers of the replicate that is nearest to the medians.
    method, m, blocked
        What was done: "blhs", "random" or "parametric", the blocks per input, and on which inputs.
    n_failed, n_unconverged, n_at_bound
        Fits that were dropped, that did not converge, and with a length scale on a bound.
    family, input_names
        The kernel's family, and the names of the inputs.
    warnings
        Every doubt about the answer, each a `PlanningWarning`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> import numpy as np
    >>> X = np.random.default_rng(0).random((400, 2))
    >>> y = np.sin(9 * X[:, 0]) + np.sin(3 * X[:, 1])
    >>> boot = gpp.blhs_bootstrap(X=X, y=y, m=6, n_replicates=5)
    >>> boot.method, boot.replicates.shape, boot.interval.shape
    ('blhs', (5, 2), (2, 2))
    """

    theta: Array
    lengthscales: Array
    replicates: Array
    sizes: Array
    interval: Array
    confidence: float
    subsample: Array
    log_likelihoods: Array
    method: str
    m: int | None
    blocked: tuple[str, ...]
    family: str
    input_names: tuple[str, ...]
    n_failed: int
    n_unconverged: int
    n_at_bound: int
    warnings: tuple[PlanningWarning, ...]
    _findings: tuple[Finding, ...] = ()


def _replicate(max_iter: int, emulator: Emulator) -> Fit | None:
    if not np.ptp(emulator.y):
        return None
    try:
        fit = fit_recipe(emulator, max_iter=max_iter, tolerance=_FIT_TOLERANCE)
    except PlanningError:
        return None
    # Only the parameters need to travel back.
    light = with_rows(fit.emulator, np.arange(1))
    return replace(fit, emulator=light) if np.isfinite(fit.log_likelihood) else None


def _datasets(e: Emulator, subsamples: list[Array], parametric: bool, rng: Any) -> list[Emulator]:
    # The transform may hold a model's objects, so the replicates get latent outputs.
    e = replace(e, y=LatentScale(e).outputs, transform=None, companions=None)
    e = replace(e, mean=average_prior_mean(e), new_noise=float(e.noise.mean()))
    sets = [with_rows(e, rows) for rows in subsamples]
    if not parametric:
        return sets
    draws = Posterior(e).factor @ rng.standard_normal((len(e.y), len(sets)))
    return [replace(one, y=e.mean + draw) for one, draw in zip(sets, draws.T, strict=True)]


def run_bootstrap(
    problem: Problem, options: BootstrapOptions, rng: np.random.Generator, **parallel: Any
) -> Bootstrap:
    """Resample, refit and summarise."""
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel has no data to resample. Use robust_n for a prior.")
    stand_in = plain_stand_in(problem)
    notes = [] if stand_in is None else [kinds.PLAIN_LENGTH_SCALES()]
    e, region = configured(stand_in or problem, options), problem.region
    resampling = resample(e.X, region, options.method, options.m, options.n_replicates, rng)
    sets = _datasets(e, resampling.subsamples, resampling.method == "parametric", rng)
    found = run_tasks(_replicate, options.max_iter, sets[:1], progress=False)
    if found[0] is not None and resampling.method != "parametric":
        # Subsamples are more like one another than like the whole, so the first is a better start.
        first = found[0].emulator
        sets = [with_runs(first, one.X, one.y, one.given_noise) for one in sets]
    found += run_tasks(_replicate, options.max_iter, sets[1:], label="Bootstrap", **parallel)
    fits = [(fit, rows) for fit, rows in zip(found, resampling.subsamples, strict=True) if fit]
    if not fits:
        raise PlanningError("Every fit failed. Check that y varies, or use a smaller m.")
    forms = [fit.emulator.form for fit, _ in fits if fit.emulator.form is not None]
    replicates = np.array([form.theta(form.spans(region.box.T)) for form in forms])
    used = np.isfinite(replicates).all(axis=0)
    theta, interval = np.median(replicates, axis=0), np.full((2, len(used)), np.inf)
    tails = (1 + np.array([-1, 1]) * options.confidence) / 2
    interval[:, used] = np.quantile(replicates[:, used], tails, axis=0)
    nearest = np.abs(np.log(replicates[:, used] / theta[used])).sum(axis=1).argmin()
    hits = np.array([fit.at_bound for fit, _ in fits])
    failed, bounded = len(found) - len(fits), int(hits.any(axis=1).sum())
    unconverged = sum(not fit.converged for fit, _ in fits)
    n_fits, names = len(found), region.labels_where(np.asarray(hits.any(axis=0)))
    findings = [
        kinds.FAILED_FITS(failed, n_fits=n_fits),
        kinds.UNCONVERGED_FITS(unconverged, n_fits=n_fits),
        kinds.FITS_AT_BOUND(bounded, inputs=names, n_fits=n_fits),
    ]
    return Bootstrap(
        theta=theta,
        lengthscales=np.median([form.lengthscales for form in forms], axis=0),
        replicates=replicates,
        sizes=np.array([len(rows) for _, rows in fits]),
        interval=interval,
        confidence=options.confidence,
        subsample=fits[nearest][1],
        log_likelihoods=np.array([fit.log_likelihood for fit, _ in fits]),
        method=resampling.method,
        m=resampling.m,
        blocked=tuple(region.labels[axis] for axis in sorted(resampling.axes)),
        family=forms[0].family,
        input_names=region.labels,
        n_failed=failed,
        n_unconverged=unconverged,
        n_at_bound=bounded,
        warnings=(),
        _findings=(*notes, *resampling.findings, *(one for one in findings if one.value)),
    )


def replicate_problems(
    problem: Problem, bootstrap: bool | int, rng: np.random.Generator, **parallel: Any
) -> tuple[list[Problem], list[Finding]]:
    """The problem with each replicate's length scales, for the `bootstrap=` option."""
    options = BootstrapOptions()
    if bootstrap is not True:
        count = as_count(bootstrap, "bootstrap", least=2, most=MAX_REPLICATES)
        options = BootstrapOptions(n_replicates=count)
    if problem.emulator.form is None and problem.emulator.search is not None:
        finding = kinds.PARAMETRIC_BOOTSTRAP(obstacle="The kernel was selected by a search")
        return redrawn_problems(problem, options.n_replicates, rng, **parallel), [finding]
    result = run_bootstrap(problem, options, rng, **parallel)
    e, widths = problem.emulator, problem.spans
    assert e.form is not None
    forms = [e.form.with_theta(theta, widths) for theta in result.replicates]
    plain = replace(with_rows(e, np.arange(len(e.y))), transform=None, mean=0.0, recipe=None)
    plain = replace(plain, new_noise=float(e.noise.mean()), companions=None)
    problems = [replace(problem, emulator=replace(plain, covariance=f, form=f)) for f in forms]
    return problems, list(result._findings)


def blhs_bootstrap(
    model: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    m: int | None = None,
    n_replicates: int = 31,
    bounds: Any = None,
    method: str = "auto",
    nugget: float | None = None,
    theta_bounds: tuple[float, float] | None = None,
    prior: str | tuple[float, float] | None = None,
    max_iter: int = 100,
    confidence: float = 0.9,
    likelihood: Any = None,
    output: int | str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Bootstrap:
    """Find how uncertain the length scales are, by refitting them to resampled data.

    With many runs the data are block Latin hypercube subsamples (BLHS), as in the R package laGP.
    With a usual pilot they are draws from the fitted model.

    A model brings its data, kernel family, bounds and priors. X and y alone get a squared
    exponential with a fitted nugget.

    Parameters
    ----------
    model
        A fitted model, which is not changed. Leave it out to resample X and y alone.
    X, y
        The runs: those of a model that does not keep them, or any if there is no model.
    n_replicates
        How many subsamples are refitted.
    confidence
        The share of the replicates that the result's `interval` holds.
    m
        Blocks per input. By default it is chosen; if none can work, the result says what was done.
    method
        "auto", "blhs", "random" (subsamples of the same size) or "parametric".
    nugget
        Hold the noise at this share of the signal variance. laGP uses 0.001.
    theta_bounds
        (low, high) for every theta.
    prior
        A Gamma prior on every theta, as (shape, rate), or "lagp" for that package's default.
    max_iter
        The limit on each fit's iterations.
    bounds, likelihood, output, n_jobs, progress, rng
        As in `recommend_n`.

    Returns
    -------
    Bootstrap
        The refitted length scales, their medians and their spread.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> import numpy as np
    >>> X = np.random.default_rng(0).random((400, 2))
    >>> y = np.sin(9 * X[:, 0]) + np.sin(3 * X[:, 1])
    >>> boot = gpp.blhs_bootstrap(X=X, y=y, m=6, n_replicates=5)
    >>> bool(boot.lengthscales[0] < boot.lengthscales[1])  # The output changes faster along x0.
    True
    """
    options = BootstrapOptions(
        as_choice(method, "method", METHODS),
        None if m is None else as_count(m, "m", most=MAX_BLOCKS),
        as_count(n_replicates, "n_replicates", most=MAX_REPLICATES),
        nugget,
        theta_bounds,
        prior,
        as_count(max_iter, "max_iter"),
        as_number(confidence, "confidence", below=1),
    )
    generator = as_rng(rng)
    if model is not None:
        problem = read_problem(model, bounds=bounds, X=X, y=y, likelihood=likelihood, output=output)
    elif X is None or y is None:
        raise PlanningError("There is nothing to resample. Pass a fitted model, or X= and y=.")
    else:
        problem = problem_from_data(X, y, bounds, options)
        emit(as_warnings(problem.region.findings))
    result = run_bootstrap(problem, options, generator, n_jobs=n_jobs, progress=progress)
    result = replace(result, warnings=as_warnings(result._findings))
    emit(result.warnings)
    return result
