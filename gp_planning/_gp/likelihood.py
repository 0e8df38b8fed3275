"""The marginal likelihood of a recognised kernel, with its gradient."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from gp_planning._base.linalg import cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.observations import gram
from gp_planning._gp.posterior import TrendFit
from gp_planning.emulator import Emulator, Form, Hyper
from gp_planning.kernels._form import lengthscale_slopes, steepness

# How far a parameter with no bound of its own may move, as a logarithm.
_FARTHEST_MOVE = 30.0
# A free nugget moves by factors, so it starts from at least this share of the signal variance.
_LEAST_NUGGET = 1e-30
# A parameter within this of a bound, as a logarithm, is on it: the optimiser may stop just short.
_ON_BOUND = 1e-3


def _negative_log_density(factor: Array, residuals: Array, weights: Array) -> float:
    """(rᵀ K⁻¹ r + n log 2π + log det K) / 2, from the Cholesky factor of K, r and K⁻¹ r."""
    quadratic = 0.5 * (residuals @ weights + len(factor) * np.log(2 * np.pi))
    return float(quadratic + np.log(factor.diagonal()).sum())


class Likelihood:
    """A function of x, the logarithms of the free parameters over their present values.

    Being relative, x and so every fit is the same in any units. `layout` maps x to the change
    in the d log length scales, the log signal variance and the log nugget.
    """

    def __init__(self, emulator: Emulator) -> None:
        assert emulator.form is not None and emulator.recipe is not None
        self.emulator, self.form, self.recipe = emulator, emulator.form, emulator.recipe
        self.X = emulator.X
        self.z = emulator.to_latent(emulator.y)
        fixed = self.recipe.mean == "fixed"
        self.centre = emulator.mean_at(emulator.X) if fixed else self.z.mean()
        nugget = float(np.mean(emulator.noise - emulator.given_noise))
        if self.recipe.nugget is not None:
            nugget = max(nugget, float(self.recipe.nugget.low), _LEAST_NUGGET * self.form.variance)
        self.values = np.append(self.form.lengthscales, [self.form.variance, nugget])
        d = self.X.shape[1]
        parts = [
            (slice(0, d), self.recipe.lengthscales),
            (slice(d, d + 1), self.recipe.signal),
            (slice(d + 1, d + 2), self.recipe.nugget),
        ]
        self.free = [(where, hyper) for where, hyper in parts if hyper is not None]
        groups = [group for where, hyper in self.free for group in self._groups(where, hyper)]
        self.layout = np.zeros((d + 2, len(groups)))
        for column, (rows, _, _) in enumerate(groups):
            self.layout[rows, column] = 1.0
        if self.recipe.relative_nugget:
            self.layout[-1] = self.layout[-2]
        self.low = np.array([low for _, low, _ in groups])
        self.high = np.array([high for _, _, high in groups])
        self.start = np.clip(0.0, self.low, self.high)
        self._last: tuple[Array, tuple[float, Array]] | None = None

    def _groups(self, where: slice, hyper: Hyper) -> list[tuple[Array, float, float]]:
        """For each free parameter of one part: the values that it moves, and its limits."""
        values = self.values[where]
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.maximum(np.log(hyper.low / values), -_FARTHEST_MOVE)
            high = np.minimum(np.log(hyper.high / values), _FARTHEST_MOVE)
        used = np.flatnonzero(np.isfinite(values))
        sets = [used] if self.recipe.shared_lengthscale and len(used) else list(used[:, None])
        return [(where.start + s, low[s].max(), max(high[s].min(), low[s].max())) for s in sets]

    def _unpack(self, x: Array) -> tuple[Array, Form]:
        values = self.values * np.exp(self.layout @ x)
        return values, replace(self.form, lengthscales=values[:-2], variance=float(values[-2]))

    def _solve(self, K: Array, nugget: float) -> tuple[Array, Array, Array]:
        """The Cholesky factor, the residuals from the mean, and their weights."""
        noisy = K.copy()
        noisy.flat[:: len(K) + 1] += self.emulator.given_noise + nugget
        factor = cholesky(noisy)
        residuals = self.z - self.centre
        if self.emulator.trend is not None:
            trend = TrendFit(self.emulator, factor)
            whitened = lapack.dtrtrs(factor, residuals, lower=True)[0]
            residuals = residuals - trend.trend(self.X) @ trend.coefficients(whitened)
        elif self.recipe.mean == "fitted":
            ones = lapack.dpotrs(factor, np.ones(len(K)), lower=True)[0]
            residuals = residuals - ones @ residuals / ones.sum()
        return factor, residuals, lapack.dpotrs(factor, residuals, lower=True)[0]

    def _priors(self, values: Array) -> tuple[float, Array]:
        """The log priors, and their gradient in the logarithms of all the values."""
        total, gradient = 0.0, np.zeros(len(values))
        for where, hyper in self.free:
            if hyper.log_prior is not None:
                density, gradient[where] = hyper.log_prior(values[where])
                total += density
        return total, gradient

    def value(self, x: Array) -> float:
        """The loss alone, which needs no inverse."""
        values, form = self._unpack(x)
        solved = self._solve(gram(form, self.X, np.zeros(len(self.X))), values[-1])
        return _negative_log_density(*solved) - self._priors(values)[0]

    def loss(self, x: Array) -> tuple[float, Array]:
        """Minus the log likelihood and log priors, and its gradient."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x.copy(), self.evaluate(x)[:2]
        return self._last[1]

    def evaluate(self, x: Array, curvature: bool = False) -> tuple[float, Array, Array]:
        """The loss, its gradient and, for a radial form if asked, its average information."""
        values, form = self._unpack(x)
        if form.is_radial:
            s = form.squared_distances(self.X, self.X)
            correlation = form.profile(s)
            K = form.variance * correlation
        else:
            K = form(self.X, self.X)
        factor, residuals, weights = self._solve(K, values[-1])
        loss = _negative_log_density(factor, residuals, weights)
        W = inverse_from_cholesky(factor)
        W -= np.outer(weights, weights)
        gradient = np.zeros(len(values))
        information = np.empty((0, 0))
        if form.is_radial:
            slopes = form.variance * steepness(form.family, s, form.shape[0], correlation)
            np.fill_diagonal(slopes, 0.0)
            G, Z = W * slopes, form.scaled(self.X, self.X)[0]
            Z -= Z.mean(axis=0)
            gradient[:-2] = G.sum(axis=1) @ Z**2 - np.einsum("ij,ij->j", Z, G @ Z)
            by_level = {
                axis: slopes * form.steps(axis, *[self.X[:, axis]] * 2) / values[axis] ** 2
                for axis in np.flatnonzero(form.is_nominal).tolist()
            }
            for axis, change in by_level.items():
                gradient[axis] = 0.5 * np.vdot(W, change)
            if curvature:
                # Each column is the covariance's derivative in one parameter, times the weights.
                a = weights[:, None]
                by_length = Z**2 * (slopes @ a) - 2 * Z * (slopes @ (Z * a)) + slopes @ (Z**2 * a)
                for axis, change in by_level.items():
                    by_length[:, axis] = change @ weights
                B = np.column_stack([by_length, K @ a, values[-1] * a]) @ self.layout
                information = 0.5 * B.T @ lapack.dpotrs(factor, B, lower=True)[0]
        else:
            for axis, change in lengthscale_slopes(form, self.X):
                gradient[axis] = 0.5 * np.vdot(W, K * change)
        gradient[-2:] = 0.5 * np.vdot(W, K), 0.5 * values[-1] * np.trace(W)
        density, slopes = self._priors(values)
        gradient -= slopes
        return (
            float(loss - density),
            np.where(np.isfinite(gradient), gradient, 0.0) @ self.layout,
            information,
        )

    def at_bound(self, x: Array) -> Array:
        """Which inputs' length scales are on a bound."""
        return self.layout[:-2] @ (np.minimum(x - self.low, self.high - x) < _ON_BOUND) > 0

    def emulator_at(self, x: Array) -> Emulator:
        """The emulator with these parameters."""
        values, form = self._unpack(x)
        e = self.emulator
        mean = e.mean
        if self.recipe.mean == "sample":
            mean = float(self.z.mean())
        elif self.recipe.mean == "fitted":
            mean = float(np.mean(self.z - self._solve(form(self.X, self.X), values[-1])[1]))
        noise = e.given_noise + values[-1]
        return replace(
            e,
            covariance=form,
            form=form,
            mean=mean,
            noise=noise,
            new_noise=float(noise.mean()),
            parameters=(),
            posterior=None,
            predict=None,
            companions=None,
        )
