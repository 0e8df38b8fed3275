"""Judge an emulator that already exists, find what is wrong with it, and mend it."""

import warnings

import numpy as np
import pandas as pd
from simulators import BOREHOLE, borehole, latin_hypercube
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gp_planning as gpp

warnings.simplefilter("ignore")  # The reports list what matters.

X, X_test = (
    pd.DataFrame(latin_hypercube(BOREHOLE, n, n), columns=list(BOREHOLE)) for n in (80, 200)
)
y, holdout = borehole(X), (X_test, borehole(X_test))

print("scikit-learn's defaults, on inputs in their raw units:\n")
careless = GaussianProcessRegressor(ConstantKernel() * RBF()).fit(X, y)
print(gpp.diagnose(careless, bounds=BOREHOLE, holdout=holdout))

print("\nThe same runs, scaled as the warnings advise:\n")
regressor = GaussianProcessRegressor(
    ConstantKernel() * Matern(np.ones(8), nu=2.5), normalize_y=True
)
careful = make_pipeline(MinMaxScaler(), regressor).fit(X, y)
print(gpp.diagnose(careful, bounds=BOREHOLE, holdout=holdout))
print(gpp.main_effects(careful, bounds=BOREHOLE))
