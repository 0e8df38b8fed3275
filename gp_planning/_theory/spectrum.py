"""The Mercer spectrum of a kernel, and the bounds that follow from it (Harari et al., section 3).

With R(x, x') = Σ λₖ φₖ(x) φₖ(x') and Σ λₖ = 1, call the sum of λₖ over k ≥ n + 1 the tail at n.

    Theorem 1, eq. (3.1):    every design of n runs has RAUV² ≥ tail(n)
    Corollary 1, eq. (3.2):  RAUV ≤ ε takes at least min {n : tail(n) ≤ ε²} runs
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_count, as_floats, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, emit
from gp_planning._base.limits import MAX_EIGENFUNCTIONS, MAX_REQUESTED_EIGENVALUES
from gp_planning._base.result import Result
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.observations import count_unattached, per_run
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problem
from gp_planning._space.region import Region
from gp_planning._theory.eigensolvers.haar import HaarAxis, TensorHaarSolver
from gp_planning._theory.eigensolvers.nystrom import NystromSolver
from gp_planning._theory.eigensolvers.product import ProductSolver, product_kernels
from gp_planning._theory.eigensolvers.protocol import (
    LEAST_TAIL,
    NODES_PER_EIGENVALUE,
    UNRESOLVED,
    Eigenvalues,
    Reach,
    Solver,
)
from gp_planning._theory.eigensolvers.radial import RadialSolver
from gp_planning._theory.eigensolvers.univariate import Axis, decay_power, listed_values
from gp_planning.emulator import Emulator

# A bound with a larger relative error than this comes with a warning.
_WARNED_ERROR = 0.03
# One with a larger error than this is withheld.
_WITHHELD_ERROR = 0.35
# An error of fewer runs than this is one step of a whole number, however large a share of it.
_ONE_RUN = 1.5
# A warning gives an error of at least this, since an extrapolated bound is never exact.
_LEAST_STATED_ERROR = 0.01
# The eigenvalues were refined for the bound's own tail, and are trusted up to this multiple of it.
_TRUSTED_MULTIPLE = 2

# Enough eigenvalues to show their decay in a plot, and few enough to be quick.
_STORED = 50
# Wavelets on a coarse grid may resolve only this many.
_STORED_IF_COARSE = 5
# A sample of inputs gives one eigenvalue for this many points, so that the half of it which checks
# them still resolves them.
_POINTS_PER_EIGENVALUE = 8


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Result):
    """The answer of `spectrum`: a kernel's eigenvalues, which sum to 1, and the bounds from them.

    Each method refines the solution as far as its question needs, and warns if it cannot.

    Attributes
    ----------
    method
        The solver: "product", "radial", "nystrom" or "haar".
    leading
        Up to 50 of the largest eigenvalues.
    error
        The estimated relative error of the sum of those that follow them.
    region
        Where the region came from, in words.
    warnings
        Every doubt about the answer, each a `PlanningWarning`.
    """

    method: str
    leading: Array
    error: float
    region: str
    warnings: tuple[PlanningWarning, ...]
    _solver: Solver
    _region: Region

    def eigenvalues(self, k: int) -> Array:
        """The largest eigenvalues.

        Parameters
        ----------
        k
            How many.

        Returns
        -------
        array
            From the largest down. Those below rounding error are 0, and unresolved ones are NaN.
        """
        k = as_count(k, "k", most=MAX_REQUESTED_EIGENVALUES)
        eigenvalues, findings = leading_eigenvalues(self._solver, k)
        emit(as_warnings(findings))
        values = eigenvalues.values[:k]
        if not np.isfinite(eigenvalues.error):
            values = values[: len(eigenvalues.values) // NODES_PER_EIGENVALUE]
        filler = 0.0 if np.isfinite(eigenvalues.error) else np.nan
        return np.pad(values, (0, k - len(values)), constant_values=filler)

    def eigenfunctions(self, X: ArrayLike, k: int) -> Array:
        """The patterns that belong to the largest eigenvalues.

        Parameters
        ----------
        X
            The points at which to give them.
        k
            How many.

        Returns
        -------
        array
            Of shape (len(X), k). The functions are orthonormal over the region.
        """
        points = self._region.read(X, "X")
        k = as_count(k, "k", most=MAX_EIGENFUNCTIONS)
        functions = self._solver.eigenfunctions(points, k)
        if functions.shape[1] < k:
            raise PlanningError(
                f"Only {functions.shape[1]} eigenfunctions of this kernel can be resolved. Ask "
                "for fewer."
            )
        return functions

    def rauv_bound(self, n: ArrayLike) -> Any:
        """The least RAUV that any design can have (Theorem 1 of Harari et al., 2018).

        Parameters
        ----------
        n
            The runs of the design, as one number or several.

        Returns
        -------
        float or array
            The bound, or NaN where it cannot be computed.
        """
        sizes = as_floats(n, "n")
        for size in (sizes.min(initial=0), sizes.max(initial=0), *sizes[sizes % 1 > 0][:1]):
            as_count(float(size), "n", least=0, most=MAX_REQUESTED_EIGENVALUES)
        bounds, findings = rauv_bound(self._solver, np.atleast_1d(sizes).astype(int))
        emit(as_warnings(findings))
        return bounds if sizes.ndim else float(bounds[0])

    def n_bound(self, rauv: float) -> int | None:
        """The fewest runs that can reach an RAUV (Corollary 1 of Harari et al., 2018).

        Parameters
        ----------
        rauv
            The target.

        Returns
        -------
        int or None
            The bound, or None if it cannot be computed.
        """
        bound = size_bound(self._solver, as_number(rauv, "rauv", below=1))
        emit(as_warnings(bound.findings))
        return bound.n


def spectrum(
    model: Any,
    *,
    bounds: Any = None,
    inputs: Any = None,
    method: str = "auto",
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
) -> Spectrum:
    """Split a kernel into patterns of falling importance: its Mercer spectrum.

    Each run can pin down one pattern at best, so the spectrum bounds the error of any design.

    Parameters
    ----------
    model
        A fitted model, or a kernel with no runs.
    method
        "auto" picks a solver that suits the kernel, and "haar" uses Haar wavelets.
    bounds, inputs, X, y, likelihood, output
        As in `recommend_n`.

    Returns
    -------
    Spectrum
        The eigenvalues, the eigenfunctions and the bounds.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> spectrum = gpp.spectrum(gpp.kernels.ProductMatern([1.0] * 4))
    >>> spectrum.n_bound(0.05)
    112
    """
    as_choice(method, "method", ("auto", "haar"))
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    name, solver = choose_solver(problem, method)
    sample = problem.region.sample
    count = _STORED if sample is None else min(_STORED, len(sample) // _POINTS_PER_EIGENVALUE + 1)
    eigenvalues, findings = leading_eigenvalues(solver, count)
    if not np.isfinite(eigenvalues.error) and method == "haar":
        count = _STORED_IF_COARSE
        eigenvalues, findings = leading_eigenvalues(solver, count)
    # Each method says how exact its own answer is, so only a failure is reported here.
    is_resolved = np.isfinite(eigenvalues.error)
    warnings = () if is_resolved else as_warnings(findings)
    emit(warnings)
    values, region = eigenvalues.values[: count if is_resolved else 0], problem.region
    return Spectrum(name, values, eigenvalues.error, region.source, warnings, solver, region)


def choose_solver(
    problem: Problem, method: str = "auto", *, quick: bool = False, hasty: bool = False
) -> tuple[str, Solver]:
    """Pick the most exact solver that applies, and give its name too.

    `quick` spends less on a kernel that is not recognised, and `hasty` little on any but a product.
    """
    form, region = problem.emulator.form, problem.region
    kernels = product_kernels(problem) if region.is_independent else None
    if kernels is not None:
        axes = {}
        for i, kernel in kernels.items():
            # An input with a few values needs no wavelets.
            solver = HaarAxis if method == "haar" and listed_values(region, i) is None else Axis
            axes[i] = solver(kernel, region, i, decay_power(form, i))
        return "haar" if method == "haar" else "product", ProductSolver(axes)
    if method == "haar":
        return "haar", TensorHaarSolver(problem)
    # Even steps in an input do not resolve a kernel of its logarithm.
    if form is not None and region.is_independent and not (form.is_log & ~region.is_log).any():
        return "radial", RadialSolver(form, region, hasty)
    return "nystrom", NystromSolver(problem, quick, hasty)


@dataclass(frozen=True, eq=False)
class SizeBound:
    """Corollary 1's bound `n` for one target, with the eigenvalues that were found on the way."""

    n: int | None
    eigenvalues: Eigenvalues
    findings: tuple[Finding, ...] = ()
    # Eigenvalues count observations, of which a run of linked outputs brings several.
    per_run: int = 1
    unattached: int = 0

    def for_runs_of(self, emulator: Emulator) -> "SizeBound":
        """Convert the bound from observations to runs: lower, if other outputs inform this one."""
        each, apart = per_run(emulator), count_unattached(emulator)
        n = None if self.n is None else max(math.ceil((self.n - apart) / each), 0)
        return replace(self, n=n, per_run=each, unattached=apart)

    def rauv_at(self, n: Array) -> Array:
        """Compute √tail(n) for each n, or NaN beyond the eigenvalues that can be trusted."""
        observations = self.unattached + self.per_run * n
        at_bound = 0 if self.n is None else self.unattached + self.per_run * self.n
        trusted = min(_TRUSTED_MULTIPLE * at_bound, len(self.eigenvalues.values))
        tails = self.eigenvalues.tail_at(observations.astype(int))
        return np.where(observations <= trusted, np.sqrt(tails), np.nan)


