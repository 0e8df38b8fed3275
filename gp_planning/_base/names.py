"""The names that a user chooses among. The command's help lists them without loading NumPy."""

METHODS = ("imspe", "space-filling", "jackknife", "entropy")
MODELS = ("auto", "plain")
TARGETS = ("rmse", "nrmse", "r2", "rauv")
# What a target and the errors are of: a new run, or the mean of a stochastic simulator.
SUBJECTS = ("run", "mean")
