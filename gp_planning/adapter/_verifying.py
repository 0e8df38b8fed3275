"""Lets an adapter compare its reading with the library, and tell the user of a doubt."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from gp_planning._base.findings import Kind, PlanningWarning
from gp_planning._base.linalg import cholesky
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator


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
