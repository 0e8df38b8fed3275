"""One output of a model on its region, checked by probing its covariance."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import inlier_rows, per_run, with_rows
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._space.region import Region
from gp_planning.emulator import Covariance, Emulator

# An output whose range is under this share of its size varies by rounding alone.
CONSTANT_OUTPUT = 1e-12
# A covariance is checked at this many points across the region, at near neighbours of some, and at
# some of the runs. That is few enough for the check to be cheap in every call.
_PROBES, _PROBED_NEIGHBOURS, _PROBED_RUNS = 128, 24, 16
# Neighbours lie between these shares of the way to another point, to span the length scales.
_NEAREST_STEP, _FARTHEST_STEP = 1e-6, 0.3
# Corners are probed this far inside the box, since a transform may be undefined on its walls.
_CORNER_INSET = 1e-4
# A prior variance that varies is averaged over this many points, which need no matrix.
_VARIANCE_POINTS = 8192
# Activity is the change between these places along an input. They are not symmetric about the
# centre, or a kernel that is would show no change.
_ACTIVITY_FROM, _ACTIVITY_TO = 0.37, 0.66
# Activities and the sums that break their ties are rounded, so that rounding error orders nothing.
_ACTIVITY_DECIMALS, _TIE_DECIMALS = 5, 6
# A weighted sum over this many runs tells two columns apart.
_TIE_RUNS = 64


@dataclass(frozen=True, eq=False)
class Problem:
    """One output of a model on its region. If `emulator.form` is set, it is the covariance.

    `index` is the output's place among the model's `n_outputs`, and `prior_variance` is the
    latent variance averaged over the region, to which RAUV is relative. If `at_top_level` has
    moved some of its runs into its prior, `whole` is the problem as it was.
    """

    emulator: Emulator
    region: Region
    prior_variance: float
    index: int = 0
    n_outputs: int = 1
    whole: "Problem | None" = None

    @property
    def name(self) -> str:
        """The output's name for messages and reports."""
        return self.emulator.output_name or ("y" if self.n_outputs == 1 else f"y{self.index}")

    @property
    def spans(self) -> Array:
        """The region's width along each input, on the scale of the form's length scales."""
        form, box = self.emulator.form, self.region.box
        return np.ptp(box, axis=1) if form is None else form.spans(box.T)

    def predictor(self) -> OutputPredictor:
        """Make the predictor of the emulator's kind. It costs next to nothing until it predicts."""
        return predictor_of(self.emulator)

    def of_rows(self, rows: Array) -> "Problem":
        """Keep only some of the runs, at the same hyperparameters."""
        return replace(self, emulator=with_rows(self.emulator, rows))


def thinned_rows(emulator: Emulator, most: int, rng: np.random.Generator) -> Array:
    """Choose the rows that `thinned` keeps."""
    rows, most = inlier_rows(emulator), most // per_run(emulator)
    return rows if len(rows) <= most else np.sort(rows[rng.permutation(len(rows))[:most]])


def subsampling(emulator: Emulator, rows: Array) -> list[Finding]:
    """Return a finding if runs other than outliers are not among these rows."""
    n = len(emulator.y)
    return [kinds.SUBSAMPLED(len(rows), n_runs=n)] if len(rows) < n - len(emulator.outliers) else []


def thinned(problem: Problem, most: int, rng: np.random.Generator) -> tuple[Problem, list[Finding]]:
    """Drop the model's outliers, and keep no more than `most` observations, at random.

    There is a finding if sound runs were dropped.
    """
    rows = thinned_rows(problem.emulator, most, rng)
    if len(rows) == len(problem.emulator.y):
        return problem, []
    return problem.of_rows(rows), subsampling(problem.emulator, rows)


def is_constant(y: Array) -> bool:
    """Tell whether there are runs, and their outputs differ by rounding at most."""
    return bool(len(y) and np.ptp(y) <= CONSTANT_OUTPUT * np.abs(y).max())


def is_flat(emulator: Emulator) -> bool:
    """Tell whether the output is constant. A single run at a top level does not show it."""
    return is_constant(emulator.y) and (emulator.lower is None or len(emulator.y) > 1)


