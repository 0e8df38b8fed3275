"""What a fitted Gaussian process is, whichever library made it.

An adapter turns a model into one `Emulator` per output; docs/adapters.md shows how. Inputs are
always in the user's units and column order. Means and variances are on the *latent scale*: the
user's output units, unless the model has a nonlinear output `transform`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gp_planning._base.findings import PlanningWarning
from gp_planning._base.types import Array
from gp_planning.kernels._form import Form
from gp_planning.space._space import Space
from gp_planning.space._types import InputType

__all__ = [
    "Companions",
    "Covariance",
    "Emulator",
    "Field",
    "Form",
    "Hyper",
    "Parameter",
    "Recipe",
    "Search",
    "Transform",
]


class Covariance(Protocol):
    """The latent prior covariance, without noise, in float64."""

    def __call__(self, A: Array, B: Array) -> Array:
        """Shape (len(A), len(B))."""

    def diag(self, A: Array) -> Array:
        """Shape (len(A),)."""


@dataclass(frozen=True)
class Transform:
    """A nonlinear, monotone map from the user's output to the latent scale, and back."""

    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


@dataclass(frozen=True)
class Parameter:
    """One free hyperparameter as the library holds it, for the checks of a failed fit.

    `role` is "lengthscale", "signal", "noise" or "other". `input` is the user's column that a
    length scale belongs to. `untrained` says that it still has its starting value.
    """

    name: str
    role: str
    value: float
    low: float = 0.0
    high: float = np.inf
    input: int | None = None
    untrained: bool = False