def size_bound(solver: Solver, rauv: float) -> SizeBound:
    """Find min {n : tail(n) ≤ rauv²} (Corollary 1), with a finding if it is inexact or unknown."""
    tail = rauv**2
    if tail >= 1:
        return SizeBound(0, Eigenvalues(np.empty(0)))
    if tail < LEAST_TAIL:
        return SizeBound(None, UNRESOLVED, (kinds.BELOW_ROUNDING(rauv),))
    with one_thread():
        eigenvalues = solver.solve(Reach(tail=tail))
    n = eigenvalues.size(tail)
    error = np.inf
    if n is not None and np.isfinite(eigenvalues.error):
        error = 1 - (eigenvalues.size(tail * (1 + eigenvalues.error)) or 0) / n
        error = 0.0 if error * n < _ONE_RUN else error
    if n is None or error > _WITHHELD_ERROR:
        return SizeBound(None, eigenvalues, (kinds.UNRESOLVED_RAUV(rauv),))
    if error > _WARNED_ERROR or eigenvalues.extrapolated:
        kind = kinds.EXTRAPOLATED_BOUND if eigenvalues.extrapolated else kinds.APPROXIMATE_BOUND
        return SizeBound(n, eigenvalues, (kind(max(error, _LEAST_STATED_ERROR), n=n),))
    return SizeBound(n, eigenvalues)


def leading_eigenvalues(solver: Solver, count: int) -> tuple[Eigenvalues, tuple[Finding, ...]]:
    """Find at least `count` eigenvalues, or as many as can be resolved and a finding."""
    with one_thread():
        eigenvalues = solver.solve(Reach(count=count))
    if not np.isfinite(eigenvalues.error):
        return eigenvalues, (kinds.UNRESOLVED_COUNT(count),)
    # RAUV is the root of the tail, so it has half of the tail's relative error.
    if eigenvalues.error > 2 * _WARNED_ERROR:
        return eigenvalues, (kinds.APPROXIMATE_RAUV_BOUND(eigenvalues.error / 2, n=count),)
    return eigenvalues, ()


def rauv_bound(solver: Solver, n: Array) -> tuple[Array, tuple[Finding, ...]]:
    """Compute √tail(n) for each n (Theorem 1). Where that is unresolved it errs low."""
    eigenvalues, findings = leading_eigenvalues(solver, int(n.max()))
    known = (n <= len(eigenvalues.values)) | np.isfinite(eigenvalues.error)
    return np.sqrt(np.where(known, eigenvalues.tail_at(n), 0.0)), findings
