"""Correlation as a function of the squared scaled distance s = (h / lengthscale)**2."""

import numpy as np
from scipy import special

from gp_planning._base.types import Array

# exp() of anything lower yields denormal numbers, on which BLAS is many times slower.
_LEAST_EXPONENT = -300.0
# Above this order K_nu overflows near zero, and Debye's expansion is good to 1e-8.
_LARGE_ORDER = 40.0
# A Matérn correlation has long underflowed by this argument, and K_nu is kept from larger ones.
_LARGEST_ARGUMENT = 1e4


def _exp_minus(u: Array) -> Array:
    return np.exp(np.maximum(-u, _LEAST_EXPONENT))


def _matern(u: Array, nu: float) -> Array:
    """2**(1 - nu) / Gamma(nu) * u**nu * K_nu(u)."""
    if nu == 0.5:
        return _exp_minus(u)
    if nu == 1.5:
        return (1 + u) * _exp_minus(u)
    if nu == 2.5:
        return (1 + u * (1 + u / 3)) * _exp_minus(u)
    if nu > _LARGE_ORDER:
        return _debye(u / nu, nu) / _debye(np.zeros(()), nu)
    with np.errstate(all="ignore"):
        near = np.minimum(u, _LARGEST_ARGUMENT)
        log = nu * np.log(near / 2) + np.log(2 * special.kve(nu, near)) - special.gammaln(nu)
        return np.where(np.isfinite(log), np.minimum(_exp_minus(near - log), 1.0), 1.0)


def _debye(z: Array, nu: float) -> Array:
    """z**nu * K_nu(nu * z) for large nu, up to a constant."""
    root = np.sqrt(1 + z * z)
    t = 1 / root
    first = (3 * t - 5 * t**3) / 24
    second = (81 * t**2 - 462 * t**4 + 385 * t**6) / 1152
    third = (30375 * t**3 - 369603 * t**5 + 765765 * t**7 - 425425 * t**9) / 414720
    excess = z * z / (1 + root)
    series = 1 - first / nu + second / nu**2 - third / nu**3
    return _exp_minus(nu * (excess - np.log1p(excess / 2))) * np.sqrt(t) * series


def correlation(family: str, s: Array, shape: float) -> Array:
    """The family's correlation at squared scaled distance `s`."""
    if family == "squared_exponential" or shape == np.inf:
        return _exp_minus(0.5 * s)
    if family == "power_exponential":
        return _exp_minus((0.5 * s) ** (shape / 2))
    if family == "rational_quadratic":
        return _exp_minus(shape * np.log1p(s / (2 * shape)))
    return _matern(np.sqrt(2 * shape * s), shape)


def steepness(family: str, s: Array, shape: float, value: Array) -> Array:
    """-2 d(correlation)/ds, given the correlation `value`. Zero at a cusp."""
    if family == "squared_exponential" or shape == np.inf:
        return value
    if family == "rational_quadratic":
        return value / (1 + s / (2 * shape))
    if family != "power_exponential" and shape > 1:
        return shape / (shape - 1) * _matern(np.sqrt(2 * shape * s), shape - 1)
    apart = s > 0
    s = np.where(apart, s, 1.0)
    if family == "power_exponential":
        return apart * value * shape * (0.5 * s) ** (shape / 2) / s
    u = np.sqrt(2 * shape * s)
    if shape == 0.5:
        return apart * value / u
    scale = 2 * shape * 2 ** (1 - shape) / special.gamma(shape)
    return apart * scale * u ** (shape - 1) * special.kv(1 - shape, u)
