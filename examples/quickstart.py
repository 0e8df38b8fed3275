"""How many runs does an emulator of the piston simulator need?"""

import warnings

import pandas as pd
from simulators import PISTON, latin_hypercube, piston
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gp_planning as gpp

warnings.simplefilter("ignore")  # The report lists what matters.

X = pd.DataFrame(latin_hypercube(PISTON, 70), columns=list(PISTON))
kernel = ConstantKernel() * Matern([1.0] * 7, nu=2.5)
model = make_pipeline(MinMaxScaler(), GaussianProcessRegressor(kernel, normalize_y=True))
model.fit(X, piston(X))

plan = gpp.recommend_n(model, nrmse=0.02, bounds=PISTON)
print(plan)
