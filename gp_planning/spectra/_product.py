"""The spectrum of a product kernel: the largest products of its inputs' eigenvalues."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem
from gp_planning.spectra._axis import Axis, AxisKernel, AxisSpectrum, form_kernel
from gp_planning.spectra._solver import LEAST_TAIL, Eigenvalues, Reach

MAX_EIGENVALUES = 8_000_000


def product_kernels(problem: Problem) -> dict[int, AxisKernel] | None:
    """A kernel for each input that matters, if the covariance is their product."""
    form, region = problem.emulator.form, problem.region
    axes = [int(axis) for axis in region.ranked if region.widths[axis] > 0]
    if form is not None:
        used = [axis for axis in axes if np.isfinite(form.lengthscales[axis])]
        is_product = form.is_product or len(used) <= 1
        return {axis: form_kernel(form, axis) for axis in used} if is_product else None
    covariance = problem.emulator.covariance
    centre = region.from_unit(np.full((1, region.n_inputs), 0.4371))

    def along(axis: int, a: Array, b: Array) -> Array:
        moved = np.arange(region.n_inputs) == axis
        return covariance(np.where(moved, a[:, None], centre), np.where(moved, b[:, None], centre))

    P = region.points(16, np.random.default_rng(0))
    P = np.vstack([P, P + np.geomspace(1e-3, 0.3, len(P))[:, None] * (P[::-1] - P)])
    K, variance = covariance(P, P), covariance.diag(centre)[0]
    product = np.full(K.shape, variance)
    for axis in axes:
        product *= along(axis, P[:, axis], P[:, axis]) / (variance or 1.0)
    if len(axes) > 1 and not np.abs(product - K).max() <= 1e-9 * np.abs(K).max():
        return None
    return {axis: partial(along, axis) for axis in axes}


def _products(decays: Sequence[AxisSpectrum], least: float) -> Array | None:
    """All products of at least `least` times the largest, or None if there are too many."""
    values = np.ones(1)
    for decay in reversed(decays):
        ratios = decay.above(least * decay.head[0], MAX_EIGENVALUES) / decay.head[0]
        counts = np.searchsorted(-ratios, -least / values, side="right")
        total = int(counts.sum())
        if total > MAX_EIGENVALUES:
            return None
        places = np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)
        values = np.repeat(values, counts) * ratios[places]
    return values * np.prod([decay.head[0] for decay in decays])


def _largest(decays: Sequence[AxisSpectrum], need: Reach) -> tuple[Array, bool]:
    """Lower a threshold until the products above it meet the need. Says whether they do."""
    values, least, step = np.empty(0), 1.0, 8.0
    if np.prod([decay.head[0] for decay in decays]) * MAX_EIGENVALUES < 1 - need.tail:
        return values, False
    while step > 1.1:
        found = _products(decays, least / step)
        if found is None:
            step = np.sqrt(step)
            continue
        values, least = found, least / step
        rest = 1 - values.sum()
        if (len(values) >= need.count and rest <= need.tail) or least < 1e-22:
            return np.sort(values)[::-1], True
    return np.sort(values)[::-1], False


class ProductSolver:
    """Solves each input on its own."""

    def __init__(self, axes: dict[int, Axis]) -> None:
        self.axes = axes

    def solve(self, need: Reach) -> Eigenvalues:
        tail = min(need.tail, 1e-2)
        while True:
            decays = []
            for axis in self.axes.values():
                decays.append(axis.decay(tail))
                if decays[-1].error > 0.3:
                    return Eigenvalues(np.empty(0), np.inf)
            values, reached = _largest(decays, need)
            left = max(float(Eigenvalues(values).tail_at(need.count)), LEAST_TAIL)
            if left >= tail / 2 or not need.count or not reached:
                break
            tail = left
        error = sum(decay.error for decay in decays) if reached else np.inf
        return Eigenvalues(values, error)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        values, places = np.ones(1), np.empty((1, 0), dtype=int)
        for axis in self.axes.values():
            own = axis.decay(1e-3).top(k)
            products = np.outer(values, own[: max(np.count_nonzero(own), 1)])
            best = np.argsort(-products, axis=None, kind="stable")[:k]
            rows, columns = np.unravel_index(best, products.shape)
            values, places = products[rows, columns], np.column_stack([places[rows], columns])
        functions = np.ones((len(X), len(values)))
        for (column, axis), own in zip(self.axes.items(), places.T, strict=True):
            functions *= axis.functions(X[:, column], own.max() + 1)[:, own]
        return functions
