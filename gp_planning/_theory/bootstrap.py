"""The bootstrap of a kernel's length scales: refits to BLHS subsamples, or to simulated outputs.

`blhs` chooses the rows. The options, and the model for data that come without one, are laGP's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_count, as_floats, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, emit
from gp_planning._base.limits import (
    LEAST_DISTINCT_RUNS,
    MAX_BLOCKS,
    MAX_COMMITTEE_RUNS,
    MAX_REPLICATES,
)
from gp_planning._base.parallel import run_tasks
from gp_planning._base.result import Result
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array, Seed
from gp_planning._gp.fitting import Fit, fit_recipe
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import average_prior_mean, with_rows, with_runs
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem, make_problem, plain_reference, thinned
from gp_planning._gp.reading import read_problem
from gp_planning._space.bounds import table_and_region
from gp_planning._theory.blhs import AROUND_THE_DATA, RESAMPLING_METHODS, Resampling, resample
from gp_planning.adapter._runs import read_runs
from gp_planning.emulator import Emulator, Form, Hyper, Recipe, Search

# Bounds for a model that has none. Length scales are relative to the region's widths, and run from
# unresolvable to inert. Variances are relative to the output's, and seldom bind.
_LENGTH_BOUNDS = (2e-3, 1e3)
_SIGNAL_BOUNDS = (1e-4, 1e4)
_LEAST_NUGGET = 1e-7
# laGP's prior on theta is a Gamma, with `_LAGP_SHARE` of it below the largest squared distance.
_LAGP_SHAPE = 1.5
_LAGP_SHARE = 0.95
_LAGP_NUGGET = 1e-3
# The first fit only gives the replicates a start, so it takes few rows and stops early.
_SCOUT_ROWS, _SCOUT_TOLERANCE = 300, 1e-2
# It is tried from a smooth and a rough start, as shares of the unit cube's diagonal.
_START_LENGTHS = (0.4, 0.08)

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
        as_choice(method, "method", RESAMPLING_METHODS),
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
    result, findings = _run_bootstrap(problem, options, generator, n_jobs=n_jobs, progress=progress)
    result = replace(result, warnings=as_warnings(findings))
    emit(result.warnings)
    return result


@dataclass(frozen=True)
class BootstrapOptions:
    """The bootstrap's options, unchecked until they meet the data."""

    method: str = "auto"
    m: int | None = None
    n_replicates: int = 31
    nugget: float | None = None
    theta_bounds: Any = None
    prior: Any = None
    max_iter: int = 100
    confidence: float = 0.9


def replicate_problems(
    problem: Problem, bootstrap: bool | int, rng: np.random.Generator, **parallel: Any
) -> tuple[list[Problem], list[Finding]]:
    """Copy the problem with each replicate's kernel, for the `bootstrap=` option."""
    options = BootstrapOptions()
    if bootstrap is not True:
        count = as_count(bootstrap, "bootstrap", least=2, most=MAX_REPLICATES)
        options = BootstrapOptions(n_replicates=count)
    if problem.emulator.form is None and problem.predictor().is_selected:
        finding = kinds.PARAMETRIC_BOOTSTRAP(obstacle="The kernel was selected by a search")
        return _refit_selected_kernel(problem, options.n_replicates, rng, **parallel), [finding]
    result, findings = _run_bootstrap(problem, options, rng, **parallel)
    emulator, widths = problem.emulator, problem.spans
    assert emulator.form is not None
    forms = [emulator.form.with_theta(theta, widths) for theta in result.replicates]
    plain = with_rows(emulator, np.arange(len(emulator.y)))
    plain = replace(plain, transform=None, mean=0.0, recipe=None, companions=None)
    plain = replace(plain, new_noise=float(emulator.noise.mean()))
    emulators = [replace(plain, covariance=form, form=form) for form in forms]
    return [replace(problem, emulator=refitted) for refitted in emulators], findings


@dataclass(frozen=True, eq=False)
class _GammaPrior:
    """A Gamma prior on each theta, which is a power of its length scale."""

    shape: float
    rate: float
    form: Form
    widths: Array

    def __call__(self, lengths: Array) -> tuple[float, Array]:
        """Compute Σ (shape - 1) log θ - rate · θ, and its gradient in the log length scales."""
        theta, doubled = (
            replace(self.form, lengthscales=c * lengths).theta(self.widths) for c in (1, 2)
        )
        used = np.isfinite(theta)
        theta, doubled = np.where(used, theta, 1.0), np.where(used, doubled, 1.0)
        density = (self.shape - 1) * np.log(theta) - self.rate * theta
        power = np.log2(doubled / theta)
        return float(density[used].sum()), (self.shape - 1 - self.rate * theta) * power


def _positive_pair(value: Any, name: str, meaning: str) -> Array:
    pair = as_floats(value, name)
    if pair.shape != (2,) or (pair <= 0).any():
        raise PlanningError(f"{name}={value!r} will not do. Pass two positive numbers: {meaning}.")
    return pair


