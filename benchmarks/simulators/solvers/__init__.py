"""Simulators that step or iterate to their answer, with the switches and limits of real codes.

`tuning` serves to choose between ideas. `calibrating` adds more for the blend's weights and the
forecast's rules. `reporting` is kept for the manual's figures. `curves` has solvers that give a
whole history.
"""
