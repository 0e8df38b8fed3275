"""The family of kernels that the committee draws on.

A kernel acts on warped inputs v of the unit cube, and is one of two terms, or their sum:

    radial:  β φ(s),  s = Σⱼ (Δvⱼ / ℓⱼ)² + |Wᵀ Δv|²
    ANOVA:   Πⱼ (1 + ωⱼ ρⱼ) / (1 + ωⱼ),  ρⱼ = φ((Δvⱼ / λⱼ)²) for the rational quadratic φ

The columns of W span an active subspace, which suits an output that depends on combinations of the
inputs. The ANOVA term is that of Stitson et al. (1999). With small weights ω it is nearly a sum of
main effects.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._autogp.scales import InputScale, Warp
from gp_planning._base.types import Array
from gp_planning.emulator import Form

# Hyperparameters by name, each a vector. `HYPERPARAMETERS` in member.py says what each one is.
Parameters = Mapping[str, Array]
# exp() of anything lower yields denormal numbers, on which BLAS is many times slower.
_LEAST_EXPONENT = -300.0


@dataclass(frozen=True)
class Profile(ABC):
    """A correlation φ of the squared distance s, which is a family of `Form` and its shape."""

    family: str
    shape: float

    @abstractmethod
    def evaluate(self, s: Array) -> tuple[Array, Callable[[], Array]]:
        """Return φ, and a function that gives -2 dφ/ds from the same work."""

    def __call__(self, s: Array) -> Array:
        return self.evaluate(s)[0]

    def complement(self, s: Array) -> Array:
        """Return 1 - φ."""
        return 1 - self(s)

    def with_complement(self, s: Array) -> tuple[Array, Array]:
        """Return φ and `complement`."""
        value = self(s)
        return value, 1 - value


class _Matern(Profile):
    """φ = (1 + u) exp(-u) at order 3/2, and u² exp(-u) / 3 more at 5/2, for u = √(2 order s)."""

    def evaluate(self, s: Array) -> tuple[Array, Callable[[], Array]]:
        minus_u = np.sqrt(s)
        minus_u *= -math.sqrt(2 * self.shape)
        decay = np.exp(np.maximum(minus_u, _LEAST_EXPONENT))
        rough = np.subtract(1, minus_u, out=minus_u)
        rough *= decay
        if self.shape == 1.5:
            return rough, lambda: 3 * decay
        decay *= s
        decay *= 5 / 3
        return np.add(rough, decay, out=decay), lambda: 5 / 3 * rough


class _RationalQuadratic(Profile):
    """φ = 2 / (2 + s)."""

    def evaluate(self, s: Array) -> tuple[Array, Callable[[], Array]]:
        value = 2 / (2 + s)
        return value, lambda: value * value

    def complement(self, s: Array) -> Array:
        return s / (2 + s)

    def with_complement(self, s: Array) -> tuple[Array, Array]:
        denominator = 2 + s
        return 2 / denominator, s / denominator


MATERN = _Matern("matern", 2.5)
ROUGH = _Matern("matern", 1.5)
# As smooth as the squared exponential, but a mixture of many lengths, which makes it sturdier.
SMOOTH = _RationalQuadratic("rational_quadratic", 1.0)


@dataclass(frozen=True, eq=False)
class UnitKernel:
    """A kernel on the unit cube. Which terms it has follows from its parameters' names."""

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
        """β. The ANOVA term's variance is 1."""
        if "balance" in self.parameters:
            return math.exp(self.parameters["balance"][0])
        return float(self.has_radial)

    @property
    def variance(self) -> float:
        return self.radial_variance + self.has_anova

    @property
    def directions(self) -> Array:
        """W, of shape (inputs, directions)."""
        n_inputs = len(self.parameters["lengthscales"])
        return self.parameters.get("directions", np.empty(0)).reshape(n_inputs, -1)

    @cached_property
    def shares(self) -> Array:
        """ω / (1 + ω): the share of each factor of the ANOVA term that varies with its input."""
        return 1 / (1 + np.exp(-self.parameters["anova_weights"]))

    def warped(self, U: Array) -> Array:
        return Warp(U, self.parameters["warps"]).V if "warps" in self.parameters else U

    def projected(self, V: Array) -> Array:
        """Map warped points to a space in which s is the squared Euclidean distance."""
        centred = V - 0.5
        scaled = centred / np.exp(self.parameters["lengthscales"])
        if "directions" not in self.parameters:
            return scaled
        return np.concatenate([scaled, centred @ self.directions], axis=1)

    @property
    def anova_rates(self) -> Array:
        """1 / (√2 λ), so that ρ = 1 / (1 + (rate Δv)²)."""
        return np.exp(-self.parameters["anova_lengthscales"]) / math.sqrt(2)

    def _anova_squares(self, VA: Array, VB: Array) -> Iterator[Array]:
        """Yield (rate Δv)² for each input, of shape (len(VA), len(VB))."""
        rates = self.anova_rates
        # [a, 1] @ [1, -b] is exactly a - b, and quicker than broadcasting.
        left, right = np.ones((len(rates), len(VA), 2)), np.ones((len(rates), 2, len(VB)))
        left[:, :, 0], right[:, 1] = (rates * VA).T, (-rates * VB).T
        for a, b in zip(left, right, strict=True):
            differences = a.dot(b)
            differences *= differences
            yield differences

    def _anova(self, VA: Array, VB: Array) -> Array:
        K = np.ones((len(VA), len(VB)))
        for factor, share in zip(self._anova_squares(VA, VB), self.shares, strict=True):
            factor += 1
            np.divide(share, factor, out=factor)
            factor += 1 - share
            K *= factor
        return K

    def on_warped(self, VA: Array, VB: Array) -> Array:
        """Evaluate the kernel between points that are warped already."""
        if not self.has_radial:
            return self._anova(VA, VB)
        K = self.profile(cdist(self.projected(VA), self.projected(VB), "sqeuclidean"))
        if self.has_anova:
            K *= self.radial_variance
            K += self._anova(VA, VB)
        return K

    def __call__(self, UA: Array, UB: Array) -> Array:
        return self.on_warped(self.warped(UA), self.warped(UB))

    def variogram(self, UA: Array, UB: Array) -> Array:
        """Return the variance less the kernel, with all its digits where the two nearly agree."""
        VA, VB = self.warped(UA), self.warped(UB)
        gamma = np.zeros((len(VA), len(VB)))
        if self.has_anova:
            for work, share in zip(self._anova_squares(VA, VB), self.shares, strict=True):
                work /= work + 1
                work *= share
                work *= 1 - gamma
                gamma += work
        if self.has_radial:
            s = cdist(self.projected(VA), self.projected(VB), "sqeuclidean")
            gamma += self.radial_variance * self.profile.complement(s)
        return gamma

    def with_variogram(self, UA: Array, UB: Array) -> tuple[Array, Array]:
        """Return the kernel and its `variogram` to the last bit, and share their work."""
        VA, VB = self.warped(UA), self.warped(UB)
        K, gamma = np.full((len(VA), len(VB)), float(self.has_anova)), np.zeros((len(VA), len(VB)))
        if self.has_anova:
            for work, share in zip(self._anova_squares(VA, VB), self.shares, strict=True):
                factor = work + 1
                work /= factor
                work *= share
                work *= 1 - gamma
                gamma += work
                np.divide(share, factor, out=factor)
                factor += 1 - share
                K *= factor
        if self.has_radial:
            s = cdist(self.projected(VA), self.projected(VB), "sqeuclidean")
            value, complement = self.profile.with_complement(s)
            K += self.radial_variance * value
            gamma += self.radial_variance * complement
        return K, gamma

    def effective_lengthscales(self) -> Array:
        """Return those of a radial kernel that falls as fast over a short step in each input."""
        rates = np.zeros(1)
        if self.has_radial:
            radial = np.exp(-2 * self.parameters["lengthscales"]) + (self.directions**2).sum(axis=1)
            rates = self.radial_variance * radial
        if self.has_anova:
            rates = rates + self.shares * np.exp(-2 * self.parameters["anova_lengthscales"])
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
        """Return self(A, B) @ weights, with less rounding where an exact fit has huge weights."""
        gamma = self.unit.variogram(self.scale.to_unit(A), self.scale.to_unit(B))
        return self._summed(gamma, weights)

    def with_weighted_sum(self, A: Array, B: Array, weights: Array) -> tuple[Array, Array]:
        """Return self(A, B) and `weighted_sum`, from one pass over the inputs."""
        K, gamma = self.unit.with_variogram(self.scale.to_unit(A), self.scale.to_unit(B))
        return self.variance / self.unit.variance * K, self._summed(gamma, weights)

    def _summed(self, gamma: Array, weights: Array) -> Array:
        lost = gamma @ weights
        return np.asarray(self.variance * (math.fsum(weights) - lost / self.unit.variance))

    def diag(self, A: Array) -> Array:
        return np.full(len(A), self.variance)

    @property
    def lengthscales(self) -> Array:
        return self.scale.input_lengthscales(self.unit.effective_lengthscales())

    def as_form(self) -> Form | None:
        """Return the same covariance as a parametric form, if it is one."""
        unit = self.unit
        if unit.has_anova or unit.directions.size or np.any(unit.parameters.get("warps", 0)):
            return None
        # Levels with length scales of their own are more than one for the input can say.
        is_exact = len(np.unique(self.scale.columns)) == len(self.scale.columns)
        return self.nearest_form() if is_exact else None

    def nearest_form(self) -> Form:
        """Return the radial covariance that falls as fast over a short step in each input."""
        scale, profile = self.scale, self.unit.profile
        masks = scale.input_mask(scale.is_log), scale.input_mask(scale.is_level)
        return Form(profile.family, self.lengthscales, self.variance, profile.shape, *masks)
