"""Every hyperparameter of the committee's models: its meaning, its limits and its prior.

The priors are normal. Most have a part that the inputs share and a part for each input alone, so a
sparse pilot pools its inputs, and a rich one lets them differ. They were chosen on the tuning
simulators of `benchmarks/emulators`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gp_planning._base.types import Array


@dataclass(frozen=True)
class Role:
    """`step` is about how far an optimiser's first step should go, relative to the others'."""

    low: float
    high: float
    step: float
    centre: float
    own_sd: float
    shared_sd: float = 0.0


ROLES = {
    # Log length scales of the radial term, from a hundredth of a range to an inert thousand.
    "lengths": Role(-4.6, 6.9, 1.0, centre=1.0, own_sd=1.5, shared_sd=3.0),
    # Each direction's rate along each input.
    "directions": Role(-20.0, 20.0, 0.15, centre=0.0, own_sd=1.0),
    # Log weights of the inputs in the separable term, and its log length scales.
    "weights": Role(-20.0, 8.0, 2.0, centre=-4.0, own_sd=3.0, shared_sd=5.0),
    "axis_lengths": Role(-3.0, 3.0, 1.0, centre=0.0, own_sd=0.7, shared_sd=0.7),
    # The log variance of the radial term over that of the separable one.
    "balance": Role(-30.0, 5.0, 2.0, centre=-5.0, own_sd=10.0),
    # Bends, up to the logarithm of seven decades. The centre and the shared part are multiples of
    # the bends that take logarithms, since the inputs of a power law all want theirs together.
    "bends": Role(-16.0, 16.0, 1.0, centre=0.3, own_sd=0.7, shared_sd=0.6),
    # The output's power, from its reciprocal to its square.
    "power": Role(-1.0, 2.0, 0.15, centre=1.0, own_sd=1.0),
    # The log of the nugget over the signal variance, from rounding error to nearly pure noise.
    "nugget": Role(-33.0, 3.0, 3.0, centre=-12.0, own_sd=20.0),
}


class Prior:
    """The joint normal prior of some parameters, joined in their order."""

    def __init__(self, parameters: Mapping[str, Array], log_bends: Array) -> None:
        centres, precisions = [], []
        for name, values in parameters.items():
            role, pattern = ROLES[name], log_bends if name == "bends" else np.ones(len(values))
            shared = role.shared_sd**2 * np.outer(pattern, pattern)
            centres.append(role.centre * pattern)
            precisions.append(np.linalg.inv(role.own_sd**2 * np.eye(len(values)) + shared))
        self.centre, self.precision = np.concatenate(centres), linalg.block_diag(*precisions)

    def penalty(self, x: Array) -> tuple[float, Array]:
        """Minus the log density, up to a constant, and its gradient."""
        gradient = self.precision @ (x - self.centre)
        return float((x - self.centre) @ gradient / 2), gradient
