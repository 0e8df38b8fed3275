"""Turns an OpenTURNS kriging result into emulators."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    PlanningWarning,
    exact_posterior,
    model_warning,
    points_between,
    refuse_likelihood,
    with_users_runs,
)
from gp_planning_openturns._kernel import ModelCovariance, Trend, find_form, without_nugget
from gp_planning_openturns._results import (
    column_at,
    given_noise,
    given_trend,
    is_frozen,
    noise_in_use,
    own_mean,
    own_variance,
    result_of,
    runs_of,
)
from gp_planning_openturns._training import fit_rows

# The names that a sample has when the user gave none.
_DEFAULT_NAME = re.compile(r"[vXxy]\d+|data_\d+|")
# As shares of the output's sd: the library's mean is exact within the first, and departs from
# exact conditioning enough to be told of beyond the second.
_EXACT, _NOTICEABLE = 1e-6, 1e-3
# A noise variance that is off by less than this factor does a fit little harm.
_RESCALED = 2


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """Return one emulator per output."""
    refuse_likelihood(likelihood)
    result = result_of(model)
    count = result.getOutputSample().getDimension()
    if count > 1 and not result.getCovarianceModel().isDiagonal():
        raise PlanningError(
            "The covariance model correlates its outputs, which cannot be read. Use a "
            "TensorizedCovarianceModel, or fit each output on its own."
        )
    frozen = is_frozen(model, result)
    return with_users_runs([_emulator(result, j, frozen) for j in range(count)], X, y)


def _names(sample: Any) -> tuple[str, ...] | None:
    names = tuple(sample.getDescription())
    are_defaults = all(map(_DEFAULT_NAME.fullmatch, names))
    return None if are_defaults or len(set(names)) != sample.getDimension() else names


def _posterior(result: Any, column: int, nugget: float, X: Array) -> tuple[Array, Array]:
    return own_mean(result, column, X), own_variance(result, column, X) - nugget


def _as_it_predicts(emulator: Emulator, result: Any, column: int, nugget: float) -> Emulator:
    """Give the emulator the library's own posterior, where its arithmetic misses the exact one."""
    P = points_between(emulator.X)
    gap = np.abs(exact_posterior(emulator, P)[0] - own_mean(result, column, P)).max()
    share = float(gap / (emulator.y.std() or 1.0))
    if share <= _EXACT:
        return emulator
    warning = model_warning(
        "inexact_model",
        f"The model's predictions depart from exact kriging by {share:.2g} of the output's spread, "
        "so its true error may differ from its cross-validation.",
        "Scale the inputs to about unit size, or raise the nugget factor, and refit.",
        value=share,
    )
    posterior = partial(_posterior, result, column, nugget)
    warnings = (*emulator.warnings, warning) if share > _NOTICEABLE else emulator.warnings
    return replace(emulator, posterior=posterior, warnings=warnings)


def _rescaling_warnings(given: Array, in_use: Array) -> tuple[PlanningWarning, ...]:
    """Warn if the fit of the amplitude rescaled the noise that the user set."""
    ratio = float(in_use.mean() / given.mean()) if given.any() and in_use.any() else 1.0
    if 1 / _RESCALED < ratio < _RESCALED:
        return ()
    statement = (
        f"The fit of the amplitude multiplied the noise variance that was set by {ratio:.3g}."
    )
    remedy = "Refit with the amplitude held fixed, or among those that are optimised numerically."
    return (model_warning("inexact_model", statement, remedy, value=ratio),)


def _prior_mean(result: Any, column: int, trend: Trend | None, X: Array, y: Array) -> Any:
    if (given := given_trend(result)) is not None:
        return partial(column_at, given, column)
    return float(y.mean()) if trend is not None and trend.holds_a_constant(X) else 0.0


def _emulator(result: Any, column: int, frozen: bool) -> Emulator:
    (X, Y), whole = runs_of(result), result.getCovarianceModel()
    model = whole if Y.shape[1] == 1 else whole.getMarginal(column)
    covariance = ModelCovariance(without_nugget(model))
    trend = Trend.of(result.getBasis(), column, X)
    variance, per_run = covariance.diag(X), noise_in_use(result, column)
    nugget = variance * model.getNuggetFactor()
    is_fitted = any("nugget" in name for name in model.getParameterDescription())
    given = given_noise(result, column)
    output_names = _names(result.getOutputSample())
    emulator = Emulator(
        covariance,
        X,
        Y[:, column],
        noise=per_run + nugget,
        given_noise=np.minimum(given, per_run) + (0 if is_fitted else nugget),
        noise_is_measured=bool(given.any()),
        new_noise=float(np.mean(per_run + nugget)),
        mean=_prior_mean(result, column, trend, X, Y[:, column]),
        trend=trend,
        form=find_form(covariance, X),
        refit=partial(_refit, result, column, frozen),
        input_names=_names(result.getInputSample()),
        output_name=output_names[column] if output_names else None,
        warnings=_rescaling_warnings(given, per_run),
        output_scale=float(Y[:, column].std()) or 1.0,
        is_frozen=frozen,
    )
    return _as_it_predicts(emulator, result, column, float(nugget.mean()))


def _refit(result: Any, column: int, frozen: bool, rows: Array) -> Emulator:
    X, Y = runs_of(result)
    return _emulator(fit_rows(result, X[rows], Y[rows], rows, frozen=frozen), column, frozen)
