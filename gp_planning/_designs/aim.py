"""How much each point's variance bears on a tolerance, for a design that is aimed at one."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._diagnostics.measures import ErrorQuantile, NormalErrors, typical_outputs
from gp_planning._gp.ensemble import predictor_of
from gp_planning.emulator import Emulator

# A normal error with a larger sd than this share of a tolerance often exceeds it.
_SATURATION = 0.5


@dataclass(frozen=True)
class Aim:
    """A `tolerance` as a value of its `measure`."""

    measure: ErrorQuantile
    tolerance: float

    def weights(self, emulator: Emulator, Q: Array) -> Array:
        """Return the slope of log(s² + variance) in the output's variance, at Q (m, d).

        Here s is half of the tolerance, or of the one that the model now expects if that is larger.
        So a point counts as for IMSPE while it is within reach, and a hopeless one for no more.
        An output that is well within the tolerance counts for little beside the others.
        """
        predictor = predictor_of(emulator)
        sds, outputs = predictor.sd(Q), typical_outputs(predictor.predict(Q), emulator.y)
        reach = max(self.measure.of_normal(NormalErrors(0.0, sds, outputs)), self.tolerance)
        return np.asarray(
            1 / ((_SATURATION * reach * self.measure.scales(outputs)) ** 2 + sds**2 + TINY)
        )
