"""Stationary covariances of the known parametric families, in any units.

Each correlation is a function of the squared scaled distance s = (h / lengthscale)**2.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from gp_planning._base.checks import as_choice
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array

_RADIAL = ("squared_exponential", "matern", "rational_quadratic")
_BY_AXIS = ("product_matern", "power_exponential")
# exp() of anything lower yields denormal numbers, on which BLAS is many times slower.
_LEAST_EXPONENT = -300.0
# Above this order K_nu overflows near zero, and Debye's expansion is good to 1e-8.
_LARGE_ORDER = 40.0
# A Matérn correlation has long underflowed by this argument, and K_nu is kept from larger ones.
_LARGEST_ARGUMENT = 1e4


def _exp_minus(u: Array) -> Array:
    return np.exp(np.maximum(-u, _LEAST_EXPONENT))


def _matern(u: Array, nu: float) -> Array:
    """Evaluate 2**(1 - nu) / Gamma(nu) * u**nu * K_nu(u)."""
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
    """Evaluate z**nu * K_nu(nu * z) for large nu, up to a constant, by Debye's expansion."""
    root = np.sqrt(1 + z * z)
    t = 1 / root
    first = (3 * t - 5 * t**3) / 24
    second = (81 * t**2 - 462 * t**4 + 385 * t**6) / 1152
    third = (30375 * t**3 - 369603 * t**5 + 765765 * t**7 - 425425 * t**9) / 414720
    excess = z * z / (1 + root)
    series = 1 - first / nu + second / nu**2 - third / nu**3
    return _exp_minus(nu * (excess - np.log1p(excess / 2))) * np.sqrt(t) * series


def correlation(family: str, s: Array, shape: float) -> Array:
    """Evaluate the family's correlation at squared scaled distance `s`."""
    if family == "squared_exponential" or shape == np.inf:
        return _exp_minus(0.5 * s)
    if family == "power_exponential":
        return _exp_minus((0.5 * s) ** (shape / 2))
    if family == "rational_quadratic":
        return _exp_minus(shape * np.log1p(s / (2 * shape)))
    return _matern(np.sqrt(2 * shape * s), shape)


def steepness(family: str, s: Array, shape: float, value: Array) -> Array:
    """Evaluate -2 d(correlation)/ds, given the correlation `value`. It is zero at a cusp."""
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


