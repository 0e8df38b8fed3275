"""What a fitted Gaussian process is, whichever library made it.

An adapter turns a model into one `Emulator` per output; docs/guides/adapters.md shows how.
Inputs are always in the user's units and column order. Means and variances are on the latent scale:
the user's output units, unless the model has a nonlinear output `transform`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gp_planning._base.findings import PlanningWarning
from gp_planning._base.types import Array
from gp_planning._space.space import Space
from gp_planning._space.types import InputType
from gp_planning.kernels._form import Form

__all__ = [
    "Companions",
    "Covariance",
    "Emulator",
    "Field",
    "Form",
    "Hyper",
    "LowerRuns",
    "Parameter",
    "Recipe",
    "Search",
    "Transform",
]


class Covariance(Protocol):
    """The latent prior covariance, without noise, in float64.

    It says how closely the output at one point follows that at another, before any run is seen.
    Any object with these two methods will do, and a `Form` is one.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.emulator import Emulator
    >>> class Linear:
    ...     def __call__(self, A, B):
    ...         return 1 + A @ B.T
    ...     def diag(self, A):
    ...         return 1 + (A**2).sum(axis=1)
    >>> emulator = Emulator.from_kernel(Linear(), n_inputs=2)
    >>> emulator.covariance.diag(np.array([[1.0, 2.0]])).tolist()
    [6.0]
    """

    def __call__(self, A: Array, B: Array) -> Array:
        """The covariance between the rows of A and of B, of shape (len(A), len(B))."""

    def diag(self, A: Array) -> Array:
        """The prior variance at the rows of A, of shape (len(A),)."""


@dataclass(frozen=True)
class Transform:
    """A nonlinear, monotone map from the user's output to the latent scale, and back.

    Parameters
    ----------
    name
        What reports and errors call it, such as "log".
    forward
        Maps an array of the user's outputs to the latent scale, on which the model works.
    inverse
        Maps an array of latent values back to the user's units.
    """

    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


@dataclass(frozen=True)
class Parameter:
    """One free hyperparameter as the library holds it, for the checks of a failed fit.

    Parameters
    ----------
    name
        The library's name for it, which warnings repeat.
    role
        "lengthscale", "signal", "noise" or "other".
    value
        Its present value, in the library's units.
    low, high
        The bounds that the library's fit keeps it within, in the same units.
    input
        The user's column that a length scale belongs to, from 0. It is None for a length scale
        that the inputs share, and for any other role.
    untrained
        Whether it still has its starting value.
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

    Parameters
    ----------
    low, high
        Its bounds: numbers, or one per input for length scales.
    log_prior
        Maps the values to the log density that the library adds to its log likelihood, summed,
        and to the gradient of that sum with respect to the logarithms of the values. Leave it out
        if the library has no prior.
    """

    low: Array | float
    high: Array | float
    log_prior: Callable[[Array], tuple[float, Array]] | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to refit a model that is exactly `form` + a constant nugget + the given noise.

    Parameters
    ----------
    lengthscales, signal, nugget
        A `Hyper` each for the length scales, the form's variance, and the noise variance that the
        model fits. None holds that part at its present value.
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

    Parameters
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
    has_directions
        Whether directions across the inputs were fitted too, which makes its error bars too sure.
    deterministic
        Whether the simulator repeats its output exactly, if the model was told.
    """

    optimism: float
    describe: Callable[[Sequence[str], str], str]
    plain: Callable[[], "Emulator"]
    fit_kernel: Callable[[Array, Array], "Emulator"]
    rivals: Callable[[], Sequence["Emulator"]] = tuple
    has_directions: bool = False
    deterministic: bool | None = None


