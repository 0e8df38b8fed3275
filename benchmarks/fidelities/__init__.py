"""Runs at several levels of fidelity."""
