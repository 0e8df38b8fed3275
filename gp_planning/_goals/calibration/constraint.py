"""How the measurements constrain each input: alone, only with others, or not at all."""

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._goals.calibration.posterior import Explanation, InputPosterior

# The prior is cut into so many bins of equal probability, at so many points.
_BINS, _PRIOR_POINTS = 32, 4096
# An input is redrawn at so many points of the posterior.
_PROBES = 128
# An input is pinned if this share of its prior is left at most, and narrowed up to the second.
_PINNED, _NARROWED = 0.4, 0.85
# It acts in combination if knowing the others leaves this share of that. A normal posterior that
# is independent of them has 0.77.
_COMBINED = 0.62
# Two modes are apart if each has this probability, and if a gap between them that has at most the
# second takes this share of the draws' span.
_LEAST_MODE, _IN_A_GAP, _WIDE_GAP = 0.05, 0.01, 0.15


def share_left(x: Array, prior: Array) -> float:
    """Compute exp(-KL) from draws of an input's prior to those of its posterior, in bins."""
    edges = np.unique(np.quantile(prior, np.arange(1, _BINS) / _BINS, method="inverted_cdf"))
    p, q = (
        np.bincount(np.searchsorted(edges, v), minlength=len(edges) + 1) / len(v)
        for v in (x, prior)
    )
    return float(np.exp(-special.rel_entr(p, np.maximum(q, 1 / len(prior))).sum()))


def _share_given_the_rest(
    explanation: Explanation, posterior: InputPosterior, axis: int, prior: Array
) -> float:
    """Estimate how often a Metropolis step accepts a new value of one input from its prior."""
    if explanation.region.in_mixture[axis]:  # A share cannot change alone.
        return 1.0
    X = posterior.X[:_PROBES].copy()
    X[:, axis] = np.resize(prior, len(X))
    gains = explanation.fit(X).log_likelihood - posterior.fit.log_likelihood[:_PROBES]
    is_allowed = np.isfinite(gains)
    return float(np.exp(gains[is_allowed].clip(max=0)).mean()) if is_allowed.any() else 1.0


def constraints(
    explanation: Explanation, posterior: InputPosterior, unknown: Array, rng: np.random.Generator
) -> list[tuple[str, float]]:
    """Class each unknown input, and give the share of its prior that is left."""
    prior, found = posterior.tempered(0.0, _PRIOR_POINTS, rng), []
    for axis in unknown.tolist():
        alone = share_left(posterior.X[:, axis], prior[:, axis])
        if alone <= _PINNED:
            found.append(("pinned", alone))
        elif (
            _share_given_the_rest(explanation, posterior, axis, prior[:, axis]) <= _COMBINED * alone
        ):
            found.append(("combined", alone))
        else:
            found.append(("narrowed" if alone <= _NARROWED else "free", alone))
    return found


def modes(x: Array) -> tuple[tuple[float, float], ...]:
    """Split draws at their wide gaps, if any, into each group's median and probability."""
    levels = np.arange(_LEAST_MODE, 1 - _LEAST_MODE, _IN_A_GAP / 4)
    starts, ends = np.quantile(x, [levels - _IN_A_GAP / 2, levels + _IN_A_GAP / 2])
    least, cuts = _WIDE_GAP * np.ptp(np.quantile(x, [_IN_A_GAP, 1 - _IN_A_GAP])), list[int]()
    for j in np.argsort(starts - ends).tolist():
        if ends[j] - starts[j] > least and np.all(np.abs(levels[cuts] - levels[j]) >= _LEAST_MODE):
            cuts.append(j)
    groups = np.searchsorted(np.sort((starts + ends)[cuts] / 2), x)
    sides = [groups == k for k in range(len(cuts) + 1) if cuts]
    return tuple((float(np.median(x[side])), float(side.mean())) for side in sides)
