"""`AutoGP.kernel_`: the leading member's covariance as a scikit-learn kernel."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from gp_planning._autogp.kernel import ScaledKernel
from gp_planning._autogp.stochastic import LinearisedLink
from gp_planning._base.types import Array
from gp_planning._gp.latent import LatentScale
from gp_planning.emulator import Emulator

# What stands for an infinite length scale, which scikit-learn cannot take the logarithm of.
_INERT_LENGTH = 1e300
# Enough runs over which to average what varies from point to point.
_TYPICAL_RUNS = 1000


class SelectedKernel(Kernel):
    """The correlation that AutoGP selected, on inputs in the user's units. It cannot be trained.

    `length_scale` is that of a radial kernel which falls as fast over a short step in each input.
    """

    def __init__(self, covariance: ScaledKernel) -> None:
        self.covariance = covariance

    @property
    def length_scale(self) -> Array:
        return self.covariance.lengthscales

    def __call__(self, X: Any, Y: Any = None, eval_gradient: bool = False) -> Any:
        A = np.atleast_2d(np.asarray(X, dtype=float))
        B = A if Y is None else np.atleast_2d(np.asarray(Y, dtype=float))
        K = self.covariance(A, B) / self.covariance.variance
        return (K, np.empty((*K.shape, 0))) if eval_gradient else K

    def diag(self, X: Any) -> Array:
        return np.ones(len(X))

    def is_stationary(self) -> bool:
        return False

    def __repr__(self) -> str:
        return f"SelectedKernel(length_scale=[{', '.join(f'{v:.3g}' for v in self.length_scale)}])"


def as_sklearn_kernel(emulator: Emulator) -> Kernel:
    """Make constant * correlation + white noise, for the standardised latent output."""
    covariance, form, X = emulator.covariance, emulator.form, emulator.X[:_TYPICAL_RUNS]
    latent_variance = output_variance = LatentScale(emulator).outputs.var()
    if isinstance(covariance, LinearisedLink):
        latent_variance = output_variance / np.mean(covariance.slopes(X) ** 2)
        covariance = covariance.kernel
        form = covariance.as_form()
    assert isinstance(covariance, ScaledKernel)
    shape: Kernel = SelectedKernel(covariance)
    if form is not None and form.family == "matern" and not (form.is_log | form.is_nominal).any():
        shape = Matern(np.minimum(form.lengthscales, _INERT_LENGTH), nu=float(form.shape[0]))
    signal = covariance.variance / latent_variance
    noise = emulator.noise_at(X).mean() / output_variance
    return ConstantKernel(signal) * shape + WhiteKernel(noise)
