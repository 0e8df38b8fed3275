"""The RAUV of any design, and its counterpart measured on a holdout (Harari et al., 2018)."""

from typing import Any

import numpy as np

from gp_planning._base.checks import as_choice, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import rms
from gp_planning._gp.conditioning import with_design
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput
from gp_planning._theory.rauv import rauv_of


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
    """Say how much error a kernel expects after a design, as a share of the kernel's sigma.

    RAUV is the root average unexplained variability of Harari et al. (2018).

    Parameters
    ----------
    model
        A fitted model, which lends its kernel and noise, or a kernel with no runs.
    X
        The whole design. The model's own runs count only if they are in it.
    data
        (X, y): the training data of a model that does not keep it.
    bounds, inputs, output, likelihood
        As in `recommend_n`.

    Returns
    -------
    float
        The RAUV. The design explains a share of 1 minus its square of the kernel's variance.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> kernel = gpp.kernels.SquaredExponential([1.0])
    >>> round(gpp.rauv(kernel, [[0.5]]), 2)
    0.38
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
    """Measure a model's error on other runs, as a share of a standard deviation.

    This is the empirical RAUV of Harari et al. (2018).

    Parameters
    ----------
    model
        A fitted model. It is not changed.
    X, y
        Runs that the model has not seen.
    variance
        What to compare with: "model" for the kernel's own variance, "holdout" for that of `y`, or a
        number in the output's units squared. Under a nonlinear output transform, "model" compares
        on the transformed scale, and the other two on yours.
    data
        (X, y): the training data of a model that does not keep it.
    bounds, inputs, output, likelihood
        As in `recommend_n`.

    Returns
    -------
    float
        The RMSE on those runs, over the root of that variance.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> test = space.sample(50, rng=1)
    >>> gpp.erauv(model, test, test["load"] * test["span"] ** 2, variance="holdout") < 0.01
    True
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
    response = SingleOutput(problem)
    points, values = response.read_runs(X, y, "holdout")
    if variance == "model":
        return response.empirical_rauv(response.predictor(), points, values)
    if variance == "holdout" and not np.ptp(values):
        raise PlanningError(
            "The holdout's y is constant. Pass more runs, or a number as variance=."
        )
    scale = values.var() if isinstance(variance, str) else variance
    return rms(values - response.predictor().predict(points)) / float(np.sqrt(scale))
