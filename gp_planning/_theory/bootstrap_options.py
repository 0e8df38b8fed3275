"""The model that each bootstrap replicate fits, under the options that laGP offers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.checks import as_choice, as_floats, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import with_rows
from gp_planning._gp.fitting import fit_recipe
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.problem import Problem, make_problem
from gp_planning._space.arguments import table_and_region
from gp_planning._theory.blhs import AROUND_THE_DATA
from gp_planning.adapter._runs import read_runs
from gp_planning.emulator import Emulator, Form, Hyper, Recipe

# For a model with no bounds of its own: length scales relative to the region's widths, from
# unresolvable to inert, and variances relative to the output's, wide enough seldom to bind.
_UNIT_LENGTHS, _UNIT_SIGNAL, _LEAST_NUGGET = (2e-3, 1e3), (1e-4, 1e4), 1e-7
# laGP's prior is a Gamma of this shape, with this share of it below the largest squared distance.
_LAGP_SHAPE, _LAGP_SHARE = 1.5, 0.95
# The first fit only gives the replicates a start, so it takes few rows and stops early.
_SCOUT_ROWS, _SCOUT_TOLERANCE = 300, 1e-2
# It is tried from a smooth and a rough start, as shares of the unit cube's diagonal, with laGP's
# nugget.
_START_LENGTHS, _START_NUGGET = (0.4, 0.08), 1e-3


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


@dataclass(frozen=True, eq=False)
class _GammaPrior:
    """On theta, which is a power of the length scale."""

    shape: float
    rate: float
    form: Form
    widths: Array

    def __call__(self, lengths: Array) -> tuple[float, Array]:
        theta, doubled = (
            replace(self.form, lengthscales=c * lengths).theta(self.widths) for c in (1, 2)
        )
        used = np.isfinite(theta)
        theta, doubled = np.where(used, theta, 1.0), np.where(used, doubled, 1.0)
        density = (self.shape - 1) * np.log(theta) - self.rate * theta
        return float(density[used].sum()), (self.shape - 1 - self.rate * theta) * np.log2(
            doubled / theta
        )


def _positive_pair(value: Any, name: str, meaning: str) -> Array:
    pair = as_floats(value, name)
    if pair.shape != (2,) or (pair <= 0).any():
        raise PlanningError(f"{name}={value!r} will not do. Pass two positive numbers: {meaning}.")
    return pair


def configured(problem: Problem, options: BootstrapOptions) -> Emulator:
    """The emulator with the recipe that every replicate follows."""
    e, widths = problem.emulator, problem.spans
    if e.form is None:
        raise PlanningError(
            "This kernel has no single set of length scales in the user's units. Call "
            "blhs_bootstrap(X=, y=) without the model, or leave bootstrap= out."
        )
    spread = LatentScale(e).outputs.var()
    recipe = e.recipe
    if recipe is None or recipe.lengthscales is None:
        fitted = (e.noise > e.given_noise).any()
        nugget = Hyper(_LEAST_NUGGET * spread, spread) if fitted else None
        lengths = Hyper(*np.outer(_UNIT_LENGTHS, np.where(widths, widths, 1.0)))
        signal = Hyper(_UNIT_SIGNAL[0] * spread, _UNIT_SIGNAL[1] * spread)
        recipe = Recipe(lengths, signal, nugget, mean="sample")
    assert recipe.lengthscales is not None
    lengths = recipe.lengthscales
    if options.theta_bounds is not None:
        ends = np.sort(_positive_pair(options.theta_bounds, "theta_bounds", "(low, high)"))
        low, high = (e.form.with_theta(end, widths).lengthscales for end in ends)
        lengths = replace(lengths, low=low, high=high)
    if options.prior is not None:
        if isinstance(options.prior, str):
            as_choice(options.prior, "prior", ["lagp"])
            shape = _LAGP_SHAPE
            rate = stats.gamma.ppf(_LAGP_SHARE, shape) / np.count_nonzero(widths)
        else:
            shape, rate = _positive_pair(options.prior, "prior", "a Gamma's (shape, rate)")
        lengths = replace(lengths, log_prior=_GammaPrior(shape, rate, e.form, widths))
    recipe = replace(recipe, lengthscales=lengths)
    if options.nugget is None:
        return replace(e, recipe=recipe)
    level = as_number(options.nugget, "nugget") * e.form.variance
    none = np.zeros(len(e.y))
    recipe = replace(recipe, nugget=None, relative_nugget=True)
    return replace(e, recipe=recipe, noise=none + level, given_noise=none, new_noise=level)


def problem_from_data(X: Any, y: Any, bounds: Any, options: BootstrapOptions) -> Problem:
    """laGP's squared exponential, fitted to a few random rows as a start for the replicates."""
    points, region = table_and_region(X, bounds, AROUND_THE_DATA)
    runs = read_runs(points, y)
    if runs.Y.shape[1] > 1 or len(np.unique(points, axis=0)) < LEAST_DISTINCT_RUNS:
        raise PlanningError("The bootstrap needs five distinct runs or more, and one column of y.")
    z, varied = runs.Y[:, 0], (np.ptp(points, axis=0) > 0) & region.varies
    family = Form(
        "squared_exponential", varied, z.var() or 1.0, 0.0, region.is_log, region.is_nominal
    )
    rows = np.sort(as_rng(None).permutation(len(z))[:_SCOUT_ROWS])
    fits = []
    for length in _START_LENGTHS:
        lengths = np.where(
            varied, length * np.sqrt(varied.sum()) * family.spans(region.box.T), np.inf
        )
        form, none = replace(family, lengthscales=lengths), np.zeros(len(z))
        start = Emulator(form, runs.X, z, none + _START_NUGGET * form.variance, none, form=form)
        problem = make_problem(start, region)
        with one_thread():
            scout = with_rows(configured(problem, options), rows)
            fits.append(fit_recipe(scout, tolerance=_SCOUT_TOLERANCE))
    best = max(fits, key=lambda fit: fit.log_likelihood).emulator
    whole = replace(best, X=runs.X, y=z, noise=none + best.noise[0], given_noise=none)
    return make_problem(whole, region)
