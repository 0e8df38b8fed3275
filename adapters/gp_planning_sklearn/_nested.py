"""Reads a regressor that gives its own emulators, such as AutoGP, inside other estimators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gp_planning.adapter import (
    Array,
    Covariance,
    Emulator,
    Form,
    Search,
    Transform,
    axis_map,
    split_output_map,
)
from gp_planning_sklearn._steps import Steps


@dataclass(frozen=True, eq=False)
class _MappedCovariance:
    inner: Covariance
    steps: Steps
    factor: float

    def __call__(self, A: Array, B: Array) -> Array:
        return self.factor * self.inner(self.steps(A), self.steps(B))

    def diag(self, A: Array) -> Array:
        return self.factor * self.inner.diag(self.steps(A))


def _in_turn(first: Callable[[Array], Array], then: Callable[[Array], Array], v: Array) -> Array:
    return then(first(v))


def _output_map(inner: Emulator, outer: Transform | None) -> tuple[Transform | None, float, float]:
    if outer is None:
        return inner.transform, 0.0, 1.0
    if inner.transform is None:
        return split_output_map(outer, inner.y)
    forward = partial(_in_turn, outer.forward, inner.transform.forward)
    inverse = partial(_in_turn, inner.transform.inverse, outer.inverse)
    return Transform(f"{outer.name} and {inner.transform.name}", forward, inverse), 0.0, 1.0


@dataclass(frozen=True, eq=False)
class _MappedSearch:
    """A search's services, for the user's inputs and outputs."""

    inner: Search
    n_columns: int
    X: Array
    steps: Steps
    outer: Transform | None

    def describe(self, input_names: Sequence[str], output: str) -> str:
        if not self.steps.steps and self.outer is None:
            return self.inner.describe(input_names, output)
        if self.steps.steps:
            input_names = [f"column {j}" for j in range(self.n_columns)]
        return f"after your own transforms, {self.inner.describe(input_names, output)}"

    def plain(self) -> Emulator:
        return mapped(self.inner.plain(), self.X, self.steps, self.outer)

    def fit_kernel(self, X: Array, latent: Array) -> Emulator:
        return mapped(self.inner.fit_kernel(self.steps(X), latent), X, self.steps, None)


def mapped(inner: Emulator, X: Array, steps: Steps, outer: Transform | None) -> Emulator:
    """An emulator with a constant mean and noise, seen through `steps` and a target transform."""
    transform, shift, scale = _output_map(inner, outer)
    axes = axis_map(steps, X)
    form = search = None
    if inner.form is not None and axes is not None:
        lengths, variance = axes.per_input(inner.form.lengthscales), scale**2 * inner.form.variance
        logs, levels = (
            np.isin(np.arange(axes.n_inputs), axes.columns[own])
            for own in (inner.form.is_log, inner.form.is_nominal)
        )
        form = Form(
            inner.form.family, lengths, variance, inner.form.shape[0], logs | axes.is_log, levels
        )
    if inner.search is not None:
        own = _MappedSearch(inner.search, inner.X.shape[1], X, steps, outer)
        search = Search(inner.search.optimism, own.describe, own.plain, own.fit_kernel)
    return Emulator(
        _MappedCovariance(inner.covariance, steps, scale**2),
        X,
        inner.y if outer is None else outer.inverse(inner.y),
        noise=scale**2 * inner.noise,
        given_noise=scale**2 * inner.given_noise,
        new_noise=scale**2 * float(inner.noise.mean()),
        mean=shift + scale * float(inner.mean_at(inner.X[:1])[0]),
        transform=transform,
        form=form,
        bounds=None if steps.steps else inner.bounds,
        space=None if steps.steps else inner.space,
        output_name=inner.output_name,
        output_scale=abs(scale) * inner.output_scale,
        search=search,
    )
