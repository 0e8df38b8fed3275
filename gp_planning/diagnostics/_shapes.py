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
from gp_planning.space._region import Region
from gp_planning.space._summary import InputSummary, summarise

# The prediction's variance is taken over this many points. Every point of a curve is averaged
# over the first few of them, which are evenly spread too.
_VARIANCE_POINTS, _AVERAGED_POINTS = 4096, 256
# Inputs that are tied together are averaged in bins, each of which gets about a thousand points.
_TIED_POINTS = 2**15
# An input with up to this many values is averaged at each of them.
_FEW_VALUES = 64


@dataclass(frozen=True, eq=False, repr=False)
class SamplePaths(Result):
    """Draws from a prior along one input: `paths` has a row per draw and a column per `x`."""

    x: Array
    paths: Array
    input: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return (np.array if copy else np.asarray)(self.paths, dtype=dtype)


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
    P[:, axis] = region.types[axis].from_unit(np.linspace(0, 1, n_points))
    values, vectors = np.linalg.eigh(problem.emulator.covariance(P, P))
    # The symmetric root makes a seed's paths change smoothly with the parameters.
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    paths = as_rng(rng).standard_normal((n_paths, n_points)) @ root
    return SamplePaths(P[:, axis], paths, region.labels[axis])


@dataclass(frozen=True, eq=False, repr=False)
class MainEffects(Result):
    """The prediction along each input, averaged over the others.

    `x` and `effects` have a row per input. `shares` are the curves' variances over that of the
    prediction: first-order Sobol indices, if the inputs are independent. Under a constraint or in
    a mixture, a curve is the mean over the feasible points at that value, so it also holds what
    the other inputs must do there. For levels that are text, `x` has their places in sorted order,
    and `inputs` names them.
    """

    x: Array
    effects: Array
    shares: Array
    input_names: tuple[str, ...]
    output: str
    inputs: tuple[InputSummary, ...]


def _along(posterior: Posterior, P: Array, axis: int, x: Array) -> Array:
    """The mean prediction with one input of the points P set to each of x."""
    values, where = np.unique(x, return_inverse=True)
    grid = np.tile(P, (len(values), 1, 1))
    grid[:, :, axis] = values[:, None]
    return posterior.predict(grid.reshape(-1, P.shape[1])).reshape(len(values), -1).mean(1)[where]


def _independent_effects(
    posterior: Posterior, region: Region, x: Array, rng: Any
) -> tuple[Array, Array]:
    """The curves at x, and their shares of the variance."""
    P = region.points(_VARIANCE_POINTS, rng)
    effects = np.array([_along(posterior, P[:_AVERAGED_POINTS], j, own) for j, own in enumerate(x)])
    variances = effects.var(axis=1)
    for axis, one in enumerate(region.types):
        # Even quantiles do not weigh a few values exactly as the region does.
        if region.sample is None and one.support and len(one.support[0]) <= _FEW_VALUES:
            values, weights = one.support
            means = _along(posterior, P[:_AVERAGED_POINTS], axis, values)
            variances[axis] = weights @ (means - weights @ means) ** 2
    return effects, variances / (posterior.predict(P).var() or 1.0)


def _tied_effects(posterior: Posterior, region: Region, x: Array, rng: Any) -> tuple[Array, Array]:
    """As `_independent_effects`, from the feasible points that are nearest to each of x."""
    P = region.points(_TIED_POINTS, rng)
    predicted, effects, variances = posterior.predict(P), np.empty(x.shape), np.empty(len(x))
    for axis, own in enumerate(x):
        values = np.unique(P[:, axis])
        if len(values) > _FEW_VALUES and not region.is_nominal[axis]:
            values = np.unique(own)
        bins = np.searchsorted((values[1:] + values[:-1]) / 2, P[:, axis])
        counts = np.bincount(bins, minlength=len(values))
        means = np.bincount(bins, predicted, len(values)) / np.maximum(counts, 1)
        effects[axis] = np.interp(own, values[counts > 0], means[counts > 0])
        variances[axis] = counts @ (means - predicted.mean()) ** 2 / len(P)
    return effects, variances / (predicted.var() or 1.0)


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
    x = np.array([region.quantile(axis, u) for axis in range(region.n_inputs)])
    is_tied = region.sample is None and not region.is_independent
    effects, shares = (_tied_effects if is_tied else _independent_effects)(
        posterior, region, x, as_rng(rng)
    )
    return MainEffects(x, effects, shares, region.labels, problem.name, summarise(region))
