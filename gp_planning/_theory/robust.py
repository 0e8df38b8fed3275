"""The robust sample size (Harari et al., 2018, section 6).

Draw θ from a prior π(θ), map each draw to Corollary 1's bound g(θ), and take a quantile of those.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_count, as_floats, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning, as_warnings, emit
from gp_planning._base.limits import LEAST_RAUV, MAX_DRAWS
from gp_planning._base.linalg import WHOLE_NUMBER_SLACK
from gp_planning._base.parallel import run_tasks
from gp_planning._base.result import Result
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array, Seed
from gp_planning._gp.latent import NORMAL_95
from gp_planning._space.distributions import LEAST_PROBABILITY, is_distribution, quantiles_of
from gp_planning._theory.bootstrap import Bootstrap
from gp_planning._theory.eigensolvers.product import ProductSolver
from gp_planning._theory.eigensolvers.tabulated import EigenvalueTable, batch_sizes, make_table
from gp_planning._theory.eigensolvers.univariate import Axis, decay_power, form_kernel
from gp_planning._theory.spectrum import size_bound
from gp_planning.emulator import Form
from gp_planning.kernels import PowerExponential, ProductMatern, SquaredExponential
from gp_planning.kernels._form import unit_lengthscales
from gp_planning.kernels._native import NativeKernel

# Draws in one task: enough to share the cost of each array operation.
_CHUNK = 250
# This many draws are tried first, to learn how deep the rest must go. No more than this are not
# worth a table, and draws that need a solver each go in batches of this size.
_SCOUTS = 16
# The tables are used only if they serve more than this share of the scouts.
_LEAST_SERVED = 0.5
# The first threshold is this quantile of those that the scouts needed, so most draws take one pass.
_THRESHOLD_QUANTILE = 0.15
# The ends of the 95% interval for the answer.
_INTERVAL = (0.025, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class RobustSize(Result):
    """The answer of `robust_n`: the theoretical bound when the kernel's parameters are uncertain.

    Attributes
    ----------
    n, quantile
        That quantile of `sizes`, or None if it is too large to compute.
    standard_error, interval
        The Monte Carlo error of `n`, and a 95% interval for it, from order statistics.
    sizes, n_extreme
        The bound for each draw, and how many of them are inf because they are too large to compute.
    rauv, family
        The target of the bounds, and the kernel's family.
    warnings
        Every doubt about the answer, each a `PlanningWarning`.
    """

    n: int | None
    standard_error: float
    interval: tuple[float, float]
    quantile: float
    rauv: float
    sizes: Array
    n_extreme: int
    family: str
    warnings: tuple[PlanningWarning, ...]


def _draw_from_prior(prior: Any, count: int, rng: np.random.Generator) -> Array:
    """Draw θ (count, d), with each column from its own range, distribution or fixed number."""
    remedy = "Pass one (low, high) range, SciPy distribution or fixed number per input."
    if isinstance(prior, str) or not hasattr(prior, "__len__") or not len(prior):
        raise PlanningError(f"prior is not a list. {remedy}")
    columns = []
    for entry in prior:
        u = rng.uniform(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY, count)
        if is_distribution(entry):
            columns.append(quantiles_of(entry, u))
            continue
        ends = as_floats(entry, "prior").ravel()
        if len(ends) not in (1, 2) or not 0 <= ends[0] <= ends[-1]:
            raise PlanningError(f"prior holds {entry!r}, which is no positive range. {remedy}")
        columns.append(ends[0] + u * (ends[-1] - ends[0]))
    return np.column_stack(columns)


def _read_draws(draws: Any) -> Array:
    """Read θ (draws, d) from a user's table, or from the replicates of a `Bootstrap`."""
    try:
        values = np.array(draws.replicates if isinstance(draws, Bootstrap) else draws, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not 0 < len(values) <= MAX_DRAWS or not values.size:
        raise PlanningError(f"draws is not a table. Pass up to {MAX_DRAWS:,} rows of parameters.")
    return values


def _read_family(kernel: Any, n_inputs: int, nu: Any, p: Any) -> Form:
    """Read the kernel's family and smoothness into a form whose every parameter is 1."""
    if isinstance(kernel, ProductMatern) and nu is None:
        nu = kernel.nu
    if isinstance(kernel, PowerExponential) and p is None:
        p = kernel.p
    if isinstance(kernel, NativeKernel):
        kernel = type(kernel)
    ones = np.ones(n_inputs)
    if kernel is SquaredExponential and nu is None and p is None:
        return SquaredExponential(ones)._form()
    if kernel is ProductMatern and p is None:
        return ProductMatern(ones, 2.5 if nu is None else nu)._form()
    if kernel is PowerExponential and nu is None and p is not None:
        return PowerExponential(ones, p)._form()
    raise PlanningError(
        "The kernel and its smoothness do not go together. Pass SquaredExponential, ProductMatern "
        "with nu= (2.5 by default) or PowerExponential with p=, from gp_planning.kernels."
    )


def _solved_bound(shared: tuple[Form, float], lengths: Array) -> float:
    """Find the bound for one draw's length scales (d,) with a solver of its own, or infinity."""
    family, rauv = shared
    form = Form(family.family, lengths, shape=family.shape)
    axes = {
        int(i): Axis(form_kernel(form, i), power=decay_power(form, i))
        for i in np.argsort(lengths)
        if np.isfinite(lengths[i])
    }
    return float(size_bound(ProductSolver(axes), rauv).n or np.inf)


def _chunk_bounds(shared: tuple[list[EigenvalueTable], float, float], lengths: Array) -> Array:
    tables, tail, least = shared
    return batch_sizes(tables, lengths, tail, least)[0]


def _tabulated_bounds(family: Form, lengths: Array, tail: float, **parallel: Any) -> Array:
    """Find the bounds that tables of eigenvalues can give, and leave NaN for the other draws."""
    sizes = np.full(len(lengths), np.nan)
    with one_thread():
        by_shape = {
            shape: make_table(family, axis, lengths[:, family.shape == shape], tail)
            for shape, axis in zip(*np.unique(family.shape, return_index=True), strict=True)
        }
        tables = [table for shape in family.shape if (table := by_shape[shape])]
        if len(tables) < len(family.shape):
            return sizes
        usual = np.flatnonzero((lengths >= [table.shortest for table in tables]).all(axis=1))
        scouts = usual[:: len(usual) // _SCOUTS + 1]
        needed = batch_sizes(tables, lengths[scouts], tail, tail)[1] if len(usual) else sizes
    if np.isfinite(needed).mean() > _LEAST_SERVED:
        shared = tables, tail, float(np.nanquantile(needed, _THRESHOLD_QUANTILE))
        chunks = np.array_split(lengths[usual], -(-len(usual) // _CHUNK))
        bounds = run_tasks(_chunk_bounds, shared, chunks, label="Draws", **parallel)
        sizes[usual] = np.concatenate(bounds)
    return sizes


def _size_bounds(family: Form, lengths: Array, rauv: float, **parallel: Any) -> Array:
    """Map length scales (draws, d) on the unit cube to Corollary 1's bounds: the paper's g.

    A bound that is too large to compute is infinite.
    """
    sizes = np.full(len(lengths), np.nan)
    if len(lengths) > _SCOUTS:
        sizes = _tabulated_bounds(family, lengths, rauv**2, **parallel)
    rest = np.flatnonzero(np.isnan(sizes))
    # Each of these takes a solver of its own. They go from smooth to rough, and once a whole
    # batch is out of reach the rougher ones are taken to be too.
    rest = rest[np.argsort(-lengths[rest].min(axis=1))]
    for start in range(0, len(rest), _SCOUTS):
        rows = rest[start : start + _SCOUTS]
        sizes[rows] = run_tasks(_solved_bound, (family, rauv), list(lengths[rows]), **parallel)
        if np.isinf(sizes[rows]).all():
            break
    return np.where(np.isnan(sizes), np.inf, sizes)


def robust_n(
    kernel: Any,
    *,
    prior: Any = None,
    draws: Any = None,
    rauv: float = 0.05,
    quantile: float = 0.95,
    n_draws: int = 10_000,
    nu: Any = None,
    p: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> RobustSize:
    """Find a theoretical bound on the runs that holds for most plausible kernel parameters.

    It is a lower bound, as `Plan.n_bound` is. A real design needs more runs.

    Parameters
    ----------
    kernel
        A class from `gp_planning.kernels`, or an instance, which lends its smoothness.
    prior
        For each input, a (low, high) range, a SciPy distribution or a number for theta or phi.
    draws
        In place of `prior`: one row of parameters per draw, or a result of `blhs_bootstrap`.
    rauv
        The target.
    quantile
        The share of the draws whose bounds the answer covers.
    n_draws
        How many draws to make from `prior`.
    nu, p
        The smoothness of a `ProductMatern`, or the power of a `PowerExponential`, given as a class.
    n_jobs, progress, rng
        As in `recommend_n`.

    Returns
    -------
    RobustSize
        The quantile, its Monte Carlo error, and the bound for each draw.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> prior = [(0.8, 1.2), (0.25, 0.55), (2, 4)]
    >>> robust = gpp.robust_n(gpp.kernels.SquaredExponential, prior=prior, n_draws=1000)
    >>> print(robust)
    The bound for RAUV 0.05 is ... runs or fewer in 95% of 1,000 draws...
    """
    rauv = as_number(rauv, "rauv", above=LEAST_RAUV, below=1)
    quantile = as_number(quantile, "quantile", below=np.nextafter(1, 2))
    if (prior is None) == (draws is None):
        raise PlanningError("The parameters come from prior= or from draws=. Pass one of them.")
    if draws is None:
        theta = _draw_from_prior(prior, as_count(n_draws, "n_draws", most=MAX_DRAWS), as_rng(rng))
    else:
        theta = _read_draws(draws)
    if not (theta > 0).all():
        raise PlanningError("Some drawn parameters are NaN, zero or negative. Keep them positive.")
    family = _read_family(kernel, theta.shape[1], nu, p)
    lengths = unit_lengthscales(family, theta)
    sizes = _size_bounds(family, lengths, rauv, n_jobs=n_jobs, progress=progress)
    ordered, count = np.sort(sizes), len(sizes)
    n = ordered[max(int(np.ceil(quantile * count - WHOLE_NUMBER_SLACK)) - 1, 0)]
    ranks = stats.binom.ppf(_INTERVAL, count, quantile).astype(int) - [1, 0]
    low, high = ordered[np.clip(ranks, 0, count - 1)].tolist()
    findings, extreme = [], int(np.isinf(sizes).sum())
    if extreme:
        kind = kinds.EXTREME_QUANTILE if np.isinf(n) else kinds.EXTREME_DRAWS
        findings.append(kind(extreme, n_draws=count))
    if ranks[1] >= count:
        findings.append(kinds.FEW_DRAWS(count, quantile=quantile))
    warnings = as_warnings(findings)
    emit(warnings)
    return RobustSize(
        n=int(n) if np.isfinite(n) else None,
        standard_error=(high - low) / (2 * NORMAL_95) if np.isfinite(high) else np.inf,
        interval=(low, high),
        quantile=quantile,
        rauv=rauv,
        sizes=sizes,
        n_extreme=extreme,
        family=family.family,
        warnings=warnings,
    )
