"""The forecast of a functional output, from those of its principal components."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._diagnostics.noise import NoiseFloor
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.networks import MOST_GAIN, split_at_floor
from gp_planning._forecast.result import Forecast
from gp_planning._gp.responses import Response, telling

# What the components leave out is a root mean square over the runs, with heavy tails. Its
# logarithm has a standard error of this over the root of their number.
_TRUNCATION_LOG_SD = 1.1
# Less than this share of a component's error is never put down to runs, however near its floor.
_LEAST_REDUCIBLE = 1e-4


def _summed_curve(
    whole: Response, curves: Sequence[LearningCurve], lead: LearningCurve, has_floor: bool
) -> LearningCurve:
    """Add the squared errors at the knots of `lead`, and average the bands by their shares.

    The components' misses are taken to go together, as they come from one pilot.
    """
    weights, multiples = whole.weights, 2**lead.knots
    sizes = lead.n_runs + lead.n_effective * (multiples - 1)
    floors = weights * [0.0 if curve.floor is None else curve.floor.error for curve in curves]
    squares = (weights[:, None] * [curve.error(sizes) for curve in curves]) ** 2
    falling = np.maximum(squares - floors[:, None] ** 2, _LEAST_REDUCIBLE * squares)
    reducible, noise = falling.sum(axis=0), float(np.linalg.norm(floors))
    # More runs also find better components, whose own error falls as that of any average does.
    least = whole.least_truncation
    reducible += (whole.truncation**2 - least**2) / multiples
    source = "the noise of the runs" if noise > least else "the components left out"
    log_sd = _TRUNCATION_LOG_SD / np.sqrt(lead.n_runs)
    floor = NoiseFloor(max(float(np.hypot(noise, least)), TINY), source, log_sd)
    # `split_at_floor` widens a band for the reducible error, and these are of that part already.
    shares = falling / falling.sum(axis=0) / np.minimum(1 + floor.error**2 / reducible, MOST_GAIN)
    band = replace(
        lead.band,
        upper=(shares * [curve.band.upper for curve in curves]).sum(axis=0),
        lower=(shares * [curve.band.lower for curve in curves]).sum(axis=0),
    )
    total = replace(lead, log_errors=np.log(reducible + floor.error**2) / 2, band=band, floor=None)
    return split_at_floor(total, floor, np.sqrt(reducible)) if has_floor else total


def summed_forecast(whole: Response, parts: Sequence[Forecast], has_floor: bool) -> Forecast:
    """Sum the parts' forecasts. Its findings are those of the part with most error."""
    shares = whole.shares([part.curve.present for part in parts])
    lead, main = parts[int(shares.argmax())], [parts[j] for j in telling(shares)]
    sizes = set.intersection(*(set(part.measured) for part in parts))
    return replace(
        lead,
        curve=_summed_curve(whole, [part.curve for part in parts], lead.curve, has_floor),
        draft_in=None,
        measured={n: whole.combined([part.measured[n] for part in parts]) for n in sorted(sizes)},
        nugget=float(np.linalg.norm(whole.weights * [part.nugget for part in parts])),
        truncation=whole.least_truncation,
        worst_measured=0.0,
        error_growth=max(part.error_growth for part in main),
        tolerates_gaps=all(part.tolerates_gaps for part in main),
        is_checked=all(part.is_checked for part in main),
    )
