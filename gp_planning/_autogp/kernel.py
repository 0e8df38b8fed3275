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

from gp_planning._autogp.scales import InputScale, bent
from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.kernels._form import correlation, steepness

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

    def projected(self, V: Array) -> Array:
        centred = V - 0.5
        return np.hstack([centred / np.exp(self.parameters["lengths"]), centred @ self.directions])

    def shares(self) -> Array:
        """The share of each factor of the separable term that varies with its input."""
        return 1 / (1 + np.exp(-self.parameters["weights"]))

    def _squares(self, VA: Array, VB: Array) -> Iterator[Array]:
        """The separable term's squared distance along each input, computed in place for speed."""
        rates = np.exp(-self.parameters["axis_lengths"]) / np.sqrt(2)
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

    def on_bent(self, VA: Array, VB: Array) -> Array:
        """The kernel between points that are bent already."""
        if not self.is_radial:
            return self._separable(self._alongs(VA, VB))
        s = cdist(self.projected(VA), self.projected(VB), "sqeuclidean")
        K = self.radial_variance * self.profile(s)
        return K + self._separable(self._alongs(VA, VB)) if self.is_separable else K

    def __call__(self, UA: Array, UB: Array) -> Array:
        return self.on_bent(self.bent(UA), self.bent(UB))

    def shortfall(self, UA: Array, UB: Array) -> Array:
        """The variance less the kernel, with all its digits even where the two nearly agree."""
        VA, VB = self.bent(UA), self.bent(UB)
        found = np.zeros((len(VA), len(VB)))
        if self.is_separable:
            for squares, share in zip(self._squares(VA, VB), self.shares(), strict=True):
                squares /= squares + 1
                squares *= share
                squares *= 1 - found
                found += squares
        if self.is_radial:
            s = cdist(self.projected(VA), self.projected(VB), "sqeuclidean")
            own = s / (2 + s) if self.profile == SMOOTH else 1 - self.profile(s)
            found += self.radial_variance * own
        return found

    def effective_lengths(self) -> Array:
        """The lengths of a radial kernel that falls as fast over a short step in each input."""
        rates = np.zeros(1)
        if self.is_radial:
            radial = np.exp(-2 * self.parameters["lengths"]) + (self.directions**2).sum(axis=1)
            rates = self.radial_variance * radial
        if self.is_separable:
            rates = rates + self.shares() * np.exp(-2 * self.parameters["axis_lengths"])
        return np.sqrt(self.variance / rates)


def _paired(G: Array, weights: Array, A: Array, B: Array) -> Array:
    """For each column: the sums over j of G[i, j] * (A[i] - A[j]) * (B[i] - B[j]) * weights[j]."""
    k = A.shape[1]
    sums = G @ (weights[:, None] * np.column_stack([A, B, A * B, np.ones(len(A))]))
    return np.asarray(
        A * B * sums[:, -1:] - B * sums[:, :k] - A * sums[:, k : 2 * k] + sums[:, 2 * k : -1]
    )


def _paired_total(G: Array, A: Array, B: Array) -> Array:
    """For each column: the sum of G[i, j] * (A[i] - A[j]) * (B[i] - B[j]), for a symmetric G."""
    return np.asarray(2 * (A * (G.sum(axis=1)[:, None] * B - G @ B)).sum(axis=0))


