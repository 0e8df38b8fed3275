"""The names that a user chooses among. The command's help lists them without loading NumPy."""

METHODS = ("imspe", "space-filling", "jackknife", "entropy")
MODELS = ("auto", "plain")
DESIGNS = ("space-filling", "optimal")
TARGETS = ("tolerance", "rmse", "nrmse", "r2", "rauv")
# The share of predictions that are to be within a tolerance, unless a user says otherwise.
USUAL_FRACTION = 0.95
# What a target and the errors are of: a new run, or the mean of a stochastic simulator.
SUBJECTS = ("run", "mean")
