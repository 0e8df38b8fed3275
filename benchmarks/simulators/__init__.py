"""Simulators on the unit cube, split into those for tuning and those for reporting."""
