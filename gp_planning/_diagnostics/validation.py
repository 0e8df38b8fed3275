"""What the errors on runs that a model did not see say of its skill and its error bars."""

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array

# The ends of a two-sided chi-squared test at 1%.
_TEST_QUANTILES = (0.005, 0.995)
# Many residuals make any departure significant, so the ratio must also be large enough to matter.
# Bars that are too wide do less harm, and get more room.
_TOO_NARROW, _TOO_WIDE = 1.3, 1 / 1.5
# A model's weight in a committee falls with this power of its cross-validation error.
_WEIGHT_POWER = 4
# An error of this share of the mean's explains under a tenth of the variance.
_NO_SKILL = 0.95


def committee_weights(errors: Array) -> Array:
    """Weights that sum to 1, for models with these cross-validation errors."""
    weights = ((errors.min() + 1e-300) / (errors + 1e-300)) ** _WEIGHT_POWER
    return weights / weights.sum()


def error_bars(standardised: Array, count: int, source: str) -> list[Finding]:
    """A finding if `count` independent standardised residuals are clearly too large or small."""
    ratio = rms(standardised)
    low, high = np.sqrt(stats.chi2.ppf(_TEST_QUANTILES, count) / count)
    if ratio > max(high, _TOO_NARROW):
        return [kinds.OVERCONFIDENT(ratio, source=source)]
    if ratio < min(low, _TOO_WIDE):
        return [kinds.UNDERCONFIDENT(ratio, source=source)]
    return []


def no_skill(rmse: float, y: Array, holdout: Array | None = None) -> Finding | None:
    """A finding if the model predicts hardly better than the mean of its outputs y would."""
    deviations = ((y if holdout is None else np.concatenate([y, holdout])) - y.mean(axis=0)).ravel()
    baseline = np.sqrt(deviations @ deviations / (len(deviations) - 1))
    if rmse < _NO_SKILL * baseline:
        return None
    return kinds.NO_SKILL(rmse, baseline=float(baseline))
