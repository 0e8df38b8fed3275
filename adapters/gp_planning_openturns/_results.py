"""One view of OpenTURNS's two kinds of kriging result."""

from typing import Any

import numpy as np
import openturns as ot

from gp_planning.adapter import Array, PlanningError

_RESULTS = ("KrigingResult", "GaussianProcessRegressionResult")
_ALGORITHMS = ("KrigingAlgorithm", "GaussianProcessRegression", "GaussianProcessFitter")
# A run that is missed by less than this share of the output's spread is interpolated.
_INTERPOLATED = 1e-6


def result_of(model: Any) -> Any:
    """The result that a model, or the algorithm that was run for it, stands for."""
    if not hasattr(ot, "GaussianProcessFitter"):
        raise PlanningError(f"OpenTURNS {ot.__version__} is too old to be read. Install 1.28.")
    # An algorithm that was not run yet would run itself, so a copy is asked.
    result = type(model)(model).getResult() if type(model).__name__ in _ALGORITHMS else model
    name = type(result).__name__
    if name not in (*_RESULTS, "GaussianProcessFitterResult"):
        raise PlanningError(
            f"OpenTURNS's {name} is not a Gaussian process that can be read. Pass the result of "
            "GaussianProcessRegression or KrigingAlgorithm, and not its metamodel."
        )
    if not result.getInputSample().getSize():
        raise PlanningError(
            f"This {type(model).__name__} has no fit. Take the result of an algorithm that was run."
        )
    if name in _RESULTS:
        return type(result)(result)
    regression = ot.GaussianProcessRegression(result)
    regression.run()
    return regression.getResult()


def is_kriging(result: Any) -> bool:
    return type(result).__name__ == "KrigingResult"


def runs_of(result: Any) -> tuple[Array, Array]:
    return np.array(result.getInputSample()), np.array(result.getOutputSample())


def own_mean(result: Any, column: int, X: Array) -> Array:
    return np.array(result.getMetaModel()(ot.Sample(np.ascontiguousarray(X))))[:, column]


def own_variance(result: Any, column: int, X: Array) -> Array:
    """It includes the nugget."""
    holder = result if is_kriging(result) else ot.GaussianProcessConditionalCovariance(result)
    sample = ot.Sample(np.ascontiguousarray(X))
    return np.array(holder.getConditionalMarginalVariance(sample, column)).ravel()


def given_noise(result: Any) -> Array:
    """The variances of `setNoise`. A `KrigingResult` does not tell them, and then they are 0."""
    count = result.getInputSample().getSize()
    given = [] if is_kriging(result) else result.getGaussianProcessFitterResult().getNoise()
    return np.ravel(given) if np.size(given) == count else np.zeros(count)


def noise_in_use(result: Any, column: int) -> Array:
    """What came of `setNoise`: a fit of the amplitude in closed form rescales the noise with it.

    The mean misses each run by its noise times its weight, and both of those are known.
    """
    X, Y = runs_of(result)
    misses = Y[:, column] - own_mean(result, column, X)
    if np.abs(misses).max() <= _INTERPOLATED * Y[:, column].std():
        return np.zeros(len(X))
    weights = np.array(result.getCovarianceCoefficients()).reshape(Y.shape)[:, column]
    noise = misses / np.where(weights, weights, np.inf)
    # Misses that are only the rounding of a nearly singular solve have either sign.
    return noise if (noise >= 0).all() else np.zeros(len(X))
