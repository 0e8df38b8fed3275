"""The eigenproblem in one input, by Nyström's method with Richardson's extrapolation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._theory.eigensolvers.protocol import (
    LEAST_COMPARED_TAIL,
    LEAST_EIGENVALUE,
    LEAST_TAIL,
    sorted_eigenvalues,
    suffix_sums,
    with_fixed_signs,
)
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
# Aliasing spoils a rough kernel's eigenvalues sooner, so only this many are kept at first.
_FEWEST_VALUES = 4
# Their count grows by this power of the nodes. It must grow, or two resolutions would agree by
# continuing the same values.
_ROUGH_GROWTH = 0.75
# From this many nodes on, more values beat a power law that has not set in yet.
_FINE_NODES = 1024
# Eigenvalues that fall this near to rounding error leave nothing to continue.
_SPENT = 100 * LEAST_EIGENVALUE
# A measured power within this share of the known one shows that the power law has set in.
_POWER_AGREEMENT = 0.2
# A power law has a finite sum only above 1, and a very steep one leaves no tail anyway.
_LEAST_POWER, _MOST_POWER = 1.05, 60
# Richardson's correction grows without limit as its order falls.
_LEAST_ORDER = 1.5
# The correction divides no eigenvalue by more than this.
_MOST_SHRINKAGE = 4

# Refinement starts from few nodes, which are enough for a smooth kernel.
_FIRST_NODES = 64
# Two resolutions are compared at these ranks, which span all that can be enumerated.
_COMPARED_RANKS = np.unique(np.geomspace(1, 1e7, 100).astype(int))
# Tails this many times smaller than the one asked for have no bearing on it.
_IRRELEVANT_TAIL = 100
# While the largest eigenvalue is within this factor of one node's weight, the nodes are nearly
# independent. If that lasts until `_HOPELESS_NODES`, a few more doublings cannot help.
_INDEPENDENT = 1.1
_HOPELESS_NODES = 256
# The work is cubic in the nodes, so the tolerance is granted once more for each this many.
_NODES_PER_TOLERANCE = 128

# A tail that is quick to solve for, and serves where no smaller one is asked for.
LOOSE_TAIL = 1e-2
# Eigenfunctions are interpolated through the kernel, so the nodes must resolve that too. It takes
# this many nodes for each eigenvalue above `_LARGE_VALUE`, and `_FUNCTION_NODES` at the least.
_NODES_PER_LARGE_VALUE = 8
_LARGE_VALUE = 1e-3
_FUNCTION_NODES = 128


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / weights.sum()


def listed_values(region: Region, axis: int) -> tuple[Array, Array] | None:
    """Get a discrete input's values and probabilities, if they are few enough to be the nodes."""
    support = region.types[axis].support
    is_listed = support is not None and len(support[0]) <= _MOST_LISTED
    return support if is_listed or region.is_nominal[axis] else None


def quadrature(region: Region, axis: int, count: int) -> tuple[Array, Array]:
    """Choose `count` nodes and weights that integrate over one input's distribution.

    The rule is Gauss-Legendre in probability, or for a SciPy distribution the midpoint rule in
    normal scores, which reaches far into the tails. A discrete input gives its own values.
    """
    if (support := listed_values(region, axis)) is not None:
        return support
    u, weights = _legendre(count)
    if region.types[axis].kind == "distribution":
        scores = _SCORE_SPAN * ((np.arange(count) + 0.5) / count - 0.5)
        u, weights = special.ndtr(scores), special.softmax(-(scores**2) / 2)
    return region.quantile(axis, u), weights


def form_kernel(form: Form, axis: int) -> AxisKernel:
    """Take a form's correlation along one input, as a function of two vectors of values."""
    return lambda a, b: form.factor(axis, form.steps(axis, a, b))


def decay_power(form: Form | None, axis: int) -> float:
    """Give the p for which λₖ ~ k⁻ᵖ as k grows, or infinity if there is none or it is unknown."""
    if form is not None and form.family.endswith("matern"):
        return 2 * float(form.shape[axis]) + 1
    if form is not None and form.family == "power_exponential" and form.shape[axis] < 2:
        return float(form.shape[axis]) + 1
    return np.inf