@dataclass(frozen=True, eq=False)
class Hyper:
    """What a refit may do with a hyperparameter, in the emulator's units.

    `low` and `high` are numbers, or one per input for length scales. `log_prior` maps the values
    to the log density that the library adds to its log likelihood, summed, and to the gradient
    of that sum with respect to the logarithms of the values.
    """

    low: Array | float
    high: Array | float
    log_prior: Callable[[Array], tuple[float, Array]] | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to refit a model that is exactly `form` + a constant nugget + the given noise.

    Attributes
    ----------
    lengthscales, signal, nugget
        None holds that part at its present value.
    shared_lengthscale
        The length scales move by one common factor (an isotropic kernel).
    mean
        "fixed" keeps the constant prior mean, "sample" uses the mean of the outputs, and
        "fitted" maximises the likelihood.
    relative_nugget
        The nugget stays a fixed share of the signal variance.
    """

    lengthscales: Hyper | None
    signal: Hyper | None
    nugget: Hyper | None
    shared_lengthscale: bool = False
    mean: str = "fixed"
    relative_nugget: bool = False


@dataclass(frozen=True, eq=False)
class Search:
    """What a model offers whose scales and kernel were themselves chosen from its runs.

    Attributes
    ----------
    optimism
        How many times larger its cross-validation errors are once the search is allowed for.
    describe
        `describe(input_names, output_name)` says in a line what was chosen.
    plain
        Gives an emulator of the same runs that has a `form`, for where length scales are asked for.
    fit_kernel
        `fit_kernel(X, values)` fits the chosen kernel to any values on the latent scale.
    rivals
        Gives the emulators of the same runs from which this one was selected.
    """

    optimism: float
    describe: Callable[[Sequence[str], str], str]
    plain: Callable[[], "Emulator"]
    fit_kernel: Callable[[Array, Array], "Emulator"]
    rivals: Callable[[], Sequence["Emulator"]] = tuple


@dataclass(frozen=True, eq=False)
class Companions:
    """Observations of other outputs, such as derivatives, that inform an emulator's own.

    One that shares its inputs with a run belongs to that run, and is left out with it.

    Attributes
    ----------
    covariance
        The latent covariance of all outputs. It takes points with one more column, which holds
        the output's number, or `Companions.OWN` for the emulator's own on its latent scale.
    points
        (k, d + 1): where the other outputs were observed, each with its number.
    residuals, noise
        (k,): the observed values less their prior means, and their noise variances.
    with_each_run
        The numbers of the outputs that every further run gives too, with their noise variances.
    """

    OWN: ClassVar[int] = -1

    covariance: Covariance
    points: Array
    residuals: Array
    noise: Array
    with_each_run: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class Field:
    """A curve or field of m values, predicted as `centre + outputs @ shapes` from k emulators.

    Attributes
    ----------
    Y
        (n, m): the field of each run, in the user's units.
    centre, shapes
        (m,) and (k, m), with a row for each of the model's emulators in their order.
    """

    Y: Array
    centre: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class Emulator:
    """One output of a Gaussian process. It must be picklable and share no state with the model.

    Attributes
    ----------
    covariance
        The model's own latent covariance.
    X, y
        The training runs, (n, d) and (n,), in the user's units. A bare kernel has n = 0.
    noise
        (n,): all the variance that the model adds to each training row.
    given_noise
        (n,): the part of `noise` that the user stated and the model did not fit.
    noise_is_measured
        The user gave a variance per run, rather than one number that may be only a jitter.
    new_noise
        The noise variance of a further run: a number, or a function of (m, d) points.
    mean
        The prior mean: a number, or a function of (m, d) points.
    form
        The parametric form of `covariance`, if recognised. It is checked before use.
    recipe
        Lets the core refit `form` quickly. Leave it out unless that is exactly the model's fit.
    refit
        `refit(rows)` fits a copy of the model to those of its runs with its own library,
        starting from the present values.
    posterior
        For a model whose posterior is not exact conditioning on X and y: its own latent mean
        and variance at (m, d) points.
    predict
        The model's point prediction in the user's units, where that is not the latent mean
        mapped back through `transform`.
    bounds
        (d, 2): the box that the model itself declares.
    input_types
        For each input, the `Categorical`, `Integer`, `Log` or `Fidelity` that the model declares,
        or None. A column of X whose levels are text holds their places in sorted order.
    space
        The whole region, for a model that was given one. It takes the place of `bounds`.
    input_scale, output_scale
        User's units per unit that the kernel sees, (d,) and a number, where the maps are affine.
    warnings
        Doubts about the model, which every report repeats.
    is_frozen
        The model's own fit holds every hyperparameter, so `refit` only conditions on other runs.
    is_approximate
        The posterior is an approximation that more runs may outgrow, as with inducing points.
    may_memorise
        The model has so many parameters that its cross-validation error is not to be trusted.
    search
        For a model that was selected from several.
    trend
        The (m, p) basis at (m, d) points of a trend whose coefficients are estimated from the
        runs, with columns of about unit size. It adds to `mean`, which must not hold its estimate.
    companions
        Observations of other outputs on which this one is conditioned too. Not with a `trend`.
    outliers
        The rows of runs that the model itself discounts as wrong.
    field
        For a component of a curve or field: the whole, which all its components share.
    """

    covariance: Covariance
    X: Array
    y: Array
    noise: Array
    given_noise: Array
    noise_is_measured: bool = False
    new_noise: float | Callable[[Array], Array] = 0.0
    mean: float | Callable[[Array], Array] = 0.0
    transform: Transform | None = None
    form: Form | None = None
    recipe: Recipe | None = None
    refit: Callable[[Array], "Emulator"] | None = None
    posterior: Callable[[Array], tuple[Array, Array]] | None = None
    predict: Callable[[Array], Array] | None = None
    parameters: tuple[Parameter, ...] = ()
    bounds: Array | None = None
    input_names: tuple[str, ...] | None = None
    output_name: str | None = None
    input_scale: Array | None = None
    output_scale: float = 1.0
    warnings: tuple[PlanningWarning, ...] = ()
    is_frozen: bool = False
    is_approximate: bool = False
    may_memorise: bool = False
    search: Search | None = None
    input_types: tuple[InputType | None, ...] = ()
    space: Space | None = None
    trend: Callable[[Array], Array] | None = None
    companions: Companions | None = None
    outliers: tuple[int, ...] = ()
    field: Field | None = None

    @classmethod
    def from_kernel(cls, covariance: Covariance, n_inputs: int) -> "Emulator":
        """An emulator with no runs."""
        none = np.empty(0)
        form = covariance if isinstance(covariance, Form) else None
        return cls(covariance, np.empty((0, n_inputs)), none, none, none, form=form)

    def mean_at(self, X: Array) -> Array:
        """The prior mean at the rows of X."""
        return self.mean(X) if callable(self.mean) else np.full(len(X), float(self.mean))

    def noise_at(self, X: Array) -> Array:
        """The noise variance that further runs at the rows of X would have."""
        noise = self.new_noise
        return noise(X) if callable(noise) else np.full(len(X), float(noise))

    def to_latent(self, y: Array) -> Array:
        """The user's outputs on the latent scale."""
        return y if self.transform is None else self.transform.forward(y)

    def from_latent(self, z: Array) -> Array:
        """Latent values in the user's output units."""
        return z if self.transform is None else self.transform.inverse(z)
