"""A model's present error, and the evidence for it.

The plan, the diagnosis, `improve`, the command's predictions and the loop all read it from here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.types import Array, Seed
from gp_planning._diagnostics.blind_spots import BlindSpot, blind_spots
from gp_planning._diagnostics.groups import explained_by_groups, group_runs, grouping_findings
from gp_planning._diagnostics.holdout import Holdout
from gp_planning._diagnostics.reach import ERROR_POINTS, error_beyond
from gp_planning._diagnostics.uneven import has_empty_parts, where_the_runs_are
from gp_planning._diagnostics.validation import error_bars, no_skill
from gp_planning._gp.predictor import OutputPredictor, Predictions, Predictor
from gp_planning._gp.problem import Problem, subsampling, thinned_rows
from gp_planning._gp.responses import Response, SingleOutput

# An error this many times that of cross-validation is warned of.
_MARKEDLY = 2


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
    def model(self) -> Response:
        """The response with all the runs that it can predict from.

        A model with a posterior of its own needs no conditioning, however many runs it has, and
        one of a random simulator pools them.
        """
        e = self.response.parts[0].emulator
        is_too_large = self.subsampled and e.posterior is None and e.noise_skew is None
        return self.seen if is_too_large else self.response

    @cached_property
    def predictor(self) -> Predictor:
        """That of the runs in `rows`."""
        return self.seen.predictor()

    @cached_property
    def model_predictor(self) -> Predictor:
        return self.predictor if self.model is self.seen else self.model.predictor()

    @cached_property
    def _unevenness(self) -> tuple[Problem, list[Finding]]:
        return where_the_runs_are(self.seen.parts[0])

    @property
    def meant(self) -> Problem:
        """The first part, over points like its runs if they leave part of a guessed box empty."""
        return self._unevenness[0] if self.seen.region.is_guessed else self.seen.parts[0]

    @property
    def uneven(self) -> list[Finding]:
        """A finding if it matters that the runs crowd into part of their box."""
        return self._unevenness[1]

    @cached_property
    def groups(self) -> Array:
        """A label for each of `rows`, shared by the runs that must be left out together."""
        return group_runs(self.seen.X, self.meant.region)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @cached_property
    def left_out(self) -> Predictions:
        """The cross-validation."""
        return self.predictor.left_out(self.groups)

    @cached_property
    def holdout_errors(self) -> Array:
        """The errors alone, which cost much less than `measured`."""
        assert self.holdout is not None
        return np.asarray(self.holdout.y - self.model_predictor.predict(self.holdout.X))

    @cached_property
    def measured(self) -> Predictions:
        """The best evidence: the holdout, or else the cross-validation."""
        if self.holdout is None:
            return self.left_out
        return self.model_predictor.scored(self.holdout.X, self.holdout.y)

    @property
    def holdout_rmse(self) -> float | None:
        return None if self.holdout is None else self.measured.rmse

    @property
    def sd(self) -> float:
        """The standard deviation to which relative targets refer."""
        held = self.response.Y[:0] if self.holdout is None else self.holdout.y
        return self.response.sd_with(held)

    def noise(self, X: Array) -> Array:
        """The standard deviation between repeats."""
        return self.predictor.noise(X)

    def parts(self) -> Iterator["Assessment"]:
        """That of each of the response's parts, which shares its cross-validation."""
        if self.response.sole is not None:
            yield self
            return
        for problem, left_out in zip(self.response.parts, self.left_out.parts, strict=True):
            part = Assessment(SingleOutput(problem), self.rows, None)
            vars(part).update(groups=self.groups, left_out=left_out)
            yield part

    @cached_property
    def error_shares(self) -> Array:
        """Each part's share of the squared error in cross-validation."""
        if len(self.response.parts) == 1:
            return np.ones(1)
        return self.response.shares([part.rmse for part in self.left_out.parts])

    def _error_over_the_region(self) -> float:
        assert isinstance(self.predictor, OutputPredictor)
        points = self.seen.region.points(ERROR_POINTS, as_rng(None))
        expected = self.predictor.expected_error(self.left_out, points)
        return error_beyond(self.left_out.rmse, expected, self.response.sd)

    @cached_property
    def estimate(self) -> float:
        """The RMSE over the region: as measured, but raised where no run was near to measure it."""
        if self.holdout is not None or not has_empty_parts(self.seen.parts[0]):
            return self.measured.rmse
        pairs = [(part._error_over_the_region(), part.left_out.rmse) for part in self.parts()]
        beyond, near = map(self.response.combined, zip(*pairs, strict=True))
        return self.left_out.rmse * beyond / max(near, 1e-300)

    @property
    def reach(self) -> list[Finding]:
        """A finding if the estimate is far above what was measured."""
        ratio = self.estimate / max(self.measured.rmse, 1e-300)
        return [kinds.BEYOND_THE_RUNS(ratio)] if ratio > _MARKEDLY else []

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        """Where neither the runs nor a holdout can show the error."""
        X, held = self.seen.X, self.holdout
        return blind_spots(self.predictor, X, X[:0] if held is None else held.X, self.meant.region)

    @property
    def grouping(self) -> list[Finding]:
        return grouping_findings(self.predictor, self.seen.X, self.seen.region, self.groups)

    def skill(self, rmse: float, holdout: Holdout | None) -> Finding | None:
        """A finding if this error is hardly less than that of the runs' mean."""
        found = no_skill(rmse, self.response.Y, None if holdout is None else holdout.y)
        return explained_by_groups(found, self.predictor, self.seen, self.groups)

    @property
    def error_bars(self) -> list[Finding]:
        """A finding if the errors that were measured are not of the size that the model expects."""
        if self.holdout is None:
            # A blend's bars were sized on these very errors, and then widened for what they hide.
            if self.response.parts[0].emulator.blend:
                return []
            return error_bars(self.left_out.scores, self.n_groups, "cross-validation")
        return error_bars(self.measured.scores, self.measured.n_scored, "holdout")


def assess(
    response: Response,
    holdout: Holdout | None = None,
    *,
    most: int = MAX_CONDITIONED_RUNS,
    rng: Seed = None,
) -> Assessment:
    """The assessment that cross-validates `most` observations at most."""
    return Assessment(
        response, thinned_rows(response.parts[0].emulator, most, as_rng(rng)), holdout
    )
