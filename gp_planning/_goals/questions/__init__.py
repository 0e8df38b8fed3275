"""Quantities of interest. Each is a subclass of `Question` in a file of its own."""
