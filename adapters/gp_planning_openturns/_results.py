"""One view of OpenTURNS's two kinds of kriging result."""

from typing import Any

import numpy as np
import openturns as ot

from gp_planning.adapter import Array, PlanningError

_RESULTS = ("KrigingResult", "GaussianProcessRegressionResult")
_ALGORITHMS = ("KrigingAlgorithm", "GaussianProcessRegression", "GaussianProcessFitter")
# A run that is missed by less than this share of the output's sd is interpolated.
_INTERPOLATED = 1e-6
# Rounding misses runs on either side, and noise on one. Noise shows as misses this many times as
# large as any on the wrong side.
_CLEAR_OF_ROUNDING = 100
# An amplitude from the library's closed form meets its equation within this share, even where the
# covariance is nearly singular.
_CLOSED_FORM = 0.01


def result_of(model: Any) -> Any:
    """Return the result that a model, or the algorithm that was run for it, stands for."""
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


def as_sample(X: Array) -> Any:
    return ot.Sample(np.ascontiguousarray(X))


def column_at(function: Any, column: int, X: Array) -> Array:
    """Evaluate one output of a function of the library at (n, d) points."""
    return np.array(function(as_sample(X)))[:, column] if len(X) else np.empty(0)


def given_trend(result: Any) -> Any:
    """Recover the trend function that `GaussianProcessRegression` was given, or return None.

    The result keeps it only within its metamodel, and its samples hold what the trend leaves.
    """
    if is_kriging(result) or result.getBasis().getSize():
        return None
    rest = ot.GaussianProcessRegression(result.getGaussianProcessFitterResult())
    rest.run()
    trend = result.getMetaModel() - rest.getResult().getMetaModel()
    size = np.abs(result.getOutputSample()).max(axis=0)
    return trend if (np.abs(trend(result.getInputSample())) > _INTERPOLATED * size).any() else None


def runs_of(result: Any) -> tuple[Array, Array]:
    X, Y = np.array(result.getInputSample()), np.array(result.getOutputSample())
    trend = given_trend(result)
    return X, Y if trend is None else Y + np.array(trend(as_sample(X)))


def _weights(result: Any) -> Array:
    """Return the (n, m) weights K⁻¹ r of the runs' covariances in the mean."""
    return np.array(result.getCovarianceCoefficients()).reshape(np.shape(result.getOutputSample()))


def _residuals(result: Any) -> Array:
    """Return the (n, m) outputs less the fitted trend."""
    X, Y = result.getInputSample(), np.array(result.getOutputSample())
    basis, rows = result.getBasis(), np.reshape(result.getTrendCoefficients(), (-1, Y.shape[1]))
    return np.asarray(Y - sum(c * np.array(basis.build(i)(X)) for i, c in enumerate(rows)))


def log_likelihood(result: Any) -> float:
    """Compute -(rᵀ K⁻¹ r + log det K) / 2, for residuals r and the noisy runs' covariance K."""
    noise = [noise_in_use(result, j) for j in range(result.getOutputSample().getDimension())]
    K = np.array(result.getCovarianceModel().discretize(result.getInputSample()))
    K += np.diag(np.column_stack(noise).ravel())
    return -float(np.sum(_residuals(result) * _weights(result)) + np.linalg.slogdet(K)[1]) / 2


def _amplitude_was_left(result: Any) -> bool:
    """Tell whether the amplitude differs from the closed form that a fit would have given it.

    That form makes the residuals times their weights sum to the number of runs, from which an
    unbiased estimate takes the trend's terms.
    """
    algorithm = "GeneralLinearModelAlgorithm" if is_kriging(result) else "GaussianProcessFitter"
    Y = np.array(result.getOutputSample())
    if (
        Y.shape[1] > 1
        or "amplitude_0" not in list(result.getCovarianceModel().getParameterDescription())
        or not ot.ResourceMap.GetAsBool(f"{algorithm}-UseAnalyticalAmplitudeEstimate")
    ):
        return False
    residuals = _residuals(result)
    if np.abs(residuals).max() <= _INTERPOLATED * np.abs(Y).max():  # They are only rounding.
        return False
    total = float(np.sum(residuals * _weights(result)))
    counts = len(Y) - np.array([0, 1, np.size(result.getTrendCoefficients())])
    return not np.isclose(total, counts, rtol=_CLOSED_FORM, atol=0).any()


def is_frozen(model: Any, result: Any) -> bool:
    """Tell whether the user's own fit held every parameter of the covariance model.

    An algorithm says whether it optimises. A result does not, but its amplitude can show it.
    """
    if not len(result.getCovarianceModel().getActiveParameter()):
        return True
    if hasattr(model, "getOptimizeParameters"):
        return not model.getOptimizeParameters()
    return given_trend(result) is not None or _amplitude_was_left(result)


def own_mean(result: Any, column: int, X: Array) -> Array:
    return column_at(result.getMetaModel(), column, X)


def own_variance(result: Any, column: int, X: Array) -> Array:
    """Return the library's own posterior variance, which includes the nugget."""
    holder = result if is_kriging(result) else ot.GaussianProcessConditionalCovariance(result)
    return np.array(holder.getConditionalMarginalVariance(as_sample(X), column)).ravel()


def given_noise(result: Any, column: int) -> Array:
    """Return the (n,) variances of `setNoise`, or zeros for a `KrigingResult`, which hides them."""
    count, width = np.shape(result.getOutputSample())
    given = [] if is_kriging(result) else result.getGaussianProcessFitterResult().getNoise()
    if not len(given):
        return np.zeros(count)
    matrices = np.array([np.array(matrix) for matrix in given]).reshape(count, width, width)
    if np.tril(matrices, -1).any():
        raise PlanningError(
            "The noise that was set correlates the outputs, which cannot be read. Set diagonal "
            "matrices, or fit each output on its own."
        )
    return matrices[:, column, column]


def noise_in_use(result: Any, column: int) -> Array:
    """Recover the (n,) noise of the fit, which a closed form for the amplitude may have rescaled.

    The mean misses each run by its noise times its weight, and both of those are known.
    """
    (X, Y), weights = runs_of(result), _weights(result)[:, column]
    misses = Y[:, column] - own_mean(result, column, X)
    given, largest = given_noise(result, column), np.abs(misses).max()
    if largest <= _INTERPOLATED * Y[:, column].std():
        return np.zeros(len(X))
    if not is_kriging(result):
        expected = given * weights
        return given * max(misses @ expected, 0) / (expected @ expected or 1.0)
    rounding = np.abs(misses[misses * weights < 0]).max(initial=0)
    if largest < _CLEAR_OF_ROUNDING * rounding:
        return np.zeros(len(X))
    return np.maximum(misses / np.where(weights, weights, np.inf), 0)
