"""Size the follow-up to a pilot, make those runs, and check the result."""

import warnings

import numpy as np
import pandas as pd
from simulators import PISTON, latin_hypercube, piston
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gp_planning as gpp

warnings.simplefilter("ignore")  # The report lists what matters.
TARGET = 0.004  # seconds

X = pd.DataFrame(latin_hypercube(PISTON, 70), columns=list(PISTON))
kernel = ConstantKernel() * Matern(np.ones(7), nu=2.5)
pilot = make_pipeline(MinMaxScaler(), GaussianProcessRegressor(kernel, normalize_y=True))
pilot.fit(X, piston(X))

plan = gpp.recommend_n(pilot, rmse=TARGET, bounds=PISTON, deterministic=True)
print(plan)

more = gpp.next_points(pilot, plan.n_more, method="space-filling", bounds=PISTON)
X = pd.concat([X, more], ignore_index=True)
final = clone(pilot).fit(X, piston(X))

X_test = latin_hypercube(PISTON, 5000, seed=1)
check = gpp.diagnose(final, bounds=PISTON, holdout=(X_test, piston(X_test)))
print(f"\nAsked for RMSE {TARGET}; {len(X)} runs gave {check.holdout_rmse:.4f}")
