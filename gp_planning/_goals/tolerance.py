"""A tolerance as the target: a share of the predictions are to be within it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import rms
from gp_planning._base.names import USUAL_FRACTION
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.measures import ErrorQuantile
from gp_planning._diagnostics.order_statistics import holdout_sizes, runs_to_prove, share_bound
from gp_planning._forecast.forecast import forecast_for
from gp_planning._forecast.options import Options
from gp_planning._goals.forecast_sizing import follow_up_from_forecast
from gp_planning._goals.target import AccuracyTarget, Brief, FollowUp, Proof
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.responses import Response


@dataclass(frozen=True)
class Tolerance(AccuracyTarget):
    """|error| ≤ value, in a `fraction` of the predictions over the region.

    The bound of Harari et al. (2018) is on a mean variance, and says nothing of a quantile.
    """

    fraction: float = USUAL_FRACTION
    kind = "tolerance"
    term = "tolerance"
    has_units: ClassVar[bool] = True

    @property
    def measure(self) -> ErrorQuantile:
        return ErrorQuantile(self.fraction, is_relative=not self.has_units)

    @property
    def arguments(self) -> str:
        amount = f"{self.value:g}" if self.has_units else f"'{100 * self.value:g}%'"
        return f"tolerance={amount}, fraction={self.fraction:g}"

    def express(self, error: Any, sd: float) -> Any:
        return error

    def level(self, response: Response, sd: float) -> float:
        return self.value

    def as_rmse(self, response: Response, sd: float) -> float:
        """Give the RMSE of normal errors that would just meet it."""
        scale = rms(np.asarray(self.measure.scales(response.Y)))
        return self.value * scale / float(special.ndtri((1 + self.fraction) / 2))

    def _proof(self, assessment: Assessment, confidence: float) -> Proof:
        needed = runs_to_prove(self.fraction, confidence)
        if (sizes := holdout_sizes(assessment, self.measure)) is None:
            return Proof(needed)
        n_within = int(np.sum(sizes <= self.value))
        return Proof(needed, n_within, share_bound(n_within, len(sizes), confidence))

    def follow_up(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> FollowUp:
        forecast = forecast_for(assessment, options, rng, self.measure)
        proof = Proof() if options.of == "mean" else self._proof(assessment, brief.confidence)
        return replace(follow_up_from_forecast(forecast, brief), proof=proof)


class RelativeTolerance(Tolerance):
    """|error| ≤ value × |output|, in a `fraction` of the predictions."""

    has_units = False

    def objection(self, response: Response, options: Options) -> Finding | None:
        """Object if the output reaches zero. Single runs may, about a mean that does not."""
        outputs, problem = response.Y, response.single_problem
        if options.of == "mean" and problem and (mean := options.reference_model(problem)):
            outputs = predictor_of(mean).predict(response.X)
        if self.measure.is_defined(outputs):
            return None
        low, high = float(outputs.min()), float(outputs.max())
        return kinds.RELATIVE_TO_ZERO(self.value * rms(outputs), low=low, high=high)
