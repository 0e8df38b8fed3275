"""A Gaussian process whose output stops at a limit, while its latent value goes on past it."""

from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._gp.censoring import AT_LIMIT, find_sites, sides
from gp_planning._gp.observations import Observations
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.predictor import Predictions
from gp_planning._gp.process import ProcessPredictor
from gp_planning.emulator import Emulator, Transform


def _stopped(e: Emulator, z: Array) -> Array:
    assert e.limits is not None
    return np.clip(e.from_latent(z), *e.limits)


class LimitedPredictor(ProcessPredictor):
    """Its latent errors and deviations count only as far as they fall short of a limit."""

    def __init__(self, emulator: Emulator) -> None:
        assert emulator.limits is not None
        side, (least, most) = sides(emulator.y, emulator.limits), emulator.limits
        y = np.select([side < 0, side > 0], [least, most], emulator.y)
        e = replace(emulator, y=y, predict=None, posterior=None)
        assert e.limits is not None
        super().__init__(
            replace(e, transform=Transform("limit", e.to_latent, partial(_stopped, e)))
        )
        # An infinite limit may have no latent value, and a falling transform swaps the two.
        low, high = e.to_latent(np.where(np.isfinite(e.limits), e.limits, [e.y.min(), e.y.max()]))
        rises, seen = 1.0 if low <= high else -1.0, Observations(e)
        self.ends = np.sort(
            np.where(np.isfinite(e.limits), [low, high], rises * np.array(e.limits))
        )
        self.side, self.values = rises * side, e.to_latent(e.y)
        self.added_noise = np.zeros(len(e.y))
        if self.side.any():
            sites = find_sites(seen.gram(), seen.residuals(), self.side)
            self.values, self.added_noise = self.values + sites.shifts, sites.noise
        noise = e.noise + self.added_noise
        self.posterior = Posterior(replace(e, y=self.values, noise=noise, transform=None))

    def predict(self, X: Array) -> Array:
        return self.emulator.from_latent(self.posterior.mean(X))

    def _short_of_the_limits(self, mean: Array, sd: Array) -> Array:
        return (np.clip(mean + sd, *self.ends) - np.clip(mean - sd, *self.ends)) / 2

    def _held(self, mean: Array) -> Array:
        return mean

    def _predictions(
        self, y: Array, predicted: Array, mean: Array, variance: Array, errors: Array
    ) -> Predictions:
        is_tied = sides(y, self.emulator.limits)[: len(mean)] != 0
        is_foreseen = is_tied & (np.abs(predicted - y)[: len(mean)] <= self._slack)
        found = super()._predictions(y, predicted, mean, variance, np.where(is_foreseen, 0, errors))
        short = self._short_of_the_limits(mean, np.sqrt(variance)) ** 2 + 1e-300
        return replace(found, variance=np.where(is_foreseen, short, variance))

    @property
    def _slack(self) -> float:
        return AT_LIMIT * float(np.ptp(self.emulator.y))

    def _left_out_moments(self, groups: Array | None) -> tuple[Array, Array]:
        residuals, variance = self.posterior.left_out(groups)
        errors = residuals + self.scale.outputs - self.values
        return errors, np.maximum(variance - self.added_noise, self.emulator.noise)

    def latent_errors(self, X: Array, y: Array) -> Array:
        return self.scale.errors(y, self.predict(X))

    def latent_variance(self, X: Array) -> Array:
        sd = np.sqrt(self.posterior.variance(X))
        return self._short_of_the_limits(self.posterior.mean(X), sd) ** 2

    def units_per_latent(self, Q: Array) -> float:
        mean, sd = self.posterior.mean(Q), self.latent_sd(Q)
        latent = rms(self._short_of_the_limits(mean, sd))
        return rms(self.scale.spread(mean, sd)) / latent if latent else 1.0
