"""How narrow an answer's interval must be."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.checks import as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array

# The half-width that is asked for if none is.
_USUAL = "10%"


@dataclass(frozen=True)
class Within:
    """A half-width, in the answer's units or as a share of it. Of several, the widest counts."""

    size: float
    is_a_share: bool

    def allowed(self, value: Any) -> float:
        return self.size * (float(np.abs(value).max()) if self.is_a_share else 1.0)


def half_width(interval: Array | tuple[float, float]) -> float:
    return float(np.max(np.diff(interval, axis=-1)) / 2)


def read_within(within: Any) -> Within:
    within = _USUAL if within is None else within
    if not isinstance(within, str):
        return Within(as_number(within, "within"), False)
    try:
        size = float(within.strip().removesuffix("%"))
    except ValueError:
        raise PlanningError(
            f"within={within!r} is no half-width. Pass a number, or a share such as '10%'."
        ) from None
    is_a_share = within.strip().endswith("%")
    return Within(as_number(size, "within") / (100 if is_a_share else 1), is_a_share)


def check_together(question: Any, within: Any, **targets: Any) -> None:
    """A question takes the place of a target for the error."""
    if question is None and within is not None:
        raise PlanningError("within= is for a question. Pass question= too.")
    given = [name for name, value in targets.items() if value is not None]
    if question is not None and given:
        raise PlanningError(f"A question has its own target, within=. Leave {given[0]}= out.")
