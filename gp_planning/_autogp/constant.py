"""The model of runs that show no dependence on any input."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.process import ProcessPredictor
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, Form


def constant_emulator(X: Array, y: Array, region: Region) -> Emulator:
    """Hold the place of a constant output among a model's others. Nothing is planned from it."""
    form, noise = Form("squared_exponential", np.ones(region.n_inputs)), np.zeros(len(y))
    levels = tuple(kind if kind.is_nominal else None for kind in region.types)
    return Emulator(
        form, X, y, noise, noise, mean=float(y[0]), input_names=region.names, input_types=levels
    )


class ConstantPredictor(ProcessPredictor):
    """A process with no signal: the runs' mean, with their variance as noise."""

    def __init__(self, y: Array) -> None:
        prior = Emulator.from_kernel(Form("squared_exponential", np.ones(1), variance=0.0), 1)
        super().__init__(replace(prior, mean=float(y.mean()), new_noise=float(y.var())))
        self.sd(np.zeros((1, 1)))  # It conditions now, so that no prediction changes the model.

    def correlation(self, X: Array) -> Array:
        return np.eye(len(X))

    def draws(self, X: Array, count: int, rng: Any, hasty: bool = False) -> tuple[Array, Array]:
        clean = np.tile(self.predict(X)[:, None], count)
        return clean, clean + self.noise_sd(X)[:, None] * rng.standard_normal(clean.shape)
