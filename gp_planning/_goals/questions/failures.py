"""What the runs that fail do to an answer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._designs.choice import spread_out
from gp_planning._goals.questions.question import StatisticPosterior
from gp_planning._space.failures import FailureMap
from gp_planning._space.region import Region

# The border of the part that fails is uncertain by log odds with this standard deviation. Half
# of it would do for that part's size, but an answer also feels where the border is tilted or bent.
_BORDER_SD = 2.0
# An answer is worked out with the border moved by so many of those, which bound a 90% interval.
_BORDER_SCORES = np.array([-1.645, 0.0, 1.645])
# The part that fails is measured on so many points.
_SHARE_POINTS = 16_384
# Its border is sought among so many.
_BORDER_POINTS = 4096
# The border gets this share of the runs at most. The rest keep the emulator itself improving.
_MOST_ON_THE_BORDER = 0.75


def border_scores(count: int, rng: np.random.Generator) -> Array:
    """Draw a normal score for each draw: how much further than it seems the failures reach."""
    return rng.permutation(special.ndtri((np.arange(count) + 0.5) / count))


def border_shifts(failures: FailureMap, answer: Callable[[Region], Array], scores: Array) -> Array:
    """Interpolate how each score's border moves the answer over the working part, (draws, p)."""
    wider, usual, narrower = (answer(failures.working(_BORDER_SD * z)) for z in _BORDER_SCORES)
    steps = np.abs(scores[:, None]) / _BORDER_SCORES[-1]
    return np.asarray(steps * (np.where(scores[:, None] > 0, narrower, wider) - usual))


def failing_shares(
    failures: FailureMap | None,
    n_worked: int,
    n_failed: int,
    scores: Array,
    rng: np.random.Generator,
) -> Array:
    """Draw the share of runs that fail: from the map, or from Jeffreys' posterior without one."""
    if failures is None:
        return rng.beta(n_failed + 0.5, n_worked + 0.5, len(scores))
    odds = np.sort(failures.log_odds(failures.region.points(_SHARE_POINTS, rng)))
    return np.searchsorted(odds, _BORDER_SD * scores) / len(odds)


def with_failures(chance: StatisticPosterior, shares: Array) -> StatisticPosterior:
    """Turn the first entry, a chance p among working runs, into 1 - (1 - share)(1 - p)."""
    value, draws = chance.value.copy(), chance.draws.copy()
    value[0] = 1 - (1 - np.median(shares)) * (1 - value[0])
    draws[:, 0] = 1 - (1 - shares) * (1 - draws[:, 0])
    return replace(chance, value=value, draws=draws)


def border_points(
    failures: FailureMap, share: float, k: int, taken: Array, rng: np.random.Generator
) -> Array:
    """Spread that share of the next k runs along the uncertain border of the failing part."""
    share = min(share, _MOST_ON_THE_BORDER)
    count = int(share * (len(taken) + k)) - int(share * len(taken))
    if not count:
        return taken[:0]
    pool = failures.region.points(_BORDER_POINTS, rng)
    pool = pool[np.abs(failures.log_odds(pool)) < _BORDER_SD]
    if not len(pool):
        return pool
    return spread_out(failures.region, count, np.vstack([taken, failures.centres]), pool, rng)
