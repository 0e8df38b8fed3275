"""One-dimensional Mercer problems, from which those in several inputs are built."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.space._region import Region
from gp_planning.spectra._solver import LEAST_TAIL

AxisKernel = Callable[[Array, Array], Array]
_NOISE = 1e-15
_UNIT = Region(np.zeros(1), np.ones(1))


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / weights.sum()


def quadrature(region: Region, axis: int, count: int) -> tuple[Array, Array]:
    """Nodes and weights for one input. Normal scores reach far into a distribution's tails."""
    u, weights = _legendre(count)
    if region.distributions is not None:
        scores = 13.0 * ((np.arange(count) + 0.5) / count - 0.5)
        u, weights = special.ndtr(scores), special.softmax(-(scores**2) / 2)
    return region.quantile(axis, u), weights


def form_kernel(form: Form, axis: int) -> AxisKernel:
    """A form's correlation along one input."""
    return lambda a, b: form.factor(axis, a[:, None] - b)


def decay_power(form: Form | None, axis: int) -> float:
    """The power of their rank by which the eigenvalues fall in the end, if there is one."""
    if form is not None and form.family.endswith("matern"):
        return 2 * float(form.shape[axis]) + 1
    if form is not None and form.family == "power_exponential" and form.shape[axis] < 2:
        return float(form.shape[axis]) + 1
    return np.inf


@dataclass(frozen=True, eq=False)
class Nodes:
    """The Nyström method on one set of nodes, split into even and odd parts if it is symmetric."""

    kernel: AxisKernel
    x: Array
    weights: Array

    @cached_property
    def _matrix(self) -> tuple[list[Array], float]:
        root = np.sqrt(self.weights)
        K = self.kernel(self.x, self.x) * np.outer(root, root)
        trace, half = float(np.trace(K)), len(K) // 2
        K /= trace
        if np.abs(K - K[::-1, ::-1]).max() > 1e-10 * K.max():
            return [K], trace
        near, far = K[:half, :half], K[:half, : half - 1 : -1]
        return [near + far, near - far], trace

    @cached_property
    def values(self) -> Array:
        found = np.concatenate([np.linalg.eigvalsh(block) for block in self._matrix[0]])
        return np.maximum(np.sort(found)[::-1], 0.0)

    @cached_property
    def basis(self) -> tuple[Array, Array, Array]:
        """Eigenvalues, orthonormal eigenvectors as columns, and which of them are odd."""
        parts = [np.linalg.eigh(block) for block in self._matrix[0]]
        values = np.concatenate([part[0] for part in parts])
        vectors, odd = parts[0][1], np.zeros(len(values), dtype=bool)
        if len(parts) == 2:
            a, b = parts[0][1], parts[1][1]
            vectors = np.block([[a, b], [a[::-1], -b[::-1]]]) / np.sqrt(2)
            odd[len(a) :] = True
        order = np.argsort(-values)
        vectors = vectors[:, order]
        return values[order], vectors * np.where(vectors[-1] < 0, -1, 1), odd[order]

    def functions(self, x: Array, count: int) -> Array:
        """The first `count` eigenfunctions at x. Those lost in rounding are zero."""
        values, vectors, _ = self.basis
        scale = np.where(values > _NOISE, values, np.inf)[:count] * self._matrix[1]
        return self.kernel(x, self.x) @ (
            np.sqrt(self.weights)[:, None] * vectors[:, :count] / scale
        )


