"""Reads scikit-learn models for gp_planning."""
