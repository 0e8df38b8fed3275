"""Calibration, against exact posteriors and on published measurements."""
