"""A model's measured errors, from which the forecast, the diagnosis and the loop all start."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array, Seed
from gp_planning._diagnostics.cross_validation import error_bars, no_skill
from gp_planning._diagnostics.holdout import Holdout
from gp_planning._diagnostics.region_check import RegionCheck, error_beyond
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.levels import missing_top_runs
from gp_planning._gp.predictor import OutputPredictor, Predictions, Predictor
from gp_planning._gp.problem import subsampling, thinned_rows
from gp_planning._gp.replicates import DistinctPoints
from gp_planning._gp.responses import Response, SingleOutput

# An error this many times what the runs show is warned of.
MARKEDLY = 2
# An error under this share of the output's sd is clear skill.
_CLEAR_SKILL = 0.5


@dataclass(frozen=True, eq=False)
class Assessment:
    """How well a response is predicted. Each figure is worked out once, when first asked for.

    `rows` are the runs that are cross-validated: all but outliers, unless there are too many.
    """

    response: Response
    rows: Array
    holdout: Holdout | None

    @cached_property
    def seen(self) -> Response:
        """The response with only `rows`."""
        is_whole = len(self.rows) == len(self.response.Y)
        return self.response if is_whole else self.response.of_rows(self.rows)

    @property
    def subsampled(self) -> list[Finding]:
        """A finding if sound runs are not among `rows`."""
        return subsampling(self.response.parts[0].emulator, self.rows)

    @property
    def has_lower_runs(self) -> bool:
        """Whether its runs are only those at the top of several levels of fidelity."""
        return self.response.parts[0].emulator.lower is not None

    @property
    def model(self) -> Response:
        """The response with all the runs that it can predict from.

        A model with a posterior of its own needs no conditioning, however many runs it has, and
        one of a stochastic simulator pools them.
        """
        emulator = self.response.parts[0].emulator
        needs_conditioning = emulator.posterior is None and not predictor_of(emulator).is_stochastic
        return self.seen if self.subsampled and needs_conditioning else self.response

    @property
    def predictor(self) -> Predictor:
        """The predictor that is conditioned on `rows`. It is large, so there is only one."""
        return self.region_check.predictor

    @cached_property
    def model_predictor(self) -> Predictor:
        return self.predictor if self.model is self.seen else self.model.predictor()

    @cached_property
    def region_check(self) -> RegionCheck:
        """Whether the runs stand for the region."""
        X = self.response.X
        holdout_X = X[:0] if self.holdout is None else self.holdout.X
        return RegionCheck(self.seen, X, holdout_X)

    @property
    def groups(self) -> Array:
        """A label for each of `rows`, shared by the runs that must be left out together."""
        return self.region_check.groups

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @cached_property
    def cross_validation(self) -> Predictions:
        """The predictions of leave-one-group-out cross-validation."""
        return self.predictor.cross_validate(self.groups)

    @cached_property
    def holdout_errors(self) -> Array:
        """The errors alone, which cost much less than `measured`."""
        assert self.holdout is not None
        return np.asarray(self.holdout.y - self.model_predictor.predict(self.holdout.X))

    @cached_property
    def measured(self) -> Predictions:
        """The best evidence: the holdout, or else the cross-validation."""
        if self.holdout is None:
            return self.cross_validation
        return self.model_predictor.score_runs(self.holdout.X, self.holdout.y)

    @property
    def holdout_rmse(self) -> float | None:
        return None if self.holdout is None else self.measured.rmse

    @property
    def sd(self) -> float:
        """The standard deviation to which relative targets refer."""
        held = self.response.Y[:0] if self.holdout is None else self.holdout.y
        return self.response.sd_with(held)

    def noise_sd(self, X: Array) -> Array:
        """Return the standard deviation between replicates at X."""
        return self.predictor.noise_sd(X)

    def parts(self) -> Iterator["Assessment"]:
        """Yield the assessment of each of the response's Gaussian processes."""
        if self.response.single_problem is not None:
            yield self
            return
        for index, problem in enumerate(self.response.parts):
            yield _Component(SingleOutput(problem), self.rows, None, self, index)

    @cached_property
    def error_shares(self) -> Array:
        """Each part's share of the squared error in cross-validation."""
        if len(self.response.parts) == 1:
            return np.ones(1)
        return self.response.shares([part.rmse for part in self.cross_validation.parts])

    def _error_over_the_region(self) -> float:
        assert isinstance(self.predictor, OutputPredictor)
        cv = self.cross_validation
        expected = self.predictor.expected_error(cv, self.region_check.error_points)
        return error_beyond(cv.rmse, expected, self.response.sd)

    @cached_property
    def estimate(self) -> float:
        """The RMSE over the region: as measured, but raised where no run was near to measure it."""
        if self.holdout is not None or not self.region_check.has_empty_parts:
            return self.measured.rmse
        pairs = [
            (part._error_over_the_region(), part.cross_validation.rmse) for part in self.parts()
        ]
        beyond, near = map(self.response.combined, zip(*pairs, strict=True))
        return self.cross_validation.rmse * beyond / max(near, TINY)

    @property
    def extrapolation(self) -> list[Finding]:
        """A finding if the estimate is far above what was measured."""
        ratio = self.estimate / max(self.measured.rmse, TINY)
        return [kinds.BEYOND_THE_RUNS(ratio)] if ratio > MARKEDLY else []

    @property
    def grouping(self) -> list[Finding]:
        """A finding if some runs share a group. For a guessed region it gives both errors."""
        n, n_groups, region = len(self.rows), self.n_groups, self.seen.region
        if n_groups == n:
            return []
        points = DistinctPoints.of(region.to_unit(self.seen.X))
        if n_groups == len(points.X):
            return [kinds.REPLICATED_DESIGN(n_groups, n_runs=n)]
        if not region.is_guessed:
            return [kinds.CLUSTERED_DESIGN(n_groups, n_runs=n)]
        kind, between = kinds.CLUSTERED_IN_A_GUESSED_REGION, self.cross_validation.rmse
        within = self.predictor.cross_validate(points.of_run).rmse
        return [kind(n_groups, n_runs=n, between=between, within=within)]

    def skill(self, rmse: float, holdout: Holdout | None) -> Finding | None:
        """Return a finding if this error is hardly less than that of the runs' mean."""
        finding = no_skill(rmse, self.response.Y, None if holdout is None else holdout.y)
        if finding is None or missing_top_runs(
            self.response.parts[0], len(holdout.y) if holdout else 0
        ):
            return None
        points = DistinctPoints.of(self.seen.X)
        if self.n_groups == len(points.X):
            return finding
        # The model may lack skill only for a new group.
        within = self.predictor.cross_validate(points.of_run).rmse
        is_explained = within < _CLEAR_SKILL * self.seen.sd
        return finding.restated(kinds.NO_SKILL_BETWEEN_GROUPS) if is_explained else finding

    @property
    def error_bars(self) -> list[Finding]:
        """A finding if the errors that were measured are not of the size that the model expects."""
        if self.holdout is None:
            # An ensemble's variance was scaled to these very errors, so they cannot check it.
            if self.response.parts[0].predictor().is_ensemble:
                return []
            return error_bars(self.cross_validation.scores, self.n_groups, "cross-validation")
        return error_bars(self.measured.scores, self.measured.n_scored, "holdout")

    def findings(self, about_noise: Iterable[Finding]) -> tuple[Finding, ...]:
        """List what a forecast of runs warns of, in the order of its report."""
        design = (*self.subsampled, *self.region_check.unevenness, *self.grouping)
        return (*design, *about_noise, *self.error_bars)


@dataclass(frozen=True, eq=False)
class _Component(Assessment):
    """One principal component of a functional output, which shares its cross-validation."""

    whole: Assessment
    index: int

    @property
    def groups(self) -> Array:
        return self.whole.groups

    @cached_property
    def cross_validation(self) -> Predictions:
        return self.whole.cross_validation.parts[self.index]


def assess(
    response: Response,
    holdout: Holdout | None = None,
    *,
    most: int = MAX_CONDITIONED_RUNS,
    rng: Seed = None,
) -> Assessment:
    """Start an assessment that cross-validates `most` observations at most."""
    rows = thinned_rows(response.parts[0].emulator, most, as_rng(rng))
    return Assessment(response, rows, holdout)
