"""Maximum-likelihood refits that respect the user's model."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.descent import descend
from gp_planning._gp.likelihood import Likelihood
from gp_planning.emulator import Emulator

# From this many runs on, an evaluation is dear enough to repay working out the curvature.
_NEWTON_ROWS = 400
# Newton's method converges in a few steps where it suits, so after this many L-BFGS-B takes over.
_NEWTON_STEPS = 15
# An inert input has no curvature, and this much is added so that its step stays finite.
_RIDGE = 0.1
# The shares of a Newton step that are tried in turn, until one does no harm.
_STEP_FRACTIONS = (1.0, 0.4, 0.1)
# SciPy's statuses for running out of iterations, and for a line search that failed.
_OUT_OF_ITERATIONS, _SEARCH_FAILED = 1, 2
# A fresh fit starts with this share of the variance as noise, from which it can go either way.
_FRESH_NUGGET = 1e-3
# Any hyperparameter shows in the covariance of this many runs, by more than rounding does.
_COMPARED_RUNS, _UNMOVED = 16, 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted emulator. `at_bound` marks the inputs whose length scale ended on a bound."""

    emulator: Emulator
    log_likelihood: float
    converged: bool
    at_bound: Array


def _newton(likelihood: Likelihood, max_iter: int, tolerance: float) -> tuple[Array, float, bool]:
    """Projected quasi-Newton steps from the average information, for as long as they go well.

    On many runs each evaluation is dear, and L-BFGS-B would spend its first ones on curvature.
    """
    x, low, high = likelihood.start, likelihood.low, likelihood.high
    value, gradient, H = likelihood.evaluate(x, curvature=True)
    H += _RIDGE * np.eye(len(x))
    for _ in range(min(max_iter, _NEWTON_STEPS)):
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        step = np.zeros(len(x))
        step[free] = -np.linalg.solve(H[np.ix_(free, free)], gradient[free])
        if -gradient @ step < 2 * tolerance:
            return x, value, True
        for fraction in _STEP_FRACTIONS:
            moved = np.clip(x + fraction * step / max(np.abs(step).max(), 1.0), low, high)
            new_value, new_gradient = likelihood.loss(moved)
            if new_value <= value:
                break
        else:
            break
        s, change = moved - x, new_gradient - gradient
        if s @ change > 0:
            H += np.outer(change, change) / (s @ change) - np.outer(H @ s, H @ s) / (s @ H @ s)
        x, value, gradient = moved, new_value, new_gradient
    return x, value, False


def _lbfgs(likelihood: Likelihood, x: Array, max_iter: int, tolerance: float) -> tuple[Array, bool]:
    value, gradient = likelihood.loss(x)
    # L-BFGS-B's first step is as long as the gradient, so stretch x until that is a modest step.
    stretch = np.sqrt(max(float(np.linalg.norm(gradient)), 1.0))

    def objective(u: Array) -> tuple[float, Array]:
        value, gradient = likelihood.loss(x + u / stretch)
        return value, gradient / stretch

    limits = stretch * (likelihood.low - x), stretch * (likelihood.high - x)
    found = descend(objective, value, limits, tolerance, maxiter=max_iter)
    # Rounding can end a line search near the optimum, but one that never left is no fit.
    stuck = found.status == _SEARCH_FAILED and not found.nit
    return x + found.x / stretch, found.status != _OUT_OF_ITERATIONS and not stuck


def fit_recipe(emulator: Emulator, *, max_iter: int = 200, tolerance: float = 1e-4) -> Fit:
    """Maximise the likelihood, priors included, of an emulator that has a form and a recipe.

    The search starts from the emulator's values, and stops when a step gains less log likelihood
    than `tolerance`.
    """
    likelihood = Likelihood(emulator)
    x = likelihood.start
    converged = not len(x)
    if not converged and likelihood.form.is_radial and len(emulator.y) >= _NEWTON_ROWS:
        x, value, converged = _newton(likelihood, max_iter, tolerance)
        if converged:
            return Fit(likelihood.emulator_at(x), -value, True, likelihood.at_bound(x))
    if not converged:
        x, converged = _lbfgs(likelihood, x, max_iter, tolerance)
    return Fit(likelihood.emulator_at(x), -likelihood.loss(x)[0], converged, likelihood.at_bound(x))


def fit_afresh(emulator: Emulator) -> Emulator:
    """A fit by the recipe from length scales of the inputs' ranges, forgetting the last fit."""
    e, form, recipe = emulator, emulator.form, emulator.recipe
    assert form is not None and recipe is not None
    if recipe.lengthscales is not None:
        spans = form.spans(e.X)
        is_used = np.isfinite(form.lengthscales) & (spans > 0)
        factors = np.ones(len(is_used))
        factors[is_used] = spans[is_used] / form.lengthscales[is_used]
        if recipe.shared_lengthscale:
            factors[:] = np.median(factors)
        form = replace(form, lengthscales=form.lengthscales * factors)
    if recipe.signal is not None:
        form = replace(form, variance=float(e.to_latent(e.y).var()))
    noise = e.noise if recipe.nugget is None else e.given_noise + _FRESH_NUGGET * form.variance
    return fit_recipe(replace(e, covariance=form, form=form, noise=noise)).emulator


def keeps_hyperparameters(emulator: Emulator, refitted: Emulator) -> bool:
    """Whether a refit left the kernel and the fitted noise as they were."""
    if emulator.is_frozen:
        return True
    X = refitted.X[:_COMPARED_RUNS]
    before, after = (
        np.append(e.covariance(X, X), np.mean(e.noise - e.given_noise)) / e.output_scale**2
        for e in (emulator, refitted)
    )
    return bool(np.abs(after - before).max() <= _UNMOVED * np.abs(before).max())
