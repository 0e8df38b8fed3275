"""The RAUV of a design: Definition 1 of Harari et al. (2018)."""

from typing import Any

import numpy as np

from gp_planning._checks import as_points, as_rng
from gp_planning._fitting import with_design
from gp_planning._posterior import Posterior, blocks
from gp_planning._problem import Problem, read_problem
from gp_planning._types import Array
from gp_planning.emulator import Emulator


def integration_points(problem: Problem, n_runs: int) -> Array:
    """The points over which every reported RAUV is averaged. Large designs get fewer."""
    return problem.region.points(16384 if n_runs <= 1024 else 8192, as_rng(None))


def rauv_of(problem: Problem, emulator: Emulator) -> float:
    """The RAUV of an emulator's runs on the problem's region."""
    Q = integration_points(problem, len(emulator.y))
    return float(
        np.sqrt(Posterior(emulator).variance(Q).mean() / emulator.covariance.diag(Q).mean())
    )


def unexplained(emulator: Emulator, Q: Array) -> Array:
    """The mean latent variance over Q after the first 0, 1, 2 ... of the emulator's runs.

    One factorisation gives them all, because a design's Cholesky factor holds its prefixes'.
    """
    posterior = Posterior(emulator)
    gains = np.zeros(len(emulator.y))
    for rows in blocks(len(Q), len(gains) // 4):
        V = posterior.whiten(Q[rows])
        gains += np.einsum("ij,ij->i", V, V) / len(Q)
    prior = emulator.covariance.diag(Q).mean()
    return np.maximum(prior - np.append(0.0, np.cumsum(gains)), 1e-16 * prior)


def rauv(
    model: Any,
    X: Any,
    *,
    bounds: Any = None,
    inputs: Any = None,
    output: int | str | None = None,
    data: tuple[Any, Any] | None = None,
    likelihood: Any = None,
) -> float:
    """The root average unexplained variability of design X under the model's kernel and noise.

    X is the whole design: the model's own runs count only if they are in it. The share of the
    variability that the design explains is 1 - rauv**2 (Proposition 1). `data=(X, y)` is the
    training data of a model that does not keep it. The other options are those of `recommend_n`.
    """
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, output=output, data=data, likelihood=likelihood
    )
    design = as_points(X, "X", problem.region.n_inputs, problem.region.names)
    return rauv_of(problem, with_design(problem.emulator, design))
