"""Lets an adapter compare its reading with the library, and tell the user of a doubt."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Kind, PlanningWarning
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK, cholesky
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# Points lie between so many pairs of runs, off centre so that a grid's other runs are missed.
_PAIRED_RUNS, _OFF_CENTRE = 8, 0.6
# Two solves with a nearly singular covariance can differ by this share of the output's range.
_MEAN_SLACK = 5e-3


def exact_posterior(emulator: Emulator, points: Array) -> tuple[Array, Array]:
    """The latent mean and variance at a few points, by one dense solve with all observations."""
    e, c = emulator, emulator.companions
    k, X, P, noise, residuals = (
        e.covariance,
        e.X,
        points,
        e.noise,
        e.to_latent(e.y) - e.mean_at(e.X),
    )
    if c is not None:
        X, P = (np.column_stack([A, np.full(len(A), c.OWN)]) for A in (X, P))
        k, X = c.covariance, np.vstack([X, c.points])
        noise, residuals = np.append(noise, c.noise), np.append(residuals, c.residuals)
    factor = cholesky(k(X, X) + np.diag(noise))
    cross, residuals = (
        linalg.solve_triangular(factor, b, lower=True) for b in (k(X, P), residuals)
    )
    mean = e.mean_at(points) + residuals @ cross
    variance = e.covariance.diag(points) - (cross**2).sum(axis=0)
    if e.trend is None:
        return mean, variance
    basis = linalg.solve_triangular(factor, e.trend(X), lower=True)
    weights = (e.trend(P) - cross.T @ basis) @ np.linalg.pinv(basis)
    return mean + weights @ residuals, variance + (weights**2).sum(axis=1)


def model_warning(
    code: str,
    statement: str,
    remedy: str = "",
    *,
    value: float | None = None,
    inputs: Iterable[str] = (),
) -> PlanningWarning:
    """A warning for `Emulator.warnings`, with its statement, remedy and subject kept apart."""
    return Kind.verbatim(code, statement, remedy)(value, inputs=inputs).as_warning()


def points_between(X: Array) -> Array:
    """A few points among the runs and at none, where a misreading of a model shows."""
    few = X[:_PAIRED_RUNS]
    return _OFF_CENTRE * few + (1 - _OFF_CENTRE) * np.roll(few, 1, axis=0)


def check_predictions(emulator: Emulator, predict: Callable[[Array], Array], name: str) -> None:
    """Refuse a model, called `name`, whose own latent mean is not that of the emulator."""
    P, z = points_between(emulator.X), emulator.to_latent(emulator.y)
    gap = np.abs(exact_posterior(emulator, P)[0] - predict(P)).max()
    if not gap <= _MEAN_SLACK * np.ptp(z) + SINGLE_PRECISION_SLACK * np.abs(z).max():
        raise PlanningError(
            f"The predictions of this {name} are not those of its kernel and runs, so a plan "
            "would describe another model. Train it again after any change to it, with a larger "
            "nugget if its covariance is nearly singular."
        )
