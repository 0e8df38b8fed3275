"""Checks that a GPyTorch model is the Gaussian process that its `forward` describes."""

import numpy as np

from gp_planning.adapter import (
    Array,
    Categorical,
    Emulator,
    PlanningError,
    PlanningWarning,
    exact_posterior,
    model_warning,
)
from gp_planning_gpytorch._outputs import Process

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
