"""The family of kernels that the committee draws on, with the gradient of each.

A kernel acts on bent inputs of the unit cube, and is the sum of one or both of two terms.

- The radial term is a function of one scaled distance, to which steps along a few fitted
  *directions* may add. It suits an output that depends on combinations of inputs.
- The separable term is a product over the inputs of (1 + weight * correlation) / (1 + weight), the
  ANOVA kernel of Stitson et al. (1999). With small weights it is nearly a sum of main effects.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._autogp.scales import InputScale, warp
from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.kernels._profiles import correlation, steepness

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
    def has_radial(self) -> bool:
        return "lengthscales" in self.parameters

    @property
    def has_anova(self) -> bool:
        return "anova_weights" in self.parameters

    @property
    def radial_variance(self) -> float:
        """The radial term's variance, where the separable term's is 1."""
        if "balance" in self.parameters:
            return float(np.exp(self.parameters["balance"][0]))
        return float(self.has_radial)

    @property
    def variance(self) -> float:
        return self.radial_variance + self.has_anova

    @cached_property
    def directions(self) -> Array:
        """Shape (inputs, directions)."""
        n_inputs = len(self.parameters["lengthscales"])
        return self.parameters.get("directions", np.empty(0)).reshape(n_inputs, -1)

    def warped(self, U: Array) -> Array:
        return warp(U, self.parameters["warps"]) if "warps" in self.parameters else U

    def projected(self, V: Array) -> Array:
        centred = V - 0.5
        return np.hstack(
            [centred / np.exp(self.parameters["lengthscales"]), centred @ self.directions]
        )

    def shares(self) -> Array:
        """The share of each factor of the separable term that varies with its input."""
        return 1 / (1 + np.exp(-self.parameters["anova_weights"]))

    def _squares(self, VA: Array, VB: Array) -> Iterator[Array]:
        """The separable term's squared distance along each input, computed in place for speed."""
        rates = np.exp(-self.parameters["anova_lengthscales"]) / np.sqrt(2)
        for a, b in zip((rates * VA).T.copy(), (rates * VB).T.copy(), strict=True):
            work = np.subtract.outer(a, b)
            work *= work
            yield work

    def _alongs(self, VA: Array, VB: Array) -> Iterator[Array]:
        """Its correlation along each input."""
        for work in self._squares(VA, VB):
            work += 1
            yield np.reciprocal(work, out=work)

    def _separable(self, alongs: Iterable[Array]) -> Array:
        K: Any = 1.0
        for along, share in zip(alongs, self.shares(), strict=True):
            factor = share * along
            factor += 1 - share
            K *= factor
        return np.asarray(K)

    def on_warped(self, VA: Array, VB: Array) -> Array:
        """The kernel between points that are bent already."""
        if not self.has_radial:
            return self._separable(self._alongs(VA, VB))
        s = cdist(self.projected(VA), self.projected(VB), "sqeuclidean")
        K = self.radial_variance * self.profile(s)
        return K + self._separable(self._alongs(VA, VB)) if self.has_anova else K

    def __call__(self, UA: Array, UB: Array) -> Array:
        return self.on_warped(self.warped(UA), self.warped(UB))

    def shortfall(self, UA: Array, UB: Array) -> Array:
        """The variance less the kernel, with all its digits even where the two nearly agree."""
        VA, VB = self.warped(UA), self.warped(UB)
        found = np.zeros((len(VA), len(VB)))
        if self.has_anova:
            for squares, share in zip(self._squares(VA, VB), self.shares(), strict=True):
                squares /= squares + 1
                squares *= share
                squares *= 1 - found
                found += squares
        if self.has_radial:
            s = cdist(self.projected(VA), self.projected(VB), "sqeuclidean")
            own = s / (2 + s) if self.profile == SMOOTH else 1 - self.profile(s)
            found += self.radial_variance * own
        return found

    def effective_lengths(self) -> Array:
        """The lengths of a radial kernel that falls as fast over a short step in each input."""
        rates = np.zeros(1)
        if self.has_radial:
            radial = np.exp(-2 * self.parameters["lengthscales"]) + (self.directions**2).sum(axis=1)
            rates = self.radial_variance * radial
        if self.has_anova:
            rates = rates + self.shares() * np.exp(-2 * self.parameters["anova_lengthscales"])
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

    def weighted_sum(self, A: Array, B: Array, weights: Array) -> Array:
        """`self(A, B) @ weights`, with less rounding where a nearly exact fit has huge weights."""
        short = self.unit.shortfall(self.scale.to_unit(A), self.scale.to_unit(B)) @ weights
        return np.asarray(self.variance * (math.fsum(weights) - short / self.unit.variance))

    def diag(self, A: Array) -> Array:
        return np.full(len(A), self.variance)

    @property
    def lengthscales(self) -> Array:
        return self.scale.input_lengthscales(self.unit.effective_lengths())

    def as_form(self) -> Form | None:
        """The same covariance as a parametric form, if it is one."""
        unit = self.unit
        if unit.has_anova or unit.directions.size or np.any(unit.parameters.get("warps", 0)):
            return None
        # Levels with lengths of their own are more than one length for the input can say.
        is_exact = len(np.unique(self.scale.columns)) == len(self.scale.columns)
        return self.nearest_form() if is_exact else None

    def nearest_form(self) -> Form:
        """The radial covariance that falls as fast over a short step in each input."""
        scale, profile = self.scale, self.unit.profile
        masks = scale.input_mask(scale.is_log), scale.input_mask(scale.is_level)
        return Form(profile.family, self.lengthscales, self.variance, profile.shape, *masks)