class Eigenpairs(NamedTuple):
    """Eigenvalues from the largest down, the eigenvectors as columns, and which of them are odd."""

    values: Array
    vectors: Array
    is_odd: Array


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nyström's method on nodes x with weights w: the eigenpairs of √wᵢ K(xᵢ, xⱼ) √wⱼ / trace."""

    kernel: AxisKernel
    x: Array
    weights: Array

    @cached_property
    def _matrix(self) -> tuple[Array, float]:
        """Build that matrix as a stack of blocks, even and odd if it is symmetric, and `trace`."""
        root = np.sqrt(self.weights)
        K = self.kernel(self.x, self.x) * np.outer(root, root)
        trace, half = float(np.trace(K)), len(K) // 2
        K /= trace
        if len(K) % 2 or np.abs(K - K[::-1, ::-1]).max() > _SYMMETRIC * K.max():
            return K[None], trace
        near, far = K[:half, :half], K[:half, : half - 1 : -1]
        return np.stack([near + far, near - far]), trace

    @cached_property
    def values(self) -> Array:
        return sorted_eigenvalues(np.linalg.eigvalsh(self._matrix[0])).values

    @cached_property
    def eigenpairs(self) -> Eigenpairs:
        values, blocks = np.linalg.eigh(self._matrix[0])
        vectors = blocks[0]
        if len(blocks) == 2:
            even, odd = blocks
            vectors = np.block([[even, odd], [even[::-1], -odd[::-1]]]) / np.sqrt(2)
        order = np.argsort(-values, axis=None)
        is_odd = order >= values.shape[1]
        return Eigenpairs(values.ravel()[order], with_fixed_signs(vectors[:, order]), is_odd)

    def functions(self, x: Array, count: int) -> Array:
        """Interpolate φₖ(x) = Σ wⱼ K(x, xⱼ) φₖ(xⱼ) / λₖ, as an array of shape (len(x), count).

        Those whose eigenvalues are lost in rounding are zero.
        """
        values, vectors, _ = self.eigenpairs
        scale = np.where(values > LEAST_EIGENVALUE, values, np.inf)[:count] * self._matrix[1]
        coefficients = np.sqrt(self.weights)[:, None] * vectors[:, :count] / scale
        return self.kernel(x, self.x) @ coefficients


@dataclass(frozen=True, eq=False)
class AxisSpectrum:
    """One input's eigenvalues: the computed `head`, then a power law with the rest of the trace."""

    head: Array
    power: float = np.inf
    error: float = 0.0

    @cached_property
    def _rest(self) -> float:
        return 1.0 - float(self.head.sum()) if np.isfinite(self.power) else 0.0

    def _tail_beyond(self, extra: Array) -> Array:
        """Sum the eigenvalues past the head and `extra` more: rest · (1 + extra / origin)¹⁻ᵖ.

        The origin makes the power law start near the head's last value.
        """
        if self._rest <= _NEGLIGIBLE_REST:
            return np.zeros(len(extra))
        origin = (self.power - 1) * (self._rest / self.head[-1] + 0.5) + 0.5
        return self._rest * (1 + extra / origin) ** (1 - self.power)

    def tails(self, n: Array) -> Array:
        """Sum the eigenvalues after the first n."""
        within = suffix_sums(self.head)[np.minimum(n, len(self.head))]
        return within + self._tail_beyond(np.maximum(n - len(self.head), 0))

    def top(self, count: int) -> Array:
        """List the first `count` eigenvalues."""
        beyond = -np.diff(self._tail_beyond(np.arange(max(count - len(self.head), 0) + 1)))
        return np.concatenate([self.head[:count], np.minimum(beyond, self.head[-1])])

    def above(self, least: float, most: int) -> Array:
        """List the eigenvalues of at least `least`, stopping once there are more than `most`."""
        count = len(self.head) + 1
        while (values := self.top(count))[-1] >= least and count <= most:
            count *= 4
        return values[values >= least]


