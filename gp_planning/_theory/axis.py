"""One-dimensional Mercer problems, from which those in several inputs are built."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._theory.solver import LEAST_EIGENVALUE, LEAST_TAIL
from gp_planning.emulator import Form

AxisKernel = Callable[[Array, Array], Array]
_UNIT = Region.between(np.zeros(1), np.ones(1))

# Normal scores span this many standard deviations, which leaves out under 1e-10 of the mass.
_SCORE_SPAN = 13.0
# A discrete input with up to this many values is solved exactly, and any other as if continuous.
_MOST_LISTED = 512
# A matrix that a reflection changes by less than this share is symmetric but for rounding.
_SYMMETRIC = 1e-10
# A remainder of the trace this small is rounding error, and gets no power law.
_NEGLIGIBLE_REST = LEAST_TAIL / 10

# Richardson's extrapolation needs accurate values, so it takes one for this many nodes at most.
_NODES_PER_VALUE = 4
# Eigenvalues that fall by no more than this power are a rough kernel's: Matérn 3/2 has 4.
_ROUGH_POWER = 3.5
# Aliasing spoils a rough kernel's eigenvalues sooner, so from a few their count grows by a lower
# power of the nodes. It must grow, or two resolutions would agree by continuing the same values.
_FEWEST_VALUES, _ROUGH_GROWTH = 4, 0.75
# From this many nodes on, more values beat a power law that has not set in yet.
_FINE_NODES = 1024
# Eigenvalues that fall this near to rounding error leave nothing to continue.
_SPENT = 100 * LEAST_EIGENVALUE
# A measured power within this share of the known one shows that the law has set in.
_POWER_AGREEMENT = 0.2
# A power law has a finite sum only above 1, and a very steep one leaves no tail anyway.
_LEAST_POWER, _MOST_POWER = 1.05, 60
# The correction grows without limit as the order falls, so the order is at least this, and no
# eigenvalue is divided by more than this.
_LEAST_ORDER, _MOST_SHRINKAGE = 1.5, 4

# Refinement starts from few nodes, which are enough for a smooth kernel.
_FIRST_NODES = 64
# Two resolutions are compared at these ranks, which span all that can be enumerated.
_COMPARED_RANKS = np.unique(np.geomspace(1, 1e7, 100).astype(int))
# Tails this many times smaller than the one asked for have no bearing on it.
_IRRELEVANT_TAIL = 100
# Smaller tails are compared as if they were this large, so that rounding counts as 1% at most.
_LEAST_COMPARED_TAIL = 1e-11
# If on this many nodes the largest eigenvalue is within this factor of one node's weight, the
# nodes are still nearly independent, and a few more doublings cannot help.
_HOPELESS_NODES, _INDEPENDENT = 256, 1.1
# The work is cubic in the nodes, so the tolerance is granted once more for each this many.
_NODES_PER_TOLERANCE = 128

# A tail that is quick to solve for, and serves where no smaller one is asked for.
LOOSE_TAIL = 1e-2
# Eigenfunctions are interpolated through the kernel, so the nodes must resolve that too: this
# many for each eigenvalue that is this large, and never very few.
_NODES_PER_LARGE_VALUE, _LARGE_VALUE, _LEAST_FUNCTION_NODES = 8, 1e-3, 128


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / weights.sum()


def listed_values(region: Region, axis: int) -> tuple[Array, Array] | None:
    """The values and weights of a discrete input, if they are few enough to be the nodes."""
    support = region.types[axis].support
    is_listed = support is not None and len(support[0]) <= _MOST_LISTED
    return support if is_listed or region.is_nominal[axis] else None


def quadrature(region: Region, axis: int, count: int) -> tuple[Array, Array]:
    """Nodes and weights for one input. Normal scores reach far into a distribution's tails."""
    if (support := listed_values(region, axis)) is not None:
        return support
    u, weights = _legendre(count)
    if region.types[axis].kind == "distribution":
        scores = _SCORE_SPAN * ((np.arange(count) + 0.5) / count - 0.5)
        u, weights = special.ndtr(scores), special.softmax(-(scores**2) / 2)
    return region.quantile(axis, u), weights


