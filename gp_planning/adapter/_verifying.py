"""Lets an adapter compare its reading with the library, and tell the user of a doubt."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from gp_planning._base.findings import Kind, PlanningWarning
from gp_planning._base.linalg import cholesky
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator


def exact_posterior(emulator: Emulator, points: Array) -> tuple[Array, Array]:
    """The latent mean and variance at a few points, by exact conditioning on the runs."""
    e, k = emulator, emulator.covariance
    factor = cholesky(k(e.X, e.X) + np.diag(e.noise))
    cross = linalg.solve_triangular(factor, k(e.X, points), lower=True)
    residuals = linalg.solve_triangular(factor, e.to_latent(e.y) - e.mean_at(e.X), lower=True)
    return e.mean_at(points) + residuals @ cross, k.diag(points) - (cross**2).sum(axis=0)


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
