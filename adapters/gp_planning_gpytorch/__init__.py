"""Reads GPyTorch and BoTorch models for gp_planning, which finds this package by its entry point.

BoTorch is never imported here, since importing it changes GPyTorch's settings for the process.
"""

from gp_planning_gpytorch._read import read
from gp_planning_gpytorch._refit import fit_copy

__all__ = ["fit_copy", "read"]
