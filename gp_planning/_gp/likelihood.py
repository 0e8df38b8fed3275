"""The marginal likelihood of a recognised kernel, with its gradient and information."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gp_planning._base.linalg import cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.newton import is_on_bound
from gp_planning._gp.observations import gram
from gp_planning._gp.posterior import TrendFit
from gp_planning.emulator import Emulator, Form, Hyper
from gp_planning.kernels._form import lengthscale_slopes, steepness

# How far a parameter with no bound of its own may move, as a logarithm.
_FARTHEST_MOVE = 30.0
# A free nugget moves by factors, so it starts from at least this share of the signal variance.
_LEAST_NUGGET = 1e-30


def _negative_log_density(factor: Array, residuals: Array, weights: Array) -> float:
    """Return (rᵀ K⁻¹ r + n log 2π + log det K) / 2, from the Cholesky factor of K, r and K⁻¹ r."""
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
        """List each free parameter of one part, as the values that it moves and its bounds."""
        values = self.values[where]
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.maximum(np.log(hyper.low / values), -_FARTHEST_MOVE)
            high = np.minimum(np.log(hyper.high / values), _FARTHEST_MOVE)
        used = np.flatnonzero(np.isfinite(values))
        sets = [used] if self.recipe.shared_lengthscale and len(used) else list(used[:, None])
        return [(where.start + s, low[s].max(), max(high[s].min(), low[s].max())) for s in sets]

    def unpack(self, x: Array) -> tuple[Array, Form]:
        values = self.values * np.exp(self.layout @ x)
        return values, replace(self.form, lengthscales=values[:-2], variance=float(values[-2]))

    def solve(self, K: Array, nugget: float) -> tuple[Array, Array, Array]:
        """Return the Cholesky factor, the residuals from the mean, and their weights."""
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

    def log_priors(self, values: Array) -> tuple[float, Array]:
        """Return the log priors, and their gradient in the logarithms of all the values."""
        total, gradient = 0.0, np.zeros(len(values))
        for where, hyper in self.free:
            if hyper.log_prior is not None:
                density, gradient[where] = hyper.log_prior(values[where])
                total += density
        return total, gradient

    def value(self, x: Array) -> float:
        """Return the loss alone, which needs no inverse."""
        values, form = self.unpack(x)
        solved = self.solve(gram(form, self.X, np.zeros(len(self.X))), values[-1])
        return _negative_log_density(*solved) - self.log_priors(values)[0]

    def loss(self, x: Array) -> tuple[float, Array]:
        """Return the negative log of the likelihood times the priors, and its gradient."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            evaluation = Evaluation(self, x)
            self._last = x.copy(), (evaluation.loss, evaluation.gradient())
        return self._last[1]

    def at_bound(self, x: Array) -> Array:
        """Mark the inputs whose length scales are on a bound."""
        return self.layout[:-2] @ is_on_bound(x, self.low, self.high) > 0

    def emulator_at(self, x: Array) -> Emulator:
        """Give the emulator these parameters."""
        values, form = self.unpack(x)
        mean = self.emulator.mean
        if self.recipe.mean == "sample":
            mean = float(self.z.mean())
        elif self.recipe.mean == "fitted":
            mean = float(np.mean(self.z - self.solve(form(self.X, self.X), values[-1])[1]))
        noise = self.emulator.given_noise + values[-1]
        return replace(
            self.emulator,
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


class Evaluation:
    """A `Likelihood` at one x. The derivatives cost more than the loss, and wait to be asked for.

    With the noisy covariance C and the weights a = C⁻¹ r, the gradient is tr((C⁻¹ - a aᵀ) ∂C) / 2.
    """

    def __init__(self, likelihood: Likelihood, x: Array) -> None:
        self.X, self.layout = likelihood.X, likelihood.layout
        self.values, self.form = likelihood.unpack(x)
        if self.form.is_radial:
            self.s = self.form.squared_distances(self.X, self.X)
            self.correlation = self.form.profile(self.s)
            self.K = self.form.variance * self.correlation
        else:
            self.K = self.form(self.X, self.X)
        self.factor, residuals, self.weights = likelihood.solve(self.K, self.values[-1])
        log_prior, self.prior_gradient = likelihood.log_priors(self.values)
        self.loss = float(_negative_log_density(self.factor, residuals, self.weights) - log_prior)

    @cached_property
    def _radial_parts(self) -> tuple[Array, Array, dict[int, Array]]:
        """G and the scaled inputs Z, with ∂K/∂log ℓ = G Δz², and that for nominal inputs."""
        form, X = self.form, self.X
        G = form.variance * steepness(form.family, self.s, form.shape[0], self.correlation)
        np.fill_diagonal(G, 0.0)
        Z = form.scaled(X, X)[0]
        nominal = {
            axis: G * form.steps(axis, X[:, axis], X[:, axis]) / self.values[axis] ** 2
            for axis in np.flatnonzero(form.is_nominal).tolist()
        }
        return G, Z - Z.mean(axis=0), nominal

    def gradient(self) -> Array:
        W = inverse_from_cholesky(self.factor)
        W -= np.outer(self.weights, self.weights)
        gradient = np.zeros(len(self.values))
        if self.form.is_radial:
            G, Z, nominal = self._radial_parts
            WG = W * G
            gradient[:-2] = WG.sum(axis=1) @ Z**2 - np.einsum("ij,ij->j", Z, WG @ Z)
            for axis, change in nominal.items():
                gradient[axis] = 0.5 * np.vdot(W, change)
        else:
            for axis, change in lengthscale_slopes(self.form, self.X):
                gradient[axis] = 0.5 * np.vdot(W, self.K * change)
        gradient[-2:] = 0.5 * np.vdot(W, self.K), 0.5 * self.values[-1] * np.trace(W)
        gradient -= self.prior_gradient
        return np.asarray(np.where(np.isfinite(gradient), gradient, 0.0) @ self.layout)

    def information(self) -> Array:
        """Return a radial form's average information Bᵀ C⁻¹ B / 2, where B has the columns ∂C a."""
        (G, Z, nominal), a = self._radial_parts, self.weights[:, None]
        by_length = Z**2 * (G @ a) - 2 * Z * (G @ (Z * a)) + G @ (Z**2 * a)
        for axis, change in nominal.items():
            by_length[:, axis] = change @ self.weights
        B = np.column_stack([by_length, self.K @ a, self.values[-1] * a]) @ self.layout
        return np.asarray(0.5 * B.T @ lapack.dpotrs(self.factor, B, lower=True)[0])
