"""The root average unexplained variability of a design, and its empirical counterpart.

RAUV  = √(IMSPE / σ²), where IMSPE = ∫ Var{y(x) | design} dx   (Harari et al., Definition 1)
ERAUV = √(Σ (ŷᵢ - yᵢ)² / (n σ²)), over a holdout of n runs      (their section 5)
"""

from typing import Any

import numpy as np

from gp_planning._base.checks import as_choice, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import blocks, rms
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import with_design
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problem
from gp_planning._gp.replicates import pooled
from gp_planning._gp.responses import SingleOutput
from gp_planning._theory.eigensolvers.protocol import suffix_sums
from gp_planning.emulator import Emulator

# From this ratio of the kernel's sigma to the output's sd on, a small RAUV misleads.
INFLATED_SIGMA = 3.0
# Sobol points come best in powers of two.
_POINTS = 16384
# Each point costs the square of the runs, so a design of more runs than this gets half as many.
_LARGE_DESIGN = 1024
# A triangular solve is quicker on many points at once, so its blocks are this many times the usual.
_BLOCK_FACTOR = 4
# A variance is a difference from the prior's, so below this share of that it is rounding error.
LEAST_UNEXPLAINED = 1e-16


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
    """Say how much error a kernel expects after a design, as a share of the kernel's sigma.

    RAUV is the root average unexplained variability of Harari et al. (2018).

    Parameters
    ----------
    model
        A fitted model, which lends its kernel and noise, or a kernel with no runs.
    X
        The whole design. The model's own runs count only if they are in it.
    data
        (X, y): the training data of a model that does not keep it.
    bounds, inputs, output, likelihood
        As in `recommend_n`.

    Returns
    -------
    float
        The RAUV. The design explains a share of 1 minus its square of the kernel's variance.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.SquaredExponential([1.0])
    >>> round(gpp.rauv(kernel, [[0.5]]), 2)
    0.38
    """
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, output=output, data=data, likelihood=likelihood
    )
    design = problem.region.read(X, "X")
    return design_rauv(problem, with_design(problem.emulator, design))


def erauv(
    model: Any,
    X: Any,
    y: Any,
    *,
    variance: str | float = "model",
    bounds: Any = None,
    inputs: Any = None,
    output: int | str | None = None,
    data: tuple[Any, Any] | None = None,
    likelihood: Any = None,
) -> float:
    """Measure a model's error on other runs, as a share of a standard deviation.

    This is the empirical RAUV of Harari et al. (2018).

    Parameters
    ----------
    model
        A fitted model. It is not changed.
    X, y
        Runs that the model has not seen.
    variance
        What to compare with: "model" for the kernel's own variance, "holdout" for that of `y`, or a
        number in the output's units squared. Under a nonlinear output transform, "model" compares
        on the transformed scale, and the other two on yours.
    data
        (X, y): the training data of a model that does not keep it.
    bounds, inputs, output, likelihood
        As in `recommend_n`.

    Returns
    -------
    float
        The RMSE on those runs, over the root of that variance.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> test = space.sample(50, rng=1)
    >>> gpp.erauv(model, test, test["load"] * test["span"] ** 2, variance="holdout") < 0.01
    True
    """
    if isinstance(variance, str):
        as_choice(variance, "variance", ("model", "holdout"))
    else:
        variance = as_number(variance, "variance")
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, output=output, data=data, likelihood=likelihood
    )
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model.")
    response = SingleOutput(problem)
    points, values = response.read_runs(X, y, "holdout")
    if variance == "model":
        return response.empirical_rauv(response.predictor(), points, values)
    if variance == "holdout" and not np.ptp(values):
        raise PlanningError(
            "The holdout's y is constant. Pass more runs, or a number as variance=."
        )
    scale = values.var() if isinstance(variance, str) else variance
    return rms(values - response.predictor().predict(points)) / float(np.sqrt(scale))


def integration_points(problem: Problem, n_runs: int) -> Array:
    """Draw the fixed points over which every reported RAUV is averaged."""
    count = _POINTS if n_runs <= _LARGE_DESIGN else _POINTS // 2
    return problem.region.points(count, as_rng(None))


def design_rauv(problem: Problem, emulator: Emulator) -> float:
    """Compute the RAUV of an emulator's runs over the problem's region."""
    emulator = pooled(emulator) if predictor_of(emulator).is_stochastic else emulator
    Q = integration_points(problem, len(emulator.y))
    imspe = Posterior(emulator).variance(Q).mean()
    return float(np.sqrt(imspe / emulator.covariance.diag(Q).mean()))


def imspe_of_prefixes(emulator: Emulator, Q: Array) -> Array:
    """Compute the IMSPE over Q (m, d) after the first 0, 1, ... n runs, as an array (n + 1,).

    A design's Cholesky factor L holds its prefixes' factors. So observation i lowers the IMSPE by
    the mean square of row i of L⁻¹ K(X, Q), and one factorisation gives every size.
    """
    posterior = Posterior(emulator)
    observations, trend = posterior.observations, posterior.trend
    gains, final = np.zeros(len(observations)), 0.0
    innovations = None if trend is None else trend.innovations()
    for rows in blocks(len(Q), len(gains) // _BLOCK_FACTOR):
        V = posterior.whiten(Q[rows])
        final += posterior.exact_variance(Q[rows], V).sum() / len(Q)
        if trend is not None and innovations is not None:
            V = innovations[0] @ V + innovations[1] @ trend.trend(Q[rows]).T
        gains += np.einsum("ij,ij->i", V, V) / len(Q)
    # Summed from the end, since the first runs' gains on a trend would swamp all the rest.
    after = final + suffix_sums(gains)
    ends = np.searchsorted(observations.run, np.arange(len(emulator.y)), side="right")
    prior = emulator.covariance.diag(Q).mean()
    return np.maximum(np.append(prior, after[ends]), LEAST_UNEXPLAINED * prior)
