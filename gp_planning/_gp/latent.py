"""What figures on the scale that a kernel works on mean in the user's units."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.predictor import NORMAL_95
from gp_planning.emulator import Emulator

# A step of this share of the latent outputs' spread is short beside any bend of a transform, and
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
        """Latent errors from values in the user's units. One that is not on the scale has NaN."""
        with np.errstate(all="ignore"):
            return self.emulator.to_latent(observed) - self.emulator.to_latent(predicted)

    def admitted(self, y: Array) -> Array:
        """Outputs, with those that the transform cannot take moved into the range of the runs."""
        e = self.emulator
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(e.to_latent(y)), y, np.clip(y, e.y.min(), e.y.max()))

    def typical(self, runs: Array) -> Array:
        """For each row of outputs, the one that lies at their mean on this scale."""
        e = self.emulator
        return e.from_latent(e.to_latent(runs.ravel()).reshape(runs.shape).mean(axis=1))

    def rmse(self, variance: Array | float) -> float:
        """The root mean square effect on the runs' outputs of latent errors with this variance."""
        e = self.emulator
        if e.transform is None:
            return float(np.sqrt(np.mean(variance)))
        z, sd = self.outputs, np.sqrt(variance)
        steps = (e.from_latent(z + sd) - e.from_latent(z - sd)) / 2
        return float(np.sqrt(np.nanmean(steps**2)))

    @property
    def typical_slope(self) -> float:
        """The RMSE at the runs for each unit of a small latent RMSE."""
        step = _SMALL_STEP * self.outputs.std()
        return self.rmse(step**2) / step

    def slopes(self, mean: Array, step: Array | float | None = None) -> Array:
        """The user's units per latent unit, over a step to each side of `mean` with an image."""
        if self.emulator.transform is None:
            return np.ones(len(mean))
        step = _SMALL_STEP * self.outputs.std() if step is None else step
        with np.errstate(all="ignore"):
            values = [self.emulator.from_latent(mean + side * step) for side in (-1, 0, 1)]
            slopes = np.diff(values, axis=0) / step
        is_known = np.isfinite(slopes)
        return np.where(is_known, slopes, 0.0).sum(axis=0) / is_known.sum(axis=0).clip(1)

    def held(self, mean: Array) -> Array:
        """A prediction that the transform holds at a limit is no more certain for that."""
        with np.errstate(all="ignore"):
            back = self.emulator.to_latent(self.emulator.from_latent(mean))
        return np.where(np.isfinite(back), back, mean)

    def spread(self, mean: Array, sd: Array) -> Array:
        """A latent standard deviation in the user's units."""
        return np.abs(self.slopes(mean, sd)) * sd

    def quantile(self, mean: Array, sd: Array, score: float) -> Array:
        """The output that is `score` standard deviations up, or NaN if the transform has none."""
        e = self.emulator
        if e.transform is None:
            return mean + score * sd
        ends = e.to_latent(np.array([e.y.min(), e.y.max()]))
        with np.errstate(all="ignore"):
            return e.from_latent(mean + (score if ends[0] <= ends[1] else -score) * sd)

    def band(self, values: Array, sds: Array) -> tuple[Array, Array]:
        """A 95% band about outputs that is even on this scale, and so keeps to possible ones."""
        with np.errstate(all="ignore"):
            centre = self.emulator.to_latent(values)
            sd = np.abs(sds / self.slopes(centre))
        ends = []
        for score in (-NORMAL_95, NORMAL_95):
            end = self.quantile(centre, sd, score)
            ends.append(np.where(np.isfinite(sd) & np.isfinite(end), end, values + score * sds))
        return ends[0], ends[1]
