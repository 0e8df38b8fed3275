"""A member of the committee: one Gaussian process, its hyperparameters, and their prior.

A member models z = h(y), a Box-Cox transform of the output, on the unit cube:

    z(u) ~ GP(mean of z, variance * (k(w(u), w(u')) + nugget * δ(u, u')))

w warps each input, and k is a `UnitKernel`. The variance has no prior, and is profiled out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gp_planning._autogp.kernel import Parameters, Profile, UnitKernel
from gp_planning._autogp.scales import InputScale, OutputScale
from gp_planning._base.types import Array

# The least and the greatest output, of which one may be infinite. A run at either is censored: it
# says only that the latent value is there or past it.
Censoring = tuple[float, float]


@dataclass(frozen=True)
class Hyperparameter:
    """The bounds and the normal prior of a vector of hyperparameters.

    The prior is N(mean * p, own_sd² I + shared_sd² p pᵀ), where p is all ones except for the warps.
    The shared part lets a sparse pilot pool its inputs, and a rich one let them differ. `step` is
    the optimiser's unit: about how far its first step should go.
    """

    low: float
    high: float
    step: float
    mean: float
    own_sd: float
    shared_sd: float = 0.0


# The priors were chosen on the tuning simulators of `benchmarks/emulators`.
HYPERPARAMETERS = {
    # log ℓ of the radial term, for each input: from a hundredth of its range to an inert thousand.
    "lengthscales": Hyperparameter(-4.6, 6.9, step=1.0, mean=1.0, own_sd=1.5, shared_sd=3.0),
    # W, the (inputs, directions) basis of the radial term's active subspace, row by row.
    "directions": Hyperparameter(-20.0, 20.0, step=0.15, mean=0.0, own_sd=1.0),
    # log ω and log λ of the ANOVA term, for each input.
    "anova_weights": Hyperparameter(-20.0, 8.0, step=2.0, mean=-4.0, own_sd=3.0, shared_sd=5.0),
    "anova_lengthscales": Hyperparameter(-3.0, 3.0, step=1.0, mean=0.0, own_sd=0.7, shared_sd=0.7),
    # log β, the radial term's variance over the ANOVA term's.
    "balance": Hyperparameter(-30.0, 5.0, step=2.0, mean=-5.0, own_sd=10.0),
    # a of `Warp`, for each input, up to the logarithm of seven decades. Here p has the warps that
    # take logarithms, since the inputs of a power law all want theirs together.
    "warps": Hyperparameter(-16.0, 16.0, step=1.0, mean=0.3, own_sd=0.7, shared_sd=0.6),
    # The Box-Cox power, from the output's reciprocal to its square.
    "power": Hyperparameter(-1.0, 2.0, step=0.15, mean=1.0, own_sd=1.0),
    # The logarithm of the nugget, from rounding error to nearly pure noise.
    "nugget": Hyperparameter(-33.0, 3.0, step=3.0, mean=-12.0, own_sd=20.0),
}
# A smaller power of the distance from a censoring value would put that all but infinitely far away.
_LEAST_CENSORED_POWER = 0.2


class Prior:
    """The joint normal prior of some hyperparameters, as one vector in their order."""

    def __init__(self, parameters: Mapping[str, Array], log_warps: Array) -> None:
        size = sum(map(len, parameters.values()))
        self.mean, self.precision, start = np.empty(size), np.zeros((size, size)), 0
        for name, values in parameters.items():
            prior, block = HYPERPARAMETERS[name], slice(start, start + len(values))
            pattern = log_warps if name == "warps" else np.ones(len(values))
            shared = prior.shared_sd / prior.own_sd * pattern
            pooled = shared[:, None] * shared / (1 + shared.dot(shared))
            self.mean[block] = prior.mean * pattern
            self.precision[block, block] = (np.eye(len(values)) - pooled) / prior.own_sd**2
            start = block.stop

    def penalty(self, x: Array) -> tuple[float, Array]:
        """Return the negative log density, up to a constant, and its gradient."""
        offset = x - self.mean
        gradient = self.precision.dot(offset)
        return float(offset.dot(gradient)) / 2, gradient


@dataclass(frozen=True, eq=False)
class Member:
    """A kernel with its hyperparameters, on scales of the inputs and the output.

    Attributes
    ----------
    parameters
        Some of `HYPERPARAMETERS`. One that is absent has no term, or no effect.
    box_cox
        The family of output scales, from which the "power" picks `output_scale`.
    censoring
        None if the member takes every run at its face value.
    """

    profile: Profile
    parameters: Parameters
    input_scale: InputScale
    box_cox: OutputScale
    censoring: Censoring | None = None

    @cached_property
    def kernel(self) -> UnitKernel:
        return UnitKernel(self.profile, self.parameters)

    @cached_property
    def output_scale(self) -> OutputScale:
        return self.box_cox.with_power(float(self.parameters.get("power", [1.0])[0]))

    @property
    def nugget(self) -> float:
        return math.exp(self.parameters["nugget"][0])

    def prior(self) -> Prior:
        return Prior(self.parameters, self.input_scale.log_warps)

    def with_parameters(self, **parameters: Array | float | None) -> "Member":
        """Set these hyperparameters, and remove those that are given as None."""
        merged = {**self.parameters, **parameters}
        kept = {name: np.atleast_1d(value) for name, value in merged.items() if value is not None}
        return replace(self, parameters=kept)

    def vector(self) -> Array:
        """Join the hyperparameters in their order."""
        return np.concatenate(list(self.parameters.values()))

    def with_vector(self, x: Array) -> "Member":
        parameters, start = {}, 0
        for name, values in self.parameters.items():
            parameters[name] = x[start : start + len(values)]
            start += len(values)
        return Member(self.profile, parameters, self.input_scale, self.box_cox, self.censoring)

    def vector_names(self) -> Array:
        """Name the hyperparameter of each entry of `vector`."""
        return np.array([name for name, values in self.parameters.items() for _ in values])

    def steps(self) -> Array:
        return np.array([HYPERPARAMETERS[name].step for name in self.vector_names()])

    def bounds(self) -> tuple[Array, Array]:
        """Return the least and the greatest `vector`."""
        names = self.vector_names()
        low = np.array([HYPERPARAMETERS[name].low for name in names])
        if self.box_cox.origin in (self.censoring or ()):
            low[names == "power"] = _LEAST_CENSORED_POWER
        return low, np.array([HYPERPARAMETERS[name].high for name in names])
