"""Log-linear rules that correct the draft of a learning curve, and give it its band.

`python -m benchmarks.forecast.fit_rules` fits their coefficients.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from gp_planning._base.types import Array
from gp_planning._forecast.curve import Band, LearningCurve, Misses

FOLDER = Path(__file__).with_name("constants")
# The share of the band's misses that may lie above it, at 1, 2, 4 and 8 times the pilot. Any split
# keeps the coverage at every true size. The upper edge is the flatter, so leaning on it where the
# sizes are large gives much shorter intervals than equal shares do.
_UPPER_SHARE = np.array([0.15, 0.25, 0.75, 0.92])
# This gives 1.6 standard errors at 90%, which is the normal distribution's point.
_FLOOR_REACH = 1.8
_CHANCES = np.concatenate([[0.002, 0.005, 0.01, 0.02], np.arange(1, 20) / 20, [0.98, 0.99]])
# The band reaches, at this probability, an error that the runs may hide.
_IF_UNSEEN = 0.95


def measured_misses(probabilities: Array, quantiles: Array, correlation: Array) -> Misses:
    """Describe the misses, at 1, 2, 4 and 8 times a pilot, on simulators left out of a fit."""
    return Misses(
        table=(probabilities, quantiles),
        chances=_CHANCES,
        upper_share=_UPPER_SHARE,
        floor_reach=_FLOOR_REACH,
        correlation=correlation,
    )


@dataclass(frozen=True)
class Rule:
    """exp(intercept + Σ weight · signal), with each signal clipped to the range that was fitted.

    `terms` has each signal's weight, and the two ends of that range.
    """

    intercept: float
    terms: Mapping[str, Sequence[float]]

    def at(self, signals: Mapping[str, float]) -> float:
        parts = (
            weight * min(max(signals[name], low), high)
            for name, (weight, low, high) in self.terms.items()
        )
        return math.exp(self.intercept + sum(parts))


@dataclass(frozen=True, eq=False)
class Rules:
    """With f(k) = fall · log(draft(0) / draft(k)) after k doublings, they make this of a draft.

    | The median log error | log(level · draft(0)) - f(k)            |
    | The upper width      | upper · the draft's own + slower · f(k) |
    | The lower width      | lower · the draft's own + faster · f(k) |
    """

    level: Rule
    fall: Rule
    upper: Rule
    lower: Rule
    slower: Rule
    faster: Rule
    misses: Misses


@cache
def shipped_rules(name: str) -> Rules:
    stored = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    misses = measured_misses(**{key: np.array(own) for key, own in stored.pop("misses").items()})
    return Rules(**{key: Rule(*own) for key, own in stored.items()}, misses=misses)


@dataclass(frozen=True, eq=False)
class Draft:
    """A curve before the rules named `rules` have corrected it, and the signals that they use.

    Attributes
    ----------
    unseen
        An error that the runs may hide. It adds in squares, at the band's upper edge alone.
    head_start
        The doublings by which the runs in hand exceed those that the signals are of.
    """

    rules: str
    curve: LearningCurve
    signals: Mapping[str, float]
    unseen: float = 0.0
    head_start: float = 0.0

    def corrected(self) -> LearningCurve:
        """Apply the `Rules`, and widen the upper edge to reach any unseen error."""
        rules, draft, signals = shipped_rules(self.rules), self.curve, self.signals
        fall, start = rules.fall.at(signals), draft.log_errors[0]
        fallen = fall * (start - np.minimum.accumulate(draft.log_errors))
        band = Band(
            upper=rules.upper.at(signals) * draft.band.upper + rules.slower.at(signals) * fallen,
            lower=rules.lower.at(signals) * draft.band.lower + rules.faster.at(signals) * fallen,
            misses=replace(rules.misses, growth=draft.band.misses.growth),
        )
        start += math.log(rules.level.at(signals)) - self.head_start * fallen[1]
        curve = replace(
            draft, log_errors=start - fallen, band=band, far_slope=fall * draft.far_slope
        )
        return curve.reaching(math.hypot(curve.present, self.unseen), _IF_UNSEEN)
