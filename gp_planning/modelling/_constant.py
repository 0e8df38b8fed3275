"""What is predicted from runs that show no dependence on any input."""

from typing import Any

import numpy as np

from gp_planning._base.types import Array


class ConstantPredictor:
    """The runs' mean, give or take their spread. It offers only what `AutoGP` asks of it."""

    def __init__(self, y: Array) -> None:
        self.mean, self.sd = float(y.mean()), float(y.std())

    def predict(self, X: Array) -> Array:
        return np.full(len(X), self.mean)

    def deviation(self, X: Array) -> Array:
        return np.full(len(X), self.sd)

    noise = deviation

    def correlation(self, X: Array) -> Array:
        return np.eye(len(X))

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        clean = np.full((len(X), count), self.mean)
        return clean, clean + self.sd * rng.standard_normal(clean.shape)
