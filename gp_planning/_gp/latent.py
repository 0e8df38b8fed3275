"""Conversions between the latent scale, on which a kernel works, and the user's units."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# The central 95% of a normal distribution lies within this many standard deviations.
NORMAL_95 = 1.96
# A step of this share of the latent outputs' sd is short beside a transform's curvature, and
# long beside rounding error.
_SMALL_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class LatentScale:
    """An emulator's latent scale, which is the user's own unless it has a transform."""

    emulator: Emulator

    @property
    def name(self) -> str | None:
        """What reports call the transform, if there is one."""
        return None if self.emulator.transform is None else self.emulator.transform.name

    @property
    def outputs(self) -> Array:
        """The runs' outputs as the kernel sees them."""
        return self.emulator.to_latent(self.emulator.y)

    def errors(self, observed: Array, predicted: Array) -> Array:
        """Convert two sets of outputs to latent errors, with NaN for one off the scale."""
        with np.errstate(all="ignore"):
            return self.emulator.to_latent(observed) - self.emulator.to_latent(predicted)

    def admitted(self, y: Array) -> Array:
        """Move the outputs that the transform cannot take into the range of the runs."""
        with np.errstate(all="ignore"):
            is_valid = np.isfinite(self.emulator.to_latent(y))
        return np.where(is_valid, y, np.clip(y, self.emulator.y.min(), self.emulator.y.max()))

    def typical(self, runs: Array) -> Array:
        """Average each row of outputs on the latent scale, and map the result back."""
        latent = self.emulator.to_latent(runs.ravel()).reshape(runs.shape)
        return self.emulator.from_latent(latent.mean(axis=1))

    def rmse(self, variance: Array | float) -> float:
        """Return the RMS effect on the runs' outputs of latent errors with this variance."""
        emulator = self.emulator
        if emulator.transform is None:
            return float(np.sqrt(np.mean(variance)))
        z, sd = self.outputs, np.sqrt(variance)
        steps = (emulator.from_latent(z + sd) - emulator.from_latent(z - sd)) / 2
        return float(np.sqrt(np.nanmean(steps**2)))

    @property
    def typical_slope(self) -> float:
        """The RMSE at the runs for each unit of a small latent RMSE."""
        step = _SMALL_STEP * self.outputs.std()
        return self.rmse(step**2) / step

    def slopes(self, mean: Array, step: Array | float | None = None) -> Array:
        """Return d output / d latent at `mean`, averaging the finite one-sided differences."""
        if self.emulator.transform is None:
            return np.ones(len(mean))
        step = _SMALL_STEP * self.outputs.std() if step is None else step
        with np.errstate(all="ignore"):
            values = [self.emulator.from_latent(mean + side * step) for side in (-1, 0, 1)]
            slopes = np.diff(values, axis=0) / step
        is_known = np.isfinite(slopes)
        return np.where(is_known, slopes, 0.0).sum(axis=0) / is_known.sum(axis=0).clip(1)

    def held(self, mean: Array) -> Array:
        """Move a latent mean that the inverse transform clips to where the clipping begins."""
        with np.errstate(all="ignore"):
            back = self.emulator.to_latent(self.emulator.from_latent(mean))
        return np.where(np.isfinite(back), back, mean)

    def sd(self, mean: Array, sd: Array) -> Array:
        """Convert a latent sd to the user's units, as half the image of mean ± sd."""
        return np.abs(self.slopes(mean, sd)) * sd

    def quantile(self, mean: Array, sd: Array, score: float) -> Array:
        """Return the output that is `score` sds up, or NaN if the transform has none."""
        emulator = self.emulator
        if emulator.transform is None:
            return mean + score * sd
        ends = emulator.to_latent(np.array([emulator.y.min(), emulator.y.max()]))
        with np.errstate(all="ignore"):
            return emulator.from_latent(mean + (score if ends[0] <= ends[1] else -score) * sd)

    def band(self, values: Array, sds: Array) -> tuple[Array, Array]:
        """Return a 95% band about outputs that is symmetric on the latent scale."""
        with np.errstate(all="ignore"):
            centre = self.emulator.to_latent(values)
            sd = np.abs(sds / self.slopes(centre))
        ends = []
        for score in (-NORMAL_95, NORMAL_95):
            end = self.quantile(centre, sd, score)
            ends.append(np.where(np.isfinite(sd) & np.isfinite(end), end, values + score * sds))
        return ends[0], ends[1]
