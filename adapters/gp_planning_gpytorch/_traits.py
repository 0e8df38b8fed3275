"""The traits of a GPyTorch model that can make a plan mislead."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch.models import ApproximateGP

from gp_planning.adapter import Categorical, InputType, PlanningWarning, model_warning
from gp_planning_gpytorch._isolation import is_a
from gp_planning_gpytorch._process import Process

# A network with more weights per run than this can bend the inputs to suit each run.
_MEMORISING_WEIGHTS_PER_RUN = 0.5


@dataclass(frozen=True)
class Traits:
    """`n_weights` counts the parameters of any neural network in the model."""

    is_approximate: bool
    has_linked_outputs: bool
    has_unread_categories: bool
    n_weights: int
    n_runs: int

    @property
    def is_exact(self) -> bool:
        """Whether each output's posterior is exact conditioning on its own runs."""
        return not (self.is_approximate or self.has_linked_outputs)

    @property
    def may_memorise(self) -> bool:
        return self.n_weights > _MEMORISING_WEIGHTS_PER_RUN * self.n_runs

    def warnings(self) -> Iterator[PlanningWarning]:
        if self.is_approximate:
            yield model_warning(
                "approximate_model",
                "The model approximates its posterior with inducing points or a grid.",
                "More runs help only while those suffice, so increase them along with the runs.",
            )
        elif self.has_linked_outputs:
            yield model_warning(
                "linked_outputs",
                "The model's outputs can inform one another. Each is planned from its own runs "
                "alone, which may overstate the runs needed.",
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


def find_traits(
    process: Process, likelihood: Any, n_runs: int, types: Sequence[InputType | None]
) -> Traits:
    modules = list(process.gp.modules())
    sparse = any(isinstance(module, gk.InducingPointKernel) for module in modules)
    gridded = any(type(module) is gk.GridKernel for module in modules)
    multitask = isinstance(likelihood, gl.MultitaskGaussianLikelihood)
    networks = [m for m in modules if type(m).__module__.startswith("torch.nn")]
    return Traits(
        is_approximate=sparse or gridded or isinstance(process.gp, ApproximateGP),
        has_linked_outputs=multitask or process.task_input is not None,
        has_unread_categories=any(is_a(m, "CategoricalKernel", "HammingIMQKernel") for m in modules)
        and not any(isinstance(one, Categorical) for one in types),
        n_weights=sum(p.numel() for m in networks for p in m.parameters(recurse=False)),
        n_runs=n_runs,
    )
