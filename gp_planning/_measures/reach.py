"""The error over the region, where cross-validation sees only the error near the runs."""

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._measures.noise import user_errors
from gp_planning._measures.validation import Predictions, rms

# Points over which an error is averaged. They fix it to a few percent, well within any band.
ERROR_POINTS = 512
# A kernel expects too little error: on the forecast's calibration pilots by this factor, and beyond
# the runs by this power of its growth over cross-validation.
_SHORTFALL, _GROWTH_POWER = 1.3, 1.3


def rescaled_variance(posterior: Posterior, cv: Predictions, Q: Array, noise: float) -> float:
    """The model's mean variance, rescaled at each point by the errors of the runs behind it."""
    influence = posterior.run_weights(Q) ** 2 * cv.variance + 1e-300
    factors = influence @ cv.standardised**2 / influence.sum(axis=1)
    return float(np.mean(factors * (posterior.variance(Q) + noise)))


def user_per_latent(posterior: Posterior, Q: Array) -> float:
    """The RMSE in the user's units for each unit of RMSE on the latent scale.

    On a logarithmic scale the error lies in the region's largest outputs, which a pilot seldom
    holds. So the ratio is taken over the region, and not over the runs.
    """
    if posterior.emulator.transform is None:
        return 1.0
    latent, user = user_errors(posterior, Q)
    valid = np.isfinite(user)
    return rms(user[valid]) / max(rms(latent[valid]), 1e-300)


def allowing_for_reach(expected: float) -> float:
    """The error to expect, from the model's own. Both are logarithms over cross-validation's."""
    return float(np.log(_SHORTFALL) + expected + (_GROWTH_POWER - 1) * max(expected, 0.0))


def error_over(posterior: Posterior, cv: Predictions, Q: Array) -> float:
    """The RMSE to expect at the points Q, some beyond the runs, in the user's units."""
    e, seen = posterior.emulator, max(cv.rmse, 1e-300)
    variance = rescaled_variance(posterior, cv, Q, max(float(e.noise.mean()), 0.0))
    expected = max(np.sqrt(variance) * user_per_latent(posterior, Q), 1e-300)
    allowed = seen * np.exp(allowing_for_reach(np.log(expected / seen)))
    # The allowance is for errors that still grow, which those near the output's spread do not.
    return float(min(allowed, max(expected, e.y.std())))
