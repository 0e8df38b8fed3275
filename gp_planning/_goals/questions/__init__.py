"""Quantities of interest: chances, quantiles, means and Sobol indices."""
