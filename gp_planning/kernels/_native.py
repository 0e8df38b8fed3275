"""The kernels of Harari et al. (2018), with their parameters."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gp_planning._base.checks import as_floats, as_points
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning.kernels._form import Form


def _per_input(values: Any, name: str, n_inputs: int | None = None, most: float = np.inf) -> Array:
    array = np.atleast_1d(as_floats(values, name))
    if array.ndim != 1 or not array.size or (n_inputs and array.size not in (1, n_inputs)):
        raise PlanningError(f"{name} has shape {array.shape}. Pass one value per input.")
    if (array <= 0).any() or (array > most).any():
        limit = "" if most == np.inf else f" and at most {most:g}"
        raise PlanningError(f"{name}={array.tolist()} is out of range. Use values above 0{limit}.")
    return np.broadcast_to(array, n_inputs or array.size).copy()


class NativeKernel(ABC):
    """A correlation on the unit cube. Given `bounds`, the cube is stretched over them."""

    @abstractmethod
    def _form(self) -> Form:
        """Return the same correlation as a `Form`."""

    def _with_parameter(self, values: Array) -> "NativeKernel":
        """Return this family and smoothness with another theta or phi."""
        _, *smoothness = vars(self).values()
        return type(self)(values, *smoothness)  # type: ignore[call-arg]

    def __call__(self, A: ArrayLike, B: ArrayLike | None = None) -> Array:
        """The correlation between the rows of A and of B, which defaults to A."""
        form = self._form()
        A = as_points(A, "A", len(form.lengthscales))
        return form(A, A if B is None else as_points(B, "B", A.shape[1]))

    def __repr__(self) -> str:
        parts = (
            f"{name}=[{', '.join(f'{value:.6g}' for value in values)}]"
            for name, values in vars(self).items()
        )
        return f"{type(self).__name__}({', '.join(parts)})"


class SquaredExponential(NativeKernel):
    """The kernel of a very smooth output: `exp(-sum(h**2 / theta))`.

    Here h is the difference between two points in each input, on a range from 0 to 1.

    Parameters
    ----------
    theta
        One positive number for each input. A larger one means an output that changes more slowly.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.SquaredExponential([0.25])
    >>> kernel([[0.0]], [[0.5]]).round(3)
    array([[0.368]])
    """

    def __init__(self, theta: ArrayLike) -> None:
        self.theta = _per_input(theta, "theta")

    def _form(self) -> Form:
        return Form("squared_exponential", self.theta).with_theta(self.theta)


class ProductMatern(NativeKernel):
    """A product over the inputs of Matérn correlations, with argument `2 sqrt(nu) abs(h) / phi`.

    Here h is the difference between two points in one input, on a range from 0 to 1.

    Parameters
    ----------
    phi
        One positive number for each input. A larger one means an output that changes more slowly.
    nu
        The smoothness, as one number or one for each input. A larger one is smoother.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.ProductMatern([1.0], nu=0.5)
    >>> kernel([[0.0]], [[0.5]]).round(3)
    array([[0.493]])
    """

    def __init__(self, phi: ArrayLike, nu: ArrayLike = 2.5) -> None:
        self.phi = _per_input(phi, "phi")
        self.nu = _per_input(nu, "nu", len(self.phi))

    def _form(self) -> Form:
        return Form("product_matern", self.phi, shape=self.nu).with_theta(self.phi)


class PowerExponential(NativeKernel):
    """The kernel `exp(-sum(abs(h)**p / theta))`, for an output that may be rough.

    Here h is the difference between two points in each input, on a range from 0 to 1.

    Parameters
    ----------
    theta
        One positive number for each input. A larger one means an output that changes more slowly.
    p
        The power, above 0 and at most 2, as one number or one for each input. A larger one is
        smoother.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.PowerExponential([0.5], p=1)
    >>> kernel([[0.0]], [[0.5]]).round(3)
    array([[0.368]])
    """

    def __init__(self, theta: ArrayLike, p: ArrayLike) -> None:
        self.theta = _per_input(theta, "theta")
        self.p = _per_input(p, "p", len(self.theta), most=2.0)

    def _form(self) -> Form:
        return Form("power_exponential", self.theta, shape=self.p).with_theta(self.theta)
