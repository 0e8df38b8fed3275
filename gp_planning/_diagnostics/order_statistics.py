"""What independent runs prove of the share within a tolerance, with no model assumed.

The count of m such runs that lie within a fixed tolerance is binomial. That gives an exact bound on
the share, and the tolerance limits of Wilks (1941).
"""

import math

import numpy as np
from scipy import stats

from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.measures import ErrorQuantile


def share_bound(n_within: int, n_runs: int, confidence: float) -> float:
    """Return the share p at which P(Binomial(n_runs, p) ≥ n_within) = 1 - confidence."""
    if not n_within:
        return 0.0
    return float(stats.beta.ppf(1 - confidence, n_within, n_runs - n_within + 1))


def runs_to_prove(fraction: float, confidence: float) -> int:
    """Return the least m with fraction**m ≤ 1 - confidence: so many runs must all be within."""
    return math.ceil(math.log(1 - confidence) / math.log(fraction))


def tolerance_limit(sizes: Array, fraction: float, confidence: float) -> float | None:
    """Return the least of the sizes (m,) whose `share_bound` is `fraction`, if m is enough."""
    rank = int(stats.binom.ppf(confidence, len(sizes), fraction))
    return float(np.sort(sizes)[rank]) if rank < len(sizes) else None


def holdout_sizes(assessment: Assessment, measure: ErrorQuantile) -> Array | None:
    """Return the size of each holdout run's worst error. No run shows the error in a mean."""
    if assessment.holdout is None or isinstance(assessment, MeanAssessment):
        return None
    sizes = measure.sizes(assessment.holdout_errors, assessment.holdout.y)
    return np.asarray(sizes.reshape(len(sizes), -1).max(axis=1))


def proven_tolerance(
    assessment: Assessment, measure: ErrorQuantile, confidence: float
) -> float | None:
    """Return the `tolerance_limit` of an assessment's holdout, if it has one."""
    sizes = holdout_sizes(assessment, measure)
    return None if sizes is None else tolerance_limit(sizes, measure.fraction, confidence)