@dataclass(frozen=True, eq=False)
class AxisSpectrum:
    """Computed eigenvalues, and beyond them a power law that holds the rest of the trace."""

    head: Array
    power: float = np.inf
    error: float = 0.0

    @cached_property
    def _rest(self) -> float:
        return 1.0 - float(self.head.sum()) if np.isfinite(self.power) else 0.0

    def _tail_beyond(self, extra: Array) -> Array:
        if self._rest <= LEAST_TAIL / 10:
            return np.zeros(len(extra))
        origin = (self.power - 1) * (self._rest / self.head[-1] + 0.5) + 0.5
        return self._rest * (1 + extra / origin) ** (1 - self.power)

    def tails(self, n: Array) -> Array:
        """The sum of the eigenvalues after the first n."""
        within = np.append(np.cumsum(self.head[::-1])[::-1], 0.0)[np.minimum(n, len(self.head))]
        return within + self._tail_beyond(np.maximum(n - len(self.head), 0))

    def top(self, count: int) -> Array:
        """The first `count` eigenvalues."""
        beyond = -np.diff(self._tail_beyond(np.arange(max(count - len(self.head), 0) + 1)))
        return np.concatenate([self.head[:count], np.minimum(beyond, self.head[-1])])

    def above(self, least: float, most: int) -> Array:
        """The eigenvalues of at least `least`, or some more than `most` of them."""
        count = len(self.head) + 1
        while (values := self.top(count))[-1] >= least and count <= most:
            count *= 4
        return values[values >= least]


def _continue(coarse: Array, fine: Array, limit: float) -> AxisSpectrum:
    """Richardson's extrapolation of two resolutions, whose order is the eigenvalues' own power.

    `limit` is the power that they tend to, if that is known.
    """
    # Aliasing spoils a rough kernel's eigenvalues sooner. The count must grow with the nodes, or
    # two resolutions would agree merely by continuing the same few values.
    most = len(coarse) // 4
    fewer = most if limit > 3.5 else int(4 * (most / 4) ** 0.75)
    # At the finest resolutions, more values beat a power law that has not set in yet.
    for count in (fewer, most) if len(fine) >= 1024 else (fewer,):
        if fine[count - 1] < 100 * _NOISE:
            return AxisSpectrum(fine[fine > _NOISE])
        half = count // 2
        power = np.log(fine[half] / fine[count - 1]) / np.log((count - 1) / half)
        if abs(power / limit - 1) < 0.2:
            power = limit
            break
    power = float(np.clip(power, 1.05, 60))
    head = fine[:count] + (fine[:count] - coarse[:count]) / (2 ** max(power, 1.5) - 1)
    return AxisSpectrum(np.minimum.accumulate(np.maximum(head, fine[:count] / 4)), power)


class Axis:
    """One input's spectrum, refined until it is known well enough."""

    most_nodes = 2048

    def __init__(
        self, kernel: AxisKernel, region: Region = _UNIT, axis: int = 0, power: float = np.inf
    ) -> None:
        self.kernel, self.region, self.axis, self.power = kernel, region, axis, power
        self._levels: dict[int, Nodes] = {}

    def nodes(self, count: int) -> Nodes:
        if count not in self._levels:
            self._levels[count] = Nodes(self.kernel, *quadrature(self.region, self.axis, count))
        return self._levels[count]

    def _decay(self, count: int) -> AxisSpectrum:
        return _continue(self.nodes(count // 2).values, self.nodes(count).values, self.power)

    def decay(self, tail: float, tolerance: float = 1e-3) -> AxisSpectrum:
        """The spectrum, with `error` relative to tails of size `tail` and above."""
        places = np.unique(np.geomspace(1, 1e7, 100).astype(int))
        count, before = 64, self._decay(32)
        while True:
            now = self._decay(count)
            ours = now.tails(places)
            gaps = np.abs(ours - before.tails(places)) / np.maximum(ours, max(tail, 1e-11))
            error = float(gaps[ours >= tail / 100].max(initial=0.0))
            # Where the nodes are still nearly independent, a few more doublings cannot help.
            hopeless = count >= 256 and now.head[0] < 1.1 * self.nodes(count).weights.max()
            if hopeless:
                return AxisSpectrum(now.head, now.power, np.inf)
            if error <= tolerance * (1 + count / 128) or count >= self.most_nodes:
                return AxisSpectrum(now.head, now.power, error)
            count, before = 2 * count, now

    def functions(self, x: Array, count: int) -> Array:
        """The first `count` eigenfunctions at x."""
        needed = max(4 * count, 8 * int(np.sum(self.decay(1e-2).head > 1e-3)), 128)
        return self.nodes(min(1 << (needed - 1).bit_length(), self.most_nodes)).functions(x, count)