def _extrapolated(coarse: Array, fine: Array, known_power: float) -> AxisSpectrum:
    """Extrapolate from m / 2 and m nodes by Richardson's rule: fine + (fine - coarse) / (2ᵖ - 1).

    The order p is the power by which the eigenvalues fall. It is measured from them, and gives way
    to `known_power` where the two agree.
    """
    most = len(coarse) // _NODES_PER_VALUE
    fewer = most
    if known_power <= _ROUGH_POWER:
        fewer = int(_FEWEST_VALUES * (most / _FEWEST_VALUES) ** _ROUGH_GROWTH)
    for count in (fewer, most) if len(fine) >= _FINE_NODES else (fewer,):
        if fine[count - 1] < _SPENT:
            return AxisSpectrum(fine[fine > LEAST_EIGENVALUE])
        half = count // 2
        power = np.log(fine[half] / fine[count - 1]) / np.log((count - 1) / half)
        if abs(power / known_power - 1) < _POWER_AGREEMENT:
            power = known_power
            break
    power = float(np.clip(power, _LEAST_POWER, _MOST_POWER))
    head = fine[:count] + (fine[:count] - coarse[:count]) / (2 ** max(power, _LEAST_ORDER) - 1)
    head = np.maximum(head, fine[:count] / _MOST_SHRINKAGE)
    return AxisSpectrum(np.minimum.accumulate(head), power)


class Axis:
    """The solver for one input. `power` is its kernel's `decay_power`."""

    # The work is cubic in the nodes, and this many take of the order of a second.
    most_nodes = 2048
    tolerance = 1e-3

    def __init__(
        self, kernel: AxisKernel, region: Region = _UNIT, axis: int = 0, power: float = np.inf
    ) -> None:
        self.kernel, self.region, self.axis, self.power = kernel, region, axis, power
        self.is_listed = listed_values(region, axis) is not None
        self._grids: dict[int, Nodes] = {}

    def nodes(self, count: int) -> Nodes:
        count = 0 if self.is_listed else count
        if count not in self._grids:
            self._grids[count] = Nodes(self.kernel, *quadrature(self.region, self.axis, count))
        return self._grids[count]

    def _spectrum_on(self, count: int) -> AxisSpectrum:
        return _extrapolated(self.nodes(count // 2).values, self.nodes(count).values, self.power)

    def spectrum(self, tail: float) -> AxisSpectrum:
        """Double the nodes until the tails of size `tail` and above settle to `tolerance`."""
        if self.is_listed:
            values = self.nodes(0).values
            return AxisSpectrum(values[values > LEAST_EIGENVALUE])
        count, coarse = _FIRST_NODES, self._spectrum_on(_FIRST_NODES // 2)
        while True:
            fine = self._spectrum_on(count)
            tails = fine.tails(_COMPARED_RANKS)
            scale = np.maximum(tails, max(tail, LEAST_COMPARED_TAIL))
            gaps = np.abs(tails - coarse.tails(_COMPARED_RANKS)) / scale
            error = float(gaps[tails >= tail / _IRRELEVANT_TAIL].max(initial=0.0))
            heaviest = self.nodes(count).weights.max()
            if count >= _HOPELESS_NODES and fine.head[0] < _INDEPENDENT * heaviest:
                return replace(fine, error=np.inf)
            allowed = self.tolerance * (1 + count / _NODES_PER_TOLERANCE)
            if error <= allowed or count >= self.most_nodes:
                return replace(fine, error=error)
            count, coarse = 2 * count, fine

    def functions(self, x: Array, count: int) -> Array:
        """Evaluate the first `count` eigenfunctions at x, as an array of shape (len(x), count)."""
        large = int(np.sum(self.spectrum(LOOSE_TAIL).head > _LARGE_VALUE))
        needed = max(_NODES_PER_VALUE * count, _NODES_PER_LARGE_VALUE * large, _FUNCTION_NODES)
        return self.nodes(min(1 << (needed - 1).bit_length(), self.most_nodes)).functions(x, count)
