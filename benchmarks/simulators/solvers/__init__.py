"""Simulators that step or iterate to their answer, with the switches and limits of real codes.

`tuning` serves to choose between ideas. `fitting` adds more for the ensemble's weights, and
`further` still more for the forecast's rules. `reporting` is kept for the manual's figures, and
`held_out` adds more of those from other subjects. `curves` has solvers that give a whole history.
"""
