"""Reads GPyTorch, BoTorch and AutoEmulate models for gp_planning, by this package's entry point.

BoTorch is never imported here, since importing it changes GPyTorch's settings for the process.
"""

from gp_planning_gpytorch._read import read
from gp_planning_gpytorch._training import finish_training, fit_copy

__all__ = ["finish_training", "fit_copy", "read"]