def _with_recipe(problem: Problem, options: BootstrapOptions) -> Emulator:
    """Give the emulator the recipe for every replicate's fit: its own, with the options on top."""
    emulator, widths = problem.emulator, problem.spans
    if emulator.form is None:
        raise PlanningError(
            "This kernel has no single set of length scales in the user's units. Call "
            "blhs_bootstrap(X=, y=) without the model, or leave bootstrap= out."
        )
    variance = LatentScale(emulator).outputs.var()
    recipe = emulator.recipe
    if recipe is None or recipe.lengthscales is None:
        fitted = (emulator.noise > emulator.given_noise).any()
        nugget = Hyper(_LEAST_NUGGET * variance, variance) if fitted else None
        lengths = Hyper(*np.outer(_LENGTH_BOUNDS, np.where(widths, widths, 1.0)))
        signal = Hyper(_SIGNAL_BOUNDS[0] * variance, _SIGNAL_BOUNDS[1] * variance)
        recipe = Recipe(lengths, signal, nugget, mean="sample")
    assert recipe.lengthscales is not None
    lengths = recipe.lengthscales
    if options.theta_bounds is not None:
        ends = np.sort(_positive_pair(options.theta_bounds, "theta_bounds", "(low, high)"))
        low, high = (emulator.form.with_theta(end, widths).lengthscales for end in ends)
        lengths = replace(lengths, low=low, high=high)
    if options.prior is not None:
        if isinstance(options.prior, str):
            as_choice(options.prior, "prior", ["lagp"])
            shape = _LAGP_SHAPE
            rate = stats.gamma.ppf(_LAGP_SHARE, shape) / np.count_nonzero(widths)
        else:
            shape, rate = _positive_pair(options.prior, "prior", "a Gamma's (shape, rate)")
        lengths = replace(lengths, log_prior=_GammaPrior(shape, rate, emulator.form, widths))
    recipe = replace(recipe, lengthscales=lengths)
    if options.nugget is None:
        return replace(emulator, recipe=recipe)
    noise = as_number(options.nugget, "nugget") * emulator.form.variance
    zeros = np.zeros(len(emulator.y))
    recipe = replace(recipe, nugget=None, relative_nugget=True)
    return replace(emulator, recipe=recipe, noise=zeros + noise, given_noise=zeros, new_noise=noise)


def problem_from_data(X: Any, y: Any, bounds: Any, options: BootstrapOptions) -> Problem:
    """Fit laGP's squared exponential to a few random rows, as a start for the replicates."""
    points, region = table_and_region(X, bounds, AROUND_THE_DATA)
    runs = read_runs(points, y)
    if runs.Y.shape[1] > 1 or len(np.unique(points, axis=0)) < LEAST_DISTINCT_RUNS:
        raise PlanningError("The bootstrap needs five distinct runs or more, and one column of y.")
    z, varied = runs.Y[:, 0], (np.ptp(points, axis=0) > 0) & region.varies
    variance = z.var() or 1.0
    family = Form("squared_exponential", varied, variance, 0.0, region.is_log, region.is_nominal)
    rows = np.sort(as_rng(None).permutation(len(z))[:_SCOUT_ROWS])
    spans, zeros, fits = family.spans(region.box.T), np.zeros(len(z)), []
    for length in _START_LENGTHS:
        lengths = np.where(varied, length * np.sqrt(varied.sum()) * spans, np.inf)
        form = replace(family, lengthscales=lengths)
        start = Emulator(form, runs.X, z, zeros + _LAGP_NUGGET * form.variance, zeros, form=form)
        problem = make_problem(start, region)
        with one_thread():
            scout = with_rows(_with_recipe(problem, options), rows)
            fits.append(fit_recipe(scout, tolerance=_SCOUT_TOLERANCE))
    best = max(fits, key=lambda fit: fit.log_likelihood).emulator
    whole = replace(best, X=runs.X, y=z, noise=zeros + best.noise[0], given_noise=zeros)
    return make_problem(whole, region)


def _replicate(max_iter: int, emulator: Emulator) -> Fit | None:
    """Refit one replicate, or give None if its outputs are constant or its fit fails."""
    if not np.ptp(emulator.y):
        return None
    try:
        fit = fit_recipe(emulator, max_iter=max_iter, tolerance=_FIT_TOLERANCE)
    except PlanningError:
        return None
    # Only the parameters need to travel back.
    light = with_rows(fit.emulator, np.arange(1))
    return replace(fit, emulator=light) if np.isfinite(fit.log_likelihood) else None


def _prior_draws(emulator: Emulator, count: int, rng: np.random.Generator) -> Array:
    """Draw (count, n) noisy outputs at the emulator's runs from its prior, less the mean."""
    return (Posterior(emulator).factor @ rng.standard_normal((len(emulator.y), count))).T


