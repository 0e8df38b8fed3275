"""The Mercer spectrum of a model's kernel on a region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gp_planning._base.checks import as_choice, as_count, as_floats, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning, as_warnings, emit
from gp_planning._base.limits import MAX_EIGENFUNCTIONS, MAX_REQUESTED_EIGENVALUES
from gp_planning._base.result import Result
from gp_planning._base.types import Array
from gp_planning._gp.reading import read_problem
from gp_planning._space.region import Region
from gp_planning._theory.mercer import choose_solver, leading, rauv_bound, size_bound
from gp_planning._theory.solver import NODES_PER_EIGENVALUE, Solver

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

    Examples
    --------
    >>> import gp_planning as gpp
    >>> spectrum = gpp.spectrum(gpp.kernels.ProductMatern([1.0] * 4))
    >>> round(spectrum.rauv_bound(40), 3)
    0.128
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
        found, findings = leading(self._solver, k)
        emit(as_warnings(findings))
        values = found.values[:k]
        if not np.isfinite(found.error):
            values = values[: len(found.values) // NODES_PER_EIGENVALUE]
        filler = 0.0 if np.isfinite(found.error) else np.nan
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
    found, findings = leading(solver, count)
    if not np.isfinite(found.error) and method == "haar":
        count = _STORED_IF_COARSE
        found, findings = leading(solver, count)
    # Each method says how exact its own answer is, so only a failure is reported here.
    is_resolved = np.isfinite(found.error)
    warnings = () if is_resolved else as_warnings(findings)
    emit(warnings)
    values, region = found.values[: count if is_resolved else 0], problem.region
    return Spectrum(name, values, found.error, region.source, warnings, solver, region)
