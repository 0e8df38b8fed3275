"""Restating an emulator for the inputs and outputs that its user has.

The model sees the user's inputs either rescaled (`_ScaledInputs`) or through any function
(`_MappedInputs`).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.types import Categorical
from gp_planning.adapter._probing import AxisMap, axis_map, split_output_map
from gp_planning.adapter._runs import Scaling
from gp_planning.emulator import (
    Companions,
    Covariance,
    Emulator,
    Form,
    Hyper,
    LowerRuns,
    Recipe,
    Search,
    Transform,
)


@dataclass(frozen=True, eq=False)
class _ScaledInputs:
    """Each input is shifted and rescaled on its own. `scaling` holds arrays."""

    scaling: Scaling

    def to_model(self, X: Array) -> Array:
        return self.scaling.to_model(X)

    def to_user(self, X: Array) -> Array:
        return self.scaling.to_user(X)

    @property
    def stretch(self) -> Array:
        """The user's units per unit of each of the model's inputs."""
        return np.abs(self.scaling.scale)

    def form(self, form: Form) -> Form:
        lengths = form.lengthscales * np.where(form.is_nominal, 1, self.stretch)
        return replace(form, lengthscales=lengths, is_log=form.is_log | self.scaling.is_log)

    def descriptions(self, emulator: Emulator, X: Array) -> dict[str, Any]:
        """Restate the emulator's fields that describe its inputs, for the user's runs X."""
        is_kept = (self.scaling.shift == 0) & (self.scaling.scale == 1) & ~self.scaling.is_log
        types = list(emulator.input_types)
        for j, declared in enumerate(types):
            if is_kept[j]:
                continue
            if isinstance(declared, Fidelity):
                types[j] = Fidelity(float(X[emulator.X[:, j].argmax(), j]))
            elif isinstance(declared, Categorical):
                types[j] = Categorical(np.unique(X[:, j]).tolist())
            else:
                types[j] = None
        box, scale = emulator.bounds, emulator.input_scale
        return {
            "bounds": None if box is None else np.sort(self.to_user(box.T).T),
            "input_scale": None if scale is None else scale * self.stretch,
            "input_types": tuple(types),
            "space": emulator.space if is_kept.all() else None,
        }


@dataclass(frozen=True, eq=False)
class _MappedInputs:
    """The inputs pass through a function that need have no inverse. It is probed on the runs X."""

    to_model: Callable[[Array], Array]
    X: Array
    stretch = None

    def to_user(self, X: Array) -> Array:
        raise PlanningError(
            "The model's points cannot be mapped back through the steps in front of it. Pass the "
            "inner model, and its own inputs."
        )

    @cached_property
    def _axes(self) -> AxisMap | None:
        return axis_map(self.to_model, self.X)

    def form(self, form: Form) -> Form | None:
        if (axes := self._axes) is None:
            return None
        logs, levels = (
            np.isin(np.arange(axes.n_inputs), axes.columns[mask])
            for mask in (form.is_log, form.is_nominal)
        )
        lengths = axes.per_input(form.lengthscales)
        return Form(form.family, lengths, form.variance, form.shape[0], logs | axes.is_log, levels)

    def descriptions(self, emulator: Emulator, X: Array) -> dict[str, Any]:
        """Clear the fields that describe the model's own columns: none holds for the user's."""
        unknown = dict.fromkeys(("bounds", "input_names", "input_scale", "space"))
        return unknown | {"input_types": (), "parameters": ()}


def _compose(functions: Sequence[Callable[[Array], Array]], values: Array) -> Array:
    """Apply the functions in turn. Unlike a closure, a `partial` of this can be pickled."""
    for function in functions:
        values = function(values)
    return values


@dataclass(frozen=True, eq=False)
class _RestatedCovariance:
    inner: Covariance
    to_model: Callable[[Array], Array]
    scale: float

    def __call__(self, A: Array, B: Array) -> Array:
        return self.scale**2 * self.inner(self.to_model(A), self.to_model(B))

    def diag(self, A: Array) -> Array:
        return self.scale**2 * self.inner.diag(self.to_model(A))


def _with_numbers(function: Callable[[Array], Array], points: Array) -> Array:
    """Apply a function to companions' points, keeping the last column of output numbers."""
    return np.column_stack([function(points[:, :-1]), points[:, -1]])


def _prior(inner: Any, factor: Array | float, values: Array) -> tuple[float, Array]:
    return inner(values / factor)


