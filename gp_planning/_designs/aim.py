"""A tolerance at which a design is aimed."""

from dataclasses import dataclass

from gp_planning._diagnostics.measures import ErrorQuantile


@dataclass(frozen=True)
class Aim:
    measure: ErrorQuantile
    tolerance: float
