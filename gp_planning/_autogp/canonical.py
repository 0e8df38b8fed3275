"""The runs as the committee's fits see them: the same whatever their units, order or last digits.

A fit with many hyperparameters can turn a rounding error into another model. So it is handed no
rounding errors: the inputs are put in an order that the runs give, and all values are rounded.
"""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._autogp.member import Member
from gp_planning._autogp.scales import InputScale, coarse
from gp_planning._base.types import Array
from gp_planning._gp.censoring import CENSORING_SLACK, censoring_sides


def in_order(inputs: InputScale, X: Array, y: Array) -> InputScale:
    """The scale with its columns by how much the output follows each."""
    U = inputs.to_unit(X)
    ties = np.sqrt(1 + np.arange(len(U))) @ U / len(U)
    return inputs.reordered(
        np.lexsort((coarse(ties), -coarse(np.abs((y - y.mean()) @ U) / np.ptp(y) + 1)))
    )


@dataclass(frozen=True, eq=False)
class Canonical:
    """Between the user's runs and those that are fitted. `unit` is the range of the outputs."""

    users_inputs: InputScale
    users_limits: tuple[float, float] | None
    unit: float

    @property
    def inputs(self) -> InputScale:
        return replace(self.users_inputs, is_coarse=True)

    @property
    def limits(self) -> tuple[float, float] | None:
        if self.users_limits is None:
            return None
        ends = np.array(self.users_limits) / self.unit
        is_finite = np.isfinite(ends)
        ends[is_finite] = coarse(np.where(np.abs(ends) < CENSORING_SLACK, 0.0, ends)[is_finite])
        return float(ends[0]), float(ends[1])

    def runs(self, X: Array, y: Array) -> tuple[Array, Array]:
        values, side = coarse(y / self.unit), censoring_sides(y, self.users_limits)
        if (limits := self.limits) is not None:
            values[side < 0], values[side > 0] = limits
        return X, values

    def restored(self, member: Member) -> Member:
        """A member that was fitted to such runs, as one of the user's."""
        scale, unit = member.origin, self.unit
        ends = dict(zip(self.limits or (), self.users_limits or (), strict=True))
        origin = replace(
            scale,
            origin=ends.get(scale.origin, unit * scale.origin),
            unit=unit * scale.unit,
            least=unit * scale.least,
            most=unit * scale.most,
        )
        limits = member.limits and self.users_limits
        return replace(member, inputs=self.users_inputs, origin=origin, limits=limits)