def make_problem(emulator: Emulator, region: Region) -> Problem:
    """Check an emulator on its region, and keep its parametric form only if that is exact."""
    y = emulator.y
    if is_flat(emulator):
        raise PlanningError(
            f"The output is constant ({y[0]:g}) in every run, so there is nothing to emulate. "
            "Check the output column, or widen the inputs' ranges and refit."
        )
    region = replace(region, order=_activity_order(emulator, region))
    if emulator.lower is not None:
        # Its prior is a posterior: too small for a scale, and with rounding errors of a larger one.
        scale = emulator.to_latent(y) if len(y) > 1 else np.append(y, emulator.lower.y)
        return Problem(emulator, region, float(scale.var()))
    probes = _probes(emulator, region)
    K = emulator.covariance(probes, probes)
    _check_covariance(K)
    form = emulator.form
    if form and np.abs(form(probes, probes) - K).max() <= SINGLE_PRECISION_SLACK * form.variance:
        return Problem(replace(emulator, covariance=form), region, float(form.variance))
    variance = float(emulator.covariance.diag(region.points(_VARIANCE_POINTS, as_rng(None))).mean())
    return Problem(replace(emulator, form=None, recipe=None), region, variance)


def with_emulator(problem: Problem, emulator: Emulator) -> Problem:
    """Give the same output on the same region another emulator, which is checked."""
    made = make_problem(emulator, problem.region)
    return replace(made, index=problem.index, n_outputs=problem.n_outputs)


def plain_reference(problem: Problem) -> Problem | None:
    """Fit the plain model of the same runs, for a selected kernel with no length scales."""
    emulator = problem.emulator
    if (whole := problem.whole) is not None and whole.emulator.form is not None:
        return whole
    if emulator.form is not None or emulator.search is None:
        return None
    return make_problem(emulator.search.plain(), problem.region)


def near_neighbours(region: Region, points: Array, nearest: float) -> Array:
    """Move each point towards another where it can, by shares that grow from `nearest`."""
    steps = np.geomspace(nearest, _FARTHEST_STEP, len(points))[:, None]
    U = region.to_unit(points)
    return np.where(region.is_movable, region.from_unit(U + steps * (U[::-1] - U)), points)


def _probes(emulator: Emulator, region: Region) -> Array:
    """Choose points across the region, and near neighbours so that short length scales show."""
    rng = as_rng(None)
    points = region.points(_PROBES, rng)
    if region.sample is not None:
        return np.vstack([points, emulator.X[:_PROBED_RUNS]])
    corners = region.from_unit(np.array([[_CORNER_INSET], [1 - _CORNER_INSET]]))
    corners = np.where(region.in_mixture, points[0], corners)
    neighbours = near_neighbours(region, points[:_PROBED_NEIGHBOURS], _NEAREST_STEP)
    return np.vstack([points, corners, neighbours, emulator.X[:_PROBED_RUNS]])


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
        np.linalg.cholesky(K + SINGLE_PRECISION_SLACK * scale * np.eye(len(K)))
        is_valid = np.abs(K - K.T).max() <= SINGLE_PRECISION_SLACK * scale
    except np.linalg.LinAlgError:
        is_valid = False
    if not is_valid:
        raise PlanningError(
            "The kernel is not a covariance on this region: it is not positive semidefinite. "
            "Periodic or cosine kernels of a distance in several inputs, and fractional powers, "
            "do this. Use a valid kernel, such as a product of one-input kernels, and refit."
        )


def step_variances(k: Covariance, start: Array, end: Array) -> Array:
    """Return the prior variance of the change as each input alone moves from `start` to `end`."""
    ends = np.where(np.eye(start.shape[1], dtype=bool), end, start)
    return np.abs(k.diag(ends) + k.diag(start) - 2 * k(ends, start)[:, 0])


def _activity_order(emulator: Emulator, region: Region) -> Array:
    """Sort the inputs by how much the process changes along each. The runs break ties."""
    d = region.n_inputs
    start = region.from_unit(np.full((1, d), _ACTIVITY_FROM))
    end = region.from_unit(np.full((1, d), _ACTIVITY_TO))
    # Of a sample, only values that occur are sure to be valid. Levels have no middle.
    is_coarse = (start == end) | region.is_nominal | (region.sample is not None)
    start, end = np.where(is_coarse, region.low, start), np.where(is_coarse, region.high, end)
    variances = np.nan_to_num(step_variances(emulator.covariance, start, end))
    activity = np.round(np.sqrt(variances / (variances.max() or 1.0)), _ACTIVITY_DECIMALS)
    unit = region.to_unit(emulator.X[:_TIE_RUNS])
    tie_breaks = np.round(np.sqrt(1 + np.arange(len(unit))) @ unit, _TIE_DECIMALS)
    return np.lexsort((tie_breaks, -activity))
