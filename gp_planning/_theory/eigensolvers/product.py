"""The spectrum of a product kernel: the largest products of its inputs' eigenvalues."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gp_planning._base.limits import MAX_EIGENVALUES
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem
from gp_planning._theory.eigensolvers.protocol import (
    LEAST_TAIL,
    UNRESOLVED,
    Eigenvalues,
    Reach,
    probe_points,
)
from gp_planning._theory.eigensolvers.univariate import (
    LOOSE_TAIL,
    Axis,
    AxisKernel,
    AxisSpectrum,
    form_kernel,
)

# Each input is varied through this place on the unit cube. It is no round number, since a kernel
# may vanish or be symmetric at one.
_ANCHOR = 0.4371
# A kernel that is no product shows it among this many points and their neighbours.
_PROBES = 16
# A covariance within this share of the product of its factors differs by rounding alone.
_IS_PRODUCT = 1e-9
# The threshold falls by this factor, which shrinks whenever it admits too many products.
_FIRST_STEP = 8.0
# With a factor this small there is little left to gain.
_LAST_STEP = 1.1
# As many products as can be enumerated, all below this, sum to less than the least tail.
_LEAST_PRODUCT = 1e-22
# With one input's tail this uncertain, the products are not worth enumerating.
_USELESS_AXIS = 0.3
# Choosing eigenfunctions needs only the order of the eigenvalues, so a modest tail serves.
_ORDERING_TAIL = 1e-3


def product_kernels(problem: Problem) -> dict[int, AxisKernel] | None:
    """Factor the covariance as Π Kᵢ(xᵢ, x'ᵢ), keyed by input, or give None if it is no product.

    A recognised form says so itself, and any other covariance is tested at probe points.
    """
    form, region = problem.emulator.form, problem.region
    axes = [int(axis) for axis in region.axes_by_activity if region.varies[axis]]
    if form is not None:
        used = [axis for axis in axes if np.isfinite(form.lengthscales[axis])]
        is_product = form.is_product or len(used) <= 1
        return {axis: form_kernel(form, axis) for axis in used} if is_product else None
    covariance = problem.emulator.covariance
    centre = region.from_unit(np.full((1, region.n_inputs), _ANCHOR))

    def along(axis: int, a: Array, b: Array) -> Array:
        moved = np.arange(region.n_inputs) == axis
        return covariance(np.where(moved, a[:, None], centre), np.where(moved, b[:, None], centre))

    P = probe_points(region, _PROBES)
    K, variance = covariance(P, P), covariance.diag(centre)[0]
    product = np.full(K.shape, variance)
    for axis in axes:
        product *= along(axis, P[:, axis], P[:, axis]) / (variance or 1.0)
    if len(axes) > 1 and not np.abs(product - K).max() <= _IS_PRODUCT * np.abs(K).max():
        return None
    return {axis: partial(along, axis) for axis in axes}


def _products(spectra: Sequence[AxisSpectrum], least: float) -> Array | None:
    """List the products Π λ⁽ⁱ⁾ of at least `least` times the largest, or None if too many."""
    values = np.ones(1)
    for spectrum in reversed(spectra):
        ratios = spectrum.above(least * spectrum.head[0], MAX_EIGENVALUES) / spectrum.head[0]
        counts = np.searchsorted(-ratios, -least / values, side="right")
        total = int(counts.sum())
        if total > MAX_EIGENVALUES:
            return None
        places = np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)
        values = np.repeat(values, counts) * ratios[places]
    return values * np.prod([spectrum.head[0] for spectrum in spectra])


def _largest(spectra: Sequence[AxisSpectrum], reach: Reach) -> tuple[Array, bool]:
    """Lower a threshold until the products above it satisfy `reach`; sort them; say if they do."""
    values, least, step = np.empty(0), 1.0, _FIRST_STEP
    if np.prod([spectrum.head[0] for spectrum in spectra]) * MAX_EIGENVALUES < 1 - reach.tail:
        return values, False
    while step > _LAST_STEP:
        products = _products(spectra, least / step)
        if products is None:
            step = np.sqrt(step)
            continue
        values, least = products, least / step
        rest = 1 - values.sum()
        if (len(values) >= reach.count and rest <= reach.tail) or least < _LEAST_PRODUCT:
            return np.sort(values)[::-1], True
    return np.sort(values)[::-1], False


class ProductSolver:
    """For a product kernel on independent inputs, whose eigenpairs are products of the inputs'."""

    def __init__(self, axes: dict[int, Axis]) -> None:
        self.axes = axes

    def solve(self, reach: Reach) -> Eigenvalues:
        tail = min(reach.tail, LOOSE_TAIL)
        while True:
            spectra = []
            for axis in self.axes.values():
                spectra.append(axis.spectrum(tail))
                if spectra[-1].error > _USELESS_AXIS:
                    return UNRESOLVED
            values, reached = _largest(spectra, reach)
            remaining = max(float(Eigenvalues(values).tail_at(reach.count)), LEAST_TAIL)
            if remaining >= tail / 2 or not reach.count or not reached:
                break
            tail = remaining
        error = sum(spectrum.error for spectrum in spectra) if reached else np.inf
        return Eigenvalues(values, error)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        values, ranks = np.ones(1), np.empty((1, 0), dtype=int)
        for axis in self.axes.values():
            top = axis.spectrum(_ORDERING_TAIL).top(k)
            products = np.outer(values, top[: max(np.count_nonzero(top), 1)])
            best = np.argsort(-products, axis=None, kind="stable")[:k]
            rows, columns = np.unravel_index(best, products.shape)
            values, ranks = products[rows, columns], np.column_stack([ranks[rows], columns])
        functions = np.ones((len(X), len(values)))
        for (column, axis), axis_ranks in zip(self.axes.items(), ranks.T, strict=True):
            functions *= axis.functions(X[:, column], axis_ranks.max() + 1)[:, axis_ranks]
        return functions
