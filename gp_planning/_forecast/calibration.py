"""The constants that turn a pilot's signals into a learning curve.

`python -m benchmarks.forecast.calibrate` fits them and writes the files in `constants`.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from gp_planning._base.types import Array
from gp_planning._forecast.curve import Scatter

FOLDER = Path(__file__).with_name("constants")
# The first stage was fitted to very many cheap studies. A second corrects it, on studies as they
# really are, either without a committee or with one.
FIRST_STAGE, QUICK, COMMITTEE = "first_stage", "quick", "committee"


@dataclass(frozen=True, eq=False)
class Calibration:
    """A linear model plus one small hidden layer, for the error at 1, 2, 4 and 8 times a pilot.

    Signals are clipped to the range seen in calibration, then standardised. The last five fields
    are those of `Scatter`.
    """

    signals: Array
    low: Array
    high: Array
    centre: Array
    scale: Array
    hidden: Array
    weights: Array
    levels: Array
    quantiles: Array
    correlation: Array
    growth_bias: Array
    growth_sd: Array

    @property
    def scatter(self) -> Scatter:
        return Scatter(
            self.levels, self.quantiles, self.correlation, self.growth_bias, self.growth_sd
        )

    def standardise(self, values: Array) -> Array:
        """Rows of signals, standardised, with a column of ones."""
        Z = (np.clip(values, self.low, self.high) - self.centre) / self.scale
        return np.column_stack([Z, np.ones(len(Z))])

    def novelty(self, values: Array) -> float:
        """The share of one row's signals that lie a standard deviation beyond the range seen."""
        return float(np.mean(np.abs(values - np.clip(values, self.low, self.high)) > self.scale))

    def predict(self, values: Array) -> tuple[Array, Array, Array]:
        """For rows of signals: the median log error, or its correction, and its spread."""
        Z = self.standardise(values)
        out = np.column_stack([Z, np.tanh(Z @ self.hidden)]) @ self.weights
        return np.cumsum(out[:, :4], axis=1), np.exp(out[:, 4:8]), np.exp(out[:, 8:])


@cache
def shipped(name: str) -> Calibration:
    constants = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    return Calibration(**{key: np.array(value) for key, value in constants.items()})
