"""Simulators on the unit cube, split into those that calibrate and those that judge."""
