"""What a kernel or a fitted model looks like along each input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_EFFECT_POINTS, MAX_PATH_POINTS, MAX_PATHS
from gp_planning._base.result import Result
from gp_planning._base.types import Array, Seed
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problem

# The prediction's variance is taken over this many points. Every point of a curve is averaged
# over the first few of them, which are evenly spread too.
_VARIANCE_POINTS, _AVERAGED_POINTS = 4096, 256


@dataclass(frozen=True, eq=False, repr=False)
class SamplePaths(Result):
    """Draws from a prior along one input: `paths` has a row per draw and a column per `x`."""

    x: Array
    paths: Array
    input: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.paths, dtype=dtype, copy=copy)


def sample_paths(
    kernel: Any,
    n_paths: int = 20,
    *,
    along: int | str = 0,
    n_points: int = 200,
    bounds: Any = None,
    rng: Seed = 0,
) -> SamplePaths:
    """Zero-mean draws from a kernel's prior, for choosing its parameters by eye.

    They run `along` one input, given by number or name, with the others at their midpoints. A
    fitted model lends its kernel.
    """
    n_paths = as_count(n_paths, "n_paths", most=MAX_PATHS)
    n_points = as_count(n_points, "n_points", least=2, most=MAX_PATH_POINTS)
    problem = read_problem(kernel, bounds=bounds)
    region = problem.region
    if along not in (*region.labels, *range(region.n_inputs)):
        raise PlanningError(
            f"along={along!r} is no input. Use its number or one of {region.labels}."
        )
    axis = region.labels.index(along) if isinstance(along, str) else int(along)
    P = np.tile(region.middle, (n_points, 1))
    P[:, axis] = np.linspace(region.low[axis], region.high[axis], n_points)
    values, vectors = np.linalg.eigh(problem.emulator.covariance(P, P))
    # The symmetric root makes a seed's paths change smoothly with the parameters.
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    paths = as_rng(rng).standard_normal((n_paths, n_points)) @ root
    return SamplePaths(P[:, axis], paths, region.labels[axis])


@dataclass(frozen=True, eq=False, repr=False)
class MainEffects(Result):
    """The prediction along each input, averaged over the others.

    `x` and `effects` have a row per input. `shares` are the curves' variances over that of the
    prediction: first-order Sobol indices, if the inputs are independent.
    """

    x: Array
    effects: Array
    shares: Array
    input_names: tuple[str, ...]
    output: str


def main_effects(
    model: Any,
    *,
    n_points: int = 32,
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
    rng: Seed = 0,
) -> MainEffects:
    """The main-effect curves of a fitted model, at `n_points` even quantiles of each input.

    The other options are those of `recommend_n`.
    """
    u = (
        np.arange(as_count(n_points, "n_points", least=2, most=MAX_EFFECT_POINTS)) + 0.5
    ) / n_points
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    region, posterior = problem.region, Posterior(problem.emulator)
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Use sample_paths, or fit a model.")
    P = region.points(_VARIANCE_POINTS, as_rng(rng))
    x = np.array([region.quantile(axis, u) for axis in range(region.n_inputs)])
    effects = np.empty(x.shape)
    for axis in range(region.n_inputs):
        grid = np.tile(P[:_AVERAGED_POINTS], (len(u), 1, 1))
        grid[:, :, axis] = x[axis, :, None]
        effects[axis] = (
            posterior.predict(grid.reshape(-1, region.n_inputs)).reshape(len(u), -1).mean(axis=1)
        )
    shares = effects.var(axis=1) / (posterior.predict(P).var() or 1.0)
    return MainEffects(x, effects, shares, region.labels, problem.name)
