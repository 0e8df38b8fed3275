"""The chance that a run is past a limit."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.checks import as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.levels import beyond_the_runs, output_step, plateau
from gp_planning._goals.questions.question import BEYOND, Question
from gp_planning._goals.questions.samples import Sample
from gp_planning._goals.questions.tails import tail_sample
from gp_planning._gp.belief import Belief
from gp_planning._space.region import Region

# So many points show on which side of the limit most of the region lies.
_PROBES = 256
# A limit is on a step if it is to this many decimal places.
_PLACES = 6
# Half a step of less than this share of the runs' standard deviation is only rounding.
_COARSE = 0.01


@dataclass(frozen=True)
class Probability(Question):
    """The question of how likely a run is to miss a limit. It serves chances down to 1e-6.

    Parameters
    ----------
    above, below
        The limit, in the output's units. Give one of them. For a random simulator the chance is
        that of a single run, noise included.
    count_failures
        Whether a run that fails counts as a miss. By default the chance is among runs that work.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] + X["span"])
    >>> round(gpp.estimate(model, gpp.Probability(above=10)).value, 2)
    0.25
    """

    __module__ = "gp_planning"
    _kind, _ends, _points = "probability", (0.0, 1.0), 16_384
    _has_a_level = True
    _: KW_ONLY
    above: float | None = None
    below: float | None = None
    count_failures: bool = False
    _shift: float = field(default=0.0, repr=False, compare=False)

    def __post_init__(self) -> None:
        if (self.above is None) == (self.below is None):
            raise PlanningError("A Probability needs one limit. Pass either above= or below=.")
        name = "above" if self.below is None else "below"
        object.__setattr__(self, name, as_number(getattr(self, name), name, above=-np.inf))

    @property
    def _sign(self) -> float:
        return 1.0 if self.below is None else -1.0

    @property
    def _counts_failures(self) -> bool:
        return self.count_failures

    @property
    def _limit(self) -> float:
        limit = self.above if self.below is None else self.below
        assert limit is not None
        return limit

    def _level(self, value: Array | None = None) -> float:
        return self._limit + self._shift

    def _for_runs(self, X: Array, y: Array, region: Region) -> "Probability":
        """An output that moves in steps is past the limit from half way to the next step."""
        if (step := output_step(X, y, region)) is None:
            return self
        steps = np.floor(np.round(self._sign * self._limit / step, _PLACES)) + 0.5
        return replace(self, _shift=float(self._sign * steps * step - self._limit))

    def _unseen(self, belief: Belief, sample: Sample) -> float:
        y = belief.emulator.y
        return BEYOND * abs(self._level() - float(np.clip(self._level(), y.min(), y.max())))

    def _words(self, output: str) -> str:
        side, failing = (
            "above" if self._sign > 0 else "below",
            "a run fails or " * self.count_failures,
        )
        return f"the chance that {failing}{output} is {side} {self._limit:,.6g}"

    def _sample(
        self, belief: Belief, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        """Of the limit's two sides, the points crowd on the rarer."""
        guess = belief.best_guess(region.points(_PROBES, rng))
        sign = 1.0 if np.median(guess) < self._level() else -1.0
        sample = tail_sample(belief, region, sign, lambda *_: sign * self._level(), count, rng)
        return replace(sample, rare_side=sign)

    def _figures(self, outputs: Array, sample: Sample) -> Array:
        is_past = self._sign * outputs > self._sign * self._level()
        if sample.rare_side == self._sign:
            return np.asarray(is_past @ sample.weights)[:, None]
        return np.asarray(1 - ~is_past @ sample.weights)[:, None]

    def _from_the_runs(self, y: Array, confidence: float) -> tuple[Any, Any]:
        count = int(np.sum(self._sign * y > self._sign * self._level()))
        return tuple(stats.binomtest(count, len(y)).proportion_ci(confidence))

    def _obstacles(
        self, assessment: Assessment, value: Array, draws: Array
    ) -> Iterator[tuple[Finding, Any]]:
        is_unreached = np.median(draws) in (0, 1)  # The model cannot say how rare that is.
        if far := beyond_the_runs(assessment.response.Y, self._limit, is_unreached):
            yield far, value
        # Runs that are aimed at one step of a count tie with it, and the half step serves those.
        y = assessment.response.Y
        is_a_step = abs(self._shift) > _COARSE * y.std() and y.min() < self._limit < y.max()
        if not is_a_step and (flat := plateau(assessment, self._limit)):
            past, short = flat[1][:: -int(self._sign)]
            yield flat[0], np.array([past, 1 - short])
