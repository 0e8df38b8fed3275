"""Simulators whose output is random, with noise that is skewed and varies with the inputs.

`tuning` serves to choose between ideas, and `reporting` is kept for the manual's figures.
"""