@dataclass(frozen=True, eq=False)
class Companions:
    """Observations of other outputs, such as derivatives, that inform an emulator's own.

    One that shares its inputs with a run belongs to that run, and is left out with it.

    Parameters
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

    Examples
    --------
    A related output, number 0, was observed at x = 1, far from the only run.

    >>> from dataclasses import replace
    >>> import numpy as np
    >>> from gp_planning.adapter import Companions, Emulator, Form, exact_posterior
    >>> exact, there = np.zeros(1), np.array([[1.0]])
    >>> X, y = np.array([[0.0]]), np.array([1.0])
    >>> alone = Emulator(Form("squared_exponential", 0.2), X, y, exact, exact)
    >>> joint = Form("squared_exponential", [0.2, 2.0], is_nominal=[False, True])
    >>> other = Companions(joint, np.array([[1.0, 0]]), np.array([3.0]), exact, with_each_run={})
    >>> helped = replace(alone, companions=other)
    >>> [exact_posterior(case, there)[1].round(2).tolist() for case in (alone, helped)]  # Variances
    [[1.0], [0.22]]
    """

    OWN: ClassVar[int] = -1

    covariance: Covariance
    points: Array
    residuals: Array
    noise: Array
    with_each_run: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class LowerRuns:
    """Runs at lower fidelities, which an emulator of the top one has taken into account.

    They are in its prior mean and covariance, and are not among its own runs.

    Parameters
    ----------
    X, y
        Those runs, (k, d) and (k,), in the user's units.
    rows
        (n,): the row of each of the emulator's own runs, among those at all levels.
    left_out
        It maps (m, d) points to a (2, m) array: what leaving out the
        lower runs at each point would take from its prior mean, and add to its prior variance.
        Cross-validation uses it, since a new point has no run at any level.
    """

    X: Array
    y: Array
    rows: Array
    left_out: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Field:
    """A curve or field of m values, predicted as `centre + outputs @ shapes` from k emulators.

    Parameters
    ----------
    Y
        (n, m): the field of each run, in the user's units.
    centre, shapes
        (m,) and (k, m), with a row for each of the model's emulators in their order.
    names
        The names of the m values, if they have any.
    """

    Y: Array
    centre: Array
    shapes: Array
    names: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Emulator:
    """One output of a Gaussian process. It must be picklable and share no state with the model.

    Only the covariance, the runs and their noise are required. Fields that exclude each other are
    refused with a `PlanningError` when the emulator is read.

    Parameters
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
    transform
        The `Transform` from the user's output to the latent scale, if that map is nonlinear.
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
    parameters
        A `Parameter` for each free hyperparameter, for warnings of one at a bound or untrained.
    bounds
        (d, 2): the box that the model itself declares.
    input_names, output_name
        The names of the inputs and of the output, if they have any.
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
    limits
        The least and the greatest output, of which one may be infinite. A run at one of them says
        only that the latent value is there or past it, and predictions stop there.
    blend
        For a model that predicts with a weighted mean of several: pairs of a weight and an emulator
        of the same runs. The weights sum to 1, and the first emulator has this one's kernel.
    noise_skew
        For a model of a random simulator's mean: the skewness of the runs about it. Its noise is
        then taken to be real, and to be that of `new_noise`. Not with a `transform`.
    noise_tails
        With `noise_skew`: how heavy the noise's lower and upper tails are, as Tukey's h from 0 to
        0.4. The skewness is then that of the gamma distribution whose tails they stretch.
    lower
        For a model that keeps its fidelities apart: the `LowerRuns`. X and y are then the runs at
        the top. A model that has its fidelity as an input only declares it in `input_types`.

    Examples
    --------
    The package's functions take an emulator in the place of a model.

    >>> import numpy as np
    >>> import gp_planning as gpp
    >>> from gp_planning.emulator import Emulator, Form
    >>> X = gpp.Space([(0, 1), (0, 1)]).sample(20)
    >>> form, jitter = Form("squared_exponential", [1.0, 1.0]), np.full(20, 1e-8)
    >>> emulator = Emulator(form, X, 3 * X[:, 0] + X[:, 1], jitter, jitter, form=form)
    >>> gpp.main_effects(emulator, bounds=[(0, 1), (0, 1)]).shares.round(1).tolist()
    [0.9, 0.1]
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
    limits: tuple[float, float] | None = None
    blend: tuple[tuple[float, "Emulator"], ...] = ()
    noise_skew: float | None = None
    noise_tails: tuple[float, float] = (0.0, 0.0)
    lower: LowerRuns | None = None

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
