"""The spectrum of a radial Matérn or rational quadratic kernel, by Galerkin's method.

Both are mixtures of squared exponentials of different widths, and each of those is a product. So
in a basis of products of one-input eigenfunctions, every matrix element is a short sum of
products of one-input integrals. Basis functions of unlike parity do not interact, which splits
the matrix into small blocks. Nothing is sampled, and the cost hardly grows with the inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.space._region import Region
from gp_planning.spectra._axis import Axis, Nodes, form_kernel
from gp_planning.spectra._solver import LEAST_TAIL, Eigenvalues, Reach

_MAX_BASIS = 2**17
_MAX_NODES = 512
# Matrix elements times inputs. Past this, the smaller basis functions keep their diagonal alone.
_MAX_WORK = 6e6


def _mixture(form: Form, shortest: float) -> tuple[Array, Array]:
    """Weights and rates such that the correlation is sum(weights * exp(-rates * s))."""
    shape = float(form.shape[0])
    step = min(0.7, 1.2 / np.sqrt(shape + 2))
    logs = np.log(shape) + np.arange(-40 / shape - 9 / np.sqrt(shape), 6 - np.log(shape) / 2, step)
    weights = special.softmax(shape * logs - np.exp(logs))
    if form.family == "matern":
        # Narrower parts are white noise to any basis in use, and stay in the tail.
        rates = shape / 2 * np.exp(np.minimum(-logs, 600))
        keep = (weights > 1e-16) & (rates < (2e3 * shortest) ** 2 + 1e4)
        return weights[keep], rates[keep]
    rates = np.exp(logs) / (2 * shape)
    keep = (weights > 1e-16) & (rates > 1e-14)
    return np.append(weights[keep], max(1 - weights[keep].sum(), 0.0)), np.append(rates[keep], 0)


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


@dataclass(frozen=True, eq=False)
class _Basis:
    """Products of one-input eigenfunctions, in order of their diagonal elements."""

    factors: list[_Factor]
    places: Array
    diagonal: Array

    def exhausted(self, count: int) -> list[int]:
        """The inputs whose last eigenfunction is among the first `count` basis functions."""
        felt = self.places[:count][self.diagonal[:count] > LEAST_TAIL / 100].max(axis=0, initial=0)
        return [i for i, factor in enumerate(self.factors) if felt[i] + 1 >= factor.size]


class RadialSolver:
    """For independent inputs, at least two of which matter."""

    def __init__(self, form: Form, region: Region) -> None:
        used = (region.widths > 0) & np.isfinite(form.lengthscales)
        self.form = form
        # Fine detail in one input shortens the others, so a rougher basis converges faster.
        rougher = replace(form, lengthscales=0.7 * form.lengthscales)
        self.axes = [Axis(form_kernel(rougher, i), region, i) for i in region.ranked if used[i]]
        self.shortest = float((form.lengthscales[used] / region.widths[used]).min())
        self.weights, self.rates = _mixture(form, self.shortest)
        self._nodes_per_function = 3 if form.shape[0] > 2 else 4 if form.shape[0] > 1 else 6
        self._factors: dict[tuple[int, int], _Factor] = {}

    def _factor(self, place: int, count: int) -> _Factor:
        if (place, count) not in self._factors:
            axis = self.axes[place]
            nodes = axis.nodes(count)
            per_function = self._nodes_per_function * (1 if axis.region.is_box else 2)
            V = np.sqrt(nodes.weights)[:, None] * nodes.basis[1][:, : count // per_function]
            s = ((nodes.x[:, None] - nodes.x) / self.form.lengthscales[axis.axis]) ** 2
            parts = [
                V.T @ np.exp(np.maximum(-rates[:, None, None] * s, -200)) @ V
                for rates in np.array_split(self.rates, 1 + len(self.rates) * s.size // 10**5)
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
            scores = (state @ (own * rest).T).ravel()
            best = np.flatnonzero(scores > 1e-20)
            if len(best) > size:
                best = best[np.argpartition(-scores[best], size)[:size]]
            rows, columns = np.divmod(best, len(own))
            state = state[rows] * own[columns]
            trail.append((rows.astype(np.int32), columns.astype(np.int16)))
        order = np.argsort(-scores[best])
        diagonal, places = scores[best][order], []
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

    def _groups(self, basis: _Basis, size: int) -> list[Array]:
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
        for start in range(0, len(first), 1024):
            a, b = first[start : start + 1024], second[start : start + 1024]
            product = np.ones((len(a), len(weights)))
            for table, row, column in tables:
                product *= table.take(row[a] + column[b], axis=0)
            elements[start : start + 1024] = product @ weights
        for rows, (i, j) in zip(groups, triangles, strict=True):
            blocks = np.zeros((*rows.shape, rows.shape[1]))
            blocks[:, i, j] = elements[: len(rows) * len(i)].reshape(len(rows), -1)
            elements = elements[len(rows) * len(i) :]
            yield rows, blocks

    def _eigenvalues(self, basis: _Basis, size: int) -> tuple[Eigenvalues, Eigenvalues, int]:
        """With the first `size` functions coupled (fewer if that is too dear), and with 2/3."""
        while True:
            groups = self._groups(basis, size)
            work = sum(rows.size * rows.shape[1] / 2 for rows in groups) * len(self.axes)
            if work <= _MAX_WORK:
                break
            size = int(size * max(0.9 * np.sqrt(_MAX_WORK / work), 0.2))
        fewer = 2 * size // 3
        fine, coarse = [basis.diagonal[size:]], [basis.diagonal[size:]]
        for rows, blocks in self._matrices(basis, groups):
            fine.append(np.linalg.eigvalsh(blocks).ravel())
            blocks *= (rows < fewer)[:, :, None] | np.eye(rows.shape[1], dtype=bool)
            coarse.append(np.linalg.eigvalsh(blocks).ravel())
        both = [Eigenvalues(np.sort(np.concatenate(v).clip(0))[::-1]) for v in (fine, coarse)]
        return both[0], both[1], size

    def _enough(self, need: Reach) -> tuple[_Basis, int] | None:
        """A basis with room for the need, and how many eigenvalues that takes."""
        size, counts = max(_room(need.count), 512), [24] * len(self.axes)
        while self.shortest > 2e-3 and size <= _MAX_BASIS:
            basis = self._basis(size, counts)
            rough = Eigenvalues(basis.diagonal)
            n = rough.place(need)
            if basis.exhausted(size if n is None else n + n // 4):
                break
            if n is not None and (_room(n) <= size or size == _MAX_BASIS):
                return basis, n
            if n is None:
                # Give up early if even a tail that fell as 1/n**3 would need too many.
                beyond = size * (rough.tails[-1] / need.tail) ** (1 / 3)
                if size == _MAX_BASIS or beyond > _MAX_BASIS or len(basis.diagonal) < size:
                    break
            size = min(int(max(4 * size, 2 * beyond)) if n is None else _room(n), _MAX_BASIS)
        return None

    def solve(self, need: Reach) -> Eigenvalues:
        found = self._enough(need)
        if found is None:
            return Eigenvalues(np.empty(0), np.inf)
        basis, n = found
        fine, coarse, coupled = self._eigenvalues(basis, min(_room(n), len(basis.diagonal)))
        if coupled >= min(1.5 * n, len(basis.diagonal)):
            return Eigenvalues(fine.values, fine.gap(coarse, fine.place(need) or n))
        # Coupling lowers the tail by a steady share, which carries over to the uncoupled part.
        rough, last = Eigenvalues(basis.diagonal), coupled // 2
        share = fine.tails[last] / rough.tails[last]
        values = np.concatenate([fine.values[:last], share * rough.values[last:]])
        return Eigenvalues(np.sort(values)[::-1], 1 - share, extrapolated=True)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        found = self._enough(Reach(count=2 * k))
        if found is None:
            return np.empty((len(X), 0))
        basis = found[0]
        products = np.ones((len(X), len(basis.diagonal)))
        for axis, factor, own in zip(self.axes, basis.factors, basis.places.T, strict=True):
            products *= factor.nodes.functions(X[:, axis.axis], factor.size)[:, own]
        pairs = []
        for rows, blocks in self._matrices(basis, self._groups(basis, len(basis.diagonal))):
            for own, values, vectors in zip(rows, *np.linalg.eigh(blocks), strict=True):
                signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(own))])
                pairs += [(v, own, u) for v, u in zip(values, (vectors * signs).T, strict=True)]
        pairs.sort(key=lambda pair: -pair[0])
        return np.column_stack([products[:, own] @ vector for _, own, vector in pairs[:k]])
