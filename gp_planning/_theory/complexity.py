"""Trading complexity against size: sections 3.3 and 4.3 of Harari et al. (2018)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from gp_planning._base.checks import as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, emit
from gp_planning._base.limits import LEAST_RAUV, MAX_COMPLEXITY_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.result import Result
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problem
from gp_planning._space.types import Range
from gp_planning._theory.mercer import choose_solver, leading, size_bound
from gp_planning.kernels._native import NativeKernel

# The root is bracketed in steps of this logarithm, each of which about doubles or halves a length.
_BRACKET_STEP = 0.7
# The search ends within the first of these of the root, so adding the second puts the answer on
# the side that meets the target.
_ROOT_TOLERANCE, _SAFE_SIDE = 1e-6, 3e-6
# An RAUV counts as at least this, far below any target, so that it has a logarithm.
_LEAST_LOGGED_RAUV = 1e-9
# Enough even points to average the cost of fixing inputs over.
_AVERAGED_POINTS = 1024
# Inputs that are tied together cannot be held one by one, so this many points stand for them.
_TIED_POINTS = 4096
# Only the diagonal of a cross-covariance is wanted, so it is taken from blocks this small.
_DIAGONAL_BLOCK = 64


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
        eigenvalues = leading(choose_solver(read_problem(scaled(log_factor)))[1], size)[0]
        if not np.isfinite(eigenvalues.error):
            raise PlanningError(f"{n:,} runs allow lengths too short to resolve. Use a smaller n.")
        return float(
            np.log(max(float(eigenvalues.tail_at(size)) ** 0.5, _LEAST_LOGGED_RAUV) / target)
        )

    start = 0.0
    step = _BRACKET_STEP if excess(start) > 0 else -_BRACKET_STEP
    while excess(start + step) * step > 0:
        start += step
    return scaled(optimize.brentq(excess, start, start + step, xtol=_ROOT_TOLERANCE) + _SAFE_SIDE)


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

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.SquaredExponential([1, 0.4, 0.4, 1, 3, 10, 10])
    >>> fixed = gpp.fix_inputs(kernel)
    >>> sorted(fixed.inputs[:2]), round(float(fixed.variance_lost[2]), 3)
    (['x5', 'x6'], 0.033)
    """

    inputs: tuple[str, ...]
    n_bound: tuple[int | None, ...]
    variance_lost: Array
    rmse_added: Array | None
    rauv: float
    warnings: tuple[PlanningWarning, ...]


def _held(problem: Problem, fixed: Array, middle: Array) -> Problem:
    region = problem.region
    types = tuple(
        Range(x, x) if is_fixed else one
        for one, x, is_fixed in zip(region.types, middle.tolist(), fixed, strict=True)
    )
    sample = region.sample
    if sample is None and not region.is_independent:
        sample = region.points(_TIED_POINTS, as_rng(None))
    sample = None if sample is None else np.where(fixed, middle, sample)
    return replace(problem, region=replace(region, types=types, sample=sample))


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
    e, region = problem.emulator, problem.region
    order = [axis for axis in region.ranked[:0:-1] if region.varies[axis]]
    P, middle = region.points(_AVERAGED_POINTS, as_rng(None)), region.middle
    posterior = Posterior(e)
    whole = posterior.predict(P) if len(e.y) else None
    sizes, lost, added = [], [], []
    findings: list[Finding] = []
    for count in range(len(order) + 1):
        fixed = np.isin(np.arange(region.n_inputs), order[:count])
        bound = size_bound(choose_solver(_held(problem, fixed, middle))[1], target)
        sizes.append(bound.n)
        findings += bound.findings
        Q, k = np.where(fixed, middle, P), e.covariance
        parts = np.array_split(np.arange(len(P)), len(P) // _DIAGONAL_BLOCK + 1)
        shared = np.concatenate([k(P[rows], Q[rows]).diagonal() for rows in parts])
        lost.append(max(np.mean(k.diag(P) + k.diag(Q) - 2 * shared), 0) / problem.prior_variance)
        added.append(0.0 if whole is None else rms(whole - posterior.predict(Q)))
    warnings = as_warnings(findings)
    emit(warnings)
    return FixedInputs(
        inputs=tuple(region.labels[axis] for axis in order),
        n_bound=tuple(sizes),
        variance_lost=np.array(lost),
        rmse_added=None if whole is None else np.array(added),
        rauv=target,
        warnings=warnings,
    )
