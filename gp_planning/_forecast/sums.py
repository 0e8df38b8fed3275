"""The forecast of a response that is a sum of parts, from those of the parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.noise import NoiseFloor
from gp_planning._diagnostics.validation import no_skill
from gp_planning._forecast.curve import DOUBLINGS, MOST_GAIN, LearningCurve
from gp_planning._forecast.forecast import Forecast
from gp_planning._forecast.measurements import measurement
from gp_planning._gp.responses import Response, telling

# What the components leave out is a root mean square over the runs, with heavy tails. Its
# logarithm has a standard error of this over the root of their number.
_TRUNCATION_SPREAD = 1.1
# Less than this share of a component's error is never put down to runs, however near its floor.
_LEAST_REDUCIBLE = 1e-4


def _summed(whole: Response, curves: Sequence[LearningCurve], lead: int) -> LearningCurve:
    """Squared errors add. The components' misses are taken to go together, as one pilot's do."""
    first, weights = curves[lead], whole.weights
    sizes = first.n_runs + first.n_effective * (2**DOUBLINGS - 1)
    floors = weights * [0.0 if curve.floor is None else curve.floor.rmse for curve in curves]
    squares = (weights[:, None] * [curve.error(sizes) for curve in curves]) ** 2
    falling = np.maximum(squares - floors[:, None] ** 2, _LEAST_REDUCIBLE * squares)
    reducible, noise = falling.sum(axis=0), float(np.linalg.norm(floors))
    # More runs also find better components, whose own error falls as that of any average does.
    least = whole.least_truncation
    reducible += (whole.truncation**2 - least**2) / 2**DOUBLINGS
    source = "the noise of the runs" if noise > least else "the components left out"
    spread = _TRUNCATION_SPREAD / np.sqrt(first.n_runs)
    floor = NoiseFloor(max(float(np.hypot(noise, least)), 1e-300), source, spread)
    # A curve widens its band for the part above its floor, and this band is of that part already.
    shares = falling / falling.sum(axis=0) / np.minimum(1 + floor.rmse**2 / reducible, MOST_GAIN)
    return replace(
        first,
        median=np.log(reducible + floor.rmse**2) / 2,
        up=(shares * [curve.up for curve in curves]).sum(axis=0),
        down=(shares * [curve.down for curve in curves]).sum(axis=0),
        kernel_errors=np.sqrt(reducible),
        floor=floor,
    )


def summed_forecast(assessment: Assessment, parts: Sequence[Forecast]) -> Forecast:
    """The forecast, whose doubts are those of the parts that make most of its error."""
    whole, holdout = assessment.response, assessment.holdout
    shares = whole.shares([part.curve.present for part in parts])
    lead = int(shares.argmax())
    main = [parts[j] for j in telling(shares)]
    curves = [part.curve for part in parts if isinstance(part.curve, LearningCurve)]
    curve = _summed(whole, curves, lead)
    sizes = set.intersection(*(set(part.measured) for part in parts))
    measured = {n: whole.combined([p.measured[n] for p in parts]) for n in sorted(sizes)}
    if holdout is not None:
        seen = measurement(0, assessment.holdout_errors)
        curve, measured[curve.n_runs] = curve.given([seen]), seen.rmse
    return replace(
        parts[lead],
        curve=curve,
        measured=measured,
        nugget=float(np.linalg.norm(whole.weights * [part.nugget for part in parts])),
        no_skill=no_skill(curve.present, whole.Y),
        truncation=whole.least_truncation,
        is_extrapolating=holdout is None and any(part.is_extrapolating for part in main),
        is_checked=holdout is not None or all(part.is_checked for part in main),
    )
