"""The one step that turns a user's model and options into checked emulators and regions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_floats, as_points, as_rng, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import with_rows
from gp_planning.emulator import Emulator
from gp_planning.space._region import Region

_PROBES = 128


@dataclass(frozen=True, eq=False)
class Problem:
    """One output of a model on its region. If `emulator.form` is set, it is the covariance.

    `index` is the output's place among the model's `n_outputs`, and `prior_variance` is the
    latent variance averaged over the region, to which RAUV is relative.
    """

    emulator: Emulator
    region: Region
    prior_variance: float
    index: int = 0
    n_outputs: int = 1

    @property
    def name(self) -> str:
        """The output's name for messages and reports."""
        return self.emulator.output_name or ("y" if self.n_outputs == 1 else f"y{self.index}")

    def runs(self, X: Any, y: Any, what: str) -> tuple[Array, Array]:
        """Further runs that a user passes, such as a holdout: (m, d) and this output's (m,)."""
        points = as_points(X, f"{what} X", self.region.n_inputs, self.region.names)
        if self.emulator.output_name in (column_names(y) or ()):
            y = y[self.emulator.output_name]
        values = as_floats(y, f"{what} y")
        if values.ndim == 2 and values.shape[1] in (1, self.n_outputs):
            values = values[:, min(self.index, values.shape[1] - 1)]
        if values.shape != (len(points),) or not len(points):
            raise PlanningError(
                f"{what} has {len(points)} rows of X, and y has shape {values.shape}. Pass at "
                f"least one run, with a row of y for each and {self.n_outputs} column(s)."
            )
        return points, values


def thinned(problem: Problem, most: int, rng: np.random.Generator) -> tuple[Problem, list[Finding]]:
    """The problem with no more than `most` runs, and a finding if some were dropped."""
    n = len(problem.emulator.y)
    if n <= most:
        return problem, []
    rows = np.sort(rng.permutation(n)[:most])
    part = replace(problem, emulator=with_rows(problem.emulator, rows))
    return part, [kinds.SUBSAMPLED(most, n_runs=n)]


def make_problem(emulator: Emulator, region: Region) -> Problem:
    """Check an emulator on its region, and keep its parametric form only if that is exact."""
    y = emulator.y
    if len(y) and np.ptp(y) <= 1e-12 * np.abs(y).max():
        raise PlanningError(
            f"The output is constant ({y[0]:g}) in every run, so there is nothing to emulate. "
            "Check the output column, or widen the inputs' ranges and refit."
        )
    region = replace(region, order=_activity_order(emulator, region))
    probes = _probes(emulator, region)
    K = emulator.covariance(probes, probes)
    _check_covariance(K)
    form = emulator.form
    if form is not None and np.abs(form(probes, probes) - K).max() <= 1e-6 * form.variance:
        return Problem(replace(emulator, covariance=form), region, float(form.variance))
    variance = float(emulator.covariance.diag(region.points(8192, as_rng(None))).mean())
    return Problem(replace(emulator, form=None, recipe=None), region, variance)


def _probes(emulator: Emulator, region: Region) -> Array:
    """Points across the region, and near neighbours so that short length scales show too."""
    rng = as_rng(None)
    spread = region.points(_PROBES, rng)
    if region.sample is not None:
        return np.vstack([spread, emulator.X[:16]])
    corners = region.from_unit(np.array([[1e-4], [1 - 1e-4]]))
    few = spread[:24]
    steps = np.geomspace(1e-6, 0.3, len(few))[:, None]
    return np.vstack([spread, corners, few + steps * (few[::-1] - few), emulator.X[:16]])


def _check_covariance(K: Array) -> None:
    if not np.isfinite(K).all():
        raise PlanningError(
            "The model's covariance is NaN or infinite inside the region. Check its parameters, "
            "and that its transforms are defined everywhere within bounds."
        )
    scale = np.trace(K)
    if scale <= 0:
        raise PlanningError(
            "The kernel has no signal: its latent variance is zero. Add a term such as an RBF "
            "or Matérn kernel, and refit."
        )
    try:
        np.linalg.cholesky(K + 1e-6 * scale * np.eye(len(K)))
        valid = np.abs(K - K.T).max() <= 1e-6 * scale
    except np.linalg.LinAlgError:
        valid = False
    if not valid:
        raise PlanningError(
            "The kernel is not a covariance on this region: it is not positive semidefinite. "
            "Periodic or cosine kernels of a distance in several inputs, and fractional powers, "
            "do this. Use a valid kernel, such as a product of one-input kernels, and refit."
        )


def _activity_order(emulator: Emulator, region: Region) -> Array:
    """Inputs by how much the process changes along each; the runs break ties."""
    d = region.n_inputs
    start = region.from_unit(np.full((1, d), 0.37))
    end = region.from_unit(np.full((1, d), 0.66))
    if region.sample is not None:  # Only values that occur are sure to be valid.
        start, end = region.low[None], region.high[None]
    ends = np.where(np.eye(d, dtype=bool), end, start)
    k = emulator.covariance
    change = np.nan_to_num(k.diag(ends) + k.diag(start) - 2 * k(ends, start)[:, 0])
    activity = np.round(np.sqrt(np.abs(change) / (np.abs(change).max() or 1.0)), 5)
    unit = region.to_unit(emulator.X[:64])
    return np.lexsort((np.round(np.sqrt(1 + np.arange(len(unit))) @ unit, 6), -activity))
