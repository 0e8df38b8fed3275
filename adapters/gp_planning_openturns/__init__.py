"""Reads OpenTURNS models for gp_planning, which finds this package by its entry point."""

from gp_planning_openturns._read import read
from gp_planning_openturns._training import finish_training, fit_copy

__all__ = ["finish_training", "fit_copy", "read"]