def rescaled_hyper(hyper: Hyper | None, factor: Array | float) -> Hyper | None:
    """Restate bounds and a prior for values that are `factor` times as large."""
    if hyper is None:
        return None
    prior = hyper.log_prior and partial(_prior, hyper.log_prior, factor)
    return Hyper(hyper.low * factor, hyper.high * factor, prior)


@dataclass(frozen=True, eq=False)
class _Restatement:
    """One emulator for the user's runs X, part by part."""

    inner: Emulator
    inputs: _ScaledInputs | _MappedInputs
    output: Scaling | Transform
    X: Array

    @property
    def as_given(self) -> Transform:
        """From the user's output to the model's, and back."""
        if isinstance(self.output, Transform):
            return self.output
        return Transform("log", self.output.to_model, self.output.to_user)

    @cached_property
    def scales(self) -> tuple[Transform | None, Scaling]:
        """The new transform, and the new latent scale in terms of the old.

        A model that transforms its output keeps its latent scale.
        """
        inner, outer = self.inner.transform, self.as_given
        if inner is not None:
            name = f"{outer.name} and {inner.name}" if outer is self.output else inner.name
            forward = partial(_compose, [outer.forward, inner.forward])
            inverse = partial(_compose, [inner.inverse, outer.inverse])
            return Transform(name, forward, inverse), Scaling()
        if isinstance(self.output, Scaling):
            log = Transform("log", np.log, np.exp) if self.output.is_log else None
            return log, Scaling(self.output.shift, self.output.scale)
        transform, shift, scale = split_output_map(outer, self.inner.y)
        return transform, Scaling(shift, scale)

    @property
    def latent(self) -> Scaling:
        return self.scales[1]

    def at_points(self, part: Any, then: Callable[[Array], Array] = np.asarray) -> Any:
        """Restate a field that is None, a number or a function of points, mapped by `then`."""
        if callable(part):
            return partial(_compose, [self.inputs.to_model, part, then])
        return None if part is None else float(then(part))

    def posterior(self, X: Array) -> tuple[Array, Array]:
        assert self.inner.posterior is not None
        mean, variance = self.inner.posterior(self.inputs.to_model(X))
        return self.latent.to_user(mean), self.latent.scale**2 * variance

    def recipe(self) -> Recipe | None:
        recipe, factor, stretch = self.inner.recipe, self.latent.scale**2, self.inputs.stretch
        if recipe is None or stretch is None:
            return None
        return replace(
            recipe,
            lengthscales=rescaled_hyper(recipe.lengthscales, stretch),
            signal=rescaled_hyper(recipe.signal, factor),
            nugget=rescaled_hyper(recipe.nugget, factor),
        )

    def companions(self) -> Companions | None:
        companions, scale = self.inner.companions, self.latent.scale
        if companions is None:
            return None
        to_model = partial(_with_numbers, self.inputs.to_model)
        return Companions(
            _RestatedCovariance(companions.covariance, to_model, scale),
            _with_numbers(self.inputs.to_user, companions.points),
            scale * companions.residuals,
            scale**2 * companions.noise,
            {number: scale**2 * noise for number, noise in companions.with_each_run.items()},
        )

    def lower(self) -> LowerRuns | None:
        if (lower := self.inner.lower) is None:
            return None
        factors = np.array([[self.latent.scale], [self.latent.scale**2]])
        left_out = lower.left_out and partial(
            _compose, [self.inputs.to_model, lower.left_out, partial(np.multiply, factors)]
        )
        X, y = self.inputs.to_user(lower.X), self.as_given.inverse(lower.y)
        return LowerRuns(X, y, lower.rows, left_out)

    def censored_at(self) -> tuple[float, float] | None:
        if (limits := self.inner.limits) is None:
            return None
        y, is_finite = self.inner.y, np.isfinite(limits)
        ends = self.as_given.inverse(np.where(is_finite, limits, [y.min(), y.max()]))
        direction = np.sign(ends[1] - ends[0])
        low, high = np.sort(np.where(is_finite, ends, direction * np.array(limits)))
        return float(low), float(high)

    def noise_skew(self) -> float | None:
        """Restate the skewness, or drop it under a transform, which loses the mean."""
        skew = self.inner.noise_skew
        return None if skew is None or self.scales[0] else float(np.sign(self.latent.scale) * skew)

    def refit(self, rows: Array) -> Emulator:
        assert self.inner.refit is not None
        return replace(self, inner=self.inner.refit(rows), X=self.X[rows]).emulator()

    def describe(self, input_names: Sequence[str], output: str) -> str:
        assert self.inner.search is not None
        if isinstance(self.inputs, _MappedInputs):
            input_names = [f"column {j}" for j in range(self.inner.X.shape[1])]
        is_rescaled = isinstance(self.inputs, _ScaledInputs) and isinstance(self.output, Scaling)
        lead = "" if is_rescaled else "after your own transforms, "
        return lead + self.inner.search.describe(input_names, output)

    def alike(self, other: Emulator) -> Emulator:
        """Restate another emulator of the same runs."""
        return replace(self, inner=other).emulator()

    def plain(self, search: Search) -> Emulator:
        return self.alike(search.plain())

    def rivals(self, search: Search) -> list[Emulator]:
        return list(map(self.alike, search.rivals()))

    def fit_kernel(self, X: Array, latent: Array) -> Emulator:
        assert self.inner.search is not None
        fitted = self.inner.search.fit_kernel(self.inputs.to_model(X), self.latent.to_model(latent))
        return _Restatement(fitted, self.inputs, self.latent, X).emulator()

    def search(self) -> Search | None:
        if (search := self.inner.search) is None:
            return None
        return replace(
            search,
            describe=self.describe,
            plain=partial(self.plain, search),
            fit_kernel=self.fit_kernel,
            rivals=partial(self.rivals, search),
        )

    def emulator(self) -> Emulator:
        emulator, latent = self.inner, self.latent
        squared = partial(np.multiply, latent.scale**2)
        # A form is only a proposal, which the core checks against the covariance.
        form = emulator.form and self.inputs.form(
            replace(emulator.form, variance=squared(emulator.form.variance))
        )
        return replace(
            emulator,
            covariance=_RestatedCovariance(emulator.covariance, self.inputs.to_model, latent.scale),
            X=self.X,
            y=self.as_given.inverse(emulator.y),
            noise=squared(emulator.noise),
            given_noise=squared(emulator.given_noise),
            new_noise=self.at_points(emulator.new_noise, squared),
            mean=self.at_points(emulator.mean, latent.to_user),
            transform=self.scales[0],
            form=form,
            recipe=self.recipe(),
            refit=emulator.refit and self.refit,
            posterior=emulator.posterior and self.posterior,
            predict=self.at_points(emulator.predict, self.as_given.inverse),
            output_scale=emulator.output_scale * abs(latent.scale),
            search=self.search(),
            trend=self.at_points(emulator.trend),
            companions=self.companions(),
            lower=self.lower(),
            limits=self.censored_at(),
            noise_skew=self.noise_skew(),
            noise_tails=emulator.noise_tails if latent.scale > 0 else emulator.noise_tails[::-1],
            blend=tuple((weight, self.alike(member)) for weight, member in emulator.blend),
            **self.inputs.descriptions(emulator, self.X),
        )


