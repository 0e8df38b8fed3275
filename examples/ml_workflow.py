"""Add recommend_n to a model search: is it worth collecting more data, and how much?"""

import json
import warnings

import numpy as np
import pandas as pd
from simulators import PISTON, latin_hypercube, piston
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import gp_planning as gpp

warnings.simplefilter("ignore")  # The report lists what matters.

X = pd.DataFrame(latin_hypercube(PISTON, 120), columns=list(PISTON))
y = pd.Series(piston(X) + np.random.default_rng(0).normal(0, 0.003, len(X)), name="cycle time")
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)

shapes = RBF(np.full(7, 3.0)), Matern(np.full(7, 3.0), nu=2.5)
search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("gp", GaussianProcessRegressor(normalize_y=True))]),
    {"gp__kernel": [ConstantKernel() * shape + WhiteKernel(1e-3) for shape in shapes]},
    cv=3,
).fit(X_train, y_train)
print(f"R² on the test set: {search.score(X_test, y_test):.4f}\n")

plan = gpp.recommend_n(search, r2=0.998, X=X_train, y=y_train, holdout=(X_test, y_test))
print(plan)
print(f"\nWith a budget of 200 runs, expect R² {plan.error_at(200):.4f}.")
print(
    "For the experiment log:", json.dumps({key: plan.to_dict()[key] for key in ("n", "interval")})
)