class Gram:
    """A kernel's matrix `K` on some points, with the parts that its derivatives need."""

    def __init__(self, kernel: UnitKernel, U: Array) -> None:
        self.kernel, self.V, self.by_bend = kernel, U, U[:, :0]
        if "bends" in kernel.parameters:
            self.V, self.by_bend = bent(U, kernel.parameters["bends"])
        if kernel.is_separable:
            is_small = len(U) * U.size <= _KEPT_ENTRIES
            self.kept = list(kernel._alongs(self.V, self.V)) if is_small else None
            self.K = self.separable = kernel._separable(self._alongs())
        if kernel.is_radial:
            self.Z = kernel.projected(self.V)
            self.s = cdist(self.Z, self.Z, "sqeuclidean")
            self.K = self.radial = kernel.profile(self.s)
            if kernel.is_separable:
                self.K = self.separable + kernel.radial_variance * self.radial

    def _alongs(self) -> Iterable[Array]:
        return self.kept or self.kernel._alongs(self.V, self.V)

    def _radial_derivatives(self, P: Array, weights: Array) -> dict[str, Array]:
        """Each parameter moves the distance by a product of differences in two columns, A and B."""
        kernel, Z, (n, d) = self.kernel, self.Z, self.V.shape
        directions, variance = kernel.directions, kernel.radial_variance
        count, bends = directions.shape[1], self.by_bend.shape[1]
        pulled = Z[:, :d] / np.exp(kernel.parameters["lengths"]) + Z[:, d:] @ directions.T
        A = np.hstack([Z[:, :d], np.tile(Z[:, d:], d), pulled[:, :bends]])
        B = np.hstack([Z[:, :d], -np.repeat(self.V - 0.5, count, axis=1), -self.by_bend])
        G = kernel.profile.steepness(self.s, self.radial)
        G.flat[:: n + 1] = 0.0
        found = variance * np.vstack([_paired(G, weights, A, B), _paired_total(G * P, A, B)])
        ends = d, d + d * count
        named = dict(zip(("lengths", "directions", "bends"), np.hsplit(found, ends), strict=True))
        if kernel.is_separable:
            whole = np.append(self.radial @ weights, np.vdot(P, self.radial))
            named["balance"] = variance * whole[:, None]
        return named

    def _separable_derivatives(self, P: Array, weights: Array) -> dict[str, Array]:
        parameters, V, (n, d) = self.kernel.parameters, self.V - 0.5, self.V.shape
        K = self.separable.copy()
        K.flat[:: n + 1] = 0.0  # No parameter moves the diagonal.
        moves = -self.by_bend if self.by_bend.size else 0 * V
        # For each input, the columns whose sums `_paired` and `_paired_total` would take.
        plain = np.stack([np.ones((n, d)), V, moves, V * V, V * moves], axis=-1).swapaxes(0, 1)
        weighted, plain = plain * weights[:, None], plain[..., :2].copy()
        by_weight, sums, traced = np.empty((n + 1, d)), np.empty((5, n, d)), np.empty((2, n, d))
        for axis, along in enumerate(self._alongs()):
            G = along + np.exp(-parameters["weights"][axis])
            np.divide(K, G, out=G)
            G *= along
            by_weight[:n, axis], by_weight[n, axis] = G @ weights, np.vdot(G, P)
            G *= along
            sums[..., axis] = (G @ weighted[axis]).T
            G *= P
            traced[..., axis] = (G @ plain[axis]).T
        rates = np.exp(-2 * parameters["axis_lengths"])

        def by(B: Array, of_B: Array, of_product: Array) -> Array:
            pushes = V * B * sums[0] - B * sums[1] - V * of_B + of_product
            return np.asarray(
                rates * np.vstack([pushes, 2 * (B * (traced[0] * V - traced[1])).sum(0)])
            )

        whole = np.append(K @ weights, np.vdot(K, P))
        return {
            "weights": by_weight - np.outer(whole, self.kernel.shares()),
            "axis_lengths": by(V, sums[1], sums[3]),
            "bends": by(moves, sums[2], sums[4])[:, : self.by_bend.shape[1]],
        }

    def derivatives(self, P: Array, weights: Array) -> dict[str, Array]:
        """For each parameter a column: the derivative of K @ weights, and last of sum(P * K)."""
        terms = [self._radial_derivatives(P, weights)] if self.kernel.is_radial else []
        terms += [self._separable_derivatives(P, weights)] if self.kernel.is_separable else []
        named = {name: value for term in terms for name, value in term.items()}
        return named | {"bends": np.sum([term["bends"] for term in terms], axis=0)}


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
