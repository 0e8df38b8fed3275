"""Calibration: the inputs that explain some measurements, and the runs that settle them.

question      `Calibration`, as a user states it
statements    its arguments, as a list of cells
measurements  those cells, placed on a model's inputs and outputs
surrogate     the emulator's joint prediction of all experiments
likelihood    the likelihood with the emulator's error in it, and the implausibility
tempering     sequential Monte Carlo, on the `chains`, their `proposals`, and an `imitation`
weights       importance weights: their effective size, and resampling
posterior     the sample of the inputs, and what is not ruled out
movement      how far the true simulator could move that answer
conflict      the outputs that no input explains together
constraint    how the measurements constrain each input
design        where to run, and how fast such runs lower the error that matters
problem       all of those, put to one model
result        the estimate
settling      the learning curve of the possible move
goal          the sizes and the loop's stop
"""
