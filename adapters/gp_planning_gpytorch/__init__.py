"""Reads GPyTorch and BoTorch models for gp_planning."""
