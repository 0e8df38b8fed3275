"""The spectrum of a radial Matérn or rational quadratic kernel, by Galerkin's method.

Both are mixtures of squared exponentials of different widths, and each of those is a product. So in
a basis of products of one-input eigenfunctions, every matrix element is a short sum of products of
one-input integrals. Basis functions of unlike parity do not interact, which splits the matrix into
small blocks. Nothing is sampled, and the cost hardly grows with the inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._theory.eigensolvers.protocol import (
    LEAST_TAIL,
    UNRESOLVED,
    Eigenvalues,
    Reach,
    sorted_eigenvalues,
)
from gp_planning._theory.eigensolvers.univariate import Axis, Nodes, form_kernel
from gp_planning.emulator import Form

# The log of the mixing Gamma is about 1 / sqrt(shape) wide, and the step keeps in proportion.
_STEP_IN_WIDTHS = 1.2
_LONGEST_STEP = 0.7
# Below the mode, the rule runs through this fall of the log density, and `_LOWER_WIDTHS` more.
_LOWER_FALL = 40
_LOWER_WIDTHS = 9
# Above the mode the density falls far more steeply.
_UPPER_END = 6
# exp() overflows a little above 700.
_LARGEST_EXPONENT = 600
# The weights sum to 1, so a smaller one is lost in rounding.
_LEAST_WEIGHT = 1e-16
# A component this many times narrower than the region is white noise to any basis in use, and
# stays in the tail.
_FINEST_DETAIL = 2e3
_ALWAYS_KEPT_RATE = 1e4
# Components with a lower rate are constant but for rounding, and are merged into one.
_CONSTANT_RATE = 1e-14

# Choosing a basis holds a number for each function and each component, hence the cap.
_FIRST_BASIS, _MAX_BASIS = 512, 2**17
# Nodes per input. They start few, and double only for an input that runs out of eigenfunctions.
_FIRST_NODES, _MAX_NODES = 24, 512
# A length scale under this share of its range would fall between even the most nodes.
_SHORTEST = 2e-3
# Fine detail in one input shortens the others, so a basis from shorter lengths converges faster.
_ROUGHER = 0.7
# Smaller diagonal elements have no bearing on any tail.
_NEGLIGIBLE = LEAST_TAIL / 100
# Smaller ones are left out of the basis.
_DROPPED = 1e-20
# Lower exponents add nothing, and their products would be slow denormal numbers.
_LEAST_EXPONENT = -200
# Entries of the mixture's kernels, and elements of the matrix, that are worked on at a time.
_KERNEL_ENTRIES, _ELEMENTS = 10**5, 1024
# Matrix elements times inputs. Past this, the smaller basis functions keep their diagonal alone.
_MAX_WORK = 6e6
# These keep a hasty bound to about a tenth of a second.
_HASTY_BASIS, _HASTY_WORK = 2**13, 1e6
# Work goes as the square of the size. A cut to the size aims at this share of what is affordable.
_UNDERSHOOT = 0.9
# One cut keeps at least this share of the size.
_LEAST_KEPT = 0.2
# The tail at n is computed only if this many times n functions are coupled, and else extrapolated.
_LEAST_COUPLED = 1.5
# A basis must have eigenfunctions to spare for a quarter more than the n that it serves.
_SPARE_DIVISOR = 4
# A basis that falls short grows at least this many times.
_GROWTH = 4
# It is given up if even a tail that fell by this power of n would need too many functions.
_HOPEFUL_POWER = 3


def _scale_mixture(form: Form, shortest: float) -> tuple[Array, Array]:
    """Find weights and rates with R(s) = Σ weights · exp(-rates · s), for s = Σ (hᵢ / ℓᵢ)².

    The mixing distribution is a Gamma, integrated by the trapezoidal rule in its logarithm.
    `shortest` is the least length scale as a share of its input's range.
    """
    shape = float(form.shape[0])
    step = min(_LONGEST_STEP, _STEP_IN_WIDTHS / np.sqrt(shape + 2))
    first = -_LOWER_FALL / shape - _LOWER_WIDTHS / np.sqrt(shape)
    logs = np.log(shape) + np.arange(first, _UPPER_END - np.log(shape) / 2, step)
    weights = special.softmax(shape * logs - np.exp(logs))
    if form.family == "matern":
        rates = shape / 2 * np.exp(np.minimum(-logs, _LARGEST_EXPONENT))
        highest = (_FINEST_DETAIL * shortest) ** 2 + _ALWAYS_KEPT_RATE
        keep = (weights > _LEAST_WEIGHT) & (rates < highest)
        return weights[keep], rates[keep]
    rates = np.exp(logs) / (2 * shape)
    keep = (weights > _LEAST_WEIGHT) & (rates > _CONSTANT_RATE)
    return np.append(weights[keep], max(1 - weights[keep].sum(), 0.0)), np.append(rates[keep], 0)


def _basis_size(n: int) -> int:
    """Count the basis functions that put the tail at n within about a percent."""
    return 3 * n + 128


@dataclass(frozen=True, eq=False)
class _Factor:
    """One input: `integrals[a, b, q]` is mixture component q between eigenfunctions a and b."""

    nodes: Nodes
    integrals: Array

    @property
    def size(self) -> int:
        return len(self.integrals)


@dataclass(frozen=True, eq=False)
class _Basis:
    """Products of one-input eigenfunctions, from the largest `diagonal` element down.

    `places` (size, d) holds the rank of each input's eigenfunction in each product.
    """

    factors: list[_Factor]
    places: Array
    diagonal: Array

    def exhausted(self, count: int) -> list[int]:
        """List the inputs whose last eigenfunction is among the first `count` basis functions.

        A discrete input that has an eigenfunction for each of its values has no more to give.
        """
        felt = self.places[:count][self.diagonal[:count] > _NEGLIGIBLE].max(axis=0, initial=0)
        return [
            i
            for i, factor in enumerate(self.factors)
            if factor.size <= felt[i] + 1 and factor.size < len(factor.nodes.x)
        ]


class RadialSolver:
    """For a radial form on independent inputs, at least two of which matter."""

    def __init__(self, form: Form, region: Region, hasty: bool = False) -> None:
        self._max_basis = _HASTY_BASIS if hasty else _MAX_BASIS
        self._max_work = _HASTY_WORK if hasty else _MAX_WORK
        used = region.varies & np.isfinite(form.lengthscales)
        self.form = form
        rougher = replace(form, lengthscales=_ROUGHER * form.lengthscales)
        self.axes = [
            Axis(form_kernel(rougher, i), region, i) for i in region.axes_by_activity if used[i]
        ]
        self.shortest = float((form.lengthscales[used] / form.spans(region.box.T)[used]).min())
        self.weights, self.rates = _scale_mixture(form, self.shortest)
        self._factors: dict[tuple[int, int], _Factor] = {}

    def _factor(self, place: int, count: int) -> _Factor:
        """Integrate each component against one input's eigenfunctions, on `count` nodes."""
        if (place, count) in self._factors:
            return self._factors[place, count]
        axis = self.axes[place]
        nodes, i = axis.nodes(count), axis.axis
        input_type, shape = axis.region.types[i], self.form.shape[0]
        # A rougher kernel takes more nodes for each eigenfunction.
        per_function = 3 if shape > 2 else 4 if shape > 1 else 6
        if axis.is_listed:
            per_function = 1
        elif input_type.kind == "distribution" or input_type.is_log != self.form.is_log[i]:
            per_function *= 2  # The nodes are uneven on the kernel's scale.
        V = np.sqrt(nodes.weights)[:, None] * nodes.eigenpairs.vectors[:, : count // per_function]
        s = (self.form.steps(i, nodes.x, nodes.x) / self.form.lengthscales[i]) ** 2
        n_parts = 1 + len(self.rates) * s.size // _KERNEL_ENTRIES
        parts = [
            V.T @ np.exp(np.maximum(-rates[:, None, None] * s, _LEAST_EXPONENT)) @ V
            for rates in np.array_split(self.rates, n_parts)
        ]
        integrals = np.ascontiguousarray(np.concatenate(parts).transpose(1, 2, 0))
        self._factors[place, count] = _Factor(nodes, integrals)
        return self._factors[place, count]

    def _select(self, factors: list[_Factor], size: int) -> _Basis:
        """Pick the `size` largest diagonal elements, by beam search over the inputs."""
        diagonals = [np.einsum("aaq->aq", factor.integrals) for factor in factors]
        ahead = np.cumprod(
            [np.ones(len(self.rates))] + [integrals[0] for integrals in diagonals[:-1]], axis=0
        )
        state, trail = self.weights[None], []
        for integrals, rest in zip(diagonals[::-1], ahead[::-1], strict=True):
            elements = (state @ (integrals * rest).T).ravel()
            best = np.flatnonzero(elements > _DROPPED)
            if len(best) > size:
                best = best[np.argpartition(-elements[best], size)[:size]]
            rows, columns = np.divmod(best, len(integrals))
            state = state[rows] * integrals[columns]
            trail.append((rows.astype(np.int32), columns.astype(np.int16)))
        order = np.argsort(-elements[best])
        diagonal, places = elements[best][order], []
        for parents, ranks in reversed(trail):
            places.append(ranks[order])
            order = parents[order].astype(np.intp)
        return _Basis(factors, np.column_stack(places), diagonal)

    def _basis(self, size: int, counts: list[int]) -> _Basis:
        """Select a basis, doubling in place the node `counts` of inputs that are exhausted."""
        while True:
            basis = self._select([self._factor(*pair) for pair in enumerate(counts)], size)
            short = [i for i in basis.exhausted(size) if 2 * counts[i] <= _MAX_NODES]
            if not short:
                return basis
            for i in short:
                counts[i] *= 2

    def _parity_groups(self, basis: _Basis, size: int) -> list[Array]:
        """Group the first `size` basis functions by parity, as (blocks, length) arrays of rows."""
        odd = [
            factor.nodes.eigenpairs.is_odd[ranks]
            for factor, ranks in zip(basis.factors, basis.places[:size].T, strict=True)
        ]
        packed = np.ascontiguousarray(np.packbits(np.array(odd).T, axis=1))
        _, label, lengths = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
        )
        order = np.lexsort((label, lengths[label]))
        return [order[lengths[label[order]] == n].reshape(-1, n) for n in np.unique(lengths)]

    def _matrices(self, basis: _Basis, groups: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Yield each group with the lower triangles (blocks, length, length) of its blocks.

        Element (a, b) is Σ_q weights[q] · Πᵢ integralsᵢ[aᵢ, bᵢ, q].
        """
        triangles = [(rows, *np.tril_indices(rows.shape[1])) for rows in groups]
        first = np.concatenate([rows[:, i].ravel() for rows, i, _ in triangles])
        second = np.concatenate([rows[:, j].ravel() for rows, _, j in triangles])
        elements = np.empty(len(first))
        places = basis.places[: first.max() + 1].T.astype(np.int32)
        weights, tables = self.weights, []
        for factor, ranks in zip(basis.factors, places, strict=True):
            if ranks.any():
                table = factor.integrals.reshape(-1, len(weights))
                tables.append((table, ranks * factor.size, ranks))
            else:
                weights = weights * factor.integrals[0, 0]
        for start in range(0, len(first), _ELEMENTS):
            a, b = first[start : start + _ELEMENTS], second[start : start + _ELEMENTS]
            product = np.ones((len(a), len(weights)))
            for table, row, column in tables:
                product *= table.take(row[a] + column[b], axis=0)
            elements[start : start + _ELEMENTS] = product @ weights
        for rows, i, j in triangles:
            blocks = np.zeros((*rows.shape, rows.shape[1]))
            blocks[:, i, j] = elements[: len(rows) * len(i)].reshape(len(rows), -1)
            elements = elements[len(rows) * len(i) :]
            yield rows, blocks

    def _eigenvalues(self, basis: _Basis, size: int) -> tuple[Eigenvalues, Eigenvalues, int]:
        """Solve with the first `size` functions coupled, and with two thirds of them as a check.

        The others keep their diagonal elements. If `size` is too dear it is cut, and so is returned
        too.
        """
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
        return sorted_eigenvalues(np.hstack(fine)), sorted_eigenvalues(np.hstack(coarse)), size

    def _sufficient_basis(self, reach: Reach) -> tuple[_Basis, int] | None:
        """Grow a basis until its diagonal satisfies `reach`, and count the terms that takes."""
        size, counts = max(_basis_size(reach.count), _FIRST_BASIS), [_FIRST_NODES] * len(self.axes)
        while self.shortest > _SHORTEST and size <= self._max_basis:
            basis = self._basis(size, counts)
            uncoupled, is_largest = Eigenvalues(basis.diagonal), size == self._max_basis
            n = uncoupled.count_for(reach)
            if basis.exhausted(size if n is None else n + n // _SPARE_DIVISOR):
                return None
            if n is None:
                hoped = size * (uncoupled.tails[-1] / reach.tail) ** (1 / _HOPEFUL_POWER)
                if is_largest or hoped > self._max_basis or len(basis.diagonal) < size:
                    return None
                wanted = int(max(_GROWTH * size, 2 * hoped))
            else:
                wanted = _basis_size(n)
                if wanted <= size or is_largest:
                    return basis, n
            size = min(wanted, self._max_basis)
        return None

    def solve(self, reach: Reach) -> Eigenvalues:
        sufficient = self._sufficient_basis(reach)
        if sufficient is None:
            return UNRESOLVED
        basis, n = sufficient
        fine, coarse, coupled = self._eigenvalues(basis, min(_basis_size(n), len(basis.diagonal)))
        if coupled >= min(_LEAST_COUPLED * n, len(basis.diagonal)):
            return Eigenvalues(fine.values, fine.gap(coarse, fine.count_for(reach) or n))
        # Coupling lowers the tail by a steady share, which carries over to the uncoupled part.
        uncoupled, last = Eigenvalues(basis.diagonal), coupled // 2
        share = fine.tails[last] / uncoupled.tails[last]
        values = np.concatenate([fine.values[:last], share * uncoupled.values[last:]])
        return Eigenvalues(np.sort(values)[::-1], 1 - share, extrapolated=True)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        sufficient = self._sufficient_basis(Reach(count=2 * k))
        if sufficient is None:
            return np.empty((len(X), 0))
        basis = sufficient[0]
        products = np.ones((len(X), len(basis.diagonal)))
        for axis, factor, ranks in zip(self.axes, basis.factors, basis.places.T, strict=True):
            products *= factor.nodes.functions(X[:, axis.axis], factor.size)[:, ranks]
        pairs: list[tuple[float, Array, Array]] = []
        for rows, blocks in self._matrices(basis, self._parity_groups(basis, len(basis.diagonal))):
            for block, values, vectors in zip(rows, *np.linalg.eigh(blocks), strict=True):
                signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(block))])
                pairs += zip(values, [block] * len(block), (vectors * signs).T, strict=True)
        pairs.sort(key=lambda pair: -pair[0])
        return np.column_stack([products[:, block] @ vector for _, block, vector in pairs[:k]])
