"""The spectrum of a radial Matérn or rational quadratic kernel, by Galerkin's method.

Both are mixtures of squared exponentials of different widths, and each of those is a product. So
in a basis of products of one-input eigenfunctions, every matrix element is a short sum of
products of one-input integrals. Basis functions of unlike parity do not interact, which splits
the matrix into small blocks. Nothing is sampled, and the cost hardly grows with the inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._theory.axis import Axis, Nodes, form_kernel
from gp_planning._theory.mixture import mixture
from gp_planning._theory.solver import LEAST_TAIL, Eigenvalues, Reach
from gp_planning.emulator import Form

# Choosing a basis holds a number for each function and each part of the mixture, hence the cap.
_FIRST_BASIS, _MAX_BASIS = 512, 2**17
# Nodes per input. They start few, and double only for an input that runs out of eigenfunctions.
_FIRST_NODES, _MAX_NODES = 24, 512
# A length scale under this share of its range would fall between even the most nodes.
_SHORTEST = 2e-3
# Fine detail in one input shortens the others, so a basis from shorter lengths converges faster.
_ROUGHER = 0.7
# Diagonal elements under the first of these have no bearing on any tail, and those under the
# second are dropped outright.
_NEGLIGIBLE, _DROPPED = LEAST_TAIL / 100, 1e-20
# Lower exponents add nothing, and their products would be slow denormal numbers.
_LEAST_EXPONENT = -200
# Entries of the mixture's kernels, and elements of the matrix, that are worked on at a time.
_KERNEL_ENTRIES, _ELEMENTS = 10**5, 1024
# Matrix elements times inputs. Past this, the smaller basis functions keep their diagonal alone.
_MAX_WORK = 6e6
# In haste, these two limits keep a bound to about a tenth of a second.
_HASTY = 2**13, 1e6
# Work goes as the square of the size. A cut aims a little under the limit, but keeps this share.
_UNDERSHOOT, _LEAST_KEPT = 0.9, 0.2
# The tail at n is computed only if this many times n functions are coupled, and else extrapolated.
_LEAST_COUPLED = 1.5
# A basis must have eigenfunctions to spare for a quarter more than the n that it serves.
_SPARE_DIVISOR = 4
# A basis that falls short grows at least fourfold. It is given up if even a tail that fell by this
# power of n would need too many functions.
_GROWTH, _HOPEFUL_POWER = 4, 3


def _nodes_per_function(shape: float) -> int:
    """A rougher kernel is harder to integrate, so each of its eigenfunctions takes more nodes."""
    return 3 if shape > 2 else 4 if shape > 1 else 6


def _room(n: int) -> int:
    """How many basis functions put the tail at n within about a percent."""
    return 3 * n + 128


@dataclass(frozen=True, eq=False)
class _Factor:
    """One input: `integrals[a, b, q]` is mixture part q between its eigenfunctions a and b."""

    nodes: Nodes
    integrals: Array

    @property
    def size(self) -> int:
        return len(self.integrals)

    @property
    def is_complete(self) -> bool:
        """Whether it holds all the eigenfunctions that a discrete input has."""
        return self.size == len(self.nodes.x)


@dataclass(frozen=True, eq=False)
class _Basis:
    """Products of one-input eigenfunctions, in order of their diagonal elements."""

    factors: list[_Factor]
    places: Array
    diagonal: Array

    def exhausted(self, count: int) -> list[int]:
        """The inputs whose last eigenfunction is among the first `count` basis functions."""
        felt = self.places[:count][self.diagonal[:count] > _NEGLIGIBLE].max(axis=0, initial=0)
        return [
            i
            for i, factor in enumerate(self.factors)
            if felt[i] + 1 >= factor.size and not factor.is_complete
        ]


class RadialSolver:
    """For independent inputs, at least two of which matter."""

    def __init__(self, form: Form, region: Region, hasty: bool = False) -> None:
        self._max_basis, self._max_work = _HASTY if hasty else (_MAX_BASIS, _MAX_WORK)
        used = region.varies & np.isfinite(form.lengthscales)
        self.form = form
        rougher = replace(form, lengthscales=_ROUGHER * form.lengthscales)
        self.axes = [Axis(form_kernel(rougher, i), region, i) for i in region.ranked if used[i]]
        self.shortest = float((form.lengthscales[used] / form.spans(region.box.T)[used]).min())
        self.weights, self.rates = mixture(form, self.shortest)
        self._nodes_per_function = _nodes_per_function(form.shape[0])
        self._factors: dict[tuple[int, int], _Factor] = {}

    def _factor(self, place: int, count: int) -> _Factor:
        if (place, count) not in self._factors:
            axis = self.axes[place]
            nodes = axis.nodes(count)
            one = axis.region.types[axis.axis]
            is_even = one.kind != "distribution" and one.is_log == self.form.is_log[axis.axis]
            per_function = 1 if axis.is_listed else self._nodes_per_function * (1 if is_even else 2)
            V = np.sqrt(nodes.weights)[:, None] * nodes.basis[1][:, : count // per_function]
            s = (
                self.form.steps(axis.axis, nodes.x, nodes.x) / self.form.lengthscales[axis.axis]
            ) ** 2
            parts = [
                V.T @ np.exp(np.maximum(-rates[:, None, None] * s, _LEAST_EXPONENT)) @ V
                for rates in np.array_split(
                    self.rates, 1 + len(self.rates) * s.size // _KERNEL_ENTRIES
                )
            ]
            integrals = np.ascontiguousarray(np.concatenate(parts).transpose(1, 2, 0))
            self._factors[place, count] = _Factor(nodes, integrals)
        return self._factors[place, count]

    def _select(self, factors: list[_Factor], size: int) -> _Basis:
        """The `size` largest diagonal elements, pruned input by input from the least active."""
        diagonals = [np.einsum("aaq->aq", factor.integrals) for factor in factors]
        ahead = np.cumprod([np.ones(len(self.rates))] + [own[0] for own in diagonals[:-1]], axis=0)
        state, trail = self.weights[None], []
        for own, rest in zip(diagonals[::-1], ahead[::-1], strict=True):
            elements = (state @ (own * rest).T).ravel()
            best = np.flatnonzero(elements > _DROPPED)
            if len(best) > size:
                best = best[np.argpartition(-elements[best], size)[:size]]
            rows, columns = np.divmod(best, len(own))
            state = state[rows] * own[columns]
            trail.append((rows.astype(np.int32), columns.astype(np.int16)))
        order = np.argsort(-elements[best])
        diagonal, places = elements[best][order], []
        for parents, own_places in reversed(trail):
            places.append(own_places[order])
            order = parents[order].astype(np.intp)
        return _Basis(factors, np.column_stack(places), diagonal)

    def _basis(self, size: int, counts: list[int]) -> _Basis:
        """Refines `counts`, the nodes per input, while an input runs out of eigenfunctions."""
        while True:
            basis = self._select([self._factor(*pair) for pair in enumerate(counts)], size)
            short = [i for i in basis.exhausted(size) if 2 * counts[i] <= _MAX_NODES]
            if not short:
                return basis
            for i in short:
                counts[i] *= 2

    def _parity_groups(self, basis: _Basis, size: int) -> list[Array]:
        """The first `size` basis functions by parity: (blocks, length) arrays of their rows."""
        odd = [
            f.nodes.basis[2][own]
            for f, own in zip(basis.factors, basis.places[:size].T, strict=True)
        ]
        packed = np.ascontiguousarray(np.packbits(np.array(odd).T, axis=1))
        _, label, lengths = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
        )
        order = np.lexsort((label, lengths[label]))
        return [order[lengths[label[order]] == n].reshape(-1, n) for n in np.unique(lengths)]

    def _matrices(self, basis: _Basis, groups: list[Array]) -> Iterator[tuple[Array, Array]]:
        """For each group, the lower triangles of its blocks."""
        triangles = [np.tril_indices(rows.shape[1]) for rows in groups]
        first, second = (
            np.concatenate(
                [rows[:, t[side]].ravel() for rows, t in zip(groups, triangles, strict=True)]
            )
            for side in (0, 1)
        )
        elements = np.empty(len(first))
        places = basis.places[: first.max() + 1].T.astype(np.int32)
        weights, tables = self.weights, []
        for factor, own in zip(basis.factors, places, strict=True):
            if own.any():
                tables.append((factor.integrals.reshape(-1, len(weights)), own * factor.size, own))
            else:
                weights = weights * factor.integrals[0, 0]
        for start in range(0, len(first), _ELEMENTS):
            a, b = first[start : start + _ELEMENTS], second[start : start + _ELEMENTS]
            product = np.ones((len(a), len(weights)))
            for table, row, column in tables:
                product *= table.take(row[a] + column[b], axis=0)
            elements[start : start + _ELEMENTS] = product @ weights
        for rows, (i, j) in zip(groups, triangles, strict=True):
            blocks = np.zeros((*rows.shape, rows.shape[1]))
            blocks[:, i, j] = elements[: len(rows) * len(i)].reshape(len(rows), -1)
            elements = elements[len(rows) * len(i) :]
            yield rows, blocks

    def _eigenvalues(self, basis: _Basis, size: int) -> tuple[Eigenvalues, Eigenvalues, int]:
        """With the first `size` functions coupled (fewer if that is too dear), and with 2/3."""
        while True:
            groups = self._parity_groups(basis, size)
            work = sum(rows.size * rows.shape[1] / 2 for rows in groups) * len(self.axes)
            if work <= self._max_work:
                break
            size = int(size * max(_UNDERSHOOT * np.sqrt(self._max_work / work), _LEAST_KEPT))
        fewer = 2 * size // 3
        fine, coarse = [basis.diagonal[size:]], [basis.diagonal[size:]]
        for rows, blocks in self._matrices(basis, groups):
            fine.append(np.linalg.eigvalsh(blocks).ravel())
            blocks *= (rows < fewer)[:, :, None] | np.eye(rows.shape[1], dtype=bool)
            coarse.append(np.linalg.eigvalsh(blocks).ravel())
        both = [Eigenvalues(np.sort(np.concatenate(v).clip(0))[::-1]) for v in (fine, coarse)]
        return both[0], both[1], size

    def _sufficient_basis(self, reach: Reach) -> tuple[_Basis, int] | None:
        """A basis that reaches far enough, and how many eigenvalues that takes."""
        size, counts = max(_room(reach.count), _FIRST_BASIS), [_FIRST_NODES] * len(self.axes)
        while self.shortest > _SHORTEST and size <= self._max_basis:
            basis = self._basis(size, counts)
            uncoupled = Eigenvalues(basis.diagonal)
            n = uncoupled.count_for(reach)
            if basis.exhausted(size if n is None else n + n // _SPARE_DIVISOR):
                break
            if n is not None and (_room(n) <= size or size == self._max_basis):
                return basis, n
            if n is None:
                beyond = size * (uncoupled.tails[-1] / reach.tail) ** (1 / _HOPEFUL_POWER)
                if (
                    size == self._max_basis
                    or beyond > self._max_basis
                    or len(basis.diagonal) < size
                ):
                    break
            size = min(
                int(max(_GROWTH * size, 2 * beyond)) if n is None else _room(n), self._max_basis
            )
        return None

    def solve(self, reach: Reach) -> Eigenvalues:
        found = self._sufficient_basis(reach)
        if found is None:
            return Eigenvalues(np.empty(0), np.inf)
        basis, n = found
        fine, coarse, coupled = self._eigenvalues(basis, min(_room(n), len(basis.diagonal)))
        if coupled >= min(_LEAST_COUPLED * n, len(basis.diagonal)):
            return Eigenvalues(fine.values, fine.gap(coarse, fine.count_for(reach) or n))
        # Coupling lowers the tail by a steady share, which carries over to the uncoupled part.
        uncoupled, last = Eigenvalues(basis.diagonal), coupled // 2
        share = fine.tails[last] / uncoupled.tails[last]
        values = np.concatenate([fine.values[:last], share * uncoupled.values[last:]])
        return Eigenvalues(np.sort(values)[::-1], 1 - share, extrapolated=True)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        found = self._sufficient_basis(Reach(count=2 * k))
        if found is None:
            return np.empty((len(X), 0))
        basis = found[0]
        products = np.ones((len(X), len(basis.diagonal)))
        for axis, factor, own in zip(self.axes, basis.factors, basis.places.T, strict=True):
            products *= factor.nodes.functions(X[:, axis.axis], factor.size)[:, own]
        pairs = []
        for rows, blocks in self._matrices(basis, self._parity_groups(basis, len(basis.diagonal))):
            for own, values, vectors in zip(rows, *np.linalg.eigh(blocks), strict=True):
                signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(own))])
                pairs += [(v, own, u) for v, u in zip(values, (vectors * signs).T, strict=True)]
        pairs.sort(key=lambda pair: -pair[0])
        return np.column_stack([products[:, own] @ vector for _, own, vector in pairs[:k]])
