"""The family of kernels that the committee draws on, with the gradient of each.

A kernel acts on bent inputs of the unit cube, and is the sum of one or both of two terms.

- The radial term is a function of one scaled distance, to which steps along a few fitted
  *directions* may add. It suits an output that depends on combinations of inputs.
- The separable term is a product over the inputs of (1 + weight * correlation) / (1 + weight), the
  ANOVA kernel of Stitson et al. (1999). With small weights it is nearly a sum of main effects.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.kernels._profiles import correlation, steepness
from gp_planning.modelling._scales import InputScale, bent

# Hyperparameters by name, each a vector. `_priors.py` says what each one is.
Parameters = Mapping[str, Array]


@dataclass(frozen=True)
class Profile:
    """A correlation as a function of squared distance: a family of `Form`, and its shape."""

    family: str
    shape: float

    def __call__(self, s: Array) -> Array:
        if self.family == "rational_quadratic":  # Its shape is 1, which needs no exponential.
            return 2 / (2 + s)
        return correlation(self.family, s, self.shape)

    def steepness(self, s: Array, value: Array) -> Array:
        return steepness(self.family, s, self.shape, value)


MATERN = Profile("matern", 2.5)
ROUGH = Profile("matern", 1.5)
# As smooth as the squared exponential, but a mixture of many lengths, which makes it sturdier.
SMOOTH = Profile("rational_quadratic", 1.0)


@dataclass(frozen=True, eq=False)
class UnitKernel:
    """A correlation on the unit cube. Which terms it has follows from its parameters' names."""

    profile: Profile
    parameters: Parameters

    @property
    def is_radial(self) -> bool:
        return "lengths" in self.parameters

    @property
    def is_separable(self) -> bool:
        return "weights" in self.parameters

    @property
    def radial_variance(self) -> float:
        """The radial term's variance, where the separable term's is 1."""
        if "balance" in self.parameters:
            return float(np.exp(self.parameters["balance"][0]))
        return float(self.is_radial)

    @property
    def variance(self) -> float:
        return self.radial_variance + self.is_separable

    @property
    def directions(self) -> Array:
        """Shape (inputs, directions)."""
        n_inputs = len(self.parameters["lengths"])
        return self.parameters.get("directions", np.empty(0)).reshape(n_inputs, -1)

    def bent(self, U: Array) -> Array:
        return bent(U, self.parameters["bends"])[0] if "bends" in self.parameters else U

    def _projected(self, V: Array) -> Array:
        centred = V - 0.5
        return np.hstack([centred / np.exp(self.parameters["lengths"]), centred @ self.directions])

    def _shares(self) -> Array:
        """The share of each factor of the separable term that varies with its input."""
        return 1 / (1 + np.exp(-self.parameters["weights"]))

    def _along(self, axis: int, VA: Array, VB: Array) -> Array:
        """The separable term's correlation along one input, computed in place for speed."""
        rate = np.exp(-self.parameters["axis_lengths"][axis]) / np.sqrt(2)
        work = np.subtract.outer(rate * VA[:, axis], rate * VB[:, axis])
        work *= work
        work += 1
        return np.reciprocal(work, out=work)

    def _separable(self, VA: Array, VB: Array) -> Array:
        K = np.ones((len(VA), len(VB)))
        for axis, share in enumerate(self._shares()):
            factor = self._along(axis, VA, VB)
            factor *= share
            factor += 1 - share
            K *= factor
        return K

    def _radial(self, VA: Array, VB: Array) -> Array:
        return self.profile(cdist(self._projected(VA), self._projected(VB), "sqeuclidean"))

    def on_bent(self, VA: Array, VB: Array) -> Array:
        """The kernel between points that are bent already."""
        if not self.is_radial:
            return self._separable(VA, VB)
        K = self.radial_variance * self._radial(VA, VB)
        return K + self._separable(VA, VB) if self.is_separable else K

    def __call__(self, UA: Array, UB: Array) -> Array:
        return self.on_bent(self.bent(UA), self.bent(UB))

    def gradient(self, U: Array, K: Array, W: Array) -> dict[str, Array]:
        """The gradient of sum(W * K) in the kernel's parameters, for K at U and a symmetric W."""
        V, gradient, by_point = self.bent(U), {}, np.zeros(U.shape)
        if self.is_radial:
            Z, d = self._projected(V), U.shape[1]
            s = cdist(Z, Z, "sqeuclidean")
            radial = self.radial_variance * self.profile(s) if self.is_separable else K
            G = W * self.profile.steepness(s, radial / self.radial_variance)
            np.fill_diagonal(G, 0.0)
            by_Z = 2 * self.radial_variance * (G @ Z - G.sum(axis=1)[:, None] * Z)
            gradient["lengths"] = -(by_Z[:, :d] * Z[:, :d]).sum(axis=0)
            gradient["directions"] = ((V - 0.5).T @ by_Z[:, d:]).ravel()
            gradient["balance"] = np.array([np.vdot(W, radial)])
            by_point += by_Z[:, :d] / np.exp(self.parameters["lengths"])
            by_point += by_Z[:, d:] @ self.directions.T
            K = K - radial
        if self.is_separable:
            gradient["weights"], by_V = self._separable_gradient(V, W * K)
            gradient["axis_lengths"] = -(by_V * (V - 0.5)).sum(axis=0)
            by_point += by_V
        if "bends" in self.parameters:
            gradient["bends"] = (by_point * bent(U, self.parameters["bends"])[1]).sum(axis=0)
        return gradient

    def _separable_gradient(self, V: Array, WK: Array) -> tuple[Array, Array]:
        """The gradient in the log weights, and in the bent points."""
        by_weight, by_point, total = np.zeros(V.shape[1]), np.zeros(V.shape), WK.sum()
        for axis, share in enumerate(self._shares()):
            along, v = self._along(axis, V, V), V[:, axis] - 0.5
            G = along / (along + np.exp(-self.parameters["weights"][axis]))
            G *= WK
            by_weight[axis] = G.sum() - share * total
            G *= along
            np.fill_diagonal(G, 0.0)
            by_point[:, axis] = 2 * (G @ v - G.sum(axis=1) * v)
        return by_weight, by_point * np.exp(-2 * self.parameters["axis_lengths"])

    def effective_lengths(self) -> Array:
        """The lengths of a radial kernel that falls as fast over a short step in each input."""
        rates = np.zeros(1)
        if self.is_radial:
            radial = np.exp(-2 * self.parameters["lengths"]) + (self.directions**2).sum(axis=1)
            rates = self.radial_variance * radial
        if self.is_separable:
            rates = rates + self._shares() * np.exp(-2 * self.parameters["axis_lengths"])
        return np.sqrt(self.variance / rates)


@dataclass(frozen=True, eq=False)
class ScaledKernel:
    """A unit kernel as a covariance in the user's units, with prior `variance`."""

    unit: UnitKernel
    scale: InputScale
    variance: float

    def __call__(self, A: Array, B: Array) -> Array:
        K = self.unit(self.scale.to_unit(A), self.scale.to_unit(B))
        return self.variance / self.unit.variance * K

    def diag(self, A: Array) -> Array:
        return np.full(len(A), self.variance)

    @property
    def lengthscales(self) -> Array:
        return self.scale.per_input(self.unit.effective_lengths())

    def as_form(self) -> Form | None:
        """The same covariance as a parametric form, if it is one."""
        unit = self.unit
        if unit.is_separable or unit.directions.size or np.any(unit.parameters.get("bends", 0)):
            return None
        return Form(unit.profile.family, self.lengthscales, self.variance, unit.profile.shape)
