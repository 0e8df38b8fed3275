"""Picks a solver for a problem, and turns its eigenvalues into bounds with their findings."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.observations import count_unattached, per_run
from gp_planning._gp.problem import Problem
from gp_planning._space.region import Region
from gp_planning._theory.axis import Axis, decay_power, listed_values
from gp_planning._theory.haar import HaarAxis, TensorHaarSolver
from gp_planning._theory.nystrom import NystromSolver
from gp_planning._theory.product import ProductSolver, product_kernels
from gp_planning._theory.radial import RadialSolver
from gp_planning._theory.solver import LEAST_TAIL, Eigenvalues, Reach, Solver
from gp_planning.emulator import Emulator

# Relative errors above which a bound comes with a warning, and is withheld.
_DOUBTFUL, _USELESS = 0.03, 0.35
# An error of fewer runs than this is one step of a whole number, however large a share of it.
_ONE_RUN = 1.5
# A warning gives an error of at least this, since an extrapolated bound is never exact.
_LEAST_STATED_ERROR = 0.01
# The eigenvalues were refined for the bound's own tail, and are trusted up to this multiple of it.
_TRUSTED_MULTIPLE = 2


def _axis_solver(region: Region, axis: int, method: str) -> type[Axis]:
    """An input with a few values needs no wavelets."""
    return HaarAxis if method == "haar" and listed_values(region, axis) is None else Axis


def choose_solver(
    problem: Problem, method: str = "auto", *, quick: bool = False, hasty: bool = False
) -> tuple[str, Solver]:
    """The most exact solver that applies, and its name.

    `quick` spends less on a kernel that is not recognised, and `hasty` little on any but a product.
    """
    form, region = problem.emulator.form, problem.region
    kernels = product_kernels(problem) if region.is_independent else None
    if kernels is not None:
        axes = {
            i: _axis_solver(region, i, method)(kernel, region, i, decay_power(form, i))
            for i, kernel in kernels.items()
        }
        return "haar" if method == "haar" else "product", ProductSolver(axes)
    if method == "haar":
        return "haar", TensorHaarSolver(problem)
    # Even steps in an input do not resolve a kernel of its logarithm.
    if form is not None and region.is_independent and not (form.is_log & ~region.is_log).any():
        return "radial", RadialSolver(form, region, hasty)
    return "nystrom", NystromSolver(problem, quick, hasty)


@dataclass(frozen=True, eq=False)
class Bound:
    """Corollary 1 for one target, with the eigenvalues that were found on the way."""

    n: int | None
    eigenvalues: Eigenvalues
    findings: tuple[Finding, ...] = ()
    # Eigenvalues count observations, of which a run of linked outputs brings several.
    per_run: int = 1
    unattached: int = 0

    def for_runs_of(self, emulator: Emulator) -> "Bound":
        """The bound in runs, which is lower where other outputs inform this one."""
        each, apart = per_run(emulator), count_unattached(emulator)
        n = None if self.n is None else max(math.ceil((self.n - apart) / each), 0)
        return replace(self, n=n, per_run=each, unattached=apart)

    def rauv_at(self, n: Array) -> Array:
        """The least RAUV at each size, or NaN beyond the eigenvalues that can be trusted."""
        found, n = self.eigenvalues, self.unattached + self.per_run * n
        reach = 0 if self.n is None else self.unattached + self.per_run * self.n
        trusted = min(_TRUSTED_MULTIPLE * reach, len(found.values))
        return np.where(n <= trusted, np.sqrt(found.tail_at(n.astype(int))), np.nan)


def size_bound(solver: Solver, rauv: float) -> Bound:
    """The least n at which the eigenvalues allow this RAUV."""
    tail = rauv**2
    eigenvalues = Eigenvalues(np.empty(0), np.inf)
    if tail >= 1:
        return Bound(0, Eigenvalues(np.empty(0)))
    if tail >= LEAST_TAIL:
        with one_thread():
            eigenvalues = solver.solve(Reach(tail=tail))
    n = eigenvalues.size(tail)
    error = np.inf
    if n is not None and np.isfinite(eigenvalues.error):
        error = 1 - (eigenvalues.size(tail * (1 + eigenvalues.error)) or 0) / n
        error = 0.0 if error * n < _ONE_RUN else error
    if n is None or error > _USELESS:
        kind = kinds.BELOW_ROUNDING if tail < LEAST_TAIL else kinds.UNRESOLVED_RAUV
        return Bound(None, eigenvalues, (kind(rauv),))
    if error > _DOUBTFUL or eigenvalues.extrapolated:
        kind = kinds.EXTRAPOLATED_BOUND if eigenvalues.extrapolated else kinds.APPROXIMATE_BOUND
        return Bound(n, eigenvalues, (kind(max(error, _LEAST_STATED_ERROR), n=n),))
    return Bound(n, eigenvalues)


def leading(solver: Solver, count: int) -> tuple[Eigenvalues, tuple[Finding, ...]]:
    """At least `count` eigenvalues, or as many as could be found and a finding."""
    with one_thread():
        eigenvalues = solver.solve(Reach(count=count))
    if not np.isfinite(eigenvalues.error):
        return eigenvalues, (kinds.UNRESOLVED_COUNT(count),)
    # RAUV is the root of the tail, so it has half of the tail's relative error.
    if eigenvalues.error > 2 * _DOUBTFUL:
        return eigenvalues, (kinds.APPROXIMATE_RAUV_BOUND(eigenvalues.error / 2, n=count),)
    return eigenvalues, ()


def rauv_bound(solver: Solver, n: Array) -> tuple[Array, tuple[Finding, ...]]:
    """The least RAUV of any design of each size. Where unresolved, it errs low."""
    eigenvalues, findings = leading(solver, int(n.max()))
    known = (n <= len(eigenvalues.values)) | np.isfinite(eigenvalues.error)
    return np.sqrt(np.where(known, eigenvalues.tail_at(n), 0.0)), findings
