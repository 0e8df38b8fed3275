import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF


def model_of(X):
    values = np.asarray(X, dtype=float)
    widths = np.ptp(values, axis=0)
    y = np.sin(values / widths).sum(axis=1)
    return GPR(RBF(widths, "fixed"), alpha=1e-6, normalize_y=True, optimizer=None).fit(X, y)