@dataclass(frozen=True, eq=False)
class Form:
    """A covariance that is `variance` times a correlation with one length scale per input.

    A length scale is roughly how far an input must move before the output is much changed.

    Parameters
    ----------
    family
        "squared_exponential", "matern" (radial, as in scikit-learn and GPyTorch),
        "rational_quadratic", "product_matern" or "power_exponential".
    lengthscales
        Shape (d,), in those libraries' convention: `exp(-h**2 / (2 l**2))` for the squared
        exponential at a step h. The power exponential is `exp(-(|h| / (sqrt(2) l))**p)`. An input
        that the kernel ignores has `inf`.
    variance
        The prior variance, which is the same at every point.
    shape
        The Matérn's nu, the rational quadratic's alpha or the power exponential's p. Only the
        squared exponential needs none. The two product families, "product_matern" and
        "power_exponential", take one per input.
    is_log, is_nominal
        The inputs whose natural logarithm the kernel sees, and those of which it sees only
        whether two values differ, as a step of 1. A length scale is then on that scale.

    Raises
    ------
    PlanningError
        If the family is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.emulator import Form
    >>> form = Form("matern", lengthscales=[1.0, 10.0], variance=4.0, shape=2.5)
    >>> form(np.zeros((1, 2)), np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])).round(2).tolist()
    [[4.0, 2.1, 3.97]]
    """

    family: str
    lengthscales: Array
    variance: float = 1.0
    shape: Any = 0.0
    is_log: Any = False
    is_nominal: Any = False

    def __post_init__(self) -> None:
        as_choice(self.family, "family", _RADIAL + _BY_AXIS)
        lengths = np.array(self.lengthscales, dtype=float, ndmin=1)
        shape = np.broadcast_to(np.asarray(self.shape, dtype=float), lengths.shape)
        object.__setattr__(self, "lengthscales", lengths)
        object.__setattr__(self, "shape", shape)
        for name in ("is_log", "is_nominal"):
            mask = np.asarray(getattr(self, name), dtype=bool)
            mask = np.broadcast_to(mask if mask.any() else False, lengths.shape)
            object.__setattr__(self, name, mask)

    @property
    def is_radial(self) -> bool:
        """Whether the correlation is a function of one scaled distance."""
        return self.family in _RADIAL

    @property
    def is_product(self) -> bool:
        """Whether the correlation is the product of `factor` over the inputs."""
        return self.family == "squared_exponential" or not self.is_radial or len(self._used) <= 1

    @property
    def _used(self) -> Array:
        return np.flatnonzero(np.isfinite(self.lengthscales))

    def seen(self, X: Array) -> Array:
        """The points with the logarithms taken that the kernel takes."""
        return np.where(self.is_log, _log(X), X) if self.is_log.any() else X

    def steps(self, axis: int, a: Array, b: Array) -> Array:
        """The differences that the kernel sees between two sets of values of one input."""
        if self.is_nominal[axis]:
            return (a[:, None] != b).astype(float)
        return _log(a)[:, None] - _log(b) if self.is_log[axis] else a[:, None] - b

    def spans(self, X: Array) -> Array:
        """The largest step along each input among the rows of X."""
        ranges = np.ptp(self.seen(X), axis=0)
        return np.where(self.is_nominal, ranges > 0, ranges)

    def squared_distances(self, A: Array, B: Array) -> Array:
        """Between the rows of A and of B, with each input's steps divided by its length scale."""
        s = cdist(*self.scaled(A, B), "sqeuclidean")
        for axis in np.flatnonzero(self.is_nominal).tolist():
            s += self.steps(axis, A[:, axis], B[:, axis]) / self.lengthscales[axis] ** 2
        return s

    def factor(self, axis: int, h: Array) -> Array:
        """The correlation of two points that differ by `h` in one input alone."""
        return correlation(self.family, (h / self.lengthscales[axis]) ** 2, self.shape[axis])

    def profile(self, s: Array) -> Array:
        """A radial family's correlation at squared scaled distance `s`."""
        return correlation(self.family, s, self.shape[0])

    def __call__(self, A: Array, B: Array) -> Array:
        """The covariance between the rows of A and the rows of B."""
        if self.is_radial:
            return self.variance * self.profile(self.squared_distances(A, B))
        K = np.full((len(A), len(B)), float(self.variance))
        for axis in self._used:
            K *= self.factor(axis, self.steps(axis, A[:, axis], B[:, axis]))
        return K

    def diag(self, A: Array) -> Array:
        """The prior variance at the rows of A."""
        return np.full(len(A), float(self.variance))

    def scaled(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Both sets of points in length scales from one origin. Nominal inputs are left at 0."""
        A, B = self.seen(A), self.seen(B)
        origin = B[0] if len(B) else 0.0
        lengths = np.where(self.is_nominal, np.inf, self.lengthscales)
        return (A - origin) / lengths, (B - origin) / lengths

    def _axis_steepness(self, axis: int, h: Array) -> Array:
        """Evaluate -2 d log(factor) / ds along one axis."""
        s = (h / self.lengthscales[axis]) ** 2
        value = correlation(self.family, s, self.shape[axis])
        return steepness(self.family, s, self.shape[axis], value) / value

    def point_gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """The gradient of `sum(weights * self(A, B))` with respect to A."""
        if self.is_radial:
            (a, b), s = self.scaled(A, B), self.squared_distances(A, B)
            G = weights * steepness(self.family, s, self.shape[0], self.profile(s))
            gradient = self.variance * (G @ b - G.sum(axis=1)[:, None] * a) / self.lengthscales
        else:
            G, gradient = weights * self(A, B), np.zeros(A.shape)
            for axis in self._used:
                h = self.steps(axis, A[:, axis], B[:, axis])
                gradient[:, axis] = -(G * self._axis_steepness(axis, h) * h).sum(axis=1)
            gradient /= self.lengthscales**2
        return gradient * ~self.is_nominal / np.where(self.is_log, A, 1.0)

    def theta(self, widths: Array | float = 1.0) -> Array:
        """The paper's parameter on the unit cube of a box: theta, or phi for a Matérn."""
        with np.errstate(divide="ignore"):
            return (np.sqrt(2) * self.lengthscales / widths) ** self._theta_power

    def with_theta(self, theta: Array, widths: Array | float = 1.0) -> "Form":
        """The inverse of `theta`: this family with those parameters."""
        lengths = unit_lengthscales(self, theta)
        return replace(self, lengthscales=lengths * np.where(widths, widths, 1.0))

    @property
    def _theta_power(self) -> Array | float:
        if self.family == "power_exponential":
            return np.asarray(self.shape)
        return 1.0 if self.family.endswith("matern") else 2.0


def _log(x: Array) -> Array:
    """Take logarithms, with zero and below far beyond every positive value."""
    return np.log(np.maximum(x, TINY))


def unit_lengthscales(form: Form, theta: Array) -> Array:
    """Convert the paper's parameters to this family's length scales on the unit cube."""
    return np.asarray(theta) ** (1 / form._theta_power) / np.sqrt(2)


def lengthscale_slopes(form: Form, X: Array) -> Iterator[tuple[int, Array]]:
    """Yield each input of a product with d log(covariance at X) / d log(its length scale)."""
    for axis in form._used:
        h = form.steps(axis, X[:, axis], X[:, axis])
        yield axis, form._axis_steepness(axis, h) * (h / form.lengthscales[axis]) ** 2


def product_form(factors: list[Form], variance: float) -> Form | None:
    """Propose one `Form` for a product of radial correlations.

    The proposal may be wrong, so it must be checked against the covariance before use. The core
    does that for an emulator's `form`.

    Parameters
    ----------
    factors
        One or more forms, each with a length scale for every input, and `inf` for those that it
        ignores. Their own variances are not used.
    variance
        The variance of the product.

    Returns
    -------
    Form or None
        A single factor keeps its family, and so do several squared exponentials. Several factors
        with a Matérn among them give a "product_matern", which is right if each acts on inputs of
        its own, and each Matérn on only one. It is None if one of several is of another family.
    """
    families = {factor.family for factor in factors}
    lengths = np.array([factor.lengthscales for factor in factors])
    if len(factors) == 1:
        return replace(factors[0], variance=variance)
    is_log = np.any([factor.is_log for factor in factors], axis=0)
    is_nominal = np.any([factor.is_nominal for factor in factors], axis=0)
    if families == {"squared_exponential"}:
        with np.errstate(divide="ignore"):
            joint = (lengths**-2.0).sum(axis=0) ** -0.5
        return Form("squared_exponential", joint, variance, is_log=is_log, is_nominal=is_nominal)
    if families <= {"squared_exponential", "matern"}:
        # Right where each factor acts on inputs of its own, and a Matérn on only one.
        orders = [f.shape[0] if f.family == "matern" else np.inf for f in factors]
        nu = np.take(orders, lengths.argmin(axis=0))
        return Form("product_matern", lengths.min(axis=0), variance, nu, is_log, is_nominal)
    return None
