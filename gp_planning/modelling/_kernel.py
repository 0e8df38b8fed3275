"""The family of kernels that the committee draws on, with the gradient of each.

A kernel acts on bent inputs of the unit cube, and is the sum of one or both of two terms.

- The radial term is a function of one scaled distance, to which steps along a few fitted
  *directions* may add. It suits an output that depends on combinations of inputs.
- The separable term is a product over the inputs of (1 + weight * correlation) / (1 + weight), the
  ANOVA kernel of Stitson et al. (1999). With small weights it is nearly a sum of main effects.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.kernels._profiles import correlation, steepness
from gp_planning.modelling._scales import InputScale, bent

# Hyperparameters by name, each a vector. `_priors.py` says what each one is.
Parameters = Mapping[str, Array]
# A Gram matrix keeps each input's correlations if they have this many entries at most: 32 MB.
_KEPT_ENTRIES = 4_000_000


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
        if self.family == "rational_quadratic":
            return value * value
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

    @cached_property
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

    def _alongs(self, VA: Array, VB: Array) -> Iterator[Array]:
        """The separable term's correlation along each input, computed in place for speed."""
        rates = np.exp(-self.parameters["axis_lengths"]) / np.sqrt(2)
        for a, b in zip((rates * VA).T.copy(), (rates * VB).T.copy(), strict=True):
            work = np.subtract.outer(a, b)
            work *= work
            work += 1
            yield np.reciprocal(work, out=work)

    def _separable(self, alongs: Iterable[Array]) -> Array:
        K: Any = 1.0
        for along, share in zip(alongs, self._shares(), strict=True):
            factor = share * along
            factor += 1 - share
            K *= factor
        return np.asarray(K)

    def on_bent(self, VA: Array, VB: Array) -> Array:
        """The kernel between points that are bent already."""
        if not self.is_radial:
            return self._separable(self._alongs(VA, VB))
        s = cdist(self._projected(VA), self._projected(VB), "sqeuclidean")
        K = self.radial_variance * self.profile(s)
        return K + self._separable(self._alongs(VA, VB)) if self.is_separable else K

    def __call__(self, UA: Array, UB: Array) -> Array:
        return self.on_bent(self.bent(UA), self.bent(UB))

    def effective_lengths(self) -> Array:
        """The lengths of a radial kernel that falls as fast over a short step in each input."""
        rates = np.zeros(1)
        if self.is_radial:
            radial = np.exp(-2 * self.parameters["lengths"]) + (self.directions**2).sum(axis=1)
            rates = self.radial_variance * radial
        if self.is_separable:
            rates = rates + self._shares() * np.exp(-2 * self.parameters["axis_lengths"])
        return np.sqrt(self.variance / rates)


class Gram:
    """A kernel's matrix `K` on some points, with the parts that its gradient needs."""

    def __init__(self, kernel: UnitKernel, U: Array) -> None:
        self.kernel, self.V, self.by_bend = kernel, U, None
        if "bends" in kernel.parameters:
            self.V, self.by_bend = bent(U, kernel.parameters["bends"])
        if kernel.is_separable:
            is_small = len(U) * U.size <= _KEPT_ENTRIES
            self.kept = list(kernel._alongs(self.V, self.V)) if is_small else None
            self.K = self.separable = kernel._separable(self._alongs())
        if kernel.is_radial:
            self.Z = kernel._projected(self.V)
            self.s = cdist(self.Z, self.Z, "sqeuclidean")
            self.K = self.radial = kernel.profile(self.s)
            if kernel.is_separable:
                self.K = self.separable + kernel.radial_variance * self.radial

    def _alongs(self) -> Iterable[Array]:
        return self.kept or self.kernel._alongs(self.V, self.V)

    def _radial_gradient(self, W: Array) -> tuple[dict[str, Array], Array]:
        kernel, Z, d = self.kernel, self.Z, self.V.shape[1]
        G = W * kernel.profile.steepness(self.s, self.radial)
        np.fill_diagonal(G, 0.0)
        by_Z = 2 * kernel.radial_variance * (G @ Z - G.sum(axis=1)[:, None] * Z)
        gradient = {
            "lengths": -(by_Z[:, :d] * Z[:, :d]).sum(axis=0),
            "directions": ((self.V - 0.5).T @ by_Z[:, d:]).ravel(),
            "balance": np.array([kernel.radial_variance * np.vdot(W, self.radial)]),
        }
        by_point = by_Z[:, :d] / np.exp(kernel.parameters["lengths"])
        return gradient, by_point + by_Z[:, d:] @ kernel.directions.T

    def _separable_gradient(self, W: Array) -> tuple[dict[str, Array], Array]:
        parameters, centred, WK = self.kernel.parameters, self.V - 0.5, W * self.separable
        np.fill_diagonal(WK, 0.0)  # No parameter moves the diagonal.
        by_weight, by_point = np.zeros(centred.shape[1]), np.zeros(centred.shape)
        ones_and_axis = np.ones((len(centred), 2))
        for axis, along in enumerate(self._alongs()):
            G = along + np.exp(-parameters["weights"][axis])
            np.divide(WK, G, out=G)
            G *= along
            by_weight[axis] = G.sum()
            G *= along
            ones_and_axis[:, 1] = centred[:, axis]
            sums, moments = (G @ ones_and_axis).T
            by_point[:, axis] = 2 * (moments - sums * centred[:, axis])
        by_point *= np.exp(-2 * parameters["axis_lengths"])
        gradient = {
            "weights": by_weight - self.kernel._shares() * WK.sum(),
            "axis_lengths": -(by_point * centred).sum(axis=0),
        }
        return gradient, by_point

    def gradient(self, W: Array) -> dict[str, Array]:
        """The gradient of sum(W * K) in the kernel's parameters, for a symmetric W."""
        terms = [self._radial_gradient(W)] if self.kernel.is_radial else []
        terms += [self._separable_gradient(W)] if self.kernel.is_separable else []
        gradient = {name: value for own, _ in terms for name, value in own.items()}
        if self.by_bend is not None:
            gradient["bends"] = (sum(by_point for _, by_point in terms) * self.by_bend).sum(axis=0)
        return gradient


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
        # Levels with lengths of their own are more than one length for the input can say.
        is_exact = len(np.unique(self.scale.columns)) == len(self.scale.columns)
        return self.nearest_form() if is_exact else None

    def nearest_form(self) -> Form:
        """The radial covariance that falls as fast over a short step in each input."""
        scale, profile = self.scale, self.unit.profile
        masks = scale.of_inputs(scale.is_log), scale.of_inputs(scale.is_level)
        return Form(profile.family, self.lengthscales, self.variance, profile.shape, *masks)
