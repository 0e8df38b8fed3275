"""A learning curve that falls as powers of the runs, with a t distribution about its logarithm."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import NoiseFloor
from gp_planning._forecast.measurements import Measurement

# The least fall of a log error with the log of the runs, so that every curve can be inverted.
_LEAST_SLOPE = 0.01
# The upper edge of the band loses no more than this share of the fall, so that it too falls.
_MOST_FALL_DOUBT = 0.75
# A t distribution with so many degrees of freedom is a normal one.
_NORMAL = 1e6
# A chance is read between these. Too few pilots have tested more extreme ones.
_CHANCES = special.ndtr(np.linspace(-2.4, 2.4, 25))
# A measured level is normal, and gets the scale that gives it the same 90% interval.
_USUAL_END = 0.95
# A measured error this many standard errors below a floor disproves it.
_DISPROOF = 2
# However near a floor the error is, this share of its square is left for runs to remove.
_LEAST_REDUCIBLE = 0.02


@dataclass(frozen=True, eq=False)
class Band:
    """The RMSE at `sizes`, of which the first is the pilot's. It goes on as powers of the runs.

    The logarithm has the scale `level_doubt` at the pilot, or on its lower side any `lower_doubt`.
    Its fall from there may be slower or faster, with scales that are these shares of it.
    With a `floor`, all this is of the error above it.
    """

    sizes: Array
    errors: Array
    level_doubt: float
    slower_doubt: float
    faster_doubt: float
    floor: NoiseFloor | None = None
    freedom: float = _NORMAL
    # So many of the runs in hand add nothing, as copies do.
    idle: float = 0.0
    lower_doubt: float | None = None

    @property
    def n_runs(self) -> int:
        return int(self.sizes[0])

    @property
    def present(self) -> float:
        return float(self.error(self.sizes[0]))

    def _fall(self, n: Array) -> Array:
        first, n = self.sizes[0], np.asarray(n)
        x = np.log(np.where(n < first, n / first, (n - self.idle) / (first - self.idle)))
        knots = np.log(self.sizes / first)
        falls = np.log(self.errors[0] / self.errors) - _LEAST_SLOPE * knots
        falls = np.maximum.accumulate(falls) + _LEAST_SLOPE * knots
        slope = (falls[-1] - falls[-2]) / (knots[-1] - knots[-2])
        return np.asarray(np.interp(x, knots, falls) + slope * (x - np.clip(x, 0, knots[-1])))

    def error(self, n: Array) -> Array:
        """The median RMSE at n runs in all."""
        return self.quantile(n, 0.5)

    def quantile(self, n: Array, probability: float) -> Array:
        """The RMSE that n runs in all are below with this probability."""
        score, fall, floor = special.stdtrit(self.freedom, probability), self._fall(n), self.floor
        later = (
            min(score * (self.slower_doubt if score > 0 else self.faster_doubt), _MOST_FALL_DOUBT)
            * fall
        )
        now = score * (self.level_doubt if score > 0 else self.lower_doubt or self.level_doubt)
        above = self.errors[0] * np.exp(np.sign(score) * np.hypot(now, later) - fall)
        return np.asarray(
            np.hypot(above, floor.rmse * np.exp(score * floor.spread) if floor else 0)
        )

    def edge(self, n: Array, confidence: float, side: int, among: int = 1) -> Array:
        """The band's upper (side 1) or lower (side -1) edge, which `among` curves hold at once."""
        return self.quantile(n, 0.5 + side * (1 - (1 - confidence) / among) / 2)

    def chance(self, n: Array, rmse: float) -> Array:
        """The probability that n runs in all reach this RMSE."""
        quantiles = np.log([self.quantile(n, probability) for probability in _CHANCES])
        return np.array([np.interp(np.log(rmse), column, _CHANCES) for column in quantiles.T])

    def starting_at(self, rmse: float) -> "Band":
        """The same curve, moved up or down to this present error."""
        floor = 0.0 if self.floor is None else self.floor.rmse
        above = np.sqrt(max(rmse**2 - floor**2, _LEAST_REDUCIBLE * rmse**2))
        return replace(self, errors=self.errors * above / self.errors[0])

    def given(self, seen: Measurement) -> "Band":
        """With its present error weighed against a measurement of it."""
        now, floor = np.log(self.present), self.floor
        high, low = np.log([self.quantile(self.sizes[0], special.ndtr(z)) for z in (1, -1)])
        variance = seen.doubt_of(now, ((high - low) / 2) ** 2)
        gain = variance / (variance + seen.variance)
        rmse = float(np.exp(now + gain * (np.log(seen.rmse) + seen.shortfall - now)))
        doubt = float(np.sqrt(gain * seen.variance))
        if floor is None or np.log(rmse / floor.rmse) < -_DISPROOF * (doubt + floor.spread):
            scale = doubt / special.stdtrit(self.freedom, _USUAL_END) * special.ndtri(_USUAL_END)
            return replace(self, floor=None, level_doubt=scale, lower_doubt=None).starting_at(rmse)
        if gain < 0.5 or rmse < self.present:  # It says more of the floor than of the rest.
            ratio = rmse / self.present
            moved = replace(floor, rmse=floor.rmse * ratio, spread=min(floor.spread, doubt))
            return replace(self, floor=moved, errors=self.errors * ratio)
        return self.starting_at(rmse)
