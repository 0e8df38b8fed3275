"""What the runs that fail do to an answer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._goals.questions.answering import Answers
from gp_planning._space.failures import FailureMap
from gp_planning._space.region import Region

# The border of the part that fails is uncertain by log odds with this standard deviation. Half
# of it would do for that part's size, but an answer also feels where the border is tilted or bent.
BORDER_DOUBT = 2.0
# An answer is worked out with the border moved by so many of those, which bound a 90% interval.
_BORDER_SCORES = np.array([-1.645, 0.0, 1.645])
# The part that fails is measured on so many points.
_POINTS = 16_384


def border_scores(count: int, rng: np.random.Generator) -> Array:
    """For each draw, a normal score for how much further than it seems the failing part reaches."""
    return rng.permutation(special.ndtri((np.arange(count) + 0.5) / count))


def border_shifts(failures: FailureMap, answer: Callable[[Region], Array], scores: Array) -> Array:
    """In a row for each score, how that border moves the `answer` over the part that works."""
    wider, usual, narrower = (answer(failures.working(BORDER_DOUBT * z)) for z in _BORDER_SCORES)
    steps = np.abs(scores[:, None]) / _BORDER_SCORES[-1]
    return np.asarray(steps * (np.where(scores[:, None] > 0, narrower, wider) - usual))


def failing_shares(
    failures: FailureMap | None,
    n_worked: int,
    n_failed: int,
    scores: Array,
    rng: np.random.Generator,
) -> Array:
    """Plausible shares of the runs that fail: those of a part of the region, or else at random."""
    if failures is None:
        return rng.beta(n_failed + 0.5, n_worked + 0.5, len(scores))
    odds = np.sort(failures.log_odds(failures.region.points(_POINTS, rng)))
    return np.searchsorted(odds, BORDER_DOUBT * scores) / len(odds)


def with_failures(found: Answers, shares: Array) -> Answers:
    """The chance of a miss or a failure, from that of a miss among the runs that work."""
    value = 1 - (1 - np.median(shares)) * (1 - found.value)
    return replace(found, value=value, draws=1 - (1 - shares[:, None]) * (1 - found.draws))
