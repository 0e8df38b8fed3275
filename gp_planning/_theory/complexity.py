"""Model complexity against sample size (Harari et al., 2018).

`max_complexity` inverts the bound for the length scale (section 3.3), `sample_paths` shows what a
length scale means (section 4.1), and `fix_inputs` prices the removal of inputs (section 4.3).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from gp_planning._base.checks import as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, emit
from gp_planning._base.limits import LEAST_RAUV, MAX_COMPLEXITY_RUNS, MAX_PATH_POINTS, MAX_PATHS
from gp_planning._base.linalg import rms
from gp_planning._base.result import Result
from gp_planning._base.types import Array, Seed
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problem
from gp_planning._space.types import Range
from gp_planning._theory.spectrum import choose_solver, leading_eigenvalues, size_bound
from gp_planning.adapter import diagonal_of
from gp_planning.kernels._native import NativeKernel

# The root is bracketed in steps of this logarithm, each of which about doubles or halves a length.
_BRACKET_STEP = 0.7
_ROOT_TOLERANCE = 1e-6
# Adding this to the root puts the answer on the side that meets the target.
_SAFE_SIDE = 3e-6
# An RAUV counts as at least this, far below any target, so that it has a logarithm.
_LEAST_LOGGED_RAUV = 1e-9
# Enough even points to average the cost of fixing inputs over.
_AVERAGED_POINTS = 1024
# Inputs that are tied together cannot be held one by one, so this many points stand for them.
_TIED_POINTS = 4096


def max_complexity(kernel: NativeKernel, n: int, *, rauv: float = 0.05) -> NativeKernel:
    """Find the roughest output that a budget could emulate, by the theoretical bound.

    Parameters
    ----------
    kernel
        A kernel from `gp_planning.kernels`, which gives the family and the ratios of the lengths.
    n
        The number of runs.
    rauv
        The target.

    Returns
    -------
    kernel
        The same kernel, with all of its lengths scaled as short as the bound allows for n runs.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> roughest = gpp.max_complexity(gpp.kernels.ProductMatern([1.0] * 4), 40)
    >>> round(float(roughest.phi[0]), 2)
    1.46
    """
    if not isinstance(kernel, NativeKernel):
        raise PlanningError(
            f"A {type(kernel).__name__} cannot be rescaled. Pass a kernel from "
            "gp_planning.kernels; diagnose(model).theta gives a fitted model's parameters."
        )
    size = as_count(n, "n", most=MAX_COMPLEXITY_RUNS)
    target, form = as_number(rauv, "rauv", above=LEAST_RAUV, below=1), kernel._form()

    def scaled(log_factor: float) -> NativeKernel:
        lengths = form.lengthscales / form.lengthscales.min() * np.exp(log_factor)
        return kernel._with_parameter(replace(form, lengthscales=lengths).theta())

    def excess(log_factor: float) -> float:
        _, solver = choose_solver(read_problem(scaled(log_factor)))
        eigenvalues, _ = leading_eigenvalues(solver, size)
        if not np.isfinite(eigenvalues.error):
            raise PlanningError(f"{n:,} runs allow lengths too short to resolve. Use a smaller n.")
        least_rauv = float(eigenvalues.tail_at(size)) ** 0.5
        return float(np.log(max(least_rauv, _LEAST_LOGGED_RAUV) / target))

    start = 0.0
    step = _BRACKET_STEP if excess(start) > 0 else -_BRACKET_STEP
    while excess(start + step) * step > 0:
        start += step
    return scaled(optimize.brentq(excess, start, start + step, xtol=_ROOT_TOLERANCE) + _SAFE_SIDE)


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


@dataclass(frozen=True, eq=False, repr=False)
class FixedInputs(Result):
    """The answer of `fix_inputs`: what holding inputs at their midpoints saves and costs.

    Entry i of `n_bound`, `variance_lost` and `rmse_added` is for holding the first i of `inputs`.

    Attributes
    ----------
    inputs
        The inputs' names from the least active up, without the most active.
    n_bound
        The theoretical bound on the runs that the inputs which still vary need.
    variance_lost
        The mean squared error of ignoring the fixed inputs, as a share of the kernel's variance.
        The target over all inputs is out of reach once this passes `rauv` squared.
    rmse_added
        For a fitted model, the same error of its own predictions, in the output's units.
    rauv
        The target of the bounds.
    warnings
        Every doubt about the answer, each a `PlanningWarning`.
    """

    inputs: tuple[str, ...]
    n_bound: tuple[int | None, ...]
    variance_lost: Array
    rmse_added: Array | None
    rauv: float
    warnings: tuple[PlanningWarning, ...]


def _held(problem: Problem, fixed: Array, middle: Array) -> Problem:
    """Restrict the problem's region so that the inputs in the mask `fixed` stay at `middle`."""
    region = problem.region
    types = tuple(
        Range(x, x) if is_fixed else input_type
        for input_type, x, is_fixed in zip(region.types, middle.tolist(), fixed, strict=True)
    )
    sample = region.sample
    if sample is None and not region.is_independent:
        sample = region.points(_TIED_POINTS, as_rng(None))
    sample = None if sample is None else np.where(fixed, middle, sample)
    return replace(problem, region=replace(region, types=types, sample=sample))


def _mean_square_change(problem: Problem, P: Array, Q: Array) -> float:
    """Average E (y(p) - y(q))² / σ² under the prior, over paired rows of P and Q."""
    k = problem.emulator.covariance
    cross = diagonal_of(lambda rows: k(P[rows], Q[rows]), np.arange(len(P)))
    return max(np.mean(k.diag(P) + k.diag(Q) - 2 * cross), 0) / problem.prior_variance


def fix_inputs(
    model: Any,
    *,
    rauv: float = 0.05,
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
) -> FixedInputs:
    """Show how the theoretical bound falls as the least active inputs are held fixed, and the cost.

    Parameters
    ----------
    model
        A fitted model, or a kernel with no runs.
    rauv
        The target of the bounds.
    bounds, inputs, X, y, likelihood, output
        As in `recommend_n`.

    Returns
    -------
    FixedInputs
        The bound and the variance that is given up, with one more input fixed at a time.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.SquaredExponential([1, 0.4, 0.4, 1, 3, 10, 10])
    >>> fixed = gpp.fix_inputs(kernel)
    >>> fixed.n_bound[0], fixed.n_bound[2]
    (210, 111)
    """
    target = as_number(rauv, "rauv", below=1)
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    emulator, region = problem.emulator, problem.region
    order = [axis for axis in region.axes_by_activity[:0:-1] if region.varies[axis]]
    P, middle = region.points(_AVERAGED_POINTS, as_rng(None)), region.middle
    posterior = Posterior(emulator)
    predicted = posterior.predict(P) if len(emulator.y) else None
    sizes, lost, added = [], [], []
    findings: list[Finding] = []
    for count in range(len(order) + 1):
        fixed = np.isin(np.arange(region.n_inputs), order[:count])
        bound = size_bound(choose_solver(_held(problem, fixed, middle))[1], target)
        sizes.append(bound.n)
        findings += bound.findings
        Q = np.where(fixed, middle, P)
        lost.append(_mean_square_change(problem, P, Q))
        added.append(0.0 if predicted is None else rms(predicted - posterior.predict(Q)))
    warnings = as_warnings(findings)
    emit(warnings)
    return FixedInputs(
        inputs=tuple(region.labels[axis] for axis in order),
        n_bound=tuple(sizes),
        variance_lost=np.array(lost),
        rmse_added=None if predicted is None else np.array(added),
        rauv=target,
        warnings=warnings,
    )
