"""What makes a GPyTorch model be refused, and the traits that make a plan come with a warning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch.models import ApproximateGP

from gp_planning.adapter import (
    Array,
    Categorical,
    Emulator,
    InputType,
    PlanningError,
    PlanningWarning,
    exact_posterior,
    model_warning,
)
from gp_planning_gpytorch._botorch import is_ensemble
from gp_planning_gpytorch._isolation import is_a
from gp_planning_gpytorch._multitask import MOST_OBSERVATIONS, are_correlated
from gp_planning_gpytorch._noise import has_correlated_noise
from gp_planning_gpytorch._outputs import Output, Process

# A few points are evaluated alone and among more. A change of this share is beyond rounding, even
# in single precision.
_FEW_POINTS, _MORE_POINTS, _BATCH_EFFECT = 3, 12, 1e-5
# Posteriors are compared at a couple of runs, and between some pairs of them. The places are off
# centre so that a pair gives two.
_COMPARED_RUNS, _PAIRED_RUNS, _OFF_CENTRE = 2, 8, 0.6
# The library adds jitter of its own, so posteriors may differ by this share of their range. A
# mean that is far from zero may also be rounded by a share of its size.
_POSTERIOR_SLACK, _ROUNDING = 2e-3, 1e-9
# On this many runs, predictions with this correlation should miss by under a third of the sd.
# A miss of over half of it then shows another scale.
_SCORED_RUNS, _FOLLOWS, _FAR_OFF = 256, 0.95, 0.5

# A network with more weights per run than this can warp the inputs to suit each run.
_MEMORISING_WEIGHTS_PER_RUN = 0.5


def check_pointwise(process: Process, X: Array) -> None:
    """Refuse a `forward` whose covariance of two points depends on the rest of the batch."""
    few, more = X[:_FEW_POINTS], X[:_MORE_POINTS]
    whole = process(more, more)
    gap = np.abs(process(few, few) - whole[:_FEW_POINTS, :_FEW_POINTS]).max()
    if gap > _BATCH_EFFECT * np.abs(whole).max():
        raise PlanningError(
            "The covariance of two points depends on which other points forward is given, as "
            "when it normalises by its own batch. Scale with fixed constants, and refit."
        )


def unit_warnings(process: Process, X: Array, z: Array) -> list[PlanningWarning]:
    """Warn if the user's runs look to be in other units than a model that keeps none."""
    predicted, z = process.posterior(X[:_SCORED_RUNS])[0], z[:_SCORED_RUNS]
    if not np.ptp(predicted) or not np.ptp(z):
        return []
    follows = abs(np.corrcoef(predicted, z)[0, 1]) > _FOLLOWS
    if not follows or np.sqrt(np.mean((predicted - z) ** 2)) < _FAR_OFF * z.std():
        return []
    return [
        model_warning(
            "standardised_output",
            "The model's predictions follow y, but on another scale, as if it was trained on "
            "scaled outputs. It keeps no runs from which to find that scale.",
            "Pass y as the model saw it, and ask for nrmse=.",
        )
    ]


def check_posterior(emulator: Emulator, process: Process, is_coded: bool) -> None:
    """Refuse a model whose posterior is not exact conditioning on its `forward`.

    If `is_coded`, it is compared only at the runs, since a kernel of coded categories means nothing
    between them.
    """
    few = emulator.X[:_PAIRED_RUNS]
    P = np.vstack([few[:_COMPARED_RUNS], _OFF_CENTRE * few + (1 - _OFF_CENTRE) * few[::-1]])
    for j, input_type in enumerate(emulator.input_types):
        if isinstance(input_type, Categorical):  # A model may refuse what is none of its levels.
            P[:, j] = input_type.snap(P[:, j])
    P = few if is_coded else P
    mean, variance = process.posterior(P)
    our_mean, our_variance = exact_posterior(emulator, P)
    span = np.ptp(emulator.to_latent(emulator.y)) + np.ptp(mean)
    mean_slack = _POSTERIOR_SLACK * span + _ROUNDING * np.abs(mean).max()
    if np.abs(our_mean - mean).max() > mean_slack or (
        np.abs(our_variance - variance).max() > _POSTERIOR_SLACK * process.diag(P).max()
    ):
        raise PlanningError(
            "The model's predictions are not those of the Gaussian process that its forward "
            "describes, so a plan would describe another model. Move any transform out of "
            "__call__ and into forward, and apply it to training and test points alike."
        )


