"""Direct measurements of the learning curve, from a holdout."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.conditioning import with_runs
from gp_planning._gp.fitting import fit_recipe
from gp_planning._gp.posterior import Posterior
from gp_planning.emulator import Emulator

_LEAST_LEFT = 50
_MAX_REFIT_ROWS = 800
_MAX_SCORED = 4000


@dataclass(frozen=True)
class Reading:
    """An RMSE at 2**doublings times the pilot, with its logarithm's variance and expected bias."""

    doublings: int
    rmse: float
    variance: float
    shortfall: float


def reading(doublings: int, errors: Array) -> Reading:
    """A small sample hides the errors' heavy tails: it runs low, and varies more than it shows."""
    squares = np.maximum(errors**2, 1e-300)
    # The upper limit keeps one large error from discrediting the very holdout that found it.
    variance = float(np.clip(np.var(squares / squares.mean()), 5.0, 20.0)) / (4 * len(errors))
    return Reading(doublings, float(np.sqrt(squares.mean())), 2 * variance, min(variance, 0.3))


def grown_readings(e: Emulator, X: Array, y: Array, rng: np.random.Generator) -> list[Reading]:
    """Refits to the pilot and part of the holdout, 2 and 4 times its size, scored on the rest."""
    n, order, readings = len(e.y), rng.permutation(len(y)), []
    for doublings in (1, 2):
        more = n * (2**doublings - 1)
        if e.recipe is None or more + _LEAST_LEFT > len(y) or n + more > _MAX_REFIT_ROWS:
            break
        added, left = order[:more], order[more:][:_MAX_SCORED]
        given = np.append(e.given_noise, np.full(more, e.given_noise.mean()))
        grown = with_runs(e, np.vstack([e.X, X[added]]), np.append(e.y, y[added]), given)
        fitted = fit_recipe(grown, max_iter=40, tolerance=1e-2).emulator
        readings.append(reading(doublings, y[left] - Posterior(fitted).predict(X[left])))
    return readings
