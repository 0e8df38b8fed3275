"""Turns SMT's multi-fidelity kriging into an emulator of its highest level.

Each level is y(x) = ρ(x) μ(x) + a polynomial + δ(x), where μ is the prediction of the level below,
and ρ is a polynomial too. The error of μ, times ρ, adds to the covariance of δ.
"""

import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from gp_planning.adapter import Array, Emulator, LowerRuns, library_call
from gp_planning_smt._kernel import DEGREES, KrigingCovariance, Polynomial
from gp_planning_smt._training import declared_box

# The error of μ is a difference, with rounding errors of this share of its prior variance.
_ROUNDING = 1e-13


def _prediction(model: Any, n_levels: int, X: Array) -> Array:
    """Predict the highest of the first `n_levels`, in the user's units."""
    with library_call():
        return np.asarray(model._predict_intermediate_values(X, n_levels)[:, 0])


@dataclass(frozen=True, eq=False)
class _Level:
    """One level of a private copy of the model. As a covariance, it is that before its own runs."""

    model: Any
    index: int

    @property
    def _fit(self) -> Any:
        return self.model.optimal_par[self.index]

    @cached_property
    def X(self) -> Array:
        return np.array(self.model.X[self.index], dtype=float)

    @cached_property
    def below(self) -> "_Level":
        return _Level(self.model, self.index - 1)

    @cached_property
    def kernel(self) -> KrigingCovariance:
        """The covariance of δ."""
        twin = copy.copy(self.model)
        twin.corr = copy.deepcopy(twin.corr)
        twin.corr.theta = twin.optimal_theta[self.index]
        return KrigingCovariance(twin, float(np.ravel(self._fit["sigma2"])[0]))

    @property
    def noise(self) -> float:
        """The squares of a row of the stored factor sum to 1 plus the noise's share."""
        C = self._fit["C"]
        share = max(float(np.median(np.einsum("ij,ij->i", C, C))) - 1, self.model.options["nugget"])
        rounding = np.mean(self.rho(self.X) ** 2) * _ROUNDING * self.below.kernel.variance
        return float(self.kernel.variance * share + rounding)

    def _polynomial(self, option: str, X: Array) -> Array:
        model = self.model
        return Polynomial(model.X_offset, model.X_scale, DEGREES[model.options[option]])(X)

    def rho(self, X: Array) -> Array:
        model = self.model
        basis = model._regression_types[model.options["rho_regr"]]
        terms = basis((X - model.X_offset) / model.X_scale)
        return np.asarray(terms @ self._fit["beta"][: terms.shape[1], 0])

    def trend(self, X: Array) -> Array:
        mu = (_prediction(self.model, self.index, X) - self.model.y_mean) / self.model.y_std
        return np.hstack(
            [self._polynomial("rho_regr", X) * mu[:, None], self._polynomial("poly", X)]
        )

    def _whitened(self, X: Array) -> Array:
        factor = np.sqrt(self.kernel.variance) * self._fit["C"]
        return linalg.solve_triangular(factor, self.kernel(self.X, X), lower=True)

    def __call__(self, A: Array, B: Array) -> Array:
        if not self.index:
            return self.kernel(A, B)
        error = self.below(A, B) - self.below._whitened(A).T @ self.below._whitened(B)
        return self.kernel(A, B) + np.outer(self.rho(A), self.rho(B)) * error

    def diag(self, A: Array) -> Array:
        if not self.index:
            return self.kernel.diag(A)
        error = self.below.diag(A) - (self.below._whitened(A) ** 2).sum(axis=0)
        return self.kernel.diag(A) + self.rho(A) ** 2 * error.clip(0)

    def _own_left_out(self, X: Array) -> Array:
        """Return the leave-one-out residual and variance of δ at those of X that it has run."""
        C, rows = self._fit["C"], {x.tobytes(): row for row, x in enumerate(self.X)}
        precisions = (linalg.solve_triangular(C, np.eye(len(C)), lower=True) ** 2).sum(axis=0)
        residuals = self.model.y_std * self._fit["gamma"][:, 0] / precisions
        table = np.pad([residuals, self.kernel.variance / precisions], [(0, 0), (0, 1)])
        return table[:, [rows.get(x.tobytes(), -1) for x in X]]

    def left_out(self, X: Array) -> Array:
        """Serve as `LowerRuns.left_out`."""
        if not self.index:
            return np.zeros((2, len(X)))
        rho = self.rho(X)
        return np.array([rho, rho**2]) * (self.below._own_left_out(X) + self.below.left_out(X))


def top_level(model: Any) -> Emulator:
    """Make the emulator of a private copy of an MFK."""
    top = _Level(model, model.nlvl - 1)
    y, lower_y = model.y[-1][:, 0].astype(float), np.concatenate(model.y[:-1])[:, 0].astype(float)
    lower_X = np.vstack(model.X[:-1]).astype(float)
    return Emulator(
        top,
        top.X,
        y,
        noise=np.full(len(y), top.noise),
        given_noise=np.zeros(len(y)),
        new_noise=top.noise,
        mean=float(model.y_mean[0]),
        trend=top.trend,
        predict=partial(_prediction, model, model.nlvl),
        bounds=declared_box(model),
        output_scale=float(model.y_std[0]),
        lower=LowerRuns(lower_X, lower_y, len(lower_y) + np.arange(len(y)), top.left_out),
    )