def in_other_units(
    emulator: Emulator,
    inputs: Scaling | Callable[[Array], Array],
    output: Scaling | Transform,
    *,
    X: Array | None = None,
) -> Emulator:
    """Restate in the user's units an emulator that was fitted to transformed inputs and outputs.

    Parameters
    ----------
    emulator
        The emulator, in the model's units.
    inputs
        The `Scaling` of the inputs, or any function from the user's points to the model's.
    output
        The `Scaling` of the output, or any `Transform` from the user's output to the model's.
    X
        The runs' inputs in the user's units. They are needed if `inputs` is a function.

    Returns
    -------
    Emulator
        The same Gaussian process in the user's units. A nonlinear map of the output becomes
        its `transform`, or a part of the one that it has.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Emulator, Form, Scaling, in_other_units
    >>> form, exact = Form("squared_exponential", 0.5), np.zeros(2)
    >>> X, y = np.array([[0.0], [1.0]]), np.array([-1.0, 1.0])
    >>> scaled = Emulator(form, X, y, exact, exact, form=form)
    >>> users = in_other_units(scaled, inputs=Scaling(1.0, 8.0), output=Scaling(300.0, 50.0))
    >>> users.X.tolist(), users.y.tolist(), users.form.lengthscales.tolist()
    ([[1.0], [9.0]], [250.0, 350.0], [4.0])
    """
    if not isinstance(inputs, Scaling):
        if X is None:
            raise PlanningError("A function of the inputs cannot be undone. Pass the runs as X=.")
        return _Restatement(emulator, _MappedInputs(inputs, X), output, X).emulator()
    d = emulator.X.shape[1]
    view = _ScaledInputs(Scaling(*(np.broadcast_to(part, d) for part in vars(inputs).values())))
    X = view.to_user(emulator.X) if X is None else X
    return _Restatement(emulator, view, output, X).emulator()
