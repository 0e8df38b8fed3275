"""Rounds a member's scales to ones that have a name, where the runs cannot tell them apart."""

import numpy as np

from gp_planning._autogp.member import Member, fit_member, joined, parameter_ranges, with_joined
from gp_planning._autogp.scoring import Scored
from gp_planning._base.types import Array

# No change, the logarithm, the square root, the reciprocal and the square, in order of preference.
_POWERS = (1.0, 0.0, 0.5, -1.0, 2.0)
# A value is rounded if it is within this many posterior standard deviations of a named one.
_WITHIN = 1.5
# Rounding that far costs about 1 in log density. If the whole costs more than this for each value
# rounded, their errors were not independent, and none is rounded.
_COST_PER_VALUE = 1.2
# The other parameters have only a little way to go.
_EVALUATIONS = 12


def _named_values(member: Member) -> list[tuple[float, ...]]:
    """For each of the joined parameters, the values that it might be rounded to."""
    named: list[tuple[float, ...]] = []
    for name, values in member.parameters.items():
        if name == "bends":
            named += [(0.0, log) for log in member.inputs.log_bends]
        else:
            named += [_POWERS if name == "power" else ()] * len(values)
    return named


def rounded(scored: Scored, X: Array, y: Array) -> tuple[Member, Array]:
    """The member with its bends and its power rounded, and which joined parameters were."""
    member = scored.member
    x, least = joined(member), parameter_ranges(member)[0]
    held = np.zeros(len(x), dtype=bool)
    for i, named in enumerate(_named_values(member)):
        near = [
            v for v in named if v >= least[i] and abs(v - x[i]) <= _WITHIN * scored.uncertainty[i]
        ]
        if near:
            x[i], held[i] = min(near, key=lambda value: abs(value - x[i])), True
    if not held.any():
        return member, held
    fitted, loss = fit_member(with_joined(member, x), X, y, _EVALUATIONS, held)
    if loss - scored.loss > _COST_PER_VALUE * held.sum():
        return member, np.zeros(len(x), dtype=bool)
    return fitted, held
