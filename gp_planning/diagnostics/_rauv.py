"""The RAUV of any design, and its counterpart measured on a holdout (Harari et al., 2018)."""

from typing import Any

import numpy as np

from gp_planning._base.checks import as_choice, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._gp.conditioning import with_design
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problem
from gp_planning._measures.holdout import empirical_rauv
from gp_planning._measures.rauv import rauv_of
from gp_planning._measures.validation import rms


def rauv(
    model: Any,
    X: Any,
    *,
    bounds: Any = None,
    inputs: Any = None,
    output: int | str | None = None,
    data: tuple[Any, Any] | None = None,
    likelihood: Any = None,
) -> float:
    """The root average unexplained variability of design X under the model's kernel and noise.

    X is the whole design: the model's own runs count only if they are in it. The share of the
    variability that the design explains is 1 - rauv**2 (Proposition 1). `data=(X, y)` is the
    training data of a model that does not keep it. The other options are those of `recommend_n`.
    """
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, output=output, data=data, likelihood=likelihood
    )
    design = problem.region.read(X, "X")
    return rauv_of(problem, with_design(problem.emulator, design))


def erauv(
    model: Any,
    X: Any,
    y: Any,
    *,
    variance: str | float = "model",
    bounds: Any = None,
    inputs: Any = None,
    output: int | str | None = None,
    data: tuple[Any, Any] | None = None,
    likelihood: Any = None,
) -> float:
    """The empirical RAUV of Harari et al. (2018): the RMSE on (X, y) over a standard deviation.

    `variance` is "model" for the kernel's own, "holdout" for that of y, or a number in the
    output's units squared. Under a nonlinear output transform, "model" compares on the
    transformed scale and the other two on the user's. The other options are those of `rauv`.
    """
    if isinstance(variance, str):
        as_choice(variance, "variance", ("model", "holdout"))
    else:
        variance = as_number(variance, "variance")
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, output=output, data=data, likelihood=likelihood
    )
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model.")
    points, values = problem.runs(X, y, "holdout")
    if variance == "model":
        return empirical_rauv(problem, points, values)
    if variance == "holdout" and not np.ptp(values):
        raise PlanningError(
            "The holdout's y is constant. Pass more runs, or a number as variance=."
        )
    scale = values.var() if isinstance(variance, str) else variance
    return rms(values - Posterior(problem.emulator).predict(points)) / float(np.sqrt(scale))
