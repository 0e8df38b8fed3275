"""What is predicted from runs that show no dependence on any input."""

from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, Form


def constant_emulator(X: Array, y: Array, region: Region) -> Emulator:
    """Hold the place of a constant output among a model's others. Nothing is planned from it."""
    form, noise = Form("squared_exponential", np.ones(region.n_inputs)), np.zeros(len(y))
    levels = tuple(one if one.is_nominal else None for one in region.types)
    return Emulator(
        form, X, y, noise, noise, mean=float(y[0]), input_names=region.names, input_types=levels
    )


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
