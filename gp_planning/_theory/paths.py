"""What a kernel's functions look like along one input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_PATH_POINTS, MAX_PATHS
from gp_planning._base.result import Result
from gp_planning._base.types import Array, Seed
from gp_planning._gp.reading import read_problem


@dataclass(frozen=True, eq=False, repr=False)
class SamplePaths(Result):
    """The answer of `sample_paths`. NumPy reads it as the array of its paths.

    Attributes
    ----------
    x
        The values of the input along which the paths run.
    paths
        A row for each path, and a column for each of `x`.
    input
        The name of that input.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> paths = gpp.sample_paths(gpp.kernels.SquaredExponential([0.1]), 3)
    >>> paths.input, paths.paths.shape
    ('x0', (3, 200))
    """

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
    """Draw random functions of the kind that a kernel expects, to choose its parameters by eye.

    Parameters
    ----------
    kernel
        A kernel, or a fitted model that lends its own. The draws have mean zero and ignore any
        runs.
    n_paths
        How many functions to draw.
    along
        The input that varies, by number or name. The others stay at their midpoints.
    n_points
        The number of points on each path.
    bounds, rng
        As in `recommend_n`.

    Returns
    -------
    SamplePaths
        The paths. Its `plot()` shows them.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> print(gpp.sample_paths(gpp.kernels.ProductMatern([0.5, 2]), 10, along=1))
    10 draws from the prior along x1; plot() shows them.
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