def _refit(
    emulator: Emulator,
    resampling: Resampling,
    max_iter: int,
    rng: np.random.Generator,
    **parallel: Any,
) -> list[Fit | None]:
    """Fit the emulator's recipe to each replicate's data, with None for a fit that fails."""
    # The transform may hold a model's objects, so the replicates get latent outputs.
    emulator = replace(emulator, y=LatentScale(emulator).outputs, transform=None, companions=None)
    mean = average_prior_mean(emulator)
    emulator = replace(emulator, mean=mean, new_noise=float(emulator.noise.mean()))
    datasets = [with_rows(emulator, rows) for rows in resampling.subsamples]
    if is_parametric := resampling.method == "parametric":
        draws = mean + _prior_draws(emulator, len(datasets), rng)
        datasets = [replace(data, y=draw) for data, draw in zip(datasets, draws, strict=True)]
    (first,) = run_tasks(_replicate, max_iter, datasets[:1], progress=False)
    rest = datasets[1:]
    if first is not None and not is_parametric:
        # Subsamples are more like one another than like the whole, so the first is a better start.
        rest = [with_runs(first.emulator, data.X, data.y, data.given_noise) for data in rest]
    return [first, *run_tasks(_replicate, max_iter, rest, label="Bootstrap", **parallel)]


def _run_bootstrap(
    problem: Problem, options: BootstrapOptions, rng: np.random.Generator, **parallel: Any
) -> tuple[Bootstrap, list[Finding]]:
    """Resample, refit, and summarise the thetas. The findings are not yet made warnings."""
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel has no data to resample. Use robust_n for a prior.")
    reference = plain_reference(problem)
    emulator, region = _with_recipe(reference or problem, options), problem.region
    resampling = resample(emulator.X, region, options.method, options.m, options.n_replicates, rng)
    attempts = _refit(emulator, resampling, options.max_iter, rng, **parallel)
    fits = [fit for fit in attempts if fit]
    if not fits:
        raise PlanningError("Every fit failed. Check that y varies, or use a smaller m.")
    subsamples = [rows for fit, rows in zip(attempts, resampling.subsamples, strict=True) if fit]

    forms = [fit.emulator.form for fit in fits if fit.emulator.form is not None]
    replicates = np.array([form.theta(form.spans(region.box.T)) for form in forms])
    used = np.isfinite(replicates).all(axis=0)
    theta, interval = np.median(replicates, axis=0), np.full((2, len(used)), np.inf)
    tails = (1 + np.array([-1, 1]) * options.confidence) / 2
    interval[:, used] = np.quantile(replicates[:, used], tails, axis=0)
    nearest = np.abs(np.log(replicates[:, used] / theta[used])).sum(axis=1).argmin()
    at_bound = np.array([fit.at_bound for fit in fits])
    result = Bootstrap(
        theta=theta,
        lengthscales=np.median([form.lengthscales for form in forms], axis=0),
        replicates=replicates,
        sizes=np.array([len(rows) for rows in subsamples]),
        interval=interval,
        confidence=options.confidence,
        subsample=subsamples[nearest],
        log_likelihoods=np.array([fit.log_likelihood for fit in fits]),
        method=resampling.method,
        m=resampling.m,
        blocked=tuple(region.labels[axis] for axis in sorted(resampling.axes)),
        family=forms[0].family,
        input_names=region.labels,
        n_failed=len(attempts) - len(fits),
        n_unconverged=sum(not fit.converged for fit in fits),
        n_at_bound=int(at_bound.any(axis=1).sum()),
        warnings=(),
    )

    n_fits, bounded = len(attempts), region.labels_where(np.asarray(at_bound.any(axis=0)))
    counts = [
        kinds.FAILED_FITS(result.n_failed, n_fits=n_fits),
        kinds.UNCONVERGED_FITS(result.n_unconverged, n_fits=n_fits),
        kinds.FITS_AT_BOUND(result.n_at_bound, inputs=bounded, n_fits=n_fits),
    ]
    findings = [] if reference is None else [kinds.PLAIN_LENGTH_SCALES()]
    return result, [*findings, *resampling.findings, *(count for count in counts if count.value)]


def _fit_selected_kernel(shared: tuple[Search, Array], latent: Array) -> Emulator:
    search, X = shared
    return search.fit_kernel(X, latent)


def _refit_selected_kernel(
    problem: Problem, count: int, rng: np.random.Generator, **parallel: Any
) -> list[Problem]:
    """Run a parametric bootstrap of a selected kernel, which has no one set of length scales.

    Each of `count` problems has that kernel refitted to outputs drawn from its own prior.
    """
    emulator, part = problem.emulator, thinned(problem, MAX_COMMITTEE_RUNS, rng)[0].emulator
    draws = list(average_prior_mean(emulator) + _prior_draws(part, count, rng))
    shared, latent = (emulator.search, part.X), LatentScale(emulator).outputs
    problems = []
    for fit in run_tasks(_fit_selected_kernel, shared, draws, label="Bootstrap", **parallel):
        noise = np.full(len(latent), fit.noise.mean())
        whole = replace(fit, X=emulator.X, y=latent, noise=noise, given_noise=0 * noise)
        problems.append(make_problem(whole, problem.region))
    return problems
