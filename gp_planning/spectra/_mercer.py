"""Picks a solver for a problem, and turns its eigenvalues into bounds with their findings."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.parallel import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem
from gp_planning.spectra._axis import Axis, decay_power
from gp_planning.spectra._haar import HaarAxis, TensorHaarSolver
from gp_planning.spectra._nystrom import NystromSolver
from gp_planning.spectra._product import ProductSolver, product_kernels
from gp_planning.spectra._radial import RadialSolver
from gp_planning.spectra._solver import LEAST_TAIL, Eigenvalues, Reach, Solver

# Relative errors above which a bound comes with a warning, and is withheld.
_DOUBTFUL, _USELESS = 0.03, 0.35


def choose_solver(
    problem: Problem, method: str = "auto", *, quick: bool = False
) -> tuple[str, Solver]:
    """The most exact solver that applies, and its name. `quick` spends less on a hard kernel."""
    form, region = problem.emulator.form, problem.region
    kernels = product_kernels(problem) if region.sample is None else None
    if kernels is not None:
        kind = HaarAxis if method == "haar" else Axis
        axes = {i: kind(kernel, region, i, decay_power(form, i)) for i, kernel in kernels.items()}
        return "haar" if method == "haar" else "product", ProductSolver(axes)
    if method == "haar":
        return "haar", TensorHaarSolver(problem)
    if form is not None and region.sample is None:
        return "radial", RadialSolver(form, region)
    return "nystrom", NystromSolver(problem, quick)


@dataclass(frozen=True, eq=False)
class Bound:
    """Corollary 1 for one target, with the eigenvalues that were found on the way."""

    n: int | None
    estimate: Eigenvalues
    findings: tuple[Finding, ...] = ()

    def rauv_at(self, n: Array) -> Array:
        """The least RAUV at each size, or NaN beyond the eigenvalues that can be trusted."""
        reach = 0 if self.n is None else min(2 * self.n, len(self.estimate.values))
        return np.where(n <= reach, np.sqrt(self.estimate.tail_at(n.astype(int))), np.nan)


def size_bound(solver: Solver, rauv: float) -> Bound:
    """The least n at which the eigenvalues allow this RAUV."""
    tail = rauv**2
    estimate = Eigenvalues(np.empty(0), np.inf)
    if tail >= 1:
        return Bound(0, Eigenvalues(np.empty(0)))
    if tail >= LEAST_TAIL:
        with one_thread():
            estimate = solver.solve(Reach(tail=tail))
    n = estimate.size(tail)
    error = np.inf
    if n is not None and np.isfinite(estimate.error):
        error = 1 - (estimate.size(tail * (1 + estimate.error)) or 0) / n
        error = 0.0 if error * n < 1.5 else error
    if n is None or error > _USELESS:
        kind = kinds.BELOW_ROUNDING if tail < LEAST_TAIL else kinds.UNRESOLVED_RAUV
        return Bound(None, estimate, (kind(rauv),))
    if error > _DOUBTFUL or estimate.extrapolated:
        kind = kinds.EXTRAPOLATED_BOUND if estimate.extrapolated else kinds.APPROXIMATE_BOUND
        return Bound(n, estimate, (kind(max(error, 0.01), n=n),))
    return Bound(n, estimate)


def leading(solver: Solver, count: int) -> tuple[Eigenvalues, tuple[Finding, ...]]:
    """At least `count` eigenvalues, or as many as could be found and a finding."""
    with one_thread():
        estimate = solver.solve(Reach(count=count))
    if not np.isfinite(estimate.error):
        return estimate, (kinds.UNRESOLVED_COUNT(count),)
    if estimate.error > 2 * _DOUBTFUL:
        return estimate, (kinds.APPROXIMATE_RAUV_BOUND(estimate.error / 2, n=count),)
    return estimate, ()


def rauv_bound(solver: Solver, n: Array) -> tuple[Array, tuple[Finding, ...]]:
    """The least RAUV of any design of each size. Where unresolved, it errs low."""
    estimate, findings = leading(solver, int(n.max()))
    known = (n <= len(estimate.values)) | np.isfinite(estimate.error)
    return np.sqrt(np.where(known, estimate.tail_at(n), 0.0)), findings