def form_kernel(form: Form, axis: int) -> AxisKernel:
    """A form's correlation along one input."""
    return lambda a, b: form.factor(axis, form.steps(axis, a, b))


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
        if len(K) % 2 or np.abs(K - K[::-1, ::-1]).max() > _SYMMETRIC * K.max():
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
        scale = np.where(values > LEAST_EIGENVALUE, values, np.inf)[:count] * self._matrix[1]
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
        if self._rest <= _NEGLIGIBLE_REST:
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


def _extrapolated(coarse: Array, fine: Array, limit: float) -> AxisSpectrum:
    """Richardson's extrapolation of two resolutions, whose order is the eigenvalues' own power.

    `limit` is the power that they tend to, if that is known.
    """
    most = len(coarse) // _NODES_PER_VALUE
    fewer = most
    if limit <= _ROUGH_POWER:
        fewer = int(_FEWEST_VALUES * (most / _FEWEST_VALUES) ** _ROUGH_GROWTH)
    for count in (fewer, most) if len(fine) >= _FINE_NODES else (fewer,):
        if fine[count - 1] < _SPENT:
            return AxisSpectrum(fine[fine > LEAST_EIGENVALUE])
        half = count // 2
        power = np.log(fine[half] / fine[count - 1]) / np.log((count - 1) / half)
        if abs(power / limit - 1) < _POWER_AGREEMENT:
            power = limit
            break
    power = float(np.clip(power, _LEAST_POWER, _MOST_POWER))
    head = fine[:count] + (fine[:count] - coarse[:count]) / (2 ** max(power, _LEAST_ORDER) - 1)
    return AxisSpectrum(
        np.minimum.accumulate(np.maximum(head, fine[:count] / _MOST_SHRINKAGE)), power
    )


class Axis:
    """One input's spectrum, refined until it is known well enough."""

    # The work is cubic in the nodes, and this many take of the order of a second.
    most_nodes = 2048

    def __init__(
        self, kernel: AxisKernel, region: Region = _UNIT, axis: int = 0, power: float = np.inf
    ) -> None:
        self.kernel, self.region, self.axis, self.power = kernel, region, axis, power
        self.is_listed = listed_values(region, axis) is not None
        self._levels: dict[int, Nodes] = {}

    def nodes(self, count: int) -> Nodes:
        count = 0 if self.is_listed else count
        if count not in self._levels:
            self._levels[count] = Nodes(self.kernel, *quadrature(self.region, self.axis, count))
        return self._levels[count]

    def _spectrum_on(self, count: int) -> AxisSpectrum:
        return _extrapolated(self.nodes(count // 2).values, self.nodes(count).values, self.power)

    def spectrum(self, tail: float, tolerance: float = 1e-3) -> AxisSpectrum:
        """The spectrum, with `error` relative to tails of size `tail` and above."""
        if self.is_listed:
            values = self.nodes(0).values
            return AxisSpectrum(values[values > LEAST_EIGENVALUE])
        count, before = _FIRST_NODES, self._spectrum_on(_FIRST_NODES // 2)
        while True:
            now = self._spectrum_on(count)
            ours = now.tails(_COMPARED_RANKS)
            scale = np.maximum(ours, max(tail, _LEAST_COMPARED_TAIL))
            gaps = np.abs(ours - before.tails(_COMPARED_RANKS)) / scale
            error = float(gaps[ours >= tail / _IRRELEVANT_TAIL].max(initial=0.0))
            heaviest = self.nodes(count).weights.max()
            if count >= _HOPELESS_NODES and now.head[0] < _INDEPENDENT * heaviest:
                return AxisSpectrum(now.head, now.power, np.inf)
            if error <= tolerance * (1 + count / _NODES_PER_TOLERANCE) or count >= self.most_nodes:
                return AxisSpectrum(now.head, now.power, error)
            count, before = 2 * count, now

    def functions(self, x: Array, count: int) -> Array:
        """The first `count` eigenfunctions at x."""
        large = int(np.sum(self.spectrum(LOOSE_TAIL).head > _LARGE_VALUE))
        needed = max(
            _NODES_PER_VALUE * count, _NODES_PER_LARGE_VALUE * large, _LEAST_FUNCTION_NODES
        )
        return self.nodes(min(1 << (needed - 1).bit_length(), self.most_nodes)).functions(x, count)
