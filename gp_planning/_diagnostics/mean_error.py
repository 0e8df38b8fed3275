"""A model's error in the mean of a random simulator, which no single run shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.holdout import Holdout
from gp_planning._diagnostics.noise import noise_doubt
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.pooling import Sites
from gp_planning._gp.problem import Problem
from gp_planning._gp.random import RandomPredictor
from gp_planning.emulator import Emulator

# The standard deviation of the true log error about its estimate, where the noise is known.
_SCATTER = 0.28
# A holdout is weighed against that estimate at these many standard deviations from it. The prior
# has the heavy tails of a t distribution, so that a holdout which contradicts it wins.
_SCORES, _PRIOR_FREEDOM = np.linspace(-20, 20, 2001), 4
# The variance that our model gives the noise is good to about this share.
_NOISE_DOUBT = 0.2
# Runs whose squared errors are under this share of the noise, by this many standard errors, are no
# single runs but averages.
_AVERAGED, _AVERAGED_ERRORS = 0.6, 2.0
# A model that allows for less than this share of the noise's standard deviation follows the noise.
_LEAST_ALLOWED = 0.3


@dataclass(frozen=True, eq=False)
class MeanAssessment(Assessment):
    """`truths` has our own model of each part's mean and noise, or None for one with no noise."""

    truths: tuple[Emulator | None, ...] = ()

    @cached_property
    def points(self) -> Array:
        return self.response.region.points(ERROR_POINTS, as_rng(None))

    @cached_property
    def judges(self) -> list[RandomPredictor | None]:
        return [None if truth is None else RandomPredictor(truth) for truth in self.truths]

    def _summed(self, each: list[float]) -> float:
        """What a field's components leave out is taken to be noise."""
        return float(np.linalg.norm(self.response.weights * each))

    def _error_of(self, part: Problem, judge: RandomPredictor | None, own: Assessment) -> float:
        """Our model's doubt, and for any other model its distance from ours too."""
        if judge is None:
            return own.estimate
        doubt = rms(judge.doubt(self.points))
        if judge.emulator is part.emulator:
            return doubt
        is_whole = self.response.sole is not None
        theirs = self.model_predictor if is_whole else predictor_of(own.seen.parts[0].emulator)
        return float(np.hypot(doubt, rms(theirs.predict(self.points) - judge.predict(self.points))))

    @cached_property
    def expected(self) -> list[float]:
        """Each part's RMSE in the mean, before any holdout is seen."""
        each = zip(self.response.parts, self.judges, self.parts(), strict=True)
        return [self._error_of(*one) for one in each]

    def noise(self, X: Array) -> Array:
        each = [np.zeros(len(X)) if one is None else one.noise(X) for one in self.judges]
        return np.sqrt(self.response.weights**2 @ np.square(each) + self.response.truncation**2)

    @cached_property
    def _held(self) -> tuple[float, float]:
        """The holdout's mean squared error without its own noise, and the standard error of that.

        Its repeats measure that noise. For a single run it is taken from our model.
        """
        assert self.holdout is not None
        sites, errors = (
            Sites.of(self.holdout.X),
            self.holdout_errors.reshape(len(self.holdout.X), -1),
        )
        means = np.mean([sites.means(column) ** 2 for column in errors.T], axis=0)
        within = np.mean([sites.squares(column) for column in errors.T], axis=0)
        is_single, modelled = sites.counts == 1, self.noise(sites.X) ** 2
        ratios = (means / np.maximum(modelled, 1e-300))[is_single]
        if len(ratios) > 1:
            most = ratios.mean() + _AVERAGED_ERRORS * ratios.std(ddof=1) / np.sqrt(len(ratios))
            modelled *= most >= _AVERAGED
        noise = np.where(is_single, modelled, within / sites.counts / (sites.counts - 1).clip(1))
        excess = means - noise
        scatter = max(excess.std(), np.sqrt(2) * rms(noise), np.sqrt(2) * abs(excess.mean()))
        doubt = np.hypot(scatter / np.sqrt(len(excess)), _NOISE_DOUBT * np.mean(noise * is_single))
        return float(excess.mean()), float(doubt) + 1e-300

    @property
    def holdout_rmse(self) -> float | None:
        return None if self.holdout is None else float(np.sqrt(max(self._held[0], 0.0)))

    @cached_property
    def belief(self) -> tuple[float, float]:
        """The RMSE in the mean, and the standard deviation of its logarithm."""
        expected = self._summed(self.expected)
        doubts = (noise_doubt(one, one.noise_at(self.points)) for one in self.truths if one)
        scatter = float(np.hypot(_SCATTER, max(doubts)))
        if self.holdout is None:
            return expected, scatter
        logs, (square, doubt) = np.log(expected) + scatter * _SCORES, self._held
        prior = -(_PRIOR_FREEDOM + 1) / 2 * np.log1p(_SCORES**2 / _PRIOR_FREEDOM)
        # A larger error would itself make the holdout's figure scatter more.
        spreads = np.hypot(doubt, np.exp(2 * logs) * np.sqrt(2 / len(self.holdout.y)))
        shares = special.softmax(
            prior - ((np.exp(2 * logs) - square) / spreads) ** 2 / 2 - np.log(spreads)
        )
        centre = shares @ logs
        return float(np.exp(centre)), min(float(np.sqrt(shares @ (logs - centre) ** 2)), scatter)

    @cached_property
    def estimate(self) -> float:
        return self.belief[0]

    @cached_property
    def _signal(self) -> tuple[float, float]:
        """The spread of the mean that our model has found, and its doubt about that mean."""
        each = [
            (part.emulator.y.std(), 0.0)
            if judge is None
            else (judge.predict(self.points).std(), rms(judge.doubt(self.points)))
            for part, judge in zip(self.response.parts, self.judges, strict=True)
        ]
        found, doubt = (self._summed(list(values)) for values in zip(*each, strict=True))
        return found, doubt

    @property
    def sd(self) -> float:
        return float(np.hypot(*self._signal))

    def skill(self, rmse: float, holdout: Holdout | None) -> Finding | None:
        found, doubt = self._signal
        return None if found > doubt else kinds.NO_SKILL(self.estimate, baseline=self.sd)

    @property
    def reach(self) -> list[Finding]:
        return []

    @property
    def grouping(self) -> list[Finding]:
        """Repeats are as good as other runs for a mean."""
        return [one for one in super().grouping if one.kind != kinds.REPLICATED_DESIGN]

    @property
    def follows_noise(self) -> list[Finding]:
        """A finding if the model takes the noise for signal.

        No number of runs mends that, unless the model's refits search again for its kind.
        """
        noise = rms(self.noise(self.points))
        allowed = np.hypot(rms(self.predictor.noise(self.points)), self.response.truncation)
        is_searched = all(part.emulator.search for part in self.response.parts)
        kind = kinds.MISSED_NOISE if is_searched else kinds.FOLLOWS_NOISE
        return [kind(noise, allowed=allowed)] * bool(allowed < _LEAST_ALLOWED * noise)


def of_the_mean(assessment: Assessment, model: Callable[[Problem], Emulator | None]) -> Assessment:
    """That of the mean, which is the same if `model` finds no noise that matters."""
    truths = tuple(map(model, assessment.response.parts))
    if not any(truths):
        return assessment
    return MeanAssessment(assessment.response, assessment.rows, assessment.holdout, truths)