@dataclass(frozen=True)
class Traits:
    """`n_weights` counts the parameters of any neural network in the model.

    Outputs that are linked are conditioned together, unless they must be read `apart`.
    """

    is_approximate: bool
    is_linked: bool
    is_apart: bool
    is_ensemble: bool
    has_unread_categories: bool
    n_weights: int
    n_runs: int

    @property
    def is_exact(self) -> bool:
        """Tell whether each output's posterior is exact conditioning on what its emulator holds."""
        return not (self.is_approximate or self.is_apart or self.is_ensemble)

    @property
    def may_memorise(self) -> bool:
        return self.n_weights > _MEMORISING_WEIGHTS_PER_RUN * self.n_runs

    def warnings(self, outliers: Sequence[int]) -> Iterator[PlanningWarning]:
        if self.is_approximate:
            yield model_warning(
                "approximate_model",
                "The model approximates its posterior with inducing points or a grid.",
                "More runs help only while those suffice, so increase them along with the runs.",
            )
        elif self.is_apart:
            yield model_warning(
                "linked_outputs",
                "The model's outputs can inform one another, but they have too many values, or "
                "correlated noise. Each is planned from its own runs alone, which may overstate "
                "the runs needed.",
            )
        if outliers:
            yield model_warning(
                "discounted_runs",
                f"The model takes rows {list(outliers)}, counting from 0, for outliers, so they "
                "are left out of cross-validation and the forecast.",
                "Check those runs. If they are right, the model misses something real there.",
                value=len(outliers),
            )
        if self.has_unread_categories:
            yield model_warning(
                "categorical_inputs",
                "The kernel has categorical inputs, and which columns they are cannot be told.",
                "Give them as Categorical in bounds, or pass a sample of valid points as inputs=.",
            )
        if self.may_memorise:
            yield model_warning(
                "flexible_model",
                f"The model's network has {self.n_weights:,} weights for {self.n_runs} runs and "
                "may have memorised them, which flatters cross-validation.",
                "Pass holdout=(X, y).",
                value=self.n_weights,
            )


def are_linked(likelihood: Any, outputs: Sequence[Output]) -> bool:
    """Tell whether the outputs of an exact model inform one another."""
    process = outputs[0].process
    has_tasks = isinstance(likelihood, gl.MultitaskGaussianLikelihood) or process.is_told_tasks
    if len(outputs) == 1 or not has_tasks or isinstance(process.gp, ApproximateGP):
        return False
    return has_correlated_noise(likelihood) or are_correlated(outputs)


def count_weights(model: Any) -> int:
    """Count the parameters of any neural network in the model."""
    networks = [
        module for module in model.modules() if type(module).__module__.startswith("torch.nn")
    ]
    return sum(tensor.numel() for module in networks for tensor in module.parameters(recurse=False))


def find_traits(
    model: Any, outputs: Sequence[Output], types: Sequence[InputType | None], is_linked: bool
) -> Traits:
    process, sizes = outputs[0].process, [len(output.X) for output in outputs]
    modules = list(process.gp.modules())
    sparse = any(isinstance(module, gk.InducingPointKernel) for module in modules)
    gridded = any(type(module) is gk.GridKernel for module in modules)
    is_large = sum(sizes) > MOST_OBSERVATIONS or process.grid_extremes is not None
    return Traits(
        is_approximate=sparse or gridded or isinstance(process.gp, ApproximateGP),
        is_linked=is_linked,
        is_apart=is_linked and (is_large or has_correlated_noise(model.likelihood)),
        is_ensemble=is_ensemble(model),
        has_unread_categories=any(
            is_a(part, "CategoricalKernel", "HammingIMQKernel") for part in modules
        )
        and not any(isinstance(input_type, Categorical) for input_type in types),
        n_weights=count_weights(process.gp),
        n_runs=max(sizes),
    )
