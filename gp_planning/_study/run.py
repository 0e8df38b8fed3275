"""One finished run of the simulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.types import Array


@dataclass(frozen=True, eq=False)
class Run:
    """`number` counts from 1, in the order in which the points were chosen.

    `y` is None if what the simulator `returned` was not a row of outputs. `seed` is the one
    that it was given, if it takes one. `reason` says why it failed, where that is known.
    """

    number: int
    x: Array
    y: Array | None
    returned: Any = None
    seed: int | None = None
    seconds: float | None = None
    reason: str = ""

    @property
    def is_ok(self) -> bool:
        return self.y is not None and bool(np.isfinite(self.y).all())

    @property
    def width(self) -> int | None:
        """How many outputs it shows the simulator to have. A run of NaN alone shows nothing."""
        return len(self.y) if self.y is not None and np.isfinite(self.y).any() else None

    def outputs(self, width: int) -> Array:
        return self.y if self.y is not None and len(self.y) == width else np.full(width, np.nan)
