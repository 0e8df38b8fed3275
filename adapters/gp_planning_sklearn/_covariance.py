"""Evaluates any scikit-learn kernel tree, with its latent part and its noise kept apart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from gp_planning.adapter import Array, Form, PlanningError, diagonal_of
from gp_planning_sklearn._rounding import DOUBLE_PRECISION_SLACK
from gp_planning_sklearn._subclasses import Portable

_NOISELESS = (sk.RBF, sk.Matern, sk.RationalQuadratic, sk.ExpSineSquared, sk.ConstantKernel)
# The library has closed forms for a Matérn up to this order, and uses Bessel functions above it.
_LAST_CLOSED_FORM = 2.5


def _cross(kernel: sk.Kernel, A: Array, B: Array) -> Array:
    if type(kernel) is sk.Sum:
        return _cross(kernel.k1, A, B) + _cross(kernel.k2, A, B)
    if type(kernel) is sk.Product:
        return _cross(kernel.k1, A, B) * _cross(kernel.k2, A, B)
    if type(kernel) is sk.Exponentiation:
        return _cross(kernel.kernel, A, B) ** kernel.exponent
    if type(kernel) is sk.Matern and _LAST_CLOSED_FORM < kernel.nu < np.inf:
        # The library's Bessel form overflows where points nearly coincide.
        lengths = np.broadcast_to(np.squeeze(kernel.length_scale), A.shape[1])
        return Form("matern", lengths, shape=kernel.nu)(A, B)
    return np.asarray(kernel(A, B), dtype=float)


def _diagonals(kernel: sk.Kernel, A: Array) -> tuple[Array, Array]:
    """The latent variance and the noise. Subtracting the two would lose a small nugget."""
    if type(kernel) in (sk.Sum, sk.Product):
        (a, noise_a), (b, noise_b) = _diagonals(kernel.k1, A), _diagonals(kernel.k2, A)
        if type(kernel) is sk.Sum:
            return a + b, noise_a + noise_b
        return a * b, a * noise_b + noise_a * (b + noise_b)
    if type(kernel) is sk.Exponentiation:
        a, noise = _diagonals(kernel.kernel, A)
        return a**kernel.exponent, (a + noise) ** kernel.exponent - a**kernel.exponent
    if type(kernel) is sk.WhiteKernel:
        return np.zeros(len(A)), np.full(len(A), float(kernel.noise_level))
    if type(kernel) in _NOISELESS:
        return np.asarray(kernel.diag(A), dtype=float), np.zeros(len(A))
    latent = diagonal_of(lambda part: kernel(part, part), A)
    noise = diagonal_of(kernel, A) - latent
    return latent, np.where(noise > DOUBLE_PRECISION_SLACK * np.abs(latent), noise, 0.0)


@dataclass(frozen=True, eq=False)
class KernelCovariance:
    """`factor` times a kernel of the mapped inputs."""

    kernel: sk.Kernel
    inputs: Callable[[Array], Array] = np.asarray
    factor: float = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return KernelCovariance, (Portable(self.kernel), self.inputs, self.factor)

    def __call__(self, A: Array, B: Array) -> Array:
        mapped = self.inputs(A), self.inputs(B)
        try:
            with np.errstate(invalid="ignore"):
                return self.factor * _cross(self.kernel, *mapped)
        except (ValueError, AttributeError) as error:
            raise PlanningError(
                f"The kernel cannot be evaluated on {A.shape[1]} inputs ({error}). Give bounds "
                "one pair per input, and the kernel one length scale or one per input."
            ) from error

    def diag(self, A: Array) -> Array:
        return self.factor * _diagonals(self.kernel, self.inputs(A))[0]

    def white(self, A: Array) -> Array:
        """The noise that the kernel itself adds to a run."""
        return self.factor * _diagonals(self.kernel, self.inputs(A))[1]
