"""Maximum-likelihood refits that respect the user's model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from gp_planning._base.types import Array
from gp_planning._gp.likelihood import Evaluation, Likelihood
from gp_planning._gp.newton import Derivatives, Minimum, minimise
from gp_planning.emulator import Emulator

# From this many runs on, an evaluation is dear enough to repay working out the curvature.
_NEWTON_RUNS = 400
# An inert input has no curvature, and this much is added so that its step stays finite.
_RIDGE = 0.1
# For L-BFGS-B the loss is shifted to start here, far above its usual changes, so that its relative
# stopping test acts as an absolute one.
_SHIFTED_LOSS = 1e4
# SciPy's statuses for running out of iterations, and for a line search that failed.
_OUT_OF_ITERATIONS, _SEARCH_FAILED = 1, 2
# A fresh fit starts with this share of the variance as noise, from which it can go either way.
_FRESH_NUGGET = 1e-3
# Any hyperparameter shows in the covariance of this many runs,
_COMPARED_RUNS = 16
# by more than this share, which is rounding.
_UNMOVED = 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted emulator. `at_bound` marks the inputs whose length scale ended on a bound."""

    emulator: Emulator
    log_likelihood: float
    converged: bool
    at_bound: Array


def _newton(likelihood: Likelihood, max_iter: int, tolerance: float) -> Minimum:
    """Minimise by Newton steps on the average information."""

    def objective(x: Array) -> tuple[float, Derivatives]:
        at = Evaluation(likelihood, x)
        return at.loss, lambda: (at.gradient(), at.information() + _RIDGE * np.eye(len(x)))

    bounds = likelihood.low, likelihood.high
    return minimise(objective, likelihood.start, bounds, max_iter, tolerance)


def _lbfgs(likelihood: Likelihood, max_iter: int, tolerance: float) -> Minimum:
    """Minimise by L-BFGS-B."""
    start = likelihood.start
    loss, gradient = likelihood.loss(start)
    # L-BFGS-B's first step is as long as the gradient, so stretch x until that is a modest step.
    stretch, shift = np.sqrt(max(float(np.linalg.norm(gradient)), 1.0)), _SHIFTED_LOSS - loss

    def objective(u: Array) -> tuple[float, Array]:
        loss, gradient = likelihood.loss(start + u / stretch)
        return loss + shift, gradient / stretch

    room = optimize.Bounds(stretch * (likelihood.low - start), stretch * (likelihood.high - start))
    options = {"ftol": tolerance / _SHIFTED_LOSS, "maxiter": max_iter}
    result = optimize.minimize(
        objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", bounds=room, options=options
    )
    # Rounding can end a line search near the optimum, but one that never left is no fit.
    is_stuck = result.status == _SEARCH_FAILED and not result.nit
    x = start + result.x / stretch
    return Minimum(x, likelihood.loss(x)[0], result.status != _OUT_OF_ITERATIONS and not is_stuck)


def fit_recipe(emulator: Emulator, *, max_iter: int = 200, tolerance: float = 1e-4) -> Fit:
    """Maximise the likelihood, priors included, of an emulator that has a form and a recipe.

    The search starts from the emulator's values, and stops when a step gains less log likelihood
    than `tolerance`.
    """
    likelihood = Likelihood(emulator)
    if not len(likelihood.start):
        x, loss, converged = likelihood.start, likelihood.value(likelihood.start), True
    elif likelihood.form.is_radial and len(emulator.y) >= _NEWTON_RUNS:
        x, loss, converged = _newton(likelihood, max_iter, tolerance)
    else:
        x, loss, converged = _lbfgs(likelihood, max_iter, tolerance)
    return Fit(likelihood.emulator_at(x), -loss, converged, likelihood.at_bound(x))


def fit_afresh(emulator: Emulator) -> Emulator:
    """Fit by the recipe from length scales of the inputs' ranges, forgetting the last fit."""
    form, recipe = emulator.form, emulator.recipe
    assert form is not None and recipe is not None
    if recipe.lengthscales is not None:
        spans = form.spans(emulator.X)
        is_used = np.isfinite(form.lengthscales) & (spans > 0)
        factors = np.ones(len(is_used))
        factors[is_used] = spans[is_used] / form.lengthscales[is_used]
        if recipe.shared_lengthscale:
            factors[:] = np.median(factors)
        form = replace(form, lengthscales=form.lengthscales * factors)
    if recipe.signal is not None:
        form = replace(form, variance=float(emulator.to_latent(emulator.y).var()))
    noise = emulator.noise
    if recipe.nugget is not None:
        noise = emulator.given_noise + _FRESH_NUGGET * form.variance
    return fit_recipe(replace(emulator, covariance=form, form=form, noise=noise)).emulator


def keeps_hyperparameters(emulator: Emulator, refitted: Emulator) -> bool:
    """Say whether a refit left the kernel and the fitted noise as they were."""
    if emulator.is_frozen:
        return True
    X = refitted.X[:_COMPARED_RUNS]
    before, after = (
        np.append(fit.covariance(X, X), np.mean(fit.noise - fit.given_noise)) / fit.output_scale**2
        for fit in (emulator, refitted)
    )
    return bool(np.abs(after - before).max() <= _UNMOVED * np.abs(before).max())
