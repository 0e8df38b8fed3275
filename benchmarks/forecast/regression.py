"""The quantile regression that fits a forecast's rules, and the signals of each.

A miss in the log error, over the curve's fall in a doubling, is a miss in doublings of the runs.
The loss is in those, since the size is what users read.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.forecast.drafts import Case
from benchmarks.forecast.misses import fold_of
from gp_planning._base.types import Array
from gp_planning._forecast.curve import SAFE_CHANCE
from gp_planning._forecast.ensemble import ENSEMBLE_QUANTILE, ENSEMBLE_RMSE
from gp_planning._forecast.quantiles import COMMITTEE_QUANTILE, QUICK_QUANTILE
from gp_planning._forecast.rules import Rule

Signals = Mapping[str, Sequence[str]]
# For each rule: its intercept, and then a weight for each of its standardised signals.
Weights = dict[str, Array]

# The signals of each rule, which were chosen by the loss on simulators left out of the fit.
_LEVEL = ["cv_over_expected", "focus", "skill", "has_jump"]
_LEVEL += ["inverse_active_inputs", "active_subspace_weight"]
_FALL = ["cv_skill", "uneven_sd", "log_runs_per_input", "noise_share", "has_jump"]
_FALL += ["active_subspace_weight"]
SIGNALS: dict[str, Signals] = {
    ENSEMBLE_RMSE: {
        "level": _LEVEL,
        "fall": _FALL,
        "upper": ["uneven_sd", "log_runs_per_input"],
        "lower": ["uneven_sd", "log_runs_per_input"],
        "slower": [],
        "faster": ["inverse_inputs"],
    },
    ENSEMBLE_QUANTILE: {
        "level": ["tail", *_LEVEL],
        "fall": ["tail", *_FALL],
        "upper": ["tail", "uneven_sd", "log_runs", "skill", "is_relative"],
        "lower": ["tail", "uneven_sd", "log_runs_per_input"],
        "slower": [],
        "faster": ["inverse_inputs"],
    },
    COMMITTEE_QUANTILE: {
        "level": ["tail", "unevenness", "cv_shape"],
        "fall": ["tail", "draw_fall_over_forecast", "cv_absolute_error"],
        "upper": ["tail", "is_relative", "cv_absolute_error"],
        "lower": ["tail", "unevenness"],
        "slower": [],
        "faster": [],
    },
    QUICK_QUANTILE: {
        "level": ["tail", "cv_shape", "is_relative"],
        "fall": ["tail", "cv_absolute_error"],
        "upper": ["tail", "is_relative", "skill_to_3"],
        "lower": ["tail", "unevenness"],
        "slower": [],
        "faster": [],
    },
}

# For each side of the band, the rule by which it grows with the fall.
_GROWTH = {"upper": "slower", "lower": "faster"}
# The penalty on the square of a standardised weight. It keeps that of a rare signal finite.
_SHRINKING = 0.02
# A signal is cut off at these quantiles.
_ENDS = (0.01, 0.99)
# The pinball loss is rounded within this of its corner, so that it has a gradient.
_ROUNDED = 0.02
# A curve that falls by less in a doubling is weighed as if it fell by this.
_LEAST_FALL = 0.15


def _pinball(misses: Array, probability: float, weights: Array) -> float:
    losses = np.hypot(misses, _ROUNDED) / 2 + (probability - 0.5) * misses
    return float(np.sum(weights * losses, where=weights > 0))


class Regression:
    """The cases as arrays with a column for each of the four sizes, and the rules' bases."""

    def __init__(self, cases: Sequence[Case], signals: Signals) -> None:
        curves, self.signals = [case.draft.curve for case in cases], signals
        drafts = np.minimum.accumulate([curve.log_errors for curve in curves], axis=1)
        self.drafted = drafts - drafts[:, :1]
        self.truth = np.array([case.truth for case in cases]) - drafts[:, :1]
        self.widths = {
            side: np.array([getattr(curve.band, side) * np.ones(4) for curve in curves])
            for side in _GROWTH
        }
        self.weights = np.array([case.weight for case in cases])
        self.is_bounded = np.array([case.is_bounded for case in cases])
        self.folds = np.array([fold_of(case.family) for case in cases])
        values = pd.DataFrame([case.draft.signals for case in cases])
        self.low, self.high = (values.quantile(end) for end in _ENDS)
        values = values.clip(self.low, self.high, axis=1)
        self.centre, self.sd = values.mean(), values.std()
        standard = ((values - self.centre) / self.sd).assign(usual=1.0)
        self.bases = {rule: standard[["usual", *own]].to_numpy() for rule, own in signals.items()}

    def factor(self, rule: str, fitted: Weights) -> Array:
        return np.asarray(np.exp(self.bases[rule] @ fitted[rule])[:, None])

    def median(self, fitted: Weights) -> Array:
        return np.asarray(
            np.log(self.factor("level", fitted)) + self.factor("fall", fitted) * self.drafted
        )

    def width(self, side: str, fitted: Weights, median: Array) -> Array:
        fallen = self.factor(_GROWTH[side], fitted) * (median[:, :1] - median)
        return np.asarray(self.factor(side, fitted) * self.widths[side] + fallen)

    def scores(self, fitted: Weights) -> Array:
        """Each miss over the width on its side."""
        median = self.median(fitted)
        upper, lower = (self.width(side, fitted, median) for side in _GROWTH)
        return np.asarray((self.truth - median) / np.where(self.truth > median, upper, lower))

    def _least(self, rules: Sequence[str], loss: Callable[[Weights], float]) -> Weights:
        cuts = np.cumsum([self.bases[rule].shape[1] for rule in rules])

        def named(x: Array) -> Weights:
            return dict(zip(rules, np.split(x, cuts[:-1]), strict=True))

        def penalised(x: Array) -> float:
            return loss(named(x)) + _SHRINKING * sum(w[1:] @ w[1:] for w in named(x).values())

        return named(optimize.minimize(penalised, np.zeros(cuts[-1]), method="L-BFGS-B").x)

    def _median_loss(self, weights: Array, fitted: Weights) -> float:
        return _pinball(self.truth - self.median(fitted), 0.5, weights)

    def _edge_loss(self, side: str, median: Array, weights: Array, fitted: Weights) -> float:
        misses = (self.truth - median) * (1 if side == "upper" else -1)
        return _pinball(misses - self.width(side, fitted, median), SAFE_CHANCE, weights)

    def fitted(self, is_used: Array) -> Weights:
        """Fit the median twice, as its fall decides the weights, and then each edge about it."""
        known = ~np.isnan(self.truth) * (self.weights * is_used)[:, None]
        weights = known = known / known.sum()
        for _ in range(2):
            fitted = self._least(("level", "fall"), partial(self._median_loss, weights))
            median = self.median(fitted)
            weights = known / np.maximum((median[:, :1] - median[:, 2:3]) / 2, _LEAST_FALL)
        weights = weights * self.is_bounded[:, None]
        for side, growth in _GROWTH.items():
            fitted |= self._least((side, growth), partial(self._edge_loss, side, median, weights))
        return fitted

    def rule(self, name: str, fitted: Weights) -> Rule:
        names = list(self.signals[name])
        weights = fitted[name][1:] / self.sd[names].to_numpy()
        terms = np.column_stack([weights, self.low[names], self.high[names]]).round(4)
        intercept = fitted[name][0] - weights @ self.centre[names].to_numpy()
        return Rule(round(float(intercept), 4), dict(zip(names, terms.tolist(), strict=True)))
