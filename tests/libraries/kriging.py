"""Runs in physical units, and universal kriging by the textbook's bordered system."""

import numpy as np

from tests.helpers import sobol, wavy

BOX = np.array([[1.0, 3.0], [20.0, 70.0], [300.0, 1200.0]])
UNIT = sobol(32, 3)
X = BOX[:, 0] + UNIT * np.ptp(BOX, axis=1)
y = 40 + 7 * wavy(UNIT)
Y = np.column_stack([y, np.cos(3 * UNIT.sum(axis=1))])
NOISY = y + np.random.default_rng(0).normal(0, 0.5, len(y))


def universal(k, basis, X, y, noise, P):
    """The mean and latent variance at P."""
    F, p = basis(X), basis(X).shape[1]
    system = np.block([[k(X, X) + np.diag(noise), F], [F.T, np.zeros((p, p))]])
    right = np.vstack([k(X, P), basis(P).T])
    solved = np.linalg.solve(system, right)
    return y @ solved[: len(X)], k(P, P).diagonal() - (solved * right).sum(axis=0)
