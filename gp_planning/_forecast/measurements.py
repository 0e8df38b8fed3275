"""Direct measurements of the learning curve, from a holdout."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.limits import MAX_SEARCH_RUNS
from gp_planning._base.types import Array
from gp_planning._diagnostics.holdout import Holdout
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.conditioning import with_runs
from gp_planning._gp.refitting import refit
from gp_planning.emulator import Emulator

# A grown refit is scored on the holdout rows that it leaves. Fewer than the least say too little,
# and more than the most add nothing.
_LEAST_SCORED, _MOST_SCORED = 50, 4000
# Limits on the variance of squared errors over their mean. Normal errors have 2, but emulators'
# have heavier tails than a small sample shows. The upper limit keeps one large error from
# discrediting the very holdout that found it.
_LEAST_TAIL_VARIANCE, _MOST_TAIL_VARIANCE = 5.0, 20.0
# The expansion behind a log RMSE's bias fails for a handful of rows, so the bias stops here.
_MOST_SHORTFALL = 0.3
# A measurement this many standard deviations from an estimate contradicts it, and then counts this
# many times as much.
_CONTRADICTION, _OVERRULED = 1.7, 50.0


@dataclass(frozen=True)
class Measurement:
    """An RMSE at 2**doublings times the pilot, with its logarithm's variance and expected bias."""

    doublings: int
    rmse: float
    variance: float
    shortfall: float

    def doubt_of(self, expected: float, variance: float) -> float:
        """The variance to give a log error that was expected, once this has been measured.

        If the two contradict each other, it is the estimate that is wrong, and not the holdout.
        """
        surprise = np.log(self.rmse) + self.shortfall - expected
        is_contradicted = surprise**2 > _CONTRADICTION**2 * (variance + self.variance)
        return max(variance, _OVERRULED * self.variance) if is_contradicted else variance


def measurement(doublings: int, errors: Array) -> Measurement:
    """A small sample hides the errors' heavy tails: it runs low, and varies more than it shows."""
    squares = np.maximum(np.mean(errors.reshape(len(errors), -1) ** 2, axis=1), 1e-300)
    tails = np.clip(np.var(squares / squares.mean()), _LEAST_TAIL_VARIANCE, _MOST_TAIL_VARIANCE)
    variance = float(tails) / (4 * len(errors))
    rmse = float(np.sqrt(squares.mean()))
    return Measurement(doublings, rmse, 2 * variance, min(variance, _MOST_SHORTFALL))


def measure_grown(e: Emulator, holdout: Holdout, rng: np.random.Generator) -> list[Measurement]:
    """Refits to the pilot and part of the holdout, 2 and 4 times its size, scored on the rest."""
    X, y = holdout.X, holdout.y
    n, order, found = len(e.y), rng.permutation(len(y)), []
    for doublings in (1, 2):
        more = n * (2**doublings - 1)
        if e.recipe is None or more + _LEAST_SCORED > len(y) or n + more > MAX_SEARCH_RUNS:
            break
        added, left = order[:more], order[more:][:_MOST_SCORED]
        given = np.append(e.given_noise, np.full(more, e.given_noise.mean()))
        grown = with_runs(e, np.vstack([e.X, X[added]]), np.append(e.y, y[added]), given)
        errors = y[left] - predictor_of(refit(grown)).predict(X[left])
        found.append(measurement(doublings, errors))
    return found
